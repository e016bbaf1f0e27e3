"""Each paper's own figures and tables, from releases of simulated tables with known answers."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import husid
from husid.analysis.montecarlo import first_round, run_study
from husid.errors import HusidError, UsageError
from husid.publish import style
from husid.publish.exports.targets import export
from husid.publish.figures.chart import NoDataError
from husid.publish.figures.papers.medians import compare_medians
from husid.publish.figures.papers.registry import PAPER_FIGURES, own_figures
from husid.publish.figures.registry import draw
from husid.settings.montecarlo import MonteCarloSettings
from tests.conftest import once_a_run
from tests.fitting import simulate
from tests.publish.conftest import run

pytestmark = pytest.mark.slow

MONTE_CARLO = {"rrup": [10, 50], "ims": ["PGA", "SA(0.1)", "SA(1.0)", "SA(3.0)"], "draws": 300}
NOISY = 25


def du_wang_table(rng):
    table = simulate.du_wang(rng, simulate.design(rng, 40, 100, 15, distances=(1, 150)))
    ratio = np.where(np.arange(len(table)) % (len(table) // NOISY) == 0, 2.5, 0.8)
    return table.assign(RSDV575_geomean=table.RSD575_geomean / ratio)


def pinilla_ramos_table(rng):
    design = simulate.design(np.random.default_rng(1), 60, 150, 25, (5.5, 7.9), (10, 200))
    table = simulate.pinilla_ramos(rng, design)
    return table.assign(RSD550_geomean=table.RSD575_geomean * rng.beta(5, 3, len(table)))


def lee_green_table(rng):
    return simulate.lee_green(rng, simulate.design(rng, mags=(5, 7.6), distances=(1, 190)))


TABLES = {
    "du-wang-2017": du_wang_table,
    "pinilla-ramos-2023": pinilla_ramos_table,
    "lee-green-2012": lee_green_table,
}
# With the true deviations held, the factors' errors can be held to account.
KNOWN = {name: x for name, x in simulate.PINILLA_RAMOS.items() if name not in ("c1", "phi_ss")}
MORE = {
    "pinilla-ramos-2023": {"fit": {"models": [{"form": "pinilla-ramos-2023", "fixed": KNOWN}]}},
    "lee-green-2012": {"montecarlo": MONTE_CARLO},
}


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    def build(folder):
        for study, make in TABLES.items():
            (folder / study / "data").mkdir(parents=True)
            table = make(np.random.default_rng(0)).assign(simulated=True)
            table.rename_axis("record_id").to_csv(folder / study / "data/table.csv")
            run(folder / study, study=study, analysis={"models": []}, **MORE.get(study, {}))

    folder = once_a_run(tmp_path_factory, "papers", build)
    found = {study: husid.open_release(folder / study / "out") for study in TABLES}
    return found | {"harati-2020": found["lee-green-2012"]}


def axes_of(release, name):
    with style.house_style():
        return draw(release, name).figure.axes


def test_a_report_shows_its_own_studys_figures(releases, simulated):
    for study, release in {**releases, "default": simulated}.items():
        html = release.read_bytes("report.html").decode()
        shown = [
            name for name in re.findall(r'id="figure-([\w-]+)"', html) if name in PAPER_FIGURES
        ]
        assert shown == list(own_figures(release))
        assert {name for name, x in PAPER_FIGURES.items() if x.study == study} <= set(shown)
    assert shown == []


@pytest.mark.parametrize("name", PAPER_FIGURES)
def test_no_label_is_cut_off_and_a_release_without_the_data_says_why(releases, lone, name):
    with style.house_style():
        figure = draw(releases[PAPER_FIGURES[name].study], name).figure
        drawn = figure.get_tightbbox()
    assert all(figure.bbox_inches.padded(0.01).contains(*end) for end in (drawn.min, drawn.max))
    assert all(axes.has_data() for axes in figure.axes)
    with pytest.raises(NoDataError):
        draw(lone, name)


def test_the_component_deviation_is_the_simulated_one(releases):
    bins = axes_of(releases["du-wang-2017"], "components")[1].containers[0].lines[0]
    mag, sd = (np.asarray(each, float) for each in bins.get_data())
    assert sd[mag < 4.8].mean() == pytest.approx(0.18, rel=0.15)
    assert sd[mag > 5.7].mean() == pytest.approx(0.134, rel=0.1)


def test_the_noise_screen_marks_the_records_above_its_line(releases):
    kept, noisy, _, limit = axes_of(releases["du-wang-2017"], "noise-screen")[0].lines
    ratios = [line.get_ydata() / line.get_xdata() for line in (kept, noisy, limit)]
    assert len(ratios[1]) == NOISY
    for found, expected in zip(ratios, (0.8, 2.5, 2.0), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(("term", "order"), [("source", 0), ("path", 1), ("station", 2)])
def test_factors_recover_those_that_were_drawn_within_their_errors(releases, term, order):
    rng = np.random.default_rng(0)
    normals = [rng.normal(size=count) for count in (60, 60, 150)][order]
    rows = releases["pinilla-ramos-2023"].table("factors").query("term == @term")
    if term == "station":
        sd = np.interp(np.log(rows.vs30), np.log([200, 275]), [1.111, 0.565])
        true = sd * normals[rows.station_id.astype(int)]
    else:
        true = (0.447, 0.685)[order] * normals[rows.event_id.astype(int)]
    assert len(rows) == len(normals)
    assert np.std(true - rows.ln_factor) < 0.9 * np.std(true)
    # The deviation of 60 standard normals has an error of 0.09.
    assert np.std((rows.ln_factor - true) / rows.se) == pytest.approx(1, abs=0.27)
    np.testing.assert_allclose(np.log(rows.factor), rows.ln_factor, atol=1e-12)


def test_table_3_and_the_transforms_are_of_the_models_own_residuals(releases):
    release = releases["pinilla-ramos-2023"]
    (fit,), records = release.models.values(), release.flatfile.query("selected")
    medians = {im: husid.predict(fit, im, records)["median"] for im in ("RSD550", "RSD575")}
    total = records.RSD550_geomean**0.3 - medians["RSD550"] ** 0.3
    row = fit.details["ratios"]["RSD550"]
    assert (row["sigma_pn"], row["skewness"]) == pytest.approx((np.std(total), stats.skew(total)))
    skews = [float(axes.get_title("left").split()[-1]) for axes in axes_of(release, "transforms")]
    logs = np.log(records.RSD575_geomean / medians["RSD575"])
    assert skews[0] == pytest.approx(stats.skew(logs), abs=0.01)
    assert skews[0] < skews[1] < skews[2]


def test_lee_and_greens_curves_are_their_equations(releases):
    """M 6.5 on rock, by their Tables 2 and 3."""
    rrup = np.linspace(0, 200, 81)
    nonzero = 1 / (1 + np.exp(4.11 - 1.24 * 6.5 + 0.058 * rrup))
    weighted = nonzero * np.maximum(np.expm1(2.04 + 0.95 * 0.5 - 0.022 * rrup), 0)
    for name, expected in (("zero-probability", 1 - nonzero), ("weighted-medians", weighted)):
        lines = axes_of(releases["lee-green-2012"], name)[0].lines
        curves = [x.get_ydata() for x in lines if x.get_ls() == "--" and len(x.get_ydata())]
        np.testing.assert_allclose(curves[1], expected, atol=1e-9)


@pytest.mark.parametrize("values", ["linear", "ln"])
def test_the_draws_give_the_first_rounds_correlation(values):
    settings = MonteCarloSettings(**MONTE_CARLO, rounds=2, values=values)
    table, draws = run_study(settings), first_round(settings)
    pairs = draws[["duration_value", "value"]].apply(np.log if values == "ln" else np.abs)
    groups = pairs.groupby([draws.point, draws.im], sort=False)
    for (_, pair), row in zip(groups, table.itertuples(), strict=True):
        rho = np.corrcoef(pair.T)[0, 1]
        assert min(abs(rho - row.low), abs(rho - row.high)) < 1e-12
        assert row.low < row.median == pytest.approx(row.mean)


def test_the_command_writes_the_draws_that_a_release_holds(cli, releases, tmp_path):
    options = "--rrup 10,50 --im PGA --periods 0.1,1,3 --draws 300 --out-draws draws.csv"
    plots = "--plot-draws draws.png --plot-band band.png"
    cli("montecarlo", "same-site", *f"{options} {plots}".split(), cwd=tmp_path)
    released = releases["harati-2020"].table("montecarlo_draws")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "draws.csv"), released, check_dtype=False)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_medians_are_drawn_for_the_users_scenarios(releases, tmp_path):
    release, path = releases["du-wang-2017"], tmp_path / "sites.csv"
    path.write_text("mag,rrup,vs30,ztor\n7,,300,2\n6.2,25,760,3\n")
    figure = compare_medians(release, pd.read_csv(path), ["du-wang-2017"], ["RSD575"]).figure
    assert [axes.get_xlabel()[:4] for axes in figure.axes] == ["Rupt", "Rupt", "Mome"]
    rrup, median = figure.axes[0].lines[0].get_data()
    scenario = pd.DataFrame({"mag": 7, "rrup": rrup, "vs30": 300, "ztor": 2})
    np.testing.assert_allclose(median, np.exp(simulate.du_wang_median(scenario)))

    done = export(release, "figures", tmp_path / "figures", scenarios=path)
    assert "M 6.2, 760 m/s, Ztor 3" in (tmp_path / "figures/medians.svg").read_text("utf-8")
    assert {"ztor.pdf", "noise-screen.svg"} <= set(done.files)
    assert not [note for note in done.notes if "factors" in note]


@pytest.mark.parametrize(
    ("text", "options", "error", "message"),
    [
        ("mag,rrup,vs30\n7,,\n", {}, UsageError, "Scenario 1 has no rrup and no vs30"),
        ("mag,rjb,vs30\n7,10,400\n", {}, UsageError, "give no other distance"),
        ("mag,rrup,vs30\n70,,400\n", {}, HusidError, "sites.csv"),
        ("mag,rrup,vs30\n7,,400\n", {"ims": ["PGA"]}, UsageError, "Name one with --model"),
    ],
)
def test_scenarios_that_cannot_be_drawn_are_refused(
    releases, tmp_path, text, options, error, message
):
    (path := tmp_path / "sites.csv").write_text(text)
    with pytest.raises(error, match=message):
        export(releases["du-wang-2017"], "figures", tmp_path / "new", scenarios=path, **options)
