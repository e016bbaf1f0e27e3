"""Empirical semivariograms of within-event residuals, and the spatial range that they imply."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.analysis.residuals import Records
from husid.array_types import Codes, Floats
from husid.fitting.spatial import chord_distances
from husid.models.inputs import numbers

_BLOCK_PAIRS = 1024
_FEWEST_PAIRS = 30
_FEWEST_BINS = 4
# Chi-squared of two degrees at 0.1 %: strict, as pairs share records and stations.
_CHANCE_GAIN = 13.8
_NUGGETS = np.arange(0, 0.9, 0.01)


def semivariograms(
    ims: Sequence[str], within: NDArray[Any], records: Records, bin_km: float, max_km: float
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """Each measure's semivariogram, and the table of ranges. `within` has a column a measure."""
    n_bins = int(np.ceil(max_km / bin_km))
    counts, distances, squares = np.zeros((3, n_bins, len(ims)))
    standard = within.astype(np.float32, order="C")
    deviations = [np.std(column[~np.isnan(column)], dtype=float) for column in within.T]
    standard /= np.array([each or np.nan for each in deviations])
    for index, first, second, distance in _pairs(records, bin_km, max_km):
        squared = np.square(standard[first] - standard[second])
        both = squared >= 0
        weights = np.array([np.ones_like(distance), distance], dtype=np.float32)
        count, length = weights @ both.astype(np.float32)
        counts[index] += count
        distances[index] += length
        squares[index] += weights[0] @ np.fmax(squared, 0, out=squared)

    frames, ranges = [], []
    for im, n, length, square in zip(ims, counts.T, distances.T, squares.T, strict=True):
        if (used := n > 0).any():
            n, centre, gamma = n[used], length[used] / n[used], square[used] / n[used] / 2
            frames.append(
                pd.DataFrame({"im": im, "distance_km": centre, "n_pairs": n, "gamma": gamma})
            )
            range_km, sill, nugget = fit_semivariogram(centre, gamma, n)
            ranges.append((im, n.sum(), np.isfinite(range_km), range_km, sill, nugget))
    return frames, pd.DataFrame(
        ranges, columns=["im", "n_pairs", "constrained", "range_km", "sill", "nugget"]
    )


def fit_semivariogram(
    distance: Floats, gamma: Floats, n_pairs: Floats, nuggets: Floats = _NUGGETS
) -> tuple[float, float, float]:
    """The h, sill and nugget of `sill (1 - (1 - nugget) exp(-d / h))`, if the bins fix them.

    Least squares weighted by pairs over distance, as the near bins decide the correlation. The
    curve must still be rising at the first bin, be near its sill by the last, and fit the bins
    better than a level line does by chance.

    >>> d = np.arange(1.0, 60, 2)
    >>> found = fit_semivariogram(d, 0.9 * (1 - 0.7 * np.exp(-d / 7)), np.full(30, 100))
    >>> [round(x, 1) for x in found]
    [7.0, 0.9, 0.3]
    """
    enough = (n_pairs >= _FEWEST_PAIRS) & (distance > 0)
    if enough.sum() < _FEWEST_BINS:
        return np.nan, np.nan, np.nan
    distance, gamma, n_pairs = distance[enough], gamma[enough], n_pairs[enough]
    # The first bin's mean can be near zero where stations are co-located.
    weights = n_pairs / np.maximum(distance, distance[1] / 3)
    weights /= weights.sum()
    candidates = np.geomspace(distance[0] / 2, distance[-1] / 2, 1000)
    decay, spatial = np.exp(-distance / candidates[:, None]), 1 - nuggets[:, None]
    overlap = weights @ gamma - spatial * (decay @ (weights * gamma))
    sills = overlap / (1 - 2 * spatial * (decay @ weights) + spatial**2 * (decay**2 @ weights))
    row, best = np.unravel_index((sills * overlap).argmax(), sills.shape)
    curve = sills[row, best] * (1 - spatial[row] * decay[best])
    # A bin's mean of n halved squares has a variance of 2 gamma^2 / n.
    level = np.average(gamma, weights=n_pairs)
    gain = n_pairs @ ((gamma - level) ** 2 - (gamma - curve) ** 2) / (2 * level**2)
    if best in (0, len(candidates) - 1) or not gain > _CHANCE_GAIN:
        return np.nan, np.nan, np.nan
    return float(candidates[best]), float(sills[row, best]), float(nuggets[row])


def fit_range(distance: Floats, gamma: Floats, n_pairs: Floats) -> tuple[float, float]:
    """The h and sill of a semivariogram with no nugget.

    >>> d = np.arange(1.0, 60, 2)
    >>> [round(x, 1) for x in fit_range(d, 0.9 * (1 - np.exp(-d / 7)), np.full(30, 100))]
    [7.0, 0.9]
    """
    return fit_semivariogram(distance, gamma, n_pairs, np.zeros(1))[:2]


def _pairs(
    records: Records, bin_km: float, max_km: float
) -> Iterator[tuple[int, Codes, Codes, Floats]]:
    """Blocks of pairs of one bin: its index, the two rows and their distance.

    Pairs are gathered over many events, so that the blocks are full and few.
    """
    lat, lon = (numbers(records.scenarios, name) for name in ("sta_lat", "sta_lon"))
    placed = np.flatnonzero(np.isfinite(lat) & np.isfinite(lon))
    placed = placed[np.argsort(records.events[placed], kind="stable")]
    events = np.split(placed, np.flatnonzero(np.diff(records.events[placed])) + 1)
    gathered: list[tuple[Codes, Codes, Floats]] = []
    size = 0
    for rows in events:
        separation = chord_distances(lat[rows], lon[rows])
        i, j = np.nonzero(np.triu(separation < max_km, 1))
        gathered.append((rows[i], rows[j], separation[i, j]))
        size += len(i)
        if size > 256 * _BLOCK_PAIRS or rows is events[-1]:
            first, second, distance = map(np.concatenate, zip(*gathered, strict=True))
            bins = (distance // bin_km).astype(np.intp)
            order = np.argsort(bins, kind="stable")
            for index, (start, stop) in enumerate(pairwise([0, *np.bincount(bins).cumsum()])):
                for at in range(start, stop, _BLOCK_PAIRS):
                    block = order[at : min(at + _BLOCK_PAIRS, stop)]
                    yield index, first[block], second[block], distance[block]
            gathered, size = [], 0
