"""The covariance of records with crossed event and station terms.

With variances taken relative to phi_ss^2, V = phi_ss^2 (I + a Za Za' + b Zb Zb'). The grouping
with more levels, b, is eliminated in closed form. That leaves S = I + a (diag(na) - N W N') on
the other grouping, where N counts the records of each pair of levels and W = b / (1 + b nb).
S falls apart into one dense block for each network of levels that records connect.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack
from scipy.sparse.csgraph import connected_components

from husid.array_types import Codes, Floats
from husid.fitting.events import SMALLEST_SHARE, are_many, level_sums, likely_starts
from husid.fitting.scoring import Covariance, Structure

if TYPE_CHECKING:
    from husid.fitting.links import Links

_SMALL_BLOCK = 48
_SMALL_TRIANGLE = 96
_SMALL_MATRIX = 2**16
_FEW_COLUMNS = 3
_ROUGH_SWEEPS, _FINE_SWEEPS = 6, 4
LARGE_BLOCK = 400


class Design:
    """What does not change with the variances. `order` takes (event, station) to (a, b).

    The levels of a are renumbered by `ranks` so that each block is a run of them. The blocks'
    cells lie end to end in one array, of which only a triangle a block is used.
    """

    def __init__(self, events: Codes, stations: Codes) -> None:
        self.order = slice(None, None, 1 if events.max() <= stations.max() else -1)
        a, self.b = (events, stations)[self.order]
        self.ranks, self.edges = _networks(a, self.b)
        self.a = self.ranks[a]
        self.na, self.nb = np.bincount(self.a).astype(float), np.bincount(self.b).astype(float)
        self._sparse_links = sparse.csr_array((np.ones(len(a)), (self.b, self.a)))
        self._sparse_links.sum_duplicates()
        self.links = _dense_if_small(self._sparse_links)
        self.back_links = self.links.T

        sizes = np.diff(self.edges)
        self.offsets = np.concatenate([[0], np.cumsum(sizes**2)])
        block = np.repeat(np.arange(len(sizes)), sizes)
        within = np.arange(len(block)) - self.edges[block]
        self.diagonal = self.offsets[block] + within * (sizes[block] + 1)
        self.runs = list(zip(sizes.tolist(), pairwise(self.offsets.tolist()), strict=True))
        self.grid_factors: list[Covariance] = []

    @cached_property
    def listed(self) -> "Links":
        """The links as the kernels take them, in place of `pairs`."""
        from husid.fitting.links import Links

        links = self._sparse_links
        ends, levels = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        # Turning a sparse matrix sorts its entries in one pass.
        entries = sparse.csr_array((np.arange(len(levels)), levels, ends), links.shape).tocsc().data
        owners = np.repeat(np.arange(len(self.nb)), np.diff(ends))
        bases = self.diagonal - np.arange(len(self.na))
        stops = np.repeat(self.edges[1:], np.diff(self.edges)).astype(np.int64)
        listed = Links(ends, levels, links.data.copy(), entries, owners, bases, stops)
        for array in listed:
            array.flags.writeable = False
        return listed

    @cached_property
    def pairs(self) -> Any:
        """What each level of b adds to each cell of N N'."""
        links = self._sparse_links
        levels, counts, ends = links.indices, links.data, links.indptr
        entries = np.arange(len(levels))
        partners = np.repeat(ends[1:], np.diff(ends)) - entries
        firsts = np.concatenate([[0], np.cumsum(partners)])
        seconds = np.arange(firsts[-1])
        seconds -= np.repeat(firsts[:-1] - entries, partners)
        products = np.repeat(counts, partners)
        products *= counts[seconds]
        cells = np.repeat(self.diagonal[levels] - levels, partners)
        cells += levels[seconds]
        shape = len(self.nb), self.offsets[-1]
        return _dense_if_small(sparse.csr_array((products, cells, firsts[ends]), shape))

    @cached_property
    def squared_links(self) -> tuple[Any, Any]:
        """N with each count squared, and its transpose."""
        squares = self.links**2
        return squares, squares.T

    @cached_property
    def back_pairs(self) -> Any:
        return self.pairs.T

    def blocks(self, cells: Floats) -> Iterator[Floats]:
        """Views of `cells` that LAPACK changes in place, with the lower triangle in use."""
        for size, (first, last) in self.runs:
            yield cells[first:last].reshape(size, size).T

    def traces(self, a: float, b: float, own: Floats, shared: Floats) -> Floats:
        """phi_ss^2 tr(inv(V) dV) of each variance, from the diagonals of inv(S) and N' inv(S) N."""
        damping = 1 / (1 + b * self.nb)
        trace_a = self.na @ own - b * damping @ shared
        trace_b = self.nb @ damping - a * damping**2 @ shared
        return np.array([*(trace_a, trace_b)[self.order], len(self.a) - a * trace_a - b * trace_b])


