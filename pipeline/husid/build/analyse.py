"""The analysis stage: residuals, ranking and correlations of the selected records."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from husid.analysis.alerts import bias_notes, outlier_note, split_again
from husid.analysis.by_region import GROUPINGS
from husid.analysis.candidates import Scope, model_of, scope_of
from husid.analysis.correlations import (
    Correlation,
    correlation_matrices,
    correlation_table,
    merge_shares,
    repairs,
)
from husid.analysis.frames import published_frame
from husid.analysis.outliers import worst
from husid.analysis.piecewise import correlation_models
from husid.analysis.plan import (
    LIMITS,
    Request,
    absence_notes,
    interval_sources,
    requests_of,
    with_intervals,
)
from husid.analysis.remarks import gather, shortfalls, unpredicted
from husid.analysis.residuals import Records
from husid.analysis.tables import PREDICTORS, SPECS, conform
from husid.array_types import Codes
from husid.build import residual_tasks as tasks
from husid.build.batches import evenly
from husid.build.residual_tasks import IN_PARTS, Basis, Findings, Kept, Labels, Share, Shared
from husid.columns import METADATA, estimated_flag
from husid.components import measures_in
from husid.fitting.effects import level_codes
from husid.fitting.result import Fit
from husid.models.forms import self_contained
from husid.models.hazardlib import PREFIX as HAZARDLIB
from husid.models.inputs import mechanisms
from husid.models.registry import get_model, is_brought, published_model
from husid.models.spectral import at_main_periods
from husid.names import parse_measure, split_column
from husid.parallel import Mapper, call, serial
from husid.settings.analysis import AnalysisSettings
from husid.settings.measures import MeasureSettings
from husid.settings.selection import OutlierRule
from husid.store.measure_columns import MeasureColumns
from husid.store.workspace import Workspace

METHOD_VERSION = 3

_LOOSE = "the records hardly separate tau from phi, so the event terms are uncertain"
_STEADIED = (
    "These records are too few to fix tau, so event terms rest on each model's own tau and "
    "phi, as in Du & Wang (2017). residual_summary has the data's."
)
_MOST_LOOSE = 0.1
_MOST_RECORDS_OF_A_SMALL_TABLE = 1_000
_USUAL_JOBS = 6
# Work is counted in residuals; a split of however few costs about as much as 2,000 more.
_WORK_OF_A_SPLIT = 2_000
_LEAST_WORK_OF_A_JOB = 90_000
_MOST_WORK_OF_A_JOB = 2_000_000
"""What bounds a worker's memory."""
_WORK_OF_CORRELATING = 30_000_000


@dataclass(frozen=True)
class Analysis:
    """The tables of `tables.SPECS`, the matrices, and the model and component behind them.

    After an analysis in a workspace, those of `IN_PARTS` are only in `parts`. If that is on a
    disk, workers have begun to write them, and `written` gives each part's folder, once.
    """

    tables: dict[str, pd.DataFrame]
    matrices: xr.Dataset
    references: dict[str, dict[str, str]]
    notes: list[str]
    parts: list[Kept]
    choices: dict[str, Any] = field(default_factory=dict)
    written: Iterator[Path] | None = None

    def residual_frames(self) -> Iterator[pd.DataFrame]:
        """The residuals table, a model and measure at a time: whole, it can outgrow memory."""
        for part in self.parts:
            for name, frame in part.frames(["residuals"], most_rows=0):
                yield conform(name, [frame])


