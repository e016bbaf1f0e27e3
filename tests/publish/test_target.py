import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import husid
from husid.analysis.conditional import interpolate
from husid.errors import HusidError, UsageError

SCENARIO = {"mag": 7, "rrup": 20, "vs30": 400}
FEW = ["PGA", "RSD575", "RSD595", "SA(0.2)", "SA(3.0)"]


def released(release, ims):
    return release.matrices["repaired"].sel(term="total", im_1=ims, im_2=ims).values


def reference(release, im):
    name = release.manifest["references"][im]["model"]
    return release.models.get(name, name)


def closed_form(release, ims, value, **scenario):
    """The textbook's partitioned normal, given the first of `ims`."""
    rows = pd.concat([husid.predict(reference(release, im), im, **scenario) for im in ims])
    mean = np.log(rows["median"] + (rows["scale"] == "ln1p")).to_numpy()
    sigma = rows["sigma"].to_numpy()
    joint = np.outer(sigma, sigma) * released(release, ims)
    gain = joint[1:, :1] @ np.linalg.inv(joint[:1, :1])
    return mean[1:] + gain @ [np.log(value) - mean[0]], joint[1:, 1:] - gain @ joint[:1, 1:]


def test_it_is_the_conditional_normal_of_all_other_measures(simulated):
    found = husid.target(simulated, "SA(1.0)", value=0.4, **SCENARIO)
    assert {*found.table.index, "SA(1.0)"} == set(simulated.manifest["references"])
    mean, covariance = closed_form(simulated, ["SA(1.0)", *found.table.index], 0.4, **SCENARIO)
    np.testing.assert_allclose(found.table["mean"], mean, rtol=0, atol=1e-12)
    np.testing.assert_allclose(found.covariance, covariance, rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        found.table["median"] + (found.table["scale"] == "ln1p"), np.exp(mean)
    )


@pytest.mark.parametrize("im", ["RSD595", "SA(0.3)"])
def test_one_measure_is_what_predict_gives(simulated, im):
    found = husid.target(simulated, "PGA", epsilon=2, ims=[im], **SCENARIO).table
    rho = float(released(simulated, ["PGA", im])[0, 1])
    options = {"given": "PGA", "epsilon": 2, "correlation": rho, **SCENARIO}
    expected = husid.predict(reference(simulated, im), im, **options)
    columns = ["median", "p16", "p84", "sigma", "rho"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-12)


def test_a_disaggregation_has_the_moments_of_its_mixture_and_so_have_its_draws(simulated):
    table = pd.DataFrame({"mag": [5.5, 7.5, 6], "rrup": [8, 60, np.nan], "weight": [3, 1, 0]})
    options = {"value": 0.3, "ims": FEW, "vs30": 400, "draws": 100_000}
    found = husid.target(simulated, "SA(1.0)", table, **options)
    (near, near_cov), (far, far_cov) = (
        closed_form(simulated, ["SA(1.0)", *FEW], 0.3, mag=mag, rrup=rrup, vs30=400)
        for mag, rrup in ((5.5, 8), (7.5, 60))
    )
    mean = 0.75 * near + 0.25 * far
    second = 0.75 * (near_cov + np.outer(near, near)) + 0.25 * (far_cov + np.outer(far, far))
    np.testing.assert_allclose(found.table["mean"], mean, atol=1e-12)
    np.testing.assert_allclose(found.covariance, second - np.outer(mean, mean), atol=1e-12)
    # Four standard errors, for deviations of up to 1.
    np.testing.assert_allclose(np.log(found.draws[FEW]).mean(), mean, atol=0.013)
    np.testing.assert_allclose(np.log(found.draws[FEW]).cov(), found.covariance, atol=0.018)
    assert set(found.draws["row"]) == {1, 2}
    assert (found.draws["SA(1.0)"] == 0.3).all()


