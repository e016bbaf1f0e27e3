"""One value for each record and column from sources in order of precedence, and checks on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Mask
from husid.columns import METADATA, estimated_flag
from husid.formats.tables.convert import FROM_HORIZONTALS
from husid.formats.tables.problems import Problems
from husid.ingest.metadata_sources import Source

Positions = NDArray[np.intp]

# Differences that rounding explains, as (absolute, relative).
_ROUNDING = {
    "mag": (0.0051, 0.0),
    **dict.fromkeys(("hypo_lat", "hypo_lon", "sta_lat", "sta_lon"), (0.0051, 0.0)),
    **dict.fromkeys(("lowest_usable_freq", "highpass"), (0.00051, 0.01)),
    **dict.fromkeys(("highest_usable_freq", "lowpass"), (0.051, 0.01)),
    **dict.fromkeys(("rake", "dip", "vs30", "z1pt0"), (0.51, 0.0)),
}
# Many tables give these for the station, so an event's other records only fill the gaps.
_AS_TYPED = ("country", "region")
_COMPARED_TEXT = ("mechanism", "country", "geomatrix", "tectonic_region")


@dataclass
class Placed:
    """A source, and the position of each of its rows among all the records."""

    source: Source
    at: Positions


class Merged(NamedTuple):
    """A metadata column: numbers and flags as floats, text as objects.

    `origin` is the index of each value's source, and -1 where there is none. A `weak` value is
    an estimate or an unknown mechanism, and yields to any other.
    """

    values: NDArray[Any]
    weak: Mask
    origin: Positions


def conflicts(name: str, one: NDArray[Any], other: NDArray[Any]) -> Mask:
    """Where two arrays of one column both have a value, and differ by more than rounding."""
    if one.dtype == object:
        if name not in _COMPARED_TEXT:
            return np.zeros(len(one), bool)
        return np.asarray((one != other) & pd.notna(one) & pd.notna(other), bool)
    default = (0.051, 0.005) if name in METADATA else (0.11 * name.startswith("RSD"), 0.02)
    absolute, relative = _ROUNDING.get(name, default)
    gap = np.abs(one - other)
    if name in ("rake", "hypo_lon", "sta_lon"):
        gap = np.minimum(gap, np.abs(gap - 360))
    return np.asarray(gap > absolute + relative * np.abs(other), bool)


def merge_metadata(name: str, placed: Sequence[Placed], size: int, problems: Problems) -> Merged:
    """The first given value of each record, or failing that the first estimate."""
    text = METADATA[name].kind == "text"
    values = np.full(size, None, object) if text else np.full(size, np.nan)
    weak, origin = np.zeros(size, bool), np.full(size, -1)
    offers = []
    for index, part in enumerate(placed):
        if name in part.source.table:
            column = part.source.text(name) if text else part.source.numbers(name)
            offered = column.to_numpy(values.dtype, na_value=None if text else np.nan)
            marked = offered == "U" if name == "mechanism" else np.zeros(len(offered), bool)
            if estimated_flag(name) in part.source.table:
                marked |= part.source.numbers(estimated_flag(name)).to_numpy() == 1
            offers.append((index, offered, column.notna().to_numpy(), marked))
    if name in ("highpass", "lowpass", "highest_usable_freq"):
        # The corner of the waveform at hand is the one that limits what is measured on it.
        offers.sort(key=lambda offer: placed[offer[0]].source.path is not None)
    for second_pass in (False, True):
        for index, offered, given, marked in offers:
            if not (on_offer := given & (marked == second_pass)).any():
                continue
            at = placed[index].at
            taken = on_offer & (origin[at] < 0)
            differ = conflicts(name, offered, values[at])
            _report(name, placed[index], on_offer & differ & (weak[at] == second_pass), problems)
            if name == "event_time":
                taken |= _refines(offered, values[at], on_offer & ~taken)
            values[at[taken]], origin[at[taken]] = offered[taken], index
            if second_pass:
                # A source that repeats another's estimate without its mark has not measured it.
                repeated = ~differ & (index < origin[at]) & (not text)
                weak[at[on_offer & (taken | repeated)]] = True
    return Merged(values, weak, origin)


def _refines(offered: NDArray[Any], held: NDArray[Any], both: Mask) -> Mask:
    finer = both.copy()
    finer[both] = [
        a != b and a.startswith(b) for a, b in zip(offered[both], held[both], strict=True)
    ]
    return finer


def _report(name: str, loser: Placed, rows: Mask, problems: Problems) -> None:
    if rows.any():
        problem = "disagrees with a source of higher precedence, whose value is used"
        problems.add(loser.source.places(rows), name, loser.source.table.loc[rows, name], problem)


def merge_measures(
    names: Sequence[str], placed: Sequence[Placed], size: int, problems: Problems
) -> pd.DataFrame:
    """The providers' measures, in one block of memory."""
    block = np.full((len(names), size), np.nan)
    for part in placed:
        table = part.source.table
        first = np.full(len(table), -1)
        for index, name in enumerate(names):
            if name in table:
                offered, held = table[name].to_numpy(float), block[index, part.at]
                first[conflicts(name, offered, held) & (first < 0)] = index
                block[index, part.at] = np.where(np.isnan(held), offered, held)
        # One finding a record: a spectrum that differs does so at a hundred periods.
        for index in np.unique(first[first >= 0]):
            _report(names[index], part, first == index, problems)
    # The horizontals may have come in a table each.
    rows = dict(zip(names, block, strict=True))
    for name, values in rows.items():
        im, _, component = name.rpartition("_")
        if component in FROM_HORIZONTALS and {f"{im}_h1", f"{im}_h2"} <= rows.keys():
            derived = FROM_HORIZONTALS[component](rows[f"{im}_h1"], rows[f"{im}_h2"])
            np.copyto(values, derived, where=np.isnan(values))
    return pd.DataFrame(block.T, columns=list(names), copy=False)


