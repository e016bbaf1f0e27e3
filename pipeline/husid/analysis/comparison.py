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
from husid.analysis.ranking import rank_models, with_window
from husid.analysis.residuals import Records, Residuals, compute_residuals
from husid.array_types import Floats
from husid.fitting.effects import Split
from husid.fitting.result import Fit
from husid.models.base import Flags, Model, Prediction, root_mean_square
from husid.models.forms import fitted_model
from husid.models.inputs import numbers, taken_as_strike_slip
from husid.names import UNSTATED
from husid.settings.analysis import AnalysisSettings

SINGLE_HORIZONTALS = ("h1", "h2")
# Only small tables need a second pass, and only their splits are small enough to send back for it.
_MOST_RECORDS_OF_A_KEPT_SPLIT = 1_000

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
    """Several tasks that share one copy of the records, and any splits of an earlier pass."""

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
    splits: Splits = field(default_factory=dict)


class _Bound(NamedTuple):
    """A model on the job's records: what holds for all of its measures."""

    model: Model
    predict: Callable[[str], Prediction]
    known: dict[str, Flags]
    inside: Flags
    guessed: Flags


def compare(job: Job) -> Comparison:
    """Residuals, diagnostics and ranking of each task of a job."""
    result, bins = Comparison(), diagnostics.bin_predictors(job.records.scenarios)

    @cache
    def bind(model: Model) -> _Bound:
        scenarios = job.records.scenarios
        known = {name: scenarios[name].notna().to_numpy() for name in model.predictors}
        inside, guessed = model.in_range(scenarios), taken_as_strike_slip(model, scenarios)
        return _Bound(model, model.bind(scenarios), known, inside, guessed)

    @cache
    def named(name: str) -> Model:
        return model_of(name, job.records.scenarios.columns, job.settings)

    for task in job.tasks:
        usable = {}
        for each in task.models:
            model = named(each) if isinstance(each, str) else fitted_model(each)
            if found := _compare_model(bind(model), task, job, bins, result):
                usable[model] = found
        if others := [model for model in usable if _differs(model.component, task.component)]:
            result.notes.append((task.im, _mismatch(others, task.component)))
        _rank(usable, {model: bind(model).inside for model in usable}, task, job, result)
    return result


def _compare_model(
    bound: _Bound, task: Task, job: Job, bins: diagnostics.Bins, result: Comparison
) -> tuple[Prediction, Flags] | None:
    """Add one model's residuals to the result; give its prediction and the records it covers."""

    def note(text: str) -> None:
        result.notes.append((task.im, text))

    model, predict, known, inside, guessed = bound
    present = np.isfinite(task.observed)
    if lacking := [name for name in model.predictors if not known[name][present].any()]:
        cause = next((name for name in ("mag", "rrup", "vs30") if name in lacking), lacking[0])
        note(f"the models that need {cause} are left out, as no record has it")
        return None
    # Blank predictors run through the equations as NaN, and their rows are dropped below.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        prediction = predict(task.im)
    made = np.isfinite(prediction.mean) & (prediction.sigma > 0)
    covered = np.logical_and.reduce([present, made, *known.values()])
    partly = (present & ~covered).any()
    if job.settings.in_range_only:
        covered &= inside
    rows = np.flatnonzero(covered & (task.observed > 0))
    if not len(rows):
        note(f"{model.name} is left out, as it predicts no record whose value is above zero")
        return None
    if partly:
        note(f"{model.name} has no prediction for some records, which it leaves out")

    used, key = prediction.take(rows), (model.name, task.im, task.component, task.tectonic_region)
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
        (job.splits or {}).get(key),
    )
    if not job.own_deviations and len(rows) <= _MOST_RECORDS_OF_A_KEPT_SPLIT:
        result.splits[key] = split
    if not split.converged:
        note(f"the split of the residuals of {model.name} did not converge")
    for text in split.notes:
        note(text[0].lower() + text[1:].rstrip("."))
    if guessed[rows].any():
        note("where a model has no term for an unknown mechanism, it is taken as strike-slip")
    for name, assumption in model.assumed.items():
        given = job.records.scenarios.get(name)
        if given is None or given.iloc[rows].isna().any():
            note(f"where {model.name} has no {name}, {assumption}")
    result.residuals.append(residuals)
    result.summary.append(
        _summary(residuals, split, job.records)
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
    result.frames["trends"].append(diagnostics.trends(residuals, job.records, bins))
    result.frames["sigma_by_magnitude"].append(
        diagnostics.sigma_by_magnitude(residuals, used, job.records, bins)
    )
    return prediction, covered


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
        **diagnostics.normality(residuals.terms(records)["dW_es"], residuals.events.terms),
    }


def _rank(
    usable: dict[Model, tuple[Prediction, Flags]],
    inside: dict[Model, Flags],
    task: Task,
    job: Job,
    result: Comparison,
) -> None:
    """Rank on the common records, which a model that covers few of them would throw away."""
    most = max((covered.sum() for _, covered in usable.values()), default=0)
    for model in [model for model, (_, covered) in usable.items() if 2 * covered.sum() < most]:
        text = f"{model.name} is not ranked, as it covers under half as many records as another"
        result.notes.append((task.im, text))
        del usable[model]
    if len(usable) < 2:
        return
    common = np.logical_and.reduce([covered for _, covered in usable.values()])
    positive = common & (task.observed > 0)
    if not positive.any():
        result.notes.append((task.im, "the models are not ranked, as they share no record"))
        return
    if any(prediction.p_zero is None for prediction, _ in usable.values()):
        common = positive

    def ranked(rows: Flags) -> pd.DataFrame:
        return rank_models(
            task.observed[rows],
            job.records.events[rows],
            {model.name: prediction.take(rows) for model, (prediction, _) in usable.items()},
            {model.name for model in usable if model.in_sample},
        )

    window = job.settings.ranking_window
    mag, rrup, rjb = (numbers(job.records.scenarios, name) for name in ("mag", "rrup", "rjb"))
    near = common & (mag >= window.min_mag) & (mag <= window.max_mag)
    near &= np.where(np.isnan(rrup), rjb, rrup) <= window.max_distance
    in_window = ranked(near) if (near & positive).any() else None
    ranking = with_window(ranked(common), in_window, window.min_events)
    shares = {model.name: 1 - inside[model][common].mean() for model in usable}
    ranking["share_out_of_range"] = ranking["model"].map(shares)
    ranking["tectonic_region"] = task.tectonic_region
    result.frames["ranking"].append(ranking.assign(im=task.im, component=task.component))
