"""Every table of a release, and its check against that description."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from husid.analysis.paper_tables import SPECS as PAPER_SPECS
from husid.analysis.tables import SPECS as ANALYSIS_SPECS
from husid.columns import METADATA, RECORD_ID, STATUSES, Column, TableSpec
from husid.errors import HusidError
from husid.formats.tables.problems import WARNINGS
from husid.names import FAMILIES, parse_measure, split_column, unit_of
from husid.store.waveform_table import WAVEFORMS

_PATH = Column("path", "text", "The file, or archive::member", nullable=False)

_SPECS = (
    TableSpec(
        "flatfile",
        "A row a record. Further columns: <measure>_<component>, <column>_estimated where a "
        "value was estimated or substituted, and whatever else the sources had",
        (
            *METADATA.values(),
            Column("selected", "flag", "The record passed every rule", nullable=False),
            Column(
                "measures_source",
                "text",
                "Whether the measures come from the waveforms or from the provider's table",
                choices=("computed", "provider", "none"),
                nullable=False,
            ),
        ),
        ("record_id",),
        open=True,
    ),
    TableSpec(
        "inputs",
        "A row a source file or member of an archive, with what became of it",
        (
            _PATH,
            Column("sha256", "text", "Hash of the file; of the archive for a member"),
            Column("size", "integer", "Size of the same file", "bytes", low=0),
            Column("format", "text", "The format that its content showed"),
            Column("status", "text", "What became of it", choices=STATUSES, nullable=False),
            Column("reason", "text", "Why it was not used, or not in full"),
            Column("record_id", "text", "The record that it belongs to"),
        ),
    ),
    TableSpec(
        "rejected",
        "Inputs that could not be used",
        (_PATH, Column("reason", "text", "The cause and the remedy", nullable=False)),
    ),
    WARNINGS,
    TableSpec(
        "exclusions",
        "Every rule that a record failed",
        (
            RECORD_ID,
            Column("rule", "text", "The rule's name", nullable=False),
            Column("detail", "text", "The value that failed it"),
        ),
    ),
    WAVEFORMS,
)
SPECS = {**{spec.name: spec for spec in _SPECS}, **ANALYSIS_SPECS, **PAPER_SPECS}

_IS_KIND = {
    "text": pd.api.types.is_string_dtype,
    "number": pd.api.types.is_float_dtype,
    "integer": pd.api.types.is_integer_dtype,
    "flag": pd.api.types.is_bool_dtype,
}


def typed(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with just the described columns, in their order and types."""
    dtypes = SPECS[name].dtypes
    # An absent column is made in its own type: from NaN, text and flags would go through objects.
    nowhere = np.full(len(frame), -1)
    columns = {
        name: frame[name].astype(dtype).array
        if name in frame
        else pd.array([], dtype).take(nowhere, allow_fill=True)
        for name, dtype in dtypes.items()
    }
    return pd.DataFrame(columns, frame.index, copy=False)


def describe(name: str, present: Iterable[str]) -> list[Column]:
    """The description of each of a table's columns, measures and flags included."""
    known = {column.name: column for column in SPECS[name].columns}
    described = []
    for column in present:
        if column in known:
            described.append(known[column])
        elif parts := split_column(column):
            family = FAMILIES.get(parse_measure(parts[0]).family)
            what = family.description if family else "Significant duration"
            described.append(Column(column, "number", f"{what}; {parts[1]}", unit_of(parts[0]), 0))
    return described


def validate(name: str, frame: pd.DataFrame) -> None:
    """Raise unless a table has its described columns, types, bounds and key."""
    for fault in _faults(SPECS[name], frame):
        raise HusidError(f"{name}.parquet breaks its schema: {fault}")


def _faults(spec: TableSpec, frame: pd.DataFrame) -> Iterator[str]:
    if not frame.columns.is_unique:
        yield "two columns have one name"
    known = {column.name for column in spec.columns}
    yield from (f"it lacks {c.name}" for c in spec.columns if not c.later and c.name not in frame)
    if not spec.open:
        yield from (f"{name} is none of its columns" for name in frame if name not in known)
    for column in describe(spec.name, frame):
        values = frame[column.name].array
        distinct = values.categories.array if values.dtype == "category" else values
        if not _IS_KIND[column.kind](distinct.dtype):
            yield f"{column.name} is no {column.kind}"
        if not column.nullable and values.isna().any():
            yield f"{column.name} has a null"
        if column.choices and len(odd := distinct[~distinct.isin(column.choices)].dropna()):
            yield f"{column.name} holds {odd[0]!r}, which is not {' or '.join(column.choices)}"
        if column.low is not None or column.high is not None:
            numbers = values.to_numpy(float, na_value=np.nan) if column.kind != "number" else values
            least = np.fmin.reduce(np.asarray(numbers), initial=np.inf)
            most = np.fmax.reduce(np.asarray(numbers), initial=-np.inf)
            if column.name not in known and (least < 0 or most == np.inf):
                yield f"{column.name} is negative or not finite"
            if column.low is not None and least < column.low:
                yield f"{column.name} holds {least:g}, which is below {column.low:g}"
            if column.high is not None and most > column.high:
                yield f"{column.name} holds {most:g}, which is above {column.high:g}"
    key = [name for name in spec.key if name in frame]
    if key and not _is_plainly_unique(frame, key) and (repeated := frame.duplicated(key)).any():
        yield f"{', '.join(key)} is not unique: {frame[key][repeated].iloc[0].tolist()}"


def _is_plainly_unique(frame: pd.DataFrame, key: list[str]) -> bool:
    """Whether a coded key's finest column ascends within runs of the others that never recur."""
    if len(key) < 2 or any(frame[name].dtype != "category" for name in key):
        return False
    coded = sorted((frame[name].array for name in key), key=lambda each: -len(each.categories))
    first, *others = (each.codes for each in coded)
    breaks = np.logical_or.reduce([codes[1:] != codes[:-1] for codes in others])
    starts = [*range(min(1, len(first))), *np.flatnonzero(breaks) + 1]
    runs = set(zip(*(codes[starts].tolist() for codes in others), strict=True))
    return bool(((first[1:] > first[:-1]) | breaks).all()) and len(runs) == len(starts)


def check_accounts(
    flatfile: pd.DataFrame, exclusions: pd.DataFrame, inputs: pd.DataFrame, rejected: pd.DataFrame
) -> None:
    """Raise unless every record is selected or excluded, and every rejected file is listed."""
    excluded = set(exclusions["record_id"])
    if odd := excluded ^ set(flatfile["record_id"][~flatfile["selected"]]):
        raise HusidError(f"Record {min(odd)} is not accounted for in exclusions.parquet.")
    if odd := set(inputs["path"][inputs["status"] == "rejected"]) - set(rejected["path"]):
        raise HusidError(f"{min(odd)} is not accounted for in rejected.parquet.")
