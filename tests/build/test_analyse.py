import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from husid.analysis.tables import SPECS, TERMS
from husid.build.analyse import analyse
from husid.errors import UsageError
from husid.fitting.spatial import chord_distances
from husid.models.fit import fit
from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.models.predict import predict
from husid.models.registry import get_model
from husid.settings.analysis import AnalysisSettings
from husid.settings.measures import MeasureSettings
from tests.analysis.oracle import eq_14, plain_totals
from tests.analysis.real import reference_residuals
from tests.analysis.simulate import PHI_S2S, PHI_SS, TAU, draw_terms, layout, with_measures

IMS = ["PGA", "RSD575", "SA(0.3)", "SA(1.0)", "SA(3.0)"]
CB14 = "campbell-bozorgnia-2014"
TWO_MODELS = {"models": ("du-wang-2017", CB14)}


def one_factor(*loadings):
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    return matrix


BETWEEN = one_factor(0.9, -0.3, 0.9, 0.7, 0.5)
SITE = one_factor(0.8, -0.5, 0.8, 0.6, 0.2)
REST = one_factor(0.9, -0.6, 0.8, 0.5, 0.1)


def simulated(n_events, n_stations, n_records, seed=0):
    table = layout(n_events, n_stations, n_records, seed)
    return with_measures(table, IMS, BETWEEN, SITE, REST, seed)


def run(table, fits=(), spectra=None, **settings):
    found = analyse(table, fits, AnalysisSettings(**settings), spectra=spectra)
    for name, frame in [
        *found.tables.items(),
        *(("residuals", f) for f in found.residual_frames()),
    ]:
        spec = SPECS[name]
        assert list(frame) == [column.name for column in spec.columns]
        assert not frame.duplicated(list(spec.key)).any(), name
        for column in spec.columns:
            values = frame[column.name]
            assert column.nullable or values.notna().all(), (name, column.name)
            if column.kind == "number":
                assert not np.isinf(values).any(), (name, column.name)
                assert column.low is None or not (values < column.low).any(), (name, column.name)
                assert column.high is None or not (values > column.high).any(), (name, column.name)
    return found


def residuals(found, **where):
    table = pd.concat(found.residual_frames(), ignore_index=True)
    return table[(table[list(where)] == pd.Series(where)).all(axis=1)] if where else table


@pytest.fixture(scope="module")
def small():
    return simulated(25, 40, 400)


@pytest.fixture(scope="module")
def gappy():
    # Enough that a pair's common records, a third of these, fix each event's term.
    table = simulated(300, 400, 24_000)
    rng = np.random.default_rng(1)
    for column in table.columns[-len(IMS) :]:
        table.loc[rng.random(len(table)) < 0.25, column] = np.nan
    return table


@pytest.fixture(scope="module")
def large(gappy):
    return run(gappy, **TWO_MODELS)


def test_known_deviations_and_correlations_are_recovered_through_gaps(large, gappy):
    summary = large.tables["residual_summary"]
    for name, truth in {"tau": TAU, "phi_s2s": PHI_S2S, "phi_ss": PHI_SS}.items():
        assert summary[name].tolist() == pytest.approx([truth] * 5, abs=0.04)
    between, site, rest = draw_terms(gappy, BETWEEN, SITE, REST, seed=0)
    drawn = {
        "total": between + site + rest,
        "dB_e": between.drop_duplicates(),
        "dW_es": site + rest,
        "dS2S_s": site.drop_duplicates(),
        "dWS_es": rest,
    }
    assert large.matrices["term"].values.tolist() == list(TERMS)
    for term, values in drawn.items():
        np.testing.assert_allclose(large.matrices["raw"].sel(term=term), values.corr(), atol=0.05)


