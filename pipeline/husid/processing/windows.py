"""Where a record's noise ends, and where its earthquake begins and ends.

All is read off envelopes: mean squares in blocks of a quarter of a second. Ratios here are of
those powers, so 0.01 is a tenth in amplitude.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from husid.array_types import Codes, Floats, Mask
from husid.measures.passes import block_moments, last_lull, span_above, trailing_means

STEP_S = 0.25
SHORTEST_NOISE_S, SURE_NOISE_S = 2.0, 8.0
_FAINT = 1e-4
_SMOOTHING_S = 2.0
_LONGEST_NOISE_S = 120.0
_ABOVE_NOISE = 3.0
_BURST = 9.0
"""Rise above the level before it that makes a new burst of shaking."""
_LULL = np.array([0.01])
"""Share of the peak that shaking must fall to before a burst counts as another earthquake's."""
_LULL_BY_AGE = ((0.3, 0.7, 1.0, 1.5), (0.001, 0.015, 0.03, 0.08))
"""The same where the magnitude is known, by the share that has passed of `Earthquake.lasts`."""


@dataclass(frozen=True)
class Envelope:
    """Each block's mean square, and its variance, which leaves out periods beyond a second."""

    power: Floats
    fast: Floats
    step: float

    @cached_property
    def level(self) -> Floats:
        """The power, smoothed."""
        return self.smooth(self.power)

    def blocks(self, seconds: float) -> int:
        """The number of blocks in a time, and at least one."""
        return max(1, round(seconds / self.step))

    def smooth(self, values: Floats, seconds: float = _SMOOTHING_S) -> Floats:
        """The mean of each block and those just before it, so that no onset moves earlier."""
        means = np.empty(len(values))
        trailing_means(values, self.blocks(seconds), means)
        return means


def where(chosen: Mask) -> Codes:
    """The chosen blocks. `np.flatnonzero` takes four times as long on so few."""
    return chosen.nonzero()[0]


