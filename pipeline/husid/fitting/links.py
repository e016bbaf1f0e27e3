"""Kernels for the pairs of levels that a large crossed design links, which are too many to list.

N counts records by level of b and of a, in compressed rows: `ends`, `levels` and `counts`.
`order` has its entries by level of a, and `owners` each entry's level of b. Cell (i, j) of S's
triangle is at `bases[i] + j`, so each row of S is finished while it is in the fastest cache.
"""

from typing import NamedTuple

import numpy as np

from husid.compiled import Indices, Out, OutSingles, Series, kernel


class Links(NamedTuple):
    """N, and the way to S."""

    ends: Indices
    levels: Indices
    counts: Series
    order: Indices
    owners: Indices
    bases: Indices


@kernel
def add_pairs(links: Links, weights: Series, cells: OutSingles) -> None:
    """Add the triangle of N' diag(weights) N to `cells`."""
    for entry in links.order:
        owner, base = links.owners[entry], links.bases[links.levels[entry]]
        weight = weights[owner] * links.counts[entry]
        for other in range(np.uint64(entry), np.uint64(links.ends[owner + 1])):
            cells[np.uint64(base + links.levels[other])] += weight * links.counts[other]


@kernel
def sum_pairs(links: Links, cells: OutSingles, sums: Out) -> None:
    """Add to each level of b its pairs' cells, each times the pair's counts."""
    for entry in links.order:
        owner, base, total = links.owners[entry], links.bases[links.levels[entry]], 0.0
        for other in range(np.uint64(entry), np.uint64(links.ends[owner + 1])):
            total += cells[np.uint64(base + links.levels[other])] * links.counts[other]
        sums[owner] += total * links.counts[entry]
