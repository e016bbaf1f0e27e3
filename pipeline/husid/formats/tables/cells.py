"""Columns of cells to text, numbers and flags, however they were spelt."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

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
_UNKNOWN_CELLS = pa.array(_UNKNOWN)
_DASHED = "^(-+|[-\u2212](9{3,5}([.,]0*)?|9[.,]990*[eE][+]0?2))$"
_BOOLEANS = pa.array(["true", "false"])
_NO_TEXT = pa.scalar(None, pa.large_string())
_SPACES = "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_BLANKS = f" \0\t\r\n\u200b\ufeff{_SPACES}"
# Full-width digits and signs. NFKC would also make 102 of 10².
_PLAIN_FORMS = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    map(ord, _SPACES), 32
)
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
    return _series(_trim(column))


def _series(text: pa.ChunkedArray) -> pd.Series:
    return pd.Series(pd.array(text, dtype="str"))


def _trim(column: pa.ChunkedArray) -> pa.ChunkedArray:
    # In Arrow throughout: a pandas call costs ten times as much, and wide tables make many.
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    text = column.cast(pa.large_string())
    if not _is_ascii(text):
        # macOS stores accents apart from their letters.
        cells = [cell and normalize("NFC", cell) for cell in text.to_pylist()]
        text = pa.chunked_array([cells], text.type)
    text = pc.utf8_trim(text, _BLANKS)
    if _any(pc.match_substring_regex(text, """^(=?"|')""")):
        text = pc.replace_substring_regex(text, r'^=?"\s*([^"]*?)\s*"$', r"\1")
        text = pc.replace_substring_regex(text, r"^'([-+=@].*|\d[\d.,]*)$", r"\1")
    return text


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

    @cached_property
    def _codes(self) -> pa.Array:
        missing = self.settings.missing
        return pa.array(["", *(f"{c:g}" if isinstance(c, float) else c.lower() for c in missing)])

    def _typed(self, index: int) -> pa.ChunkedArray:
        """A column as it was typed, null only where blank or one of the user's codes."""
        text = _trim(self.grid.columns[index])
        return _without(text, pc.is_in(pc.utf8_lower(text), self._codes))

    def text(self, index: int) -> pd.Series:
        """A column of codes or categories, null where it says that the value is unknown."""
        return _series(_known(self._typed(index)))

    def labels(self, index: int, name: str, *, own: bool) -> pd.Series:
        """A column of ids or names, where NA may be a network and Nan a town.

        Such a word stays unless all else is a number. Either way, the user is told.
        """
        typed = self._typed(index)
        text, known = _series(typed), _series(_known(typed))
        vague = text.notna() & known.isna()
        if not vague.any():
            return text
        words = vague & text.str.isalpha()
        numbered = known.count() and known.dropna().str.fullmatch(r"\d+([.,]0+)?").all()
        kept = words & (not numbered)
        if (told := vague & ~kept & (words | own)).any():
            self._tell(name, text, told, "is taken as unknown")
        if kept.any() and name.endswith(("_id", "_name")):
            remedy = "if it means unknown, blank it or list it in flatfiles.missing"
            self._tell(name, text, kept, f"is kept as typed; {remedy}")
        return text.mask(vague & ~kept)

    def _tell(self, name: str, text: pd.Series, rows: pd.Series, fate: str) -> None:
        first, more = int(rows.argmax()), int(rows.sum()) - 1
        where = f"row {self.grid.rows[first]}" + (f" and {more:,} more" if more else "")
        self.grid.problems.warnings.append(f"the {name} {text[first]!r} in {where} {fate}")

    def numbers(self, index: int, name: str) -> Floats:
        """A column as numbers. A cell that is none is reported, and null."""
        values, bad = self._parse(index)
        if bad.any():
            shown = trimmed(self.grid.columns[index])[bad]
            self.grid.problems.add(at_rows(self.grid.rows[bad]), name, shown, "not a number")
        return values

    def flags(self, text: pd.Series, name: str) -> Floats:
        """Text as 1 and 0. A cell that is neither is reported, and null."""
        codes, words = pd.factorize(text.str.lower())
        values: Floats = np.array([*(_FLAGS.get(word, np.nan) for word in words), np.nan])[codes]
        bad = np.isnan(values) & text.notna().to_numpy()
        self.grid.problems.add(at_rows(self.grid.rows[bad]), name, text[bad], "not true or false")
        return values

    def inferred(self, index: int, *, own: bool = True) -> Floats | ExtensionArray:
        """A column of unknown meaning: numbers or flags if all its cells are, otherwise text.

        Your `own` text stays as typed. In a provider's, only words such as NA do.
        """
        column = self.grid.columns[index]
        values = None if pa.types.is_boolean(column.type) else self._quick(column)
        if values is not None and not np.isinf(values).any() and not _is_coded(column):
            return self._masked(values)
        typed = self._typed(index)
        known = _known(typed)
        if known.null_count == len(known):
            # A column of NA alone may be a network's code.
            if not own or not _any(pc.utf8_is_alpha(typed)):
                return np.full(len(known), np.nan)
        elif not _any(pc.match_substring_regex(known, _NOT_A_NUMBER)):
            with suppress(InputError):
                values, bad = self._parse(index)
                if not bad.any():
                    return values
        else:
            lower = pc.ascii_lower(known)
            if pc.all(pc.is_in(lower.drop_null(), _BOOLEANS)).as_py():
                return pd.array(pc.equal(lower, "true").to_pylist(), "boolean")
        return pd.array(typed if own else pc.if_else(pc.utf8_is_alpha(typed), typed, known), "str")

    def _masked(self, values: Floats) -> Floats:
        if values.flags.writeable and not (values <= max(self._sentinels)).any():
            return values
        return np.where(np.isin(values, self._sentinels), np.nan, values)

    def _quick(self, column: pa.ChunkedArray) -> Floats | None:
        """The numbers of a column that needs no mending but for a decimal comma."""
        if not _is_text(column) or self._marks == ["."]:
            return _plain(column)
        if self._marks == [","] and not _holds(column, "."):
            return _plain(pc.replace_substring(column, ",", "."))
        return None

    def _digits(self, index: int) -> pd.Series:
        text = self.text(index)
        if not _is_ascii(pa.array(text)):
            text = text.str.translate(_PLAIN_FORMS).str.replace("^[\u2212\u2013]", "-", regex=True)
        if text.str.contains("[ '\u2019dD]").any():
            text = text.str.replace("(\\d)[ '\u2019](\\d{3})", r"\1\2", regex=True)
            text = text.str.replace(r"([\d.])[dD]([-+]\d+)$", r"\1e\2", regex=True)
        return text

    def _parse(self, index: int) -> tuple[Floats, Mask]:
        values = self._quick(self.grid.columns[index])
        if values is None:
            values = self._quick(_known(self._typed(index)))
        if values is None:
            text = self._pointed(index)
            good = text.str.fullmatch(_NUMBER).to_numpy()
            values = np.asarray(pc.cast(pa.array(text.where(good)), pa.float64()))
            bad = ~good & text.notna().to_numpy()
        else:
            bad = np.zeros(len(values), bool)
        bad |= np.isinf(values)
        values = self._masked(values)
        return np.where(bad, np.nan, values) if bad.any() else values, bad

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


def _any(mask: pa.ChunkedArray) -> bool:
    return bool(pc.any(mask).as_py())


def _is_ascii(text: pa.ChunkedArray) -> bool:
    return pc.all(pc.string_is_ascii(text)).as_py() is not False


def _is_coded(column: pa.ChunkedArray) -> bool:
    """Whether a column must be looked at closely before it is taken for numbers."""
    return _is_text(column) and _any(pc.match_substring_regex(column, _NOT_A_NUMBER))


def _holds(column: pa.ChunkedArray, mark: str) -> bool:
    return _any(pc.match_substring(column, mark))


def _without(text: pa.ChunkedArray, mask: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(mask, _NO_TEXT, text)


def _known(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trimmed text, null where it is one of the usual words and marks for an unknown value."""
    text = _without(text, pc.is_in(pc.ascii_lower(text), _UNKNOWN_CELLS))
    if _any(pc.starts_with(text, "-")) or not _is_ascii(text):
        text = _without(text, pc.match_substring_regex(text, _DASHED))
    return text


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
