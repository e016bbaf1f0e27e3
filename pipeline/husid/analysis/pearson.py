"""Pearson's correlation of every pair of columns with gaps, and its bootstrap over clusters.

Four sums over the rows that both columns of a pair have decide their correlation. They are matrix
products, and they add over clusters, so a resampling is one more product with its counts.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from husid.array_types import Codes, Floats
from husid.fitting.result import Z95

Draws = NDArray[np.float32]

_BLOCK_BYTES = 32 << 20
_BLOCK_ROWS = 16_384


class Pearson(NamedTuple):
    """Matrices of correlations and pair counts, and each column's variance.

    From `resample`, each has a leading axis of draws.
    """

    rho: NDArray[Any]
    n: NDArray[Any]
    variance: NDArray[Any]


class _Sums:
    """The four sums of every pair of columns, as one vector that holds none of them twice.

    Columns with the same gaps, such as neighbouring periods, share a pattern. The sums of 1, x_i
    and x_i^2 are needed once a pattern, and those of x_i x_j once a pair.
    """

    def __init__(self, values: Floats) -> None:
        present, width = np.isfinite(values), values.shape[1]
        self.centre = values.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        gaps = [column.tobytes() for column in np.packbits(present, axis=0).T]
        self.leaders, pattern = np.unique(list(map(gaps.index, gaps)), return_inverse=True)
        count, (i, j) = len(self.leaders), np.triu_indices(width)
        self.triangle, self.split = i * width + j, (count + 2 * width) * count
        self.size = self.split + len(i)

        self.places = np.empty((4, width, width), dtype=np.intp)
        rows = np.concatenate([pattern, count + np.arange(2 * width)]).reshape(3, width, 1)
        self.places[:3] = rows * count + pattern
        self.places[3, i, j] = self.places[3, j, i] = np.arange(self.split, self.size)

    def fill(self, out: NDArray[Any], values: Floats) -> NDArray[Any]:
        """Write the sums over these rows to `out`, in its precision."""
        present = np.isfinite(values)
        x = np.where(present, values - self.centre, 0).astype(out.dtype, copy=False)
        ones = present[:, self.leaders].astype(out.dtype)
        by_pattern = out[: self.split].reshape(-1, len(self.leaders))
        np.dot(np.hstack([ones, x, x * x]).T, ones, out=by_pattern)
        # Against a copy, so that NumPy takes the general product and not the slower symmetric one.
        np.dot(x.T, x.copy()).take(self.triangle, out=out[self.split :], mode="clip")
        return out

    def unpack(self, sums: NDArray[Any]) -> NDArray[Any]:
        """As `[..., :, i, j]`: the sums of 1, x_i, x_i^2 and x_i x_j over the rows with both."""
        matrices: NDArray[Any] = sums.take(self.places, axis=-1)
        return matrices


def pearson(values: Floats, min_pairs: int) -> Pearson:
    """Du & Wang's eq. 13 for each pair; NaN with too few rows or no variation."""
    layout = _Sums(values)
    sums = np.zeros(layout.size)
    for start in range(0, len(values), _BLOCK_ROWS):
        sums += layout.fill(np.empty_like(sums), values[start : start + _BLOCK_ROWS])
    return _from_sums(layout.unpack(sums), min_pairs)


def draw_counts(n_clusters: int, draws: int, rng: np.random.Generator) -> Draws:
    """How often each cluster is drawn in each resampling with replacement."""
    counts = np.empty((draws, n_clusters), dtype=np.float32)
    for row in counts:
        row[:] = np.bincount(rng.integers(n_clusters, size=n_clusters), minlength=n_clusters)
    return counts


def resample(values: Floats, clusters: Codes, counts: Draws) -> Pearson:
    """The correlations of each resampling, in single precision: ample for an interval."""
    layout, order = _Sums(values), np.argsort(clusters, kind="stable")
    ids, starts = np.unique(clusters[order], return_index=True)
    members = np.split(order, starts[1:])
    block = np.empty((max(1, _BLOCK_BYTES // (4 * layout.size)), layout.size), dtype=np.float32)
    sums = np.zeros((len(counts), layout.size), dtype=np.float32)
    for first in range(0, len(ids), len(block)):
        chosen = ids[first : first + len(block)]
        for out, rows in zip(block, members[first : first + len(block)], strict=False):
            layout.fill(out, values[rows])
        sums += counts[:, chosen] @ block[: len(chosen)]
    return _from_sums(layout.unpack(sums), min_pairs=3)


def fisher_interval(rho: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The 95 % interval from Fisher's z, whose variance is 1 / (n - 3).

    >>> [round(float(end), 3) for end in fisher_interval(np.array(0.5), np.array(28))]
    [0.156, 0.736]
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        z, half = np.arctanh(rho), Z95 / np.sqrt(n - 3)
        return np.tanh(z - half), np.tanh(z + half)


def percentile_interval(draws: NDArray[Any], expanded: bool = False) -> tuple[Floats, Floats]:
    """The central 95 % of the draws; NaN where over a tenth of them gave no correlation.

    If `expanded`, it is that of their distribution, of which 200 draws' own covers only 94 %.
    """
    ordered = np.sort(draws, axis=0)
    valid = np.isfinite(ordered).sum(axis=0)

    def percentile(share: float) -> Floats:
        last = np.maximum(valid - 1, 0)
        position = np.clip(share * (valid + 1) - 1, 0, last) if expanded else share * last
        below, above = (
            np.take_along_axis(ordered, index.astype(np.intp)[None], axis=0)[0]
            for index in (np.floor(position), np.ceil(position))
        )
        return np.where(valid < 0.9 * len(draws), np.nan, below + (above - below) * (position % 1))

    return percentile(0.025), percentile(0.975)


def _from_sums(sums: NDArray[Any], min_pairs: int) -> Pearson:
    n, first, second, cross = np.moveaxis(sums, -3, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = second - first**2 / n
        variance = np.maximum(np.diagonal(spread / n, axis1=-2, axis2=-1), 0)
        # What is left of a constant column is rounding.
        spread[(spread <= 100 * np.finfo(sums.dtype).eps * second) | (n < min_pairs)] = np.nan
        spread = np.sqrt(spread)
        rho = (cross - first * first.swapaxes(-1, -2) / n) / (spread * spread.swapaxes(-1, -2))
    return Pearson(np.clip((rho + rho.swapaxes(-1, -2)) / 2, -1, 1), n.copy(), variance)
