"""The peak responses at every RotD angle, without storing or turning response histories.

A sweep runs the oscillators over the record, a period in each lane, and keeps only each block's
starting state and largest radius. Then, a period at a time, blocks are replayed, a block in each
lane and largest first, until none is left whose radius exceeds the smallest peak over the angles.
No other block can change any peak. Radii, and the floor that they must exceed, are kept squared.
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
    spread,
    spread_at,
    store,
)
from husid.measures.oscillator import BETWEEN, BETWEEN_SIZE, DIRECT, Bank
from husid.measures.response import (
    advance,
    at_rest,
    flushed,
    of_group,
    of_oscillator,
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

_BLOCK = 16  # steps; fewer would replay less in vain, but store more states
_STATE_SIZE = 4 * LANES  # Re and Im, of x and of y

# Each round of replays reaches down to this share of the last round's radius. Once under the last
# share of the largest, as for a polarised motion, one round takes all that is left.
_ROUND_SHARE, _LAST_SHARE = 0.5, 0.01


class _Room(NamedTuple):
    """The kernel's working memory."""

    states: Out  # by block, for the group that was swept last
    radii: Out  # by lane and then by block, each lane's filled up with zeros to whole vectors
    chosen: OutIndices  # the blocks of this round
    starts: OutIndices  # by lane, where the block being replayed is in the record
    slots: OutIndices  # and where in `states`


def rotated_peak_responses(x: Floats, y: Floats, bank: Bank) -> Floats:
    """The peaks by (oscillator, angle), for x and y of one length."""
    blocks = -(-(len(x) - 1) // _BLOCK)
    padded = -(-blocks // LANES) * LANES
    room = _Room(
        states=aligned(blocks * _STATE_SIZE),
        radii=np.zeros(LANES * padded),
        chosen=np.empty(padded, np.int64),
        starts=np.empty(LANES, np.int64),
        slots=np.empty(LANES, np.int64),
    )
    kept = room_for_points(BATCH + LANES * _BLOCK * (int(bank.between[0]) + 1))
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
    largest = spread(0.0)
    for oscillator in range(len(between)):
        at, lane, points = offsets[oscillator // LANES], oscillator % LANES, between[oscillator]
        if lane == 0:
            largest = _sweep(x, y, table, at, points, room)
        peaks = out[oscillator * ANGLES :]
        clear(kept.polygon, peaks)
        floor, high = 0.0, lane_of(largest, lane)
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
def _block_start(block: int, room: _Room, steps: int) -> int:
    """The first block is the short one, so that a replay never runs past the record's end."""
    return max(steps - (len(room.states) // _STATE_SIZE - block) * _BLOCK, 0)


@inline
def _sweep(x: Series, y: Series, table: Series, at: int, points: int, room: _Room) -> Lanes:
    """Fill in each block's state and largest radius, and return the largest of all."""
    steps = len(x) - 1
    step, direct = of_group(table, at), load(table, at + DIRECT)
    ax, ay = spread_at(x, 0), spread_at(y, 0)
    sx, sy = at_rest(table, at, ax), at_rest(table, at, ay)
    largest = spread(0.0)
    for block in range(len(room.states) // _STATE_SIZE):
        sx, sy = flushed(sx), flushed(sy)
        store(room.states, block * _STATE_SIZE, sx[0])
        store(room.states, block * _STATE_SIZE + LANES, sx[1])
        store(room.states, block * _STATE_SIZE + 2 * LANES, sy[0])
        store(room.states, block * _STATE_SIZE + 3 * LANES, sy[1])
        radius = spread(0.0)
        for n in range(_block_start(block, room, steps), _block_start(block + 1, room, steps)):
            next_ax, next_ay = spread_at(x, n + 1), spread_at(y, n + 1)
            for point in range(points):
                weights = of_group(table, at + BETWEEN + point * BETWEEN_SIZE)
                u, v = within_step(weights, sx, ax, next_ax), within_step(weights, sy, ay, next_ay)
                radius = larger(u * u + v * v, radius)
            sx, sy, ax, ay = advance(step, sx, ax), advance(step, sy, ay), next_ax, next_ay
            u, v = sx[0] + direct * ax, sy[0] + direct * ay
            radius = larger(u * u + v * v, radius)
        for lane in range(LANES):
            room.radii[np.uint64(lane * len(room.chosen) + block)] = lane_of(radius, lane)
        largest = larger(radius, largest)
    return largest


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
    """Give each lane one of the next chosen blocks. The last is repeated to fill them."""
    for index in range(LANES):
        block = room.chosen[np.uint64(min(first + index, wanted - 1))]
        room.starts[index] = _block_start(block, room, steps)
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
    for n in range(min(_BLOCK, len(x) - 1)):
        next_ax, next_ay = gather(x, n + 1, room.starts), gather(y, n + 1, room.starts)
        for point in range(points):
            weights = of_oscillator(table, at + BETWEEN + point * BETWEEN_SIZE)
            u, v = within_step(weights, sx, ax, next_ax), within_step(weights, sy, ay, next_ay)
            count = keep(u, v, floor, kept, count)
        sx, sy, ax, ay = advance(step, sx, ax), advance(step, sy, ay), next_ax, next_ay
        count = keep(sx[0] + direct * ax, sy[0] + direct * ay, floor, kept, count)
    return count