def _dense_if_small(matrix: sparse.csr_array) -> Any:
    """A product with a small sparse matrix is nearly all overhead."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _SMALL_MATRIX else matrix


def _networks(a: Codes, b: Codes) -> tuple[Codes, Codes]:
    """Each level's rank in an order that keeps networks together, and the edges of the blocks."""
    count = a.max() + 1
    anchors = np.empty(b.max() + 1, dtype=a.dtype)
    anchors[b] = a
    graph = sparse.csr_array((np.ones(len(a)), (a, anchors[b])), (count, count))
    networks = connected_components(graph, directed=False)[1]
    sizes = np.bincount(networks)
    # Small networks share a block, as a call costs more than their arithmetic.
    edges = [0]
    for start, end in pairwise([0, *np.cumsum(np.sort(sizes))]):
        if start > edges[-1] and end - edges[-1] > _SMALL_BLOCK:
            edges.append(start)
    return np.argsort(np.lexsort((networks, sizes[networks]))), np.array([*edges, count])


@lru_cache(maxsize=1)
def _cached_design(events: bytes, stations: bytes) -> Design:
    """Neighbouring periods of a spectrum mostly have the same records, and share a design."""
    return Design(np.frombuffer(events, np.intp), np.frombuffer(stations, np.intp))


def design_of(events: Codes, stations: Codes) -> Design:
    """The design of some records, whose events and stations are numbered from zero."""
    return _cached_design(*(np.asarray(by, np.intp).tobytes() for by in (events, stations)))


def invert_triangle(lower: Floats) -> None:
    """Invert in place, by halves: with large products it is nearly twice as fast as dtrtri."""
    if len(lower) <= _SMALL_TRIANGLE:
        lower[:] = get_lapack_funcs("trtri", dtype=lower.dtype)(lower, lower=True)[0]
        return
    half = len(lower) // 2
    top, corner, bottom = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    invert_triangle(top)
    invert_triangle(bottom)
    trmm = get_blas_funcs("trmm", dtype=lower.dtype)
    product = trmm(1.0, top, corner, side=1, lower=True)
    corner[:] = trmm(-1.0, bottom, product, lower=True, overwrite_b=True)


