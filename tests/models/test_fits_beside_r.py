"""`husid fit` on real records, against R's maximum-likelihood fits and a NumPyro posterior."""

import json

import numpy as np
import pytest

from husid.fitting.spatial import chord_distances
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


def test_near_pairs_decide_a_range_with_no_nugget_and_the_command_says_so(folder, cli):
    table = folder / "esm-balkans.csv"
    done = cli("fit", "huang-galasso-2019", table, "--im", "RSD595", "--spatial")
    assert "range is not constrained" in done.stderr
    rows = {line.split()[0]: line for line in done.stdout.splitlines() if line.strip()}
    assert rows["range_km"].endswith("not constrained")
    assert rows["without"].split()[3] == "685.76"
    assert "want a nugget" in done.stderr


def test_with_a_nugget_the_balkan_range_does_not_hang_on_the_near_records(folder):
    table = load_table(folder / "esm-balkans.csv")
    near = [
        row
        for _, rows in table.groupby("event_id")
        for row in rows.index[np.tril(chord_distances(rows.sta_lat, rows.sta_lon) < 1, -1).any(1)]
    ]
    assert len(near) == 8
    # The ranges are those of a dense likelihood with b6 held there.
    for records, range_km in ((table, 109), (table.drop(near), 96)):
        options = {"spatial": True, "nugget": True, "fixed": {"b6": 14.5}}
        found = fit("huang-galasso-2019", records, "RSD595", **options)
        assert found.values()["range_km"] == pytest.approx(range_km, abs=1)
        assert "tau is near zero" in found.alerts[0]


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
