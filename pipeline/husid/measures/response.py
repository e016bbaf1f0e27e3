"""The oscillators' recurrence on vectors, and the peak responses to one component."""

import numpy as np

from husid.array_types import Floats
from husid.compiled import Indices, Out, Series, inline, kernel
from husid.lanes import (
    LANES,
    Lanes,
    aligned,
    bits_above,
    if_above,
    lane_of,
    larger,
    load,
    plus_product,
    root,
    smaller,
    spread,
    spread_at,
    store,
)
from husid.measures.oscillator import (
    BETWEEN,
    BETWEEN_SIZE,
    CHORD_K,
    CHORD_V,
    DIRECT,
    INPUT_V,
    LEAP,
    LEAP_STEPS,
    NEGLIGIBLE,
    REST_IM,
    REST_RE,
    STEADY_IM,
    STEADY_RE,
    Bank,
)

BLOCK = LEAP_STEPS
"""The steps between two looks at the state."""

RUN = 32
"""An even number of blocks, leapt over before they are bounded, so neither waits on the other."""

_KEPT_SIZE = 3 * LANES  # of a block: Re and Im of its first state, and its bound

State = tuple[Lanes, Lanes]
Weights = tuple[Lanes, Lanes, Lanes, Lanes]


def peak_responses(acceleration: Floats, bank: Bank) -> Floats:
    """The peak of each oscillator, at rest at the first sample."""
    blocks = count_blocks(acceleration)
    peaks, kept = aligned(len(bank.offsets) * LANES), aligned((blocks + 2) * _KEPT_SIZE)
    _peak_responses(acceleration, *bank, np.empty(2 * blocks), kept, peaks)
    return peaks[: len(bank.between)]


