"""The finite-fault simulator against EXSIM14's results, and against its own equations."""

import json

import numpy as np
import pandas as pd
import pytest

from husid.build.pipeline import build
from husid.errors import FitError, UsageError
from husid.models.fit import check_settings
from husid.models.forms import get_form
from husid.settings.fit import ModelSettings
from husid.settings.load import load_section, load_settings
from husid.synthetic.fault_study import IMS, simulate_faults, summarise
from husid.synthetic.finite_fault import accelerogram, fault_of, hypocentre_cell, site_of
from husid.synthetic.settings import FaultSettings
from husid.synthetic.slopes import fit_slopes

# Each measure's name in the reference, and the limits for a row and for the mean. They cover what
# two seeds of EXSIM differ by.
LIMITS = {
    "RSD575": ("d5_75", 0.15, 0.03),
    "RSD595": ("d5_95", 0.13, 0.03),
    "PGA": ("pga", 0.25, 0.04),
    "SA(0.2)": ("sa0p2", 0.25, 0.04),
    "SA(1.0)": ("sa1p0", 0.45, 0.08),
    "SA(3.0)": ("sa3p0", 0.50, 0.08),
}
# Fitted to EXSIM's runs by other code: below M 6.75, and above it at 1, 10, 40, 100 and 200 km.
SLOPES = {"mid": [0.63, 0.24, 0.36, 0.59, 0.66, 0.69], "tip": [0.50, 0.32, 0.38, 0.45, 0.51, 0.56]}
SMALL = {"mag": (6,), "rrup": (10,), "site": ("mid",)}


@pytest.fixture(scope="module")
def exsim(shared):
    table = pd.read_csv(shared / "reference/finite-fault/durations.csv")
    return table.rename(columns={"site_line": "site"})


def slopes_of(rows, ln_duration):
    found = fit_slopes(rows.mag, rows.rrup, ln_duration)
    return [found.c2_base, *found.c2r]


def test_faults_and_sites_are_exsims(exsim):
    for row in exsim.itertuples():
        fault = fault_of(row.mag, FaultSettings())
        assert fault[1:3] == pytest.approx((row.length_km, row.width_km), abs=0.006)
        assert fault[3:] == (row.n_along, row.n_down)
        place = np.abs(site_of(fault, row.site, row.rrup, FaultSettings()))
        assert place == pytest.approx((row.site_along_km, row.site_normal_km), abs=0.006)
        for k, shares in enumerate(FaultSettings().hypocentres):
            down = (2 * ((3 * k + 4) % 10) + 1) * row.n_down // 20
            assert hypocentre_cell(fault, shares) == ((2 * k + 1) * row.n_along // 20, down)


@pytest.mark.slow
def test_every_scenario_and_the_slopes_agree_with_exsim(exsim):
    parts = [
        simulate_faults(FaultSettings(mag=tuple(rows.mag.unique()), site=(site,)))
        for site, rows in exsim.groupby("site")
    ]
    ours = summarise(pd.concat(parts)).loc[
        list(zip(exsim.mag, exsim.rrup, exsim.site, strict=True))
    ]
    for im, (name, row_limit, mean_limit) in LIMITS.items():
        apart = ours[im].mean_ln.to_numpy() - exsim[f"mean_ln_{name}"]
        assert apart.abs().max() < row_limit, im
        assert abs(apart.mean()) < mean_limit, im
        assert ours[im].sd_ln.mean() == pytest.approx(exsim[f"sd_ln_{name}"].mean(), rel=0.1), im
    for site, rows in exsim.groupby("site"):
        ln_duration = ours["RSD575"].mean_ln.iloc[rows.index]
        assert slopes_of(rows, ln_duration) == pytest.approx(SLOPES[site], abs=0.06)


def test_the_slopes_of_exsims_own_durations(exsim):
    for site, rows in exsim.groupby("site"):
        assert slopes_of(rows, rows.mean_ln_d5_75) == pytest.approx(SLOPES[site], abs=0.006)


def exact(mags, distances):
    mag, rrup = (pd.Series(each.ravel()) for each in np.meshgrid(mags, distances))
    slope = np.where(mag > 6.75, np.interp(rrup, [0, 10, 40, 200], [0.3, 0.4, 0.5, 0.6]), 0.55)
    path = 0.05 * (rrup - rrup.min())
    return fit_slopes(mag, rrup, np.log(3 * 10 ** (slope * (mag - 6.75)) + path))


def test_known_slopes_come_back_as_fixed_takes_them():
    fixed = exact([6, 6.5, 7, 8], [1, 10, 25, 100, 200]).fixed()
    assert fixed == {"c2_base": 0.55, "c21": 0.3, "c22": 0.4, "c23": 0.5, "c24": 0.6}
    form = get_form("pinilla-ramos-2023")
    check_settings(form, ModelSettings(form=form.name, fixed=fixed))


@pytest.mark.parametrize(
    ("distances", "known"), [([10, 40], ["c22", "c23"]), ([20], []), ([9, 10], ["c22"])]
)
def test_a_coefficient_that_the_distances_do_not_fix_is_left_out(distances, known):
    assert list(exact([6, 7, 8], distances).knots()) == known


@pytest.mark.parametrize("mags", [[6, 7], [5.5, 6, 6.75], [7, 7.5, 8], [6.75, 7, 8]])
def test_too_few_magnitudes_give_no_slopes(mags):
    with pytest.raises(FitError, match="three magnitudes"):
        exact(mags, [1, 10, 40])


def test_another_regions_spectrum_is_brunes():
    """Far from a small fault, and above its subfaults' corners, it is a point source."""
    own = {"stress": 50, "beta": 3.2, "density": 2.6, "q0": 600, "q_exponent": 0.3, "kappa": 0.01}
    own |= {"spreading": ((1, -1.3), (50, 0), (70, -0.5)), "amplification": ((1, 2),), "dip": 45}
    settings, rng = FaultSettings(**own), np.random.default_rng(0)
    fault = fault_of(5, settings)
    traces = [accelerogram(fault, (1, 1), (0, -150), settings, rng) for _ in range(40)]
    power = np.mean([np.abs(np.fft.rfft(trace, 8192) * 0.01) ** 2 for trace in traces], axis=0)
    f, moment, distance = np.fft.rfftfreq(8192, 0.01), 10**23.55, 151.4
    source = moment * (2 * np.pi * f) ** 2 / (1 + (f / 4.9e6 / 3.2 * (moment / 50) ** (1 / 3)) ** 2)
    source *= 0.55 * 2 / np.sqrt(2) / (4 * np.pi * 2.6 * 3.2**3) * 1e-20 / 980.665
    path = 50**-1.3 * (distance / 70) ** -0.5 * np.exp(-np.pi * f**0.7 * distance / (600 * 3.2))
    expected = source * path * 2 * np.exp(-np.pi * 0.01 * f)
    for low, high in ((8, 15), (15, 30)):
        band = (f > low) & (f < high)
        assert np.mean(power[band] / expected[band] ** 2) ** 0.5 == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("site", ["mid", "end", "tip"])
def test_a_site_is_at_its_distance_from_a_buried_dipping_fault(site):
    settings = FaultSettings(dip=40, ztor=3, rrup=(5,))
    fault = fault_of(8, settings)
    x, y = site_of(fault, site, 5, settings)
    along, down = np.meshgrid(np.linspace(0, fault.length, 21), np.linspace(0, fault.width, 21))
    across, depth = down * np.cos(np.radians(40)), 3 + down * np.sin(np.radians(40))
    assert np.sqrt((along - x) ** 2 + (across - y) ** 2 + depth**2).min() == pytest.approx(5)
    assert depth.max() == pytest.approx(16)


@pytest.mark.slow
def test_a_scenario_depends_on_the_seed_and_not_on_the_others():
    alone = simulate_faults(FaultSettings(**SMALL))
    among = simulate_faults(FaultSettings(**SMALL | {"site": ("tip", "mid", "mid")}))
    pd.testing.assert_frame_equal(among[10:].reset_index(drop=True), alone)
    assert not simulate_faults(FaultSettings(**SMALL, seed=1)).PGA.isin(alone.PGA).any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stres": 50}, "Did you mean 'stress'"),
        ({"ztor": 5}, "rrup of 5 km or more"),
        ({"mag": ["nan"]}, "mag"),
        ({"path_duration": [[10, 1], [5, 2]]}, "rising order"),
        ({"spreading": [[40, -0.5]]}, "starts at 1 km"),
    ],
)
def test_impossible_settings_are_refused(given, message):
    with pytest.raises(UsageError, match=message):
        load_section(FaultSettings, None, given)


