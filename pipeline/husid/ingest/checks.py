"""Checks across the rows and columns of the joined table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from husid.formats.problems import Mask, Problems
from husid.ingest.merging import Merged, Placed, Positions, conflicts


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
    _report(name, column, overruled, placed, problem, problems)
    return Merged(values[donor], weak[donor], origin[donor])


def check_distances(
    columns: dict[str, Merged], placed: Sequence[Placed], problems: Problems
) -> None:
    """Report given distances that no geometry allows. Which is wrong is unknown, so both stay."""
    for shorter, longer in (("rjb", "rrup"), ("repi", "rhypo")):
        if shorter in columns and longer in columns:
            short, long = columns[shorter], columns[longer]
            bad = (short.values > 1.01 * long.values + 0.1) & ~short.weak & ~long.weak
            _report(shorter, short, bad, placed, f"larger than {longer}; both are kept", problems)


def _report(
    name: str, column: Merged, bad: Mask, placed: Sequence[Placed], problem: str, problems: Problems
) -> None:
    """Findings at the rows that the values came from."""
    for index in np.unique(column.origin[bad]):
        part = placed[index]
        rows = (bad & (column.origin == index))[part.at]
        problems.add(part.source.places(rows), name, column.values[part.at[rows]], problem)
