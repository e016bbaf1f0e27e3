"""One time step of the elastic wave equation on a staggered grid (Levander 1988; Graves 1996).

Fields are flat arrays of planes, from the surface down, each with rows along x. Two cells on every
side are a halo. In steps from its node, vx lies at +x/2, vy at +y/2 and vz at +z/2; the normal
stresses lie on the node, and a shear stress half a step along both of its axes.
"""

from typing import NamedTuple

import numpy as np

from husid.compiled import OutSingles, inline, kernel

HALO = 2

_NEAR, _FAR = np.float32(9 / 8), np.float32(1 / 24)
# Adding and subtracting this zeroes the subnormal numbers ahead of a wave, which are slow.
_FLUSH = np.float32(1e-18)
_CHUNK = 1024


class Fields(NamedTuple):
    """Velocities and stresses."""

    vx: OutSingles
    vy: OutSingles
    vz: OutSingles
    xx: OutSingles
    yy: OutSingles
    zz: OutSingles
    xy: OutSingles
    xz: OutSingles
    yz: OutSingles


class Medium(NamedTuple):
    """Buoyancies and stiffnesses times dt, and the share of a field that outlasts a step.

    They have planes from the surface down, and the last plane holds for all below it.
    """

    bx: OutSingles
    by: OutSingles
    bz: OutSingles
    c11: OutSingles
    c12: OutSingles
    c13: OutSingles
    c33: OutSingles
    c66: OutSingles
    c55: OutSingles
    c44: OutSingles
    kept: OutSingles


class Grid(NamedTuple):
    """One over the step at each node, and half a step on: for a plane's cells, and by depth.

    `kept` is a further share for each depth, and `row` the number of cells along x.
    """

    x: OutSingles
    x_half: OutSingles
    y: OutSingles
    y_half: OutSingles
    z: OutSingles
    z_half: OutSingles
    kept: OutSingles
    row: int


@inline
def _behind(field: OutSingles, at: int, stride: int) -> np.float32:
    """The fourth-order difference half a step before `at`. Unsigned indices vectorise."""
    near = field[np.uint64(at)] - field[np.uint64(at - stride)]
    far = field[np.uint64(at + stride)] - field[np.uint64(at - 2 * stride)]
    return np.float32(_NEAR * near - _FAR * far)


@inline
def _add(field: OutSingles, at: int, change: np.float32, kept: np.float32) -> None:
    field[np.uint64(at)] = kept * (field[np.uint64(at)] + change) + _FLUSH - _FLUSH


@inline
def _velocities(f: Fields, m: Medium, g: Grid, k: int, first: int, there: int) -> None:
    y, z = g.row, len(g.x)
    at, count, deep = (k + HALO) * z + first, min(_CHUNK, z - first), g.kept[k]
    gz, gz_half = g.z[k], g.z_half[k]
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        force = g.x_half[p] * _behind(f.xx, i + 1, 1) + g.y[p] * _behind(f.xy, i, y)
        _add(f.vx, i, m.bx[j] * (force + gz * _behind(f.xz, i, z)), deep * m.kept[j])
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        force = g.x[p] * _behind(f.xy, i, 1) + g.y_half[p] * _behind(f.yy, i + y, y)
        _add(f.vy, i, m.by[j] * (force + gz * _behind(f.yz, i, z)), deep * m.kept[j])
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        force = g.x[p] * _behind(f.xz, i, 1) + g.y[p] * _behind(f.yz, i, y)
        _add(f.vz, i, m.bz[j] * (force + gz_half * _behind(f.zz, i + z, z)), deep * m.kept[j])


@inline
def _stresses(f: Fields, m: Medium, g: Grid, k: int, first: int, there: int) -> None:
    y, z = g.row, len(g.x)
    at, count, deep = (k + HALO) * z + first, min(_CHUNK, z - first), g.kept[k]
    gz, gz_half = g.z[k], g.z_half[k]
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        ex, ey = g.x[p] * _behind(f.vx, i, 1), g.y[p] * _behind(f.vy, i, y)
        ez = gz * _behind(f.vz, i, z)
        c11, c12, c13, c33, kept = m.c11[j], m.c12[j], m.c13[j], m.c33[j], deep * m.kept[j]
        _add(f.xx, i, c11 * ex + c12 * ey + c13 * ez, kept)
        _add(f.yy, i, c12 * ex + c11 * ey + c13 * ez, kept)
        _add(f.zz, i, c13 * (ex + ey) + c33 * ez, kept)
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        shear = g.y_half[p] * _behind(f.vx, i + y, y) + g.x_half[p] * _behind(f.vy, i + 1, 1)
        _add(f.xy, i, m.c66[j] * shear, deep * m.kept[j])
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        shear = gz_half * _behind(f.vx, i + z, z) + g.x_half[p] * _behind(f.vz, i + 1, 1)
        _add(f.xz, i, m.c55[j] * shear, deep * m.kept[j])
    for n in range(count):
        i, j, p = at + n, np.uint64(there + n), np.uint64(first + n)
        shear = gz_half * _behind(f.vy, i + z, z) + g.y_half[p] * _behind(f.vz, i + y, y)
        _add(f.yz, i, m.c44[j] * shear, deep * m.kept[j])


@inline
def _mirror(field: OutSingles, plane: int, staggered: int, sign: int) -> None:
    """Fill the halo above the surface with the image of what lies below it."""
    for up in range(1, HALO + 1):
        above, below = (HALO - up) * plane, (HALO + up - staggered) * plane
        for n in range(plane):
            field[np.uint64(above + n)] = np.float32(sign) * field[np.uint64(below + n)]


@kernel
def advance(f: Fields, m: Medium, g: Grid) -> None:
    """Step the velocities and then the stresses. The surface is free of traction.

    The stresses follow two planes behind, so that each plane comes from memory once a step.
    """
    depth, plane = len(g.z), len(g.x)
    last = len(m.kept) // plane - 1
    _mirror(f.zz, plane, 0, -1)
    _mirror(f.xz, plane, 1, -1)
    _mirror(f.yz, plane, 1, -1)
    for k in range(depth + HALO):
        for first in range(0, plane if k < depth else 0, _CHUNK):
            _velocities(f, m, g, k, first, min(k, last) * plane + first)
        if k == HALO:
            _mirror(f.vx, plane, 0, 1)
            _mirror(f.vy, plane, 0, 1)
            _mirror(f.vz, plane, 1, 1)
        for first in range(0, plane if k >= HALO else 0, _CHUNK):
            _stresses(f, m, g, k - HALO, first, min(k - HALO, last) * plane + first)
