"""Columns whose values moved wholesale between two builds, as a changed unit or header does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from husid.array_types import Floats, Mask
from husid.columns import EVENT_COLUMNS, STATION_COLUMNS, estimated_flag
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
"""Fewer values than this can be a correction, however small the database."""
_COUNTED_BY = {
    **{column.name: ("event_id", "earthquakes") for column in EVENT_COLUMNS},
    **{column.name: ("station_id", "stations") for column in STATION_COLUMNS},
}
# Any revision can take these through zero, which is a gross change as a ratio.
_SIGNED = ("rake", "rx")


def is_watched(column: str) -> bool:
    """Whether `find_shifts` reads this column."""
    return column in ("event_id", "station_id") or _is_compared(column.removesuffix("_estimated"))


def _is_compared(column: str) -> bool:
    return column in PREDICTORS or bool(split_column(column))


def find_shifts(
    before: pd.DataFrame, after: pd.DataFrame, share: float, gross_only: bool = False
) -> Iterator[str]:
    """A phrase for each column that shifted, in two tables of the same records in the same order.

    A column has shifted if most of its values moved or vanished, or over `share` moved grossly,
    as when one of several tables changes its unit. Estimates may move, and give way to values.
    """
    for name in filter(_is_compared, before):
        rows = np.flatnonzero(_given(before, name))
        if len(rows) < 2:
            continue
        # One revised earthquake is one correction, however many records it has.
        key, things = _COUNTED_BY.get(name, ("", "records"))
        if key:
            ids = before[key].iloc[rows]
            rows = rows[(ids.isna() | ~ids.duplicated()).to_numpy()]
        kept = _given(after, name)[rows]
        if not gross_only and _is_many(~kept, len(rows), 0.5):
            yield f"{name} is no longer given for {(~kept).sum():,} of {len(rows):,} {things}"
        elif kept.any():
            old, new = (table[name].to_numpy()[rows[kept]] for table in (before, after))
            if name != "mechanism":
                limit = 0.5 if name in _SIGNED else share
                values = old.astype(float), new.astype(float)
                yield from _moved(name, *values, things, limit, gross_only)
            elif not gross_only and _is_many(changed := old != new, len(old), 0.5):
                yield f"mechanism changed in {changed.sum():,} of {len(old):,} {things}"


def _given(table: pd.DataFrame, name: str) -> Mask:
    if name not in table:
        return np.zeros(len(table), bool)
    given: Mask = ~table[name].array.isna()
    if name == "mechanism":
        given = given & (table[name] != "U").to_numpy(bool)
    if (flag := estimated_flag(name)) in table:
        given = given & ~table[flag].to_numpy(bool, na_value=False)
    return given


def _is_many(some: Mask, among: int, share: float) -> bool:
    return bool(some.sum() >= FEWEST and some.sum() > share * among)


def _moved(
    name: str, old: Floats, new: Floats, things: str, share: float, gross_only: bool
) -> Iterator[str]:
    if name == "mag":
        change, compared = new - old, len(old)
        some, gross = np.abs(change) > _MAGNITUDES, np.abs(change) > _GROSS_MAGNITUDES
    else:
        compared = int(np.count_nonzero(old))
        change = np.divide(new, old, out=np.ones(len(old)), where=old != 0)
        some = (change > _FACTOR) | (change < 1 / _FACTOR)
        gross = (change > _GROSS_FACTOR) | (change < 1 / _GROSS_FACTOR)
    if _is_many(gross, compared, share) or (gross.all() and name not in _SIGNED):
        moved = gross
    elif _is_many(some, compared, 0.5) and not gross_only:
        moved = some
    else:
        return
    # The larger of the two directions, as the median of both could be no change at all.
    up = change[moved] > (0 if name == "mag" else 1)
    typical = float(np.median(change[moved][up if 2 * up.sum() >= len(up) else ~up]))
    how = f"moved by {typical:+.2g}" if name == "mag" else f"is {typical:.3g} times what it was"
    yield f"{name} {how} in {moved.sum():,} of {compared:,} {things}{_unit(name, typical)}"


def _unit(name: str, factor: float) -> str:
    if name.startswith(("PGA", "SA(")):
        for unit in ("cm/s2", "m/s2"):
            if abs(factor * ACCELERATION_IN_G[unit] - 1) < 0.01:
                return f", as if {unit} were read as g"
    return ""
