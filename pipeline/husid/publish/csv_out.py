"""Write a table as CSV that a spreadsheet can open safely."""

import csv
import io
import os
import re
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

# Spreadsheets run a cell that starts so. A leading apostrophe makes it text.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_CELLS_AT_ONCE = 2_000_000


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write `frame`, without its index, to a path or a text stream.

    Numbers keep every digit, missing values are empty, and no text becomes a formula.

    >>> import sys
    >>> write_csv(pd.DataFrame({"name": ["=1+1", None], "x": [-0.1 - 0.2, None]}), sys.stdout)
    name,x
    "'=1+1",-0.30000000000000004
    ,
    """
    if isinstance(target, str | os.PathLike):
        with open(target, "w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream)
        return
    names = [re.sub(_FORMULA, r"'\1", str(name)) for name in frame.columns]
    csv.writer(target, lineterminator="\n").writerow(names)
    step = max(1, _CELLS_AT_ONCE // max(1, len(names)))
    for first in range(0, len(frame), step):
        columns = [_cells(column) for _, column in frame.iloc[first : first + step].items()]
        rows = io.BytesIO()
        arrow_csv.write_csv(
            pa.table(columns, names=names), rows, arrow_csv.WriteOptions(include_header=False)
        )
        target.write(rows.getvalue().decode())


def _cells(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column.values, from_pandas=True)
    text = pa.array(column.astype("str"), type=pa.large_string(), from_pandas=True)
    return pc.replace_substring_regex(text, _FORMULA, r"'\1")
