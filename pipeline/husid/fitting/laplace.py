"""Maximum of the additive model's Laplace likelihood, by quasi-Newton steps on differences."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.errors import FitError
from husid.fitting.additive import Additive, Laplace
from husid.fitting.ascent import covariance_of, line_search, newton_step, reach_of
from husid.fitting.scoring import inside

# Twice the gains in log-likelihood that are not pursued; the first is 0.06 standard errors.
_GAIN = 4e-3
_STALLED_GAIN = 0.05
_ITERATIONS = 80
_REFRESH = 20


class LaplaceFit(NamedTuple):
    """The parameters with their covariance, and the records' last term."""

    parameters: Floats
    covariance: Floats
    loglik: float
    residuals: Floats
    converged: bool


def fit_laplace(model: Additive, start: Floats, low: Floats, high: Floats) -> LaplaceFit:
    """Maximise the likelihood between finite bounds, from a `start` of the right magnitude."""
    with np.errstate(all="ignore"):
        return _climb(Laplace(model, start), start, low, high)


def _climb(loglik: Laplace, at: Floats, low: Floats, high: Floats) -> LaplaceFit:
    def attempt(length: float) -> tuple[float, Floats]:
        moved = np.clip(at + length * step, low, high)
        return loglik(moved), moved

    def sizes() -> Floats:
        return np.abs(at) + 0.01 * (high - low)

    level = loglik.settle(at, rounds=6)
    if not np.isfinite(level):
        raise FitError("the likelihood is not finite at the first coefficients")
    widths = 0.1 * sizes()  # each parameter's standard error, were the others known
    age, slope, converged = _REFRESH, np.inf, False
    for iteration in range(_ITERATIONS):
        if age >= _REFRESH:
            information, age = _information(loglik, at, level, 0.1 * widths), 0
            bends = np.diag(information).copy()
            widths = 1 / np.sqrt(np.maximum(np.abs(bends), 1 / sizes() ** 2))
            information = _made_positive(information, widths)
            score = _score(loglik, at, level, 0.02 * widths, bends)
        stride = 0.6 * sizes()
        room = np.maximum(low - at, -stride), np.minimum(high - at, stride)
        step = newton_step(score, information, *room)
        slope = float(score @ step)
        # Few records leave long flat ridges, along which the last hundredths mean nothing.
        worthwhile = slope > (_GAIN if iteration < _REFRESH else _STALLED_GAIN)
        found = line_search(attempt, level, slope, reach_of(step, *room)) if worthwhile else None
        if found is None:
            if age == 0:
                converged = slope < _STALLED_GAIN
                break
            age = _REFRESH  # look again with a true Hessian, which the intervals need as well
            continue
        moved, at = found[1] - at, found[1]
        # Near the top the nodes stay, so that the function being climbed no longer changes.
        level = loglik.settle(at, rounds=3 if slope > _STALLED_GAIN else 0)
        before, score = score, _score(loglik, at, level, 0.02 * widths, bends)
        information, age = _updated(information, moved, before - score), age + 1
    covariance = covariance_of(information, inside(at, low, high))
    return LaplaceFit(at, covariance, level, loglik.residuals(at), converged)


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise FitError("the likelihood is not finite near the coefficients that were reached")
    return values


def _score(
    loglik: Callable[[Floats], float], at: Floats, level: float, steps: Floats, bends: Floats
) -> Floats:
    """Forward differences, less the part that the known curvature puts in them."""
    rises = np.array([loglik(at + step) for step in np.diag(steps)]) - level
    return _finite(rises / steps + bends * steps / 2)


def _information(
    loglik: Callable[[Floats], float], at: Floats, level: float, steps: Floats
) -> Floats:
    """Minus the Hessian, by forward differences, which never cross a lower bound."""
    moves = np.diag(steps)
    once = np.array([loglik(at + move) for move in moves])
    twice = np.diag([loglik(at + 2 * move) for move in moves])
    for i, j in combinations(range(len(at)), 2):
        twice[i, j] = twice[j, i] = loglik(at + moves[i] + moves[j])
    return _finite((once + once[:, None] - twice - level) / np.outer(steps, steps))


def _made_positive(information: Floats, widths: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information * np.outer(widths, widths))
    positive: Floats = (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T
    return positive / np.outer(widths, widths)


def _updated(information: Floats, moved: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = information @ moved
    promised, seen = moved @ expected, moved @ change
    if seen < 0.2 * promised:
        share = 0.8 * promised / (promised - seen)
        change = share * change + (1 - share) * expected
    gained: Floats = np.outer(change, change) / (moved @ change)
    return information + gained - np.outer(expected, expected) / promised
