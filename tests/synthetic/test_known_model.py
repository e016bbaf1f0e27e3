import json

import numpy as np
import pandas as pd
import pytest

import husid
from husid.selection.ledger import select
from husid.settings.load import load_settings
from husid.synthetic.database import draw_database
from husid.synthetic.stochastic import simulate
from husid.synthetic.truth import known_models, ln_median

IMS = ("RSD575", "RSD595")


@pytest.fixture(scope="module")
def large():
    return draw_database(12_000, seed=0)


@pytest.fixture(scope="module")
def release(simulated_out):
    return husid.open_release(simulated_out)


def plain_durations(trace, dt):
    energy = np.concatenate([[0], np.cumsum(trace[1:] ** 2 + trace[:-1] ** 2)])
    t5, t75, t95 = np.interp([0.05, 0.75, 0.95], energy / energy[-1], dt * np.arange(len(trace)))
    return np.array([t75 - t5, t95 - t5])


def test_the_known_model_is_the_published_one(large):
    for im in IMS:
        published = husid.predict("du-wang-2017", im, large[["mag", "rrup", "vs30", "ztor"]])
        np.testing.assert_allclose(np.exp(ln_median(im, large)), published["median"], rtol=1e-12)


def test_scenarios_are_possible_and_reach_every_term_of_the_form(large):
    assert (large.RSD575 < large.RSD595).all()
    assert ((large.rjb <= large.rrup) & (large.rrup <= large.rhypo)).all()
    assert ((large.rjb <= large.repi) & (large.ztor <= large.rrup)).all()
    assert not large.duplicated(["event_id", "station_id"]).any()
    assert ((large.mag > 7.5) & (large.rrup > 150)).sum() > 50
    assert (large.mag < 5.3).mean() > 0.2
    assert large.station_id.value_counts().median() >= 4


@pytest.mark.parametrize("im", IMS)
def test_drawn_durations_have_the_stated_variances(large, im):
    table = large.assign(total=np.log(large[im]) - ln_median(im, large))
    found = husid.partition(table[["event_id", "station_id", "total"]], "total")
    truth = known_models()[im]["variance"]
    # Three standard errors with 400 events, and 2,000 stations in 400 correlated clusters.
    assert found.bias == pytest.approx(0, abs=0.06)
    assert found.tau == pytest.approx(truth["tau"], abs=0.03)
    assert found.phi_s2s == pytest.approx(truth["phi_s2s"], abs=0.025)
    assert found.phi_ss == pytest.approx(truth["phi_ss"], abs=0.012)


def test_a_spatial_fit_finds_the_range():
    fit = husid.fit("du-wang-2017", draw_database(2500, seed=1), "RSD595", spatial=True)
    truth = known_models()["RSD595"]["variance"]["range_km"]
    assert fit.variance["range_km"].value == pytest.approx(truth, rel=0.2)


@pytest.fixture(scope="module")
def many():
    return [draw_database(1000, seed) for seed in range(20)]


@pytest.mark.parametrize("im", IMS)
def test_fits_are_unbiased_over_many_databases(many, im):
    truth = known_models()[im]["coefficients"]
    errors = []
    for table in many:
        fit = husid.fit("du-wang-2017", table, im)
        free = {name: c for name, c in fit.coefficients.items() if c.status == "estimated"}
        errors.append({name: (c.value - truth[name]) / c.se for name, c in free.items()})
    errors = pd.DataFrame(errors)
    assert set(errors) == set(truth)
    assert (errors.mean().abs() < 3 * errors.sem()).all(), errors.describe()


def test_waveforms_have_the_drawn_durations_even_at_the_extremes(large):
    ratio = large.RSD595 / large.RSD575
    keys = (large.RSD575, ratio, large.rrup, large.mag)
    extremes = [at for key in keys for at in (key.idxmin(), key.idxmax())]
    rng = np.random.default_rng(0)
    for record in large.loc[[*extremes, *range(0, len(large), 400)]].to_dict("records"):
        h1, h2, _ = traces = simulate(record, rng)
        dt = record["dt"]
        measured = np.sqrt(plain_durations(h1, dt) * plain_durations(h2, dt))
        assert measured == pytest.approx([record[im] for im in IMS], rel=0.01, abs=1.5 * dt)
        velocity = traces.cumsum(axis=1)
        assert (np.abs(velocity[:, -1]) < 1e-6 * np.abs(velocity).max(axis=1)).all()


def test_the_pipeline_measures_the_drawn_durations(simulated_data, release):
    truth = json.loads((simulated_data / "truth.json").read_text())
    drawn = draw_database(truth["records"], truth["seed"])
    for im in IMS:
        error = np.log(release.flatfile[f"{im}_geomean"] / drawn[im])
        assert abs(error.mean()) < 5e-4
        assert error.abs().max() < 0.02


@pytest.mark.parametrize("im", IMS)
def test_the_pipeline_recovers_the_known_model_from_waveforms(simulated_data, release, im):
    truth = json.loads((simulated_data / "truth.json").read_text())
    known, fit = truth["models"][im], release.models[f"du-wang-2017_{im}"]
    assert set(release.flatfile.measures_source) == {"computed"}
    values = known["coefficients"] | {name: known["variance"][name] for name in ("tau", "phi")}
    found = fit.coefficients | fit.variance
    free = [name for name in values if found[name].status == "estimated"]
    assert {"c1", "c2", "c3", "c4", "c6", "c7", "tau", "phi"} <= set(free)
    # Sampling error is all that is left: the drawn durations themselves give the same fit.
    drawn = husid.fit(
        "du-wang-2017", draw_database(truth["records"], truth["seed"]), im, crossed=True
    )
    for name in free:
        assert abs(found[name].value - values[name]) < 3 * found[name].se, name
        exact = (drawn.coefficients | drawn.variance)[name].value
        assert abs(found[name].value - exact) < 0.05 * found[name].se, name


def test_amplitudes_and_lengths_are_realistic(release):
    summary = release.table("residual_summary").query("model == 'campbell-bozorgnia-2014'")
    summary = summary.set_index("im").loc[["PGA", "PGV", "SA(0.2)", "SA(1.0)"]]
    assert (summary.bias.abs() < 0.35).all()
    assert summary.sigma.between(0.4, 0.9).all()
    assert 0.1 < (release.flatfile["DB(0.05)_h1"] > 0).mean() < 0.7
    assert release.table("waveforms").npts.mean() >= 10_000


@pytest.mark.parametrize(
    "study", ["du-wang-2017", "huang-galasso-2019", "lee-green-2012", "pinilla-ramos-2023"]
)
def test_every_paper_selects_most_records(release, study):
    selection = select(release.flatfile, load_settings(None, {"study": study}).selection)
    assert all(rule.applied for rule in selection.rules)
    assert selection.selected.mean() > 0.6
