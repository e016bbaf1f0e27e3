"""The kernels against the plain oracle, closed forms and invariances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from husid.errors import InputError
from husid.measures.husid import husid_curve
from husid.measures.record import measure_columns
from husid.names import split_column
from husid.records import Span
from husid.settings.measures import MeasureSettings
from tests.measures import oracle
from tests.measures.motions import KINDS, motion
from tests.measures.providers import common_span, measured

G = 9.80665
FEW = MeasureSettings(periods=(0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.5, 1.0, 3.0, 20.0))
SEEDS = st.integers(0, 2**32)


def measure(h1=None, h2=None, v=None, *, dt=0.01, settings=FEW):
    given = {"h1": h1, "h2": h2, "v": v}
    traces = {name: np.float32(a) for name, a in given.items() if a is not None}
    return measured(traces, dict.fromkeys(traces, dt), common_span(traces), settings)


def assert_matches_oracle(traces, dts, span, settings):
    ours = measured(traces, dts, span, settings)
    expected = oracle.measures(traces, dts, span, settings)
    assert expected.keys() <= ours.keys()
    for column, value in ours.items():
        im, component = split_column(column)
        # A polarised motion's RotD00 is rounding error, so it is held to the size of its RotD100.
        slack = 1e-12 * ours[f"{im}_rotd100"] if component == "rotd00" else 0
        if im.startswith("SA"):  # An undamped oscillator can be back at rest at every sample.
            slack += 1e-15 * max(float(abs(trace).max()) for trace in traces.values())
        wanted = expected.get(column, np.nan)
        if not (np.isnan(value) and np.isnan(wanted)):
            assert abs(value - wanted) <= 1e-8 * abs(wanted) + slack, (column, value, wanted)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(
    seed=SEEDS,
    npts=st.integers(40, 500),
    dt=st.sampled_from([0.001, 0.00244, 0.005, 0.007, 0.01, 0.02, 0.05]),
    damping=st.sampled_from([0.05, 0.0, 0.005, 0.3, 0.99]),
    absolute=st.booleans(),
    interpolation=st.sampled_from(["linear", "band-limited"]),
)
def test_every_column_matches_the_oracle(kind, seed, npts, dt, damping, absolute, interpolation):
    traces = dict(zip(("h1", "h2", "v"), motion(kind, npts, seed), strict=True))
    options = MeasureSettings(
        periods=FEW.periods,
        damping=damping,
        absolute_acceleration=absolute,
        interpolation=interpolation,
    )
    assert_matches_oracle(traces, dict.fromkeys(traces, dt), common_span(traces), options)


@pytest.mark.parametrize("npts", [1, 2, 3, 8, 32, 33, 34, 65])
def test_very_short_records_match_the_oracle(npts):
    traces = dict(zip(("h1", "h2", "v"), motion("noise", npts, npts), strict=True))
    assert_matches_oracle(traces, dict.fromkeys(traces, 0.01), common_span(traces), FEW)


@pytest.mark.parametrize("dt", [0.3, 1.0, 2.5])
def test_coarse_records_match_the_oracle(dt):
    traces = dict(zip(("h1", "h2"), motion("burst", 12, 1), strict=False))
    assert_matches_oracle(traces, dict.fromkeys(traces, dt), common_span(traces), FEW)


@pytest.mark.parametrize("span", [Span(0, 0, 250), Span(37, 0, 250), Span(20, 110, 90), None])
def test_rotd_uses_the_span_and_each_trace_its_own_length_and_step(span):
    h1, h2, v = motion("noise", 300, 5)
    traces = {"h1": h1, "h2": h2[:250], "v": v[:120]}
    assert_matches_oracle(traces, {"h1": 0.01, "h2": 0.01, "v": 0.02}, span, FEW)


@pytest.mark.parametrize("component", ["h1", "h2", "v"])
def test_a_lone_component_fills_only_its_own_columns(component):
    values = measure(**{component: motion("burst", 200, 2)[0]})
    assert all(np.isnan(value) != c.endswith(f"_{component}") for c, value in values.items())


def test_no_motion_has_zero_amplitudes_and_no_significant_duration():
    for column, value in measure(*np.zeros((3, 500))).items():
        assert np.isnan(value) if column.startswith(("RSD", "HUSID")) else value == 0, column
    assert not husid_curve(np.zeros(5), 0.01).any()


def test_constant_acceleration():
    a, seconds = 0.25, 10
    values = measure(np.full(1001, a), settings=MeasureSettings(periods=(2.0,), damping=0.6))
    expected = {
        "PGA": a,
        "PGV": 100 * G * a * seconds,
        "PGD": 100 * G * a * seconds**2 / 2,
        "IA": np.pi * G / 2 * a**2 * seconds,
        **dict.fromkeys(["CAV", "CAV5", "CAVSTD"], a * seconds),
        "RSD575": 7,
        "RSD595": 9,
        "RSD2080": 6,
        "HUSID(35)": 3.5,
        "HUSIDV(50)": seconds * 0.5 ** (1 / 3),
        "RSDV595": seconds * (0.95 ** (1 / 3) - 0.05 ** (1 / 3)),
        "DB(0.1)": seconds,
        "DU(0.1)": seconds + 0.01,
        "SA(2.0)": a * (1 + np.exp(-np.pi * 0.6 / 0.8)),  # a step's overshoot, at 1.25 s
    }
    assert {im: values[f"{im}_h1"] for im in expected} == pytest.approx(expected, rel=1e-5)


def test_thresholds_count_a_sample_written_with_their_digits():
    a = np.zeros(400)
    a[[10, 50, 250, 350]] = 0.03, -0.03, 0.02, 0.004  # 0.03 rounds down in float32
    values = measure(a, settings=MeasureSettings(periods=(), thresholds=(0.03, 0.5)))
    expected = {"DB(0.03)": 0.4, "DU(0.03)": 0.02, "DB(0.5)": 0, "DU(0.5)": 0}
    expected |= {"CAV": 0.00084, "CAV5": 0.0008, "CAVSTD": 0.0006}
    assert {im: values[f"{im}_h1"] for im in expected} == pytest.approx(expected)


def test_a_level_that_the_curve_rests_at_is_reached_when_the_rest_begins():
    for size in np.linspace(0.01, 0.4, 30):
        pulses = np.zeros(201)
        pulses[5::10] = size  # each of the twenty adds 5 %
        values = measure(pulses, 0.5 * pulses, settings=MeasureSettings(periods=()))
        times = [values[f"HUSID({percent})_h1"] for percent in range(5, 100, 5)]
        assert times == pytest.approx(0.06 + 0.1 * np.arange(19))
        assert [values["RSD575_rotd00"], values["RSD575_rotd100"]] == pytest.approx([1.4, 1.4])


@given(seed=SEEDS, power=st.sampled_from([-100, -20, 3, 60]))
@settings(max_examples=12)
def test_scaling(seed, power):
    traces, factor = motion("burst", 1500, seed), 2.0**power
    plain, scaled = measure(*traces), measure(*(traces * factor))
    exponents = {"PGA": 1, "PGV": 1, "PGD": 1, "SA": 1, "CAV": 1, "IA": 2, "RSD575": 0, "HUSID": 0}
    for column, value in plain.items():
        if (exponent := exponents.get(column.split("_")[0].split("(")[0])) is not None:
            assert scaled[column] == pytest.approx(value * factor**exponent, rel=1e-9, abs=0)


@given(seed=SEEDS, degrees=st.integers(1, 359))
@settings(max_examples=20)
def test_rotd_does_not_depend_on_the_sensors_orientation(seed, degrees):
    x, y, _ = motion("burst", 2000, seed).astype(float)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    plain, turned = measure(x, y), measure(cos * x + sin * y, cos * y - sin * x)
    rotd = {column: value for column, value in plain.items() if "_rotd" in column}
    # The turned samples are rounded to float32 again, and displacement magnifies that.
    assert {column: turned[column] for column in rotd} == pytest.approx(rotd, rel=1e-4)


@given(kind=st.sampled_from(KINDS), seed=SEEDS)
@settings(max_examples=30)
def test_rotd50_arias_is_the_mean_of_the_horizontals(kind, seed):
    values = measure(*motion(kind, 900, seed))
    mean = (values["IA_h1"] + values["IA_h2"]) / 2
    assert values["IA_rotd50"] == pytest.approx(mean, rel=1e-11, abs=0)


@pytest.mark.parametrize("degrees", [0, 24, 30, 45, 90, 135, 168])
def test_a_polarised_record_has_one_duration_and_cosine_amplitudes(degrees):
    a = motion("burst", 3000, 7)[0].astype(float)
    cos, sin = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 15)
    alone, values = measure(a), measure(cos * a, sin * a)
    for im in ("PGA", "PGV", "CAV", "SA(0.01)", "SA(1.0)"):
        rotd = [values[f"{im}_rotd{p}"] / alone[f"{im}_h1"] for p in ("00", "50", "100")]
        assert rotd == pytest.approx([0, np.sqrt(0.5), 1], abs=1e-5)
    durations = [values[f"RSD595_{c}"] for c in ("rotd00", "rotd50", "rotd100", "larger")]
    assert durations == pytest.approx([alone["RSD595_h1"]] * 4, rel=1e-4)


def test_a_million_samples_give_the_peaks_of_the_burst_among_them():
    burst = np.pad(motion("burst", 1000, 3), ((0, 0), (1, 3000)))
    long = np.pad(burst, ((0, 0), (600_000, 400_000)))
    short, values = measure(*burst), measure(*long)
    same = {c: v for c, v in short.items() if c.startswith(("SA", "PGA", "IA", "CAV_", "RSD5"))}
    assert {column: values[column] for column in same} == pytest.approx(same, rel=1e-9)


def test_periods_far_under_the_time_step_are_null():
    values = measure(*motion("noise", 20, 0), dt=15.0)
    assert np.isnan([values["SA(0.01)_h1"], values["SA(0.01)_v"], values["SA(0.01)_rotd50"]]).all()
    assert np.isfinite([values["SA(0.02)_h1"], values["SA(0.02)_rotd50"]]).all()


@pytest.mark.parametrize(
    ("h1", "dt"), [([0, np.nan], 0.01), ([np.inf], 0.01), ([], 0.01), ([1], 0)]
)
def test_unusable_traces_are_refused(h1, dt):
    with pytest.raises(InputError, match="test: h1 needs finite samples"):
        measure(h1, dt=dt)


def test_a_span_outside_the_traces_is_refused():
    traces = {"h1": np.ones(10, np.float32), "h2": np.ones(8, np.float32)}
    with pytest.raises(ValueError, match="not within"):
        measured(traces, dict.fromkeys(traces, 0.01), Span(0, 0, 10), FEW)


def test_columns_are_unique_and_spelt_as_the_vocabulary_spells_them():
    columns = measure_columns(MeasureSettings())
    assert len(set(columns)) == len(columns) == (111 + 8) * 8 + 11 * 5 + 38 * 3
    assert all("_".join(split_column(column)) == column for column in columns)


def test_settings_sort_their_lists_and_may_leave_them_empty():
    assert MeasureSettings(periods=[2, 1, 2.0]).periods == (1.0, 2.0)
    values = measure(*motion("noise", 50, 0), settings=MeasureSettings(periods=[], thresholds=[]))
    assert not [column for column in values if column.startswith(("SA", "DB", "DU"))]
    with pytest.raises(ValidationError, match=r"write 0\.05 for 5 %"):
        MeasureSettings(damping=5)