def merge_other(name: str, placed: Sequence[Placed], size: int) -> pd.Series:
    """A column that passes through; as text if the sources disagree on its type."""
    # What grouping says of the waveforms comes before a table's column of the same name.
    parts = sorted(placed, key=lambda part: part.source.path is not None)
    parts = [part for part in parts if name in part.source.table]
    if len(parts) == 1 and (sole := parts[0].source.table[name]).dtype in ("float64", "str"):
        rows = np.full(size, -1)
        rows[parts[0].at] = np.arange(len(sole))
        return pd.Series(sole.array.take(rows, allow_fill=True), copy=False)
    columns = [part.source.table[name].set_axis(part.at) for part in parts]
    columns = [column.dropna() for column in columns if column.notna().any()] or columns[:1]
    kinds = {column.dtype.kind for column in columns}
    if kinds <= set("biuf") and kinds != {"b"}:
        columns = [column.astype(float) for column in columns]
    elif kinds == {"b"}:
        columns = [column.astype("boolean") for column in columns]
    else:
        columns = [
            c.astype("str").str.removesuffix(".0") if c.dtype.kind == "f" else c.astype("str")
            for c in columns
        ]
    merged = pd.concat(columns)
    return merged[~merged.index.duplicated()].reindex(pd.RangeIndex(size))


def agree_within_events(
    name: str, column: Merged, events: Positions, placed: Sequence[Placed], problems: Problems
) -> Merged:
    """Give all records of an event one value: the commonest in its best source, else the least.

    `events` numbers each record's event, with -1 for none.
    """
    values, weak, origin = column
    offering = np.flatnonzero((events >= 0) & (origin >= 0))
    if not len(offering):
        return column
    # The spare last entry serves the records with no event.
    chosen = np.full(events.max() + 2, -1)
    chosen[events[offering]] = offering
    donor = np.where(chosen[events] >= 0, chosen[events], np.arange(len(events)))
    if all(np.array_equal(part[offering], part[donor[offering]]) for part in column):
        return Merged(values[donor], weak[donor], origin[donor])
    offers = pd.DataFrame({"event": events, "weak": weak, "origin": origin, "value": values}).iloc[
        offering
    ]
    offers["rarity"] = -offers.groupby(list(offers))["event"].transform("size")
    best = offers.sort_values(["weak", "origin", "rarity", "value"]).drop_duplicates("event")
    chosen[best["event"]] = best.index
    donor = np.where(chosen[events] >= 0, chosen[events], np.arange(len(events)))
    overruled = conflicts(name, values, values[donor]) & (weak == weak[donor])
    problem = "differs between the records of one event, which all take one value"
    if name in _AS_TYPED:
        problem = "differs between the records of one event; each keeps its own"
        donor = np.where(origin >= 0, np.arange(len(events)), donor)
    _report_at_origins(name, column, overruled, placed, problem, problems)
    return Merged(values[donor], weak[donor], origin[donor])


def check_distances(
    columns: dict[str, Merged], placed: Sequence[Placed], problems: Problems
) -> None:
    """Report given distances that no geometry allows. Which is wrong is unknown, so both stay."""
    for shorter, longer in (("rjb", "rrup"), ("repi", "rhypo")):
        if shorter in columns and longer in columns:
            short, long = columns[shorter], columns[longer]
            bad = (short.values > 1.01 * long.values + 0.1) & ~short.weak & ~long.weak
            _report_at_origins(
                shorter, short, bad, placed, f"larger than {longer}; both are kept", problems
            )


def _report_at_origins(
    name: str, column: Merged, bad: Mask, placed: Sequence[Placed], problem: str, problems: Problems
) -> None:
    """Findings at the rows that the values came from."""
    for index in np.unique(column.origin[bad]):
        part = placed[index]
        rows = (bad & (column.origin == index))[part.at]
        problems.add(part.source.places(rows), name, column.values[part.at[rows]], problem)
