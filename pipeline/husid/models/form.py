"""What a form that can be fitted declares, and the records that it is fitted to."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Codes, Floats
from husid.columns import MECHANISMS, METADATA
from husid.errors import FitError
from husid.fitting.effects import level_codes
from husid.fitting.result import Estimate, Fit
from husid.models.base import Flags, Model
from husid.models.inputs import beyond_usable_period, is_estimated, mechanism_codes, numbers
from husid.notes import Alert
from husid.settings.fit import HORIZONTALS, ModelSettings

Values = Mapping[str, float]
Columns = Mapping[str, NDArray[Any]]

OBSERVED = "observed value"
"""The column of a job's table that holds the measure; no predictor can have this name."""
FEWEST_EVENTS = 3
_FEW_EVENTS = 15


@dataclass(frozen=True)
class Job:
    """One fit to be made. It holds all that a worker needs, and no other column."""

    name: str
    form: "Form"
    im: str
    component: str
    settings: ModelSettings
    table: pd.DataFrame
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Records:
    """The usable rows of a job, by event and in an order that does not depend on the table's."""

    table: pd.DataFrame
    observed: Floats
    columns: Columns
    events: Codes
    stations: Codes
    notes: list[str]


def read_columns(table: pd.DataFrame, names: Collection[str]) -> tuple[Columns, dict[str, Flags]]:
    """Predictors as arrays of numbers or of text, and where each is missing or impossible."""
    columns: dict[str, NDArray[Any]] = {}
    missing = {}
    for name in names:
        if name == "mechanism":
            columns[name] = np.array(MECHANISMS)[mechanism_codes(table)]
        elif name in table and pd.api.types.is_string_dtype(table[name].dtype):
            missing[name] = table[name].isna().to_numpy()
            columns[name] = table[name].to_numpy(dtype=object, na_value="").astype(str)
        else:
            values = numbers(table, name)
            missing[name] = ~np.isfinite(values)
            if (known := METADATA.get(name)) and known.low is not None:
                missing[name] |= values < known.low
            columns[name] = np.where(missing[name], np.nan, values)
    return columns, missing


def usable_records(
    job: Job, faults: Mapping[str, Flags] | None = None, *, zeros: bool = False
) -> Records:
    """The rows that have all that the fit needs; notes count the others by their first fault."""
    table = job.table
    observed = numbers(table, OBSERVED)
    columns, missing = read_columns(table, job.form.predictors)
    found = {
        f"no {job.im}": ~np.isfinite(observed),
        f"a negative {job.im}": observed < 0,
        f"{job.im} of zero": (observed == 0) & (not zeros),
        "no event_id": table["event_id"].isna().to_numpy(),
        **{f"no {name}": mask for name, mask in missing.items()},
        **(faults or {}),
        "the measure outside their usable frequencies": beyond_usable_period(table, job.im),
    }
    keep = np.ones(len(table), dtype=bool)
    left_out = []
    for fault, mask in found.items():
        if count := int(np.sum(keep & mask)):
            left_out.append(f"{count:,} with {fault}")
            keep &= ~mask
    account = f"Of {len(table):,} records, left out: {', '.join(left_out)}." if left_out else ""

    rows = np.flatnonzero(keep)
    events = level_codes(table["event_id"][keep])[0]
    if shortage := too_few(events):
        raise FitError(f"{shortage}. {account}".strip(" ."))
    stations = level_codes(table["station_id"][keep])[0]
    # Stations without an id are numbered by row, so only the named ones may decide the order.
    named = np.where(table["station_id"].isna()[keep], -1, stations)
    order = np.argsort(observed[keep])
    order = order[np.argsort((events * (named.max() + 2) + named)[order], kind="stable")]
    rows = rows[order]
    if (named < 0).any():
        stations[order[named[order] < 0]] = np.sort(stations[named < 0])
    return Records(
        table.take(rows),
        observed[rows],
        {name: values[rows] for name, values in columns.items()},
        events[order],
        stations[order],
        [account] if account else [],
    )