def test_terms_add_up_and_come_from_the_model(large, gappy):
    table = residuals(large)
    np.testing.assert_allclose(
        table["total"], table[["bias", "dB_e", "dW_es"]].sum(axis=1), atol=1e-12
    )
    np.testing.assert_allclose(table["dW_es"], table["dS2S_s"] + table["dWS_es"], atol=1e-12)
    np.testing.assert_allclose(
        table["total"], np.log(table["observed"] / table["median"]), atol=1e-12
    )
    rows = table[table["im"] == "SA(3.0)"]
    usable = gappy[gappy["SA(3.0)_rotd50"].notna() & (gappy["lowest_usable_freq"] < 1 / 3)]
    assert rows["record_id"].tolist() == usable["record_id"].tolist()
    np.testing.assert_allclose(rows["median"], predict(CB14, "SA(3.0)", usable)["median"])


def test_the_papers_estimator_is_eq_13_and_14_on_the_common_records(gappy):
    found = run(gappy, estimator="terms", ims=["RSD575", "SA(3.0)"], **TWO_MODELS)
    pair = found.tables["correlations"].query("im_1 == 'RSD575'").set_index("term")
    wide = residuals(found).pivot(index=["record_id", "event_id"], columns="im", values="total")
    wide = wide.dropna().reset_index()
    plain = eq_14(wide["RSD575"].to_numpy(), wide["SA(3.0)"].to_numpy(), wide["event_id"])
    assert pair["rho"][list(plain)].to_dict() == pytest.approx(plain, abs=1e-3)
    assert pair["n"][list(plain)].tolist() == [len(wide), wide["event_id"].nunique(), len(wide)]


def test_where_tau_is_loose_it_follows_from_the_models_own_split(small):
    few = small[small.event_id.isin([f"E{number}" for number in range(6)])]
    found = run(few, estimator="terms", partition="model", ims=IMS[:2], **TWO_MODELS)
    rho = found.matrices["raw"].sel(im_1="PGA", im_2="RSD575").to_series()
    for term, source, unit in (
        ("dB_e", found.tables["event_terms"], "event_id"),
        ("dW_es", residuals(found), "record_id"),
    ):
        wide = source.pivot(index=unit, columns="im", values=term)
        assert rho[term] == pytest.approx(wide.corr().iloc[0, 1])
    own = found.tables["residual_summary"][["model_tau", "model_phi", "model_sigma"]]
    tau, phi, sigma = own.prod()
    assert rho["total"] == pytest.approx((rho["dB_e"] * tau + rho["dW_es"] * phi) / sigma)


def test_both_orders_of_a_pair_agree_and_lie_within_their_intervals(large):
    found = large.tables["correlations"].set_index(["im_1", "im_2", "term"]).sort_index()
    pair = found.loc["RSD575", "SA(3.0)"]
    pd.testing.assert_frame_equal(pair, found.loc["SA(3.0)", "RSD575"])
    assert (found["boot_low"] < found["rho"]).all()
    assert (found["rho"] < found["boot_high"]).all()
    # Events are independent, so there the two kinds of interval agree.
    between = found.xs("dB_e", level="term")
    widths = (between["boot_high"] - between["boot_low"]) / (between["ci_high"] - between["ci_low"])
    assert widths.mean() == pytest.approx(1, abs=0.15)


def test_trends_and_normality_agree_with_scipy(large):
    trends = large.tables["trends"].set_index(["im", "term", "predictor", "bin_low"])
    events = large.tables["event_terms"].query("im == 'PGA' and 6 <= mag < 6.5")["dB_e"]
    row = trends.loc["PGA", "dB_e", "mag", 6.0]
    interval = stats.ttest_1samp(events, 0).confidence_interval()
    assert row[["n", "ci_low", "ci_high"]].tolist() == pytest.approx([len(events), *interval])
    within, summary = residuals(large, im="PGA")["dW_es"], large.tables["residual_summary"].iloc[0]
    assert summary[["skewness", "excess_kurtosis", "normality_p"]].tolist() == pytest.approx(
        [stats.skew(within), stats.kurtosis(within), stats.jarque_bera(within).pvalue]
    )


