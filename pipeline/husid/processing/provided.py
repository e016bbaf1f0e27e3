"""The provider's own velocity and displacement, where a file gives more than acceleration.

Providers filter and correct each of the three apart, so that integrating from rest can miss their
displacement many times over.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.formats.waveforms.channel import Channel
from husid.measures.motion import Motion, integral, spread

_KNOT_S, _MOST_KNOTS = 0.1, 400
_CONTRADICTED = 1.1


def provided_motion(channel: Channel, acceleration: Floats, dt: float) -> dict[str, Any]:
    """What `Trace.provided` holds for a channel that is measured as its file gives it."""
    provided: dict[str, Any] = {}
    size = len(acceleration)
    if channel.velocity is not None and len(channel.velocity) == size:
        provided["velocity"] = _knots(channel.velocity - Motion(acceleration, dt).velocity, dt)
    elif channel.initial_velocity:
        provided["velocity"] = [channel.initial_velocity]
    if channel.displacement is not None and len(channel.displacement) == size:
        velocity = Motion(acceleration, dt).velocity + spread(provided.get("velocity", [0]), size)
        provided["displacement"] = _knots(channel.displacement - integral(velocity, dt), dt)
    elif channel.initial_displacement:
        provided["displacement"] = [channel.initial_displacement]
    for name, series in (("PGV", channel.velocity), ("PGD", channel.displacement)):
        if series is not None and len(series) and np.isfinite(peak := np.abs(series).max()):
            provided[name] = float(peak)
    return provided


def _knots(difference: Floats, dt: float) -> list[float]:
    """A slow difference between two series, at even steps from the first sample to the last."""
    size = len(difference)
    count = max(2, min(round(size * dt / _KNOT_S), _MOST_KNOTS, size))
    knots = np.interp(np.linspace(0, size - 1, count), np.arange(size), np.nan_to_num(difference))
    return [float(f"{knot:.6g}") for knot in knots]


def contradictions(channel: Channel, motion: Motion, provided: dict[str, Any]) -> Iterator[str]:
    """A warning for each peak that the header states and that the samples do not give."""
    for name, stated, unit in (
        ("PGV", channel.peak_velocity, "cm/s"),
        ("PGD", channel.peak_displacement, "cm"),
    ):
        if not stated or name in provided:
            continue
        found = float(np.abs(motion.velocity if name == "PGV" else motion.displacement).max())
        low, high = sorted((found, abs(stated)))
        # Headers give peaks to three decimals.
        if high > _CONTRADICTED * low + 0.0005:
            yield (
                f"the samples give a {name} of {found:.4g} {unit}, which is used, but the header "
                f"states {abs(stated):.4g}"
            )