def envelope_of(samples: Any, dt: float) -> Envelope:
    """One component's envelope, about zero."""
    size = min(max(2, round(STEP_S / dt)), len(samples))
    power, fast = np.empty(len(samples) // size), np.empty(len(samples) // size)
    block_moments(np.ascontiguousarray(samples, np.float64), size, power, fast)
    return Envelope(power, fast, size * dt)


def shared_envelope(envelopes: Sequence[Envelope], offsets: Sequence[float]) -> Envelope:
    """The median of components that start at `offsets`, which one bad channel cannot move."""
    step = max(each.step for each in envelopes)
    end = max(at + len(each.power) * each.step for each, at in zip(envelopes, offsets, strict=True))
    times = np.arange(round(end / step)) * step

    def middle(name: str) -> Floats:
        rows = []
        for each, offset in zip(envelopes, offsets, strict=True):
            own = offset + np.arange(len(each.power)) * each.step
            rows.append(np.log(np.interp(times, own, getattr(each, name)) + 1e-300))
        return np.asarray(np.exp(np.median(rows, axis=0)))

    return Envelope(middle("power"), middle("fast"), step)


class Earthquake(NamedTuple):
    """What is known of a record's earthquake. `origin` is in s after the record's first sample."""

    mag: float | None = None
    distance: float | None = None
    origin: float | None = None

    @property
    def lasts(self) -> float | None:
        """A generous time from the P wave to the end of strong shaking: twice the rupture's
        duration, and the lag of waves at 2.7 km/s behind those at 8."""
        if self.mag is None:
            return None
        distance = 50.0 if self.distance is None else self.distance
        return float(5 + 2 * 10 ** (0.5 * self.mag - 2.2) + 0.25 * distance)

    @property
    def arrives(self) -> float | None:
        """The earliest time of the P wave, with 2 s for clocks and catalogues."""
        if self.origin is None or self.distance is None or self.mag is None:
            return None
        return self.origin + self.distance / 8 - 2

    @property
    def is_overdue(self) -> bool:
        """Whether even a slow P wave had arrived well before the first sample."""
        if self.origin is None or self.distance is None:
            return False
        return self.origin + self.distance / 6 < -5


class Windows(NamedTuple):
    """Blocks of an envelope: noise is `noise` up to `onset`, and signal from there up to `end`.

    `noise == onset` where the record has no noise before its earthquake. `timed` says that the
    signal came when the earthquake's origin time says it should.
    """

    noise: int
    onset: int
    peak: int
    end: int
    timed: bool = False


def find_windows(envelope: Envelope, earthquake: Earthquake | None = None) -> Windows:
    """The windows of the strongest shaking, or of the shaking that came at the right time."""
    earthquake = earthquake or Earthquake()
    fast = envelope.smooth(envelope.fast)
    strongest = _around(int(envelope.level.argmax()), envelope, fast, earthquake)
    if (arrives := earthquake.arrives) is None or (lasts := earthquake.lasts) is None:
        return strongest
    first = max(0, math.floor(arrives / envelope.step))
    last = min(len(fast), math.ceil((arrives + lasts + _SMOOTHING_S) / envelope.step))
    if first >= last:
        return strongest
    peak = first + int(envelope.level[first:last].argmax())
    if strongest.onset <= peak < strongest.end:
        return _around(strongest.peak, envelope, fast, earthquake, first)
    # A clock or a catalogue can be wrong, so only real shaking at that time beats the strongest.
    if fast[peak] < _BURST * fast[: peak + 1].min():
        return strongest
    return _around(peak, envelope, fast, earthquake, first)


def _around(
    peak: int, envelope: Envelope, fast: Floats, earthquake: Earthquake, due: int | None = None
) -> Windows:
    """The windows of the burst that holds `peak`. Its P wave is `due` no earlier than a block."""
    before = fast[: peak + 1]
    # The first blocks are means of too few to be trusted as the lowest.
    ordered = np.sort(before)
    quiet = ordered.searchsorted(_BURST * ordered[len(before) // 20], "right")
    loud = _ABOVE_NOISE * float(ordered[quiet // 2])
    loud = max(loud, 1e-7 * fast[peak])
    start = peak
    if due is not None and (early := where(before[due:] > _ABOVE_NOISE * loud)).size:
        start = due + int(early[0])  # A P wave may die down to the noise before the S wave comes.
    calm = where(before[: start + 1] <= loud)
    onset = int(calm[-1]) if calm.size and fast[peak] > loud else 0
    noise = _noise_start(envelope, fast, onset, loud)
    # A short or overdue calm may be the P wave's coda, unless it is too faint to matter.
    doubtful = onset < envelope.blocks(SURE_NOISE_S) or (due == 0 and earthquake.is_overdue)
    if doubtful and (noise == onset or loud > _FAINT * _ABOVE_NOISE * fast[peak]):
        noise = onset = 0

    rise = envelope.level[onset : peak + 1], fast[onset : peak + 1]
    earlier = last_lull(rise[0][::-1].copy(), rise[1][::-1].copy(), _LULL, _BURST, 0.0)
    # A P wave is a burst too, but a far weaker one than its S wave.
    if earlier and envelope.level[onset : peak - earlier].max() > 0.1 * envelope.level[peak]:
        known = due is not None and due <= onset + envelope.blocks(_SMOOTHING_S)
        if not known and not (earthquake.lasts or 0) > (peak - onset) * envelope.step:
            burst = onset + int(envelope.level[onset : peak - earlier].argmax())
            onset = peak - earlier
            noise = max((burst + onset) // 2, onset - envelope.blocks(SURE_NOISE_S))

    end = len(fast)
    if onset - noise:
        floor = median(envelope.power[noise:onset][: envelope.blocks(30)].tolist())
        wait = envelope.blocks(5)
        faded = where(envelope.smooth(envelope.power[peak:], 5)[wait:] <= 1.5 * floor)
        end = peak + wait + int(faded[0]) if faded.size else end
    deep = _LULL
    if lasts := earthquake.lasts:
        deep = np.interp((np.arange(peak, end) - onset) * envelope.step / lasts, *_LULL_BY_AGE)
    later = last_lull(envelope.level[peak:end], fast[peak:end], deep, _BURST, loud)
    return Windows(noise, onset, peak, peak + later if later else end, due is not None)


def _noise_start(envelope: Envelope, fast: Floats, onset: int, loud: float) -> int:
    """The start of the quiet before the onset, after any glitch or earlier earthquake."""
    noise = max(0, onset - envelope.blocks(_LONGEST_NOISE_S))
    _, after = span_above(fast[noise:onset], _ABOVE_NOISE * loud)
    if after and onset - noise - after >= envelope.blocks(10):
        noise += after
    return noise if onset - noise >= envelope.blocks(SHORTEST_NOISE_S) else onset
