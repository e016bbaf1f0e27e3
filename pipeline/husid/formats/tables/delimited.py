"""Delimited text as people save it: any encoding and delimiter, titles, empty and ragged rows."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from husid.encoding import decode, marked_encoding
from husid.errors import InputError
from husid.formats.tables.cells import Grid
from husid.formats.tables.problems import Problems, at_rows

HEADER_ROWS = 60
"""A header is looked for among this many rows."""
LATE_ROWS = 2000
"""Up to here a header is still noticed, so that the refusal can name the cause."""
MAX_COLUMNS = 20_000

Score = Callable[[Sequence[str]], int]
"""How many cells of a row are known names of columns."""

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_BYTES = 2**17
_BATCH_ROWS = 4096
_PIECE_BYTES, _THREADS = 2**23, 4
_WORDS = re.compile("[A-Za-z]{3}")


class Header(NamedTuple):
    """A header's cells, and how many rows and lines of the file end with it."""

    cells: list[str]
    delimiter: str
    rows: int
    lines: int


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """The rows of some text."""
    try:
        yield from csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"a quotation mark is never closed ({error}); mend the file") from None


def _lines(text: str) -> io.StringIO:
    # A CRLF file that passed through a text-mode transfer ends its lines in CR CR LF.
    return io.StringIO(text.replace("\r\r\n", "\n").rstrip("\x1a"), newline=None)


def find_header(data: bytes, score: Score, legacy: str) -> Header | None:
    """The early row, under whichever delimiter, that holds the most known names."""
    head = decode(data[:_HEAD_BYTES], legacy)
    if head.count("\0", 0, 4096) > 4:
        return None
    best, found = 0, None
    for delimiter in _DELIMITERS:
        if delimiter == " " and best > 1:
            break
        reader = csv.reader(_lines(head), delimiter=delimiter, skipinitialspace=True)
        try:
            for row, cells in enumerate(islice(reader, HEADER_ROWS), start=1):
                if (points := score(cells)) > best:
                    best, found = points, Header(cells, delimiter, row, reader.line_num)
        except csv.Error:
            continue
    return found


def check_no_later_header(rows: Iterable[tuple[int, Sequence[str]]], score: Score) -> None:
    """Refuse a table whose header is among these numbered rows, which lie past the limit."""
    for number, cells in rows:
        if score(cells) >= 3:
            raise InputError(
                f"its header is in row {number:,}, past the limit of {HEADER_ROWS} rows; "
                "delete the rows above it"
            )


def later_rows(data: bytes, legacy: str) -> Iterator[tuple[int, list[str]]]:
    """Rows of words soon after those in which a header is looked for."""
    lines = _lines(decode(data[:_HEAD_BYTES], legacy))
    for number, line in islice(enumerate(lines, start=1), HEADER_ROWS, LATE_ROWS):
        if _WORDS.search(line, 0, 200):
            yield number, re.split("[,;\t|]", line)


def read_grid(data: bytes, header: Header, legacy: str) -> Grid:
    """The table under a header, as text."""
    if marked_encoding(data) or not data.isascii():
        data = decode(data, legacy).encode()
    ends = list(islice(re.finditer(rb"\r\r\n|\r\n|\r|\n", data), header.lines))
    start = ends[-1].end() if len(ends) == header.lines else len(data)
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS:,} columns; keep those that are needed")
    if grid := _read_regular(data, start, header):
        return grid
    rows = split_rows(data[start:].decode(), header.delimiter)
    return grid_of(header.cells, rows, header.rows + 1, finished=data.endswith((b"\n", b"\r")))


def _read_regular(data: bytes, start: int, header: Header) -> Grid | None:
    """A table whose every line is one full row, which Arrow reads many times faster."""
    if header.delimiter == " ":
        return None
    # Nothing else can start until a large table is read, so threads each take a piece.
    inner = range(start + _PIECE_BYTES, len(data) - _PIECE_BYTES, _PIECE_BYTES)
    cuts = sorted({start, *(data.find(b"\n", at) + 1 or len(data) for at in inner)} - {len(data)})
    with ThreadPoolExecutor(_THREADS) as pool:
        read = partial(_read_lines, data, header)
        pieces = list(pool.map(read, cuts, [*cuts[1:], len(data)]))
    if not pieces or any(piece is None for piece in pieces):
        return None
    table = pa.concat_tables(pieces)
    return Grid(list(header.cells), table.columns, header.rows + 1 + np.arange(len(table)))


def _read_lines(data: bytes, header: Header, start: int, stop: int) -> pa.Table | None:
    names = [str(index) for index in range(len(header.cells))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start, stop - start)),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(delimiter=header.delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    lines = data.count(b"\n", start, stop) + (not data.endswith(b"\n", start, stop))
    if len(table) != lines:
        return None
    # Arrow closes a quotation that is open at the end, where it may go on in the next piece.
    return None if (table.columns[-1][-1].as_py() or "").endswith("\n") else table


def grid_of(
    headers: Sequence[str], rows: Iterable[list[str]], first: int, *, finished: bool = True
) -> Grid:
    """A grid of rows of any length. One whose cells may have slipped is reported and left out.

    Several short rows are the work of a writer that omits trailing blanks, and are padded.
    """
    width = len(headers)
    named = max(index for index, header in enumerate(headers) if header.strip()) + 1
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    numbers, short, long = [], [], []
    number = first
    numbered = enumerate(rows, start=first)
    while batch := list(islice(numbered, _BATCH_ROWS)):
        kept = []
        for number, cells in batch:
            if not (joined := "".join(cells)).strip():
                continue
            if any(_most_delimiters(line) >= named - 1 for line in joined.split("\n")[1:]):
                raise InputError(f"a quotation mark in row {number} is never closed; mend it")
            if "".join(cells[width:]).strip():
                long.append(number)
                continue
            if len(cells) < named and not _is_remark(cells):
                short.append(number)
            numbers.append(number)
            kept.append(cells[:width] + [""] * (width - len(cells)))
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append(pa.array([cell or None for cell in column], pa.string()))
    problems = Problems()
    if len(long) > 0.1 * len(numbers):
        raise InputError(
            f"{len(long):,} rows, the first being row {long[0]}, have more cells than the header; "
            "name every column, and put quotes around cells that hold the delimiter"
        )
    problems.add(at_rows(long), None, [None] * len(long), "more cells than the header")
    cut = [] if finished or short[-1:] != [number] else [short.pop()]
    if len(short) == 1:
        cut += short
    elif short:
        problems.warnings.append(
            f"{len(short):,} rows, the first being row {short[0]}, have fewer cells than the "
            "header; their last cells are taken as blank"
        )
    problems.add(at_rows(cut), None, [None] * len(cut), "fewer cells than the header")
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    grid = Grid(list(headers), columns, np.array(numbers, np.int64), problems)
    grid.keep(~np.isin(grid.rows, cut))
    return grid


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether a row is a comment or a footnote: words in its first cell and nothing else."""
    first = cells[0].strip()
    return first.startswith(("#", "```")) or (not "".join(cells[1:]).strip() and " " in first)


def _most_delimiters(text: str) -> int:
    return max(text.count(delimiter) for delimiter in _DELIMITERS[:-1])
