"""Kernels for the pairs of levels that a large crossed design links, which are too many to list.

N counts records by level of b and of a, in compressed rows: `ends`, `levels` and `counts`.
`order` has its entries by level of a, and `owners` each entry's level of b. Cell (i, j) of S's
triangle is at `bases[i] + j`, so each row of S is finished while it is in the fastest cache. Row
i's block ends at `stops[i]`.
"""

from typing import NamedTuple

import numpy as np

from husid.compiled import Indices, Out, OutSingles, Series, kernel
from husid.lanes import LANES, lane_of, no_singles, plus_singles, squared_singles

PANEL = 8 * LANES
"""So many columns of every row stay in the cache together, and their sums in registers."""


class Links(NamedTuple):
    """N, and the way to S."""

    ends: Indices
    levels: Indices
    counts: Series
    order: Indices
    owners: Indices
    bases: Indices
    stops: Indices


@kernel
def add_pairs(links: Links, weights: Series, cells: OutSingles) -> None:
    """Add the triangle of N' diag(weights) N to `cells`."""
    for entry in links.order:
        owner, base = links.owners[entry], links.bases[links.levels[entry]]
        weight = weights[owner] * links.counts[entry]
        for other in range(np.uint64(entry), np.uint64(links.ends[owner + 1])):
            cells[np.uint64(base + links.levels[other])] += weight * links.counts[other]


@kernel
def sum_squares(links: Links, cells: OutSingles, panel: OutSingles, sums: Out) -> None:
    """Add to each level of b the squared length of its row of N times the triangle.

    `panel` has room for `PANEL` columns of the triangle.
    """
    for first in range(0, len(links.bases), PANEL):
        last = min(first + PANEL, len(links.bases))
        for level in range(last):
            row, copy = cells[links.bases[level] + first :], panel[level * PANEL :]
            for at in range(PANEL):
                copy[at] = 0
            for at in range(max(level - first, 0), min(links.stops[level] - first, PANEL)):
                copy[np.uint64(at)] = row[np.uint64(at)]
        for owner in range(len(sums)):
            entry, end = links.ends[owner], links.ends[owner + 1]
            if links.levels[entry] >= last or links.stops[links.levels[entry]] <= first:
                continue
            one = two = three = four = no_singles()
            while entry < end and links.levels[np.uint64(entry)] < last:
                at = links.levels[np.uint64(entry)] * PANEL
                count = np.float32(links.counts[np.uint64(entry)])
                one = plus_singles(one, count, panel, at)
                two = plus_singles(two, count, panel, at + 2 * LANES)
                three = plus_singles(three, count, panel, at + 4 * LANES)
                four = plus_singles(four, count, panel, at + 6 * LANES)
                entry += 1
            squares, total = squared_singles(one) + squared_singles(two), 0.0
            squares = squares + (squared_singles(three) + squared_singles(four))
            for lane in range(LANES):
                total += lane_of(squares, lane)
            sums[owner] += total
