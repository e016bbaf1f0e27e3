"""The coefficients of damped oscillators that are exact for piecewise-linear input.

This is Nigam & Jennings's (1969) solution in modal form. With time in radians, the
pseudo-acceleration U obeys U'' + 2 zeta U' + U = a. It is Re z, where z' = mu z + b a,
mu = -zeta + i sqrt(1 - zeta^2) and b = -i / sqrt(1 - zeta^2). The absolute acceleration,
U + 2 zeta U', differs only by the factor -mu^2 in b.

Over a step, z[n+1] = pole z[n] + earlier a[n] + later a[n+1]. Kernels carry the state
s = z - later a, which needs one sample a step:

    s[n+1] = pole s[n] + gain a[n]        response[n] = Re s[n] + direct a[n]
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

# A group's table has a vector a coefficient: Re and Im of the pole and of the gain, `direct`, and
# Re and Im of s / a at rest. Each point between two samples adds four more: the weights in its
# response of Re s[n], Im s[n], a[n] and a[n+1].
DIRECT, REST_RE, REST_IM, BETWEEN = range(4 * LANES, 8 * LANES, LANES)
BETWEEN_SIZE = 4 * LANES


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
    return np.concatenate([*whole, (weights * (fractions < 1)[:, None]).ravel()])


def _phi2(w: Complexes) -> Complexes:
    """(exp(w) - 1 - w) / w^2, by its series where that difference would cancel."""
    series = [1 / factorial(power + 2) for power in range(14, -1, -1)]
    values = np.polyval(series, w).astype(np.complex128)
    np.divide(np.exp(w) - 1 - w, w**2, out=values, where=abs(w) >= 0.5)
    return values
