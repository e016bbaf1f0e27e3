"""Tables with typed cells: Excel and OpenDocument workbooks, Parquet files and DataFrames."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from husid.errors import InputError, suggest
from husid.formats.limits import MAX_FILE_BYTES
from husid.formats.tables.cells import Grid

MAX_CELLS = 300_000_000
"""Cells that a Parquet file holds: 200,000 records by 1,500 columns."""
MAX_SHEET_CELLS = 100_000_000
"""Cells that a sheet spans, from A1 to its farthest: Calamine reads no more."""

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
_TOO_WIDE = (
    f"over the limit of {MAX_SHEET_CELLS:,} cells; "
    "clear the cells beyond the table, or save it as CSV"
)


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are an xlsx, xls or ods file."""
    if data.startswith(b"PK\x03\x04"):
        return b"xl/workbook." in data or b"opendocument.spreadsheet" in data[:200]
    return data.startswith(_OLE) and "Workbook".encode("utf-16-le") in data


def sheets(data: bytes, wanted: str | None) -> Iterator[list[list[Any]]]:
    """The rows of the wanted sheet, or of each sheet in turn."""
    try:
        if not data.startswith(_OLE):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"it has no sheet {wanted!r}. {suggest(wanted, book.sheet_names)}")
        for name in book.sheet_names if wanted is None else [wanted]:
            yield book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except InputError:
        raise
    except (CalamineError, *_DAMAGE) as error:
        # Only an xlsx file's span is known beforehand.
        if "cell limit" in str(error).lower():
            raise InputError(f"the span of a sheet is {_TOO_WIDE}") from None
        raise InputError(f"the workbook is damaged or locked ({error}); save it again") from None


def _check_size(data: bytes) -> None:
    """Calamine allocates the whole rectangle of a sheet, so one stray far cell must stop here."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"it expands to over {MAX_FILE_BYTES >> 30} GiB; save it as CSV")
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            # Counting every column to ZZ as present saves looking at each cell of a sound sheet.
            rows, columns = _span(archive, name, letters=3)
            if rows * columns > MAX_SHEET_CELLS:
                rows, columns = _span(archive, name, letters=1)
            if rows * columns > MAX_SHEET_CELLS:
                raise InputError(f"a sheet spans {rows:,} rows by {columns:,} columns, {_TOO_WIDE}")


def _span(archive: zipfile.ZipFile, name: str, letters: int) -> tuple[int, int]:
    """A sheet's rows and columns. Those named by fewer `letters` are all taken to be there."""
    rows, columns = 0, sum(26**power for power in range(1, letters))
    with archive.open(name) as sheet:
        while block := sheet.read(2**22):
            rows = max([rows, *map(int, re.findall(rb'<row r="(\d{1,9})"', block))])
            for column in set(re.findall(rb'<c r="([A-Z]{%d,3})' % letters, block)):
                columns = max(columns, int(np.polyval([c - 64 for c in column], 26)))
    return rows, columns


def cell_text(cell: Any) -> str:
    """A cell as a spreadsheet would write it to CSV."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def sheet_grid(rows: Sequence[Sequence[Any]], header: int) -> Grid:
    """The table under the row at index `header`."""
    headers = [cell_text(cell) for cell in rows[header]]
    body = np.array(rows[header + 1 :], object).reshape(-1, len(headers))
    # Row by row, as the cells lie in memory; column by column takes several times as long.
    blank, numeric = body == "", np.frompyfunc(type, 1, 1)(body) == np.array(float, object)
    numbers = np.where(numeric, body, np.nan).astype(float)
    body[blank] = None
    columns = [
        pa.chunked_array([numbers[:, index]]) if plain else _column(body[:, index].tolist())
        for index, plain in enumerate((numeric | blank).all(axis=0))
    ]
    return Grid(headers, columns, np.arange(header + 2, len(rows) + 1))


def parquet_grid(data: bytes) -> Grid:
    """The table of a Parquet file."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"it holds over {MAX_CELLS:,} cells; split it")
        table = file.read(use_threads=False)
        table.validate(full=True)
        names = [name for name in table.column_names if not name.startswith("__index_level_")]
        columns = [_simple(table[name]) for name in names]
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise InputError(f"the Parquet file is damaged ({error}); write it again") from None
    return Grid(names, columns, np.arange(1, len(table) + 1))


def frame_grid(frame: pd.DataFrame) -> Grid:
    """The table of a DataFrame. Rows count from 1."""
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    columns = [
        _column([None if missing else c for c, missing in zip(cells, cells.isna(), strict=True)])
        if cells.dtype == object
        else _simple(pa.table({"cells": cells.array})["cells"])
        for _, cells in frame.items()
    ]
    return Grid([str(name) for name in frame], columns, np.arange(1, len(frame) + 1))


def _column(cells: list[Any]) -> pa.ChunkedArray:
    if set(map(type, cells)) <= {float, int, type(None)}:
        return pa.chunked_array([np.array(cells, float)])
    text = [None if cell is None else cell_text(cell) for cell in cells]
    return pa.chunked_array([text], pa.string())


def _simple(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of numbers, flags or text."""
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return column
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:
        return _column(column.to_pylist())
