"""What a build must pass before it may become the latest release."""

import pandas as pd

from husid.errors import HusidError
from husid.ingest.catalogue import Catalogue
from husid.names import split_column
from husid.settings.root import Settings
from husid.store.release import Release

_ESSENTIAL = ["mag", "vs30"]
_REMEDY = "Check that every source is mounted and whole. If this is meant, run with --allow-loss."


class LossError(HusidError):
    """A build that has lost too much to be published unasked."""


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
