"""What of a release belongs to a paper."""

import pandas as pd

from husid.fitting.result import Fit
from husid.publish.figures.chart import NoDataError, flatfile_columns
from husid.store.release import Release

_MOST_MEASURES = 3


def fits_of(release: Release, form: str) -> dict[str, Fit]:
    """By measure, the first fit of a form; for a few measures at most."""
    fits: dict[str, Fit] = {}
    for fit in release.models.values():
        if fit.form == form:
            fits.setdefault(fit.im, fit)
    return dict(list(fits.items())[:_MOST_MEASURES])


def residual_sets(release: Release, form: str, ims: tuple[str, ...]) -> pd.DataFrame:
    """Rows of the residual summary: of the form's fits, or else of the published model's `ims`."""
    summary = release.table("residual_summary")
    sets = summary[summary.model.isin([fit.name for fit in fits_of(release, form).values()])]
    if sets.empty:
        sets = summary[(summary.model == form) & summary.im.isin(ims)]
    if sets.empty:
        raise NoDataError(f"There are no residuals against {form} or a fit of its form.")
    return sets.drop_duplicates("im").head(_MOST_MEASURES)


def selected(release: Release, names: list[str]) -> pd.DataFrame:
    """These columns of the selected records."""
    table = flatfile_columns(release, [*names, "selected"])
    return table[table.pop("selected").astype(bool)]