class _Setup(NamedTuple):
    """What follows from the metadata alone."""

    scope: Scope
    shared: Shared
    labels: pd.DataFrame
    measures: MeasureColumns
    requests: list[Request]
    notes: list[str]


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
    measures: MeasureColumns | None = None,
    workspace: Workspace | None = None,
) -> Analysis:
    """Analyse the table's records against its fits and the published models.

    `spectra` says how the table's SA was computed; by default, as the published models define it.
    Given the records' `measures` and a `workspace`, this process holds no measure or residual.
    """
    check_settings(settings)
    setup = _set_up(table, fits, settings, spectra, measures, workspace)
    found, loose = _compare_all(setup, mapper)
    steadied = loose and settings.partition == "auto"
    kept = [each.kept for each in found]
    references = {each.key["im"]: each for part in kept for each in part.references}
    ims = list(references)
    frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for name, parts in (item for each in found for item in each.frames.items()):
        frames[name] += parts
    terms, further = _across_measures(kept, loose, len(setup.labels), mapper)
    mended, written = repairs(terms, settings.eigenvalue_floor, mapper), None
    if workspace and workspace.folder and workspace.folder.is_local:
        # This keeps the workers busy until the release is begun.
        written = tasks.write_parts(kept, Path(workspace.folder.root), mapper)
    effects = _gather_further(further, frames)

    summary = [row for each in found for row in each.summary]
    for row in summary:
        chosen = references.get(row["im"])
        row["reference"] = bool(chosen and chosen.key.items() <= row.items())
        if chosen and row["reference"]:
            row |= {"n_outlying": chosen.n_outlying, **effects.get(row["im"], {})}
    frames["residual_summary"] = [pd.DataFrame(summary)]
    frames["correlations"] = [correlation_table(ims, *term) for term in terms.items()]
    frames["published_correlations"] = [published_frame(ims)]
    if "total" in terms:
        frames["correlation_model"] = correlation_models(ims, terms["total"].rho, settings.knots)
    apart = {"montecarlo", *(IN_PARTS if workspace else ["residuals"])}
    if not workspace:
        for name, frame in (item for part in kept for item in part.frames(IN_PARTS[1:])):
            frames[name].append(frame)
    tables = {name: conform(name, frames[name]) for name in SPECS if name not in apart}
    matrices = correlation_matrices(ims if terms else [], terms, settings.eigenvalue_floor, mended)

    by_measure = [
        *absence_notes(measures_in(setup.measures.names), settings),
        *(note for each in found for note in each.planning_notes),
        *(note for each in found for note in each.notes),
        *((im, _LOOSE) for im, each in references.items() if each.loose),
        *bias_notes(each.bias for each in references.values() if each.bias),
    ]
    notes = [*setup.notes, *gather(by_measure), *[_STEADIED] * steadied]
    if references and tables["spatial_ranges"].empty:
        notes.append("There are no semivariograms: they need the places of nearby stations.")
    notes += outlier_note(tables["outliers"], tables["residual_summary"])
    judged = np.zeros(len(setup.labels), dtype=bool)
    notes += unpredicted(np.any([judged, *(each.judged for each in found)], axis=0), setup.labels)
    notes += shortfalls(len(references), matrices, settings)

    named = {
        im: {n: each.key[n] for n in ("model", "component")} for im, each in references.items()
    }
    fitted, scope = {fit.name for fit in fits}, setup.scope
    choices = {
        **scope.summary,
        "reasons": {
            im: scope.reason(im, r["model"], r["model"] in fitted) for im, r in named.items()
        },
        "estimator": settings.estimator,
        "partition": "model" if steadied else settings.partition.replace("auto", "crossed"),
    }
    return Analysis(tables, matrices, named, notes, kept, choices, written)


def outlying(
    table: pd.DataFrame,
    fits: Sequence[Fit],
    settings: AnalysisSettings,
    rule: OutlierRule,
    mapper: Mapper = serial,
    *,
    spectra: MeasureSettings | None = None,
    measures: MeasureColumns | None = None,
    workspace: Workspace | None = None,
) -> pd.Series:
    """By record id, why the rule excludes a record: its farthest finding against the references."""
    # Only the totals are read.
    by_event = settings.model_copy(update={"partition": "event", "outlier_z": rule.z})
    setup = _set_up(table, fits, by_event, spectra, measures, workspace)
    requests = [
        each._replace(candidates=dict([*each.candidates.items()][:1]))
        for each in setup.requests
        if not rule.ims or {each.im, parse_measure(each.im).family} & {*rule.ims}
    ]
    found, _ = _compare_all(setup._replace(requests=requests), mapper)
    listed = worst(conform("outliers", [each.frames["outliers"][0] for each in found]))
    labels = setup.labels
    reasons = pd.Series(None, labels.index, "str")
    for level in rule.levels:
        of_level = listed[listed["level"] == level].itertuples()
        words = {r.id: f"the {level} has z {r.z:+.1f} in {r.im}" for r in of_level}
        reasons = reasons.fillna(labels[f"{level}_id"].map(words).astype("str"))
    return reasons.set_axis(labels["record_id"]).dropna()


def _set_up(
    table: pd.DataFrame,
    fits: Sequence[Fit],
    settings: AnalysisSettings,
    spectra: MeasureSettings | None,
    measures: MeasureColumns | None,
    workspace: Workspace | None,
) -> _Setup:
    fits, workspace = [self_contained(fit) for fit in fits], workspace or Workspace()
    measures = MeasureColumns.of(table) if measures is None else measures
    times = measures.read(interval_sources(settings.ims))
    measures = measures.adding(with_intervals(times, settings.ims).drop(columns=times.columns))
    table = table[[name for name in table if not split_column(str(name))]].reset_index(drop=True)

    rows, notes = _analysed_rows(table)
    scope = scope_of(table.iloc[rows], fits, settings)
    present = measures_in(measures.names)
    requests = requests_of(table, present, fits, scope, spectra or MeasureSettings())
    labels = _labels(table, rows)
    records = _records(table, measures, rows, labels, requests, settings)
    basis = Basis(rows, table.filter(LIMITS), records, scope.groups)
    coded = labels.astype({name: "category" for name in labels if labels[name].dtype == "str"})
    named = Labels(coded, table.filter(GROUPINGS).iloc[rows])
    shared = Shared(workspace.put(basis), workspace.put(named), settings, workspace)
    return _Setup(scope, shared, labels, measures, requests, notes + scope.notes)


