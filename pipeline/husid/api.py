"""`husid.fit`, `partition`, `predict` and `target`, on a table as a file or a DataFrame.

Either way it is read as the commands read it: names are matched, and impossible values refused.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from husid.analysis import partition as partitioning
from husid.fitting.result import Fit
from husid.formats.tables.load import load_table, normalise
from husid.models import fit as fitting
from husid.models import predict as predicting
from husid.models.base import Model
from husid.publish import target as targeting
from husid.store.release import Release, open_release

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def _as_frame(table: Table, plain: Sequence[str] = ()) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        return load_table(table, plain=plain)
    frame = normalise(table, plain=plain)
    return frame.set_axis(table.index) if len(frame) == len(table) else frame


def fit(form: str | Callable[..., Any], table: Table, im: str, **options: Any) -> Fit:
    """Fit a paper's form, `file.py:function` or a function to a measure, by maximum likelihood.

    `options` are those of a `[[fit.models]]` table, such as `component`, `spatial`, `crossed`,
    `fixed` and `folds`. Check `converged` and read `notes` before using the result.
    """
    return fitting.fit(form, _as_frame(table), im, **options)


def partition(table: Table, column: str, *, by_station: bool = True) -> partitioning.Partition:
    """Split a column of residuals by `event_id` and, where stations recur, by `station_id`."""
    return partitioning.partition(_as_frame(table, [column]), column, by_station=by_station)


def predict(
    model: str | os.PathLike[str] | Fit | Model,
    im: str,
    scenarios: Table | None = None,
    **predictors: Any,
) -> pd.DataFrame:
    """A row a scenario: median, p16, p84, unit, tau, phi, sigma, scale, in_range and the inputs.

    Predictors are columns of `scenarios`, or keywords with a value or a sequence. With
    `given="PGA", epsilon=1` the distribution is conditional on that measure's epsilon.
    """
    frame = None if scenarios is None else _as_frame(scenarios)
    return predicting.predict(model, im, frame, **predictors)


def target(
    release: Release | str | os.PathLike[str],
    given: str | None = None,
    scenarios: Table | None = None,
    **options: Any,
) -> targeting.Target:
    """The joint distribution of a release's measures, with `given` at a `value` or an `epsilon`.

    Medians and deviations are those of the release's reference models, and the correlations its
    total ones. Predictors are keywords, or columns of `scenarios`, which may have a `weight`.
    `ims` and `periods` choose the measures; `draws` and `seed` ask for joint draws. Read `notes`.
    """
    opened = release if isinstance(release, Release) else open_release(release)
    frame = None if scenarios is None else _as_frame(scenarios)
    return targeting.target(opened, given, frame, **options)
