"""A component's motion, and the methods that measure it on every component of a record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, OutRows, Series, kernel
from husid.measures.percentiles import percentiles
from husid.names import COMPONENTS
from husid.records import Span
from husid.settings.measures import MeasureSettings
from husid.units import ACCELERATION_IN_G

CM_PER_G = 1 / ACCELERATION_IN_G["cm/s2"]

RECORDED = COMPONENTS[:3]
"""h1, h2 and v."""
UNROTATED = COMPONENTS[:5]
"""Those, the geometric mean and the larger horizontal."""


@dataclass(frozen=True)
class Motion:
    """Acceleration in g: finite, contiguous, and at least one sample.

    `provided` is that of its trace: the provider's own velocity and displacement, if any.
    """

    acceleration: Floats
    dt: float
    provided: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _from_rest(self) -> Floats:
        """Velocity, displacement and both energies. Side by side, the sums take one's time."""
        series = np.empty((4, len(self.acceleration)))
        _integrate_motion(self.acceleration, self.dt * CM_PER_G, self.dt, series)
        return series

    @cached_property
    def velocity(self) -> Floats:
        """In cm/s, from rest unless the provider says otherwise."""
        return self._as_provided("velocity", self._from_rest[0])

    @cached_property
    def displacement(self) -> Floats:
        """In cm, from zero unless the provider says otherwise."""
        series = integral(self.velocity, self.dt) if self._is_corrected else self._from_rest[1]
        return self._as_provided("displacement", series)

    @cached_property
    def fourier(self) -> dict[int, Floats]:
        """The Fourier amplitudes that were computed so far, by the padded length."""
        return {}

    def _as_provided(self, name: str, series: Floats) -> Floats:
        return (
            series + spread(self.provided[name], len(series)) if name in self.provided else series
        )

    @property
    def _is_corrected(self) -> bool:
        return self.velocity.base is not self._from_rest

    @cached_property
    def energy(self) -> Floats:
        """The running integral of squared acceleration."""
        return np.asarray(self._from_rest[2])

    @cached_property
    def velocity_energy(self) -> Floats:
        """The running integral of squared velocity."""
        if self._is_corrected:
            return integral(np.square(self.velocity), self.dt)
        return np.asarray(self._from_rest[3])

    def cut(self, first: int, npts: int) -> "Motion":
        """A stretch of this motion, which is itself if nothing is cut off."""
        if first < 0 or npts < 1 or first + npts > len(self.acceleration):
            raise ValueError(f"{npts} samples from {first} on are not within the trace")
        if npts == len(self.acceleration):
            return self
        part = slice(first, first + npts)
        cut = Motion(self.acceleration[part], self.dt)
        if self.provided:
            vars(cut).update(velocity=self.velocity[part], displacement=self.displacement[part])
        return cut


def spread(knots: Sequence[float], npts: int) -> Floats:
    """Straight lines through values at even steps from the first sample to the last.

    >>> spread([0, 4], 5).tolist(), spread([3], 2).tolist()
    ([0.0, 1.0, 2.0, 3.0, 4.0], [3.0, 3.0])
    """
    return np.interp(np.arange(npts), np.linspace(0, npts - 1, len(knots)), knots)


@dataclass(frozen=True)
class Method:
    """Measures that are computed together."""

    names: Callable[[MeasureSettings], list[str]]
    single: Callable[[Motion, MeasureSettings], Floats] | None
    """A value a name."""
    rotated: Callable[[Motion, Motion, MeasureSettings], Floats] | None = None
    """Values (name, angle) for RotD. NaN marks an angle at which a measure does not exist."""
    components: tuple[str, ...] = COMPONENTS
    costly: bool = False
    """Whether uncut horizontals are read off the angles 0 and 90 rather than measured again."""
    paired: Callable[[Motion, Motion, MeasureSettings], Floats] | None = None
    """A value a name from both horizontals, for a measure that is the same at every angle."""


def by_component(
    method: Method, motions: Mapping[str, Motion], span: Span | None, settings: MeasureSettings
) -> dict[str, Floats]:
    """A method's values for each component that these motions have."""
    values = {}
    if method.rotated and span:
        x = motions["h1"].cut(span.first_h1, span.npts)
        y = motions["h2"].cut(span.first_h2, span.npts)
        turned = method.rotated(x, y, settings)
        values["rotd00"], values["rotd50"], values["rotd100"] = percentiles(turned)
        for name, cut, angle in (("h1", x, 0), ("h2", y, 90)):
            if method.costly and cut is motions[name] and cut.dt == x.dt:
                values[name] = turned[:, angle]
    if method.paired and span:
        values["rotd50"] = method.paired(motions["h1"], motions["h2"], settings)
    if method.single:
        for name in motions.keys() - values.keys():
            values[name] = method.single(motions[name], settings)
    if "h1" in values and "h2" in values and "geomean" in method.components:
        values["geomean"] = np.sqrt(values["h1"] * values["h2"])
        values["larger"] = np.fmax(values["h1"], values["h2"])
    return values


def integral(series: Floats, dt: float) -> Floats:
    """The running integral by the trapezoid rule, from 0.

    >>> integral(np.array([0.0, 2.0, 2.0]), 0.5).tolist()
    [0.0, 0.5, 1.5]
    """
    running = np.empty(len(series))
    _integrate(series, dt, running)
    return running


@kernel
def _integrate(series: Series, dt: float, running: Out) -> None:
    total = 0.0
    for n in range(len(series)):
        if n:
            total += series[n - 1] + series[n]
        running[n] = total * (dt / 2)


@kernel
def _integrate_motion(acceleration: Series, scaled_dt: float, dt: float, out: OutRows) -> None:
    """What four calls of `integral` would give, a row each."""
    if not len(acceleration):
        return
    a, v, aa, vv = acceleration[0], 0.0, acceleration[0] ** 2, 0.0
    sum_a = sum_v = sum_aa = sum_vv = 0.0
    out[0, 0] = out[1, 0] = out[2, 0] = out[3, 0] = 0.0
    for step in range(len(acceleration) - 1):
        n = np.uint64(step + 1)
        next_a = acceleration[n]
        sum_a += a + next_a
        next_v = sum_a * (scaled_dt / 2)
        sum_v += v + next_v
        sum_aa += aa + next_a * next_a
        sum_vv += vv + next_v * next_v
        a, v, aa, vv = next_a, next_v, next_a * next_a, next_v * next_v
        out[0, n], out[1, n] = v, sum_v * (dt / 2)
        out[2, n], out[3, n] = sum_aa * (dt / 2), sum_vv * (dt / 2)
