"""The split of residuals, against lme4 and against dense linear algebra."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from husid.errors import FitError
from husid.fitting.effects import split_residuals


def test_crossed_split_matches_lme4(shared):
    folder = shared / "reference" / "fits"
    expected = json.loads((folder / "expected.json").read_text())["crossed_partition"]
    table = pd.read_csv(folder / expected["table"])
    split = split_residuals(table.total, table.event_id, table.station_id)
    assert (split.converged, split.loose) == (True, ())
    assert split.loglik == pytest.approx(expected["loglik"], abs=0.05)
    for name in ("bias", "tau", "phi_s2s", "phi_ss"):
        assert getattr(split, name) == pytest.approx(expected[name], rel=0.01)
    for name in ("dB_e", "dS2S_s", "dWS_es"):
        np.testing.assert_allclose(getattr(split, name), table[name], atol=0.001)


def indicators(codes):
    return (codes[:, None] == np.unique(codes)).astype(float)


@pytest.mark.parametrize(
    ("n_events", "n_stations", "networks"), [(12, 40, 1), (40, 8, 1), (20, 22, 4), (15, 0, 1)]
)
def test_split_is_the_maximum_of_the_dense_likelihood(n_events, n_stations, networks):
    rng = np.random.default_rng(n_events)
    size = 70 * (networks + 1)
    network = rng.integers(networks, size=size)
    events = rng.integers(n_events, size=size) * networks + network
    stations = rng.integers(n_stations or 1, size=size) * networks + network
    designs = [indicators(events), *([indicators(stations)] if n_stations else [])]
    total = (
        0.3 + rng.normal(0, 0.4, size) + sum(z @ rng.normal(0, 0.3, z.shape[1]) for z in designs)
    )
    split = split_residuals(total, events, stations if n_stations else None)

    def covariance(deviations):
        shared = sum(s**2 * z @ z.T for s, z in zip(deviations[:-1], designs, strict=True))
        return shared + deviations[-1] ** 2 * np.eye(size)

    def deviance(point):
        matrix, left = covariance(point[1:]), total - point[0]
        return np.linalg.slogdet(matrix)[1] + left @ np.linalg.solve(matrix, left)

    deviations = [split.tau, split.phi_s2s, split.phi_ss] if n_stations else [split.tau, split.phi]
    found = np.array([split.bias, *deviations])
    assert deviance(found) - minimize(deviance, found * 1.1).fun < 1e-4
    dense = multivariate_normal(np.full(size, split.bias), covariance(deviations))
    assert split.loglik == pytest.approx(dense.logpdf(total), abs=1e-8)
    inverse = np.linalg.inv(covariance(deviations))
    assert split.bias_se == pytest.approx(inverse.sum() ** -0.5)
    for levels, s, z in zip((split.events, split.stations), deviations, designs, strict=False):
        np.testing.assert_allclose(
            levels.terms, s**2 * z.T @ inverse @ (total - split.bias), atol=1e-9
        )
        np.testing.assert_allclose(levels.se**2, s**2 - s**4 * np.diag(z.T @ inverse @ z))
        np.testing.assert_array_equal(levels.counts, z.sum(axis=0))


def test_errors_of_many_levels_are_those_of_the_dense_inverse():
    rng = np.random.default_rng(0)
    events, stations = rng.integers(210, size=900), rng.integers(230, size=900)
    total = rng.normal(size=210)[events] + rng.normal(size=230)[stations] + rng.normal(size=900)
    split = split_residuals(total, events, stations)
    z = np.hstack([split.tau * indicators(events), split.phi_s2s * indicators(stations)])
    shares = np.diag(np.linalg.inv(np.eye(z.shape[1]) + z.T @ z / split.phi_ss**2))
    found = np.concatenate([split.events.se / split.tau, split.stations.se / split.phi_s2s])
    np.testing.assert_allclose(found**2, shares)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("reach", "apart", "phi_ss"),
    [(1.0, 0, 0.5), (0.05, 0, 0.5), (1.0, 100, 0.5), (1.0, 0, 0.05)],
    ids=["one", "regional", "several", "too little scatter for single precision"],
)
def test_a_large_network_is_split_to_the_maximum_of_its_likelihood(reach, apart, phi_ss, seed):
    """It is factorised in single precision, and its last step is taken without a new factor."""
    rng = np.random.default_rng(seed)
    events = np.repeat(np.arange(520), np.ceil(rng.lognormal(2.5, 1.0, 520)).astype(int))
    stations = ((events / 520 + reach * rng.random(len(events)) ** 2) % 1 * 700).astype(int)
    # Some events have stations of their own, in networks of 70, 23 and 7 events.
    own = 700 + 20 * np.searchsorted([70, 93], events, "right") + stations % 20
    stations = np.unique(np.where(events < apart, own, stations), return_inverse=True)[1]
    if seed == 3:  # The stations are then the fewer.
        events, stations = stations, events
    designs = [indicators(events), indicators(stations)]
    total = rng.normal(0.2, phi_ss, len(events))
    total += sum(z @ rng.normal(0, 0.35, z.shape[1]) for z in designs)
    split = split_residuals(total, events, stations)
    z, sizes = np.hstack(designs), [each.shape[1] for each in designs]
    gram, left = z.T @ z, total - split.bias

    def oracle(tau, phi_s2s, phi_ss):
        prior = np.repeat([tau, phi_s2s], sizes) ** 2
        covariance = np.linalg.inv(gram / phi_ss**2 + np.diag(1 / prior))
        terms = covariance @ (left @ z) / phi_ss**2
        logdet = len(left) * np.log(2 * np.pi * phi_ss**2) + np.log(prior).sum()
        logdet -= np.linalg.slogdet(covariance)[1]
        return -(logdet + left @ (left - z @ terms) / phi_ss**2) / 2, terms, np.diag(covariance)

    found = np.array([split.tau, split.phi_s2s, split.phi_ss])
    loglik, terms, variances = oracle(*found)
    assert split.converged and split.loglik == pytest.approx(loglik, abs=1e-3)
    for step in 2e-3 * phi_ss * np.eye(3):
        up, down = (oracle(*found + sign * step)[0] for sign in (1, -1))
        # Newton's step along it, in standard errors.
        assert abs(up - down) / 2 / np.sqrt(2 * loglik - up - down) < 0.005
    np.testing.assert_allclose(
        np.append(split.events.terms, split.stations.terms), terms, atol=1e-6
    )
    errors = np.append(split.events.se, split.stations.se)
    np.testing.assert_allclose(errors, np.sqrt(variances), rtol=2e-4)
    assert abs((left - z @ terms).mean()) < 1e-7


def test_blanks_and_row_order():
    rng = np.random.default_rng(0)
    events, stations = rng.integers(20, size=300), rng.integers(50, size=300)
    total = rng.normal(size=20)[events] + rng.normal(size=50)[stations] + rng.normal(size=300)
    table = pd.DataFrame(
        {"total": total, "event": events.astype(str), "station": stations.astype(str)}
    )
    table.loc[0, "total"] = table.loc[1, "event"] = table.loc[2:9, "station"] = None
    split = split_residuals(table.total, table.event, table.station)
    assert np.isnan(split.dB_e[:2]).all()
    assert split.stations.counts.sum() == 290
    parts = split.bias + split.dB_e + split.dS2S_s + split.dWS_es
    np.testing.assert_allclose(parts[2:], total[2:])
    turned = table[::-1]
    again = split_residuals(turned.total, turned.event, turned.station)
    np.testing.assert_allclose(again.dWS_es[::-1], split.dWS_es, atol=1e-9)


def test_a_variance_of_zero_is_reached_and_noted():
    total = np.tile([-1.0, 0.0, 1.0], 6)
    split = split_residuals(total, np.repeat(np.arange(6), 3))
    assert (split.tau, split.converged) == (0, True)
    assert split.phi == pytest.approx(total.std(), rel=1e-3)
    assert split.loose == ("tau",)


@pytest.mark.parametrize(
    ("total", "events", "said"),
    [
        ([1, 2, 6], [1, 1, 1], "one event"),
        ([1, 2, 6], [1, 2, 3], "no event has two"),
        ([3, 3, 3], [1, 1, 2], "do not vary"),
    ],
)
def test_what_cannot_be_split_says_so(total, events, said):
    split = split_residuals(total, events, [1, 2, 3])
    assert (split.bias, split.tau, split.stations) == (3, 0, None)
    assert split.phi == pytest.approx(np.std(total))
    assert said in split.notes[0]


def test_stations_that_never_recur_have_no_terms():
    split = split_residuals([0, 1, 3, 5], [1, 1, 2, 2], [1, 2, 3, 4])
    assert split.dS2S_s is None
    assert "no station recorded more than one event" in split.notes[0]
    with pytest.raises(FitError, match="no record"):
        split_residuals([np.nan], [1])


def test_the_higher_of_two_peaks_is_found():
    # Three large events that agree pull tau to zero; three small ones far from them pull it up.
    events = np.repeat(np.arange(6), [40, 40, 40, 1, 1, 1])
    z = indicators(events)
    for offset in (2.5, 3.0, 3.5, 4.0):
        total = np.concatenate([np.tile([-1.0, 1.0], 60), [offset, -offset, offset]])
        best = -np.inf
        for ratio in np.concatenate([[0], np.geomspace(0.01, 20, 40)]):
            inverse = np.linalg.inv(ratio * z @ z.T + np.eye(len(total)))
            left = total - (inverse @ total).sum() / inverse.sum()
            scale = left @ inverse @ left / len(total)
            deviance = len(total) * (np.log(2 * np.pi * scale) + 1) - np.linalg.slogdet(inverse)[1]
            best = max(best, -deviance / 2)
        assert split_residuals(total, events).loglik > best - 1e-4
