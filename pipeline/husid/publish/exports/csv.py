"""Every table as CSV at full precision, with a dictionary of the columns."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from husid.columns import Column
from husid.names import Measure, unit_of
from husid.publish.csv_out import write_csv
from husid.publish.exports.request import Request
from husid.store.release import Release
from husid.store.tables import SPECS, describe

_ROWS_AT_ONCE = 100_000
_SPECTRA = {
    "SA": ("spectra", "period", "s"),
    "FAS": ("fourier_spectra", "frequency", "Hz"),
    "EAS": ("effective_spectra", "frequency", "Hz"),
}
_COEFFICIENTS = (
    Column("model", "text", "The name of the fit"),
    Column("form", "text", "Its functional form"),
    Column("im", "text", "The measure"),
    Column("component", "text", "The component that was fitted"),
    Column("parameter", "text", "A coefficient or deviation, in the paper's name and log base"),
    Column("value", "number", "Its estimate"),
    Column("se", "number", "Its standard error"),
    Column("ci_low", "number", "Lower end of its 95 % interval"),
    Column("ci_high", "number", "Upper end of that interval"),
    Column("status", "text", "estimated, held, at_bound or not_constrained"),
    Column("published", "number", "The paper's value"),
)


def write(request: Request) -> None:
    """The Parquet tables, the fits' coefficients, the spectra of all components, columns.csv."""
    release, folder = request.release, request.folder
    columns: dict[str, Iterable[Column]] = {}
    for name in release.table_names:
        file = release.parquet(name)
        empty = file.schema_arrow.empty_table().to_pandas()
        parts = (batch.to_pandas() for batch in file.iter_batches(_ROWS_AT_ONCE))
        _write_parts(empty, parts, folder / f"{name}.csv")
        columns[name] = _described(name, empty)

    write_csv(_coefficients(release), folder / "coefficients.csv")
    columns["coefficients"] = _COEFFICIENTS
    for family, (file, axis, unit) in _SPECTRA.items():
        if family not in release.measures:
            continue
        ims = {str(Measure(family, x)): x for x in release.measures[axis].values}
        empty = pd.DataFrame(columns=["record_id", "component", *ims])
        _write_parts(empty, _spectra(release, family, list(ims)), folder / f"{file}.csv")
        columns[file] = [
            *describe("flatfile", ["record_id"]),
            Column("component", "text", "The component"),
            *(
                Column(im, "number", f"{family} at {x:g} {unit}", unit_of(im))
                for im, x in ims.items()
            ),
        ]
    rows = [(t, c.name, c.kind, c.unit, c.description) for t in columns for c in columns[t]]
    dictionary = pd.DataFrame(rows, columns=["table", "column", "type", "unit", "description"])
    write_csv(dictionary, folder / "columns.csv")


def _write_parts(empty: pd.DataFrame, parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write a table that may not fit in memory, under the header of `empty`."""

    def text_of(frame: pd.DataFrame) -> str:
        text = io.StringIO()
        write_csv(frame, text)
        return text.getvalue()

    header = text_of(empty)
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(header)
        for part in parts:
            stream.write(text_of(part).removeprefix(header))


def _described(name: str, empty: pd.DataFrame) -> Iterator[Column]:
    known = {column.name: column for column in describe(name, empty)} if name in SPECS else {}
    for column, dtype in empty.dtypes.items():
        subject = column.removesuffix("_estimated")
        if column in known:
            yield known[column]
        elif subject != column and subject in empty:
            yield Column(column, "flag", f"{subject} was estimated or substituted")
        elif pd.api.types.is_bool_dtype(dtype):
            yield Column(column, "flag", "As in the source table")
        else:
            is_number = pd.api.types.is_numeric_dtype(dtype)
            yield Column(column, "number" if is_number else "text", "As in the source table")


def _coefficients(release: Release) -> pd.DataFrame:
    rows = [
        {"model": fit.name, "form": fit.form, "im": fit.im, "component": fit.component}
        | {"parameter": name, **estimate.model_dump()}
        for fit in release.models.values()
        for name, estimate in (fit.coefficients | fit.variance).items()
    ]
    types = {c.name: float if c.kind == "number" else "str" for c in _COEFFICIENTS}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _spectra(release: Release, family: str, ims: list[str]) -> Iterator[pd.DataFrame]:
    records = pd.Index(release.measures["record"].values.tolist(), name="record_id")
    for index, component in enumerate(release.measures["component"].values.tolist()):
        values = release.measures[family].isel(component=index).values
        part = pd.DataFrame(values, records, ims).dropna(how="all")
        part.insert(0, "component", component)
        yield part.reset_index()