def count_blocks(x: Floats) -> int:
    """The blocks that cover a record."""
    return -(-(len(x) - 1) // BLOCK)


@kernel
def _peak_responses(
    x: Series, table: Series, offsets: Indices, between: Indices, inputs: Out, kept: Out, peaks: Out
) -> None:
    steps, blocks = len(x) - 1, len(inputs) // 2
    describe_input(x, x, 0.0, inputs)
    for group in range(len(offsets)):
        at, points = offsets[group], between[group * LANES]
        state, start = (
            at_rest(table, at, spread_at(x, 0)),
            block_start(1, blocks, steps) * (blocks > 0),
        )
        state, peak = _step_through(x, table, at, points, state, 0, start)
        _keep(kept, 1, state)
        direct = load(table, at + DIRECT)
        first = abs(state[0] + direct * spread_at(x, start))
        for run in range(1, blocks, RUN):
            _leap_over(x, table, at, run, min(run + RUN, blocks), blocks, kept)
            for block in range(run, min(run + RUN, blocks)):
                free = root(unsteady(table, at, _kept(kept, block), spread_at(x, start)))
                start += BLOCK
                last = abs(_kept(kept, block + 1)[0] + direct * spread_at(x, start))
                most = bound(table, at, inputs, block, free, larger(first, last))
                store(kept, block * _KEPT_SIZE + 2 * LANES, most)
                peak, first = larger(last, peak), last
        for block in range(1, blocks):
            if bits_above(load(kept, block * _KEPT_SIZE + 2 * LANES), peak):
                state, start = _kept(kept, block), block_start(block, blocks, steps)
                peak = larger(_step_through(x, table, at, points, state, start, BLOCK)[1], peak)
        store(peaks, group * LANES, peak)


@inline
def _leap_over(
    x: Series, table: Series, at: int, first: int, stop: int, blocks: int, kept: Out
) -> None:
    """Keep the state after each of some whole blocks. An odd last one is taken twice, in vain."""
    state = flushed(_kept(kept, first))
    for block in range(first, stop, 2):
        start = block_start(block, blocks, len(x) - 1)
        forced = forcing(table, at, x, start, x, start + BLOCK * (block + 1 < stop))
        for half in range(2):
            state = leap(table, at, state, forced[half])
            _keep(kept, block + half + 1, state)


@inline
def _keep(kept: Out, block: int, state: State) -> None:
    store(kept, block * _KEPT_SIZE, state[0])
    store(kept, block * _KEPT_SIZE + LANES, state[1])


@inline
def _kept(kept: Out, block: int) -> State:
    return load(kept, block * _KEPT_SIZE), load(kept, block * _KEPT_SIZE + LANES)


@inline
def _step_through(
    x: Series, table: Series, at: int, points: int, state: State, start: int, steps: int
) -> tuple[State, Lanes]:
    """The state after some steps, and the peak on the way."""
    step, direct = of_group(table, at), load(table, at + DIRECT)
    a, peak = spread_at(x, start), spread(0.0)
    for n in range(start, start + steps):
        next_a = spread_at(x, n + 1)
        for point in range(points):
            weights = of_group(table, at + BETWEEN + point * BETWEEN_SIZE)
            peak = larger(abs(within_step(weights, state, a, next_a)), peak)
        state, a = advance(step, state, a), next_a
        peak = larger(abs(state[0] + direct * a), peak)
    return state, peak


@inline
def block_start(block: int, blocks: int, steps: int) -> int:
    """The first block is the short one, so that no other runs past the record's end."""
    return max(steps - (blocks - block) * BLOCK, 0)


@inline
def describe_input(x: Series, y: Series, share_of_y: float, inputs: Out) -> None:
    """For each whole block: its largest input, and the norm of its samples' differences."""
    blocks, share = len(inputs) // 2, spread(share_of_y)
    for block in range(1, blocks):
        start = block_start(block, blocks, len(x) - 1)
        radii = changes = spread(0.0)
        for n in range(start, start + BLOCK, LANES):
            u, v, next_u, next_v = load(x, n), load(y, n), load(x, n + 1), load(y, n + 1)
            radii = larger(u * u + share * v * v, radii)
            radii = larger(next_u * next_u + share * next_v * next_v, radii)
            changes = changes + (next_u - u) * (next_u - u) + share * (next_v - v) * (next_v - v)
        radius, change = 0.0, 0.0
        for lane in range(LANES):
            radius, change = max(radius, lane_of(radii, lane)), change + lane_of(changes, lane)
        inputs[2 * block], inputs[2 * block + 1] = np.sqrt(radius), np.sqrt(change)


@inline
def forcing(
    table: Series, at: int, x: Series, start: int, y: Series, y_start: int
) -> tuple[State, State]:
    """What a block of x, and one of y, add to the state. Alone, each sum would wait on itself."""
    x_re = x_im = y_re = y_im = spread(0.0)
    for n in range(BLOCK):
        weights = at + LEAP + 2 * (n + 1) * LANES
        re, im = load(table, weights), load(table, weights + LANES)
        a, b = spread_at(x, start + n), spread_at(y, y_start + n)
        x_re, x_im = plus_product(x_re, re, a), plus_product(x_im, im, a)
        y_re, y_im = plus_product(y_re, re, b), plus_product(y_im, im, b)
    return (x_re, x_im), (y_re, y_im)


@inline
def leap(table: Series, at: int, state: State, forced: State) -> State:
    """The state a block later, given that block's `forcing`."""
    re, im = forced
    # The state comes last, so that a leap hardly waits on the one before.
    pole_re, pole_im = load(table, at + LEAP), load(table, at + LEAP + LANES)
    return (
        plus_product(plus_product(re, pole_re, state[0]), spread(-1.0) * pole_im, state[1]),
        plus_product(plus_product(im, pole_re, state[1]), pole_im, state[0]),
    )


@inline
def unsteady(table: Series, at: int, state: State, a: Lanes) -> Lanes:
    """The square of |q|."""
    re = state[0] - load(table, at + STEADY_RE) * a
    im = state[1] - load(table, at + STEADY_IM) * a
    return re * re + im * im


@inline
def bound(table: Series, at: int, inputs: Out, block: int, free: Lanes, ends: Lanes) -> Lanes:
    """What no response in a block exceeds, given its first |q| and the larger of its two ends."""
    largest, changes = spread_at(inputs, 2 * block), spread_at(inputs, 2 * block + 1)
    return smaller(
        largest + free + load(table, at + INPUT_V) * changes,
        ends + load(table, at + CHORD_K) * free + load(table, at + CHORD_V) * changes,
    )


@inline
def of_group(table: Series, at: int) -> Weights:
    """Four coefficients of a group of oscillators, one in each lane."""
    return (
        load(table, at),
        load(table, at + LANES),
        load(table, at + 2 * LANES),
        load(table, at + 3 * LANES),
    )


@inline
def of_oscillator(table: Series, at: int) -> Weights:
    """Four coefficients of one oscillator, in every lane."""
    return (
        spread_at(table, at),
        spread_at(table, at + LANES),
        spread_at(table, at + 2 * LANES),
        spread_at(table, at + 3 * LANES),
    )


@inline
def at_rest(table: Series, at: int, a: Lanes) -> State:
    """The state at the first sample, `a`."""
    return load(table, at + REST_RE) * a, load(table, at + REST_IM) * a


@inline
def advance(step: Weights, state: State, a: Lanes) -> State:
    """The state a step after the sample `a`."""
    pole_re, pole_im, gain_re, gain_im = step
    re, im = state
    # The input comes first, so that each step waits on the last for two operations, not three.
    return (
        plus_product(plus_product(gain_re * a, pole_re, re), spread(-1.0) * pole_im, im),
        plus_product(plus_product(gain_im * a, pole_re, im), pole_im, re),
    )


@inline
def within_step(weights: Weights, state: State, a: Lanes, next_a: Lanes) -> Lanes:
    """The response at a point between two samples."""
    return weights[2] * a + weights[3] * next_a + weights[0] * state[0] + weights[1] * state[1]


@inline
def flushed(state: State) -> State:
    """The state, with what is negligible made zero."""
    re, im = state
    least, zero = spread(NEGLIGIBLE), spread(0.0)
    return if_above(abs(re), least, re, zero), if_above(abs(im), least, im, zero)
