"""The kernels of the checks and the peaks, against plain NumPy."""

import numba
import numpy as np
import pytest

from husid.measures import rotation
from husid.measures.passes import (
    centre,
    count_returns,
    count_shares,
    count_smaller_jumps,
    extremes,
    largest_jump,
    last_lull,
    mean_of,
    peak_of,
    span_above,
    sum_reaches,
)
from husid.measures.percentiles import percentiles
from husid.measures.rotation import ANGLES, COS, SIN, rotated_peaks
from husid.processing.windows import envelope_of


@pytest.mark.parametrize("size", [2, 7, 8, 9, 16, 1003])
@pytest.mark.parametrize("digits", [0, 9], ids=["ties", "distinct"])
def test_passes_are_numpys(size, digits):
    samples = np.random.default_rng(size).normal(0.3, 2, size).round(digits)
    assert extremes(samples) == (samples.min(), samples.max())
    assert peak_of(samples) == np.abs(samples).max()
    assert mean_of(samples) == pytest.approx(samples.mean(), abs=1e-14)
    centre(samples, centred := np.empty(size))
    np.testing.assert_allclose(centred, samples - samples.mean(), atol=1e-14)
    threes = samples[: size // 3 * 3].reshape(-1, 3)
    assert count_returns(samples, 3) == (threes[:, 0] == threes[:, -1]).sum()
    assert count_returns(np.ones(size), 2) == size // 2
    jumps = np.abs(np.diff(samples))
    assert count_smaller_jumps(samples, 4.0, 8.0) == (jumps < 2).sum()
    for first, stop in ((0, size - 1), (size // 3, 2 * size // 3)):
        at = first + jumps[first:stop].argmax()
        assert largest_jump(samples, first, stop) == (at, jumps[at])
    for extreme in filter(None, extremes(samples)):
        count_shares(samples, extreme, np.array([0.55, 0.9, 1]), counts := np.zeros(3, np.int64))
        shares = samples / extreme
        assert counts.tolist() == [
            (shares > 0.55).sum(),
            (shares >= 0.9).sum(),
            (shares >= 1).sum(),
        ]

    envelope, blocks = envelope_of(samples, 0.125), samples[: size // 2 * 2].reshape(-1, 2)
    np.testing.assert_allclose(envelope.power, (blocks**2).mean(axis=1))
    np.testing.assert_allclose(envelope.fast, blocks.var(axis=1), atol=1e-12)
    if size > 50:  # Blocks of whole vectors and a rest.
        wide = samples[: size // 25 * 25].reshape(-1, 25)
        np.testing.assert_allclose(envelope_of(samples, 0.01).fast, wide.var(axis=1))
    means = [envelope.power[max(0, last - 7) : last + 1].mean() for last in range(len(blocks))]
    np.testing.assert_allclose(envelope.level, means)


@pytest.mark.parametrize("size", [1, 2, 9, 300])
def test_passes_over_an_envelope_are_numpys(size):
    rng = np.random.default_rng(size)
    for _ in range(50):
        level, fast = np.round(10 ** rng.uniform(-3, 1, (2, size)), 2)
        above = np.flatnonzero(level > 1)
        assert span_above(level, 1.0) == ((above[0], above[-1] + 1) if above.size else (0, 0))
        running = level.cumsum()
        places = running.searchsorted([0.05 * running[-1], 0.75 * running[-1]])
        assert sum_reaches(level, 0.05, 0.75) == (running[-1], *places)
        least = np.minimum.accumulate(fast)
        for deep in (np.array([0.1]), rng.uniform(0, 0.2, size)):
            fallen = np.minimum.accumulate(level) <= deep * level[0]
            rises = np.flatnonzero(fallen & (fast > 9 * least) & (fast > 0.5))
            lulls = np.flatnonzero(fast[: rises[0]] <= 2 * least[rises[0]]) if rises.size else [0]
            assert last_lull(level, fast, deep, 9.0, 0.5) == lulls[-1]


@pytest.mark.parametrize("digits", [-1, 0, 1, 15])
def test_percentiles_are_numpys(digits):
    rng = np.random.default_rng(1)
    turned = rng.exponential(2, (ANGLES + 1, ANGLES)).round(digits)
    for missing, row in enumerate(turned):
        row[rng.permutation(ANGLES)[:missing]] = np.nan
    found = np.array(percentiles(turned))
    expected = [each(turned[:-1], axis=1) for each in (np.nanmin, np.nanmedian, np.nanmax)]
    np.testing.assert_array_equal(found[:, :-1], expected)
    assert np.isnan(found[:, -1]).all()


@pytest.mark.parametrize("size", [1, 7, 8, 9, 513, 20_003])
@pytest.mark.parametrize("width", [0, 1e-9, 1e-3, 1])
def test_rotated_peaks_of_a_growing_motion_are_numpys(size, width):
    """Its later points lie beyond the ends of the polygon of the earlier, however thin that is."""
    along, across = np.random.default_rng(size).normal(size=(2, size)) * np.arange(1, size + 1)
    x, y = 0.6 * along - 0.8 * width * across, 0.8 * along + 0.6 * width * across
    expected = np.abs(np.outer(COS[:ANGLES], x) + np.outer(SIN[:ANGLES], y)).max(axis=1)
    np.testing.assert_allclose(rotated_peaks(x, y), expected, rtol=1e-12)


def test_a_kernel_written_against_the_released_absorb_keeps_working():
    @numba.njit
    def in_two_turns(x, y, polygon, outside, peaks):
        rotation.clear(polygon, peaks)
        rotation.absorb(x, y, 13, polygon, outside, peaks)
        rotation.absorb(x[13:], y[13:], len(x) - 13, polygon, outside, peaks)

    (x, y), peaks = np.random.default_rng(0).normal(size=(2, 50)), np.empty(rotation.PADDED_ANGLES)
    in_two_turns(x, y, np.empty(rotation.POLYGON_SIZE), np.empty(50, np.int64), peaks)
    expected = np.abs(np.outer(COS, x) + np.outer(SIN, y)).max(axis=1)
    np.testing.assert_allclose(peaks, expected, rtol=1e-12)
