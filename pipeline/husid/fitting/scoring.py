"""Maximum likelihood of a nonlinear mean with correlated normal errors, by Fisher scoring.

The information matrix has no terms between the mean's coefficients and the covariance's
parameters, so each iteration takes one step in either (Ming et al. 2019). The covariance is
handed in as a `Structure`, and no N x N matrix is ever formed.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from husid.array_types import Floats
from husid.errors import FitError
from husid.fitting.ascent import covariance_of, line_search, newton_step, reach_of

PROGRESS = logging.getLogger("husid.fitting")
"""Tells of each step, at the level INFO."""

Mean = Callable[[Floats], Floats]

CHANCE_DEVIANCE = 3.84
"""Twice the gain in log-likelihood that chance gives one parameter once in twenty times."""

# A step along which the log-likelihood has a slope of g is sqrt(g) standard errors long.
_GAIN = 1e-6
_STALLED_GAIN = 1e-3
_ITERATIONS = 200
_COLLINEAR = 1e-5


class Covariance(Protocol):
    """The covariance V of the records at some parameters, factorised."""

    logdet: float

    def whiten(self, rows: Floats) -> Floats:
        """A linear map W of each row of `rows`, such that W'W is the inverse of V."""

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's gradient in the parameters, and their information matrix."""


Factor = TypeVar("Factor", bound=Covariance)


@dataclass(frozen=True)
class Structure(Generic[Factor]):
    """A family of covariances, with parameters to start from, their bounds and longest step.

    The climb ends before a step that `is_last`, by the factor, the step and its slope, and leaves
    that step to its caller.
    """

    factorise: Callable[[Floats], Factor]
    starts: list[Floats]
    low: Floats
    high: Floats | float = np.inf
    stride: Floats | float = np.inf
    is_last: Callable[[Factor, Floats, float], bool] | None = None


@dataclass(frozen=True)
class Solution(Generic[Factor]):
    """A maximum. Estimates at a bound have zero rows in their covariance matrix.

    `peaks` are the parameters at each maximum that is within chance of this one, itself included.
    `last_step` is any step in the parameters that was left to the caller, and its slope.
    """

    coefficients: Floats
    coefficient_covariance: Floats
    parameters: Floats
    parameter_covariance: Floats
    residuals: Floats
    factor: Factor
    loglik: float
    converged: bool
    peaks: list[Floats]
    last_step: tuple[Floats, float] | None = None


def jacobian(mean: Mean, at: Floats, value: Floats) -> Floats:
    """Forward differences of `mean`, which is `value` there: one row a coefficient."""
    rows = np.empty((len(at), len(value)))
    for index, step in enumerate(1e-6 * np.maximum(np.abs(at), 0.1)):
        moved = at.copy()
        moved[index] += step
        rows[index] = (mean(moved) - value) / step
    return rows


def independent_rows(rows: Floats) -> NDArray[np.bool_]:
    """Which rows are no combination of earlier ones: the coefficients that the data can fix.

    >>> independent_rows(np.array([[1.0, 1, 1], [0, 0, 0], [1, 2, 3], [2, 3, 4]]))
    array([ True, False,  True, False])
    """
    gram = rows @ rows.T
    norms = np.diag(gram).copy()
    keep = np.zeros(len(rows), dtype=bool)
    for index, norm in enumerate(norms):
        if gram[index, index] > _COLLINEAR**2 * norm:
            keep[index] = True
            gram -= np.outer(gram[index], gram[index]) / gram[index, index]
    return keep


def log_likelihood(factor: Covariance, residuals: Floats) -> float:
    """The normal log-likelihood of `residuals`; minus infinity if one is not finite."""
    if not np.isfinite(residuals).all():
        return -np.inf
    white = factor.whiten(residuals[None])[0]
    return -0.5 * float(len(residuals) * np.log(2 * np.pi) + factor.logdet + white @ white)


