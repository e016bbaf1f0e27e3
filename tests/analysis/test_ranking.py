"""The scores against their definitions, written out densely."""

import numpy as np
import pytest
from scipy import stats

from husid.analysis.ranking import rank_models
from husid.models.base import Prediction, lognormal

N = 60
RNG = np.random.default_rng(0)
EVENTS = RNG.integers(0, 8, N)
MEAN = RNG.uniform(1, 3, N)
OBSERVED = np.exp(MEAN + RNG.normal(0.1, 0.5, N))
MODEL = lognormal(MEAN, RNG.uniform(0.2, 0.3, N), RNG.uniform(0.4, 0.5, N))


def scores(prediction, observed=OBSERVED):
    return rank_models(observed, EVENTS, {"a": prediction}, set()).iloc[0]


def test_likelihood_scores_of_a_lognormal_model():
    total, found = np.log(OBSERVED) - MEAN, scores(MODEL)
    assert found["llh"] == pytest.approx(-np.log2(stats.norm.pdf(total, 0, MODEL.sigma)).mean())
    assert found["llh_normalised"] == pytest.approx(
        -np.log2(stats.norm.pdf(total / MODEL.sigma)).mean()
    )
    covariance = np.diag(MODEL.phi**2) + np.outer(MODEL.tau, MODEL.tau) * (
        EVENTS[:, None] == EVENTS
    )
    assert found["log_score"] == pytest.approx(
        -stats.multivariate_normal.logpdf(total, cov=covariance)
    )


def test_edr_agrees_with_kale_and_akkars_bins():
    a = np.log(OBSERVED)
    edges = np.arange(0, 6, 0.01)[:, None]
    within = stats.norm.cdf(edges, a - MEAN, MODEL.sigma) - stats.norm.cdf(
        -edges, a - MEAN, MODEL.sigma
    )
    mde = ((edges[1:] - 0.005) * np.diff(within, axis=0)).sum(axis=0)
    corrected = MEAN - (np.polyval(np.polyfit(a, MEAN, 1), a) - a)
    kappa = ((a - MEAN) ** 2).sum() / ((a - corrected) ** 2).sum()
    assert scores(MODEL)["edr"] == pytest.approx(np.sqrt(kappa * np.mean(mde**2)), rel=1e-4)


def test_a_power_normal_model_is_scored_by_its_own_distribution():
    mean, sigma = np.exp(0.3 * MEAN), np.full(N, 0.7)
    power = stats.truncnorm(-mean / sigma, np.inf, mean, sigma)
    in_seconds = power.pdf(OBSERVED**0.3) * 0.3 * OBSERVED**-0.7
    found = scores(Prediction(mean, sigma, scale="power0.3"))
    assert found["llh"] == pytest.approx(-np.log2(in_seconds * OBSERVED).mean())
    assert found["log_score"] == pytest.approx(-np.log(in_seconds * OBSERVED).sum())
    draws = np.log(power.rvs((20_000, N), random_state=0)) / 0.3
    mde = np.abs(draws - np.log(OBSERVED)).mean(axis=0)
    assert found["mde"] == pytest.approx(np.sqrt(np.mean(mde**2)), rel=0.01)


def test_zeros_count_in_the_likelihood_of_a_zero_inflated_model():
    observed, p_zero = np.where(np.arange(N) < 10, 0, OBSERVED), np.full(N, 0.2)
    found = scores(Prediction(MEAN, MODEL.sigma, scale="ln1p", p_zero=p_zero), observed)
    density = (
        0.8 * stats.norm.pdf(np.log1p(observed), MEAN, MODEL.sigma) * observed / (1 + observed)
    )
    assert found["llh"] == pytest.approx(-np.log2(np.where(observed == 0, 0.2, density)).mean())


def test_an_inflated_sigma_wins_only_the_normalised_score():
    models = {"right": MODEL, "wide": lognormal(MEAN, 1.5, 2.0), "fit": MODEL}
    table = rank_models(OBSERVED, EVENTS, models, {"fit"}).set_index("model")
    assert table["rank"].idxmax() == table["llh_normalised"].idxmin() == "wide"
    assert table["weight"].tolist() == pytest.approx(
        2 ** -table["llh"] / (2 ** -table["llh"]).sum()
    )
    assert np.isnan(table.loc["fit", "weight_out_of_sample"])
    assert table["weight_out_of_sample"].sum() == pytest.approx(1)


def test_quantiles_of_a_cut_off_distribution_are_scipys_however_little_is_cut():
    mean, shares = np.linspace(0.2, 9, 500), (np.arange(200) + 0.5) / 200
    found = list(Prediction(mean, np.ones(500), scale="power0.3").ln_positive_quantiles(shares))
    expected = np.log(stats.truncnorm.ppf(shares[:, None], -mean, np.inf, mean)) / 0.3
    np.testing.assert_allclose(found, expected, atol=1e-6)