def test_seeded_draws_recover_the_releases_matrix(simulated):
    draws = husid.target(simulated, draws=50_000, **SCENARIO).draws
    found = np.corrcoef(np.log(draws).T)
    np.testing.assert_allclose(found, released(simulated, list(draws)), atol=0.02)
    first, again, other = (
        husid.target(simulated, ims=FEW, draws=3, seed=seed, **SCENARIO).draws for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_between_periods_correlations_are_linear_and_medians_the_models_own(simulated):
    middle = float(np.sqrt(1.0 * 1.1))
    found = husid.target(simulated, "RSD595", epsilon=1, periods=[1, middle, 1.1], **SCENARIO)
    low, between, high = (row for row in found.table.itertuples() if row.Index.startswith("SA"))
    assert between.rho == pytest.approx((low.rho + high.rho) / 2)
    own = husid.predict(between.model, between.Index, **SCENARIO)["median"].item()
    assert between.unconditional_median == pytest.approx(own)


@given(st.integers(0, 999), st.sets(st.integers(101, 799), min_size=1, max_size=12))
def test_an_interpolated_matrix_is_a_positive_definite_correlation(seed, hundredths):
    known = ["PGA", "SA(1.0)", "SA(2.5)", "SA(8.0)"]
    matrix = np.corrcoef(np.random.default_rng(seed).normal(size=(4, 7)))
    ims = list(dict.fromkeys([*known, *(f"SA({each / 100})" for each in hundredths)]))
    found = interpolate(pd.DataFrame(matrix, known, known), ims)
    np.testing.assert_allclose(found[:4, :4], matrix, atol=1e-15)
    np.testing.assert_allclose(np.diag(found), 1)
    assert np.linalg.eigvalsh(found)[0] > 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": "SA(12.0)", "epsilon": 1}, "never extrapolated"),
        ({"periods": [0.005]}, "never extrapolated"),
        ({"given": "PGD", "epsilon": 1}, "no correlations of PGD"),
        ({"given": "PGA"}, "either a value or an epsilon"),
        ({"given": "PGA", "value": 1, "epsilon": 1}, "either a value or an epsilon"),
        ({"given": "PGA", "value": -1.2}, "not a logarithm"),
        ({"given": "PGA", "epsilon": np.nan}, "epsilon cannot be"),
        ({"value": 0.3}, "needs the measure"),
        ({"mag": [6, 7], "weight": [1, -1]}, "negative"),
        ({"given": "PGA", "epsilon": 1, "mag": [6, np.nan]}, "gives no PGA"),
        ({"region": "japn"}, "Did you mean 'japan'"),
    ],
)
def test_what_cannot_be_answered_is_refused(simulated, options, message):
    with pytest.raises(UsageError, match=message):
        husid.target(simulated, **{"ims": FEW} | SCENARIO | options)


def test_a_release_without_correlations_says_so(lone):
    with pytest.raises(HusidError, match="no total correlations"):
        husid.target(lone, **SCENARIO)


def test_the_command_writes_csv_json_and_a_plot(cli, simulated_out, tmp_path):
    flags = [word for name, value in SCENARIO.items() for word in (f"--{name}", value)]
    flags += ["--given", "SA(1.0)", "--value", 400, "--draws", 5, "--json"]
    flags += ["--out", tmp_path / "t.csv", "--plot", tmp_path / "t.svg"]
    done = cli("target", simulated_out, *flags)
    content = json.loads(done.stdout)
    table = pd.read_csv(tmp_path / "t.csv")
    assert table["mean"].tolist() == pytest.approx([row["mean"] for row in content["measures"]])
    covariance = pd.read_csv(tmp_path / "t_covariance.csv", index_col="im")
    np.testing.assert_allclose(covariance, content["covariance"])
    assert len(pd.read_csv(tmp_path / "t_draws.csv")) == len(content["draws"]) == 5
    assert "Period (s)" in (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert "Check its unit" in " ".join(done.stderr.split())
