"""The peak responses at every RotD angle, without storing or turning response histories.

A sweep leaps over the record, a period in each lane, and keeps each block's starting state and a
bound on its radius. Then, a period at a time, blocks are replayed step by step, a block in each
lane and largest first, until none is left whose bound exceeds the smallest peak over the angles.
No other block can change any peak. Radii, and the floor that they must exceed, are kept squared.
Where the bounds would rule out little, as for steady noise, a second sweep finds the true radii.
"""

from typing import NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.compiled import Indices, Out, OutIndices, Series, inline, kernel
from husid.lanes import (
    LANES,
    Lanes,
    aligned,
    bits_above,
    gather,
    lane_of,
    larger,
    list_lanes,
    load,
    root,
    spread,
    spread_at,
    store,
)
from husid.measures.oscillator import BETWEEN, BETWEEN_SIZE, DIRECT, NEGLIGIBLE, Bank
from husid.measures.response import (
    BLOCK,
    RUN,
    State,
    advance,
    at_rest,
    block_start,
    bound,
    count_blocks,
    describe_input,
    flushed,
    forcing,
    leap,
    of_group,
    of_oscillator,
    unsteady,
    within_step,
)
from husid.measures.rotation import (
    ANGLES,
    BATCH,
    PADDED_ANGLES,
    Points,
    absorb_waiting,
    clear,
    keep,
    room_for_points,
)

_STATE_SIZE = 4 * LANES  # Re and Im, of x and of y

# Each round of replays reaches down to this share of the last round's radius. Once under the last
# share of the largest, as for a polarised motion, one round takes all that is left.
_ROUND_SHARE, _LAST_SHARE = 0.5, 0.01
# Bounds are loose if their mean is over this share of the largest radius at a block's end, and
# this many times the mean radius there.
_LOOSE_SHARE, _LOOSE_TIMES = 0.5, 4.0
# Of loose bounds, those under this share of that radius are still low enough to stay.
_HIGH_SHARE = 0.6


class _Room(NamedTuple):
    """The kernel's working memory."""

    inputs: Out  # by block, as `describe_input` gives them
    states: Out  # by block, for the group that was swept last
    radii: Out  # by lane and then by block, each lane's filled up with zeros to whole vectors
    chosen: OutIndices  # the blocks of this round
    starts: OutIndices  # by lane, where the block being replayed is in the record
    slots: OutIndices  # and where in `states`


