"""The joint normal distribution of many measures, given one of them, over weighted scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from husid.array_types import Codes, Floats
from husid.errors import UsageError, suggest
from husid.models.spectral import period_weights
from husid.names import parse_measure


@dataclass(frozen=True)
class Mixture:
    """A normal distribution a scenario, with the scenarios' `weights`, which sum to one.

    Scenario s has the mean `means[s]` and the covariance `sigmas[s] * shape * sigmas[s].T`.
    """

    weights: Floats
    means: Floats
    sigmas: Floats
    shape: Floats

    def given_first(self, epsilon: Floats) -> "Mixture":
        """The other measures, where each scenario's first is `epsilon` deviations above its mean.

        Means move by rho epsilon sigma, and the matrix R becomes R - rho rho'.

        >>> shape = np.array([[1, 0.6], [0.6, 1]])
        >>> rest = Mixture(np.ones(1), np.zeros((1, 2)), np.ones((1, 2)), shape).given_first(2.0)
        >>> rest.mean.round(2), rest.covariance.round(2)
        (array([1.2]), array([[0.64]]))
        """
        rho, sigmas = self.shape[0, 1:], self.sigmas[:, 1:]
        means = self.means[:, 1:] + np.outer(epsilon, rho) * sigmas
        return Mixture(self.weights, means, sigmas, self.shape[1:, 1:] - np.outer(rho, rho))

    @property
    def mean(self) -> Floats:
        """The mean over the scenarios."""
        return self.weights @ self.means

    @property
    def covariance(self) -> Floats:
        """The mean of the scenarios' covariances, and the covariance of their means."""
        apart = self.means - self.mean
        total = (self.weights * self.sigmas.T) @ self.sigmas * self.shape
        total += (self.weights * apart.T) @ apart
        symmetric: Floats = (total + total.T) / 2
        return symmetric

    def draw(self, count: int, seed: int) -> tuple[Codes, Floats]:
        """For each draw a scenario, by its weight, and values from that scenario's distribution."""
        choosing, scattering = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        rows = choosing.choice(len(self.weights), count, p=self.weights)
        z = scattering.standard_normal((count, len(self.shape))) @ np.linalg.cholesky(self.shape).T
        return rows, self.means[rows] + self.sigmas[rows] * z


def composition(im: str, known: Sequence[str]) -> dict[str, float]:
    """The known measures that stand for `im`, with weights: itself, or the SA on either side."""
    if im in known:
        return {im: 1.0}
    family, period = parse_measure(im)
    periods = sorted(m.argument or 0.0 for m in map(parse_measure, known) if m.family == "SA")
    if family != "SA" or not period or not periods:
        raise UsageError(f"The release has no correlations of {im}. {suggest(im, known)}")
    if not periods[0] < period < periods[-1]:
        raise UsageError(
            f"{im} is outside the release's correlations, which run from {periods[0]:g} to "
            f"{periods[-1]:g} s and are never extrapolated. Choose a period between those."
        )
    return period_weights(period, periods)


def interpolate(matrix: pd.DataFrame, ims: Sequence[str]) -> Floats:
    """The correlation matrix of distinct `ims`, some of them SA between the matrix's periods.

    Between two periods the residual runs linearly in ln T, plus a Brownian bridge that keeps its
    variance at one. So correlations with the matrix's own measures are linear in ln T, and the
    bridge keeps the result positive definite, which the line alone would not.
    """
    parts = [composition(im, list(matrix.index)) for im in ims]
    weights = pd.DataFrame(parts, columns=matrix.index, dtype=float).fillna(0).to_numpy()
    found: Floats = weights @ matrix.to_numpy() @ weights.T
    for low, high in {(min(p, key=parse_measure), max(p, key=parse_measure)) for p in parts}:
        inside = [index for index, part in enumerate(parts) if part.keys() == {low, high}]
        along = np.array([parts[index][high] for index in inside])
        bridge = np.minimum.outer(along, along) - np.outer(along, along)
        found[np.ix_(inside, inside)] += 2 * (1 - matrix.loc[low, high]) * bridge
    return (found + found.T) / 2
