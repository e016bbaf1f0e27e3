"""Fits of simulated records: known parameters, small data, options and errors."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

from husid.errors import FitError, UsageError
from husid.fitting import scoring
from husid.fitting.result import Fit
from husid.models.fit import fit
from husid.models.forms import fitted_model
from tests.benchmarks import coverage
from tests.fitting import simulate


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    return simulate.du_wang(rng, simulate.design(rng))


def assert_recovers(found, truth):
    assert found.converged
    estimates = found.coefficients | found.variance
    for name, value in truth.items():
        assert estimates[name].value == pytest.approx(value, abs=3.5 * estimates[name].se), name


@pytest.mark.parametrize(
    ("case", "repeats"),
    [
        ("du_wang", 15),
        ("crossed", 12),
        ("spatial", 8),
        ("stations_and_nugget", 6),
        ("lee_green", 12),
    ],
)
def test_intervals_cover(case, repeats):
    covered, failures = coverage.coverage(coverage.CASES[case], repeats)
    assert failures == 0
    assert all(len(hits) == repeats for hits in covered.values())
    assert 0.88 < np.mean(list(covered.values())) < 1


def test_du_wang_second_stage(rng):
    table = simulate.du_wang(rng, simulate.design(rng, events=200), phi1=0.55, phi2=0.35)
    found = fit("du-wang-2017", table, "RSD575")
    assert_recovers(found, {"phi1": 0.55, "phi2": 0.35, "phi_c1": 0.18, "phi_c2": 0.134})
    v = found.values()
    assert v["phi_c"] ** 2 == pytest.approx(
        np.mean(np.log(table.RSD575_h1 / table.RSD575_h2) ** 2) / 4
    )
    assert v["sigma_arb2"] ** 2 == pytest.approx(v["tau"] ** 2 + v["phi2"] ** 2 + v["phi_c2"] ** 2)
    predicted = fitted_model(Fit.model_validate_json(found.model_dump_json())).predict(
        "RSD575", table
    )
    np.testing.assert_allclose(predicted.mean, simulate.du_wang_median(table, v))
    np.testing.assert_allclose(predicted.sigma[table.mag < 5], v["sigma1"])


def test_a_depth_term_whose_best_value_is_zero_ends_at_its_bound(rng):
    def form(rrup, a=0.0, c=0.0, h=5.0):
        return a + c * np.log(np.hypot(rrup, h))

    table = simulate.design(rng)
    table["RSD595"] = np.sqrt(table.rrup - 0.9) * np.exp(rng.normal(0, 0.3, len(table)))
    found = fit(form, table, "RSD595", fixed={"tau": 0})
    assert (found.converged, found.coefficients["h"].status) == (True, "at_bound")
    slope = np.polyfit(np.log(table.rrup), np.log(table.RSD595), 1)[0]
    assert found.values()["c"] == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    ("phi_s2s", "crossed", "said"), [(0.25, False, True), (0.25, True, False), (0, False, False)]
)
def test_a_fit_says_when_it_ignores_station_terms(rng, phi_s2s, crossed, said):
    table = simulate.du_wang(rng, simulate.design(rng), phi_s2s=phi_s2s)
    notes = fit("du-wang-2017", table, "RSD575", crossed=crossed).notes
    assert any("standard errors are too small" in note for note in notes) == said


def test_a_tau_of_zero_is_explained(table):
    table["RSD595"] = np.exp(np.resize([-1.0, 0.0, 1.0], len(table)))
    found = fit(lambda mag, a=0.0: a, table, "RSD595")
    assert found.variance["tau"].status == "at_bound"
    assert any("rely on sigma only" in note for note in found.notes)


def test_what_the_data_cannot_fix_is_held_at_the_published_value(rng):
    design = simulate.design(rng, events=25, each=6, mags=(5.6, 7.4), distances=(1, 140))
    found = fit("du-wang-2017", simulate.du_wang(rng, design), "RSD575")
    estimates = found.coefficients | found.variance
    for name, value in {"c3": 1.142, "c5": 1.726, "phi1": 0.502, "phi_c1": 0.18}.items():
        assert (estimates[name].value, estimates[name].status, estimates[name].se) == (
            value,
            "held",
            None,
        )
    assert "c3, c5" in " ".join(found.notes)
    assert found.covariance_names == ["c1", "c2", "c4", "c6", "c7", "h"]


def test_one_record_just_beyond_150_km_does_not_fix_c3(rng):
    design = simulate.design(rng, distances=(1, 140))
    design.loc[0, "rrup"] = 151.0
    assert fit("du-wang-2017", simulate.du_wang(rng, design), "RSD575").values()["c3"] == 1.142


def test_row_order_changes_no_digit(table):
    table.loc[::7, "station_id"] = None
    options = {"crossed": True, "folds": 2}
    shuffled = table.sample(frac=1, random_state=1)
    assert fit("du-wang-2017", shuffled, "RSD575", **options) == fit(
        "du-wang-2017", table, "RSD575", **options
    )


def test_unusable_records_are_counted(table):
    table.loc[0:1, "RSD575_geomean"] = [0.0, np.nan]
    table.loc[2:4, "vs30"] = -999.0
    found = fit("du-wang-2017", table, "RSD575")
    assert found.n_records == len(table) - 5
    assert "1 with no RSD575, 1 with RSD575 of zero, 3 with no vs30" in found.notes[0]


def test_sa_is_fitted_only_within_its_usable_period(table):
    table = table.assign(
        **{"SA(2.0)": table.RSD575_h1, "lowest_usable_freq": [0.5, 0.51, None] * 300}
    )
    assert fit("huang-galasso-2019", table, "SA(2)").n_records == 600


def test_fixing_parameters_at_their_estimates_changes_only_the_count(table):
    free = fit("du-wang-2017", table, "RSD575")
    fixed = {name: free.values()[name] for name in ("c2", "h", "tau")}
    found = fit("du-wang-2017", table, "RSD575", fixed=fixed)
    assert found.loglik == pytest.approx(free.loglik, abs=1e-4)
    assert found.aic == pytest.approx(free.aic - 6, abs=1e-3)
    assert found.coefficients["h"].status == found.variance["tau"].status == "held"
    assert fit("du-wang-2017", table, "RSD575", fixed={"h": 20}).loglik < free.loglik - 2


def test_a_fit_that_stops_early_is_not_converged(table, monkeypatch):
    monkeypatch.setattr(scoring, "_ITERATIONS", 1)
    found = fit("du-wang-2017", table, "RSD575")
    assert not found.converged
    assert "did not converge" in found.notes[0]
    with pytest.raises(FitError, match="did not converge"):
        fitted_model(found)


def test_spatial_likelihood_and_event_terms_match_dense_algebra(rng):
    table = simulate.huang_galasso(rng, simulate.design(rng, events=30, each=30))
    found = fit("huang-galasso-2019", table, "RSD595", spatial=True)
    v, model = found.values(), fitted_model(found)
    total = np.log(table.RSD595_rotd50.to_numpy()) - model.predict("RSD595", table).mean
    terms, loglik = model.event_terms("RSD595", table, total), 0
    for _, rows in table.groupby("event_id"):
        matrix = v["tau"] ** 2 + v["phi"] ** 2 * np.exp(
            -simulate.flat_distances(rows) / v["range_km"]
        )
        loglik += multivariate_normal(cov=matrix).logpdf(total[rows.index] / np.log(10))
        term = v["tau"] ** 2 * np.linalg.solve(matrix, total[rows.index]).sum()
        np.testing.assert_allclose(terms[rows.index], term, atol=1e-4)
    assert found.loglik == pytest.approx(loglik, abs=0.01)
    plain = fit("huang-galasso-2019", table, "RSD595")
    assert found.details["without_spatial"] == pytest.approx(
        plain.model_dump(include={"loglik", "aic", "bic"})
    )


@pytest.mark.parametrize("crossed", [False, True])
def test_a_fit_with_a_nugget_is_the_maximum_of_the_dense_likelihood(rng, crossed):
    truth = simulate.HUANG_GALASSO | {"range_km": 20.0, "nugget": 0.3, "phi_s2s": 0.1, "tau": 0.12}
    table = simulate.design(rng, events=20, stations=40, each=15)
    twins = table[::15].assign(station_id=lambda rows: rows.station_id + 40)
    table = pd.concat([table, twins]).sort_values("event_id", ignore_index=True)
    table = simulate.huang_galasso(rng, table, truth)
    found = fit("huang-galasso-2019", table, "RSD595", spatial=True, nugget=True, crossed=crossed)
    total = np.log(table.RSD595_rotd50) - fitted_model(found).predict("RSD595", table).mean
    events, stations = (np.equal.outer(*[table[c].values] * 2) for c in ("event_id", "station_id"))

    def loglik(v):
        within = v.get("phi_ss", v["phi"]) ** 2 * simulate.spatial_correlation(table, v)
        matrix = events * (v["tau"] ** 2 + within) + stations * v.get("phi_s2s", 0) ** 2
        return multivariate_normal(cov=matrix).logpdf(total / np.log(10))

    best = found.values()
    assert found.loglik == pytest.approx(loglik(best), abs=0.01)
    for name in ("tau", "range_km", "nugget", *(("phi_s2s", "phi_ss") if crossed else ("phi",))):
        assert found.variance[name].status == "estimated"
        assert all(loglik(best | {name: best[name] * f}) < loglik(best) for f in (0.97, 1.03))


def test_a_fit_says_so_only_where_the_data_want_a_nugget(rng):
    design = simulate.design(rng, events=50, each=30)
    for nugget, wanted in ((0.0, False), (0.4, True)):
        truth = simulate.HUANG_GALASSO | {"range_km": 20.0, "nugget": nugget}
        found = fit(
            "huang-galasso-2019", simulate.huang_galasso(rng, design, truth), "RSD595", spatial=True
        )
        assert any("want a nugget" in alert for alert in found.alerts) == wanted


def test_auto_fits_station_terms_where_stations_recur_under_the_plain_name(table):
    asked, auto = (fit("du-wang-2017", table, "RSD575", crossed=c) for c in (True, "auto"))
    assert (auto.name, auto.values()) == ("du-wang-2017_RSD575", asked.values())
    lone = fit("du-wang-2017", table.assign(station_id=table.index), "RSD575", crossed="auto")
    assert "phi_s2s" not in lone.variance


def test_the_coefficient_of_an_estimated_depth_is_held(table):
    found = fit("du-wang-2017", table.assign(ztor_estimated=table.event_id > 5), "RSD575")
    assert (found.values()["c7"], found.coefficients["c7"].status) == (-0.015, "held")
    assert "c7 is held" in found.alerts[0]
    mostly_given = fit("du-wang-2017", table.assign(ztor_estimated=table.event_id < 5), "RSD575")
    assert mostly_given.coefficients["c7"].status == "estimated"


def test_a_sigma_that_its_residuals_belie_is_told_by_magnitude(rng):
    design = simulate.design(rng, events=200)
    sound = simulate.du_wang(rng, design)
    assert fit("du-wang-2017", sound, "RSD575").alerts == []
    wide = simulate.du_wang(rng, design, phi2=1.0)
    found = fit("du-wang-2017", wide.where(design.mag >= 7.5, sound), "RSD575")
    (alert,) = found.alerts
    assert "at M 7.5 to 8" in alert
    last = found.details["sigma_by_magnitude"][-1]
    assert last["sigma"] == pytest.approx(np.hypot(0.25, 1.0), rel=0.1)


@pytest.mark.parametrize("scatter", [0.0, 0.3])
def test_colocated_and_unplaced_stations_leave_the_range_alone(rng, scatter):
    table = simulate.huang_galasso(rng, simulate.design(rng, events=50, each=30))
    twins = table[::10].assign(station_id=lambda rows: rows.station_id + 1000)
    twins["RSD595_rotd50"] *= np.exp(scatter * rng.normal(size=len(twins)))
    table.loc[1:5, "sta_lat"] = np.nan
    found = fit("huang-galasso-2019", pd.concat([table, twins]), "RSD595", spatial=True)
    assert_recovers(found, {"range_km": 7.421})
    assert found.n_records == 1650
    assert "5 records have no coordinates" in found.notes[0]
    assert "150 records are co-located" in found.notes[1]


def test_lee_green_takes_each_horizontal_and_has_the_likelihood_of_both_parts(rng):
    design = simulate.design(rng, mags=(5, 7.6), distances=(1, 200))
    h1, h2 = (simulate.lee_green(rng, design)["DB(0.05)"] for _ in range(2))
    found = fit(
        "lee-green-2012", design.assign(**{"DB(0.05)_h1": h1, "DB(0.05)_h2": h2}), "DB(0.05)"
    )
    assert (found.component, found.n_records) == ("horizontals", 2 * len(design))
    p_zero = fitted_model(found).predict("DB(0.05)", design).p_zero
    logistic = sum(np.log(np.where(h == 0, p_zero, 1 - p_zero)).sum() for h in (h1, h2))
    assert found.loglik == pytest.approx(found.loglik_nonzero + logistic)


@pytest.mark.parametrize("beyond", [100, 1000])
def test_separated_zeros_get_a_message(rng, beyond):
    table = simulate.lee_green(rng, simulate.design(rng, mags=(5, 7.6), distances=(1, 200)))
    rock = table.vs30 >= 450
    table.loc[rock, "DB(0.05)"] = np.where(
        table.rrup[rock] > beyond, 0, rng.uniform(1, 9, rock.sum())
    )
    found = fit("lee-green-2012", table, "DB(0.05)")
    assert "separated" in " ".join(found.notes)
    assert (found.values()["beta1_rock"], found.coefficients["beta1_rock"].status) == (4.11, "held")
    assert found.coefficients["beta1_soil"].status == "estimated"
    with pytest.raises(FitError, match="separated"):  # no published values to fall back on
        fit("lee-green-2012", table.rename(columns={"DB(0.05)": "DB(0.1)"}), "DB(0.1)")


def test_cross_validation_scores_each_event_without_it(rng):
    table = simulate.du_wang(rng, simulate.design(rng, events=6))

    def form(rrup, a=0.0, b=1.0):
        return a + b * np.log(rrup)

    densities = []
    for event, rows in table.groupby("event_id"):
        v = fit(form, table[table.event_id != event], "RSD575").values()
        densities += [
            *norm.logpdf(np.log(rows.RSD575_geomean), form(rows.rrup, v["a"], v["b"]), v["sigma"])
        ]
    scores = fit(form, table, "RSD575", folds=6).details["cross_validation"]
    assert scores["log_density"] == pytest.approx(np.mean(densities))


def test_cross_validation_prefers_the_true_form(table):
    true, other = (
        fit(form, table, "RSD575", folds=3).details["cross_validation"]
        for form in ("du-wang-2017", lambda mag, rrup, a=0, b=0, c=0: a + b * mag + c * rrup)
    )
    assert true["log_density"] > other["log_density"]
    assert true["rmse_ln"] == pytest.approx(np.hypot(0.25, 0.45), rel=0.1)


@pytest.mark.parametrize(
    ("form", "options", "said"),
    [
        ("du-wang", {}, "Did you mean 'du-wang-2017'"),
        ("du-wang-2017", {"fixed": {"c11": 1}}, "Did you mean 'c1'"),
        ("du-wang-2017", {"fixed": {"phi": 0}}, "positive"),
        ("du-wang-2017", {"crosed": True}, "Did you mean 'crossed'"),
        ("du-wang-2017", {"method": "nuts"}, "does not take"),
        ("du-wang-2017", {"nugget": True}, "ask for spatial too"),
        ("du-wang-2017", {"spatial": True, "nugget": True, "fixed": {"nugget": 1}}, "a share"),
        ("pinilla-ramos-2023", {"fixed": {"R1": 150}}, "breaks in order"),
        ("pinilla-ramos-2023", {"spatial": True}, "does not take"),
    ],
)
def test_wrong_usage(table, form, options, said):
    with pytest.raises(UsageError, match=said):
        fit(form, table, "RSD575", **options)


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda t: t.drop(columns="ztor"), {}, "no column ztor.*husid run"),
        (lambda t: t[t.event_id == 0], {}, "are of 1 event"),
        (lambda t: t.drop_duplicates("event_id"), {}, "no event has two records"),
        (lambda t: t.drop(columns="sta_lat"), {"spatial": True}, "needs sta_lat"),
        (lambda t: t.drop(columns="station_id"), {"crossed": True}, "no station recorded more"),
        (lambda t: t.assign(RSD575_geomean=5.0), {}, "no scatter"),
        (lambda t: t, {"component": "rotd50"}, "no record has RSD575_rotd50"),
    ],
)
def test_data_that_cannot_be_fitted(table, change, options, said):
    with pytest.raises(FitError, match=said):
        fit("du-wang-2017", change(table), "RSD575", **options)