def test_records_never_go_among_other_files(tmp_path):
    (tmp_path / "mine.AT2").write_text("mine")
    with pytest.raises(UsageError, match=r"holds mine\.AT2"):
        simulate_faults(FaultSettings(**SMALL), folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.AT2"]


def test_the_command_writes_a_source_that_a_build_measures_alike(cli, tmp_path):
    (tmp_path / "region.toml").write_text("hypocentres = [[0.2, 0.5], [0.8, 0.5]]\nstress = 60")
    scenarios = "--mag 6,6.5,7 --rrup 1,10 --site mid --settings region.toml --stress 80"
    files = "--records data --out traces.csv --plot slopes.svg --workers 2 --json"
    done = cli("simulate", "finite-fault", *f"{scenarios} {files}".split(), cwd=tmp_path)
    found, traces = json.loads(done.stdout), pd.read_csv(tmp_path / "traces.csv")
    settings = FaultSettings(**found["settings"])
    assert (settings.stress, len(settings.hypocentres)) == (80, 2)
    np.testing.assert_allclose(traces[list(IMS)], simulate_faults(settings)[list(IMS)], rtol=1e-12)
    first, logs = found["scenarios"][0], np.log(traces.RSD595[:2])
    assert (first["mag"], first["rrup"], first["site"]) == (6, 1, "mid")
    assert first["RSD595"] == pytest.approx({"mean_ln": logs.mean(), "sd_ln": logs.std()})
    assert list(found["slopes"]["fixed"]) == ["c2_base", "c21", "c22"]
    assert "Simulated data" in (tmp_path / "slopes.svg").read_text(encoding="utf-8")

    folders = {"sources": [str(tmp_path / "data")], "out": str(tmp_path / "out")}
    quick = {"measures": {"periods": [1.0]}, "analysis": {"models": []}, "fit": {"models": []}}
    release = build(load_settings(None, folders | quick)).release
    assert release.manifest["simulated"] and release.table("rejected").empty
    built = release.flatfile.sort_values("record_id")
    assert (built.event_id.nunique(), built.station_id.nunique()) == (6, 2)
    np.testing.assert_allclose(built[["mag", "rrup"]], traces[["mag", "rrup"]])
    np.testing.assert_allclose(built[["RSD575_h1", "PGA_h1"]], traces[["RSD575", "PGA"]], rtol=1e-4)
