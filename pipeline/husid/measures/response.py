"""Kernels for the peak responses of a bank of oscillators.

A sweep runs the oscillators over the record, a period in each lane. For one component that is all.
For RotD, it keeps only each block's starting state and largest radius. Then, a period at a time,
blocks are replayed, a block in each lane and largest first, until none is left whose radius exceeds
the smallest peak over the angles. No other block can change any peak.
"""

import numpy as np

from husid.measures.compiled import Floats, Indices, Out, OutIndices, Series, inline, kernel
from husid.measures.lanes import (
    LANES,
    Lanes,
    bits_above,
    gather,
    if_above,
    lane_of,
    larger,
    load,
    spread,
    spread_at,
    store,
)
from husid.measures.oscillator import (
    BETWEEN,
    BETWEEN_SIZE,
    DIRECT,
    REST_IM,
    REST_RE,
    Bank,
)
from husid.measures.rotation import ANGLES, PADDED_ANGLES, POLYGON_SIZE, absorb

_BLOCK = 32  # steps
_STATE_SIZE = 4 * LANES  # a block's state: Re and Im, of x and of y
_BATCH = 1024  # replayed points that wait to be absorbed; they stay in the fastest cache

# Each round of replays reaches down to this share of the last round's squared radius. Once under
# the last share of the largest, as for a polarised motion, one round takes all that is left.
_ROUND_SHARE, _LAST_SHARE = 0.5, 0.01

# A state that decays through a run of zeros would turn denormal, and a hundred times slower.
_NEGLIGIBLE = 1e-100

State = tuple[Lanes, Lanes]
Weights = tuple[Lanes, Lanes, Lanes, Lanes]


def peak_responses(acceleration: Floats, bank: Bank) -> Floats:
    """The peak of each oscillator, at rest at the first sample."""
    peaks = np.empty(len(bank.between))
    _peak_responses(acceleration, *bank, peaks)
    return peaks