@pytest.mark.slow
def test_intervals_of_trends_allow_for_events_that_attenuate_each_in_its_own_way():
    table, covered = layout(40, 400, 2000, seed=0), []
    mean = get_model(CB14).predict("PGA", table).mean
    events, slope = pd.factorize(table.event_id)[0], np.log(table.rrup / 60)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        total = rng.normal(0, 0.4, 40)[events] * slope + rng.normal(0, 0.3, len(table))
        found = run(table.assign(PGA_rotd50=np.exp(mean + total)), partition="event", models=[CB14])
        bins = found.tables["trends"].query("term == 'dW_es' and predictor == 'rrup' and n > 30")
        covered += list((bins.ci_low < 0) & (bins.ci_high > 0))
    assert 0.88 < np.mean(covered) < 1


def test_models_are_also_ranked_in_a_window_and_say_how_far_they_are_stretched(small):
    options = {"ims": ["RSD575"], "models": ["du-wang-2017", "bommer-2009", "kempton-stewart-2006"]}
    window = {"min_mag": 5.5, "max_distance": 100}
    found = run(small, ranking_window=window, **options).tables["ranking"].set_index("model")
    near = small[(small.mag >= 5.5) & (small.rrup <= 100)]
    alone = run(near, **options).tables["ranking"].set_index("model").loc[found.index]
    for name in ("n_records", "n_events", "llh", "rank", "weight"):
        assert found[f"{name}_window"].tolist() == pytest.approx(alone[name].tolist())
    outside = ~get_model("bommer-2009").in_range(small)
    assert found["share_out_of_range"]["bommer-2009"] == pytest.approx(outside.mean())
    few = run(small, ranking_window=window | {"min_events": 99}, **options).tables["ranking"]
    assert few["weight_window"].isna().all() and few["llh_window"].notna().all()


def test_binned_deviations_pool_to_the_likelihoods(small):
    found = run(small, partition="event", ims=["PGA"], models=["campbell-bozorgnia-2014"])
    bins, summary = found.tables["sigma_by_magnitude"], found.tables["residual_summary"].iloc[0]
    for name, count in (("tau", "n_events"), ("phi", "n_records")):
        pooled = np.average(bins[name] ** 2, weights=bins[count]) ** 0.5
        assert pooled == pytest.approx(summary[name], rel=1e-3)
    assert found.tables["site_terms"].empty
    assert residuals(found)["dS2S_s"].isna().all()


def test_the_models_own_split_is_generalised_least_squares(small):
    rows = residuals(run(small, partition="model", ims=["RSD575"], **TWO_MODELS))
    model = get_model("du-wang-2017").predict("RSD575", small)
    events = rows["event_id"].to_numpy(str)
    shared = np.outer(model.tau, model.tau) * (events[:, None] == events)
    inverse = np.linalg.inv(shared + np.diag(model.phi**2))
    bias = (inverse @ rows["total"]).sum() / inverse.sum()
    np.testing.assert_allclose(rows["bias"], bias)
    np.testing.assert_allclose(rows["dB_e"], shared @ inverse @ (rows["total"] - bias))


@pytest.fixture(scope="module")
def spatial():
    return spatially_correlated(seed=2)


def spatially_correlated(seed, noise=0.0):
    """Durations whose within-event terms correlate as exp(-d / 8 km), but for some noise."""
    table, rng = layout(40, 150, 3000, seed=seed), np.random.default_rng(seed)
    table[["sta_lat", "sta_lon"]] /= 5
    total = np.empty(len(table))
    for rows in table.groupby("event_id").indices.values():
        distance = chord_distances(*table.loc[rows, ["sta_lat", "sta_lon"]].to_numpy().T)
        root = np.linalg.cholesky(0.2**2 + 0.4**2 * np.exp(-distance / 8))
        total[rows] = root @ rng.standard_normal(len(rows))
    mean = get_model("huang-galasso-2019").predict("RSD595", table).mean
    return table.assign(RSD595_rotd50=np.exp(mean + total + rng.normal(0, noise, len(table))))


