"""What workers do to analyse. Each reads the measures that it needs, and keeps their residuals."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.alerts import Bias, large_bias, outlier_effect
from husid.analysis.by_region import regional_frame
from husid.analysis.comparison import Job, Splits, compare, first_splits
from husid.analysis.correlations import Correlation, correlate_share
from husid.analysis.frames import event_rows, residual_rows, site_rows
from husid.analysis.outliers import Found, affected, find_outliers, outlier_frame
from husid.analysis.plan import Request, tasks_of
from husid.analysis.residuals import Records, Residuals
from husid.analysis.tables import SPECS
from husid.analysis.variograms import semivariograms
from husid.array_types import Codes, Mask
from husid.components import most_have
from husid.models.inputs import numbers
from husid.names import column_name
from husid.parallel import Mapper
from husid.settings.analysis import AnalysisSettings
from husid.store.measure_columns import MeasureColumns
from husid.store.parquet import ROW_GROUP, write_table
from husid.store.workspace import Stored, Workspace

IN_PARTS = ("residuals", "event_terms", "site_terms")
"""The tables that grow with both the records and the measures."""


class Basis(NamedTuple):
    """What all measures share. `rows` are the analysed ones of the table, by record id.

    `limits` has a row for each of the table's; the rest have one for each of `rows`.
    """

    rows: Codes
    limits: pd.DataFrame
    records: Records
    groups: dict[str | None, Mask]


class Labels(NamedTuple):
    """The ids and predictors of the analysed records, and their countries and regions."""

    ids: pd.DataFrame
    places: pd.DataFrame


@dataclass(frozen=True)
class Shared:
    """What every task of one analysis is given."""

    basis: Stored[Basis]
    labels: Stored[Labels]
    settings: AnalysisSettings
    workspace: Workspace


class Share(NamedTuple):
    """Some measures, their columns, and any of their splits that are known."""

    requests: list[Request]
    measures: MeasureColumns
    splits: Splits | None = None


class Reference(NamedTuple):
    """The residuals from which a measure's correlations come, by their place in a `Kept`."""

    at: int
    key: dict[str, str]
    loose: bool
    bias: Bias | None
    outliers: Found
    n_outlying: int


