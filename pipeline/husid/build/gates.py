"""What a build must pass before it may become the latest release."""

from contextlib import suppress
from typing import Any

import pandas as pd
from pydantic import ValidationError

from husid.build import provenance
from husid.build.shifts import FEWEST, find_shifts, is_watched
from husid.build.unchanged import deciding
from husid.errors import HusidError
from husid.ingest.catalogue import Catalogue
from husid.names import split_column
from husid.selection.ledger import Selection
from husid.settings.root import Settings
from husid.store.release import Release

_ESSENTIAL = ["mag", "vs30"]
_REMEDY = "Check that every source is mounted and whole. If this is meant, run with --allow-loss."
_MOST_SHIFTS = 5
_AFTER_SELECTION = ("study", "fit", "analysis", "montecarlo")


class LossError(HusidError):
    """A build that has lost too much, or shifted too far, to be published unasked."""


def check_records(catalogue: Catalogue, parent: Release | None, settings: Settings) -> None:
    """Refuse a build with no records, or one that has lost many of the parent's."""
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
    traces = parent.table("waveforms", ["record_id", "component"], [("component", "!=", "v")])
    held = zip(traces["record_id"].tolist(), traces["component"].tolist(), strict=True)
    lost |= {record_id for record_id, name in held if (record_id, name) not in now}
    after = catalogue.table.set_index("record_id").reindex(columns=_ESSENTIAL).reindex(before.index)
    lost |= set(before.index[(before[_ESSENTIAL].notna() & after.isna()).any(axis=1)])
    lost |= set(before.index[before["measures_source"] == "provider"]) - _measurable(catalogue)
    if len(lost) > settings.run.max_loss * len(before):
        raise LossError(
            f"{len(lost):,} of the {len(before):,} records of {parent.version} are gone, or have "
            f"lost a horizontal, their measures or their metadata ({min(lost)} first). That is "
            f"over the {settings.run.max_loss:.0%} that run.max_loss allows, so nothing was "
            f"published. {_REMEDY}"
        )


def check_values(
    table: pd.DataFrame, inputs: pd.DataFrame, parent: Release | None, settings: Settings
) -> None:
    """Refuse a build in which a measure or predictor of the parent's records shifts wholesale."""
    if parent is None or settings.run.allow_loss:
        return
    if provenance.inputs_hash(inputs) == parent.manifest["inputs"]["sha256"]:
        return  # The files are the same, so the user's settings or an upgrade moved the values.
    columns = filter(is_watched, parent.parquet("flatfile").schema_arrow.names)
    before = parent.table("flatfile", ["record_id", *columns]).set_index("record_id")
    rows = pd.Index(table["record_id"]).get_indexer(before.index)
    after = table[[name for name in table if name in before or name.endswith("_estimated")]]
    # Another damping, mapping or method moves values too, but not as far as another unit.
    explained = bool(
        _changed_sections(parent, settings) & {"read", "flatfiles", "measures"}
    ) or any(
        parent.manifest["methods"].get(stage) != provenance.METHODS[stage]
        for stage in ("read", "process", "measure")
    )
    same = before[rows >= 0], after.iloc[rows[rows >= 0]]
    if shifts := list(find_shifts(*same, settings.run.max_loss, gross_only=explained)):
        lines = [f"  {shift}" for shift in shifts[:_MOST_SHIFTS]]
        if len(shifts) > len(lines):
            lines.append(f"  and {len(shifts) - len(lines):,} more columns")
        opening = f"The records of {parent.version} have shifted, so nothing was published:"
        remedy = "Check the sources' units and headers. If this is meant, run with --allow-loss."
        raise LossError("\n".join([opening, *lines, remedy]))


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


def _measurable(catalogue: Catalogue) -> set[str]:
    """The records that have waveforms or a provider's measure."""
    table = catalogue.table
    given = table[[name for name in table if split_column(name)]].notna().any(axis=1)
    return {*table["record_id"][given], *(layout.record_id for layout in catalogue.layouts)}


def _why_empty(inputs: pd.DataFrame, settings: Settings) -> str:
    rejected = inputs[inputs["status"] == "rejected"]
    lines = [f"  {row.path}: {row.reason}" for row in rejected.head(10).itertuples()]
    if len(rejected) > len(lines):
        lines.append(f"  and {len(rejected) - len(lines):,} more")
    found = f"No records were found in {', '.join(settings.sources)}, so nothing was published."
    return "\n".join([found, *(lines or [_REMEDY])])
