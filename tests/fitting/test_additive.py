"""The additive model's likelihood, against brute-force integration."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from husid.fitting.additive import Additive, Laplace, Terms


@pytest.mark.parametrize("tau", [0.3, 1.3])
def test_likelihood_is_near_the_integral(tau):
    rng = np.random.default_rng(1)
    events, stations = np.repeat([0, 1], 12), np.tile(np.arange(12), 2)
    source, site = np.array([0.3, 6.0])[events], rng.uniform(0.5, 1.5, 12)[stations]
    base = rng.uniform(3, 20, 24)
    total = base + source * np.exp(tau) + site * np.exp(0.8 * rng.normal(size=12))[stations]
    response = total**0.7 + rng.normal(0, 1.4, 24)

    grid = np.linspace(-5, 5, 101)
    weights = norm.logpdf(grid) + np.log(0.1)
    sums = base[:, None, None] + source[:, None, None] * np.exp(tau * grid)[:, None]
    sums = sums + site[:, None, None] * np.exp(0.8 * grid)
    logs = norm.logpdf(response[:, None, None], sums**0.7, 1.4)  # (record, event's u, station's z)
    by_station = (logsumexp(logs[s, :, None] + logs[s + 12] + weights, axis=2) for s in range(12))
    exact = logsumexp(sum(by_station) + weights + weights[:, None])

    def terms(parameters):
        return Terms(base, [source], parameters, site, np.full(24, 0.8), 1.4)

    at = np.array([tau])
    laplace = Laplace(Additive(response, events, stations, 0.7, terms), at)
    assert laplace.settle(at, rounds=6) == pytest.approx(exact, abs=0.05)
