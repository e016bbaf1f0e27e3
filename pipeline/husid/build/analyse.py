"""The analysis stage: residuals, ranking and correlations of the selected records."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from husid.analysis.alerts import bias_notes, outlier_effects, outlier_note
from husid.analysis.by_region import GROUPINGS, regional_frame
from husid.analysis.candidates import model_of
from husid.analysis.comparison import Comparison, Job, Splits, Task, compare
from husid.analysis.correlations import (
    correlate,
    correlation_matrices,
    correlation_table,
    term_matrix,
)
from husid.analysis.frames import event_frame, published_frame, residual_frame, site_frame
from husid.analysis.outliers import find_outliers, outlier_frames, worst
from husid.analysis.piecewise import correlation_models
from husid.analysis.plan import Plan, make_plan, with_intervals
from husid.analysis.residuals import Records, Residuals
from husid.analysis.tables import PREDICTORS, SPECS, conform
from husid.analysis.variograms import semivariograms
from husid.array_types import Codes
from husid.columns import METADATA, estimated_flag
from husid.fitting.effects import level_codes
from husid.fitting.result import Fit
from husid.models.forms import self_contained
from husid.models.hazardlib import PREFIX as HAZARDLIB
from husid.models.inputs import mechanisms, numbers
from husid.models.registry import get_model, is_brought, published_model
from husid.names import column_name, parse_measure, sort_measures
from husid.notes import Alert, reworded
from husid.parallel import Mapper, serial
from husid.settings.analysis import AnalysisSettings
from husid.settings.measures import MeasureSettings
from husid.settings.selection import OutlierRule

METHOD_VERSION = 3

_LOOSE = "the records hardly separate tau from phi, so the event terms are uncertain"
_STEADIED = (
    "These records are too few to fix tau, so event terms rest on each model's own tau and "
    "phi, as in Du & Wang (2017). residual_summary has the data's."
)
_BASIC = ("mag", "rrup", "vs30")
_MOST_LOOSE = 0.1
_MOST_JOBS = 8
# Work is counted in records; a split of however few costs about as much as 5,000 more.
_WORK_OF_A_SPLIT = 5_000
_LEAST_WORK_OF_A_JOB = 150_000


@dataclass(frozen=True)
class Analysis:
    """The tables of `tables.SPECS`, the matrices, and the model and component behind them."""

    tables: dict[str, pd.DataFrame]
    matrices: xr.Dataset
    references: dict[str, dict[str, str]]
    notes: list[str]
    _table: pd.DataFrame
    _rows: Codes
    _records: Records
    _residuals: list[Residuals]
    choices: dict[str, Any] = field(default_factory=dict)

    def residual_frames(self) -> Iterator[pd.DataFrame]:
        """The residuals table, a model and measure at a time: whole, it can outgrow memory."""
        labels = _labels(self._table, self._rows)
        for residuals in self._residuals:
            values = numbers(self._table, column_name(residuals.im, residuals.component))
            observed = values[self._rows[residuals.rows]]
            yield residual_frame(residuals, self._records, labels, observed)


def check_settings(settings: AnalysisSettings) -> None:
    """Raise a UsageError for a model that does not exist, before any work is done."""
    for name in (*settings.models, *settings.references.values()):
        if name.lower().startswith(HAZARDLIB):
            get_model(name, openquake_python=settings.openquake_python)
        elif name in settings.models and not is_brought(name):
            published_model(name)


def analyse(
    table: pd.DataFrame,
    fits: Sequence[Fit],
    settings: AnalysisSettings,
    mapper: Mapper = serial,
    *,
    spectra: MeasureSettings | None = None,
) -> Analysis:
    """Analyse the table's records against its fits and the published models.

    `spectra` says how the table's SA was computed; by default, as the published models define it.
    """
    check_settings(settings)
    fits = [self_contained(fit) for fit in fits]
    table = with_intervals(table, settings.ims)
    rows, notes = _analysed_rows(table)
    plan = make_plan(table, rows, fits, settings, spectra or MeasureSettings())
    records = _records(table, rows, plan.tasks, settings)
    found, steadied = _compare_all(plan.tasks, records, settings, mapper)
    references, scope = _references(found, plan), plan.scope
    assert scope
    notes += scope.notes
    loose = [(each.im, _LOOSE) for each in references if each.loose]
    notes += _gather([*plan.notes, *found.notes, *loose, *bias_notes(references)])
    notes += [_STEADIED] * steadied
    del plan

    labels, frames = _labels(table, rows), found.frames
    chosen = [residuals.key for residuals in references]
    summary = pd.DataFrame(found.summary)
    summary["reference"] = [residuals.key in chosen for residuals in found.residuals]
    outliers = [find_outliers(each, records, settings.outlier_z) for each in references]
    frames["outliers"] = list(outlier_frames(references, outliers, labels))
    if references:
        by_station = settings.partition in ("auto", "crossed")
        effects = pd.DataFrame(outlier_effects(references, outliers, records, by_station))
        summary = summary.merge(effects, "left", on=list(chosen[0]))
    frames["residual_summary"] = [summary]
    frames["event_terms"] = [event_frame(found.residuals, records, labels)]
    frames["site_terms"] = [site_frame(found.residuals, records, labels)]
    places = table.filter(GROUPINGS).iloc[rows]
    frames["regional_summary"] = [regional_frame(references, records, places)]

    ims = [residuals.im for residuals in references]
    terms = correlate(references, records, settings)
    frames["correlations"] = [correlation_table(ims, *term) for term in terms.items()]
    frames["published_correlations"] = [published_frame(ims)]
    if "total" in terms:
        frames["correlation_model"] = correlation_models(ims, terms["total"].rho, settings.knots)
    if references:
        within = term_matrix(references, records, "dW_es")
        frames["semivariograms"], ranges = semivariograms(
            ims, within, records, settings.variogram_bin_km, settings.variogram_max_km
        )
        frames["spatial_ranges"] = [ranges]
        if ranges.empty:
            notes.append("There are no semivariograms: they need the places of nearby stations.")
    matrices = correlation_matrices(ims if terms else [], terms, settings.eigenvalue_floor)
    tables = {
        name: conform(name, frames[name])
        for name in SPECS
        if name not in ("residuals", "montecarlo")
    }
    notes += outlier_note(tables["outliers"], tables["residual_summary"])
    notes += _unpredicted(found, len(rows), labels)
    notes += _shortfalls(len(references), matrices, settings)
    named = {each.im: {"model": each.model, "component": each.component} for each in references}
    fitted = {fit.name for fit in fits}
    choices = {
        **scope.summary,
        "reasons": {r.im: scope.reason(r.im, r.model, r.model in fitted) for r in references},
        "estimator": settings.estimator,
        "partition": "model" if steadied else settings.partition.replace("auto", "crossed"),
    }
    return Analysis(tables, matrices, named, notes, table, rows, records, found.residuals, choices)


def outlying(
    table: pd.DataFrame,
    fits: Sequence[Fit],
    settings: AnalysisSettings,
    rule: OutlierRule,
    mapper: Mapper = serial,
    *,
    spectra: MeasureSettings | None = None,
) -> pd.Series:
    """By record id, why the rule excludes a record: its farthest finding against the references."""
    fits = [self_contained(fit) for fit in fits]
    table = with_intervals(table, settings.ims)
    rows, _ = _analysed_rows(table)
    plan = make_plan(table, rows, fits, settings, spectra or MeasureSettings())
    tasks = [task for task in plan.tasks if task.tectonic_region == plan.regions[task.im]]
    if rule.ims:
        tasks = [task for task in tasks if {task.im, parse_measure(task.im).family} & {*rule.ims}]
    records, labels = _records(table, rows, tasks, settings), _labels(table, rows)
    by_event = settings.model_copy(update={"partition": "event"})  # Only the totals are read.
    references = _references(_compare_all(tasks, records, by_event, mapper)[0], plan)
    found = [find_outliers(each, records, rule.z) for each in references]
    listed = worst(conform("outliers", outlier_frames(references, found, labels)))
    reasons = pd.Series(None, labels.index, "str")
    for level in rule.levels:
        of_level = listed[listed["level"] == level].itertuples()
        words = {r.id: f"the {level} has z {r.z:+.1f} in {r.im}" for r in of_level}
        reasons = reasons.fillna(labels[f"{level}_id"].map(words).astype("str"))
    return reasons.set_axis(labels["record_id"]).dropna()


def _compare_all(
    tasks: Sequence[Task], records: Records, settings: AnalysisSettings, mapper: Mapper
) -> tuple[Comparison, bool]:
    """All the residuals, and whether "auto" had to fall back on the models' own deviations.

    Terms would jump between periods whose splits differ by chance, so it is all of the measures
    that fall back, or none.
    """

    def run(own_deviations: bool, splits: Splits | None = None) -> Comparison:
        jobs = [
            Job(share, records, settings, own_deviations, splits) for share in _share_out(tasks)
        ]
        return _merge(mapper(compare, jobs, "Residuals"))

    found = run(settings.partition == "model")
    first: dict[str, bool] = {}
    for row in found.summary:
        first.setdefault(row["im"], row["loose_tau"])
    if sum(first.values()) > _MOST_LOOSE * len(first):
        return (run(True, found.splits), True) if settings.partition == "auto" else (found, False)
    # The records fix tau, so a pair's common records can give their own.
    for index, each in enumerate(found.residuals):
        if each.own_split and not each.own_split.spatial:
            found.residuals[index] = replace(each, own_split=None)
    return found, False


def _analysed_rows(table: pd.DataFrame) -> tuple[Codes, list[str]]:
    """The rows that have an event, by record id, so that their order in the table has no effect."""
    ids = table.reindex(columns=["record_id", "event_id"]).reset_index(drop=True)
    rows = ids[ids["event_id"].notna()].sort_values("record_id", kind="stable").index.to_numpy()
    lacking = len(table) - len(rows)
    note = f"{lacking:,} of {len(table):,} records have no event_id, and so no residuals."
    return rows, [note] if lacking else []


def _labels(table: pd.DataFrame, rows: Codes) -> pd.DataFrame:
    names = ["record_id", "event_id", "station_id", *PREDICTORS]
    dtypes = {name: "str" if METADATA[name].kind == "text" else float for name in names}
    return table.reindex(columns=names).iloc[rows].reset_index(drop=True).astype(dtypes)


def _records(
    table: pd.DataFrame, rows: Codes, tasks: Sequence[Task], settings: AnalysisSettings
) -> Records:
    """Only the columns that the models and diagnostics read, as every job carries them."""
    needed = {"sta_lat", "sta_lon", *PREDICTORS}
    optional = {"rake"}
    used = {getattr(each, "name", each): each for task in tasks for each in task.models}
    for model in (model_of(each, table.columns, settings) for each in used.values()):
        needed.update(model.predictors)
        optional.update(model.optional, model.ranges)
    optional.update([estimated_flag(name) for name in needed | optional])
    columns = sorted(needed | optional.intersection(table.columns))
    labels = _labels(table, rows)
    stations, station_ids = level_codes(labels["station_id"])
    scenarios = table.reindex(columns=columns).iloc[rows].reset_index(drop=True)
    scenarios["mechanism"] = mechanisms(scenarios)
    return Records(scenarios, level_codes(labels["event_id"])[0], stations, len(station_ids))


def _share_out(tasks: Sequence[Task]) -> list[list[Task]]:
    """Runs of tasks of about equal work."""
    records = np.array([np.isfinite(task.observed).sum() for task in tasks])
    work = (records + _WORK_OF_A_SPLIT) * [len(task.models) for task in tasks]
    size = max(work.sum() / _MOST_JOBS, _LEAST_WORK_OF_A_JOB)
    shares = defaultdict(list)
    for task, before in zip(tasks, work.cumsum() - work, strict=True):
        shares[before // size].append(task)
    return list(shares.values())


def _merge(parts: Iterable[Comparison]) -> Comparison:
    whole = Comparison()
    for part in parts:
        whole.residuals += part.residuals
        whole.summary += part.summary
        whole.notes += part.notes
        whole.splits |= part.splits
        for name, frames in part.frames.items():
            whole.frames[name] += frames
    return whole


def _references(found: Comparison, plan: Plan) -> list[Residuals]:
    """Each measure's first residuals: its most preferred model that the data can serve.

    Another tectonic region's never stand in, as they share no record with the rest.
    """
    first: dict[str, Residuals] = {}
    for each, row in zip(found.residuals, found.summary, strict=True):
        if row["tectonic_region"] == plan.regions[each.im]:
            first.setdefault(each.im, each)
    return list(first.values())


def _gather(notes: Iterable[tuple[str, str]]) -> list[str]:
    """One sentence for each note, after the measures that it is about."""
    ims = defaultdict(list)
    for im, text in notes:
        ims[text].append(im)
    return [
        reworded(text, f"{_listed(ims[text])}: {text}{'.' * (text[-1] != '?')}") for text in ims
    ]


def _listed(ims: Iterable[str]) -> str:
    ordered = sort_measures(ims)
    spectral = [im for im in ordered if parse_measure(im).family == "SA"]
    if len(spectral) > 3:
        low, high = (parse_measure(spectral[end]).argument for end in (0, -1))
        ordered[-len(spectral) :] = [f"SA at {len(spectral)} periods from {low:g} to {high:g} s"]
    return ", ".join(ordered)


def _unpredicted(found: Comparison, count: int, labels: pd.DataFrame) -> list[str]:
    """The commonest gap in the predictors, where most records have no residual at all."""
    judged = np.zeros(count, dtype=bool)
    for each in found.residuals:
        judged[each.rows] = True
    gaps = labels.loc[~judged, list(_BASIC)].isna().sum()
    if 2 * gaps.max() <= count:
        return []
    name = gaps.idxmax()
    key = {"mag": "event_id", "rrup": "record_id", "vs30": "station_id"}[name]
    text = (
        f"{gaps.max():,} of {count:,} selected records have no {name}, so no model predicts them. "
        f"Add a table of {key} and {name} to the sources."
    )
    return [Alert(text)]


def _shortfalls(n_measures: int, matrices: xr.Dataset, settings: AnalysisSettings) -> list[str]:
    """What the data were too few for."""
    if not n_measures:
        text = "There are no residuals: no record has a measure and the predictors of its models."
        return [Alert(text)]
    need = f"{settings.min_pairs} records, events or stations in common"
    if not matrices.sizes["term"]:
        return [Alert(f"There are no correlations: they need two measures with {need}.")]
    gaps = {term: n for term, n in matrices["n_missing"].to_series().items() if n}
    notes: list[str] = []
    if "total" not in matrices["term"]:
        text = f"There are no total correlations: they need {settings.min_pairs} events."
        notes.append(Alert(text))
    if gaps:
        counts = ", ".join(f"{n:,} in {term}" for term, n in gaps.items())
        text = (
            f"Some pairs of measures ({counts}) have no correlation, as they lack {need} or a "
            "term does not vary; their entries in the repaired matrices are only fillers."
        )
        notes.append(Alert(text) if "total" in gaps else text)
    return notes
