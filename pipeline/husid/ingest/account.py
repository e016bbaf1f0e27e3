"""The account of the inputs: each file is used, a duplicate, a companion or rejected."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from husid.formats.reading import Reading, SourceFile
from husid.ingest.named_traces import Part, Status
from husid.ingest.reader import MEMBER_SEPARATOR

_COLUMNS = ("path", "sha256", "size", "format", "status", "reason", "record_id")

# Names count only where the content says nothing: of files that are rejected, or bare numbers.
_NOT_DATA = re.compile(
    r"(?:^|/|::)(?:\.[^/:]*|(?:readme|licen[cs]e|disclaimer)[^/:]*|desktop\.ini|thumbs\.db"
    r"|~\$[^/:]*|[^/:]*\.(?:md|toml))$",
    re.IGNORECASE,
)
_NOT_ACCELERATION = re.compile(r"[._-](?:[VD]T2|VEL|DISP?|SA|SD|PS[AV])(?:\.\w+)*$", re.IGNORECASE)


class Input(NamedTuple):
    """A file, or a member of an archive as `archive.zip::member`."""

    path: str
    file: SourceFile
    reading: Reading


def list_inputs(files: Sequence[SourceFile]) -> list[Input]:
    """Every input, by path."""
    inputs = [
        Input(writable(file.path + (r.member and MEMBER_SEPARATOR + r.member)), file, r)
        for file in files
        for r in file.readings
    ]
    return sorted(inputs, key=lambda entry: entry.path)


def writable(text: str) -> str:
    """A name that is not valid Unicode could not be written to a table."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def companion_by_name(entry: Input) -> str:
    """Why a file is no input after all, going by its name; empty for any other."""
    reading = entry.reading
    if reading.kind == "rejected" and _NOT_DATA.search(entry.path):
        return "notes, settings or a hidden file"
    untitled = reading.traces and "station" not in reading.traces[0].header
    bare = reading.format == "columns" or (reading.format == "AT2" and untitled)
    if bare and _NOT_ACCELERATION.search(entry.path):
        return "bare numbers, under a name that says they are not acceleration"
    return ""


def account_for(inputs: Sequence[Input], parts: Sequence[list[Part]]) -> pd.DataFrame:
    """A row an input. `parts` has the traces of each, after grouping has settled their fate."""
    account = pd.DataFrame(_rows(inputs, parts), columns=_COLUMNS)
    return account.astype(dict.fromkeys(_COLUMNS, "str") | {"size": "int64"})


def _rows(inputs: Sequence[Input], parts: Sequence[list[Part]]) -> Iterator[tuple[Any, ...]]:
    firsts: dict[tuple[str, str], str] = {}
    for entry, found in zip(inputs, parts, strict=True):
        path, file, reading = entry
        status: Status = "used"
        reason, record_id = reading.reason, None
        if found:
            status, reason, record_id = _outcome(found, reading.warnings)
        elif companion := companion_by_name(entry):
            status, reason = "companion", companion
        elif reading.kind == "companion" or reading.kind == "rejected":
            status = reading.kind
        elif (first := firsts.setdefault((file.sha256, reading.member), path)) != path:
            status, reason = "duplicate", f"the same content as {first}"
        yield path, file.sha256, file.size, reading.format, status, writable(reason), record_id


def _outcome(parts: Sequence[Part], warnings: Sequence[str]) -> tuple[Status, str, str | None]:
    """A file is used if any of its components is; its reason then tells of those that are not."""
    if len(parts) == 1 and parts[0].status == "used":
        return "used", "; ".join(warnings), parts[0].record_id
    by_status = defaultdict(list)
    for part in parts:
        by_status[part.status].append(part)
    record_ids = " ".join(sorted({part.record_id for part in parts if part.record_id})) or None
    if by_status["used"]:
        faults = [f"component {part.label}: {part.reason}" for part in by_status["rejected"]]
        return "used", "; ".join([*warnings, *faults]), record_ids
    worst = (by_status["rejected"] or parts)[0]
    return worst.status, worst.reason, record_ids
