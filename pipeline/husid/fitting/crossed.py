"""The covariance of records with crossed event and station terms.

With variances taken relative to phi_ss^2, V = phi_ss^2 (I + a Za Za' + b Zb Zb'). The grouping
with more levels, b, is eliminated in closed form. That leaves S = I + a (diag(na) - N W N') on
the other grouping, where N counts the records of each pair of levels and W = b / (1 + b nb).
S falls apart into one dense block for each network of levels that records connect.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from husid.fitting.ascent import Codes, Floats
from husid.fitting.events import SMALLEST_SHARE, level_sums
from husid.fitting.scoring import Structure

_SMALL_BLOCK = 48
_CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class _Block:
    """Some levels of the smaller grouping, with their rows of N and its transpose."""

    levels: Codes
    links: sparse.csr_array
    transposed: sparse.csr_array

    def weighted(self, weights: Floats) -> sparse.csr_array:
        """N diag(weights) N'."""
        links = self.links
        scaled = (links.data * weights[links.indices], links.indices, links.indptr)
        return sparse.csr_array(scaled, shape=links.shape) @ self.transposed


class _Design:
    """What does not change with the variances. `order` takes (event, station) to (a, b)."""

    def __init__(self, events: Codes, stations: Codes) -> None:
        self.order = slice(None, None, 1 if events.max() <= stations.max() else -1)
        self.a, self.b = (events, stations)[self.order]
        self.na, self.nb = np.bincount(self.a).astype(float), np.bincount(self.b).astype(float)
        links = sparse.csr_array((np.ones(len(self.a)), (self.a, self.b)))
        size = len(self.na) + len(self.nb)
        graph = sparse.csr_array(
            (
                links.data,
                links.indices + len(self.na),
                np.pad(links.indptr, (0, len(self.nb)), "edge"),
            ),
            shape=(size, size),
        )
        networks = connected_components(graph, directed=False)[1][: len(self.na)]
        sizes = np.bincount(networks)
        levels = np.lexsort((networks, sizes[networks]))
        # Small networks share a block, as a call costs more than their arithmetic.
        edges = [0]
        for start, length in zip(
            np.cumsum(np.sort(sizes)) - np.sort(sizes), np.sort(sizes), strict=True
        ):
            if start > edges[-1] and start + length - edges[-1] > _SMALL_BLOCK:
                edges.append(start)
        self.blocks = []
        for first, last in pairwise([*edges, len(levels)]):
            rows = links[levels[first:last]]
            self.blocks.append(_Block(levels[first:last], rows, rows.T.tocsr()))


