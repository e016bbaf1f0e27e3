"""A figure with its caption, and the choice of the measures that figures show."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from husid.names import sort_measures, unit_of
from husid.store.release import Release

_MOST_MEASURES = 3


class Chart(NamedTuple):
    """A figure and what it shows."""

    figure: Figure
    caption: str


class NoDataError(Exception):
    """Why a release has nothing to draw in a figure."""


def reference_sets(release: Release) -> pd.DataFrame:
    """The summary of each measure's reference residuals, indexed by measure."""
    summary = release.table("residual_summary")
    if summary.empty:
        raise NoDataError(why_no_residuals(release))
    return summary[summary.reference].drop_duplicates("im").set_index("im", drop=False)


def why_no_residuals(release: Release) -> str:
    """The reason for a release without residuals."""
    if not release.manifest["counts"]["selected"]:
        return "No record was selected."
    return (
        "There are no residuals: no selected record has an event, an analysed measure and the "
        "predictors of a model of that measure."
    )


def main_measures(release: Release, *, extra: tuple[str, ...] = ()) -> list[str]:
    """The few measures that a study is about: the fitted ones, and durations first.

    Those of `extra` that have residuals follow.
    """
    have = sort_measures(reference_sets(release).im)
    fitted = [im for im in have if any(fit.im == im for fit in release.models.values())]
    durations = [im for im in have if unit_of(im) == "s"]
    main = [im for im in fitted if im in durations] or fitted or durations[:2] or have[:1]
    chosen = [*main[:_MOST_MEASURES], *(im for im in extra if im in have)]
    return list(dict.fromkeys(chosen))


def rows_of(release: Release, table: str, chosen: pd.Series, columns: list[str]) -> pd.DataFrame:
    """The rows of a table for one model, measure and component."""
    filters = [(key, "==", chosen[key]) for key in ("model", "im", "component")]
    return release.table(table, columns, filters)


def flatfile_columns(release: Release, names: list[str]) -> pd.DataFrame:
    """These columns of the flatfile, with nulls for those that it lacks."""
    present = set(release.parquet("flatfile").schema_arrow.names)
    return release.table("flatfile", [n for n in names if n in present]).reindex(columns=names)
