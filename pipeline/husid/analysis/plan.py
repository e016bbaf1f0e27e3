"""Which measures are analysed, on which component, and against which models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.candidates import Candidate, Scope, scope_of
from husid.analysis.comparison import SINGLE_HORIZONTALS, Task
from husid.array_types import Codes, Floats, Mask
from husid.components import choose_component, measures_in
from husid.errors import FitError
from husid.fitting.result import Fit
from husid.models.inputs import beyond_usable_period, numbers
from husid.models.spectral import at_main_periods
from husid.names import (
    COMPONENTS,
    column_name,
    columns_of,
    interval_of,
    parse_measure,
    sort_measures,
    split_column,
    try_measure,
)
from husid.settings.analysis import AnalysisSettings
from husid.settings.fit import HORIZONTALS
from husid.settings.measures import MeasureSettings

MODEL_DAMPING = 0.05
LIMITS = ("lowest_usable_freq", "highest_usable_freq", "lowpass")
"""The columns that `tasks_of` reads besides a measure's own."""


class Request(NamedTuple):
    """A measure's models by tectonic region, the reference's first, and notes on that choice.

    It follows from the metadata alone. `stated` has the component of each model that is named.
    """

    im: str
    candidates: dict[str | None, list[Candidate]]
    stated: dict[str, str]
    notes: list[str]

    @property
    def columns(self) -> list[str]:
        """The measure's columns, of which a table may have any."""
        return columns_of(self.im)

    def first_choices(self, settings: AnalysisSettings) -> list[str]:
        """The columns that are asked for. If most records have each, no other is looked at."""
        wanted = set()
        for candidates in filter(None, self.candidates.values()):
            wanted.add(_asked_by(candidates[0], self.stated, settings))
            wanted.update(each.component for each in candidates if isinstance(each, Fit))
        if "v" in self.stated.values():
            wanted.add("v")
        if HORIZONTALS in wanted:
            wanted = {*wanted, *SINGLE_HORIZONTALS} - {HORIZONTALS}
        return [column_name(self.im, component) for component in sorted(wanted)]


@dataclass
class Plan:
    """The tasks, and notes on single measures.

    A measure's first task has its reference component, and lists the models by preference.
    """

    tasks: list[Task] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)


def interval_sources(ims: Sequence[str]) -> list[str]:
    """The columns that `with_intervals` looks at."""
    intervals = {im: ends for im in ims if (ends := interval_of(im))}
    names = [*intervals, *(f"HUSID({end})" for ends in intervals.values() for end in ends)]
    return [column for name in names for column in columns_of(name)]


def with_intervals(table: pd.DataFrame, ims: Sequence[str]) -> pd.DataFrame:
    """The table with those significant durations that it has only as Husid times."""
    columns = {}
    for im, (start, end) in ((im, ends) for im in ims if (ends := interval_of(im))):
        h1, h2, v = (
            numbers(table, f"HUSID({end})_{part}") - numbers(table, f"HUSID({start})_{part}")
            for part in ("h1", "h2", "v")
        )
        parts = {
            "h1": h1,
            "h2": h2,
            "v": v,
            "geomean": np.sqrt(h1 * h2),
            "larger": np.maximum(h1, h2),
        }
        for component, values in parts.items():
            if column_name(im, component) not in table and np.isfinite(values).any():
                columns[column_name(im, component)] = values
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1) if columns else table


def make_plan(
    table: pd.DataFrame,
    rows: Codes,
    fits: Sequence[Fit],
    settings: AnalysisSettings,
    spectra: MeasureSettings,
) -> Plan:
    """The work on these rows of the table."""
    described = table[[name for name in table if not split_column(str(name))]]
    scope, present = scope_of(described.iloc[rows], fits, settings), measures_in(table)
    plan = Plan(notes=absence_notes(present, settings))
    for request in requests_of(described, present, fits, scope, spectra):
        tasks, notes = tasks_of(request, table, rows, scope.groups, settings)
        plan.tasks += tasks
        plan.notes += [(request.im, note) for note in notes]
    return plan


def absence_notes(present: Sequence[str], settings: AnalysisSettings) -> list[tuple[str, str]]:
    """A note for each measure that the user asks for in vain."""
    usual = AnalysisSettings().ims
    asked = [im for im in settings.ims if im not in usual and try_measure(im)]
    return [(im, "no record has it") for im in asked if im not in present]


def requests_of(
    table: pd.DataFrame,
    present: Sequence[str],
    fits: Sequence[Fit],
    scope: Scope,
    spectra: MeasureSettings,
) -> list[Request]:
    """One for each measure to be analysed. The table need not hold the measures."""
    wanted = [im for im in present if {im, parse_measure(im).family} & set(scope.settings.ims)]
    absolute = "provider_sa" in table and (table["provider_sa"] == "absolute").any()
    if absolute:
        spectra = spectra.model_copy(update={"absolute_acceleration": True})
    ims = sort_measures([*wanted, *(fit.im for fit in fits)])
    main, requests = at_main_periods(ims), []
    stated = {name: model.component for name, model in scope.models.items()}
    for im in ims:
        notes: list[str] = []
        own = [fit for fit in fits if fit.im == im]
        candidates = _candidates(im, own, scope, spectra, notes, im in main)
        requests.append(Request(im, candidates, stated, notes))
    return requests


