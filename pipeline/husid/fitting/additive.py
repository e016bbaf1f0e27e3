"""The likelihood of a sum of terms with lognormal event and station factors, raised to a power.

    y = (base + sum_k event_k exp(tau_k u_ke) + station exp(phi_s z_s)) ** power + phi w

with u, z and w standard normal. Laplace's method in u itself fails on real data: a small event's
posterior can have two modes. The records' likelihood is close to normal in the factors, though.
So the method is applied to x = (exp(tau u) - 1) / tau under a normal stand-in for each prior,
and each effect's marginal is then reweighted to its true prior on a grid. The stand-ins match
the moments of those marginals, as in expectation propagation (Minka 2001). A station has few
records, and its factor is integrated out first, by adaptive Gauss-Hermite quadrature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from husid.array_types import Codes, Floats

SMALLEST_SUM = 1e-3
"""Where a trial makes the sum negative, it is taken as this."""

# Nine nodes would put a station deviation of 1.7 about a tenth too low.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(17)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_GRID = np.linspace(-4, 4, 65)
_GRID_WIDTHS = np.cosh(_GRID) * (_GRID[1] - _GRID[0])
_DAMPING = 0.7
_SETTLED = 1e-8
_ITERATIONS = 40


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


class _Point(NamedTuple):
    """The joint log density at event effects `x`. Matrices have a column a quadrature node."""

    x: Floats
    value: float
    gradient: Floats
    slopes: Floats
    residuals: Floats
    posterior: Floats


class _Mode(NamedTuple):
    """A mode, its Hessian's factor, and the stand-in priors that would match its marginals."""

    loglik: float
    point: _Point
    root: Floats
    matched: Floats


