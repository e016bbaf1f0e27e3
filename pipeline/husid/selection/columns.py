"""Selection on any column, by range or by list."""

import operator
from collections.abc import Iterable

import numpy as np
import pandas as pd

from husid.array_types import Mask
from husid.columns import METADATA, estimated_flag
from husid.components import choose_component
from husid.errors import FitError, UsageError, suggest
from husid.names import UNSTATED, column_name, split_column
from husid.selection.outcome import NotApplied, Verdict, required, shown
from husid.settings.selection import ColumnRule
from husid.settings.table_terms import header_key

_BOUNDS = {
    "min": (operator.ge, ">="),
    "above": (operator.gt, ">"),
    "max": (operator.le, "<="),
    "below": (operator.lt, "<"),
}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def spelt(name: str) -> str:
    """A rule's column in Husid's spelling, if it is a measure."""
    return column_name(*parts) if (parts := split_column(name)) else name


def describe(name: str, rule: ColumnRule) -> str:
    """What a record must satisfy.

    >>> describe("mag", ColumnRule(min=4, below=7.5)), describe("vs30", ColumnRule())
    ('mag >= 4 and < 7.5', 'vs30 is known')
    """
    terms = [
        f"{sign} {bound:g}"
        for key, (_, sign) in _BOUNDS.items()
        if (bound := getattr(rule, key)) is not None
    ]
    if rule.values is not None:
        terms.append(f"is {_listed(rule.values)}")
    if rule.exclude:
        terms.append(f"is not {_listed(rule.exclude)}")
    if rule.estimated == "exclude":
        terms.append("is not estimated")
    return f"{name} {' and '.join(terms) or 'is known'}"


def _listed(values: tuple[object, ...]) -> str:
    words = [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
    return " or ".join(words) if 0 < len(words) < 7 else f"one of {len(words)} values"


def judge_column(name: str, rule: ColumnRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """Hold one column to its range and lists."""
    name = _find(table, name)
    column = required(table, name)
    passed = np.ones(len(table), bool)
    for key, (compare, _) in _BOUNDS.items():
        if (bound := getattr(rule, key)) is not None:
            passed &= compare(_numbers(column), bound)
    if rule.values is not None:
        passed &= _among(column, rule.values)
    passed &= ~_among(column, rule.exclude)
    estimated = np.zeros(len(table), bool)
    if estimated_flag(name) in table:
        estimated = table[estimated_flag(name)].to_numpy(bool, na_value=False)
    blank = column.isna().to_numpy()
    failed = (~passed | (estimated & (rule.estimated == "exclude"))) & ~blank
    details = f"{name} is " + shown(column[failed])
    if name == "poor_quality" and "flag_details" in table:
        details += (": " + table["flag_details"][failed].astype("str")).fillna("")
    return Verdict(failed, blank, details.mask(estimated[failed], details + " (estimated)"))


def _find(table: pd.DataFrame, name: str) -> str:
    """The column that a rule means. A bare measure is taken on its commonest horizontal."""
    if name in table:
        return name
    if parts := split_column(name):
        try:
            return (
                choose_component(table, parts[0], "rotd50").column if parts[1] == UNSTATED else name
            )
        except FitError as error:
            raise NotApplied(str(error)) from None
    if alike := [str(column) for column in table if header_key(str(column)) == header_key(name)]:
        return alike[0]
    if name in METADATA or name == "n_horizontals":
        return name
    advice = suggest(name, [str(column) for column in table if not split_column(str(column))])
    raise NotApplied(f"no source has a column {name}. {advice}".removesuffix("."))


def _numbers(column: pd.Series) -> np.ndarray:
    """A column for a range. Text counts as the number it spells; an ISO time as its year."""
    if column.name == "event_time":
        column = column.str[:4]
    numbers: np.ndarray = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if np.isnan(numbers).all():
        raise UsageError(
            f"selection.where.{column.name} has a range, but the column holds text such as "
            f"{column.dropna().iloc[0]!r}. Use values or exclude."
        )
    return numbers


def _among(column: pd.Series, values: Iterable[object]) -> Mask:
    words = pd.Series([str(value).strip().lower() for value in values], dtype="str")
    if column.dtype.kind in "biuf":
        numbers = pd.to_numeric(words, errors="coerce").astype(float).fillna(words.map(_TRUTH))
        if numbers.isna().any():
            raise UsageError(
                f"selection.where.{column.name} lists {words[numbers.isna()].iloc[0]!r}, but the "
                "column holds numbers or flags."
            )
        return np.isin(column.to_numpy(float, na_value=np.nan), numbers.to_numpy(float))
    among: Mask = column.astype("str").str.lower().isin(words).to_numpy()
    return among
