"""From what was read to the table of records, with an account of every input."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import pandas as pd

from husid.columns import METADATA
from husid.formats.reading import SourceFile
from husid.ingest.account import Input, account_for, companion_by_name, list_inputs
from husid.ingest.assembly import Assembly, common_span
from husid.ingest.events import awaiting_events, is_timed, tie_events
from husid.ingest.group import group_parts
from husid.ingest.named_traces import Listing, Part, make_listing, make_part
from husid.ingest.naming import name_records
from husid.ingest.record_notes import record_notes, repeat_notes
from husid.ingest.settled import Grouped, Settled, Statements, may_settle, stacked, unsettled
from husid.records import Layout, Span
from husid.settings.read import ReadSettings
from husid.settings.root import Settings

_MOST_NOTES = 20
_ALWAYS = ("record_id", "n_horizontals", "no_rotd_reason")

Join = Callable[..., tuple[pd.DataFrame, list[str], pd.DataFrame]]


@dataclass
class Catalogue:
    """The records of some files. No path enters `table`, so moving the files changes nothing in it.

    `layouts` are the records with waveforms, `inputs` has a row a file or archive member, and
    `warnings` lists the doubtful values of the tables by row. Records that are `settled` are in
    the tables, but have no layout. Those that are `settling` have, and may settle next.
    """

    table: pd.DataFrame
    layouts: list[Layout]
    inputs: pd.DataFrame
    warnings: pd.DataFrame
    notes: list[str]
    settled: Settled = field(default_factory=Settled, kw_only=True)
    settling: Settled = field(default_factory=Settled, kw_only=True)

    def rejections(self) -> list[str]:
        """A sentence for each input that could not be used."""
        rejected = self.inputs[self.inputs["status"] == "rejected"]
        return list(rejected["path"] + ": " + rejected["reason"] + ".")


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Grouping makes a million objects and no cycles; searching them can take half of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_no_garbage_collection()
def build_catalogue(
    files: Sequence[SourceFile],
    settings: Settings,
    join: Join | None = None,
    settled: Settled | None = None,
) -> Catalogue:
    """Group the traces into records, join the tables, and estimate what is missing.

    No samples are needed. `join` takes the place of `join_metadata`. Files that are wholly
    `settled` may be left out; `DisturbedError` is raised if they prove to be needed.
    """
    # Imported here, as it brings SciPy and the models, which measuring one record can do without.
    from husid.formats.tables.problems import FIELDS
    from husid.ingest.join import join_metadata

    inputs = list_inputs(files)
    waveforms = catalogue_waveforms(inputs, settings.read, settled)
    tables = [(path, reading) for path, _, reading in inputs if reading.kind == "table"]
    table, notes, warnings = (join or join_metadata)(
        waveforms.table, tables, settings.flatfiles, settings.measures
    )
    if len(waveforms.warnings):
        doubts = waveforms.warnings.reindex(columns=list(FIELDS)).astype(FIELDS)
        warnings = pd.concat([warnings, doubts], ignore_index=True)
    notes = [*waveforms.notes, *_eventless_note(waveforms, table), *notes]
    return replace(waveforms, table=table, warnings=warnings, notes=notes)


def _eventless_note(waveforms: Catalogue, table: pd.DataFrame) -> list[str]:
    """Point to catalogues where records could be tied to one, and none was tried."""
    old = waveforms.settled.records
    timed = [layout.record_id for layout in waveforms.layouts if is_timed(layout.traces.values())]
    timed = sorted([*timed, *old["record_id"][old["timed"].astype(bool)].tolist()])
    known = set(waveforms.warnings["record_id"].tolist())
    if timed and "event_id" in table:
        known.update(table["record_id"][table["event_id"].notna()].tolist())
    waiting = [record_id for record_id in timed if record_id not in known]
    return [
        f"{_some(waiting)}: no earthquake is named. Add a catalogue to the sources: QuakeML, FDSN "
        "text, the USGS's CSV, or a table of event_id, event_time, hypo_lat, hypo_lon, hypo_depth "
        "and mag."
    ] * bool(waiting)


def _some(record_ids: Sequence[str]) -> str:
    more = f" and {len(record_ids) - 3:,} more" if len(record_ids) > 3 else ""
    return ", ".join(record_ids[:3]) + more


def _best_first(inputs: Sequence[Input]) -> list[pd.DataFrame]:
    """The tables, a user's own before catalogues, in an order that no file's name decides."""

    def order(entry: Input) -> tuple[bool, int, str, str]:
        reading = entry.reading
        return reading.format != "flatfile", -entry.file.size, entry.file.sha256, reading.member

    found = (entry.reading.table for entry in sorted(inputs, key=order))
    return [table for table in found if table is not None]


def _grouped(
    inputs: Sequence[Input], settings: ReadSettings, listing: Listing
) -> tuple[list[list[Part]], list[Assembly]]:
    """Each input's traces, and the recordings that they make."""
    parts = [
        []
        if companion_by_name(entry)
        else [
            make_part(entry.path, trace, listing, entry.reading.revised)
            for trace in entry.reading.traces
        ]
        for entry in inputs
    ]
    return parts, group_parts([part for found in parts for part in found], settings.max_skew)


def whole_records(inputs: Sequence[Input], settings: ReadSettings) -> list[Layout]:
    """The recordings among some inputs that have all three components, ready to be measured."""
    listing = make_listing(e.reading.table for e in inputs if e.reading.table is not None)
    return [
        _layout(found.lead.path, found, common_span(found.chosen, settings.max_skew))
        for found in _grouped(inputs, settings, listing)[1]
        if len(found.chosen) == 3
        and not any("recipe" in part.trace.header for part in found.chosen.values())
    ]


