"""Every layout as people save it gives the clean file's table."""

import csv
import io
import re

import openpyxl
import pandas as pd
import pytest

from tests.formats.tables.samples import NAMES, SAMPLES, read, rows_of, written

NUMBER = re.compile(r"-?\d+(\.\d+)?(E[-+]\d+)?")


def each_cell(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def padded(rows, width):
    return [row + [""] * (width - len(row)) for row in rows]


def decimal_commas(rows):
    changed = each_cell(rows, lambda c: c.replace(".", ",") if NUMBER.fullmatch(c) else c)
    return written(changed, delimiter=";")


def workbook(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in each_cell(rows, lambda cell: float(cell) if NUMBER.fullmatch(cell) else cell):
        sheet.append(row)
    book.save(data)
    return data.getvalue()


VARIANTS = {
    "byte-order mark": lambda rows: written(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: written(rows, delimiter="\t").encode("utf-16"),
    "unmarked UTF-16": lambda rows: written(rows).encode("utf-16-be"),
    "code page": lambda rows: written(rows).encode("cp1252"),
    "old Mac line ends": lambda rows: written(rows).replace("\r\n", "\r"),
    "doubled returns": lambda rows: written(rows, lineterminator="\r\r\n"),
    "decimal commas": decimal_commas,
    "all quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "stray blanks": lambda rows: written(each_cell(rows, lambda cell: f" {cell}\xa0")),
    "padded by a spreadsheet": lambda rows: written(padded(rows, 40)),
    "empty rows": lambda rows: written([line for row in rows for line in (row, [], ["", ""])]),
    "title and footnote": lambda rows: written([["My records"], [], *rows, ["From our archive"]]),
    "upper-case header": lambda rows: written([[c.upper() for c in rows[0]], *rows[1:]]),
    "workbook": workbook,
}


def comparable(reading):
    assert reading.kind == "table", reading.reason
    assert not reading.payload
    return reading.table.drop(columns="source_row").rename(columns=str.lower)


@pytest.fixture(scope="module", params=NAMES)
def sample(request):
    return rows_of(SAMPLES[request.param]), comparable(read(SAMPLES[request.param]))


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_reads_as_the_clean_file(sample, variant):
    rows, clean = sample
    pd.testing.assert_frame_equal(comparable(read(VARIANTS[variant](rows))), clean)