def _compare_all(setup: _Setup, mapper: Mapper) -> tuple[list[Findings], bool]:
    """Each share's findings, and whether the records hardly fix tau.

    "auto" then falls back on the models' own deviations. Terms would jump between periods whose
    splits differ by chance, so it is all of the measures that fall back, or none.
    """
    shared, shares = setup.shared, _share_out(setup)
    partition = shared.settings.partition

    def run(own_deviations: bool) -> list[Findings]:
        work = partial(tasks.compare_share, shared, own_deviations)
        return list(mapper(work, shares, "Residuals"))

    def are_many(flags: Iterable[bool]) -> bool:
        listed = list(flags)
        return sum(listed) > _MOST_LOOSE * len(listed)

    # A small table is likely to fall back, so that is settled before anything else is done.
    if partition == "auto" and len(setup.labels) <= _MOST_RECORDS_OF_A_SMALL_TABLE:
        splits = list(mapper(partial(tasks.split_share, shared), shares, "Splitting"))
        shares = [each._replace(splits=known) for each, known in zip(shares, splits, strict=True)]
        loose = are_many("tau" in split.loose for known in splits for split in known.values())
        return run(loose), loose
    found = run(partition == "model")
    first: dict[str, bool] = {}
    for row in (row for each in found for row in each.summary):
        first.setdefault(row["im"], row["loose_tau"])
    loose = are_many(first.values())
    return (run(True) if loose and partition == "auto" else found), loose


def _share_out(setup: _Setup) -> list[Share]:
    """Runs of measures of about equal work."""
    sets = [sum(map(len, each.candidates.values())) for each in setup.requests]
    work = [count * (len(setup.labels) + _WORK_OF_A_SPLIT) for count in sets]
    size = min(max(sum(work) / _USUAL_JOBS, _LEAST_WORK_OF_A_JOB), _MOST_WORK_OF_A_JOB)
    return [
        Share(run, setup.measures.lightened(name for each in run for name in each.columns))
        for run in evenly(setup.requests, work, size)
    ]


def _across_measures(
    kept: list[Kept], loose: bool, n_records: int, mapper: Mapper
) -> tuple[dict[str, Correlation], Iterator[Any]]:
    """The correlations, and the jobs that are still under way for `_gather_further`."""
    kept = [part for part in kept if part.references]
    ims = [[each.key["im"] for each in part.references] for part in kept]
    every = [im for some in ims for im in some]
    if not every:
        return {}, iter(())
    # Each job loads every reference, so there are few.
    work = n_records * len(every)
    count = 1 if work < _LEAST_WORK_OF_A_JOB else 2 + 2 * (work // _WORK_OF_CORRELATING)
    pairs = [partial(tasks.correlate_kept, kept, loose, index, count) for index in range(count)]
    again, main = split_again(every), at_main_periods(every)
    further = [
        partial(tasks.split_further, part, again, main)
        for part, some in zip(kept, ims, strict=True)
        if (again | main).intersection(some)
    ]
    jobs: list[Callable[[], Any]] = [*pairs, partial(tasks.variograms_of, kept), *further]
    results = iter(mapper(call, jobs, "Correlations"))
    return merge_shares(islice(results, count)), results


def _gather_further(
    results: Iterator[Any], frames: dict[str, list[pd.DataFrame]]
) -> dict[str, dict[str, Any]]:
    """The effects of outliers. Semivariograms and regions go in `frames`."""
    for binned, ranges in islice(results, 1):
        frames["semivariograms"], frames["spatial_ranges"] = binned, [ranges]
    effects: dict[str, dict[str, Any]] = {}
    for found, regional in results:
        effects |= found
        frames["regional_summary"].append(regional)
    return effects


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
    table: pd.DataFrame,
    measures: MeasureColumns,
    rows: Codes,
    labels: pd.DataFrame,
    requests: Sequence[Request],
    settings: AnalysisSettings,
) -> Records:
    """Only the columns that the models and diagnostics read, as every job loads them."""
    needed = {"sta_lat", "sta_lon", *PREDICTORS}
    optional = {"rake"}
    listed = (each for request in requests for some in request.candidates.values() for each in some)
    used = {getattr(each, "name", each): each for each in listed}
    for model in (model_of(each, table.columns, settings) for each in used.values()):
        needed.update(model.predictors)
        optional.update(model.optional, model.ranges)
    optional.update([estimated_flag(name) for name in needed | optional])
    table = pd.concat([table, measures.read(sorted(needed | optional))], axis=1)
    columns = sorted(needed | optional.intersection(table.columns))
    stations, station_ids = level_codes(labels["station_id"])
    scenarios = table.reindex(columns=columns).iloc[rows].reset_index(drop=True)
    scenarios["mechanism"] = mechanisms(scenarios)
    return Records(scenarios, level_codes(labels["event_id"])[0], stations, len(station_ids))
