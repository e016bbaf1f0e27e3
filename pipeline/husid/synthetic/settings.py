"""The settings of `husid simulate`. Units are km, s, Hz, bar and g/cm³."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from husid.settings.section import Section

Site = Literal["mid", "end", "tip"]
Pairs = tuple[tuple[float, float], ...]


def _curve(points: Pairs) -> Pairs:
    if not points or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise ValueError("give [x, y] pairs in rising order of x")
    return points


_Curve = Annotated[tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...], AfterValidator(_curve)]
_Share = Annotated[float, Field(ge=0, le=1)]

# Boore & Joyner (1997).
_GENERIC_ROCK = (
    *((0.01, 1.00), (0.09, 1.10), (0.16, 1.18), (0.51, 1.42), (0.84, 1.58), (1.25, 1.74)),
    *((2.26, 2.06), (3.17, 2.25), (6.05, 2.58), (16.6, 3.13), (61.2, 4.00), (100.0, 4.40)),
)
_HYPOCENTRES = tuple(((k + 0.5) / 10, ((3 * k + 4) % 10 + 0.5) / 10) for k in range(10))


class FaultSettings(Section):
    """Scenarios, and a region's source, path and site; by default western North America's."""

    mag: tuple[Annotated[float, Field(ge=4, le=9)], ...] = Field(
        tuple(5.75 + 0.25 * n for n in range(11)), min_length=1
    )
    rrup: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(
        (1.0, 10.0, 40.0, 100.0, 200.0), min_length=1
    )
    site: tuple[Site, ...] = Field(("mid", "end", "tip"), min_length=1)
    """Off the fault's middle, off its end, or along strike beyond its tip."""
    hypocentres: tuple[tuple[_Share, _Share], ...] = Field(_HYPOCENTRES, min_length=1)
    """Shares of the length and of the width."""
    trials: int = Field(1, ge=1, le=1000)
    """Traces for each hypocentre."""
    seed: int = Field(0, ge=0)
    dt: float = Field(0.01, ge=0.001, le=0.02, multiple_of=0.0001)

    stress: float = Field(140, ge=1, le=2000)
    beta: float = Field(3.7, ge=1, le=6)
    density: float = Field(2.8, ge=1, le=5)
    rupture_speed: float = Field(0.8, ge=0.2, le=1.8)
    """As a share of `beta`."""
    pulsing: float = Field(0.5, gt=0, le=1)
    """The share of the fault's length that slips at once."""
    dip: float = Field(90, ge=10, le=90)
    ztor: float = Field(0, ge=0)
    seismogenic_depth: float = Field(16, ge=2, le=100)
    cell: float | None = Field(None, ge=0.25, le=20)
    """The size of a subfault; by default from 0.5 to 4 km, with the magnitude."""

    spreading: Annotated[
        tuple[tuple[PositiveFloat, Annotated[float, Field(ge=-3, le=1)]], ...],
        AfterValidator(_curve),
    ] = ((1.0, -1.0), (40.0, -0.5))
    """Distances, each with the exponent of R that holds beyond it. The first is 1 km."""
    q0: float = Field(180, ge=10)
    q_exponent: float = Field(0.45, ge=0, le=1)
    path_duration: _Curve = ((0.0, 0.0), (10.0, 0.0), (70.0, 9.6), (130.0, 7.8))
    path_duration_slope: float = Field(0.04, ge=0, le=1)
    """Beyond the last point of `path_duration`, in s/km."""

    kappa: float = Field(0.04, ge=0, le=0.3)
    amplification: _Curve = _GENERIC_ROCK
    vs30: float = Field(620, ge=50, le=5000)
    """Only labels written records: `amplification` and `kappa` make the site."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.ztor + 1 > self.seismogenic_depth:
            raise ValueError("ztor must be at least 1 km above seismogenic_depth")
        if min(self.rrup) < self.ztor:
            raise ValueError(f"no site is nearer than ztor: give rrup of {self.ztor:g} km or more")
        if self.spreading[0][0] != 1:
            raise ValueError("spreading starts at 1 km, as in [[1, -1], [40, -0.5]]")
        if not all(value > 0 for _, value in self.amplification):
            raise ValueError("amplification is a factor above zero")
        return self


class BasinSettings(Section):
    """The basin experiment. The paper gives the two `vs`, the depth and the slope."""

    step: float = Field(0.05, ge=0.02, le=0.5)
    """Of the grid. Halving it takes 16 times as long."""
    frequency: float = Field(0.5, ge=0.1, le=3)
    """Where the spectrum of the radiated acceleration peaks."""
    seconds: float = Field(30, ge=10, le=300)
    rock_vs: float = Field(2.0, ge=0.5, le=4)
    basin_vs: float = Field(0.6, ge=0.1, le=4)
    rock_q: float = Field(100, ge=5)
    basin_q: float = Field(30, ge=5)
    """Both hold at `frequency`, and grow in proportion to the frequency."""
    basin_depth: float = Field(0.35, ge=0, le=1.5)
    slope: float = Field(0.162, gt=0)
    source_depth: float = Field(2.0, ge=1, le=10)
    dip: float = Field(90, ge=0, le=90)
    rake: float = Field(0, ge=-180, le=180)

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        if self.basin_vs > self.rock_vs:
            raise ValueError("basin_vs must not exceed rock_vs")
        if self.basin_depth > 2.5 * self.slope:
            raise ValueError("a basin 5 km wide is at most 2.5 * slope deep: raise the slope")
        # The spectrum has fallen to a fifth of its peak at twice the frequency.
        if self.step > (most := self.basin_vs / (2 * self.frequency) / 5) * 1.001:
            raise ValueError(
                f"the grid needs five steps to a wavelength: give a step of at most {most:.3g} km, "
                "or a lower frequency"
            )
        return self
