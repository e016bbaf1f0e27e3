"""Which measures are analysed, on which component, and against which models."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from husid.analysis.candidates import Candidate, Scope, scope_of
from husid.analysis.comparison import SINGLE_HORIZONTALS, Task
from husid.array_types import Codes, Floats
from husid.components import choose_component, measures_in
from husid.errors import FitError
from husid.fitting.result import Fit
from husid.models.base import Model
from husid.models.inputs import beyond_usable_period, numbers
from husid.models.spectral import at_main_periods
from husid.names import (
    COMPONENTS,
    column_name,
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


@dataclass
class Plan:
    """The tasks, and notes on single measures.

    A measure's first task has its reference component, and lists the models by preference.
    `regions` has the tectonic region of each measure's reference.
    """

    tasks: list[Task] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    regions: dict[str, str | None] = field(default_factory=dict)
    scope: Scope | None = None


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
    described = [name for name in table if not split_column(str(name))]
    scope = scope_of(table[described].iloc[rows], fits, settings)
    plan, present = Plan(scope=scope), measures_in(table)
    wanted = [im for im in present if {im, parse_measure(im).family} & set(settings.ims)]
    usual = AnalysisSettings().ims
    asked = [im for im in settings.ims if im not in usual and try_measure(im)]
    plan.notes += [(im, "no record has it") for im in asked if im not in present]
    absolute = spectra.absolute_acceleration or "absolute" in set(table.get("provider_sa", ()))
    spectra = spectra.model_copy(update={"absolute_acceleration": absolute})
    ims = sort_measures([*wanted, *(fit.im for fit in fits)])
    main = at_main_periods(ims)
    for im in ims:
        own = [fit for fit in fits if fit.im == im]
        notes: list[str] = []
        for region, candidates in _candidates(im, own, scope, spectra, notes, im in main).items():
            plan.regions.setdefault(im, region)
            for component, models in _by_component(table, im, candidates, scope, notes).items():
                observed = _observed(table, rows, im, component, settings, notes)
                observed[~scope.groups[region]] = np.nan
                if np.isfinite(observed).any():
                    plan.tasks.append(Task(im, component, observed, tuple(models), region))
        plan.notes += [(im, note) for note in notes]
    return plan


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
    scope: Scope,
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
    if isinstance(candidates[0], Fit):
        shared = components(candidates[0].component, insist=True)
    else:
        wanted = scope.settings.component or _stated(scope.models[candidates[0]])
        shared = components(wanted, scope.settings.insist)
    tasks: dict[str, list[str | Fit]] = {}
    for model in candidates:
        if isinstance(model, Fit):
            own = components(model.component, insist=True)
        elif (scope.models[model].component == "v") == (shared == ("v",)):
            own = shared
        else:
            own = components("v", insist=True) if shared != ("v",) else ()
        for component in own:
            tasks.setdefault(component, []).append(model)
    if shared == ("v",) and "v" not in tasks:
        notes.append("no model predicts the vertical component")
    return tasks


def _stated(model: Model) -> str:
    if model.component not in COMPONENTS:  # None is stated, or one that Husid does not compute.
        return "rotd50"
    return HORIZONTALS if model.component in SINGLE_HORIZONTALS else model.component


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