def maximise(
    response: Floats,
    mean: Mean,
    start: Floats,
    structure: Structure[Factor],
    low: Floats | float = -np.inf,
    high: Floats | float = np.inf,
) -> Solution[Factor]:
    """Fit `response = mean(coefficients) + error`, with coefficients from `low` to `high`."""
    starts = np.clip(structure.starts, structure.low, structure.high)
    firsts = map(np.array, sorted({*map(tuple, starts.tolist())}))
    peaks = [_climb(response, mean, start, first, structure, low, high) for first in firsts]
    best = max(peaks, key=lambda peak: peak.loglik + _STALLED_GAIN * peak.converged)
    likely = [peak for peak in peaks if 2 * (best.loglik - peak.loglik) < CHANCE_DEVIANCE]
    return replace(best, peaks=[peak.parameters for peak in likely])


def _climb(
    response: Floats,
    mean: Mean,
    coefficients: Floats,
    parameters: Floats,
    structure: Structure[Factor],
    low: Floats | float,
    high: Floats | float,
) -> Solution[Factor]:
    residuals, factor = response - mean(coefficients), structure.factorise(parameters)
    loglik = log_likelihood(factor, residuals)

    def move_mean(length: float) -> tuple[float, tuple[Floats, Floats]]:
        moved = np.minimum(np.maximum(coefficients + length * step, low), high)
        left = response - mean(moved)
        return log_likelihood(factor, left), (moved, left)

    def move_covariance(length: float) -> tuple[float, tuple[Floats, Factor]]:
        moved = np.minimum(np.maximum(parameters + length * step, structure.low), structure.high)
        try:
            trial = structure.factorise(moved)
        except np.linalg.LinAlgError:
            return -np.inf, (parameters, factor)
        return log_likelihood(trial, residuals), (moved, trial)

    converged, slopes, last_step = False, None, None
    for iteration in range(_ITERATIONS):
        PROGRESS.info("step %d, log-likelihood %.2f", iteration + 1, loglik)
        before = loglik
        if slopes is None:
            slopes = jacobian(mean, coefficients, response - residuals)
            if not np.isfinite(slopes).all():
                raise FitError("the form is not finite near its coefficients; start it elsewhere")
        white = factor.whiten(np.vstack([slopes, residuals]))
        gram = white @ white.T
        score, mean_information = gram[-1, :-1], gram[:-1, :-1]
        room = low - coefficients, high - coefficients
        step = newton_step(score, mean_information, *room)
        gain = slope = float(score @ step)
        if slope > _GAIN and (
            found := line_search(move_mean, loglik, slope, reach_of(step, *room))
        ):
            loglik, (coefficients, residuals) = found
            slopes = None

        score, information = factor.score(residuals)
        room = (
            np.maximum(structure.low - parameters, -structure.stride),
            np.minimum(structure.high - parameters, structure.stride),
        )
        step = newton_step(score, information, *room)
        slope = float(score @ step)
        if structure.is_last and structure.is_last(factor, step, slope):
            converged, last_step = True, (step, slope)
            break
        if slope > _GAIN and (
            better := line_search(move_covariance, loglik, slope, reach_of(step, *room))
        ):
            loglik, (parameters, factor) = better
        if loglik == before:
            converged = max(gain, slope) < _STALLED_GAIN
            break

    return Solution(
        coefficients,
        covariance_of(mean_information, inside(coefficients, low, high)),
        parameters,
        covariance_of(information, inside(parameters, structure.low, structure.high)),
        residuals,
        factor,
        loglik,
        converged,
        [parameters],
        last_step,
    )


def inside(values: Floats, low: Floats | float, high: Floats | float) -> NDArray[np.bool_]:
    """Which values are not at a bound, rounding apart."""
    bounds = np.asarray(low), np.asarray(high)
    near = [(abs(values - at) <= 1e-13 + 1e-6 * abs(at)) & np.isfinite(at) for at in bounds]
    return np.asarray(~(near[0] | near[1]))
