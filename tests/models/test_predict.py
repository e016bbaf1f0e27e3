import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from husid.errors import InputError, UsageError
from husid.models.base import Prediction
from husid.models.fit import fit
from husid.models.predict import predict
from tests.analysis.simulate import layout, with_measures

SCENARIO = {"mag": 7, "rrup": 20, "vs30": 400}
FLAGS = ("--mag", 7, "--rrup", 20, "--vs30", 400)


def test_the_command_gives_the_contract_and_says_what_it_estimated(cli):
    done = cli("predict", "campbell-bozorgnia-2014", "--im", "sa(1)", *FLAGS, "--json")
    (row,) = json.loads(done.stdout)
    assert (row["unit"], row["scale"], row["in_range"]) == ("g", "ln", True)
    assert row["p84"] == pytest.approx(row["median"] * np.exp(row["sigma"]))
    assert row["sigma"] == pytest.approx(np.hypot(row["tau"], row["phi"]))
    assert "ztor" in row["estimated"]
    assert "ztor = " in done.stderr


def test_the_command_reads_scenarios_and_flags_those_out_of_range(cli, tmp_path):
    path = tmp_path / "scenarios.csv"
    path.write_text("mag,rrup,vs30\n6,20,400\n6,260,400\n,20,400\n")
    done = cli("predict", "pinilla-ramos-2023", "--im", "D5-75", "--scenarios", path, "--json")
    rows = json.loads(done.stdout)
    assert [row["in_range"] for row in rows] == [True, False, False]
    assert (rows[0]["scale"], rows[0]["tau"], rows[2]["median"]) == ("power0.3", None, None)
    assert "rrup 0 to 200" in done.stderr


def test_the_models_command_lists_inputs_and_ranges(cli):
    listed = cli("models", "--im", "CAV").stdout
    assert "campbell-bozorgnia-2019-japan" in listed
    assert "mag 4 to 8.5" in listed
    assert "du-wang" not in listed


def test_a_stored_fit_predicts_as_it_did_before_it_was_stored(tmp_path):
    one = np.eye(1)
    table = with_measures(layout(20, 30, 300, seed=1), ["RSD575"], one, one, one, seed=1)
    fitted, path = fit("du-wang-2017", table, "RSD575"), tmp_path / "fit.json"
    path.write_text(fitted.model_dump_json())
    stored = predict(path, "RSD575", mag=[6, 8], rrup=20, vs30=400)
    pd.testing.assert_frame_equal(stored, predict(fitted, "RSD575", mag=[6, 8], rrup=20, vs30=400))
    assert stored["in_range"].tolist() == [True, False]

    path.write_text(fitted.model_copy(update={"converged": False}).model_dump_json())
    with pytest.raises(InputError, match="did not converge"):
        predict(path, "RSD575", **SCENARIO)
    path.write_text("{}")
    with pytest.raises(InputError, match="not a fitted model"):
        predict(path, "RSD575", **SCENARIO)


def test_an_unknown_mechanism_is_said_to_be_strike_slip_where_it_is():
    one = np.eye(1)
    table = with_measures(layout(20, 30, 300, seed=1), ["RSD595"], one, one, one, seed=1)
    scenario = {"mag": 6, "rjb": 20, "vs30": 400, "mechanism": ["SS", "U"]}
    for model in (fit("huang-galasso-2019", table, "RSD595"), "huang-galasso-2019"):
        found = predict(model, "RSD595", **scenario)
        assert found["median"][0] == found["median"][1]
        assert found["in_range"].tolist() == [True, False]
        assert "strike-slip is assumed (1 of 2" in found.attrs["notes"][0]
    notes = predict("afshari-stewart-2016", "RSD595", **scenario).attrs["notes"]
    assert not any("strike-slip" in note for note in notes)


def test_conditioning_follows_the_bivariate_normal():
    plain = predict("du-wang-2017", "RSD575", **SCENARIO).iloc[0]
    given = predict("du-wang-2017", "RSD575", given="SA(0.3)", epsilon=2, **SCENARIO).iloc[0]
    assert given["median"] == pytest.approx(plain["median"] * np.exp(-0.39 * 2 * plain["sigma"]))
    assert given["sigma"] == pytest.approx(plain["sigma"] * np.sqrt(1 - 0.39**2))


