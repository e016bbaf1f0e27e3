"""Pairs of measures on the records that both have, and sums of their products over resamplings.

Two measures rarely have the same records, and a residual's terms depend on the records that it is
split with. So pairs are gathered into blocks that share their common records, and each block is
estimated afresh. Neighbouring periods share their gaps, which keeps the blocks few.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from husid.array_types import Codes, Floats, Mask


class Grouping:
    """The events or the stations of some records. `ids` are their numbers among all records'."""

    def __init__(self, labels: Codes) -> None:
        counts = np.bincount(labels)
        self.ids = np.flatnonzero(counts)
        self.counts = counts[self.ids].astype(float)
        self.codes = (np.cumsum(counts > 0) - 1)[labels]

    def __len__(self) -> int:
        return len(self.ids)

    def sums(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The sums of rows of `values` over each level."""
        size = len(self.codes)
        data = np.ones(size) if weights is None else weights
        adder = sparse.csc_array((data, self.codes, np.arange(size + 1)), (len(self), size))
        return np.asarray(adder @ values)


@dataclass(frozen=True)
class Block:
    """Records, the measures that have them all, and the pairs that have no other in common.

    `first` and `second` index `columns`, and `first` is sorted. A *moment* of the block is a row a
    resampling, with the square of each column and then the product of each pair.
    """

    rows: Codes
    columns: Codes
    first: Codes
    second: Codes

    @cached_property
    def runs(self) -> list[tuple[int, Codes]]:
        """Each column that is the first of a pair, and the others of its pairs."""
        edges = [0, *np.flatnonzero(np.diff(self.first)) + 1, len(self.first)]
        return [(int(self.first[a]), self.second[a:b]) for a, b in pairwise(edges)]

    def moment(self, weights: Floats, values: Floats, by: Grouping | None = None) -> Floats:
        """The weighted sums of products. `weights` has a column a row of `values`, or a level."""
        parts = [weights @ (values**2 if by is None else by.sums(values**2))]
        for one, others in self.runs:
            if by is None:
                parts.append(weights @ (values.take(others, 1) * values[:, one, None]))
            else:
                parts.append(weights @ by.sums(values, values[:, one].copy())[:, others])
        return np.hstack(parts)

    def centred(self, weights: Floats, values: Floats, by: Grouping | None = None) -> Floats:
        """The covariances of `values` under each row of weights."""
        sizes = (weights.sum(axis=1) if by is None else weights @ by.counts)[:, None]
        means = weights @ (values if by is None else by.sums(values)) / sizes
        of_means = np.hstack([means**2, means[:, self.first] * means[:, self.second]])
        covariances: Floats = self.moment(weights, values, by) / sizes - of_means
        return covariances

    def correlation(self, moment: Floats, least: Floats | float) -> Floats:
        """Each pair's correlation. None where a variance in the first row is not over `least`.

        A resampling can take an estimated variance to zero, where the correlation tends to 1 or -1.
        """
        variances, products = np.split(moment, [len(self.columns)], axis=1)
        deviations = np.sqrt(np.maximum(variances, 1e-100))
        deviations[:, ~(variances[0] > least)] = np.nan
        rho: Floats = products / (deviations[:, self.first] * deviations[:, self.second])
        return np.clip(rho, -1, 1)


def blocks_of(present: Mask) -> Iterator[Block]:
    """Every pair of measures with a record in common. `present` has a row a measure."""
    by_gaps: dict[bytes, list[int]] = defaultdict(list)
    for index, packed in enumerate(np.packbits(present, axis=1)):
        by_gaps[packed.tobytes()].append(index)
    # The measure with fewer records goes first, so that nested gaps give one run a block.
    patterns = sorted(by_gaps.items(), key=lambda item: present[item[1][0]].sum())
    pairs: dict[bytes, list[tuple[int, int]]] = defaultdict(list)
    for (a, ones), (b, others) in combinations_with_replacement(patterns, 2):
        common = (_bits(a) & _bits(b)).tobytes()
        pairs[common] += [(i, j) for i in ones for j in others if a != b or i < j]
    for common, listed in pairs.items():
        rows = np.flatnonzero(np.unpackbits(_bits(common)))
        if listed and len(rows):
            columns, places = np.unique(sorted(listed), return_inverse=True)
            yield Block(rows, columns, *places.reshape(-1, 2).T)


def _bits(packed: bytes) -> NDArray[Any]:
    return np.frombuffer(packed, np.uint8)