def test_the_semivariogram_is_the_plain_sum_and_gives_the_known_range(spatial):
    found = run(spatial, models=["huang-galasso-2019"], partition="event")
    within = residuals(found)["dW_es"]
    table = spatial.assign(z=within / within.std(ddof=0))
    halves = []
    for _, event in table.groupby("event_id"):
        distance = chord_distances(event["sta_lat"].to_numpy(), event["sta_lon"].to_numpy())
        i, j = np.nonzero(np.triu((distance >= 4) & (distance < 6)))
        halves += list((event["z"].to_numpy()[i] - event["z"].to_numpy()[j]) ** 2 / 2)
    third = found.tables["semivariograms"].iloc[2]
    assert [third["n_pairs"], third["gamma"]] == pytest.approx([len(halves), np.mean(halves)], 1e-5)
    assert found.tables["spatial_ranges"]["range_km"].item() == pytest.approx(8, rel=0.15)


def test_the_semivariogram_gives_a_known_nugget():
    tables = (spatially_correlated(seed, noise=0.4) for seed in range(6))
    found = (run(table, models=["huang-galasso-2019"], partition="event") for table in tables)
    mean = pd.concat(each.tables["spatial_ranges"] for each in found).mean(numeric_only=True)
    assert mean["nugget"] == pytest.approx(0.5, abs=0.07)
    assert mean["range_km"] == pytest.approx(8, rel=0.25)


def test_independent_residuals_have_no_range(large):
    assert not large.tables["spatial_ranges"]["constrained"].any()


def test_a_spatial_fit_splits_by_huang_and_galassos_eq_14(spatial):
    fitted = fit("huang-galasso-2019", spatial, "RSD595", spatial=True)
    rows = residuals(run(spatial, [fitted], models=[], partition="model"), event_id="E3")
    tau, phi, h = (fitted.variance[name].value for name in ("tau", "phi", "range_km"))
    place = spatial.loc[spatial["event_id"] == "E3", ["sta_lat", "sta_lon"]].to_numpy().T
    weights = np.linalg.inv(np.exp(-chord_distances(*place) / h)).sum(axis=0) / phi**2
    eta = weights @ rows["total"] / (1 / tau**2 + weights.sum())
    assert rows["dB_e"].tolist() == pytest.approx([eta] * len(rows), abs=1e-4)


def test_a_fit_is_the_reference_and_is_marked_in_the_ranking(small):
    fitted = fit("du-wang-2017", small, "RSD575")
    found = run(small, [fitted])
    assert found.references["RSD575"] == {"model": fitted.name, "component": "geomean"}
    ranking = found.tables["ranking"]
    assert ranking["model"][ranking["in_sample"]].tolist() == [fitted.name]
    assert (ranking.groupby("im")["n_records"].nunique() == 1).all()
    assert (ranking["im"] == "RSD575").sum() == 8
    power = residuals(found, model="pinilla-ramos-2023")
    np.testing.assert_allclose(power["total"], power["observed"] ** 0.3 - power["median"] ** 0.3)

    failed = run(small, [fitted.model_copy(update={"converged": False})], **TWO_MODELS)
    assert failed.references["RSD575"]["model"] == "du-wang-2017"
    chosen = run(small, [fitted], references={"d5-75": "bommer-2009"}, **TWO_MODELS)
    assert chosen.references["RSD575"]["model"] == "bommer-2009"


def test_terms_that_the_records_hardly_separate_are_marked(small, large):
    assert not large.tables["residual_summary"]["loose"].any()
    few = small[small.event_id.isin(["E0", "E1", "E2", "E3"])]
    for partition, said in (("crossed", True), ("model", False)):
        found = run(few, ims=("PGA",), partition=partition)
        assert found.tables["residual_summary"]["loose"].all()
        assert any("hardly separate" in note for note in found.notes) == said


def test_an_unknown_mechanism_that_is_taken_as_strike_slip_is_said(small):
    models = ("afshari-stewart-2016", CB14)
    found = run(small.assign(mechanism="U"), ims=("PGA", "RSD575"), models=models)
    (note,) = (note for note in found.notes if "strike-slip" in note)
    assert note.startswith("PGA: ")