class Factor:
    """The root of S at (tau^2, phi_s2s^2, phi_ss^2), and the log-determinant of V."""

    def __init__(self, design: Design, parameters: Floats) -> None:
        self.design = design
        self._take(parameters)
        self.cells = self._linked_cells(-self.a * self.b * self.damping)
        self.cells[design.diagonal] += 1 + self.a * design.na
        self.roots = list(design.blocks(self.cells))
        potrf = lapack.dpotrf if self.cells.dtype == float else lapack.spotrf
        for block in self.roots:
            if potrf(block, lower=True, clean=False, overwrite_a=True)[1]:
                raise np.linalg.LinAlgError("the crossed covariance is not positive definite")
        self.logdet = float(
            len(design.a) * np.log(self.variance)
            - np.log(self.damping).sum()
            + 2 * np.log(self.cells[design.diagonal], dtype=float).sum()
        )

    def _take(self, parameters: Floats) -> None:
        self.variance = float(parameters[2])
        self.a, self.b = (parameters[:2] / self.variance)[self.design.order].tolist()
        self.damping = 1 / (1 + self.b * self.design.nb)

    def _linked_cells(self, weights: Floats) -> Any:
        """The triangles of N' diag(weights) N."""
        return self.design.back_pairs @ weights

    def _divide(self, right: Floats) -> Floats:
        """inv(S) times some columns."""
        potrs = lapack.dpotrs if self.cells.dtype == float else lapack.spotrs
        if len(self.roots) == 1 and len(right) < LARGE_BLOCK:
            return np.asarray(potrs(self.roots[0], right, lower=True)[0])
        found = np.empty_like(right)
        for root, (first, last) in zip(self.roots, pairwise(self.design.edges), strict=True):
            if last - first < LARGE_BLOCK or right.shape[1] > _FEW_COLUMNS:
                found[first:last] = potrs(root, right[first:last], lower=True)[0]
                continue
            # LAPACK would first copy the factor into blocks, which only many columns repay.
            trsv = get_blas_funcs("trsv", dtype=root.dtype)
            for column, given in zip(found[first:last].T, right[first:last].T, strict=True):
                column[:] = trsv(root, trsv(root, given, lower=True), lower=True, trans=1)
        return found

    def _terms(
        self, sums_a: Floats, sums_b: Floats, own: Floats, shared: Floats
    ) -> tuple[tuple[Floats, Floats], ...]:
        ranks, weights = self.design.ranks, self.b * self.damping
        a = self.a * sums_a[ranks], np.sqrt(self.variance * self.a * own[ranks])
        b = self.b * sums_b, np.sqrt(self.variance * weights * (1 + self.a * weights * shared))
        return (a, b)[self.design.order]


