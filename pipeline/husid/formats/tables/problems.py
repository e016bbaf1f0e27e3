"""What is wrong with single rows and cells of a table, and the published table of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Floats
from husid.array_types import Mask as Mask  # released here
from husid.columns import METADATA, Column, TableSpec
from husid.errors import InputError
from husid.formats.limits import MAX_PEAK_G
from husid.names import split_column

FIELDS = {
    "path": "str",
    "row": "Int64",
    "record_id": "str",
    "column": "str",
    "value": "str",
    "problem": "str",
}
_MAY_BE_ZERO = ("DB", "DU", "CAV5", "CAVSTD", "HUSID", "HUSIDV")
_CEILINGS = {"PGA": MAX_PEAK_G, "SA": 5 * MAX_PEAK_G}


@dataclass
class Problems:
    """Findings on cells, and `warnings` on a table as a whole."""

    parts: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, where: pd.DataFrame, column: str | None, values: Any, problem: str) -> None:
        """One finding for each row of `where`, which has any of path, row and record_id."""
        if len(where):
            shown = pd.Series(values, dtype="str").str.slice(0, 80).str.removesuffix(".0")
            self.parts.append(where.assign(column=column, value=shown.array, problem=problem))

    def frame(self) -> pd.DataFrame:
        """All findings, one a row."""
        parts = [part.reindex(columns=list(FIELDS)).astype(FIELDS) for part in self.parts]
        empty = pd.DataFrame(columns=list(FIELDS)).astype(FIELDS)
        return pd.concat([empty, *parts], ignore_index=True)


def at_rows(rows: Sequence[int] | NDArray[np.int64]) -> pd.DataFrame:
    """The place of findings that are known by their row alone."""
    return pd.DataFrame({"row": rows})


def summarise(findings: pd.DataFrame, limit: int = 8) -> list[str]:
    """A sentence for each of the commonest kinds of finding, with its first places."""
    kinds = findings.groupby(["path", "column", "problem"], dropna=False, sort=True)
    sentences = []
    for (path, column, problem), rows in sorted(kinds, key=lambda kind: -len(kind[1]))[:limit]:
        places = [
            (f"row {row.row}" if pd.notna(row.row) else str(row.record_id))
            + (f" ({row.value!r})" if pd.notna(row.value) else "")
            for row in rows.head(3).itertuples()
        ]
        more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        source = f"{path}: " if pd.notna(path) else ""
        subject = f"{column} in " if pd.notna(column) else ""
        sentences.append(f"{source}{subject}{', '.join(places)}{more}: {problem}.")
    if kinds.ngroups > limit:
        sentences.append(f"{kinds.ngroups - limit:,} more kinds of problem were found.")
    return sentences


def physical(name: str, values: Floats, where: pd.DataFrame, problems: Problems) -> Floats:
    """The values of a metadata or measure column, null and reported where they cannot be."""
    low, high, unit = -np.inf, np.inf, ""
    if column := METADATA.get(name):
        low = low if column.low is None else column.low
        high = high if column.high is None else column.high
        unit = column.unit
        rule = f"from {low:g} to {high:g}" if np.isfinite(high) else f"at least {low:g}"
    elif parts := split_column(name):
        family = parts[0].partition("(")[0]
        low, rule = (0.0, "at least 0") if family in _MAY_BE_ZERO else (5e-324, "above 0")
        if family in _CEILINGS:
            high, unit = _CEILINGS[family], "g"
            rule += f" and at most {high:g}"
    else:
        return values
    if name == "rake":
        turned = (abs(values) > 180) & (abs(values) <= 360)
        values = np.where(turned, values - np.copysign(360, values), values)
    bad = (values < low) | (values > high)
    if not bad.any():
        return values
    problem = f"must be {rule} {unit}".strip()
    problems.add(where[bad], name, values[bad], problem)
    return np.where(bad, np.nan, values)


def check_unit(name: str, values: Floats) -> None:
    """Refuse a column with many impossibly large values: the others are in the wrong unit too."""
    column, parts = METADATA.get(name), split_column(name)
    if column and column.unit == "km" and column.high:
        high, unit = column.high, "km"
    elif parts and (family := parts[0].partition("(")[0]) in _CEILINGS:
        high, unit = _CEILINGS[family], "g"
    else:
        return
    count = np.count_nonzero(values > high)
    if count >= 3 and count > 0.02 * np.count_nonzero(~np.isnan(values)):
        raise InputError(
            f"{count:,} values of {name} are above {high:g} {unit}, so its unit is not {unit}; "
            "give the unit in brackets in the header or under [flatfiles.units], or a code for "
            "unknown values as flatfiles.missing"
        )


WARNINGS = TableSpec(
    "warnings",
    "Values that were unreadable, impossible or in conflict, and rows that were left out",
    (
        Column("path", "text", "The table; null for the header of a waveform file"),
        Column("row", "integer", "The row, as a spreadsheet numbers it", low=1),
        Column("record_id", "text", "The record, where it is known"),
        Column("column", "text", "The column in Husid's names; null for a whole row"),
        Column("value", "text", "The value that was found"),
        Column("problem", "text", "What is wrong with it", nullable=False),
    ),
)
