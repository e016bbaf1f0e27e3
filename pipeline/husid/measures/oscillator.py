"""The coefficients of damped oscillators that are exact for piecewise-linear input.

This is Nigam & Jennings's (1969) solution in modal form. With time in radians, the
pseudo-acceleration U obeys U'' + 2 zeta U' + U = a. It is Re z, where z' = mu z + b a,
mu = -zeta + i sqrt(1 - zeta^2) and b = -i / sqrt(1 - zeta^2). The absolute acceleration,
U + 2 zeta U', differs only by the factor -mu^2 in b.

Over a step, z[n+1] = pole z[n] + earlier a[n] + later a[n+1]. Kernels carry the state
s = z - later a, which needs one sample a step:

    s[n+1] = pole s[n] + gain a[n]        response[n] = Re s[n] + direct a[n]

A leap takes the state over a whole block, at two products a step. The response within the block is
then bounded, so that only the few blocks that could hold a peak need be stepped through. Let q be
the state less the steady one of a constant input, q = s - steady a, so that

    q[n+1] = pole q[n] - steady (a[n+1] - a[n])        response[n] = Re q[n] + a[n]

Any response in a block is linear in its first q and in the differences of its samples. By Cauchy
and Schwarz it is within K |q| + V |differences| of the input, which suits short periods, and with
another K and V, of the chord between the block's ends, which suits long ones.
"""

from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from husid.array_types import Floats
from husid.compiled import Indices
from husid.lanes import LANES, aligned

Complexes = NDArray[np.complex128]

STEPS_PER_PERIOD = 10
LEAP_STEPS = 16
"""The length of a block. Fewer would give closer bounds, but more of them to work out."""

# A group's table has a vector a coefficient: Re and Im of the pole and of the gain, `direct`, and
# Re and Im of s / a at rest. Then come Re and Im of `steady`, V about the input (whose K is 1), K
# and V about the chord, and Re and Im of the weights in a leap of the state and of each sample.
DIRECT, REST_RE, REST_IM, STEADY_RE, STEADY_IM = range(4 * LANES, 9 * LANES, LANES)
INPUT_V, CHORD_K, CHORD_V, LEAP = range(9 * LANES, 13 * LANES, LANES)
# Each point between two samples adds four more: the weights in its response of Re s[n], Im s[n],
# a[n] and a[n+1].
BETWEEN = LEAP + 2 * (1 + LEAP_STEPS) * LANES
BETWEEN_SIZE = 4 * LANES

NEGLIGIBLE = 1e-100
"""What decays further would turn denormal, and a hundred times slower."""
_NO_BOUND = 1e30


class Bank(NamedTuple):
    """Oscillators in groups of `LANES`, by ascending period, the last group filled up."""

    table: Floats
    offsets: Indices
    """Where each group starts in `table`."""
    between: Indices
    """For each oscillator, the number of points between two samples at which it is read."""


def subdivisions(dt: float, periods: Floats) -> NDArray[np.int64]:
    """The parts that PEER cuts a time step into: ceil(10 dt / T), guarded against rounding.

    The guard also covers a time step that has been through float32, as in SAC.

    >>> subdivisions(0.007, np.array([0.01, 0.03, 0.07])).tolist()
    [7, 3, 1]
    """
    return np.ceil(STEPS_PER_PERIOD * dt / periods * (1 - 1e-7)).astype(np.int64)


@lru_cache(maxsize=256)
def oscillator_bank(dt: float, periods: tuple[float, ...], damping: float, absolute: bool) -> Bank:
    """The coefficients for ascending `periods`. A database has few time steps, so they are kept."""
    padded = np.pad(periods, (0, -len(periods) % LANES), mode="edge")
    parts = subdivisions(dt, padded)
    groups = [
        _group(2 * np.pi * dt / padded[at : at + LANES], parts[at : at + LANES], damping, absolute)
        for at in range(0, len(padded), LANES)
    ]
    offsets = np.cumsum([0, *map(len, groups[:-1])], dtype=np.int64)
    table = np.concatenate(groups, out=aligned(sum(map(len, groups))))
    return Bank(table, offsets, parts[: len(periods)] - 1)


def _group(step: Floats, parts: NDArray[np.int64], damping: float, absolute: bool) -> Floats:
    """The table of oscillators whose time step is `step` radians."""
    mu = complex(-damping, np.sqrt(1 - damping**2))
    b = -1j / mu.imag * (-(mu**2) if absolute else 1)

    def advance(fraction: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The weights of z[n], a[n] and a[n+1] in z, a fraction of a step later."""
        w = mu * step * fraction
        phi2 = _phi2(w)
        later = b * step * fraction**2 * phi2
        return np.exp(w), b * step * fraction * (1 + w * phi2) - later, later

    pole, earlier, later = advance(np.ones(LANES))
    gain = pole * later + earlier
    whole = [pole.real, pole.imag, gain.real, gain.imag, later.real, -later.real, -later.imag]

    fractions = np.arange(1, parts.max())[:, None] / parts
    decay, first, second = advance(np.minimum(fractions, 1))
    weights = np.stack([decay.real, -decay.imag, (decay * later + first).real, second.real], axis=1)
    # Lanes with fewer points than their neighbours read zero at the rest.
    between = (weights * (fractions < 1)[:, None]).ravel()

    steady = -b / mu - later
    powers = pole ** np.arange(LEAP_STEPS + 1)[:, None]
    leap = np.concatenate([powers[-1:], gain * powers[-2::-1]])
    leap = np.stack([leap.real, leap.imag], axis=1).ravel()
    leap[abs(leap) < NEGLIGIBLE] = 0

    # The last step of a block is the one that most differences reach.
    fractions = np.minimum(np.arange(1, parts.max() + 1)[:, None] / parts, 1)
    decay, _, second = advance(fractions)
    reached = ((decay[:, None] * steady * powers[:-2]).real ** 2).sum(axis=1)
    about_input = np.sqrt(reached + (second.real - fractions) ** 2).max(axis=0)
    # Periods short enough for points between samples have no use for the chord.
    about_chord = np.where(parts > 1, _NO_BOUND, _about_chord(powers, steady))
    bounds = [steady.real, steady.imag, about_input, *about_chord]
    return np.concatenate([*whole, *bounds, leap, between])


def _about_chord(powers: Complexes, steady: Complexes) -> tuple[Floats, Floats]:
    """K and V of a block's samples, from the pole's powers."""
    sample = np.arange(LEAP_STEPS + 1)
    lag = sample[:, None] - sample[1:]
    of_differences = (1 - (steady * powers).real)[lag] * (lag >= 0)[..., None]
    share = sample[:, None] / LEAP_STEPS
    of_state = powers - (1 - share) - share * powers[-1]
    of_differences -= share[..., None] * of_differences[-1]
    return abs(of_state).max(axis=0), np.linalg.norm(of_differences, axis=1).max(axis=0)


def _phi2(w: Complexes) -> Complexes:
    """(exp(w) - 1 - w) / w^2, by its series where that difference would cancel."""
    series = [1 / factorial(power + 2) for power in range(14, -1, -1)]
    values = np.polyval(series, w).astype(np.complex128)
    np.divide(np.exp(w) - 1 - w, w**2, out=values, where=abs(w) >= 0.5)
    return values
