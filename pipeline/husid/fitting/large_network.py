"""The crossed split of a large network, in one or two factorisations in single precision.

With a constant mean, residuals are multiples of 1 and of the values. The sums of those two over the
levels are then all that the likelihood needs, so the climb makes no pass over the records. The
names are those of `crossed`. Terms are refined to about double precision, and their standard errors
are good to about four digits.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.fitting.crossed import LARGE_BLOCK, Design, Factor, invert_triangle
from husid.fitting.events import level_sums
from husid.fitting.scoring import Structure

_MOST_CONDITION = 5e3
_LEAST_SHARE_OF_THE_REST = 0.02
"""Of the variance. Sums of squares are differences here, which must not cancel."""
_LAST_GAIN = 2.5e-2
"""A step of a sixth of a standard error, after which about a thousandth of one is left."""
_LAST_SHARE, _LAST_ERROR = 5e-3, 2e-4
"""The most that such a step moves a variance, and that it may leave wrong in a standard error."""
_REFINEMENTS = 2


class _Sums(NamedTuple):
    """Of some rows with a value a record: their sums over a and over b, and their products."""

    of_a: Floats
    of_b: Floats
    products: Floats


def is_large(design: Design, starts: list[Floats]) -> bool:
    """Whether a network repays single precision, and can bear it at these variances."""
    if len(starts) > 1 or np.diff(design.edges).max() < LARGE_BLOCK:
        return False
    variances = starts[0]
    condition = variances[:2][design.order][0] / variances[2] * design.na.max()
    share = variances[2] / variances.sum()
    return bool(condition < _MOST_CONDITION and share > _LEAST_SHARE_OF_THE_REST)


def large_structure(design: Design, whole: Structure[Any], basis: Floats) -> Structure[Any]:
    """The covariances of `whole` for residuals that are given as multiples of the rows `basis`."""
    of_a = level_sums(design.a, basis, len(design.na))
    of_b = level_sums(design.b, basis, len(design.nb))
    sums = _Sums(of_a, of_b, basis @ basis.T)
    return replace(whole, factorise=partial(LargeFactor, design, sums), is_last=LargeFactor.is_last)


def _each(matrix: Any, rows: Floats) -> Floats:
    """A sparse matrix times each row, which is quicker than times all at once."""
    return np.array([matrix @ row for row in rows])


class LargeFactor(Factor):
    """V for residuals r that are given by two numbers. Below, e is phi_ss^2 inv(V) r."""

    def __init__(self, design: Design, given: _Sums, parameters: Floats) -> None:
        super().__init__(design, parameters)
        # The likelihood counts the constant term of only the two numbers that it is given.
        self.logdet += (len(design.a) - 2) * np.log(2 * np.pi)
        self._given, self._parameters = given, parameters
        self._solve(self._divide(self._reduced(given).T).T)

    def _linked_cells(self, weights: Floats) -> Any:
        from husid.fitting.links import add_pairs  # Small fits do without Numba.

        cells = np.zeros(self.design.offsets[-1], np.float32)
        add_pairs(self.design.listed, weights, cells)
        return cells

    def _reduced(self, sums: _Sums) -> Floats:
        """The sums over a, once b is eliminated."""
        return sums.of_a - _each(self.design.back_links, self.b * self.damping * sums.of_b)

    def _solve(self, of_a: Floats) -> None:
        """Take these as the sums of e over a. An error in them moves `gram` only by its square."""
        design, given = self.design, self._given
        self._linked = _each(design.links, of_a)
        of_b = (given.of_b - self.a * self._linked) * self.damping
        terms_a, terms_b = self.a * of_a, self.b * of_b
        half = terms_a @ (design.na * terms_a / 2 - given.of_a).T
        half += terms_b @ (design.nb * terms_b / 2 + self.a * self._linked - given.of_b).T
        self._left = _Sums(of_a, of_b, given.products + half + half.T)
        self.gram = (self._left.products + terms_a @ of_a.T + terms_b @ of_b.T) / self.variance

    def whiten(self, rows: Floats) -> Floats:
        return np.asarray(rows @ np.linalg.cholesky(self.gram))

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        """Those of inv(S) and of N' inv(S) N, as squared lengths in the inverse of S's root."""
        from husid.fitting.links import PANEL, sum_squares
        from husid.lanes import aligned

        inverse, own = self.cells.copy(), []
        for block in self.design.blocks(inverse):
            invert_triangle(block)
            own.append(np.einsum("ij,ij->j", block, block))
        shared = np.zeros(len(self.design.nb))
        panel = aligned(len(self.design.na) * PANEL // 2).view(np.float32)
        sum_squares(self.design.listed, inverse, panel, shared)
        return np.concatenate(own, dtype=float), shared

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """As `CrossedCovariance.score`, whose directions are e's sums over a, over b, and e."""
        design, left = self.design, self._left
        of_a, of_b, linked = (residuals @ rows for rows in (left.of_a, left.of_b, self._linked))
        over_a = np.array([design.na * of_a, design.back_links @ of_b, of_a])
        over_b = np.array([linked, design.nb * of_b, of_b])
        with_e = [of_a @ of_a, of_b @ of_b, residuals @ left.products @ residuals]
        directions = _Sums(over_a, over_b, np.array([over_a @ of_a, over_b @ of_b, with_e]))
        reduced = self._reduced(directions)
        information = directions.products - self.b * self.damping * over_b @ over_b.T
        information -= self.a * reduced @ self._divide(reduced.T)
        order = np.append(np.arange(2)[design.order], 2)
        traces = design.traces(self.a, self.b, *self._diagonals) / self.variance
        score = directions.products[2, order] / self.variance**2 - traces
        return score / 2, information[np.ix_(order, order)] / self.variance**3 / 2

    def is_last(self, step: Floats, slope: float) -> bool:
        """Whether `finish_at` may take a step. It errs as far as inv(S) is not a diagonal's."""
        if slope >= _LAST_GAIN or not (abs(step) < _LAST_SHARE * self._parameters).all():
            return False
        coupling = 1 - 1 / (self._diagonals[0] * self._diagonal_of_s()).max()
        return bool((coupling * abs(step) < _LAST_ERROR * self._parameters).all())

    def finish_at(self, parameters: Floats) -> None:
        """Take a step that `is_last`, after which only `gram` and `terms` hold.

        Solutions are refined from this factor. The inverse's diagonals scale as S's own does.
        """
        design, (own, shared), before = self.design, self._diagonals, self._diagonal_of_s()
        self._take(parameters)
        scaled = own * before / self._diagonal_of_s()
        self._diagonals = scaled, shared * (design.links @ scaled) / (design.links @ own)
        right = self._reduced(self._given)
        for _ in range(_REFINEMENTS):
            found = self._left.of_a
            linked = _each(design.back_links, self.b * self.damping * self._linked)
            missing = right - found - self.a * (design.na * found - linked)
            self._solve(found + self._divide(missing.T).T)

    def _diagonal_of_s(self) -> Floats:
        linked = self.design.back_links @ (self.b * self.damping)
        return np.asarray(1 + self.a * (self.design.na - linked))

    def terms(self, residuals: Floats) -> tuple[tuple[Floats, Floats], ...]:
        """The terms and their standard errors, of the events and of the stations."""
        return self._terms(
            residuals @ self._left.of_a, residuals @ self._left.of_b, *self._diagonals
        )