def rotated_peak_responses(x: Floats, y: Floats, bank: Bank, count: int) -> Floats:
    """The peaks (oscillator, angle) of the first `count` oscillators, for equally long x and y."""
    blocks = -(-(len(x) - 1) // _BLOCK)
    room = _BATCH + LANES * _BLOCK * (int(bank.between[0]) + 1)
    peaks = np.zeros((count, PADDED_ANGLES))
    _rotated_peak_responses(
        x,
        y,
        *bank,
        np.empty(blocks * _STATE_SIZE),
        np.empty(blocks * LANES),
        np.empty(blocks + LANES, np.int64),
        np.empty(2 * LANES, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(POLYGON_SIZE),
        np.empty(room, np.int64),
        peaks.reshape(-1),
    )
    return peaks[:, :ANGLES]


@inline
def _across(table: Series, at: int) -> Weights:
    """Four coefficients of a group of oscillators, one in each lane."""
    return (
        load(table, at),
        load(table, at + LANES),
        load(table, at + 2 * LANES),
        load(table, at + 3 * LANES),
    )


@inline
def _alike(table: Series, at: int) -> Weights:
    """Four coefficients of one oscillator, in every lane."""
    return (
        spread_at(table, at),
        spread_at(table, at + LANES),
        spread_at(table, at + 2 * LANES),
        spread_at(table, at + 3 * LANES),
    )


@inline
def _advance(step: Weights, state: State, a: Lanes) -> State:
    pole_re, pole_im, gain_re, gain_im = step
    re, im = state
    return gain_re * a + pole_re * re - pole_im * im, gain_im * a + pole_re * im + pole_im * re


@inline
def _between(weights: Weights, state: State, a: Lanes, next_a: Lanes) -> Lanes:
    return weights[2] * a + weights[3] * next_a + weights[0] * state[0] + weights[1] * state[1]


@inline
def _at_rest(table: Series, at: int, a: Lanes) -> State:
    return load(table, at + REST_RE) * a, load(table, at + REST_IM) * a


@inline
def _flushed(state: State) -> State:
    re, im = state
    least, zero = spread(_NEGLIGIBLE), spread(0.0)
    return if_above(abs(re), least, re, zero), if_above(abs(im), least, im, zero)


@inline
def _block_start(block: int, blocks: int, steps: int) -> int:
    """The first block is the short one, so that a replay never runs past the record's end."""
    return max(steps - (blocks - block) * _BLOCK, 0)


@kernel
def _peak_responses(
    x: Series, table: Series, offsets: Indices, between: Indices, peaks: Out
) -> None:
    steps = len(x) - 1
    for group in range(len(offsets)):
        at, points = offsets[group], between[group * LANES]
        step, direct = _across(table, at), load(table, at + DIRECT)
        a = spread_at(x, 0)
        state = _at_rest(table, at, a)
        peak = spread(0.0)
        for start in range(0, steps, _BLOCK):
            state = _flushed(state)
            for n in range(start, min(start + _BLOCK, steps)):
                next_a = spread_at(x, n + 1)
                inner = spread(0.0)
                for point in range(points):
                    weights = _across(table, at + BETWEEN + point * BETWEEN_SIZE)
                    inner = larger(abs(_between(weights, state, a, next_a)), inner)
                state, a = _advance(step, state, a), next_a
                peak = larger(larger(abs(state[0] + direct * a), inner), peak)
        store(peaks, group * LANES, peak)


@inline
def _sweep(
    x: Series, y: Series, table: Series, at: int, points: int, states: Out, radii: Out
) -> Lanes:
    """Fill in each block's state and largest squared radius, and return the largest of all."""
    steps, blocks = len(x) - 1, len(radii) // LANES
    step, direct = _across(table, at), load(table, at + DIRECT)
    ax, ay = spread_at(x, 0), spread_at(y, 0)
    sx, sy = _at_rest(table, at, ax), _at_rest(table, at, ay)
    largest = spread(0.0)
    for block in range(blocks):
        sx, sy = _flushed(sx), _flushed(sy)
        store(states, block * _STATE_SIZE, sx[0])
        store(states, block * _STATE_SIZE + LANES, sx[1])
        store(states, block * _STATE_SIZE + 2 * LANES, sy[0])
        store(states, block * _STATE_SIZE + 3 * LANES, sy[1])
        radius = spread(0.0)
        for n in range(_block_start(block, blocks, steps), _block_start(block + 1, blocks, steps)):
            next_ax, next_ay = spread_at(x, n + 1), spread_at(y, n + 1)
            for point in range(points):
                weights = _across(table, at + BETWEEN + point * BETWEEN_SIZE)
                u, v = _between(weights, sx, ax, next_ax), _between(weights, sy, ay, next_ay)
                radius = larger(u * u + v * v, radius)
            sx, sy, ax, ay = _advance(step, sx, ax), _advance(step, sy, ay), next_ax, next_ay
            u, v = sx[0] + direct * ax, sy[0] + direct * ay
            radius = larger(u * u + v * v, radius)
        store(radii, block * LANES, radius)
        largest = larger(radius, largest)
    return largest


@inline
def _keep(u: Lanes, v: Lanes, floor: Lanes, us: Out, vs: Out, count: int) -> int:
    """Append the points whose squared radius exceeds `floor`, and return the new count."""
    bits = bits_above(u * u + v * v, floor)
    if bits:
        for lane in range(LANES):
            us[np.uint64(count)], vs[np.uint64(count)] = lane_of(u, lane), lane_of(v, lane)
            count += bits >> lane & 1
    return count


@inline
def _replay(
    x: Series,
    y: Series,
    table: Series,
    at: int,
    points: int,
    sx: State,
    sy: State,
    starts: OutIndices,
    floor: Lanes,
    us: Out,
    vs: Out,
    count: int,
) -> int:
    """Run one oscillator over a block in each lane, and keep the points beyond `floor`."""
    step, direct = _alike(table, at), spread_at(table, at + DIRECT)
    ax, ay = gather(x, 0, starts), gather(y, 0, starts)
    for n in range(min(_BLOCK, len(x) - 1)):
        next_ax, next_ay = gather(x, n + 1, starts), gather(y, n + 1, starts)
        for point in range(points):
            weights = _alike(table, at + BETWEEN + point * BETWEEN_SIZE)
            u, v = _between(weights, sx, ax, next_ax), _between(weights, sy, ay, next_ay)
            count = _keep(u, v, floor, us, vs, count)
        sx, sy, ax, ay = _advance(step, sx, ax), _advance(step, sy, ay), next_ax, next_ay
        count = _keep(sx[0] + direct * ax, sy[0] + direct * ay, floor, us, vs, count)
    return count


@inline
def _choose(radii: Out, lane: int, low: float, high: float, chosen: OutIndices) -> int:
    """List the blocks whose squared radius is in (low, high], and return how many there are."""
    count = 0
    for block in range(len(radii) // LANES):
        radius = radii[np.uint64(block * LANES + lane)]
        chosen[np.uint64(count)] = block
        count += (radius > low) & (radius <= high)
    return count


@inline
def _smallest(peaks: Out) -> float:
    least = load(peaks, 0)
    for at in range(LANES, PADDED_ANGLES, LANES):
        least = if_above(least, load(peaks, at), load(peaks, at), least)
    smallest = np.inf
    for lane in range(LANES):
        smallest = min(smallest, lane_of(least, lane))
    return smallest


_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


@kernel
def _rotated_peak_responses(
    x: Series,
    y: Series,
    table: Series,
    offsets: Indices,
    between: Indices,
    states: Out,
    radii: Out,
    chosen: OutIndices,
    places: OutIndices,
    us: Out,
    vs: Out,
    polygon: Out,
    outside: OutIndices,
    all_peaks: Out,
) -> None:
    steps, blocks = len(x) - 1, len(radii) // LANES
    starts, slots = places[:LANES], places[LANES:]
    largest = spread(0.0)
    for oscillator in range(len(all_peaks) // PADDED_ANGLES):
        at, lane, points = offsets[oscillator // LANES], oscillator % LANES, between[oscillator]
        if lane == 0:
            largest = _sweep(x, y, table, at, points, states, radii)
        peaks = all_peaks[oscillator * PADDED_ANGLES :]
        for index in range(POLYGON_SIZE):
            polygon[index] = 0.0
        floor, high = 0.0, lane_of(largest, lane)
        while high > floor:
            low = high * _ROUND_SHARE if high > _LAST_SHARE * lane_of(largest, lane) else 0.0
            wanted, count = _choose(radii, lane, max(low, floor), high, chosen), 0
            for first in range(0, wanted, LANES):
                for index in range(LANES):
                    block = chosen[min(first + index, wanted - 1)]
                    starts[index] = _block_start(block, blocks, steps)
                    slots[index] = block * _STATE_SIZE + lane
                sx = gather(states, 0, slots), gather(states, LANES, slots)
                sy = gather(states, 2 * LANES, slots), gather(states, 3 * LANES, slots)
                floors = if_above(
                    spread(float(wanted - first)),
                    load(_LANE_NUMBERS, 0),
                    spread(floor),
                    spread(np.inf),
                )
                count = _replay(
                    x, y, table, at + lane, points, sx, sy, starts, floors, us, vs, count
                )
                if count >= _BATCH or first + LANES >= wanted:
                    absorb(us, vs, count, polygon, outside, peaks)
                    floor, count = _smallest(peaks) ** 2, 0
            high = low
