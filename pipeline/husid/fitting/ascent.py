"""The two moves of every estimator here: a Newton step within bounds, and a search along it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from husid.array_types import Codes as Codes  # released here
from husid.array_types import Floats

State = TypeVar("State")

_SHORTEST = 1e-7


def newton_step(score: Floats, information: Floats, least: Floats, most: Floats) -> Floats:
    """The step between `least` and `most` that maximises the quadratic model of a likelihood.

    >>> newton_step(np.array([4.0, 1.0]), np.eye(2), np.full(2, -2.0), np.full(2, 2.0)).round(6)
    array([2., 1.])
    """
    if len(score) == 1 and information[0, 0] > 1e-30:
        return np.asarray(np.minimum(np.maximum(score / information[0], least), most))
    free = most > least
    if not free.any():
        return np.zeros_like(score)
    if not free.all():
        whole = np.zeros_like(score)
        whole[free] = newton_step(
            score[free], information[np.ix_(free, free)], least[free], most[free]
        )
        return whole
    scale, values, vectors = _axes(information)
    roots = np.sqrt(np.maximum(np.abs(values), 1e-12))
    target = vectors.T @ (score / scale) / roots
    step: Floats = vectors @ (target / roots) / scale
    if ((step >= least) & (step <= most)).all():
        return step
    bounded = _within(roots[:, None] * vectors.T, target, step * scale, least * scale, most * scale)
    return np.minimum(np.maximum(bounded / scale, least), most)


def _axes(information: Floats) -> tuple[Floats, Floats, Floats]:
    """The roots of the diagonal, and the eigenvalues and eigenvectors once that is scaled to 1."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-30))
    scaled = information / (scale[:, None] * scale)
    # NumPy's takes thrice as long on so small a matrix, but knows what to do with an odd one.
    found = lapack.dsyevd(scaled, lower=True) if len(scale) else None
    values, vectors = found[:2] if found and not found[2] else np.linalg.eigh(scaled)
    return scale, values, vectors


def _within(matrix: Floats, target: Floats, unbounded: Floats, low: Floats, high: Floats) -> Floats:
    """Least squares within bounds. Nearly always, those that `unbounded` breaks are what bind."""
    found = np.minimum(np.maximum(unbounded, low), high)
    free = found == unbounded
    if free.any():
        found[free] += np.linalg.lstsq(matrix[:, free], target - matrix @ found)[0]
    pull = (target - matrix @ found) @ matrix
    if np.where(free, (found >= low) & (found <= high), pull * (unbounded - found) >= 0).all():
        return found
    from scipy.optimize import lsq_linear

    return np.asarray(lsq_linear(matrix, target, (low, high), "bvls").x)


def line_search(
    attempt: Callable[[float], tuple[float, State]], level: float, slope: float, reach: float = 1.0
) -> tuple[float, State] | None:
    """The best value and state found along a step, or None if nothing rises above `level`.

    `attempt` takes a multiple of the step, at most `reach`; `slope` is the derivative at zero.
    Expected information can misjudge the curvature of small samples severalfold, so a step that
    is far from the top of the parabola through it is tried again there.
    """
    length = 1.0
    while length > _SHORTEST:
        tried = attempt(length)
        bend = (level + slope * length - tried[0]) / length**2
        top = slope / (2 * bend) if bend > 0 else np.inf
        if tried[0] > level:
            top = min(top, reach, 10.0)
            if length == 1.0 and not 0.7 < top < 1.4 and (again := attempt(top))[0] > tried[0]:
                return again
            return tried
        length = max(top, 0.1 * length) if top < 0.5 * length else 0.5 * length
    return None


def reach_of(step: Floats, least: Floats, most: Floats) -> float:
    """The largest multiple of a step that stays between `least` and `most`."""
    moving = step != 0
    room = np.where(step > 0, most, least)[moving] / step[moving]
    return float(room.min(initial=np.inf))


def covariance_of(information: Floats, free: NDArray[np.bool_]) -> Floats:
    """The inverse of the information of the free parameters, and zero for the others.

    A direction without information gets a vast variance, which marks its parameters.
    """
    covariance = np.zeros_like(information)
    block = np.ix_(free, free)
    scale, values, vectors = _axes(information[block])
    inverse = (vectors / np.maximum(values, 1e-14)) @ vectors.T
    covariance[block] = (inverse + inverse.T) / (2 * scale[:, None] * scale)
    return covariance
