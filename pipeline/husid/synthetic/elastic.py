"""Elastic waves in a half-space under a layer of varying thickness, by finite differences.

Units are km, s and g/cm³, so that stress is in GPa and a moment of 1 is 1e18 N m. z points down.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from husid.array_types import Floats
from husid.synthetic.stencil import HALO, Fields, Grid, Medium, advance

Point = tuple[float, float, float]
Ranges = tuple[tuple[float, float], tuple[float, float], tuple[float, float]]

_COURANT = 0.47  # The scheme is stable up to 0.495.
# ln of what a P wave loses in crossing the absorbing rim once. More would itself reflect.
_RIM_LOSS = 2.5
_WIDENING_CELLS = 10
# The axes along which each field lies half a step from its node.
_STAGGERED = {name: name.lstrip("v") if len(set(name)) == 2 else "" for name in Fields._fields}


class Material(NamedTuple):
    """`decay` is the rate, per second, at which amplitudes fall: pi f / Q."""

    vp: float
    vs: float
    density: float
    decay: float = 0.0


class Source(NamedTuple):
    """A moment tensor, keyed xx to yz, and the rate at which it grows from 0 to 1."""

    place: Point
    tensor: dict[str, float]
    rate: Callable[[Floats], Floats]


class _Axis(NamedTuple):
    """At every node and half-way to the next, halos included: its place, step and rim's depth."""

    at: Floats
    step: Floats
    into_rim: Floats


@dataclass(frozen=True)
class Box:
    """The `region` of interest along x, y and z, and the absorbing `rim` around it.

    The grid has its `step` within `fine`, and beyond that widens smoothly by `coarsening`. That
    affords a rim more than a wavelength wide, without which it would reflect.
    """

    region: Ranges
    fine: Ranges
    step: float
    coarsening: float
    rim: float

    def axes(self) -> list[_Axis]:
        """x, y and z."""
        return [self._axis(n) for n in range(3)]

    def _axis(self, n: int) -> _Axis:
        (low, high), (start, stop) = self.region[n], self.fine[n]
        cells = np.ceil((high - low + self.rim) / self.step) + 2 * HALO
        index = np.arange(-cells, cells, 0.5)
        beyond = np.maximum(-index, index - (stop - start) / self.step)
        if n == 2:
            beyond[index < 0] = 0
        widened = np.sin(np.pi / 2 * np.clip(beyond / _WIDENING_CELLS, 0, 1)) ** 2
        step = self.step * (1 + (self.coarsening - 1) * widened)
        at = cumulative_trapezoid(step, index, initial=0)
        at += start - at[index == 0]
        first = int(cells) if n == 2 else np.searchsorted(at[::2], low - self.rim)
        used = slice(2 * (first - HALO), 2 * (np.searchsorted(at[::2], high + self.rim) + HALO))
        return _Axis(at[used], step[used], abs(at - np.clip(at, low, high))[used] / self.rim)


@dataclass(frozen=True)
class Ground:
    """Rock, under `fill` whose thickness is a function of x and y."""

    rock: Material
    fill: Material
    thickness: Callable[[Floats, Floats], Floats]


