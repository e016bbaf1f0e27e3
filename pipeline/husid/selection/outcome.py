"""What a rule finds, and what the ledger says of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from husid.array_types import Mask


class NotApplied(Exception):
    """A rule lacks what it needs. The message says what."""


class Verdict(NamedTuple):
    """The records that fail a rule, those that lack its value, and why each of the first fails.

    `details` is text for the failed records, in the table's order.
    """

    failed: Mask
    blank: Mask
    details: pd.Series


class Check(NamedTuple):
    """A rule, ready to run on the table and the records that are still selected.

    A `relative` one judges a record by the other selected records, so it is repeated.
    """

    name: str
    description: str
    run: Callable[[pd.DataFrame, Mask], Verdict]
    exclude_blanks: bool = False
    relative: bool = False


@dataclass(frozen=True)
class RuleOutcome:
    """How many records failed a rule, and how many lacked its value; or why it was not applied."""

    name: str
    description: str
    applied: bool
    failed: int = 0
    blank: int = 0
    reason: str = ""


def required(table: pd.DataFrame, name: str) -> pd.Series:
    """A column that a rule cannot do without."""
    if name not in table or not table[name].count():
        raise NotApplied(f"no record has {name}")
    return table[name]


def shown(values: pd.Series) -> pd.Series:
    """Values as short text for the ledger."""
    if values.dtype.kind == "f":
        return values.map("{:.6g}".format).astype("str")
    text = values.astype("str")
    return text.str.lower() if values.dtype.kind == "b" else text
