"""A figure with its caption, and the choice of the measures that figures show."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from husid.array_types import Floats
from husid.names import parse_measure, sort_measures, unit_of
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

    Those of `extra` that have residuals follow, an SA at the nearest period that has.
    """
    have = sort_measures(reference_sets(release).im)
    fitted = [im for im in have if any(fit.im == im for fit in release.models.values())]
    durations = [im for im in have if unit_of(im) == "s"]
    main = [im for im in fitted if im in durations] or fitted or durations[:2] or have[:1]
    chosen = [*main[:_MOST_MEASURES], *(_nearest(im, have) for im in extra)]
    return [im for im in dict.fromkeys(chosen) if im in have]


def periods_of(ims: Iterable[str]) -> Floats:
    """The period of each SA, and NaN for any other measure."""
    measures = map(parse_measure, ims)
    return np.array([m.argument if m.family == "SA" else None for m in measures], dtype=float)


def _nearest(im: str, ims: list[str]) -> str:
    apart = np.abs(np.log(periods_of(ims) / periods_of([im])))
    return im if np.isnan(apart).all() else ims[np.nanargmin(apart)]


def rows_of(release: Release, table: str, chosen: pd.Series, columns: list[str]) -> pd.DataFrame:
    """The rows of a table for one model, measure and component."""
    return release.rows(table, columns, {key: chosen[key] for key in ("model", "im", "component")})


def flatfile_columns(release: Release, names: list[str]) -> pd.DataFrame:
    """These columns of the flatfile, with nulls for those that it lacks."""
    present = set(release.parquet("flatfile").schema_arrow.names)
    return release.table("flatfile", [n for n in names if n in present]).reindex(columns=names)
