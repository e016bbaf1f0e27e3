"""The papers' coefficient tables, one CSV file each."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

Row = Mapping[str, float]


@cache
def read_coefficients(name: str, keys: int = 1) -> Mapping[str, Row]:
    """The rows of a table by their first `keys` cells, joined by a blank.

    >>> read_coefficients("sandikkaya_akkar_2017", keys=2)["CAV rjb"]["a6"]
    9.0
    """
    text = files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return {
        " ".join(row[:keys]): dict(zip(header[keys:], map(float, row[keys:]), strict=True))
        for row in rows
    }