@dataclass(frozen=True)
class Kept:
    """A share's residuals, and the way from them to the tables of `IN_PARTS`."""

    shared: Shared
    measures: MeasureColumns
    residuals: Stored[list[Residuals]]
    references: list[Reference]

    def load_references(self) -> list[Residuals]:
        residuals = self.residuals.load() if self.references else []
        return [residuals[each.at] for each in self.references]

    def frames(
        self, names: Sequence[str] = IN_PARTS, most_rows: int = ROW_GROUP
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Rows of these tables, with text as categories. No frame holds part of a set."""
        basis, found = self.shared.basis.load(), self.residuals.load()
        labels = self.shared.labels.load().ids
        for name, rows_of in (("event_terms", event_rows), ("site_terms", site_rows)):
            if name in names:
                yield name, rows_of(found, basis.records, labels)
        if "residuals" not in names:
            return
        table = self.measures.read(column_name(each.im, each.component) for each in found)
        waiting: list[Any] = []
        for each, following in zip(found, [*found[1:], None], strict=False):
            values = numbers(table, column_name(each.im, each.component))
            waiting.append((each, values[basis.rows[each.rows]]))
            size = sum(len(observed) for _, observed in waiting)
            if following is None or size + len(following.rows) > most_rows:
                yield "residuals", residual_rows(waiting, basis.records, labels)
                waiting = []


@dataclass(frozen=True)
class Findings:
    """All of a share's comparison but what has a row a record. `judged` records have a residual."""

    kept: Kept
    summary: list[dict[str, Any]]
    frames: dict[str, list[pd.DataFrame]]
    planning_notes: list[tuple[str, str]]
    notes: list[tuple[str, str]]
    judged: Mask = field(repr=False)


def _read(share: Share, settings: AnalysisSettings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The components that are asked for, and the others of measures that may need a stand-in."""
    choices = [each.first_choices(settings) for each in share.requests]
    asked = share.measures.read(name for names in choices for name in names)
    short = (
        request
        for request, names in zip(share.requests, choices, strict=True)
        if not all(most_have(asked, name) for name in names)
    )
    return asked, share.measures.read(n for each in short for n in each.columns if n not in asked)


def _job(
    shared: Shared, share: Share, own_deviations: bool = False
) -> tuple[Job, list[tuple[str, str]]]:
    basis = shared.basis.load()
    table, tasks, notes = pd.concat([*_read(share, shared.settings), basis.limits], axis=1), [], []
    for request in share.requests:
        found, noted = tasks_of(request, table, basis.rows, basis.groups, shared.settings)
        tasks += found
        notes += [(request.im, note) for note in noted]
    return Job(tasks, basis.records, shared.settings, own_deviations, share.splits), notes


def split_share(shared: Shared, share: Share) -> Splits:
    """The splits that decide whether the models' own deviations are needed."""
    return first_splits(_job(shared, share)[0])


def compare_share(shared: Shared, own_deviations: bool, share: Share) -> Findings:
    """Compare some measures with their models, and look for outliers."""
    job, planning_notes = _job(shared, share, own_deviations)
    found, records = compare(job), job.records
    del job
    # Another tectonic region's residuals never stand in, as they share no record with the rest.
    regions = {each.im: next(iter(each.candidates), None) for each in share.requests}
    references: dict[str, Reference] = {}
    judged = np.zeros(len(records.events), dtype=bool)
    for at, (each, row) in enumerate(zip(found.residuals, found.summary, strict=True)):
        judged[each.rows] = True
        if each.im not in references and row["tectonic_region"] == regions[each.im]:
            outliers = find_outliers(each, records, shared.settings.outlier_z)
            count = int(np.count_nonzero(affected(outliers, records)[each.rows]))
            about = each.key, each.loose, large_bias(each), outliers, count
            references[each.im] = Reference(at, *about)
    listed = list(references.values())
    chosen = [found.residuals[each.at] for each in listed]
    ids = shared.labels.load().ids
    frames = {
        **found.frames,
        "outliers": [outlier_frame(chosen, [each.outliers for each in listed], ids)],
    }
    kept = Kept(shared, share.measures, shared.workspace.put(found.residuals), listed)
    return Findings(kept, found.summary, frames, planning_notes, found.notes, judged)


def write_parts(kept: Sequence[Kept], folder: Path, mapper: Mapper) -> Iterator[Path]:
    """Have each share's rows of `IN_PARTS` written to a folder of its own, and give those."""
    return mapper(partial(_write_part, folder), kept, "Writing residuals")


def _write_part(parent: Path, part: Kept) -> Path:
    (folder := parent / f"part-{uuid.uuid4().hex}").mkdir()
    filled = ((name, frame) for name, frame in part.frames() if len(frame))
    for name, frames in groupby(filled, key=itemgetter(0)):
        write_table(folder, name, (frame[list(SPECS[name].dtypes)] for _, frame in frames))
    return folder


def split_further(
    kept: Kept, without_outliers: set[str], by_region: set[str]
) -> tuple[dict[str, dict[str, Any]], pd.DataFrame]:
    """Of the measures named: the deviations without outliers, and the rows by country or region."""
    records, settings = kept.shared.basis.load().records, kept.shared.settings
    references = kept.load_references()
    effects = {
        residuals.im: outlier_effect(residuals, each.outliers, records, settings.partition)
        for residuals, each in zip(references, kept.references, strict=True)
        if residuals.im in without_outliers
    }
    regional = [residuals for residuals in references if residuals.im in by_region]
    return effects, regional_frame(regional, records, kept.shared.labels.load().places)


def correlate_kept(
    kept: Sequence[Kept], steadied: bool, share: int, shares: int
) -> dict[str, Correlation]:
    """One share of the correlations between all references."""

    def references() -> Iterator[Residuals]:
        for each in (each for part in kept for each in part.load_references()):
            # Where the records fix tau, a pair's common records can give their own.
            needless = each.own_split and not (steadied or each.own_split.spatial)
            yield replace(each, own_split=None) if needless else each

    shared, size = kept[0].shared, sum(len(part.references) for part in kept)
    records = shared.basis.load().records
    return correlate_share(references(), size, records, shared.settings, share, shares)


def variograms_of(kept: Sequence[Kept]) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """The semivariograms of these references, and their ranges."""
    records, settings = kept[0].shared.basis.load().records, kept[0].shared.settings
    ims = [each.key["im"] for part in kept for each in part.references]
    within = np.full((len(ims), len(records.events)), np.nan, dtype=np.float32)
    references = (each for part in kept for each in part.load_references())
    for row, each in zip(within, references, strict=True):
        row[each.rows] = each.terms(records)["dW_es"]
    return semivariograms(
        ims, within.T, records, settings.variogram_bin_km, settings.variogram_max_km
    )
