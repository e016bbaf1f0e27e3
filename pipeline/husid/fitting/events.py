"""The covariance of records that share only an event term: tau^2 within an event, plus phi^2."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from husid.array_types import Codes, Floats
from husid.fitting.ascent import covariance_of, newton_step
from husid.fitting.scoring import Covariance, Structure

SMALLEST_SHARE = 1e-6
"""The least variance of single records, as a share of the total, which keeps V invertible."""

_RATIOS = (0.0, 0.03, 0.12, 0.5, 2.0, 8.0)
_MANY_RECORDS = 1000
_MANY_EVENTS = 30


def level_sums(codes: Codes, rows: Floats, size: int) -> Floats:
    """The sum of each row over each level."""
    sums = np.empty((len(rows), size))
    for index in range(len(rows)):
        sums[index] = np.bincount(codes, rows[index], size)
    return sums


class EventCovariance:
    """V at (tau^2, phi^2). An event's block has two eigenvalues: phi^2, and phi^2 + n tau^2."""

    def __init__(self, events: Codes, counts: Floats, parameters: Floats) -> None:
        self.events, self.counts = events, counts
        self.tau2, self.phi2 = parameters
        self.along = self.phi2 + counts * self.tau2
        self.spare = len(events) - len(counts)
        self.logdet = float(np.log(self.along).sum() + self.spare * np.log(self.phi2))

    def whiten(self, rows: Floats) -> Floats:
        shrink = (1 - np.sqrt(self.phi2 / self.along)) / self.counts
        shared = level_sums(self.events, rows, len(self.counts)) * shrink
        white: Floats = (rows - shared.take(self.events, axis=1)) / np.sqrt(self.phi2)
        return white

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        between = np.bincount(self.events, residuals) ** 2 / self.counts
        within = residuals @ residuals - between.sum()
        slopes = np.array([self.counts, np.ones_like(self.counts)]) / self.along
        score, information = slopes @ (between / self.along - 1), slopes @ slopes.T
        score[1] += (within / self.phi2 - self.spare) / self.phi2
        information[1, 1] += self.spare / self.phi2**2
        return score / 2, information / 2

    def terms(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Each event's term and its standard error (Abrahamson & Youngs 1992)."""
        share = self.tau2 / self.along
        return share * np.bincount(self.events, residuals), np.sqrt(share * self.phi2)


def event_structure(events: Codes, residuals: Floats) -> Structure[EventCovariance]:
    """The event-only covariances, starting from the moments of rough `residuals`."""
    counts = np.bincount(events).astype(float)
    means = np.bincount(events, residuals) / counts
    total = float(residuals.var())
    within = np.sum((residuals - means[events]) ** 2) / max(len(events) - len(counts), 1)
    phi2 = max(within, 1e-3 * total)
    tau2 = max(means.var() - phi2 * np.mean(1 / counts), 0.02 * total)
    low = np.array([0.0, SMALLEST_SHARE * total])
    factorise = partial(EventCovariance, events, counts)
    return Structure(
        factorise, likely_starts(factorise, np.array([tau2, phi2]), events, residuals), low
    )


def are_many(events: Codes) -> bool:
    """Whether the records are enough for their likelihood to have one peak."""
    return bool(len(events) > _MANY_RECORDS and events.max() >= _MANY_EVENTS)


def _whitened_products(factors: list[Covariance], rows: Floats) -> Floats:
    return np.array([white @ white.T for white in (factor.whiten(rows) for factor in factors)])


def likely_starts(
    factorise: Callable[[Floats], Covariance],
    guess: Floats,
    events: Codes,
    residuals: Floats,
    grid_factors: list[Any] | None = None,
    products: Callable[[list[Any], Floats], Floats] = _whitened_products,
) -> list[Floats]:
    """Variances from which to climb: `guess`, or each peak of a grid if the data are few.

    Few or unbalanced events can give the likelihood several peaks, often one at tau = 0. The grid
    depends on the design alone, so a caller may keep its factors in `grid_factors` for the next.
    `products` gives r' inv(V) s of each two rows, for each factor.
    """
    if are_many(events):
        return [guess]
    rows = np.array([np.ones_like(residuals), residuals - residuals.mean()])
    points = np.array([[*ratios, 1.0] for ratios in product(_RATIOS, repeat=len(guess) - 1)])
    factors = [] if grid_factors is None else grid_factors
    factors[:] = factors or map(factorise, points)
    (ones, both), (_, own) = products(factors, rows).transpose(1, 2, 0)
    scales = (own - both**2 / ones) / len(events)
    deviances = np.array([factor.logdet for factor in factors]) + len(events) * np.log(scales)
    points *= scales[:, None]
    grid = deviances.reshape([len(_RATIOS)] * (len(guess) - 1))
    lowest = np.ones(grid.shape, dtype=bool)
    for axis in range(grid.ndim):
        rises, along = np.diff(grid.swapaxes(0, axis), axis=0), lowest.swapaxes(0, axis)
        along[:-1] &= rises >= 0
        along[1:] &= rises <= 0
    return list(points[lowest.ravel()])


def fit_deviations(
    residuals: Floats, events: Codes, tau: float, basis: Floats, offset: Floats
) -> tuple[Floats, Floats, bool]:
    """Fit `phi = offset + p @ basis` by maximum likelihood, with the mean and tau as they are.

    `basis` has a row a parameter and a column an event, and no negative entry. Returns the
    parameters, their covariance and whether the iteration converged.
    """
    counts = np.bincount(events).astype(float)
    between = np.bincount(events, residuals) ** 2 / counts
    within = np.bincount(events, residuals**2) - between
    parameters = np.full(len(basis), np.sqrt(np.mean(residuals**2)))
    for _ in range(200):
        phi = offset + parameters @ basis
        along = phi**2 + counts * tau**2
        score = basis @ (
            (within / phi**2 - (counts - 1)) / phi + phi * (between / along - 1) / along
        )
        information = 2 * (basis * ((counts - 1) / phi**2 + (phi / along) ** 2)) @ basis.T
        step = newton_step(score, information, -parameters / 2, parameters)
        if converged := bool(score @ step < 1e-10):
            break
        parameters = parameters + step
    return parameters, covariance_of(information, parameters > 0), converged