@dataclass(frozen=True)
class Form:
    """A functional form with its estimator.

    `parameters` can be fixed. `options` are the settings that it reads beyond the common ones.
    `extras` names the columns, besides the predictors, that a fit of a measure uses if present.
    `check` raises a UsageError for settings that only this form can tell are wrong.
    """

    name: str
    ims: tuple[str, ...]
    component: str
    predictors: tuple[str, ...]
    parameters: Callable[[ModelSettings], Collection[str]]
    estimate: Callable[[Job], Fit]
    model: Callable[[Fit], Model]
    options: tuple[str, ...] = ("spatial", "nugget", "crossed")
    records: Callable[[Job], Records] = usable_records
    extras: Callable[[str], Collection[str]] | None = None
    check: Callable[[ModelSettings], None] | None = None


def too_few(events: Codes) -> str | None:
    """Why records of these events cannot give both an event term and a within-event error."""
    count = len(np.unique(events))
    if count < FEWEST_EVENTS:
        return (
            f"a fit needs at least {FEWEST_EVENTS} events, and the {len(events):,} usable records "
            f"are of {count} event{'' if count == 1 else 's'}"
        )
    return (
        "no event has two records, so tau cannot be told from phi" if count == len(events) else None
    )


def make_fit(
    job: Job,
    records: Records,
    published: Values,
    *,
    coefficients: Mapping[str, Estimate],
    variance: Mapping[str, Estimate],
    notes: list[str],
    details: Mapping[str, Any],
    **fields: Any,
) -> Fit:
    """A fit, with what every form reports of its data and of its marked parameters."""

    def beside_paper(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
        return {
            name: estimate.model_copy(update={"published": published.get(name)})
            for name, estimate in estimates.items()
        }

    n_events = int(records.events.max()) + 1
    notes = [*job.notes, *records.notes, *notes]
    for status, words in (("at_bound", "At a bound"), ("not_constrained", "Not constrained")):
        estimates = {**coefficients, **variance}.items()
        if names := [name for name, estimate in estimates if estimate.status == status]:
            notes.append(f"{words}: {', '.join(names)}.")
    if n_events < _FEW_EVENTS:
        notes.append(f"With {n_events} events, tau is likely too small and intervals too narrow.")
    if not fields["converged"]:
        notes.insert(0, "The fit did not converge. Do not use its numbers.")
    estimated = {name: int(is_estimated(records.table, name).sum()) for name in records.columns}
    return Fit(
        name=job.name,
        form=job.form.name,
        im=job.im,
        component=job.component,
        n_records=len(records.observed),
        n_events=n_events,
        coefficients=beside_paper(coefficients),
        variance=beside_paper(variance),
        ranges={
            name: (values.min(), values.max())
            for name, values in records.columns.items()
            if values.dtype.kind == "f"
        },
        notes=notes,
        alerts=[note for note in notes if isinstance(note, Alert)],
        details={**details, "estimated_inputs": {k: n for k, n in estimated.items() if n}},
        **fields,
    )


def held_note(names: Collection[str], published: Values) -> list[str]:
    """The sentences that name the parameters which the data could not fix."""
    groups = {
        "published": [name for name in names if name in published],
        "first": [name for name in names if name not in published],
    }
    return [
        f"Held at the {kind} value, as these data cannot fix it: {', '.join(group)}."
        for kind, group in groups.items()
        if group
    ]


def adopt(model: Model, fit: Fit) -> None:
    """Give a model the name, component and range of the fit whose coefficients it has."""
    model.name, model.in_sample, model.ranges = fit.name, True, fit.ranges
    model.citation = f"{fit.form}, fitted to {fit.n_records:,} records of {fit.n_events:,} events"
    # A fit to both horizontals predicts either one.
    model.component = "h1" if fit.component == HORIZONTALS else fit.component
