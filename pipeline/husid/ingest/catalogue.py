"""From what was read to the table of records, with an account of every input."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import pandas as pd

from husid.columns import METADATA
from husid.formats.reading import SourceFile
from husid.ingest.account import Input, account_for, companion_by_name, list_inputs
from husid.ingest.assembly import Assembly, common_span
from husid.ingest.events import tie_events
from husid.ingest.group import group_parts
from husid.ingest.named_traces import Part, make_listing, make_part
from husid.ingest.naming import name_records
from husid.ingest.record_notes import record_notes, repeat_notes
from husid.records import Layout, Span
from husid.settings.read import ReadSettings
from husid.settings.root import Settings

_MOST_NOTES = 20

Join = Callable[..., tuple[pd.DataFrame, list[str], pd.DataFrame]]


@dataclass
class Catalogue:
    """The records of some files. No path enters `table`, so moving the files changes nothing in it.

    `layouts` are the records with waveforms, `inputs` has a row a file or archive member, and
    `warnings` lists the doubtful values of the tables by row.
    """

    table: pd.DataFrame
    layouts: list[Layout]
    inputs: pd.DataFrame
    warnings: pd.DataFrame
    notes: list[str]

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
    files: Sequence[SourceFile], settings: Settings, join: Join | None = None
) -> Catalogue:
    """Group the traces into records, join the tables, and estimate what is missing.

    No samples are needed. `join` takes the place of `join_metadata`.
    """
    # Imported here, as it brings SciPy and the models, which measuring one record can do without.
    from husid.formats.tables.problems import FIELDS
    from husid.ingest.join import join_metadata

    inputs = list_inputs(files)
    waveforms = catalogue_waveforms(inputs, settings.read)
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
    timed = [
        layout.record_id
        for layout in waveforms.layouts
        if any("window" in trace.header for trace in layout.traces.values())
    ]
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
    inputs: Sequence[Input], settings: ReadSettings
) -> tuple[list[list[Part]], list[Assembly]]:
    """Each input's traces, and the recordings that they make."""
    listing = make_listing(e.reading.table for e in inputs if e.reading.table is not None)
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
    return [
        _layout(found.lead.path, found, common_span(found.chosen, settings.max_skew))
        for found in _grouped(inputs, settings)[1]
        if len(found.chosen) == 3
        and not any("recipe" in part.trace.header for part in found.chosen.values())
    ]


def catalogue_waveforms(inputs: Sequence[Input], settings: ReadSettings) -> Catalogue:
    """The records with waveforms, with the metadata of their own files, and their events' ids."""
    tables = [entry.reading.table for entry in inputs if entry.reading.table is not None]
    parts, assemblies = _grouped(inputs, settings)
    records, id_notes = name_records(assemblies, tables)
    _settle(assemblies, records)

    spans = {key: common_span(found.chosen, settings.max_skew) for key, found in records.items()}
    layouts = [_layout(key, records[key], span) for key, span in spans.items()]
    rows = [_header(key, records[key], span) for key, span in spans.items()]
    traces = (list(layout.traces.values()) for layout in layouts)
    ties = tie_events(rows, traces, _best_first([e for e in inputs if e.reading.kind == "table"]))
    findings = pd.DataFrame(
        {"record_id": [*ties], "column": "event_id", "problem": [*ties.values()]}
    )
    by_doubt = findings.groupby("problem", sort=False)["record_id"]
    account = account_for(inputs, parts)
    doubts = account[(account["status"] == "used") & (account["reason"] != "")]
    notes = [
        *at_most(id_notes),
        *at_most(list(doubts["path"] + ": " + doubts["reason"] + ".")),
        *at_most(list(record_notes(records, spans))),
        *at_most(list(repeat_notes(records))),
        *at_most([f"{_some(list(record_ids))}: {doubt}." for doubt, record_ids in by_doubt]),
    ]
    return Catalogue(_headers(rows), layouts, account, findings, notes)


def _settle(assemblies: Sequence[Assembly], records: dict[str, Assembly]) -> None:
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
    def dtype(name: str) -> str:
        if name in METADATA:
            return METADATA[name].dtype
        return {"n_horizontals": "float64", "mag_estimated": "boolean"}.get(name, "str")

    always = ["record_id", "n_horizontals", "no_rotd_reason"]
    stated = {name for row in rows for name, value in row.items() if value is not None}
    frame = pd.DataFrame(rows, columns=[*always, *sorted(stated - {*always})], dtype=object)
    return frame.astype({name: dtype(name) for name in frame})


def at_most(notes: list[str]) -> list[str]:
    """The first of many notes of one kind, and the number of the others."""
    surplus = len(notes) - _MOST_NOTES
    return [*notes[:_MOST_NOTES], f"There are {surplus:,} more like it."] if surplus > 0 else notes
