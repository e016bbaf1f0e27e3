"""One measure against all of its models: the work that is handed to a worker."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.analysis import diagnostics
from husid.analysis.candidates import model_of
from husid.analysis.ranking import Scores, ranking_columns, with_window
from husid.analysis.residuals import Records, Residuals, compute_residuals, split_of
from husid.array_types import Codes, Floats
from husid.fitting.effects import Split
from husid.fitting.result import Fit
from husid.models.base import Flags, Model, Prediction, root_mean_square, to_scale
from husid.models.forms import fitted_model
from husid.models.inputs import numbers, taken_as_strike_slip
from husid.names import UNSTATED
from husid.settings.analysis import AnalysisSettings

SINGLE_HORIZONTALS = ("h1", "h2")

Splits = dict[tuple[str, str, str, str | None], Split]
"""By model, measure, component and tectonic region."""


class Task(NamedTuple):
    """The values of a measure, NaN where unusable, and the fits and published models to try."""

    im: str
    component: str
    observed: Floats
    models: tuple[str | Fit, ...]
    tectonic_region: str | None = None


class Job(NamedTuple):
    """Several tasks that share one copy of the records, and any splits that are known."""

    tasks: list[Task]
    records: Records
    settings: AnalysisSettings
    own_deviations: bool
    splits: Splits | None = None


@dataclass
class Comparison:
    """Residuals, the rows of the tables made from them, and the measures that each note is on."""

    residuals: list[Residuals] = field(default_factory=list)
    summary: list[dict[str, Any]] = field(default_factory=list)
    frames: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    notes: list[tuple[str, str]] = field(default_factory=list)


class _Bound(NamedTuple):
    """A model on the job's records: what holds for all of its measures."""

    model: Model
    predict: Callable[[str], Prediction]
    known: dict[str, Flags]
    inside: Flags
    guessed: Flags
    unknown: dict[str, Flags]


class _Judged(NamedTuple):
    """A model's prediction of a task, the records that it covers, and those with a residual."""

    bound: _Bound
    prediction: Prediction
    covered: Flags
    rows: Codes

    def key(self, task: Task) -> tuple[str, str, str, str | None]:
        return self.bound.model.name, task.im, task.component, task.tectonic_region


def compare(job: Job) -> Comparison:
    """Residuals, diagnostics and ranking of each task of a job."""
    result, bins = Comparison(), diagnostics.bin_predictors(job.records.scenarios)
    columns: dict[str, list[diagnostics.Columns]] = defaultdict(list)
    bind = _binder(job)
    for task in job.tasks:
        usable = {}
        for bound in map(bind, task.models):
            if judged := _judge(bound, task, job, result.notes):
                _add_residuals(judged, task, job, bins, result, columns)
                usable[bound.model] = judged
        if others := [model for model in usable if _differs(model.component, task.component)]:
            result.notes.append((task.im, _mismatch(others, task.component)))
        _rank(usable, task, job, result)
    for name, parts in columns.items():
        result.frames[name].append(diagnostics.joined(parts))
    return result


def first_splits(job: Job) -> Splits:
    """For each measure, only the split of its first residuals."""
    bind, splits, done = _binder(job), {}, set()
    for task in job.tasks:
        usable = filter(None, (_judge(bind(each), task, job, []) for each in task.models))
        if task.im not in done and (judged := next(usable, None)):
            rows, used = judged.rows, judged.prediction.take(judged.rows)
            total = to_scale(task.observed[rows], used.scale) - used.mean
            splits[judged.key(task)] = split_of(total, job.records, rows, job.settings.partition)
            done.add(task.im)
    return splits


def _binder(job: Job) -> Callable[[str | Fit], _Bound]:
    scenarios = job.records.scenarios

    @cache
    def bind(model: Model) -> _Bound:
        known = {name: scenarios[name].notna().to_numpy() for name in model.predictors}
        inside, guessed = model.in_range(scenarios), taken_as_strike_slip(model, scenarios)
        unknown = {
            name: scenarios[name].isna().to_numpy() if name in scenarios else np.ones_like(inside)
            for name in model.assumed
        }
        return _Bound(model, model.bind(scenarios), known, inside, guessed, unknown)

    @cache
    def named(name: str) -> Model:
        return model_of(name, scenarios.columns, job.settings)

    return lambda each: bind(named(each) if isinstance(each, str) else fitted_model(each))


def _judge(bound: _Bound, task: Task, job: Job, notes: list[tuple[str, str]]) -> _Judged | None:
    """What a model says of a task, or None if it can judge no record."""

    def note(text: str) -> None:
        notes.append((task.im, text))

    model, known = bound.model, bound.known
    present = np.isfinite(task.observed)
    if lacking := [name for name in model.predictors if not (known[name] & present).any()]:
        cause = next((name for name in ("mag", "rrup", "vs30") if name in lacking), lacking[0])
        note(f"the models that need {cause} are left out, as no record has it")
        return None
    # Blank predictors run through the equations as NaN, and their rows are dropped below.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        prediction = bound.predict(task.im)
    made = np.isfinite(prediction.mean) & (prediction.sigma > 0)
    covered = np.logical_and.reduce([present, made, *known.values()])
    partly = (present & ~covered).any()
    if job.settings.in_range_only:
        covered &= bound.inside
    rows = np.flatnonzero(covered & (task.observed > 0))
    if not len(rows):
        note(f"{model.name} is left out, as it predicts no record whose value is above zero")
        return None
    if partly:
        note(f"{model.name} has no prediction for some records, which it leaves out")
    return _Judged(bound, prediction, covered, rows)


