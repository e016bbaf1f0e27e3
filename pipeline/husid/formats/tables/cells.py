"""Columns of cells to text, numbers and flags, however they were spelt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from husid.array_types import Floats, Mask
from husid.errors import InputError
from husid.formats.tables.problems import Problems, at_rows
from husid.settings.flatfiles import FlatfileSettings

# fmt: off
_UNKNOWN = (
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "?", ".", "\u2013",
    "\u2014",
)
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "vero"), 1.0),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"), 0.0),
}
# fmt: on
_SAMPLE_ROWS = 1000
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -12345.0)
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
# Leading zeros mark a code, and long digit strings do not survive as floats.
_NOT_A_NUMBER = r"^0\d+$|^\d{16,}$|[a-cf-zA-CF-Z]"
# A number with one mark before exactly three digits reads both ways: 1,234 and 1.234.
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_SHOWS = {
    ".": r"[-+]?(\d*\.\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+\.\d*|\d{1,3}(,\d{3}){2,})",
    ",": r"[-+]?(\d*,\d+([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+,\d*|\d{1,3}(\.\d{3}){2,})",
}


@dataclass
class Grid:
    """A table as its file has it. `rows` numbers the rows as a spreadsheet would.

    A column is Arrow text, or numbers where the file has types.
    """

    headers: list[str]
    columns: list[pa.ChunkedArray]
    rows: NDArray[np.int64]
    problems: Problems = field(default_factory=Problems)

    def keep(self, mask: Mask) -> None:
        """Drop all other rows."""
        if not mask.all():
            self.columns = [column.filter(mask) for column in self.columns]
            self.rows = self.rows[mask]


def trimmed(column: pa.ChunkedArray) -> pd.Series:
    """Cells as text, less the blanks, quotes and spreadsheet escapes around them."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    text = pc.cast(column, pa.large_string())
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        # macOS stores accents apart from their letters, and web pages bring no-break spaces.
        text = pa.array([cell and normalize("NFKC", cell) for cell in text.to_pylist()], text.type)
    series = pd.Series(pd.array(pc.utf8_trim(text, " \0\t\r\n\u200b\ufeff"), dtype="str"))
    if series.str.startswith(('"', '="', "'")).any():
        series = series.str.replace(r'^=?"(.*)"$', r"\1", regex=True).str.strip()
        series = series.str.replace(r"^'([-+=@\d])", r"\1", regex=True)
    return series


