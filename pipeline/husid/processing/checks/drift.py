"""A baseline that is off, so that velocity and displacement run away."""

import numpy as np

from husid.array_types import Floats
from husid.processing.checks.finding import Finding

_GROWTH = 2.0
"""Displacement at the end over its peak during the shaking. A fault's lasting offset gives 1."""
_UNFIT = 0.5
"""Mean velocity at the end over the peak velocity."""


def check(velocity: Floats, displacement: Floats, shaking_ends: int) -> Finding | None:
    """Displacement that is largest at the end, long after the shaking. In cm/s and cm."""
    last = float(abs(displacement[-1]))
    lasting = abs(velocity[-max(1, len(velocity) // 5) :].mean())
    unfit = bool(lasting > _UNFIT * np.abs(velocity).max())
    if not unfit and last <= _GROWTH * np.abs(displacement[: shaking_ends + 1]).max():
        return None
    what = "PGV and PGD are" if unfit else "PGD is"
    return Finding("drift", unfit, f"displacement runs off to {last:.3g} cm, so {what} wrong")