def _add_residuals(
    judged: _Judged,
    task: Task,
    job: Job,
    bins: diagnostics.Bins,
    result: Comparison,
    columns: dict[str, list[diagnostics.Columns]],
) -> None:
    def note(text: str) -> None:
        result.notes.append((task.im, text))

    (model, _, _, inside, guessed, unknown), prediction, covered, rows = judged
    used = prediction.take(rows)
    residuals, split = compute_residuals(
        model,
        task.im,
        task.component,
        job.records,
        rows,
        task.observed[rows],
        used,
        job.settings.partition,
        job.own_deviations,
        (job.splits or {}).get(judged.key(task)),
    )
    if not split.converged:
        note(f"the split of the residuals of {model.name} did not converge")
    for text in split.notes:
        note(text[0].lower() + text[1:].rstrip("."))
    if guessed[rows].any():
        note("where a model has no term for an unknown mechanism, it is taken as strike-slip")
    for name, assumption in model.assumed.items():
        if unknown[name][rows].any():
            note(f"where {model.name} has no {name}, {assumption}")
    result.residuals.append(residuals)
    terms = residuals.terms(job.records)
    result.summary.append(
        _summary(residuals, split, job.records)
        | diagnostics.normality(terms["dW_es"], residuals.events.terms)
        | {
            "model_component": model.component,
            "component_mismatch": _differs(model.component, task.component),
            "in_sample": model.in_sample,
            "tectonic_region": task.tectonic_region,
            "n_zero": int((covered & (task.observed == 0)).sum()),
            "n_out_of_range": int((~inside[rows]).sum()),
            "model_tau": root_mean_square(used.tau),
            "model_phi": root_mean_square(used.phi),
            "model_sigma": root_mean_square(used.sigma),
        }
    )
    columns["trends"].append(diagnostics.trend_columns(residuals, terms, job.records, bins))
    columns["sigma_by_magnitude"].append(
        diagnostics.sigma_columns(residuals, terms, used, job.records, bins)
    )


def _differs(predicted: str, observed: str) -> bool:
    return predicted not in (observed, UNSTATED) and not {predicted, observed} <= set(
        SINGLE_HORIZONTALS
    )


def _mismatch(models: list[Model], component: str) -> str:
    names = defaultdict(list)
    for model in models:
        names[model.component].append(model.name)
    listed = " and ".join(f"{theirs} ({', '.join(names[theirs])})" for theirs in names)
    return f"the data's component is {component}, but models predict {listed}"


def _summary(residuals: Residuals, split: Split, records: Records) -> dict[str, Any]:
    separate, n_events = diagnostics.separates_events(residuals), len(split.events.ids)
    n_records = len(residuals.rows)
    return {
        **residuals.key,
        "scale": residuals.scale,
        "n_records": n_records,
        "n_events": n_events,
        "n_stations": records.count_stations(residuals.rows),
        "bias": residuals.bias,
        "tau": split.tau if separate else np.nan,
        "phi": split.phi if n_records > n_events else np.nan,
        "phi_s2s": np.nan if split.phi_s2s is None else split.phi_s2s,
        "phi_ss": np.nan if split.phi_ss is None else split.phi_ss,
        "sigma": np.hypot(split.tau, split.phi) if n_events > 1 else np.nan,
        "converged": split.converged,
        "loose": bool(split.loose),
        "loose_tau": "tau" in split.loose,
    }


def _rank(usable: dict[Model, _Judged], task: Task, job: Job, result: Comparison) -> None:
    """Rank on the common records, which a model that covers few of them would throw away."""
    most = max((each.covered.sum() for each in usable.values()), default=0)
    for model in [model for model, each in usable.items() if 2 * each.covered.sum() < most]:
        text = f"{model.name} is not ranked, as it covers under half as many records as another"
        result.notes.append((task.im, text))
        del usable[model]
    if len(usable) < 2:
        return
    common = np.logical_and.reduce([each.covered for each in usable.values()])
    positive = common & (task.observed > 0)
    if not positive.any():
        result.notes.append((task.im, "the models are not ranked, as they share no record"))
        return
    if any(each.prediction.p_zero is None for each in usable.values()):
        common = positive

    def ranked(flags: Flags, *, llh_only: bool = False) -> Scores:
        rows = np.flatnonzero(flags)
        return ranking_columns(
            task.observed[rows],
            job.records.events[rows],
            {model.name: each.prediction.take(rows) for model, each in usable.items()},
            {model.name for model in usable if model.in_sample},
            llh_only=llh_only,
        )

    window = job.settings.ranking_window
    mag, rrup, rjb = (numbers(job.records.scenarios, name) for name in ("mag", "rrup", "rjb"))
    near = common & (mag >= window.min_mag) & (mag <= window.max_mag)
    near &= np.where(np.isnan(rrup), rjb, rrup) <= window.max_distance
    in_window = ranked(near, llh_only=True) if (near & positive).any() else None
    ranking = with_window(ranked(common), in_window, window.min_events)
    shares = {model.name: 1 - each.bound.inside[common].mean() for model, each in usable.items()}
    ranking["share_out_of_range"] = [shares[name] for name in ranking["model"]]
    about = {"tectonic_region": task.tectonic_region, "im": task.im, "component": task.component}
    result.frames["ranking"].append(pd.DataFrame(ranking | about))
