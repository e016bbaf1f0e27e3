"""What a build must pass before it may become the latest release."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd
from pydantic import ValidationError

from husid.array_types import Codes, Mask
from husid.build import provenance
from husid.build.group import Provided
from husid.build.shifts import FEWEST, find_shifts, is_watched
from husid.build.unchanged import deciding
from husid.errors import HusidError
from husid.ingest.catalogue import Catalogue
from husid.names import split_column
from husid.parallel import Mapper
from husid.selection.ledger import Selection
from husid.settings.root import Settings
from husid.store.measure_columns import MeasureColumns
from husid.store.release import Release

_ESSENTIAL = ["mag", "vs30"]
_REMEDY = "Check that every source is mounted and whole. If this is meant, run with --allow-loss."
_MOST_SHIFTS = 5
_AFTER_SELECTION = ("study", "fit", "analysis", "montecarlo")


class LossError(HusidError):
    """A build that has lost too much, or shifted too far, to be published unasked."""


def check_records(
    catalogue: Catalogue, parent: Release | None, settings: Settings, given: Mask | None = None
) -> None:
    """Refuse a build with no records, or one that has lost many of the parent's.

    `given` are the records with a provider's measure, if the table does not show that.
    """
    if settings.run.allow_loss:
        return
    if catalogue.table.empty:
        raise LossError(_why_empty(catalogue.inputs, settings))
    if parent is None:
        return
    columns = ["record_id", "measures_source", *_ESSENTIAL]
    before = parent.table("flatfile", columns).set_index("record_id")
    lost = set(before.index.difference(catalogue.table["record_id"]))
    # A record outlives its waveforms if a flatfile lists it, and its metadata if files hold it.
    now = {(layout.record_id, name) for layout in catalogue.layouts for name in layout.traces}
    settled = catalogue.settled.waveforms
    now.update(zip(settled["record_id"].tolist(), settled["component"].tolist(), strict=True))
    traces = parent.table("waveforms", ["record_id", "component"], [("component", "!=", "v")])
    held = zip(traces["record_id"].tolist(), traces["component"].tolist(), strict=True)
    lost |= {record_id for record_id, name in held if (record_id, name) not in now}
    after = catalogue.table.set_index("record_id").reindex(columns=_ESSENTIAL).reindex(before.index)
    lost |= set(before.index[(before[_ESSENTIAL].notna() & after.isna()).any(axis=1)])
    given = Provided.of(catalogue.table).given if given is None else given
    measurable = {*catalogue.table["record_id"][given].tolist(), *(each[0] for each in now)}
    lost |= set(before.index[before["measures_source"] == "provider"].tolist()) - measurable
    if len(lost) > settings.run.max_loss * len(before):
        raise LossError(
            f"{len(lost):,} of the {len(before):,} records of {parent.version} are gone, or have "
            f"lost a horizontal, their measures or their metadata ({min(lost)} first). That is "
            f"over the {settings.run.max_loss:.0%} that run.max_loss allows, so nothing was "
            f"published. {_REMEDY}"
        )


def start_value_check(
    table: pd.DataFrame,
    measures: MeasureColumns,
    inputs: pd.DataFrame,
    parent: Release | None,
    settings: Settings,
    mapper: Mapper,
) -> Callable[[], None]:
    """A check that refuses a wholesale shift of a measure or predictor of the parent's records.

    Workers start on it at once.
    """
    if parent is None or settings.run.allow_loss:
        return lambda: None
    if provenance.inputs_hash(inputs) == parent.manifest["inputs"]["sha256"]:
        return lambda: None  # The files are the same, so settings or an upgrade moved the values.
    # Another damping, mapping or method moves values too, but not as far as another unit.
    explained = bool(
        _changed_sections(parent, settings) & {"read", "flatfiles", "measures"}
    ) or any(
        parent.manifest["methods"].get(stage) != provenance.METHODS[stage]
        for stage in ("read", "process", "measure")
    )
    watched = list(filter(is_watched, parent.parquet("flatfile").schema_arrow.names))
    rows = pd.Index(table["record_id"]).get_indexer(
        parent.table("flatfile", ["record_id"]).iloc[:, 0]
    )
    work = partial(_shifts, parent, rows, settings.run.max_loss, explained)
    groups = parent.column_groups("flatfile", [name for name in watched if split_column(name)])
    jobs = [(names, measures.lightened(names)) for names in groups]
    of_measures = mapper(work, jobs, "Comparing with the last release")
    described = [name for name in watched if not split_column(name)]
    return lambda: _refuse_shifts(parent, [*work((described, table)), *chain(*of_measures)])


def _refuse_shifts(parent: Release, shifts: list[str]) -> None:
    if shifts:
        lines = [f"  {shift}" for shift in shifts[:_MOST_SHIFTS]]
        if len(shifts) > len(lines):
            lines.append(f"  and {len(shifts) - len(lines):,} more columns")
        opening = f"The records of {parent.version} have shifted, so nothing was published:"
        remedy = "Check the sources' units and headers. If this is meant, run with --allow-loss."
        raise LossError("\n".join([opening, *lines, remedy]))


def _shifts(
    parent: Release,
    rows: Codes,
    share: float,
    gross_only: bool,
    job: tuple[Sequence[str], pd.DataFrame | MeasureColumns],
) -> list[str]:
    """How some columns have shifted. `rows` has the present row of each of the parent's records."""
    names, now = job
    after = now.read(names) if isinstance(now, MeasureColumns) else now
    after = after[[name for name in after if name in names or name.endswith("_estimated")]]
    before = parent.table("flatfile", names)
    return list(find_shifts(before[rows >= 0], after.iloc[rows[rows >= 0]], share, gross_only))


