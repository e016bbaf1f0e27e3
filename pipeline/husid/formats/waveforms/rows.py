"""Where the numbers of a plain text waveform are, and how they are laid out."""

import csv
import io
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.formats.waveforms.channel import header_text
from husid.formats.waveforms.vocabulary import stated_count, stated_step, stated_unit

HEAD_BYTES = 16384
_ROW = rb'[ \t"]*[-+]?[.,]?\d[-+.,;\dEeDd" \t]*\r*'
FIRST_ROWS = re.compile(rb"^(?:%b\n(?:[ \t\r]*\n)*){7}%b$" % (_ROW, _ROW), re.MULTILINE)
_NO_VALUE = rb"[-+]?(?:nan|inf(?:inity)?|null|none|na|err(?:or)?)\b|n/a|#div|#n/a|#value|#num|#ref"
_ANY_ROW = re.compile(
    rb"^(?:%b$|[ \t]*(?:(?:%b)[-+.,;\dE!/ \t\r]*$|(?![#%% ]*[a-z]{2})\S*[,;\t][-+]?\d*\.\d+\s*$))"
    % (_ROW, _NO_VALUE),
    re.MULTILINE | re.IGNORECASE,
)
_PROSE = re.compile(
    rb"^(?=.*[a-z]{2})(?=.*(?:[:=]|[a-z][ \t]++[a-z]{2})).*\n", re.MULTILINE | re.IGNORECASE
)
_CLOSING = re.compile(
    rb"\n(?:[ \t\"]*(?!%b)(?:[*#%%/=]|--|[a-z]{3})[^\n]*+\s*+){1,5}\Z" % _NO_VALUE, re.IGNORECASE
)
_SEPARATORS = bytes.maketrans(b',;"', b"   ")
_DECIMAL_COMMAS = bytes.maketrans(b',;"', b".  ")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ED][-+]?\d+)?", re.IGNORECASE)
_CHUNK = 2**22


def with_ascii_signs(data: bytes) -> bytes:
    """Numbers copied from a document have its minus sign and its blanks."""
    if data.isascii():
        return data
    return data.replace("\u2212".encode(), b"-").replace("\xa0".encode(), b" ")


def extent(data: bytes) -> tuple[int, int]:
    """The end of the header, and the start of any closing words."""
    steady = FIRST_ROWS.search(data, 0, HEAD_BYTES)
    first = _ANY_ROW.search(data, 0, HEAD_BYTES)
    # A bad value in the first rows must be an error, and not turn those above it into a header.
    # So a line of numbers is the header's only where a statement on the samples follows it.
    if first and steady and first.start() < steady.start():
        worded = [line.end() for line in _PROSE.finditer(data, first.start(), steady.start())]
        below = header_text(data[first.start() : max(worded, default=0)])
        if stated_step(below) or stated_unit(below) or stated_count(below):
            first = _ANY_ROW.search(data, max(worded), HEAD_BYTES)
    start = first.start() if first else 0
    closing = _CLOSING.search(data, max(start, len(data) - 400))
    return start, closing.start() + 1 if closing else len(data)


def with_blanks(data: bytes, start: int) -> bytes:
    """The text with blanks for separators, and points for decimal commas."""
    sample = data[start : start + HEAD_BYTES].rpartition(b"\n")[0]
    return data.translate(_DECIMAL_COMMAS if _has_decimal_commas(sample) else _SEPARATORS)


def _has_decimal_commas(sample: bytes) -> bool:
    """Commas are decimal marks where there is no point, and something else parts the numbers."""
    if b"." in sample or b"," not in sample:
        return False
    if re.search(rb'[;"]|\d[ \t]+[-+\d]|,\d*[Ee]|(?:^|\n)\s*-?0,\d{3}', sample):
        return True
    raise InputError("its commas may be decimal marks or separators; save it with decimal points")


def row_widths(text: bytes, start: int, stop: int) -> NDArray[np.int32]:
    r"""The number of values on each line that has any. A negative one may touch the one before.

    >>> row_widths(b"1 2.5\n\n-1E-3-2 7", 0, 16).tolist()
    [2, 3]
    """
    widths = [np.empty(0, np.int32)]
    while start < stop:
        end = text.find(b"\n", start + _CHUNK, stop) + 1 or stop
        chunk = np.frombuffer(b" " + text[start:end] + b"\n", np.uint8)
        before, here = chunk[:-1], chunk[1:]
        touching = (here == ord("-")) & (before <= ord("9"))
        firsts = np.flatnonzero((here > ord(" ")) & ((before <= ord(" ")) | touching))
        counts = np.diff(np.searchsorted(firsts, np.flatnonzero(here == ord("\n"))), prepend=0)
        widths.append(counts[counts > 0].astype(np.int32))
        start = end
    return np.concatenate(widths)


def without_remarks(data: bytes, is_series: Callable[[str], bool]) -> bytes | None:
    """A table of named series less its columns of text, or None where it is no such table."""
    lines = header_text(data[:HEAD_BYTES]).splitlines()[:-1]
    for at, line in enumerate(lines[:60]):
        delimiter = next((mark for mark in "\t;," if mark in line), " ")
        names = next(iter(_cells([line.lstrip("#% ")], delimiter)), [])
        series = [index for index, name in enumerate(names) if is_series(name)]
        if len(series) < max(2, len(names) / 3) or re.search("[:=]", line):
            continue
        # The first line below may hold units.
        rows = [row + [""] * len(names) for row in _cells(lines[at + 2 :], delimiter) if any(row)]
        # A column of clock times says no more than a remark does.
        series = [index for index in series if not all(":" in row[index] for row in rows)]
        numeric = (_NUMBER.fullmatch(row[index].strip()) for row in rows[:7] for index in series)
        if len(rows) < 7 or not series or not all(numeric):
            continue
        kept = [
            index
            for index in range(len(names))
            if index in series or not _are_remarks([row[index] for row in rows], delimiter)
        ]
        if len(kept) == len(names):
            return None
        *above, rest = header_text(data).split("\n", at)
        table = _cells(io.StringIO(rest.lstrip("#% "), newline=None), delimiter)
        cut = ("\t".join(row[index] for index in kept if index < len(row)) for row in table)
        return "\n".join([*above, *cut]).encode() + b"\n" * rest.endswith("\n")
    return None


def _are_remarks(cells: Sequence[str], delimiter: str) -> bool:
    worded = any(re.search(r"[^-+.,\dEeDd ]", cell) for cell in cells)
    return worded or (delimiter != " " and not all(cells[:-1]))


def _cells(lines: Sequence[str] | io.StringIO, delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