class CrossedCovariance:
    """V at (tau^2, phi_s2s^2, phi_ss^2)."""

    def __init__(self, design: _Design, parameters: Floats) -> None:
        self.design, self.variance = design, float(parameters[2])
        self.a, self.b = (parameters[:2] / self.variance)[design.order]
        self.damping = 1 / (1 + self.b * design.nb)
        self.logdet = float(len(design.a) * np.log(self.variance) - np.log(self.damping).sum())
        self.roots = []
        for block in design.blocks:
            matrix = block.weighted(-self.a * self.b * self.damping).toarray().T
            matrix[np.diag_indices_from(matrix)] += 1 + self.a * design.na[block.levels]
            root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the crossed covariance is not positive definite")
            self.roots.append(root)
            self.logdet += 2 * float(np.log(np.diag(root)).sum())

    def _solve(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """For e = phi_ss^2 inv(V) r of each row r: e, and its sums over the levels of a and b."""
        design = self.design
        sums_b = level_sums(design.b, rows, len(design.nb))
        sums_a = level_sums(design.a, rows, len(design.na))
        absorbed = (self.b * self.damping * sums_b).T
        for block, root in zip(design.blocks, self.roots, strict=True):
            right = sums_a[:, block.levels].T - block.links @ absorbed
            solved = lapack.dpotrs(root, right, lower=True)[0]
            sums_a[:, block.levels] = solved.T
            sums_b -= self.a * (block.transposed @ solved).T
        sums_b *= self.damping
        left = rows - (self.a * sums_a).take(design.a, 1) - (self.b * sums_b).take(design.b, 1)
        return left, sums_a, sums_b

    def whiten(self, rows: Floats) -> Floats:
        left, sums_a, sums_b = self._solve(rows)
        parts = [left, np.sqrt(self.a) * sums_a, np.sqrt(self.b) * sums_b]
        white: Floats = np.hstack(parts) / np.sqrt(self.variance)
        return white

    @cached_property
    def _inverses(self) -> list[Floats]:
        """The upper triangle of each block of inv(S), with zeros below it."""
        return [lapack.dpotri(root, lower=True)[0].T for root in self.roots]

    def _trace(self, weights: Floats) -> float:
        """The trace of inv(S) N diag(weights) N'."""
        trace = 0.0
        for block, inverse in zip(self.design.blocks, self._inverses, strict=True):
            matrix = block.weighted(weights).toarray()
            trace += 2 * np.vdot(matrix, inverse) - np.diag(matrix) @ np.diag(inverse)
        return float(trace)

    def _diagonal(self) -> Floats:
        diagonal = np.empty_like(self.design.na)
        for block, inverse in zip(self.design.blocks, self._inverses, strict=True):
            diagonal[block.levels] = np.diag(inverse)
        return diagonal

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The exact gradient, with the average information of Gilmour et al. (1995)."""
        design = self.design
        if self.a > 1e-6:
            trace_a = np.sum(1 - self._diagonal()) / self.a
        else:
            trace_a = design.na @ self._diagonal() - self._trace(self.b * self.damping)
        trace_b = design.nb @ self.damping - self.a * self._trace(self.damping**2)
        trace_rest = len(residuals) - self.a * trace_a - self.b * trace_b
        traces = np.array([*(trace_a, trace_b)[design.order], trace_rest]) / self.variance

        left, sums_a, sums_b = (part[0] / self.variance for part in self._solve(residuals[None]))
        directions = np.array([*(sums_a[design.a], sums_b[design.b])[design.order], left])
        white = self.whiten(directions)
        return (directions @ left - traces) / 2, white @ white.T / 2

    def terms(self, residuals: Floats) -> tuple[tuple[Floats, Floats], ...]:
        """The terms and their standard errors, of the events and of the stations."""
        _, sums_a, sums_b = self._solve(residuals[None])
        shared = np.zeros_like(self.design.nb)  # the diagonal of N' inv(S) N
        for block, inverse in zip(self.design.blocks, self._inverses, strict=True):
            linked = np.flatnonzero(np.diff(block.transposed.indptr))
            for chunk in np.array_split(linked, 1 + len(linked) * len(inverse) // _CHUNK_CELLS):
                rows = block.transposed[chunk]
                shared[chunk] += 2 * (rows * (rows @ inverse)).sum(axis=1)
                shared[chunk] -= rows**2 @ np.diag(inverse)
        weights = self.b * self.damping
        a = self.a * sums_a[0], np.sqrt(self.variance * self.a * self._diagonal())
        b = self.b * sums_b[0], np.sqrt(self.variance * weights * (1 + self.a * weights * shared))
        return (a, b)[self.design.order]


def crossed_structure(
    events: Codes, stations: Codes, residuals: Floats
) -> Structure[CrossedCovariance]:
    """The crossed covariances, starting from estimates that need no factorisation."""
    total = float(residuals.var())
    low = np.array([0.0, 0.0, SMALLEST_SHARE * total])
    start = np.maximum(_backfit((events, stations), residuals - residuals.mean()), 0.01 * total)
    return Structure(partial(CrossedCovariance, _Design(events, stations)), start, low)


def _backfit(groupings: tuple[Codes, Codes], residuals: Floats) -> Floats:
    """Rough variances, from shrunken level means that are taken as independent."""
    variances = np.array([0.25, 0.25, 0.5]) * residuals.var()
    floor = 1e-3 * residuals.var()
    counts = [np.bincount(codes) for codes in groupings]
    terms = [np.zeros(len(count)) for count in counts]
    left = residuals.copy()
    for _ in range(12):
        freedom = float(len(left))
        for index, (codes, count) in enumerate(zip(groupings, counts, strict=True)):
            shrink = count / (count + variances[2] / variances[index])
            means = np.bincount(codes, left) / count + terms[index]
            updated = shrink * (means - shrink @ means / shrink.sum())
            left -= (updated - terms[index])[codes]
            left -= left.mean()
            terms[index] = updated
            variances[index] = max(updated @ updated / shrink.sum(), floor)
            freedom -= shrink.sum()
        variances[2] = max(left @ left / max(freedom, 1.0), floor)
    return variances
