"""The likelihood of a sum of terms with lognormal event and station factors, raised to a power.

    y = (base + sum_k event_k exp(tau_k u_ke) + station exp(phi_s z_s)) ** power + phi w

with u, z and w standard normal. The event factors are integrated out by Laplace's method,
corrected for their skewness. A station has few records, and that method is poor for it, so its
factor is integrated by adaptive Gauss-Hermite quadrature inside.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, lapack

from husid.fitting.ascent import Codes, Floats

SMALLEST_SUM = 1e-3
"""Where a trial makes the sum negative, it is taken as this."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_GRID = np.linspace(-3.5, 3.5, 57)
_SETTLED = 1e-9
_FAR = 0.05
_ITERATIONS = 60


class Terms(NamedTuple):
    """The model at some parameters. Arrays have a value a record."""

    base: Floats
    by_event: Sequence[Floats]
    taus: Sequence[float]
    by_station: Floats
    phi_station: Floats
    phi: float


@dataclass(frozen=True)
class Additive:
    """The data and the model. Records are sorted by event, and `terms` must be traceable by JAX."""

    response: Floats
    events: Codes
    stations: Codes
    power: float
    terms: Callable[[Floats], Terms]


class _State(NamedTuple):
    """The joint log density at event effects `u`, with a column a quadrature node."""

    u: Floats
    value: float
    gradient: Floats
    lifts: Floats
    slopes: Floats
    residuals: Floats
    posterior: Floats


