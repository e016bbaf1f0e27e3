"""The leaps over blocks, and the bounds by which most blocks are never stepped through."""

import numba
import numpy as np
import pytest

import husid
from husid.lanes import LANES, lane_of, root, spread, spread_at
from husid.measures.oscillator import oscillator_bank
from husid.measures.response import (
    BLOCK,
    RUN,
    at_rest,
    bound,
    describe_input,
    forcing,
    leap,
    unsteady,
)
from tests.measures import oracle

DT, BLOCKS = 0.01, 400


@numba.njit
def bounds_of(x, y, table, ends):
    """By block, for the first oscillator. `ends` is the larger response at each block's ends."""
    inputs, found = np.empty(2 * len(ends)), np.full(len(ends), np.inf)
    describe_input(x, y, 1.0, inputs)
    sx, sy = at_rest(table, 0, spread_at(x, 0)), at_rest(table, 0, spread_at(y, 0))
    for block in range(len(ends)):
        n = block * BLOCK
        q = unsteady(table, 0, sx, spread_at(x, n)) + unsteady(table, 0, sy, spread_at(y, n))
        if block:
            found[block] = lane_of(bound(table, 0, inputs, block, root(q), spread(ends[block])), 0)
        by_x, by_y = forcing(table, 0, x, n, y, n)
        sx, sy = leap(table, 0, sx, by_x), leap(table, 0, sy, by_y)
    return found


def pulses(rng, period):
    """Bursts and smooth waves, with rests between, in which the bounds are all but reached."""
    samples = np.arange(BLOCK * BLOCKS + 1)
    x = np.zeros(len(samples))
    for block in range(1, BLOCKS, 8):
        wave = rng.choice([period / DT, BLOCK, 2 * BLOCK, 4 * BLOCK])
        start = block * BLOCK + rng.integers(2) * rng.integers(BLOCK)
        stretch = samples[start : start + BLOCK * rng.integers(1, 3)]
        phase = 2 * np.pi * (stretch - start) / wave
        x[stretch] = 2.0 ** (block // 8) * rng.choice([np.sin(phase), 1 - np.cos(phase)])
    return x


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("damping", [0, 0.05, 0.6])
def test_no_response_exceeds_its_blocks_bound(damping, absolute):
    rng = np.random.default_rng(0)
    for period in (0.013, 0.04, 0.09, 0.1, 0.2, 0.45, 1.0, 4.0, 20.0):
        x = pulses(rng, period)
        y = 0.3 * np.roll(x, rng.integers(3))
        (u,), (v,) = (oracle.response(a, DT, [period], damping, absolute) for a in (x, y))
        radius = np.hypot(u, v)
        ends = radius[:: (len(radius) - 1) // BLOCKS]
        within = radius[1:].reshape(BLOCKS, -1).max(axis=1)
        table = oscillator_bank(DT, (period,) * LANES, damping, absolute).table
        bounds = bounds_of(x, y, table, np.maximum(ends[1:], ends[:-1]))
        assert (within <= bounds * (1 + 1e-9)).all(), period


def assert_as_the_oracle(x, y, periods, atol=0.0):
    """`atol` is a share of the largest peak."""
    spectra = husid.response_spectra(x, y, x, dt=DT, periods=periods)
    pairs = zip(*(oracle.response(a, DT, periods, 0.05) for a in (x, y)), strict=True)
    peaks = np.array([abs(oracle.turned(u, v)).max(axis=1) for u, v in pairs])
    expected = [peaks[:, 0], *np.percentile(peaks, [0, 50, 100], axis=1)]
    ours = spectra.sel(component=["v", "rotd00", "rotd50", "rotd100"])
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=atol * peaks.max())


@pytest.mark.parametrize("npts", [1, 2, BLOCK, BLOCK + 1, BLOCK + 2, 2 * BLOCK + 1, 5 * BLOCK + 7])
def test_the_short_block_and_the_last_sample_count(npts):
    for fading in (0.8, 1.25):
        x, y = np.random.default_rng(npts).normal(size=(2, npts)) * fading ** np.arange(npts)
        assert_as_the_oracle(x, y, np.geomspace(0.012, 8, 11), atol=1e-12)


@pytest.mark.parametrize("blocks", [RUN, RUN + 1, RUN + 2, RUN + 3, 2 * RUN + 1, 2 * RUN + 2])
def test_a_peak_in_the_last_block_of_a_run_of_any_length_counts(blocks):
    npts = blocks * BLOCK - 3
    x, y = np.random.default_rng(blocks).normal(size=(2, npts)) * 1.03 ** np.arange(npts)
    assert_as_the_oracle(x, y, np.geomspace(0.012, 8, 11))


@pytest.mark.parametrize("across", [1, 0.2])
@pytest.mark.parametrize("fading", [1, 0.9995])
def test_noise_whose_bounds_rule_out_little(across, fading):
    npts = 150 * BLOCK + 5
    x, y = np.random.default_rng(1).normal(size=(2, npts)) * fading ** np.arange(npts)
    assert_as_the_oracle(x, across * y, np.geomspace(0.011, 0.3, 2 * LANES))
