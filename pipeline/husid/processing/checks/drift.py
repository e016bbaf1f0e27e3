"""A baseline that is off, so that velocity and displacement run away."""

import math

from husid.measures.motion import CM_PER_G, Motion
from husid.measures.passes import mean_of, peak_of
from husid.processing.checks.finding import Finding

_GROWTH = 2.0
"""Displacement at the end over its peak during the shaking. A fault's lasting offset gives 1."""
_LASTING = 0.5
"""Mean velocity at the end over the peak velocity."""
_OFFSET = 4.0
"""That velocity over what uncorrelated samples would add up to by chance. Past it the acceleration
has an offset, which spoils more than PGV and PGD."""


def check(motion: Motion, shaking_ends: int) -> Finding | None:
    """Displacement that is largest at the end, long after the sample at which shaking ends."""
    velocity, displacement = motion.velocity, motion.displacement
    last = float(abs(displacement[-1]))
    lasting = abs(mean_of(velocity[-max(1, len(velocity) // 5) :]))
    moving = lasting > _LASTING * peak_of(velocity)
    if not moving and last <= _GROWTH * peak_of(displacement[: shaking_ends + 1]):
        return None
    chance = math.sqrt(motion.acceleration @ motion.acceleration) * motion.dt * CM_PER_G
    what = "PGV and PGD are" if moving else "PGD is"
    detail = f"displacement runs off to {last:.3g} cm, so {what} wrong"
    return Finding("drift", moving and lasting > _OFFSET * chance, detail)
