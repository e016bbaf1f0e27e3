"""Which component of a measure a study uses. One fit or correlation never mixes them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.errors import FitError
from husid.names import COMPONENTS, UNSTATED, column_name, sort_measures, split_column

# Among equally common components, the nearest to what ground-motion models predict.
_PREFERENCE = ("rotd50", "geomean", UNSTATED, "larger", "rotd100", "h1", "h2", "rotd00")


class Choice(NamedTuple):
    """The column to use, and a note for the user when it is not the one asked for."""

    column: str
    component: str
    note: str | None = None


def measures_in(table: pd.DataFrame | Iterable[str]) -> list[str]:
    """The measures that have a column in `table`, or among some names of columns."""
    return sort_measures(parts[0] for column in table if (parts := split_column(str(column))))


def most_have(table: pd.DataFrame, column: str) -> bool:
    """Whether over half of the rows have a value. No other component then stands in for it."""
    return column in table and bool(2 * table[column].count() > len(table))


def choose_component(table: pd.DataFrame, im: str, wanted: str, *, insist: bool = False) -> Choice:
    """The wanted component, or the commonest where under half of the records with `im` have it.

    The vertical never stands in for a horizontal, nor the reverse.
    """
    if most_have(table, asked := column_name(im, wanted)):
        return Choice(asked, wanted)
    present = {
        component: table[column].notna().to_numpy()
        for component in (*COMPONENTS, UNSTATED)
        if (column := column_name(im, component)) in table and (component == "v") == (wanted == "v")
    }
    counts = {component: int(mask.sum()) for component, mask in present.items() if mask.any()}
    if not counts:
        raise FitError(f"no record has {im}")
    total = int(np.logical_or.reduce(list(present.values())).sum())
    have = counts.get(wanted, 0)
    if insist and not have:
        raise FitError(f"no record has {column_name(im, wanted)}; there is {', '.join(counts)}")
    if insist or 2 * have >= total:
        return Choice(column_name(im, wanted), wanted)
    used = max(counts, key=lambda name: (counts[name], -_PREFERENCE.index(name)))
    if counts[used] == have:
        return Choice(column_name(im, wanted), wanted)
    note = f"{column_name(im, used)} is used, as only {have:,} of {total:,} records have {wanted}"
    return Choice(column_name(im, used), used, note)