def tasks_of(
    request: Request,
    table: pd.DataFrame,
    rows: Codes,
    groups: Mapping[str | None, Mask],
    settings: AnalysisSettings,
) -> tuple[list[Task], list[str]]:
    """A request's work on these rows of a table that holds its measure, and all of its notes."""
    im, tasks, notes = request.im, [], list(request.notes)
    for region, candidates in request.candidates.items():
        by_component = _by_component(table, im, candidates, request.stated, settings, notes)
        for component, models in by_component.items():
            observed = _observed(table, rows, im, component, settings, notes)
            observed[~groups[region]] = np.nan
            if np.isfinite(observed).any():
                tasks.append(Task(im, component, observed, tuple(models), region))
    return tasks, notes


def _candidates(
    im: str,
    fits: list[Fit],
    scope: Scope,
    spectra: MeasureSettings,
    notes: list[str],
    main_period: bool,
) -> dict[str | None, list[Candidate]]:
    is_sa = parse_measure(im).family == "SA"
    notes += [f"{fit.name} did not converge and is left out" for fit in fits if not fit.converged]
    if other_damping := is_sa and spectra.damping != MODEL_DAMPING:
        notes.append(f"published models are of 5 % damping, not {100 * spectra.damping:g} %")
    found = scope.candidates(im, fits, notes, published=not other_damping, main_period=main_period)
    if is_sa and spectra.absolute_acceleration and found:
        notes.append("there is absolute acceleration, but models are of pseudo-acceleration")
    return found


def _by_component(
    table: pd.DataFrame,
    im: str,
    candidates: list[Candidate],
    stated: Mapping[str, str],
    settings: AnalysisSettings,
    notes: list[str],
) -> dict[str, list[str | Fit]]:
    """A fit keeps its own component. Published models take the reference's, to compare."""

    def components(wanted: str, insist: bool) -> tuple[str, ...]:
        if wanted == HORIZONTALS:
            first = components(SINGLE_HORIZONTALS[0], insist)
            return SINGLE_HORIZONTALS if first == SINGLE_HORIZONTALS[:1] else first
        try:
            choice = choose_component(table, im, wanted, insist=insist)
        except FitError:
            if insist:
                notes.append(f"no record has the {wanted} component")
            return ()
        if choice.note:
            notes.append(f"the {choice.component} component is used, as most records lack {wanted}")
        return (choice.component,)

    if not candidates:
        return {}
    insist = isinstance(candidates[0], Fit) or settings.insist
    shared = components(_asked_by(candidates[0], stated, settings), insist)
    tasks: dict[str, list[str | Fit]] = {}
    for model in candidates:
        if isinstance(model, Fit):
            own = components(model.component, insist=True)
        elif (stated[model] == "v") == (shared == ("v",)):
            own = shared
        else:
            own = components("v", insist=True) if shared != ("v",) else ()
        for component in own:
            tasks.setdefault(component, []).append(model)
    if shared == ("v",) and "v" not in tasks:
        notes.append("no model predicts the vertical component")
    return tasks


def _asked_by(reference: Candidate, stated: Mapping[str, str], settings: AnalysisSettings) -> str:
    """The component that a measure's reference asks for."""
    if isinstance(reference, Fit):
        return reference.component
    return settings.component or _nearest(stated[reference])


def _nearest(component: str) -> str:
    if component not in COMPONENTS:  # None is stated, or one that Husid does not compute.
        return "rotd50"
    return HORIZONTALS if component in SINGLE_HORIZONTALS else component


def _observed(
    table: pd.DataFrame,
    rows: Codes,
    im: str,
    component: str,
    settings: AnalysisSettings,
    notes: list[str],
) -> Floats:
    """The measure's values, with NaN for those that cannot be used."""
    values = numbers(table, column_name(im, component))[rows]
    values[~np.isfinite(values) | (values < 0)] = np.nan
    if parse_measure(im).family in ("SA", "FAS", "EAS") and np.isfinite(values).any():
        unknown = np.isnan(numbers(table, "lowest_usable_freq")[rows]) & np.isfinite(values)
        if unknown.any():
            fate = "kept" if settings.unknown_usable_period == "keep" else "left out"
            notes.append(f"records with no lowest usable frequency are {fate}")
        values[beyond_usable_period(table, im)[rows]] = np.nan
        if settings.unknown_usable_period == "drop":
            values[unknown] = np.nan
        if np.isnan(values).all():
            notes.append("it lies outside the usable frequencies of every record")
    return values
