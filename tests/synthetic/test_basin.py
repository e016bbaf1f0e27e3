"""The wave solver against closed forms, and a tiny basin experiment."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

from husid.errors import UsageError
from husid.settings.load import load_section
from husid.synthetic.basin import misfits, pulse, simulate_basin, site_terms
from husid.synthetic.elastic import Box, Ground, Material, Source, propagate
from husid.synthetic.settings import BasinSettings

ROCK = Material(2 * np.sqrt(3), 2.0, 2.5)
UNIFORM = Ground(ROCK, ROCK, lambda x, y: 0 * (x + y))


def full_space(tensor, offset, times, frequency):
    """Velocity by Aki & Richards (2002) eq. 4.29, with its near and intermediate fields."""
    moment = np.zeros((3, 3))
    for name, value in tensor.items():
        p, q = map("xyz".index, name)
        moment[p, q] = moment[q, p] = value
    (vp, vs, density, _), r = ROCK, np.linalg.norm(offset)
    ray = np.array(offset) / r
    radial, trace, turned = ray * (ray @ moment @ ray), ray * np.trace(moment), moment @ ray
    rate = partial(pulse, frequency=frequency)
    lags = np.linspace(r / vp, r / vs, 400)
    near = np.trapezoid(lags * rate(times[:, None] - lags), lags)
    p, s = rate(times - r / vp), rate(times - r / vs)
    terms = (
        ((15 * radial - 3 * trace - 6 * turned) / r**4, near),
        ((6 * radial - trace - 2 * turned) / (vp * r) ** 2, p),
        (-(6 * radial - trace - 3 * turned) / (vs * r) ** 2, s),
        (radial / (vp**3 * r), np.gradient(p, times)),
        ((turned - radial) / (vs**3 * r), np.gradient(s, times)),
    )
    return sum(np.outer(*term) for term in terms) / (4 * np.pi * density)


@pytest.mark.slow
def test_a_point_source_in_a_uniform_medium():
    tensor = {"xx": 0.3, "yy": -0.5, "zz": 0.4, "xy": 1.0, "xz": -0.6, "yz": 0.7}
    place, offsets = np.array([0.03, 0.02, 5.04]), [(2, 0, 0), (1.23, 1.51, 0.77), (0, 0.3, 1.5)]
    source = Source(tuple(place), tensor, partial(pulse, frequency=1.0))
    box = Box(
        ((-2, 4), (-2, 3.5), (0, 8.5)), ((0.5, 1), (0, 1), (0, 0)), 0.1, coarsening=1.5, rim=2
    )
    # The record ends before the surface's echo arrives.
    found, dt = propagate(box, UNIFORM, [source], [tuple(place + each) for each in offsets], 3.2)
    for ours, offset in zip(found, offsets, strict=True):
        exact = full_space(tensor, offset, dt * np.arange(ours.shape[1]), 1.0)
        np.testing.assert_allclose(abs(ours).max(axis=1), abs(exact).max(axis=1), rtol=0.05)
        for one, other in zip(ours, exact, strict=True):
            arrivals = [np.argmax(abs(x) > 0.2 * abs(other).max()) for x in (one, other)]
            assert abs(arrivals[0] - arrivals[1]) <= 1
            assert abs(abs(one).argmax() - abs(other).argmax()) <= 1
        assert np.linalg.norm(ours - exact) < 0.05 * np.linalg.norm(exact)


@pytest.mark.slow
def test_the_surface_carries_a_rayleigh_wave():
    """In a Poisson solid it has 0.9194 of the S speed, and an ellipticity of 0.681."""
    blast = Source(
        (0, 0, 0.4), dict.fromkeys(("xx", "yy", "zz"), 1.0), partial(pulse, frequency=0.8)
    )
    box = Box(((-1, 16), (-3, 3), (0, 3)), ((0, 0), (0, 0), (0, 0.5)), 0.125, coarsening=2, rim=3)
    (near, far), dt = propagate(box, UNIFORM, [blast], [(11, 0, 0), (15, 0, 0)], 11)
    lag = np.correlate(far[2], near[2], "full").argmax() - (near.shape[1] - 1)
    assert 4 / (lag * dt) == pytest.approx(0.9194 * ROCK.vs, rel=0.02)
    late = far[:, round(8 / dt) :]
    assert np.linalg.norm(late[0]) / np.linalg.norm(late[2]) == pytest.approx(0.681, rel=0.1)


@pytest.mark.slow
def test_a_layer_rings_as_in_one_dimension_wherever_its_base_cuts_the_grid():
    """Far above a deep source, a layer amplifies S waves as it does a plane wave."""
    soft, depth = Material(1.5, 0.6, 2.0), 0.35
    source = Source((0, 0, 8), {"xz": 1.0}, partial(pulse, frequency=0.4))
    box = Box(((-5, 5), (-5, 5), (0, 9)), ((0, 0), (0, 0), (0, 0.4)), 0.125, coarsening=4, rim=5)
    layered = Ground(ROCK, soft, lambda x, y: 0 * (x + y) + depth)
    (soil, dt), (rock, _) = (
        propagate(box, g, [source], [(0, 0, 0)], 14) for g in (layered, UNIFORM)
    )
    f = np.fft.rfftfreq(4096, dt)
    band = (f > 0.25) & (f < 0.7)
    ratio = abs(np.fft.rfft(soil[0, 0], 4096) / np.fft.rfft(rock[0, 0], 4096))[band]
    phase = 2 * np.pi * f[band] * depth / soft.vs
    exact = 1 / np.hypot(np.cos(phase), (0.6 * 2.0) / (2.0 * 2.5) * np.sin(phase))
    assert f[band][ratio.argmax()] == pytest.approx(soft.vs / (4 * depth), rel=0.05)
    assert ratio.max() == pytest.approx(exact.max(), rel=0.2)


def test_the_pulse_releases_the_whole_moment_and_peaks_at_its_frequency():
    times = np.arange(0, 100, 0.02)
    rate, f = pulse(times, 0.5, delay=3), np.fft.rfftfreq(len(times), 0.02)
    assert cumulative_trapezoid(rate, times)[-1] == pytest.approx(1)
    assert f[np.argmax(f**2 * abs(np.fft.rfft(rate)))] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ([9.0, 11.0], {"additive": 0, "multiplicative": 68**0.5}),
        ([15.0, 21.0], {"additive": 68**0.5, "multiplicative": 0}),
    ],
)
def test_the_misfit_is_zero_for_the_form_that_holds(line, expected):
    table = pd.DataFrame(
        {
            "im": "RSD595",
            "source": ["point"] * 5 + ["line"] * 5,
            "x": [2, 3, 6, 8, 10] * 2,
            "duration": [1.5, 2.5, 5, 7, 50, 6, 6, *line, 1],
        }
    )
    assert misfits(site_terms(table)) == pytest.approx(expected)


def test_a_grid_too_coarse_for_the_waves_is_refused():
    with pytest.raises(UsageError, match=r"a step of at most 0\.12 km"):
        load_section(BasinSettings, None, {"step": 0.2})


@pytest.mark.slow
def test_halving_the_step_barely_moves_most_durations():
    """A few jump on any grid, where their last level falls in a lull between arrivals."""
    small = {"basin_vs": 0.8, "basin_depth": 0.6, "slope": 0.5, "frequency": 0.2}
    coarse, fine = (simulate_basin(BasinSettings(step=h, **small)).table for h in (0.4, 0.2))
    moved = (coarse.duration / fine.duration - 1).abs()
    assert moved.median() < 0.01 and moved.quantile(0.9) < 0.05


def test_a_tiny_experiment(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text("basin_vs = 0.8\nbasin_depth = 0.6\nslope = 0.5")
    options = "--settings tiny.toml --step 0.25 --frequency 0.3 --plot basin.svg --workers 1 --json"
    found = json.loads(cli("simulate", "basin", *options.split(), cwd=tmp_path).stdout)
    table = pd.DataFrame(found["receivers"]).query("im == 'RSD595'")
    point, line = (table[table.source == name].set_index("x") for name in ("point", "line"))
    # The line breaks for 4.7 s, and only the basin lengthens the motion.
    assert 2 < line.source_duration.iloc[0] - point.source_duration.iloc[0] < 4.7
    assert point.additive[:4].abs().max() < 0.5 and point.additive[6:9].min() > 1
    assert found["misfits"]["RSD595"] == pytest.approx(misfits(table))
    assert found["less_source_dependent"]["RSD595"] == "additive"
    assert "Line source" in (tmp_path / "basin.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_build_does_not_compile_the_solver():
    script = """
import husid.compiled as compiled, husid.synthetic.basin
loaded = []
compiled._load = lambda function: loaded.append(function.__name__)
compiled.warm_up()
assert loaded and "advance" not in loaded, loaded
"""
    subprocess.run([sys.executable, "-c", script], check=True)