class Laplace:
    """The approximate log-likelihood. It remembers a mode, from which the next is found quickly."""

    def __init__(self, model: Additive) -> None:
        self.model = model
        size = len(model.response)
        self.by_station = sparse.csr_array((np.ones(size), (model.stations, np.arange(size))))
        self.starts = np.flatnonzero(np.diff(model.events, prepend=-1))
        self.centres = np.zeros(self.by_station.shape[0])
        self.spreads = np.ones_like(self.centres)
        self.scratch = np.empty((size, len(_NODES)))
        self.mode: tuple[Floats, Floats] | None = None

    def __call__(self, parameters: Floats) -> float:
        return self._solve(self.model.terms(parameters))[0]

    def settle(self, parameters: Floats, rounds: int) -> float:
        """Remember the mode at `parameters`, after moving the nodes to each station's posterior."""
        terms = self.model.terms(parameters)
        for left in range(rounds, -1, -1):
            loglik, state, root = self._solve(terms)
            if not np.isfinite(loglik):
                break
            self.mode = state.u, root
            if left:
                shift = state.posterior @ _NODES
                spread = np.sqrt(np.maximum(state.posterior @ _NODES**2 - shift**2, 0.2))
                self.centres, self.spreads = (
                    self.centres + self.spreads * shift,
                    self.spreads * spread,
                )
        return loglik

    def residuals(self, parameters: Floats) -> Floats:
        """The posterior mean of each record's last term, phi w."""
        state = self._solve(self.model.terms(parameters))[1]
        return _row_dots(state.posterior[self.model.stations], state.residuals)

    def _solve(self, terms: Terms) -> tuple[float, _State, Floats]:
        nodes = self.centres[:, None] + self.spreads[:, None] * _NODES
        weights = _LOG_WEIGHTS + np.log(self.spreads)[:, None] - nodes**2 / 2
        sites = np.exp(terms.phi_station[:, None] * nodes[self.model.stations])
        sites *= terms.by_station[:, None]
        first = self.mode[0] if self.mode else np.zeros((len(terms.taus), len(self.starts)))
        state = self._evaluate(terms, sites, weights, first)
        try:
            root = self.mode[1] if self.mode else self._curvature(terms, state)
            gain = np.inf
            for _ in range(_ITERATIONS):
                step = cho_solve((root, True), state.gradient.ravel(), check_finite=False)
                before, gain = gain, step @ state.gradient.ravel()
                if not gain > _SETTLED:
                    break
                if gain > min(_FAR, 0.1 * before):
                    root = self._curvature(terms, state)
                    step = cho_solve((root, True), state.gradient.ravel(), check_finite=False)
                step = step.reshape(first.shape) / max(1.0, np.abs(step).max() / 2)
                for _ in range(20):
                    trial = self._evaluate(terms, sites, weights, state.u + step)
                    if trial.value >= state.value - _SETTLED:
                        state = trial
                        break
                    step /= 2
            root = self._curvature(terms, state)
        except np.linalg.LinAlgError:
            return -np.inf, state, np.empty(0)
        loglik = state.value - float(np.log(np.diag(root)).sum())
        loglik += _skew_correction(terms, state.u, root)
        return loglik if np.isfinite(loglik) else -np.inf, state, root

    def _evaluate(self, terms: Terms, sites: Floats, weights: Floats, u: Floats) -> _State:
        model, taus = self.model, np.array(terms.taus)[:, None]
        lifts = np.array(terms.by_event) * np.exp(taus * u)[:, model.events]
        sums = sites + (terms.base + lifts.sum(axis=0))[:, None]
        # In place from here on: fresh arrays of this size cost more than the arithmetic.
        floored = sums < SMALLEST_SUM
        sums[floored] = SMALLEST_SUM
        fitted = np.log(sums)
        fitted *= model.power
        np.exp(fitted, out=fitted)
        slopes = np.divide(fitted, sums, out=sums)
        slopes[floored] = 0.0
        residuals = np.subtract(model.response[:, None], fitted, out=fitted)

        logs = weights - self.by_station @ np.square(residuals, out=self.scratch) / (
            2 * terms.phi**2
        )
        tops = logs.max(axis=1)
        posterior = np.exp(np.maximum(logs - tops[:, None], -200))
        totals = posterior.sum(axis=1)
        posterior /= totals[:, None]
        value = np.sum(tops + np.log(totals)) - np.sum(u**2) / 2
        value -= len(sums) * np.log(2 * np.pi * terms.phi**2) / 2

        lifts *= taus * model.power / terms.phi
        spread = posterior.take(model.stations, axis=0, out=self.scratch, mode="clip")
        pulls = np.einsum("ij,ij,ij->i", spread, residuals, slopes) / terms.phi
        gradient = np.add.reduceat(lifts * pulls, self.starts, axis=1) - u
        return _State(u, float(value), gradient, lifts, slopes, residuals, posterior)

    def _curvature(self, terms: Terms, state: _State) -> Floats:
        """The Cholesky factor of minus the Hessian in u, less terms whose expectation is zero."""
        stations, (count, size) = self.model.stations, state.u.shape
        posterior = state.posterior.take(stations, axis=0)
        stiffness = _row_dots(posterior, state.slopes**2)
        pulls = state.residuals * state.slopes / terms.phi
        pulls -= _row_dots(posterior, pulls)[:, None]
        # A station's factor moves all its records together, and absorbs at most all of a shift.
        shared = _row_dots(posterior, pulls**2)
        absorbed = self.by_station @ (shared / np.maximum(stiffness, 1e-300))
        shared = np.sqrt(shared / np.maximum(absorbed, 1.0)[stations])
        ends = (self.starts + len(stations) * np.arange(count)[:, None]).ravel()
        links = sparse.csr_array(
            (
                (state.lifts * shared).ravel(),
                np.tile(stations, count),
                [*ends, count * len(stations)],
            )
        )
        hessian = -(links @ links.T).toarray()

        own = np.add.reduceat(state.lifts[:, None] * (state.lifts * stiffness), self.starts, axis=2)
        own[range(count), range(count)] += _prior_curvature(terms, state.u)
        each = np.arange(size)
        hessian.reshape(count, size, count, size)[:, each, :, each] += own.transpose(2, 0, 1)
        root: Floats = cho_factor(hessian, lower=True, overwrite_a=True, check_finite=False)[0]
        return root


def _prior_curvature(terms: Terms, u: Floats) -> Floats:
    """The prior's 1, less the bend of exp at a mode; eased so that it never reaches zero."""
    bend = np.array(terms.taus)[:, None] * u
    return np.where(bend < 0.5, 1 - bend, 0.25 / np.maximum(bend, 0.5))


def _skew_correction(terms: Terms, u: Floats, root: Floats) -> float:
    """What Laplace's method misses of each event effect's integral, summed in logs.

    The records' likelihood is close to normal in the factor exp(tau u), not in u. So each
    effect's marginal is rebuilt from its slope and curvature at the mode, and summed on a grid.
    """
    variances = np.diag(lapack.dpotri(root, lower=True)[0]).reshape(u.shape)
    precisions = np.maximum(1 / variances - _prior_curvature(terms, u), 0)[..., None]
    taus = np.array(terms.taus)[:, None, None]
    shifts = np.clip(np.sqrt(variances)[..., None] * np.sinh(_GRID), -12, 12)
    changes = np.expm1(taus * shifts) / taus
    logs = u[..., None] * (changes - shifts) - (precisions * changes**2 + shifts**2) / 2
    widths = np.cosh(_GRID) * (_GRID[1] - _GRID[0]) / np.sqrt(2 * np.pi)
    return float(np.log(np.exp(np.maximum(logs, -200)) @ widths).sum())


def _row_dots(first: Floats, second: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->i", first, second)
    return dots