def check_selection(selection: Selection, parent: Release | None, settings: Settings) -> None:
    """Refuse a build that, by the same settings, selects under half of what the parent did."""
    if parent is None or settings.run.allow_loss:
        return
    before, now = parent.manifest["counts"]["selected"], int(selection.selected.sum())
    collapsed = 2 * now < before and (not now or before - now >= FEWEST)
    if not collapsed or _changed_sections(parent, settings).difference(_AFTER_SELECTION):
        return
    was = parent.table("flatfile", ["record_id"], [("selected", "==", True)])["record_id"]
    failures = selection.exclusions[selection.exclusions["record_id"].isin(was)]
    cause = ""
    if len(failures):
        worst = failures[failures["rule"] == failures["rule"].mode()[0]]
        first = worst.iloc[0]
        cause = (
            f" {len(worst):,} of them now fail the rule {first['rule']} "
            f"({first['record_id']}: {first['detail']})."
        )
    raise LossError(
        f"The selected records fell from {before:,} in {parent.version} to {now:,} with no change "
        f"of settings, so nothing was published.{cause} Check the sources' headers and values. "
        "If this is meant, run with --allow-loss."
    )


def _changed_sections(parent: Release, settings: Settings) -> set[str]:
    """A setting that the parent's Husid did not have counts as left at its default."""
    now = deciding(settings)
    before: dict[str, Any] = parent.manifest["settings"]
    with suppress(ValidationError):
        before = deciding(Settings.model_validate(before))
    return {name for name in now if now[name] != before.get(name)}


def _why_empty(inputs: pd.DataFrame, settings: Settings) -> str:
    rejected = inputs[inputs["status"] == "rejected"]
    lines = [f"  {row.path}: {row.reason}" for row in rejected.head(10).itertuples()]
    if len(rejected) > len(lines):
        lines.append(f"  and {len(rejected) - len(lines):,} more")
    found = f"No records were found in {', '.join(settings.sources)}, so nothing was published."
    return "\n".join([found, *(lines or [_REMEDY])])
