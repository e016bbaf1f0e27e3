"""`husid fit` on real records, against R's maximum-likelihood fits and a NumPyro posterior."""

import json

import pytest

from husid.formats.tables.load import load_table
from husid.models.fit import fit


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "reference" / "fits"


def expected_fit(folder, index):
    return json.loads((folder / "expected.json").read_text())["fits"][index]


def check(found, expected):
    assert found["converged"]
    key = "loglik" if "loglik" in expected else "loglik_nonzero"
    assert found[key] == pytest.approx(expected[key], abs=0.05)
    for name, value in expected["coefficients"].items():
        estimate = found["coefficients"][name]
        assert estimate["value"] == pytest.approx(value, abs=estimate["se"] / 10), name
    for name, se in expected.get("se", {}).items():
        assert found["coefficients"][name]["se"] == pytest.approx(se, rel=0.05), name
    for name, value in expected["variance"].items():
        assert found["variance"][name]["value"] == pytest.approx(value, rel=0.01), name


@pytest.mark.parametrize("index", range(6))
def test_fit_matches_r(folder, index):
    expected = expected_fit(folder, index)
    table = load_table(folder / expected["table"])
    found = fit(expected["form"], table, expected["im"], spatial=expected.get("spatial", False))
    check(found.model_dump(), expected)
    assert found.n_records == len(table)


def test_command_prints_the_contracted_json(folder, cli):
    expected = expected_fit(folder, 0)
    done = cli("fit", "du-wang-2017", folder / expected["table"], "--im", "D5-75", "--json")
    found = json.loads(done.stdout)
    check(found, expected)
    assert (found["form"], found["im"], found["n_events"]) == ("du-wang-2017", "RSD575", 284)
    assert found["aic"] == pytest.approx(2 * 10 - 2 * expected["loglik"], abs=0.1)


def test_a_sparse_network_does_not_constrain_the_range(folder, cli):
    table = folder / "esm-balkans.csv"
    done = cli("fit", "huang-galasso-2019", table, "--im", "RSD595", "--spatial")
    assert "range is not constrained" in done.stderr
    rows = {line.split()[0]: line for line in done.stdout.splitlines() if line.strip()}
    assert rows["range_km"].endswith("not constrained")
    assert rows["without"].split()[3] == "685.76"


@pytest.mark.slow
def test_laplace_lands_on_the_posterior_of_real_records(folder):
    found = fit("pinilla-ramos-2023", load_table(folder / "ngaw2-three-effects.csv"), "RSD575")
    assert found.converged
    identified = {name: each["value"] for name, each in found.details["identified"].items()}
    slopes = {"c3 + c31": 0.122, "c3 + c32": 0.096, "c3 + c33": 0.149, "c3 * tau_path": 0.034}
    assert identified == pytest.approx(slopes, abs=0.002)
    posterior = {
        "c1": (4.1, 1.2),
        "c4": (-0.79, 0.11),
        "tau_source": (1.3, 0.2),
        "phi0": (0.85, 0.07),
        "phi1": (1.7, 0.2),
        "phi_ss": (1.724, 0.015),
    }
    for name, (mean, sd) in posterior.items():
        assert found.values()[name] == pytest.approx(mean, abs=1.5 * sd), name
    assert found.coefficients["c3"].status == "at_bound"
    assert found.variance["tau_path"].status == "not_constrained"
