"""The covariance of records with crossed event and station terms.

With variances taken relative to phi_ss^2, V = phi_ss^2 (I + a Za Za' + b Zb Zb'). The grouping
with more levels, b, is eliminated in closed form. That leaves S = I + a (diag(na) - N W N') on
the other grouping, where N counts the records of each pair of levels and W = b / (1 + b nb).
S falls apart into one dense block for each network of levels that records connect.
"""

from collections.abc import Iterator
from copy import copy
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from husid.array_types import Codes, Floats
from husid.fitting.events import SMALLEST_SHARE, are_many, level_sums, likely_starts
from husid.fitting.scoring import Covariance, Structure

if TYPE_CHECKING:
    from husid.fitting.links import Links

_SMALL_BLOCK = 48
_SMALL_TRIANGLE = 96
_SMALL_MATRIX = 2**16
_LARGE_BLOCK, _FEW_COLUMNS = 400, 3
_MOST_SINGLE_CONDITION = 1e4
_LAST_GAIN = 2.5e-2
"""A step of a sixth of a standard error, after which about a thousandth of one is left."""


class _Design:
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
    def back_pairs(self) -> Any:
        return self.pairs.T

    def blocks(self, cells: Floats) -> Iterator[Floats]:
        """Views of `cells` that LAPACK changes in place, with the lower triangle in use."""
        for size, (first, last) in self.runs:
            yield cells[first:last].reshape(size, size).T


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
def _design_of(events: bytes, stations: bytes) -> _Design:
    """Neighbouring periods of a spectrum mostly have the same records, and share a design."""
    return _Design(np.frombuffer(events, np.intp), np.frombuffer(stations, np.intp))


@cache
def _routines(dtype: np.dtype[Any]) -> Any:
    return get_lapack_funcs(("potrf", "potrs", "lauum"), dtype=dtype)


def _invert_triangle(lower: Floats) -> None:
    """Invert in place, by halves: with large products it is nearly twice as fast as dtrtri."""
    if len(lower) <= _SMALL_TRIANGLE:
        lower[:] = get_lapack_funcs("trtri", dtype=lower.dtype)(lower, lower=True)[0]
        return
    half = len(lower) // 2
    top, corner, bottom = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    _invert_triangle(top)
    _invert_triangle(bottom)
    trmm = get_blas_funcs("trmm", dtype=lower.dtype)
    product = trmm(1.0, top, corner, side=1, lower=True)
    corner[:] = trmm(-1.0, bottom, product, lower=True, overwrite_b=True)


