"""The oscillators' recurrence on vectors, and the peak responses to one component."""

from husid.array_types import Floats
from husid.compiled import Indices, Out, Series, inline, kernel
from husid.lanes import (
    LANES,
    Lanes,
    aligned,
    if_above,
    larger,
    load,
    plus_product,
    spread,
    spread_at,
    store,
)
from husid.measures.oscillator import BETWEEN, BETWEEN_SIZE, DIRECT, REST_IM, REST_RE, Bank

BLOCK = 32
"""The steps between two looks at the state."""

# A state that decays through a run of zeros would turn denormal, and a hundred times slower.
_NEGLIGIBLE = 1e-100

State = tuple[Lanes, Lanes]
Weights = tuple[Lanes, Lanes, Lanes, Lanes]


def peak_responses(acceleration: Floats, bank: Bank) -> Floats:
    """The peak of each oscillator, at rest at the first sample."""
    peaks = aligned(len(bank.offsets) * LANES)
    _peak_responses(acceleration, *bank, peaks)
    return peaks[: len(bank.between)]


@kernel
def _peak_responses(
    x: Series, table: Series, offsets: Indices, between: Indices, peaks: Out
) -> None:
    steps, group = len(x) - 1, 0
    while group < len(offsets):
        at, points = offsets[group], between[group * LANES]
        if not points and group + 1 < len(offsets):
            _two_groups(x, table, at, offsets[group + 1], peaks[group * LANES :])
            group += 2
            continue
        step, direct = of_group(table, at), load(table, at + DIRECT)
        a = spread_at(x, 0)
        state = at_rest(table, at, a)
        peak = spread(0.0)
        for start in range(0, steps, BLOCK):
            state = flushed(state)
            for n in range(start, min(start + BLOCK, steps)):
                next_a = spread_at(x, n + 1)
                inner = spread(0.0)
                for point in range(points):
                    weights = of_group(table, at + BETWEEN + point * BETWEEN_SIZE)
                    inner = larger(abs(within_step(weights, state, a, next_a)), inner)
                state, a = advance(step, state, a), next_a
                peak = larger(larger(abs(state[0] + direct * a), inner), peak)
        store(peaks, group * LANES, peak)
        group += 1


@inline
def _two_groups(x: Series, table: Series, at: int, other_at: int, peaks: Out) -> None:
    """With no points between samples a step only waits for the last, so two go side by side."""
    step, direct = of_group(table, at), load(table, at + DIRECT)
    other_step, other_direct = of_group(table, other_at), load(table, other_at + DIRECT)
    a = spread_at(x, 0)
    state, other = at_rest(table, at, a), at_rest(table, other_at, a)
    peak = other_peak = spread(0.0)
    for start in range(0, len(x) - 1, BLOCK):
        state, other = flushed(state), flushed(other)
        for n in range(start, min(start + BLOCK, len(x) - 1)):
            state, other = advance(step, state, a), advance(other_step, other, a)
            a = spread_at(x, n + 1)
            peak = larger(abs(state[0] + direct * a), peak)
            other_peak = larger(abs(other[0] + other_direct * a), other_peak)
    store(peaks, 0, peak)
    store(peaks, LANES, other_peak)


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
    least, zero = spread(_NEGLIGIBLE), spread(0.0)
    return if_above(abs(re), least, re, zero), if_above(abs(im), least, im, zero)
