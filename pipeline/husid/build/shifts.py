"""Columns whose values moved wholesale between two builds, as a changed unit or header does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from husid.array_types import Floats, Mask
from husid.columns import estimated_flag
from husid.names import split_column
from husid.units import ACCELERATION_IN_G

PREDICTORS = (
    *("mag", "mechanism", "rake", "dip", "ztor", "width", "hypo_depth"),
    *("repi", "rhypo", "rjb", "rrup", "rx", "vs30", "z1pt0", "z2pt5"),
)
# Miles for kilometres, the least slip of a unit, is a factor of 1.6; the least metric one is 9.8.
_FACTOR, _GROSS_FACTOR = 1.25, 5.0
_MAGNITUDES, _GROSS_MAGNITUDES = 0.3, 1.0
FEWEST = 3
"""Fewer records than this can be a correction, however small the database."""


def is_watched(column: str) -> bool:
    """Whether `find_shifts` reads this column."""
    return column.removesuffix("_estimated") in PREDICTORS or bool(split_column(column))


def find_shifts(
    before: pd.DataFrame, after: pd.DataFrame, share: float, gross_only: bool = False
) -> Iterator[str]:
    """A phrase for each column that shifted, in two tables of the same records in the same order.

    A column has shifted if most of its values moved or vanished, or over `share` moved grossly,
    as when one of several tables changes its unit. Estimates may move, and give way to values.
    """
    for name in before:
        if not is_watched(name) or name.endswith("_estimated"):
            continue
        had, has = _given(before, name), _given(after, name)
        if not gross_only and _is_many(gone := had & ~has, had, 0.5):
            yield f"{name} is no longer given for {gone.sum():,} of {had.sum():,} records"
        elif not (both := had & has).any():
            continue
        elif name != "mechanism":
            old, new = (
                table[name].to_numpy(float, na_value=np.nan)[both] for table in (before, after)
            )
            yield from _moved(name, old, new, share, gross_only)
        elif not gross_only:
            changed = before[name].to_numpy()[both] != after[name].to_numpy()[both]
            if _is_many(changed, both, 0.5):
                yield f"mechanism changed in {changed.sum():,} of {both.sum():,} records"


def _given(table: pd.DataFrame, name: str) -> Mask:
    if name not in table:
        return np.zeros(len(table), bool)
    given: Mask = table[name].notna().to_numpy()
    if name == "mechanism":
        given = given & (table[name] != "U").to_numpy(bool)
    if (flag := estimated_flag(name)) in table:
        given = given & ~table[flag].to_numpy(bool, na_value=False)
    return given


def _is_many(some: Mask, among: Mask, share: float) -> bool:
    return bool(some.sum() >= FEWEST and some.sum() > share * among.sum())


def _moved(name: str, old: Floats, new: Floats, share: float, gross_only: bool) -> Iterator[str]:
    if name == "mag":
        change, compared = new - old, np.ones(len(old), bool)
        some, gross = np.abs(change) > _MAGNITUDES, np.abs(change) > _GROSS_MAGNITUDES
    else:
        compared = old != 0
        change = np.divide(new, old, out=np.ones(len(old)), where=compared)
        some = (change > _FACTOR) | (change < 1 / _FACTOR)
        gross = (change > _GROSS_FACTOR) | (change < 1 / _GROSS_FACTOR)
    if _is_many(gross, compared, share) or (gross.all() and len(gross) > 1):
        moved = gross
    elif _is_many(some, compared, 0.5) and not gross_only:
        moved = some
    else:
        return
    # The larger of the two directions, as the median of both could be no change at all.
    up = change[moved] > (0 if name == "mag" else 1)
    typical = float(np.median(change[moved][up if 2 * up.sum() >= len(up) else ~up]))
    how = f"moved by {typical:+.2g}" if name == "mag" else f"is {typical:.3g} times what it was"
    yield f"{name} {how} in {moved.sum():,} of {compared.sum():,} records{_unit(name, typical)}"


def _unit(name: str, factor: float) -> str:
    if name.startswith(("PGA", "SA(")):
        for unit in ("cm/s2", "m/s2"):
            if abs(factor * ACCELERATION_IN_G[unit] - 1) < 0.01:
                return f", as if {unit} were read as g"
    return ""
