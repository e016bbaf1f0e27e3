"""From what was read to the table of records, with an account of every input."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from husid.columns import METADATA
from husid.formats.reading import Reading, SourceFile
from husid.ingest.assemble import Assembly, common_span
from husid.ingest.group import group_parts
from husid.ingest.join import join_metadata
from husid.ingest.naming import name_records
from husid.ingest.parts import Part, Status, make_listing, make_part
from husid.ingest.reader import MEMBER_SEPARATOR
from husid.records import Layout, Span
from husid.settings.root import Settings

INPUT_COLUMNS = ("path", "sha256", "size", "format", "status", "reason", "record_id")

# Names count only where the content says nothing: of files that are rejected, or bare numbers.
_NOT_DATA = re.compile(
    r"(?:^|/|::)(?:\.[^/:]*|(?:readme|licen[cs]e|disclaimer)[^/:]*|desktop\.ini|thumbs\.db"
    r"|~\$[^/:]*|[^/:]*\.(?:md|toml))$",
    re.IGNORECASE,
)
_NOT_ACCELERATION = re.compile(r"[._-](?:[VD]T2|VEL|DISP?|SA|SD|PS[AV])(?:\.\w+)*$", re.IGNORECASE)
_MOST_NOTES = 20
_DTYPES = {"text": "str", "number": "float64", "flag": "boolean"}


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


class _Input(NamedTuple):
    path: str
    file: SourceFile
    reading: Reading


def build_catalogue(files: Sequence[SourceFile], settings: Settings) -> Catalogue:
    """Group the traces into records, and join the tables to them. No samples are needed."""
    inputs = sorted(_inputs(files), key=lambda entry: entry.path)
    tables = [(path, reading) for path, _, reading in inputs if reading.kind == "table"]
    frames = [reading.table for _, reading in tables if reading.table is not None]
    listing = make_listing(frames)
    parts = [
        [make_part(entry.path, trace, listing) for trace in entry.reading.traces]
        if not _companion_by_name(entry)
        else []
        for entry in inputs
    ]
    assemblies = group_parts([part for found in parts for part in found], settings.read.max_skew)
    records, id_notes = name_records(assemblies, frames)
    _settle(assemblies, records)

    spans = {
        key: common_span(found.chosen, settings.read.max_skew) for key, found in records.items()
    }
    layouts = [_layout(key, records[key], span) for key, span in spans.items()]
    headers = _headers([_header(key, records[key], span) for key, span in spans.items()])
    table, join_notes, warnings = join_metadata(
        headers, tables, settings.flatfiles, settings.measures
    )
    account = pd.DataFrame(_account(inputs, parts), columns=INPUT_COLUMNS)
    account = account.astype(dict.fromkeys(INPUT_COLUMNS, "str") | {"size": "int64"})
    doubts = account[(account["status"] == "used") & (account["reason"] != "")]
    notes = [
        *_at_most(id_notes),
        *_at_most(list(doubts["path"] + ": " + doubts["reason"] + ".")),
        *_at_most(list(_record_notes(records, spans))),
        *join_notes,
    ]
    return Catalogue(table, layouts, account, warnings, notes)


def _inputs(files: Sequence[SourceFile]) -> Iterator[_Input]:
    for file in files:
        for reading in file.readings:
            path = MEMBER_SEPARATOR.join(filter(None, (file.path, reading.member)))
            # A name that is not valid Unicode could not be written to a table.
            yield _Input(path.encode(errors="backslashreplace").decode(), file, reading)


def _companion_by_name(entry: _Input) -> str:
    """Why a file is no input after all, going by its name; empty for any other."""
    reading = entry.reading
    if reading.format == "columns" and _NOT_ACCELERATION.search(entry.path):
        return "bare numbers, under a name that says they are not acceleration"
    if reading.kind == "rejected" and _NOT_DATA.search(entry.path):
        return "notes, settings or a hidden file"
    return ""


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
    for part in sorted(assembly.chosen.values(), key=lambda part: part.anonymous):
        row = part.trace.metadata | row
    horizontals = [part for slot, part in assembly.chosen.items() if slot != "v"]
    if horizontals:
        corners = [part.trace.metadata.get("highpass") for part in horizontals]
        row["highpass"] = max(filter(None, corners), default=None)
    return {
        "record_id": record_id,
        **row,
        **{f"channel_{slot}": part.label or None for slot, part in assembly.chosen.items()},
        "n_horizontals": len(horizontals),
        "no_rotd_reason": span if isinstance(span, str) else None,
    }


def _headers(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    def dtype(name: str) -> str:
        if name in METADATA:
            return _DTYPES[METADATA[name].kind]
        return {"n_horizontals": "float64", "mag_estimated": "boolean"}.get(name, "str")

    always = ["record_id", "n_horizontals", "no_rotd_reason"]
    stated = {name for row in rows for name, value in row.items() if value is not None}
    frame = pd.DataFrame(rows, columns=[*always, *sorted(stated - {*always})], dtype=object)
    return frame.astype({name: dtype(name) for name in frame})


def _account(inputs: Sequence[_Input], parts: Sequence[list[Part]]) -> Iterator[tuple[Any, ...]]:
    firsts: dict[tuple[str, str], str] = {}
    for entry, found in zip(inputs, parts, strict=True):
        path, file, reading = entry
        status: Status = "used"
        reason, record_id = reading.reason, None
        if found:
            status, reason, record_id = _outcome(found, reading.warnings)
        elif companion := _companion_by_name(entry):
            status, reason = "companion", companion
        elif reading.kind == "companion" or reading.kind == "rejected":
            status = reading.kind
        elif (first := firsts.setdefault((file.sha256, reading.member), path)) != path:
            status, reason = "duplicate", f"the same content as {first}"
        reason = reason.encode(errors="backslashreplace").decode()
        yield path, file.sha256, file.size, reading.format, status, reason, record_id


def _outcome(parts: Sequence[Part], warnings: Sequence[str]) -> tuple[Status, str, str | None]:
    """A file is used if any of its components is; its reason then tells of those that are not."""
    by_status = defaultdict(list)
    for part in parts:
        by_status[part.status].append(part)
    record_ids = " ".join(sorted({part.record_id for part in parts if part.record_id})) or None
    if by_status["used"]:
        faults = [f"component {part.label}: {part.reason}" for part in by_status["rejected"]]
        return "used", "; ".join([*warnings, *faults]), record_ids
    worst = (by_status["rejected"] or parts)[0]
    return worst.status, worst.reason, record_ids


def _record_notes(records: dict[str, Assembly], spans: dict[str, Span | str]) -> Iterator[str]:
    owners: dict[str, str] = {}
    for record_id, assembly in records.items():
        horizontals = [part for slot, part in assembly.chosen.items() if slot != "v"]
        if len(horizontals) == 2 and isinstance(spans[record_id], str):
            yield f"{record_id} has no RotD: {spans[record_id]}."
        if len({part.trace.digest for part in horizontals}) < len(horizontals):
            yield f"{record_id}: both horizontals have the same samples."
        for slot, part in assembly.chosen.items():
            if part.slot and (part.slot == "v") != (slot == "v"):
                yield f"{record_id}: a table lists {part.path} as {part.slot}, but it is {slot}."
        others = {owners.setdefault(part.trace.digest, record_id) for part in horizontals}
        for other in sorted(others - {record_id}):
            yield f"{record_id} has the same samples as {other}; both are kept."


def _at_most(notes: list[str]) -> list[str]:
    surplus = len(notes) - _MOST_NOTES
    return (
        [*notes[:_MOST_NOTES], f"There are {surplus:,} more such notes."] if surplus > 0 else notes
    )