def test_another_component_is_used_and_said(small):
    found = run(small.rename(columns={"PGA_rotd50": "PGA_larger"}), **TWO_MODELS)
    summary = found.tables["residual_summary"]
    assert summary["im"][summary["component_mismatch"]].tolist() == ["PGA"]
    assert any("PGA: the data's component is larger" in note for note in found.notes)


@pytest.mark.parametrize(("every", "component"), [(1, "rotd50"), (2, "rotd50"), (3, "geomean")])
def test_a_component_that_most_records_lack_gives_way(small, every, component):
    values = small["PGA_rotd50"]
    table = small.assign(PGA_geomean=values, PGA_rotd50=values[::every])
    assert run(table, **TWO_MODELS).references["PGA"]["component"] == component


def test_zero_durations_have_no_residual_but_count_in_the_ranking(small):
    values = np.where(np.arange(len(small)) % 4, small["RSD575_geomean"], 0)
    table = small.assign(**{"DB(0.05)_h1": values, "DB(0.05)_h2": values[::-1]})
    found = run(table, ims=["DB"], models=["lee-green-2012", "lee-green-2012-stable"])
    summary = found.tables["residual_summary"]
    assert summary["component"].tolist() == ["h1", "h1", "h2", "h2"]
    assert (summary[["n_records", "n_zero"]] == [300, 100]).all(axis=None)
    assert not summary["component_mismatch"].any()
    assert (found.tables["ranking"]["n_records"] == 400).all()


def test_any_significant_duration_follows_from_the_husid_times(small):
    times = {"HUSID(5)_h1": 1.0, "HUSID(5)_h2": 2.0, "HUSID(50)_h1": 3.0, "HUSID(50)_h2": 10.0}
    found = run(small.assign(**times), ims=["D5-50", "PGD"])
    assert found.references == {"RSD550": {"model": "pinilla-ramos-2023", "component": "geomean"}}
    assert (residuals(found)["observed"] == 4).all()
    assert "PGD: no record has it." in found.notes


def test_spectra_that_are_not_the_models_are_refused_or_noted(small):
    table = small.assign(**{"SA(15.0)_rotd50": 0.001})
    assert "SA(15.0)" not in run(table, **TWO_MODELS).references
    damped = run(table, spectra=MeasureSettings(damping=0.02), **TWO_MODELS)
    assert list(damped.references) == ["PGA", "RSD575"]
    assert any("not 2 %" in note for note in damped.notes)
    absolute = run(table, spectra=MeasureSettings(absolute_acceleration=True), **TWO_MODELS)
    assert any("absolute acceleration" in note for note in absolute.notes)


def test_results_do_not_depend_on_row_order(small):
    table = small.assign(station_id=small["station_id"].mask(small.index % 7 == 0))
    first, second = (run(t, **TWO_MODELS) for t in (table, table.sample(frac=1, random_state=0)))
    assert first.tables["site_terms"]["station_id"].notna().all()
    for name, frame in first.tables.items():
        pd.testing.assert_frame_equal(frame, second.tables[name], check_exact=True)
    pd.testing.assert_frame_equal(residuals(first), residuals(second), check_exact=True)
    xr.testing.assert_identical(first.matrices, second.matrices)


def test_results_do_not_depend_on_how_the_work_is_shared_out(small, monkeypatch):
    def elsewhere(work, jobs, label):
        return (pickle.loads(pickle.dumps(partial(work, job)))() for job in jobs)

    fits, settings = [fit("du-wang-2017", small, "RSD575")], AnalysisSettings(**TWO_MODELS)
    whole = analyse(small, fits, settings)
    monkeypatch.setattr("husid.build.analyse._MOST_WORK_OF_A_JOB", 1)
    monkeypatch.setattr("husid.build.analyse._LEAST_WORK_OF_A_JOB", 1)
    shared_out = analyse(small, fits, settings, elsewhere)
    assert len(whole.parts) == 1 < len(shared_out.parts)
    for name, frame in whole.tables.items():
        pd.testing.assert_frame_equal(frame, shared_out.tables[name], check_exact=True)
    pd.testing.assert_frame_equal(residuals(whole), residuals(shared_out), check_exact=True)