class CrossedCovariance(Factor):
    """V at (tau^2, phi_s2s^2, phi_ss^2)."""

    def _solve(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """For e = phi_ss^2 inv(V) r of each row r: e, and its sums over the levels of a and b."""
        design = self.design
        sums_b = level_sums(design.b, rows, len(design.nb))
        right = level_sums(design.a, rows, len(design.na)).T
        right -= design.back_links @ (self.b * self.damping * sums_b).T
        right = self._divide(right)
        sums_a, sums_b = right.T, (sums_b - self.a * (design.links @ right).T) * self.damping
        left = rows - (self.a * sums_a).take(design.a, 1)
        left -= (self.b * sums_b).take(design.b, 1)
        return left, sums_a, sums_b

    def whiten(self, rows: Floats) -> Floats:
        left, sums_a, sums_b = self._solve(rows)
        white = np.concatenate([left, self.a**0.5 * sums_a, self.b**0.5 * sums_b], axis=1)
        white /= self.variance**0.5
        return white

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        """The diagonals of inv(S) and of N' inv(S) N."""
        design, inverse = self.design, self.cells.copy()
        for block in design.blocks(inverse):
            invert_triangle(block)
            lapack.dlauum(block, lower=True, overwrite_c=True)
        own = inverse[design.diagonal]
        inverse[design.diagonal] /= 2  # each pair of levels is listed once, and counts twice
        return own, 2 * (design.pairs @ inverse)

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The exact gradient, with the average information of Gilmour et al. (1995)."""
        design = self.design
        traces = design.traces(self.a, self.b, *self._diagonals) / self.variance
        left, sums_a, sums_b = (part[0] / self.variance for part in self._solve(residuals[None]))
        directions = np.array([*(sums_a[design.a], sums_b[design.b])[design.order], left])
        information = directions @ self._solve(directions)[0].T / self.variance
        return (directions @ left - traces) / 2, information / 2

    def terms(self, residuals: Floats) -> tuple[tuple[Floats, Floats], ...]:
        """The terms and their standard errors, of the events and of the stations."""
        _, sums_a, sums_b = self._solve(residuals[None])
        return self._terms(sums_a[0], sums_b[0], *self._diagonals)


def crossed_structure(
    events: Codes, stations: Codes, residuals: Floats
) -> Structure[CrossedCovariance]:
    """The crossed covariances, starting from estimates that need no factorisation."""
    return structure_on(design_of(events, stations), events, residuals)


def structure_on(design: Design, events: Codes, residuals: Floats) -> Structure[CrossedCovariance]:
    """The same, where the design is at hand."""
    total = float(residuals.var())
    low = np.array([0.0, 0.0, SMALLEST_SHARE * total])
    start = np.full(3, 0.01 * total)
    if are_many(events):
        start = np.maximum(_backfit(design, residuals - residuals.mean()), start)
    factorise = partial(CrossedCovariance, design)
    starts = likely_starts(factorise, start, events, residuals, design.grid_factors, _products)
    return Structure(factorise, starts, low)


def _products(factors: list[CrossedCovariance], rows: Floats) -> Floats:
    """r' inv(V) s of each two rows, for factors of one design. Only its levels' sums differ."""
    design = factors[0].design
    sums_a, sums_b = (level_sums(by, rows, by.max() + 1) for by in (design.a, design.b))
    weighted = np.array([each.b * each.damping for each in factors])[:, None] * sums_b
    linked = (design.back_links @ weighted.reshape(-1, len(design.nb)).T).T
    rights = sums_a - linked.reshape(len(factors), len(rows), -1)
    of_a = [
        each.a * right @ each._divide(right.T) for each, right in zip(factors, rights, strict=True)
    ]
    variances = np.array([each.variance for each in factors])[:, None, None]
    return np.asarray((rows @ rows.T - weighted @ sums_b.T - of_a) / variances)


def _backfit(design: Design, residuals: Floats) -> Floats:
    """Rough variances, from shrunken level means. The last sweeps take S as its diagonal."""
    square, size = residuals @ residuals, len(residuals)
    # They are in the order (a, b, rest) until the end.
    variances: Floats = np.array([0.25, 0.25, 0.5]) * square / size
    floor, counts = 1e-3 * square / size, (design.na, design.nb)
    sums = np.bincount(design.a, residuals), np.bincount(design.b, residuals)
    terms = [np.zeros(len(count)) for count in counts]
    squares, back_squares = design.squared_links
    for sweep in range(_ROUGH_SWEEPS + _FINE_SWEEPS):
        a, b = variances[:2] / variances[2]
        shrinks = [n / (n + 1 / ratio) for n, ratio in zip(counts, (a, b), strict=True)]
        for index, from_other in enumerate((design.back_links, design.links)):
            crossing, shrink = from_other @ terms[1 - index], shrinks[index]
            means = (sums[index] - crossing) / counts[index]
            terms[index] = shrink * (means - shrink @ means / shrink.sum())
        used = np.array([shrink.sum() for shrink in shrinks])
        if sweep >= _ROUGH_SWEEPS:
            weights = b / (1 + b * design.nb)
            own = 1 / (1 + a * (design.na - back_squares @ weights))
            used = design.traces(a, b, own, squares @ own)[:2][design.order] * (a, b)
        # The squares of what the terms leave about its mean, with no pass over the records.
        change = sum(t @ (n * t - 2 * s) for t, n, s in zip(terms, counts, sums, strict=True))
        shift = sum(n @ t for n, t in zip(counts, terms, strict=True))
        left = square + change + 2 * terms[1] @ crossing - shift**2 / size
        freedom = np.maximum([*used, size - used.sum()], 1.0)
        variances = np.maximum([*(each @ each for each in terms), left] / freedom, floor)
    return np.append(variances[:2][design.order], variances[2])