def rotated_peak_responses(x: Floats, y: Floats, bank: Bank) -> Floats:
    """The peaks by (oscillator, angle), for x and y of one length."""
    blocks = count_blocks(x)
    padded = -(-blocks // LANES) * LANES
    room = _Room(
        inputs=np.empty(2 * blocks),
        states=aligned((blocks + 1) * _STATE_SIZE),
        radii=np.zeros(LANES * padded),
        chosen=np.empty(padded, np.int64),
        starts=np.empty(LANES, np.int64),
        slots=np.empty(LANES, np.int64),
    )
    kept = room_for_points(BATCH + LANES * BLOCK * (int(bank.between[0]) + 1))
    # Each oscillator's padding runs into the room of the next.
    peaks = np.empty(len(bank.between) * ANGLES + PADDED_ANGLES - ANGLES)
    _rotated_peak_responses(x, y, *bank, room, kept, peaks)
    return peaks[: len(bank.between) * ANGLES].reshape(-1, ANGLES)


@kernel
def _rotated_peak_responses(
    x: Series,
    y: Series,
    table: Series,
    offsets: Indices,
    between: Indices,
    room: _Room,
    kept: Points,
    out: Out,
) -> None:
    if len(x) < 2:
        for at in range(len(out)):
            out[at] = 0.0
        return
    describe_input(x, y, 1.0, room.inputs)
    largest = spread(0.0)
    for oscillator in range(len(between)):
        at, lane, points = offsets[oscillator // LANES], oscillator % LANES, between[oscillator]
        if lane == 0:
            largest, reached, loose = _sweep(x, y, table, at, room)
            if loose:
                largest = _true_radii(x, y, table, at, points, reached, room)
        peaks = out[oscillator * ANGLES :]
        clear(kept.polygon, peaks)
        # The short block has no bound, so it is given the largest, and is in the first round.
        floor, high = 0.0, lane_of(largest, lane)
        room.radii[lane * len(room.chosen)] = high
        while high > floor:
            low = high * _ROUND_SHARE if high > _LAST_SHARE * lane_of(largest, lane) else 0.0
            wanted, count = _choose(room, lane, max(low, floor), high), 0
            for first in range(0, wanted, LANES):
                _line_up(room, lane, first, wanted, len(x) - 1)
                count = _replay(x, y, table, at + lane, points, floor, room, kept, count)
                if count >= BATCH or not floor or first + LANES >= wanted:
                    floor, count = absorb_waiting(kept, count, floor, peaks), 0
            high = low


@inline
def _sweep(x: Series, y: Series, table: Series, at: int, room: _Room) -> tuple[Lanes, Lanes, bool]:
    """Fill in each block's state and bound.

    It returns the largest bound, which is never zero, the largest radius at a block's end, and
    whether any lane's bounds are loose.
    """
    steps, blocks = len(x) - 1, len(room.inputs) // 2
    step, direct = of_group(table, at), load(table, at + DIRECT)
    sx, sy = at_rest(table, at, spread_at(x, 0)), at_rest(table, at, spread_at(y, 0))
    _keep_states(room, 0, sx, sy)
    start = block_start(1, blocks, steps)
    for n in range(start):
        sx, sy = advance(step, sx, spread_at(x, n)), advance(step, sy, spread_at(y, n))
    _keep_states(room, 1, sx, sy)
    largest, first = spread(NEGLIGIBLE), _radius(direct, sx, sy, x, y, start)
    of_bounds = of_ends = reached = spread(0.0)
    for run in range(1, blocks, RUN):
        _leap_over(x, y, table, at, run, min(run + RUN, blocks), room)
        for block in range(run, min(run + RUN, blocks)):
            (sx, sy), ax, ay = _kept_states(room, block), spread_at(x, start), spread_at(y, start)
            free = root(unsteady(table, at, sx, ax) + unsteady(table, at, sy, ay))
            (sx, sy), start = _kept_states(room, block + 1), start + BLOCK
            last = _radius(direct, sx, sy, x, y, start)
            most = bound(table, at, room.inputs, block, free, larger(first, last))
            radius, first = most * most, last
            _keep_radius(room, block, radius)
            largest, reached = larger(radius, largest), larger(last * last, reached)
            of_bounds, of_ends = of_bounds + radius, of_ends + last * last
    tight = larger(spread(_LOOSE_SHARE * blocks) * reached, spread(_LOOSE_TIMES) * of_ends)
    return largest, reached, bits_above(of_bounds, tight) != 0


@inline
def _leap_over(
    x: Series, y: Series, table: Series, at: int, first: int, stop: int, room: _Room
) -> None:
    """Fill in the state after each of some whole blocks."""
    sx, sy = _kept_states(room, first)
    sx, sy = flushed(sx), flushed(sy)
    for block in range(first, stop):
        start = block_start(block, len(room.inputs) // 2, len(x) - 1)
        by_x, by_y = forcing(table, at, x, start, y, start)
        sx, sy = leap(table, at, sx, by_x), leap(table, at, sy, by_y)
        _keep_states(room, block + 1, sx, sy)


@inline
def _true_radii(
    x: Series, y: Series, table: Series, at: int, points: int, reached: Lanes, room: _Room
) -> Lanes:
    """Put each block's largest radius in place of a high bound, and return the largest of all."""
    step, direct = of_group(table, at), load(table, at + DIRECT)
    largest, blocks = spread(NEGLIGIBLE), len(room.inputs) // 2
    for lane in range(LANES):  # No block is lined up yet, so the slots are free.
        room.slots[lane] = lane * len(room.chosen)
    for block in range(1, blocks):
        radius = gather(room.radii, block, room.slots)
        if not bits_above(radius, spread(_HIGH_SHARE) * reached):
            largest = larger(radius, largest)
            continue
        start, (sx, sy) = block_start(block, blocks, len(x) - 1), _kept_states(room, block)
        ax, ay, radius = spread_at(x, start), spread_at(y, start), spread(0.0)
        for n in range(start, start + BLOCK):
            next_ax, next_ay = spread_at(x, n + 1), spread_at(y, n + 1)
            for point in range(points):
                weights = of_group(table, at + BETWEEN + point * BETWEEN_SIZE)
                u, v = within_step(weights, sx, ax, next_ax), within_step(weights, sy, ay, next_ay)
                radius = larger(u * u + v * v, radius)
            sx, sy, ax, ay = advance(step, sx, ax), advance(step, sy, ay), next_ax, next_ay
            u, v = sx[0] + direct * ax, sy[0] + direct * ay
            radius = larger(u * u + v * v, radius)
        _keep_radius(room, block, radius)
        largest = larger(radius, largest)
    return largest


@inline
def _keep_radius(room: _Room, block: int, radius: Lanes) -> None:
    for lane in range(LANES):
        room.radii[np.uint64(lane * len(room.chosen) + block)] = lane_of(radius, lane)


@inline
def _keep_states(room: _Room, block: int, sx: State, sy: State) -> None:
    store(room.states, block * _STATE_SIZE, sx[0])
    store(room.states, block * _STATE_SIZE + LANES, sx[1])
    store(room.states, block * _STATE_SIZE + 2 * LANES, sy[0])
    store(room.states, block * _STATE_SIZE + 3 * LANES, sy[1])


@inline
def _kept_states(room: _Room, block: int) -> tuple[State, State]:
    at = block * _STATE_SIZE
    sx = load(room.states, at), load(room.states, at + LANES)
    return sx, (load(room.states, at + 2 * LANES), load(room.states, at + 3 * LANES))


@inline
def _radius(direct: Lanes, sx: State, sy: State, x: Series, y: Series, n: int) -> Lanes:
    u, v = sx[0] + direct * spread_at(x, n), sy[0] + direct * spread_at(y, n)
    return root(u * u + v * v)


@inline
def _choose(room: _Room, lane: int, low: float, high: float) -> int:
    """List the blocks whose radius is in (low, high], and return how many there are."""
    count = 0
    for first in range(0, len(room.chosen), LANES):
        radii = load(room.radii, lane * len(room.chosen) + first)
        within = bits_above(radii, spread(low)) & ~bits_above(radii, spread(high))
        count = list_lanes(room.chosen, count, first, within)
    return count


@inline
def _line_up(room: _Room, lane: int, first: int, wanted: int, steps: int) -> None:
    """Give each lane a chosen block. Far apart in time, they outline the motion sooner."""
    turns = -(-wanted // LANES)
    for index in range(LANES):
        block = room.chosen[np.uint64(min(first // LANES + index * turns, wanted - 1))]
        room.starts[index] = block_start(block, len(room.inputs) // 2, steps)
        room.slots[index] = block * _STATE_SIZE + lane


@inline
def _replay(
    x: Series,
    y: Series,
    table: Series,
    at: int,
    points: int,
    floor: float,
    room: _Room,
    kept: Points,
    count: int,
) -> int:
    """Run one oscillator over the blocks lined up, and keep the points beyond the floor."""
    step, direct = of_oscillator(table, at), spread_at(table, at + DIRECT)
    sx = gather(room.states, 0, room.slots), gather(room.states, LANES, room.slots)
    sy = gather(room.states, 2 * LANES, room.slots), gather(room.states, 3 * LANES, room.slots)
    ax, ay = gather(x, 0, room.starts), gather(y, 0, room.starts)
    for n in range(min(BLOCK, len(x) - 1)):
        next_ax, next_ay = gather(x, n + 1, room.starts), gather(y, n + 1, room.starts)
        for point in range(points):
            weights = of_oscillator(table, at + BETWEEN + point * BETWEEN_SIZE)
            u, v = within_step(weights, sx, ax, next_ax), within_step(weights, sy, ay, next_ay)
            count = keep(u, v, floor, kept, count)
        sx, sy, ax, ay = advance(step, sx, ax), advance(step, sy, ay), next_ax, next_ay
        count = keep(sx[0] + direct * ax, sy[0] + direct * ay, floor, kept, count)
    return count
