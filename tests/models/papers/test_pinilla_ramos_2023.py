"""Pinilla-Ramos's regression and what is derived from it, on records simulated from Table 1."""

import numpy as np
import pytest

from husid.build.fit import fit_models
from husid.fitting.result import Fit
from husid.models.fit import fit
from husid.models.forms import fitted_model
from husid.models.papers.campbell_bozorgnia_2014 import CampbellBozorgnia2014
from husid.models.papers.pinilla_ramos_2023.model import PinillaRamos2023
from tests.analysis.real import selected
from tests.fitting import simulate

FORM, TRUTH = "pinilla-ramos-2023", simulate.PINILLA_RAMOS


def all_fixed_but(*free):
    return {name: value for name, value in TRUTH.items() if name not in free}


@pytest.fixture(scope="module")
def table():
    """With Husid times whose D5-50 ratio is known, and PGA that correlates at -0.6."""
    rng = np.random.default_rng(0)
    # Enough events that chance alone does not move sigma by a tenth; with 60 it can.
    table = simulate.pinilla_ramos(rng, simulate.pinilla_ramos_design(rng, 150, 300, 20))
    ratio = (
        0.6 + 0.001 * table.rrup + 0.1 * np.log(table.vs30 / 2000) + rng.normal(0, 0.03, len(table))
    )
    for part in ("h1", "h2"):
        for percent, share in ((5, 0), (50, ratio), (75, 1)):
            table[f"HUSID({percent})_{part}"] = 4 + share * table.RSD575_geomean
    table = table.assign(rx=-table.rrup, dip=60.0, width=10.0, hypo_depth=table.ztor + 4)
    duration, pga = (
        PinillaRamos2023().predict("RSD575", table),
        CampbellBozorgnia2014().predict("PGA", table),
    )
    epsilons = (table.RSD575_geomean**0.3 - duration.mean) / duration.sigma
    epsilons = -0.6 * epsilons / epsilons.std() + 0.8 * rng.normal(size=len(table))
    return table.assign(PGA_rotd50=np.exp(pga.mean + pga.sigma * epsilons))


@pytest.fixture(scope="module")
def found(table):
    return fit(FORM, table, "RSD575", fixed={"s1": TRUTH["s1"]})


def test_laplace_recovers_table_1(found):
    assert found.converged
    estimates = found.coefficients | found.variance
    for name in ("c1", "c4", "tau_source", "phi0", "phi1", "phi_ss"):
        assert estimates[name].value == pytest.approx(TRUTH[name], abs=3 * estimates[name].se), name
    slopes = {"c3 + c31": 0.104, "c3 + c32": 0.075, "c3 + c33": 0.124, "c3 * tau_path": 0.0281}
    for name, value in slopes.items():
        estimate = found.details["identified"][name]
        assert estimate["value"] == pytest.approx(value, abs=3 * estimate["se"]), name
    assert (estimates["c21"].value, estimates["c21"].status) == (0.41, "held")


def test_the_stored_fit_predicts_like_the_paper(found, table):
    model = fitted_model(Fit.model_validate_json(found.model_dump_json()))
    ours, theirs = model.predict("RSD575", table), PinillaRamos2023().predict("RSD575", table)
    assert (ours.scale, model.in_sample, model.measures) == ("power0.3", True, ("RSD575", "RSD550"))
    np.testing.assert_allclose(ours.median, theirs.median, rtol=0.2)
    assert ours.sigma.mean() == pytest.approx(theirs.sigma.mean(), rel=0.1)
    normalised = (table.RSD575_geomean**0.3 - ours.mean) / ours.sigma
    assert np.std(normalised) == pytest.approx(1, abs=3 * 0.024)
    assert model.pga_correlation("RSD575") == pytest.approx(-0.6, abs=0.05)
    ratio = model.predict("RSD550", table).median / ours.median
    known = 0.6 + 0.001 * table.rrup + 0.1 * np.log(table.vs30 / 2000)
    np.testing.assert_allclose(ratio, known, atol=0.01)
    assert found.details["ratios"]["RSD550"]["sigma_c"] == pytest.approx(0.03, rel=0.1)


def test_the_exponent_is_found_by_skewness():
    rng = np.random.default_rng(0)
    design = simulate.pinilla_ramos_design(rng)
    table = simulate.pinilla_ramos(rng, design, TRUTH | {"phi_ss": 0.4}, n1=0.4)
    found = fit(FORM, table, "RSD575", search_exponent=True, fixed=all_fixed_but("c1", "phi_ss"))
    assert found.values()["n1"] == pytest.approx(0.4, abs=0.11)
    assert abs(found.details["skewness"]) < 0.05


def test_few_near_records_hold_the_far_slope():
    rng = np.random.default_rng(0)
    design = simulate.design(
        rng, events=12, stations=40, each=10, mags=(6, 7.5), distances=(5, 120)
    )
    found = fit(FORM, simulate.pinilla_ramos(rng, design), "RSD575")
    assert found.converged
    for name in ("c3", "c33"):
        assert (found.values()[name], found.coefficients[name].status) == (TRUTH[name], "held")


@pytest.mark.slow
def test_nuts_agrees_with_laplace():
    pytest.importorskip("numpyro")
    rng = np.random.default_rng(0)
    table = simulate.pinilla_ramos(rng, simulate.pinilla_ramos_design(rng, 30, 30, 8))
    fixed = all_fixed_but("c1", "c4", "tau_path", "phi_ss")
    laplace = fit(FORM, table, "RSD575", fixed=fixed)
    nuts = fit(FORM, table, "RSD575", fixed=fixed, method="nuts", draws=500, chains=1)
    checks = nuts.details["nuts"]
    assert nuts.converged
    assert min(checks["ess"].values()) > 30
    for name in nuts.covariance_names:
        posterior = (nuts.coefficients | nuts.variance)[name]
        assert laplace.values()[name] == pytest.approx(posterior.value, abs=0.5 * posterior.se), (
            name
        )


@pytest.mark.slow
def test_the_presets_sigma_is_near_its_residuals_on_nga_west2_or_it_says_where_not(shared):
    table, settings = selected(shared, "ngaw2-21540.csv.gz", FORM)
    (found,) = fit_models(table, settings.fit).fits
    large = table[(table.mag >= 7) & table.RSD575_geomean.notna()]
    predicted = fitted_model(found).predict("RSD575", large)
    residuals = large.RSD575_geomean**0.3 - predicted.mean
    assert predicted.sigma.mean() == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=0.25)
    assert abs(found.details["skewness"]) < 0.1
    for row in found.details["sigma_by_magnitude"]:
        said = f"M {row['bin_low']:g} to {row['bin_high']:g}" in " ".join(found.alerts)
        assert said == (abs(row["model_sigma"] / row["sigma"] - 1) > 0.25)
