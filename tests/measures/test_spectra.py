"""The public `husid.response_spectra`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import husid
from husid.errors import UsageError
from husid.names import COMPONENTS, PEER_PERIODS
from tests.measures import oracle
from tests.measures.motions import KINDS, motion

H1, H2, V = motion("burst", 1200, 0).astype(float)


@given(kind=st.sampled_from(KINDS), seed=st.integers(0, 2**32), npts=st.integers(2000, 4000))
@settings(max_examples=12)
def test_pruning_long_records_changes_nothing(kind, seed, npts):
    x, y, _ = motion(kind, npts, seed).astype(float)
    periods = np.random.default_rng(seed).choice(PEER_PERIODS, 9, replace=False)
    spectra = husid.response_spectra(x, y, dt=0.005, periods=periods)
    histories = zip(*(oracle.response(a, 0.005, periods, 0.05) for a in (x, y)), strict=True)
    for period, (u, v) in zip(periods, histories, strict=True):
        expected = np.percentile(abs(oracle.turned(u, v)).max(axis=1), [0, 50, 100])
        ours = spectra.sel(period=period, component=["rotd00", "rotd50", "rotd100"])
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-12 * expected[-1])


def test_labels():
    spectra = husid.response_spectra(H1, H2, V, dt=0.01)
    assert spectra.dims == ("component", "period")
    assert tuple(spectra.component.values) == COMPONENTS
    assert tuple(spectra.period.values) == PEER_PERIODS
    assert spectra.attrs == {"units": "g", "damping": 0.05}
    assert "v" not in husid.response_spectra(H1, H2, dt=0.01).component


def test_periods_keep_their_order_and_results_share_nothing():
    ordered = husid.response_spectra(H1, H2, dt=0.01, periods=[0.02, 1, 3])
    mixed = husid.response_spectra(
        list(H1), H2[::-1].copy()[::-1], dt=0.01, periods=[3, 0.02, 3, 1]
    )
    np.testing.assert_array_equal(mixed, ordered.values[:, [2, 0, 2, 1]])
    before = ordered.copy(deep=True)
    ordered[:] = 0
    ordered.coords["station"] = "A"
    ordered.period.attrs["units"] = "Hz"
    assert husid.response_spectra(H1, H2, dt=0.01, periods=[0.02, 1, 3]).identical(before)


def test_a_period_does_not_depend_on_its_neighbours():
    together = husid.response_spectra(H1, H2, V, dt=0.01)
    for period in (0.01, 0.044, 0.1, 20.0):
        alone = husid.response_spectra(H1, H2, V, dt=0.01, periods=period)
        np.testing.assert_allclose(alone, together.sel(period=[period]), rtol=1e-12)


def test_rotd_cuts_to_the_shorter_horizontal_and_h1_does_not():
    whole, cut, uneven = (
        husid.response_spectra(H1[:first], H2[:second], dt=0.01)
        for first, second in ((None, None), (60, 60), (None, 60))
    )
    np.testing.assert_allclose(uneven.loc["h1"], whole.loc["h1"], rtol=1e-12)
    np.testing.assert_array_equal(uneven.loc["rotd50"], cut.loc["rotd50"])


@pytest.mark.parametrize("factor", [1e-290, 1e-120, 1e200])
def test_any_double_is_in_range(factor):
    plain = husid.response_spectra(H1, H2, V, dt=0.01)
    scaled = husid.response_spectra(factor * H1, factor * H2, factor * V, dt=0.01)
    np.testing.assert_allclose(scaled, factor * plain, rtol=1e-10)


@pytest.mark.parametrize("absolute", [False, True])
def test_steady_resonance(absolute):
    """Linear interpolation of a sine with 200 samples a cycle loses under 0.03 %."""
    phase = 2 * np.pi * np.arange(8000) / 200
    spectra = husid.response_spectra(
        np.cos(phase),
        np.sin(phase),
        dt=0.005,
        periods=[1],
        damping=0.1,
        absolute_acceleration=absolute,
    )
    np.testing.assert_allclose(spectra, np.hypot(5, absolute), rtol=3e-4)


def test_band_limited_interpolation_recovers_a_sine_of_four_samples_a_cycle():
    n = np.arange(4000)
    sine = np.sin(np.pi * n / 2 + 0.4) * np.sin(np.pi * n / len(n)) ** 2
    options = {"dt": 0.01, "periods": [0.01]}
    expected = 1 / abs(1 - 0.25**2 + 2j * 0.05 * 0.25)
    smooth = husid.response_spectra(sine, sine, interpolation="band-limited", **options)
    assert smooth.loc["h1"].item() == pytest.approx(expected, rel=0.005)
    assert husid.response_spectra(sine, sine, **options).loc["h1"].item() < 0.9 * expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h1": [0.1, np.nan]}, "h1 holds NaN"),
        ({"h2": []}, "h2 must be one row"),
        ({"v": np.ones((2, 5))}, r"v must be one row .* \(2, 5\)"),
        ({"h1": ["a"]}, "h1 must be an array of numbers"),
        ({"h1": np.ma.masked_equal([1, 2], 2)}, "h1 has masked values"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": np.nan}, "dt must be a positive"),
        ({"dt": 200}, "Give both in seconds"),
        ({"periods": [0, 1]}, "periods=0.0: .* greater than 0"),
        ({"periods": []}, "periods must be one row"),
        ({"damping": 5}, "write 0.05 for 5 %"),
        ({"interpolation": "cubic"}, "band-limited"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(UsageError, match=message):
        husid.response_spectra(**{"h1": H1, "h2": H2, "dt": 0.01} | change)
