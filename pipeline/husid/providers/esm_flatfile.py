"""ESM's flatfile as it is sent: rows are picked and put in order, and their bytes never altered."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from husid.providers.client import BadReplyError

_EVENT = ("esm_event_id", "event_id")
_MOMENT_MAGNITUDE = ("emec_mw", "mw")


class Row(NamedTuple):
    """A record's row, and the cells by which it is picked."""

    event: str
    network: str
    station: str
    location: str
    text: bytes
    mw: float | None

    @property
    def record(self) -> str:
        """What tells the record from others, whatever its channel and processing."""
        return ".".join(filter(None, self[:4]))


class Flatfile(NamedTuple):
    """A header and its rows."""

    header: bytes
    rows: list[Row]

    def to_bytes(self) -> bytes:
        """In an order of its own, so that the service's cannot make a new release."""
        ordered = sorted(self.rows, key=lambda row: row[:5])
        return b"\n".join([self.header, *(row.text for row in ordered), b""])


def parse_flatfile(data: bytes) -> Flatfile:
    """The rows of a reply, or a BadReplyError if it is no flatfile or is cut."""
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    try:
        (names, header), *rows = list(_split(lines)) or [([], b"")]
    except csv.Error as error:
        raise BadReplyError(f"a flatfile that cannot be read: {error}") from None
    names = [name.strip().lower() for name in names]
    event = next((name for name in _EVENT if name in names), None)
    if event is None or "station_code" not in names:
        raise BadReplyError("a page that is no flatfile")
    if rows and len(rows[-1][0]) < len(names) - (not names[-1]):
        raise BadReplyError("a flatfile that is cut in its last row")
    wanted = (event, "network_code", "station_code", "location_code", *_MOMENT_MAGNITUDE)
    places = [names.index(name) if name in names else len(names) for name in wanted]
    found = []
    for cells, text in rows:
        width = min(len(cells), len(names))
        event, network, station, location, *magnitudes = (
            cells[at].strip() if at < width else "" for at in places
        )
        found.append(Row(event, network, station, location, text, _first_number(magnitudes)))
    return Flatfile(header, found)


def _split(lines: list[bytes]) -> Iterator[tuple[list[str], bytes]]:
    """Each row's cells and bytes. A quoted cell may span lines."""
    delimiter = ";" if lines and lines[0].count(b";") >= lines[0].count(b",") else ","
    reader = csv.reader((line.decode("latin-1") for line in lines), delimiter=delimiter)
    done = 0
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield cells, b"\n".join(lines[done : reader.line_num])
        done = reader.line_num


def _first_number(cells: list[str]) -> float | None:
    for cell in cells:
        with suppress(ValueError):
            if re.search(r"\d", cell):
                return float(cell)
    return None