def catalogue_waveforms(
    inputs: Sequence[Input], settings: ReadSettings, settled: Settled | None = None
) -> Catalogue:
    """The records with waveforms, with the metadata of their own files, and their events' ids."""
    old = settled or Settled()
    tables = _best_first([entry for entry in inputs if entry.reading.kind == "table"])
    said = Statements.of(tables, old.checked)
    inputs, old = unsettled(inputs, old, said)
    parts, assemblies = _grouped(inputs, settings, said.listing)
    records, id_notes = name_records(assemblies, tables, said.described)
    _tell_parts(assemblies, records)

    spans = {key: common_span(found.chosen, settings.max_skew) for key, found in records.items()}
    layouts = [_layout(key, records[key], span) for key, span in spans.items()]
    rows = [_header(key, records[key], span) for key, span in spans.items()]
    named = pd.DataFrame({"record_id": [*records], "event_id": [r.get("event_id") for r in rows]})
    ties = tie_events(rows, (list(layout.traces.values()) for layout in layouts), tables)
    findings = pd.DataFrame(
        {"record_id": [*ties], "column": "event_id", "problem": [*ties.values()]}
    )
    by_doubt = findings.groupby("problem", sort=False)["record_id"]
    account, headers = account_for(inputs, parts), _headers(rows)
    doubted, repeated = list(record_notes(records, spans)), list(repeat_notes(records))

    settling = Settled()
    if settled is not None:
        doubtful = [note.record_id for note in (*id_notes, *doubted, *repeated)]
        doubtful += named["record_id"][awaiting_events(named, tables)].tolist()
        grouped = Grouped(inputs, parts, assemblies, records)
        settling = may_settle(grouped, account, headers, doubtful, said, old)
    if len(old.inputs):
        account = stacked(old.inputs[account.columns], account)
        account = account.sort_values("path", kind="stable", ignore_index=True)
        headers = stacked(old.headers.drop(columns="circle"), headers)
        headers = _typed(headers.sort_values("record_id", ignore_index=True))

    doubts = account[(account["status"] == "used") & (account["reason"] != "")]
    notes = [
        *at_most(id_notes),
        *at_most(list(doubts["path"] + ": " + doubts["reason"] + ".")),
        *at_most(doubted),
        *at_most(repeated),
        *at_most([f"{_some(list(record_ids))}: {doubt}." for doubt, record_ids in by_doubt]),
    ]
    return Catalogue(headers, layouts, account, findings, notes, settled=old, settling=settling)


def _tell_parts(assemblies: Sequence[Assembly], records: dict[str, Assembly]) -> None:
    """Tell each part what became of it."""
    for assembly in assemblies:
        for part, (status, reason) in assembly.left_out.items():
            part.status, part.reason = status, reason
    for record_id, assembly in records.items():
        for part in (*assembly.chosen.values(), *assembly.left_out):
            part.record_id = None if part.status == "rejected" else record_id


def _layout(record_id: str, assembly: Assembly, span: Span | str) -> Layout:
    traces = {slot: part.trace for slot, part in assembly.chosen.items()}
    return Layout(record_id, traces, None if isinstance(span, str) else span)


def _header(record_id: str, assembly: Assembly, span: Span | str) -> dict[str, Any]:
    """What a record's files say of it. Where they differ, h1 is believed before h2 and v."""
    row: dict[str, Any] = {}
    for part in sorted(assembly.chosen.values(), key=attrgetter("anonymous"))[::-1]:
        row |= part.trace.metadata
    horizontals = [part for slot, part in assembly.chosen.items() if slot != "v"]
    if horizontals:
        corners = [part.trace.metadata.get("highpass") for part in horizontals]
        row["highpass"] = max(filter(None, corners), default=None)
        for name in ("lowpass", "highest_usable_freq"):
            corners = [part.trace.metadata.get(name) for part in horizontals]
            row[name] = min(filter(None, corners), default=None)
        if any(part.trace.metadata.get("poor_quality") for part in horizontals):
            row["poor_quality"] = True
    for slot, part in assembly.chosen.items():
        row[f"channel_{slot}"] = part.label or None
    return row | {
        "record_id": record_id,
        "n_horizontals": len(horizontals),
        "no_rotd_reason": span if isinstance(span, str) else None,
    }


def _headers(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    names = {*_ALWAYS, *(name for row in rows for name in row)}
    return _typed(pd.DataFrame(rows, columns=list(names), dtype=object))


def _typed(headers: pd.DataFrame) -> pd.DataFrame:
    """The columns that some file states, in order and with their types."""

    def dtype(name: str) -> str:
        if name in METADATA:
            return METADATA[name].dtype
        return {"n_horizontals": "float64", "mag_estimated": "boolean"}.get(name, "str")

    stated = sorted(n for n in headers if n not in _ALWAYS and headers[n].notna().any())
    return headers[[*_ALWAYS, *stated]].astype({name: dtype(name) for name in (*_ALWAYS, *stated)})


def at_most(notes: Sequence[str]) -> list[str]:
    """The first of many notes of one kind, and the number of the others."""
    surplus = len(notes) - _MOST_NOTES
    return [
        *map(str, notes[:_MOST_NOTES]),
        *[f"There are {surplus:,} more like it."] * (surplus > 0),
    ]
