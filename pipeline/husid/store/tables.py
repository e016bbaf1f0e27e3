"""Every table of a release, and its check against that description."""

from collections.abc import Iterable
from functools import cache

import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaError, SchemaErrors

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
    return frame.reindex(columns=list(dtypes)).astype(dtypes)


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
    spec = SPECS[name]
    if not frame.columns.is_unique:
        raise HusidError(f"{name}.parquet breaks its schema: two columns have one name")
    described = [column.name for column in spec.columns if column.name in frame]
    for column in describe(name, frame):
        values = frame[column.name]
        if not _IS_KIND[column.kind](values.dtype):
            raise HusidError(f"{name}.parquet breaks its schema: {column.name} is no {column.kind}")
        if column.name not in described:
            numbers = values.to_numpy()
            if ((numbers < 0) | (numbers == float("inf"))).any():
                raise HusidError(
                    f"{name}.parquet breaks its schema: {column.name} is negative or not finite"
                )
    try:
        _schema(name).validate(frame[described] if spec.open else frame, inplace=True)
    except (SchemaError, SchemaErrors) as error:
        raise HusidError(f"{name}.parquet breaks its schema: {str(error)[:400]}") from error


@cache
def _schema(name: str) -> pa.DataFrameSchema:
    spec = SPECS[name]
    columns = {}
    for column in spec.columns:
        checks = []
        if column.low is not None or column.high is not None:
            low = -float("inf") if column.low is None else column.low
            checks.append(
                pa.Check.in_range(low, float("inf") if column.high is None else column.high)
            )
        if column.choices:
            checks.append(pa.Check.isin(column.choices))
        columns[column.name] = pa.Column(
            checks=checks, nullable=column.nullable, required=not column.later
        )
    return pa.DataFrameSchema(columns, unique=list(spec.key) or None, strict=True)


def check_accounts(
    flatfile: pd.DataFrame, exclusions: pd.DataFrame, inputs: pd.DataFrame, rejected: pd.DataFrame
) -> None:
    """Raise unless every record is selected or excluded, and every rejected file is listed."""
    excluded = set(exclusions["record_id"])
    if odd := excluded ^ set(flatfile["record_id"][~flatfile["selected"]]):
        raise HusidError(f"Record {min(odd)} is not accounted for in exclusions.parquet.")
    if odd := set(inputs["path"][inputs["status"] == "rejected"]) - set(rejected["path"]):
        raise HusidError(f"{min(odd)} is not accounted for in rejected.parquet.")
