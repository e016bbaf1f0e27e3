"""The one table that `fit`, `partition` and `predict` are given."""

import gzip
import io
import os
import warnings
import zlib
from collections.abc import Callable, Sequence

import fsspec
import pandas as pd

from husid.credentials import scrub
from husid.errors import InputError
from husid.formats.limits import MAX_FILE_BYTES, check_size
from husid.formats.tables import delimited
from husid.formats.tables.convert import ROW, Converted, convert
from husid.formats.tables.file_names import apply_name
from husid.formats.tables.flatfile import identify, read_table
from husid.formats.tables.problems import summarise
from husid.formats.tables.workbook import frame_grid
from husid.settings.flatfiles import FlatfileSettings

_SETTINGS = FlatfileSettings()
_DAMPING = 0.05


def load_table(
    path: str | os.PathLike[str],
    warn: Callable[[str], object] = warnings.warn,
    plain: Sequence[str] = (),
) -> pd.DataFrame:
    """A CSV, gzip, workbook or Parquet file in Husid's names, types and units.

    Rows keep their order and nothing is estimated. A cell that cannot be read or cannot be
    physical is an error; what concerns the table as a whole is passed to `warn`. Columns named in
    `plain`, such as residuals headed PGA, are read as bare numbers under that name.
    """
    try:
        converted = read_table(_load(os.fspath(path)), _SETTINGS, least=1, plain=plain)
        if converted is None:
            raise InputError(
                f"none of its first {delimited.HEADER_ROWS} rows is a header with Husid's column "
                "names, such as event_id, mag, rrup and vs30"
            )
        return _checked(
            converted, os.fspath(path), lambda warning: warn(scrub(f"{path}: {warning}."))
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def normalise(
    frame: pd.DataFrame, warn: Callable[[str], object] = warnings.warn, plain: Sequence[str] = ()
) -> pd.DataFrame:
    """The same for a DataFrame, whose rows are counted from 1 in messages."""
    if frame.empty:
        raise InputError("the table is empty")
    return _checked(convert(frame_grid(frame), _SETTINGS, plain), "", warn)


def _load(path: str) -> bytes:
    try:
        with fsspec.open(path, expand=False) if "://" in path else open(path, "rb") as file:
            data: bytes = file.read(MAX_FILE_BYTES + 1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short; copy it again") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error}); check the path") from None
    check_size(len(data))
    return data


def _checked(converted: Converted, path: str, warn: Callable[[str], object]) -> pd.DataFrame:
    table = identify(converted, _SETTINGS).drop(columns=ROW)
    if len(findings := converted.problems.frame()):
        raise InputError(" ".join([*summarise(findings, 3), "Correct or blank what is named."]))
    if not len(table):
        raise InputError("it has a header but no rows")
    table, assumed = apply_name(table, converted.layout, path, _SETTINGS)
    for warning in (*converted.problems.warnings, *assumed):
        warn(warning)
    # A release's flatfile says whose its spectra are, and has no damping.
    if {"provider_sa", "damping"} <= set(table) and (
        (table["damping"] - _DAMPING).abs() > 1e-6
    ).any():
        warn("its spectra are not used, as their damping is not 5 %")
        table = table.drop(columns=[name for name in table if name.startswith("SA(")])
    return table