def test_pinilla_ramos_conditions_on_pga_with_its_own_correlation():
    plain = predict("pinilla-ramos-2023", "RSD575", **SCENARIO).iloc[0]
    given = predict("pinilla-ramos-2023", "RSD575", given="PGA", epsilon=1, **SCENARIO).iloc[0]
    mean = plain["median"] ** 0.3 - 0.57 * plain["sigma"]
    assert given["median"] == pytest.approx(mean ** (1 / 0.3))
    assert given["p84"] == pytest.approx((mean + plain["sigma"] * 0.6751**0.5) ** (1 / 0.3))


def test_regions_are_taken_row_by_row_in_the_order_given():
    far = {"mag": 6, "rrup": 200, "vs30": 400}
    table = pd.DataFrame({"region": ["japan", "global", "china"]}, index=[7, 7, 3])
    found = predict("campbell-bozorgnia-2014", "PGA", table, **far)
    names = [f"campbell-bozorgnia-2014{suffix}" for suffix in ("-japan", "", "-china")]
    assert found["median"].tolist() == [predict(n, "PGA", **far)["median"][0] for n in names]
    assert found.index.tolist() == [7, 7, 3]


def test_the_rake_gives_the_mechanism():
    by_rake = predict("afshari-stewart-2016", "RSD575", rake=[90, 270, 170], **SCENARIO)
    stated = predict("afshari-stewart-2016", "RSD575", mechanism=["rv", "normal", "SS"], **SCENARIO)
    assert by_rake["median"].tolist() == stated["median"].tolist()


@pytest.mark.parametrize(
    ("model", "im", "changes", "message"),
    [
        ("du-wang-2016", "RSD575", {}, "Did you mean 'du-wang-2017'"),
        ("du-wang-2017", "PGA", {}, "does not predict PGA"),
        ("campbell-bozorgnia-2014", "SA(15)", {}, r"does not reach SA\(15"),
        ("du-wang-2017", "RSD575", {"vs30": None}, "needs vs30"),
        ("huang-galasso-2019", "RSD595", {"rrup": None}, "needs rjb"),
        ("du-wang-2017", "RSD575", {"rrup": -5}, "rrup cannot be -5"),
        ("campbell-bozorgnia-2014", "PGA", {"rx": -999}, "rx cannot be -999"),
        ("du-wang-2017", "RSD575", {"vs03": 300}, "Did you mean 'vs30'"),
        ("du-wang-2017", "RSD575", {"mechanism": "revers"}, "Did you mean 'REVERSE'"),
        ("du-wang-2017", "RSD575", {"mag": [5, 6], "rrup": [1, 2, 3]}, "one for each of 3"),
        ("du-wang-2017", "RSD575", {"epsilon": 1}, "needs both"),
        ("du-wang-2017", "RSD575", {"given": "PGA"}, "needs both"),
        ("lee-green-2012", "DB(0.05)", {"region": "japan"}, "no terms for the region"),
    ],
)
def test_wrong_usage_names_the_remedy(model, im, changes, message):
    with pytest.raises(UsageError, match=message):
        predict(model, im, **SCENARIO | changes)


@pytest.mark.parametrize(("scale", "mean"), [("ln", 1.0), ("power0.3", 0.6), ("ln1p", 3.0)])
def test_the_density_of_ln_y_integrates_to_the_quantiles(scale, mean):
    prediction = Prediction(np.array([mean]), np.array([0.5]), scale=scale)

    def density(ln_y):
        return np.exp(prediction.log_density(np.exp([ln_y]))).item()

    for probability in (0.1, 0.5, 0.99):
        upper = np.log(prediction.positive_quantile(probability)).item()
        assert integrate.quad(density, -80, upper)[0] == pytest.approx(probability, abs=1e-6)


def test_the_power_normal_is_cut_off_at_zero():
    prediction = Prediction(np.array([0.4]), np.array([0.5]), scale="power0.3")
    expected = stats.truncnorm(-0.8, np.inf, 0.4, 0.5).ppf(0.3) ** (1 / 0.3)
    assert prediction.positive_quantile(0.3) == pytest.approx([expected])
    assert prediction.quantile(-1) == [0]