def propagate(
    box: Box, ground: Ground, sources: Sequence[Source], receivers: Sequence[Point], seconds: float
) -> tuple[Floats, float]:
    """Velocities by receiver, axis and sample, from time 0; and the time step."""
    dt = _COURANT * box.step / max(ground.rock.vp, ground.fill.vp)
    x, y, z = axes = box.axes()
    shape = [len(axis.at) // 2 for axis in (z, y, x)]
    fields = Fields(*np.zeros((len(Fields._fields), np.prod(shape)), np.float32))
    # The rate of decay rises as a square through the rim (Cerjan et al. 1985).
    rim_x, rim_y, rim_z = (
        3 * _RIM_LOSS * ground.rock.vp / box.rim * axis.into_rim[::2] ** 2 for axis in axes
    )
    medium = _medium(axes, ground, rim_x + rim_y[:, None], dt)
    spacings = [
        *(np.tile(1 / x.step[half::2], shape[1]) for half in (0, 1)),
        *(np.repeat(1 / y.step[half::2], shape[2]) for half in (0, 1)),
        *(each[HALO:-HALO] for each in (1 / z.step[::2], 1 / z.step[1::2], np.exp(-dt * rim_z))),
    ]
    grid = Grid._make([*(each.astype(np.float32) for each in spacings), shape[2]])

    # Velocities are at whole steps, so the stresses' change is centred on those too.
    times = np.arange(round(seconds / dt) + 1, dtype=float) * dt
    pushes = [
        (getattr(fields, name), *_weights(axes, place, name, dense=True), moment * dt * rate(times))
        for place, tensor, rate in sources
        for name, moment in tensor.items()
    ]
    probes = [
        (field, *map(np.array, zip(*(_weights(axes, at, name) for at in receivers), strict=True)))
        for name, field in zip(("vx", "vy", "vz"), fields, strict=False)
    ]
    velocities = np.empty((len(receivers), 3, len(times)))
    for n in range(len(times)):
        advance(fields, medium, grid)
        for field, cells, weights, history in pushes:
            field[cells] -= history[n] * weights
        for axis, (field, cells, weights) in enumerate(probes):
            velocities[:, axis, n] = (field[cells] * weights).sum(axis=1)
    return velocities, dt


def _of_field(axes: list[_Axis], name: str) -> list[_Axis]:
    """The axes at just the places where a field is known."""
    return [
        _Axis(*(each[int(letter in _STAGGERED[name]) :: 2] for each in axis))
        for letter, axis in zip("xyz", axes, strict=True)
    ]


def _weights(
    axes: list[_Axis], place: Point, name: str, *, dense: bool = False
) -> tuple[NDArray[np.intp], Floats]:
    """A field's 216 cells around a point, and their weights: per unit volume, if `dense`."""
    nodes, weights, own = [], [], _of_field(axes, name)
    for axis, at in zip(own, place, strict=True):
        near = max(int(np.searchsorted(axis.at, at, "right")) - 3, 0) + np.arange(6)
        powers = np.vander((axis.at[near] - at) / axis.step[near[2]], increasing=True)
        nodes.append(near)
        weights.append(np.linalg.solve(powers.T, np.eye(6)[0]) / (axis.step[near] if dense else 1))
    cells = np.ravel_multi_index(np.ix_(*nodes[::-1]), [len(axis.at) for axis in own[::-1]])
    return cells.ravel(), np.einsum("i,j,k->kji", *weights).ravel()


def _medium(axes: list[_Axis], ground: Ground, rim_decay: Floats, dt: float) -> Medium:
    """A cell that the fill's base cuts is a stack of two layers, averaged after Backus (1962).

    That keeps the base at its true depth whatever the grid step.
    """
    deepest = ground.thickness(axes[0].at, axes[1].at[:, None]).max()
    planes = slice(HALO, np.searchsorted(axes[2].at[::2], deepest) + 2)
    vp, vs, density, decay = np.transpose([ground.fill, ground.rock])
    mu, modulus = density * vs**2, density * vp**2
    lame = modulus - 2 * mu

    def mean(pair: Floats, name: str) -> Floats:
        x, y, z = _of_field(axes, name)
        middle, half = z.at[planes, None, None], z.step[planes, None, None] / 2
        top, bottom = np.maximum(middle - half, 0), middle + half
        base = ground.thickness(x.at, y.at[:, None])
        share = np.clip((base - top) / (bottom - top), 0, 1)
        return np.asarray(share * pair[0] + (1 - share) * pair[1])

    c33, coupling = 1 / mean(1 / modulus, "xx"), mean(lame / modulus, "xx")
    c33[0] = 0  # The surface is in plane stress.
    c11 = mean(modulus - lame**2 / modulus, "xx") + coupling**2 * c33
    stiffnesses = (c11, c11 - 2 * mean(mu, "xx"), coupling * c33, c33, mean(mu, "xy"))
    stiffnesses_in_depth = (1 / mean(1 / mu, name) for name in ("xz", "yz"))
    buoyancies = (1 / mean(density, name) for name in ("vx", "vy", "vz"))

    kept = np.exp(-dt * (mean(decay, "xx") + rim_decay))
    for axis, edge in product((1, 2), (slice(HALO), slice(-HALO, None))):
        kept.swapaxes(0, axis)[edge] = 0
    scaled = [each * dt for each in (*buoyancies, *stiffnesses, *stiffnesses_in_depth)]
    return Medium(*(each.astype(np.float32).ravel() for each in (*scaled, kept)))