class Laplace:
    """The approximate log-likelihood.

    It changes only in `settle`, so that between two calls of that it is smooth in the parameters.
    """

    def __init__(self, model: Additive, parameters: Floats) -> None:
        self.model = model
        size = len(model.response)
        self.by_station = sparse.csr_array((np.ones(size), (model.stations, np.arange(size))))
        self.starts = np.flatnonzero(np.diff(model.events, prepend=-1))
        self.centres = np.zeros(self.by_station.shape[0])
        self.spreads = np.ones_like(self.centres)
        self.scratch = np.empty((size, len(_NODES)))
        self.x = np.zeros((len(model.terms(parameters).taus), len(self.starts)))
        self.root: Floats | None = None
        # A stand-in's log density is shift x - precision x^2 / 2.
        self.shifts, self.precisions = np.zeros_like(self.x), np.ones_like(self.x)

    def __call__(self, parameters: Floats) -> float:
        mode = self._solve(self.model.terms(parameters))
        return mode.loglik if mode else -np.inf

    def settle(self, parameters: Floats, rounds: int) -> float:
        """Adapt the nodes and stand-ins to `parameters` so many times, and remember the mode."""
        terms = self.model.terms(parameters)
        for left in range(rounds, -1, -1):
            if (mode := self._solve(terms)) is None:
                return -np.inf
            self.x, self.root = mode.point.x, None if left else mode.root
            if left:
                mean = mode.point.posterior @ _NODES
                self.centres += self.spreads * mean
                self.spreads *= np.sqrt(np.maximum(mode.point.posterior @ _NODES**2 - mean**2, 0.2))
                self.shifts += _DAMPING * (mode.matched[0] - self.shifts)
                self.precisions += _DAMPING * (mode.matched[1] - self.precisions)
        return mode.loglik if mode else -np.inf

    def residuals(self, parameters: Floats) -> Floats:
        """The posterior mean of each record's last term, phi w, at the settled parameters."""
        terms = self.model.terms(parameters)
        point = self._evaluate(terms, *self._nodes(terms), self.x)
        return _row_dots(point.posterior[self.model.stations], point.residuals)

    def _nodes(self, terms: Terms) -> tuple[Floats, Floats]:
        """Each record's station term at each node, and each station's log weights."""
        nodes = self.centres[:, None] + self.spreads[:, None] * _NODES
        sites = nodes.take(self.model.stations, axis=0)
        sites *= terms.phi_station[:, None]
        np.exp(sites, out=sites)
        sites *= terms.by_station[:, None]
        return sites, _LOG_WEIGHTS + np.log(self.spreads)[:, None] - nodes**2 / 2

    def _solve(self, terms: Terms) -> _Mode | None:
        nodes = self._nodes(terms)
        point = self._evaluate(terms, *nodes, self.x)
        root, gain = self.root, np.inf
        for _ in range(_ITERATIONS):
            if root is None and (root := self._factorise(terms, point)) is None:
                return None
            step = lapack.dpotrs(root, point.gradient.ravel(), lower=True)[0].reshape(self.x.shape)
            before, gain = gain, np.vdot(step, point.gradient)
            if not gain > _SETTLED:
                break
            for _ in range(12):
                trial = self._evaluate(terms, *nodes, point.x + step)
                if trial.value >= point.value - _SETTLED:
                    point = trial
                    break
                step /= 2
            else:
                break
            if gain > 0.1 * before:
                root = None
        if (root := self._factorise(terms, point)) is None:
            return None
        correction, matched = self._reweigh(terms, point.x, root)
        loglik = point.value - float(np.log(np.diag(root)).sum()) + correction
        return _Mode(loglik, point, root, matched) if np.isfinite(loglik) else None

    def _evaluate(self, terms: Terms, sites: Floats, weights: Floats, x: Floats) -> _Point:
        model = self.model
        factors = (1 + np.array(terms.taus)[:, None] * x).take(model.events, axis=1)
        sums = sites + (terms.base + (terms.by_event * factors).sum(axis=0))[:, None]
        # In place from here on: fresh arrays of this size cost more than the arithmetic.
        floored = sums < SMALLEST_SUM
        sums[floored] = SMALLEST_SUM
        fitted = np.log(sums)
        fitted *= model.power
        np.exp(fitted, out=fitted)
        slopes = np.divide(fitted, sums, out=sums)
        slopes[floored] = 0.0
        residuals = np.subtract(model.response[:, None], fitted, out=fitted)

        squares = self.by_station @ np.square(residuals, out=self.scratch)
        logs = weights - squares / (2 * terms.phi**2)
        tops = logs.max(axis=1)
        posterior = np.exp(np.maximum(logs - tops[:, None], -200))
        totals = posterior.sum(axis=1)
        posterior /= totals[:, None]
        value = np.sum(tops + np.log(totals)) - len(sums) * np.log(2 * np.pi * terms.phi**2) / 2
        value += np.vdot(self.shifts - self.precisions * x / 2, x)

        spread = posterior.take(model.stations, axis=0, out=self.scratch, mode="clip")
        pulls = np.einsum("ij,ij,ij->i", spread, residuals, slopes) / terms.phi
        gradient = np.add.reduceat(self._levers(terms) * pulls, self.starts, axis=1)
        gradient += self.shifts - self.precisions * x
        return _Point(x, float(value), gradient, slopes, residuals, posterior)

    def _levers(self, terms: Terms) -> Floats:
        """What turns `slopes` into the derivatives of a standardised residual in each x."""
        scales = np.array(terms.taus)[:, None] * self.model.power / terms.phi
        levers: Floats = np.array(terms.by_event) * scales
        return levers

    def _factorise(self, terms: Terms, point: _Point) -> Floats | None:
        """The Cholesky factor of minus the Hessian in x, less terms whose expectation is zero."""
        stations, (count, size), levers = self.model.stations, self.x.shape, self._levers(terms)
        posterior = point.posterior.take(stations, axis=0, out=self.scratch, mode="clip")
        stiffness = np.einsum("ij,ij,ij->i", posterior, point.slopes, point.slopes)
        pulls = point.residuals * point.slopes
        pulls -= _row_dots(posterior, pulls)[:, None]
        # A station's factor moves all its records together, and absorbs at most all of a shift.
        shared = np.einsum("ij,ij,ij->i", posterior, pulls, pulls) / terms.phi**2
        absorbed = self.by_station @ (shared / np.maximum(stiffness, 1e-300))
        shared = np.sqrt(shared / np.maximum(absorbed, 1.0)[stations])
        firsts = (self.starts + len(stations) * np.arange(count)[:, None]).ravel()
        links = sparse.csr_array(
            ((levers * shared).ravel(), np.tile(stations, count), np.append(firsts, levers.size))
        )
        hessian = -(links @ links.T).toarray()

        own = np.add.reduceat(levers[:, None] * (levers * stiffness), self.starts, axis=2)
        own[range(count), range(count)] += self.precisions
        each = np.arange(size)
        hessian.reshape(count, size, count, size)[:, each, :, each] += own.transpose(2, 0, 1)
        root, failed = lapack.dpotrf(hessian.T, lower=True, overwrite_a=True)
        return None if failed else root

    def _reweigh(self, terms: Terms, x: Floats, root: Floats) -> tuple[float, Floats]:
        """The log of the true priors' weight, and the stand-ins that match the new moments."""
        inverse = lapack.dtrtri(root, lower=True)[0]
        variances = np.einsum("ij,ij->j", inverse, inverse).reshape(x.shape)
        # What the records alone say of each effect.
        precisions = np.maximum(1 / variances - self.precisions, 0)
        shifts = x / variances - self.shifts

        taus = np.array(terms.taus)[:, None]
        factors = np.maximum(1 + taus * x, np.exp(-3 * taus))
        widths = np.minimum(np.sqrt(variances) / factors, 1.0)
        u = (np.log(factors) / taus)[..., None] + widths[..., None] * np.sinh(_GRID)
        grid = np.expm1(taus[..., None] * np.clip(u, -15, 15)) / taus[..., None]
        logs = grid * (shifts[..., None] - precisions[..., None] * grid / 2) - u**2 / 2
        tops = logs.max(axis=-1)
        masses = np.exp(np.maximum(logs - tops[..., None], -200)) * _GRID_WIDTHS
        totals = masses.sum(axis=-1)
        weights = (
            tops - x**2 / (2 * variances) + np.log(totals * widths / np.sqrt(2 * np.pi * variances))
        )

        means = (masses * grid).sum(axis=-1) / totals
        spreads = (masses * (grid - means[..., None]) ** 2).sum(axis=-1) / totals
        # A prior that widens the marginal would need a negative precision.
        matched = np.clip(1 / spreads - precisions, 1e-3 / factors**2, 1e3 / factors**2)
        return float(weights.sum()), np.array([means * (precisions + matched) - shifts, matched])


def _row_dots(first: Floats, second: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->i", first, second)
    return dots