class CrossedCovariance:
    """V at (tau^2, phi_s2s^2, phi_ss^2).

    In `single` precision S is factorised and inverted in half the time. Solutions are then refined
    to about double precision, and standard errors are good to five or six digits.
    """

    def __init__(self, design: _Design, parameters: Floats, *, single: bool = False) -> None:
        self.design = design
        self._take(parameters)
        self.single = single and self.a * design.na.max() < _MOST_SINGLE_CONDITION
        self.refinements, weights = int(self.single), -self.a * self.b * self.damping
        if self.single:
            from husid.fitting.links import add_pairs  # Small fits do without Numba.

            self.cells: Any = np.zeros(design.offsets[-1], np.float32)
            add_pairs(design.listed, weights, self.cells)
        else:
            self.cells = design.back_pairs @ weights
        potrf, self._potrs, self._lauum = _routines(self.cells.dtype)
        self.cells[design.diagonal] += 1 + self.a * design.na
        self.roots = list(design.blocks(self.cells))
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

    def nudged(self, parameters: Floats) -> Self:
        """V at parameters within a few thousandths of these, for its `whiten` and `terms` alone.

        Solutions are refined from this factor. The inverse's diagonals scale as S's own does.
        """
        design, (own, shared), near = self.design, self._diagonals, copy(self)
        near._take(parameters)
        near.refinements = 2
        before, after = (
            1 + each.a * (design.na - design.back_links @ (each.b * each.damping))
            for each in (self, near)
        )
        scaled = own * before / after
        near._diagonals = scaled, shared * (design.links @ scaled) / (design.links @ own)
        return near

    def _divide(self, right: Floats, refinements: int) -> Floats:
        """inv(S) times some columns."""
        design, left = self.design, right
        if len(self.roots) == 1 and len(right) < _LARGE_BLOCK and not refinements:
            return np.asarray(self._potrs(self.roots[0], right, lower=True)[0])
        found = np.zeros_like(right)
        for turn in range(1 + refinements):
            if turn:
                linked = design.back_links @ (
                    (self.b * self.damping)[:, None] * (design.links @ found)
                )
                left = right - found - self.a * (design.na[:, None] * found - linked)
            for root, (first, last) in zip(self.roots, pairwise(design.edges), strict=True):
                if last - first < _LARGE_BLOCK or right.shape[1] > _FEW_COLUMNS:
                    found[first:last] += self._potrs(root, left[first:last], lower=True)[0]
                    continue
                # LAPACK would first copy the factor into blocks, which only many columns repay.
                trsv = get_blas_funcs("trsv", dtype=root.dtype)
                for column, given in zip(found[first:last].T, left[first:last].T, strict=True):
                    column += trsv(root, trsv(root, given, lower=True), lower=True, trans=1)
        return found

    def _solve(self, rows: Floats, *, roughly: bool = False) -> tuple[Floats, Floats, Floats]:
        """For e = phi_ss^2 inv(V) r of each row r: e, and its sums over the levels of a and b."""
        design = self.design
        sums_b = level_sums(design.b, rows, len(design.nb))
        right = level_sums(design.a, rows, len(design.na)).T
        right -= design.back_links @ (self.b * self.damping * sums_b).T
        right = self._divide(right, 0 if roughly else self.refinements)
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
        design = self.design
        if self.single:
            return self._squared_lengths()
        inverse = self.cells.copy()
        for block in design.blocks(inverse):
            _invert_triangle(block)
            self._lauum(block, lower=True, overwrite_c=True)
        own = inverse[design.diagonal]
        inverse[design.diagonal] /= 2  # each pair of levels is listed once, and counts twice
        return own, 2 * (design.pairs @ inverse)

    def _squared_lengths(self) -> tuple[Floats, Floats]:
        """The same from the inverse of S's root alone, which spares a third of the work."""
        from husid.fitting.links import PANEL, sum_squares
        from husid.lanes import aligned

        inverse, own = self.cells.copy(), []
        for block in self.design.blocks(inverse):
            _invert_triangle(block)
            own.append(np.einsum("ij,ij->j", block, block))
        shared = np.zeros(len(self.design.nb))
        panel = aligned(len(self.design.na) * PANEL // 2).view(np.float32)
        sum_squares(self.design.listed, inverse, panel, shared)
        return np.concatenate(own, dtype=float), shared

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The exact gradient, with the average information of Gilmour et al. (1995)."""
        design, (own, shared) = self.design, self._diagonals
        trace_a = design.na @ own - self.b * self.damping @ shared
        trace_b = design.nb @ self.damping - self.a * self.damping**2 @ shared
        trace_rest = len(residuals) - self.a * trace_a - self.b * trace_b
        traces = np.array([*(trace_a, trace_b)[design.order], trace_rest]) / self.variance

        left, sums_a, sums_b = (part[0] / self.variance for part in self._solve(residuals[None]))
        directions = np.array([*(sums_a[design.a], sums_b[design.b])[design.order], left])
        # The information only scales a step, so it needs no refinement.
        information = directions @ self._solve(directions, roughly=True)[0].T / self.variance
        return (directions @ left - traces) / 2, information / 2

    def terms(self, residuals: Floats) -> tuple[tuple[Floats, Floats], ...]:
        """The terms and their standard errors, of the events and of the stations."""
        ranks, (own, shared) = self.design.ranks, self._diagonals
        _, sums_a, sums_b = self._solve(residuals[None])
        weights = self.b * self.damping
        a = self.a * sums_a[0, ranks], np.sqrt(self.variance * self.a * own[ranks])
        b = self.b * sums_b[0], np.sqrt(self.variance * weights * (1 + self.a * weights * shared))
        return (a, b)[self.design.order]


def crossed_structure(
    events: Codes, stations: Codes, residuals: Floats, *, for_terms: bool = False
) -> Structure[CrossedCovariance]:
    """The crossed covariances, starting from estimates that need no factorisation.

    If they are only `for_terms`, a large network gets by with one or two in single precision.
    """
    total = float(residuals.var())
    low = np.array([0.0, 0.0, SMALLEST_SHARE * total])
    design = _design_of(events.astype(np.intp).tobytes(), stations.astype(np.intp).tobytes())
    start = np.full(3, 0.01 * total)
    if are_many(events):
        start = np.maximum(_backfit(design, residuals - residuals.mean()), start)
    large = for_terms and np.diff(design.edges).max().item() >= _LARGE_BLOCK
    factorise = partial(CrossedCovariance, design, single=large)
    starts = likely_starts(factorise, start, events, residuals, design.grid_factors, _products)
    return Structure(factorise, starts, low, last_gain=_LAST_GAIN * large)


def _products(factors: list[CrossedCovariance], rows: Floats) -> Floats:
    """r' inv(V) s of each two rows, for factors of one design. Only its levels' sums differ."""
    design = factors[0].design
    sums_a, sums_b = (level_sums(by, rows, by.max() + 1) for by in (design.a, design.b))
    weighted = np.array([each.b * each.damping for each in factors])[:, None] * sums_b
    linked = (design.back_links @ weighted.reshape(-1, len(design.nb)).T).T
    rights = sums_a - linked.reshape(len(factors), len(rows), -1)
    of_a = [
        each.a * right @ each._divide(right.T, each.refinements)
        for each, right in zip(factors, rights, strict=True)
    ]
    variances = np.array([each.variance for each in factors])[:, None, None]
    return np.asarray((rows @ rows.T - weighted @ sums_b.T - of_a) / variances)


def _backfit(design: _Design, residuals: Floats) -> Floats:
    """Rough variances, from shrunken level means that are taken as independent."""
    variances: Floats = np.array([0.25, 0.25, 0.5]) * residuals.var()
    floor, size, square = 1e-3 * residuals.var(), len(residuals), residuals @ residuals
    counts = (design.na, design.nb)[design.order]
    sums = (np.bincount(design.a, residuals), np.bincount(design.b, residuals))[design.order]
    from_other = (design.back_links, design.links)[design.order]
    terms = [np.zeros(len(count)) for count in counts]
    for _ in range(12):
        freedom = float(size)
        for index, count in enumerate(counts):
            shrink = count / (count + variances[2] / variances[index])
            crossing = from_other[index] @ terms[1 - index]
            means = (sums[index] - crossing) / count
            terms[index] = shrink * (means - shrink @ means / shrink.sum())
            variances[index] = max(terms[index] @ terms[index] / shrink.sum(), floor)
            freedom -= shrink.sum()
        # The squares of what the terms leave about its mean, with no pass over the records.
        own = sum(t @ (n * t - 2 * s) for t, n, s in zip(terms, counts, sums, strict=True))
        shift = sum(n @ t for n, t in zip(counts, terms, strict=True))
        left = square + own + 2 * terms[1] @ crossing - shift**2 / size
        variances[2] = max(left / max(freedom, 1.0), floor)
    return variances
