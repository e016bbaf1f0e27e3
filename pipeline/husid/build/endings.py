"""How each text table ends, by which a later build can tell that one was cut in its last row.

A table that is cut inside its last number still reads, and gives 13 for 130.5.
"""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import Any

from husid.credentials import scrub
from husid.errors import HusidError
from husid.formats.reading import SourceFile
from husid.ingest.files import FileEntry, is_url, open_file, stat_file
from husid.store.keys import sha256
from husid.store.release import Release
from husid.store.retry import retrying

Ending = dict[str, Any]

# Workbooks, gzip and Parquet fail their own checks when they are cut.
_BINARY = (b"PK", b"\xd0\xcf", b"\x1f\x8b", b"PAR1")
_TAIL_BYTES = 2**20


def table_endings(
    listing: Sequence[FileEntry], files: Sequence[SourceFile], parent: Release | None
) -> list[Ending]:
    """The manifest's `inputs.tables`. Only tables that differ from the parent's are opened."""
    known = {e["path"]: e for e in parent.manifest["inputs"].get("tables", ())} if parent else {}
    entries = {scrub(entry.path): entry for entry in listing}
    endings = []
    for file in files:
        if not any(reading.kind == "table" and not reading.member for reading in file.readings):
            continue
        before = known.get(file.path)
        if before and before["sha256"] == file.sha256:
            endings.append(before)
            continue
        try:
            head, tail, digest = retrying(partial(_ends, entries[file.path], file.sha256))
        except (OSError, HusidError):
            continue
        if head.startswith(_BINARY) or digest != file.sha256:
            continue
        tail = tail.replace(b"\0", b"").rstrip(b"\x1a \t")
        ended = tail.endswith((b"\n", b"\r"))
        last_row = sha256(b"".join(tail.rstrip().splitlines()[-1:]))[:16]
        if before:
            cut = (before["ended"] or before["cut"]) and before["last_row"] != last_row
        else:
            cut = parent is not None and _has_shrunk(file, parent)
        ending = {"ended": ended, "last_row": last_row, "cut": cut and not ended}
        endings.append({"path": file.path, "sha256": file.sha256, **ending})
    return endings


def _ends(entry: FileEntry, as_read: str) -> tuple[bytes, bytes, str]:
    """A file's first and last bytes, and its hash, which is `as_read` if it is untouched."""
    with open_file(entry) as stream:
        head = tail = stream.read(_TAIL_BYTES)
        if entry.size > 2 * _TAIL_BYTES and not is_url(entry.path):
            stream.seek(entry.size - _TAIL_BYTES)
            last = stream.read(_TAIL_BYTES)
            if stat_file(entry.path) == entry:
                return head, last, as_read
            stream.seek(len(head))
        hashed = hashlib.sha256(head)
        while data := stream.read(_TAIL_BYTES):
            hashed.update(data)
            tail = (tail + data)[-_TAIL_BYTES:]
    return head, tail, hashed.hexdigest()


def _has_shrunk(file: SourceFile, parent: Release) -> bool:
    """All that a release without `inputs.tables` can tell. A line end takes up to two bytes."""
    if not parent.is_sound("inputs.parquet"):
        return False
    sizes = parent.table("inputs", ["size"], [("path", "==", file.path)])["size"]
    return bool((sizes > file.size + 2).any())


def cut_notes(endings: Sequence[Ending]) -> list[str]:
    """A warning for each table that looks cut."""
    return [
        f"{ending['path']} may be cut in its last row: that row has changed, and the file no "
        "longer ends in a newline. Copy it again; if it is whole, end it with a newline."
        for ending in endings
        if ending["cut"]
    ]