@dataclass
class Cells:
    """Reads the columns of one grid, with one decimal mark and one set of codes for unknown."""

    grid: Grid
    settings: FlatfileSettings
    numeric: Sequence[int]
    """The columns known to hold numbers, which alone can show the decimal mark."""

    @cached_property
    def _sentinels(self) -> list[float]:
        given = pd.to_numeric(pd.Series(self.settings.missing, dtype=object), errors="coerce")
        return [*_SENTINELS, *given.dropna()]

    @cached_property
    def _marks(self) -> list[str]:
        """The decimal marks that the table's first numbers show, the commoner first."""
        if self.settings.decimal != "auto":
            return [self.settings.decimal]
        columns = [self.grid.columns[index] for index in self.numeric]
        heads = [column[:_SAMPLE_ROWS].cast(pa.large_string()) for column in columns]
        sample = pa.chunked_array([c for head in heads for c in head.chunks], pa.large_string())
        return _marks_of(trimmed(sample)) if _holds(sample, ",") else ["."]

    def text(self, index: int) -> pd.Series:
        """A column as text, null where it says that the value is unknown."""
        text = trimmed(self.grid.columns[index])
        codes = [f"{c:g}" if isinstance(c, float) else c.lower() for c in self.settings.missing]
        unknown = text.str.lower().isin([*_UNKNOWN, *codes])
        return text.mask(unknown | text.str.fullmatch(r"-+|-9{3,5}([.,]0*)?|-9[.,]990*[eE]\+0?2"))

    def numbers(self, index: int, name: str) -> Floats:
        """A column as numbers. A cell that is none is reported, and null."""
        values, bad = self._parse(index)
        if bad.any():
            shown = trimmed(self.grid.columns[index])[bad]
            self.grid.problems.add(at_rows(self.grid.rows[bad]), name, shown, "not a number")
        return values

    def flags(self, text: pd.Series, name: str) -> Floats:
        """Text as 1 and 0. A cell that is neither is reported, and null."""
        values: Floats = text.str.lower().map(_FLAGS).to_numpy(float)
        bad = np.isnan(values) & text.notna().to_numpy()
        self.grid.problems.add(at_rows(self.grid.rows[bad]), name, text[bad], "not true or false")
        return values

    def inferred(self, index: int) -> Floats | pd.api.extensions.ExtensionArray:
        """A column of unknown meaning: numbers or flags if all its cells are, otherwise text."""
        column = self.grid.columns[index]
        coded = _is_text(column) and self.text(index).str.contains(_NOT_A_NUMBER).any()
        if not coded and not pa.types.is_boolean(column.type):
            try:
                values, bad = self._parse(index)
            except InputError:
                return self.text(index).array
            if not bad.any():
                return values
        text = self.text(index)
        if text.dropna().str.lower().isin(["true", "false"]).all():
            return text.str.lower().map(_FLAGS).astype("boolean").array
        return text.array

    def _digits(self, index: int) -> pd.Series:
        text = self.text(index).str.replace("^[\u2212\u2013]", "-", regex=True)
        if text.str.contains("[ '\u2019dD]").any():
            text = text.str.replace("(\\d)[ '\u2019](\\d{3})", r"\1\2", regex=True)
            text = text.str.replace(r"([\d.])[dD]([-+]\d+)$", r"\1e\2", regex=True)
        return text

    def _parse(self, index: int) -> tuple[Floats, Mask]:
        column = self.grid.columns[index]
        values = None
        if not _is_text(column) or self._marks == ["."]:
            values = _plain(column)
        elif self._marks == [","] and not _holds(column, "."):
            values = _plain(pc.replace_substring(column, ",", "."))
        if values is None:
            text = self._pointed(index)
            good = text.str.fullmatch(_NUMBER).to_numpy()
            values = np.asarray(pc.cast(pa.array(text.where(good)), pa.float64()))
            bad = ~good & text.notna().to_numpy()
        else:
            bad = np.zeros(len(values), bool)
        bad |= np.isinf(values)
        return np.where(bad | np.isin(values, self._sentinels), np.nan, values), bad

    def _pointed(self, index: int) -> pd.Series:
        """A column's numbers with decimal points and no thousands marks."""
        text = self._digits(index)
        either = text.str.fullmatch(_EITHER)
        marks = (_marks_of(text) if self.settings.decimal == "auto" else []) or self._marks
        # Where both marks occur, only the commoner may be taken for the decimal one.
        trusted = marks[0] if marks else "."
        unclear = either & ~text.str.contains(trusted, regex=False)
        if len(marks) != 1 and unclear.any():
            first = int(unclear.argmax())
            raise InputError(
                f"{self.grid.headers[index]} in row {self.grid.rows[first]} is "
                f"{text[first]!r}, whose mark may be for decimals or thousands; use one "
                'decimal mark and no other, or set flatfiles.decimal to "," or "."'
            )
        shown = {mark: text.str.fullmatch(pattern) & ~either for mark, pattern in _SHOWS.items()}
        if (comma := shown[","] | (either & (trusted == ","))).any():
            text = text.mask(comma, text.str.replace(".", "").str.replace(",", "."))
        if (point := shown["."] | (either & (trusted == "."))).any():
            text = text.mask(point, text.str.replace(",", ""))
        return text


def _is_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _holds(column: pa.ChunkedArray, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(column, mark)).as_py())


def _plain(column: pa.ChunkedArray) -> Floats | None:
    """The numbers of a column that needs no mending."""
    try:
        return np.asarray(pc.cast(column, pa.float64(), safe=False))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _marks_of(text: pd.Series) -> list[str]:
    clear = text[~text.str.fullmatch(_EITHER)]
    counts = Counter({mark: clear.str.fullmatch(shows).sum() for mark, shows in _SHOWS.items()})
    return [mark for mark, count in counts.most_common() if count]