def test_one_event_gives_residuals_and_no_tau(small):
    found = run(small[small["event_id"] == "E0"].head(5), **TWO_MODELS)
    assert len(residuals(found, im="PGA")) == 5
    assert found.tables["residual_summary"]["tau"].isna().all()
    assert found.tables["correlations"]["boot_low"].isna().all()
    assert "total" not in found.matrices["term"]
    assert any("one event" in note for note in found.notes)


AWKWARD = {
    "no records": lambda table: table.head(0),
    "no columns": lambda table: table[["record_id"]],
    "no events": lambda table: table.drop(columns="event_id"),
    "no magnitude": lambda table: table.assign(mag=np.nan),
    "only measures": lambda table: table[["record_id", "event_id", "PGA_rotd50"]],
    "one record": lambda table: table.head(1),
    "two events": lambda table: table[table["event_id"].isin(["E0", "E1"])],
    "a record an event": lambda table: table.drop_duplicates("event_id"),
    "no stations": lambda table: table.drop(columns=["station_id", "sta_lat", "sta_lon"]),
    "one station": lambda table: table.assign(station_id="S", sta_lat=1.0, sta_lon=1.0),
    "zeros": lambda table: table.assign(PGA_rotd50=0.0, RSD575_geomean=0.0),
    "copies": lambda table: table.iloc[[0] * 9].assign(record_id=list("abcdefghi")),
    "disjoint": lambda table: table.assign(
        PGA_rotd50=table["PGA_rotd50"][:200], RSD575_geomean=table["RSD575_geomean"][200:]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("partition", "estimator"),
    [("crossed", "covariance"), ("model", "terms"), ("crossed", "terms")],
)
@pytest.mark.parametrize("change", AWKWARD)
def test_awkward_tables_give_valid_tables_and_a_note_for_what_is_missing(
    small, change, partition, estimator
):
    models = ["du-wang-2017", "abrahamson-silva-1996", CB14]
    found = run(
        AWKWARD[change](small), partition=partition, estimator=estimator, models=models, ims=IMS[:3]
    )
    assert set(found.tables) == set(SPECS) - {"residuals", "montecarlo"}
    assert found.notes or set(found.references) == set(IMS[:3])
    np.linalg.cholesky(found.matrices["repaired"].values.astype(np.float32))


def test_an_unknown_model_is_refused(small):
    with pytest.raises(UsageError, match="Did you mean 'bommer-2009'"):
        run(small, models=["bomer-2009"])


def test_du_and_wangs_table_4_on_nga_west2(shared):
    table = pd.read_csv(shared / "data/flatfiles/ngaw2-21540.csv.gz").query("in_cb14 == 1")
    table = table.assign(**fill_missing(table))
    fits = [fit("du-wang-2017", table, im) for im in ("RSD575", "RSD595")]
    ims = ["PGA", "PGV", "SA(0.3)", "SA(2.0)"]
    found = analyse(
        table, fits, AnalysisSettings(partition="model", estimator="terms", ims=ims, models=[CB14])
    )
    rho = found.matrices["raw"].sel(term="total").to_pandas()
    assert rho.loc["RSD575", ["PGA", "PGV", "RSD595"]].tolist() == pytest.approx(
        [-0.47, -0.39, 0.82], abs=0.05
    )
    assert rho.loc["RSD595", ["PGA", "PGV"]].tolist() == pytest.approx([-0.48, -0.35], abs=0.05)
    # A third of the records have SA, so these are not R's values from each measure's own split.
    plain = plain_totals(reference_residuals(found))["RSD575"]
    assert rho.loc["RSD575", ims[2:]].tolist() == pytest.approx(plain[ims[2:]].tolist(), abs=0.01)
