"""Logistic regression, with a check that its maximum exists."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.special import expit, log_expit

from husid.array_types import Floats
from husid.errors import FitError
from husid.fitting.ascent import covariance_of, newton_step


class Logistic(NamedTuple):
    """The coefficients, their covariance, and whether Newton's method converged."""

    coefficients: Floats
    covariance: Floats
    converged: bool


def logistic_loglik(log_odds: Floats, outcome: NDArray[np.bool_]) -> float:
    """The log-likelihood of the outcomes."""
    return float(log_expit(np.where(outcome, log_odds, -log_odds)).sum())


def separated(rows: Floats, outcome: NDArray[np.bool_]) -> bool:
    """Whether a plane parts the two outcomes, so that the likelihood rises without end.

    `rows` has one row a coefficient. The linear programme is that of Konis (2007).

    >>> rows = np.array([[1.0, 1, 1, 1], [1, 2, 3, 4]])
    >>> separated(rows, rows[1] > 2), separated(rows, rows[1] % 2 == 0)
    (True, False)
    """
    signed = np.unique((rows * np.where(outcome, 1.0, -1.0)).T, axis=0)
    signed /= np.abs(signed).max(axis=0)
    best = linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
    return bool(best.success and -best.fun > 1e-6)


def fit_logistic(rows: Floats, outcome: NDArray[np.bool_], offset: Floats) -> Logistic:
    """Fit `P(outcome) = expit(offset + coefficients @ rows)` by maximum likelihood."""
    if len(rows) and separated(rows, outcome):
        raise FitError("the outcomes are separated, so the coefficients would grow without bound")
    # Starting from even odds keeps the first information matrix well away from zero.
    coefficients: Floats = np.linalg.lstsq(rows.T, -offset)[0].astype(float)
    unbounded = np.full(len(rows), np.inf)
    for _ in range(100):
        log_odds = offset + coefficients @ rows
        chance = expit(log_odds)
        score, information = rows @ (outcome - chance), rows * (chance * (1 - chance)) @ rows.T
        step = newton_step(score, information, -unbounded, unbounded)
        if converged := bool(score @ step < 1e-10):
            break
        level = logistic_loglik(log_odds, outcome)
        while logistic_loglik(log_odds + step @ rows, outcome) < level:
            step /= 2
        coefficients = coefficients + step
    return Logistic(coefficients, covariance_of(information, unbounded > 0), converged)
