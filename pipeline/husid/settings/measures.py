"""The `[measures]` section."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, field_validator

from husid.names import PEER_PERIODS
from husid.settings.section import Section

Interpolation = Literal["linear", "band-limited"]


class MeasureSettings(Section):
    """What is measured on each record."""

    periods: tuple[PositiveFloat, ...] = PEER_PERIODS
    """Periods of SA in s. PEER's 111 by default; an empty list leaves spectra out."""

    damping: float = 0.05
    """Damping of SA as a fraction of critical: 0.05 is 5 %."""

    absolute_acceleration: bool = False
    """Make SA the absolute acceleration that ESM publishes, not PEER's pseudo-acceleration."""

    interpolation: Interpolation = "linear"
    """The motion between samples, for SA at periods under ten time steps.

    PEER and ESM take it as "linear"; "band-limited" keeps more of the highest frequencies.
    """

    thresholds: tuple[PositiveFloat, ...] = (0.025, 0.05, 0.1)
    """Thresholds of bracketed and uniform duration, in g."""

    frequencies: tuple[Annotated[float, Field(ge=0.001, allow_inf_nan=False)], ...] = ()
    """Frequencies of the Fourier spectra FAS and EAS, in Hz. None by default."""

    smoothing: float = Field(188.5, ge=5, le=1000)
    """Konno and Ohmachi's b for those spectra. 188.5 is PEER's; site studies use 20 to 40."""

    @field_validator("periods", "thresholds", "frequencies")
    @classmethod
    def _ascending(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @field_validator("damping")
    @classmethod
    def _under_critical(cls, damping: float) -> float:
        if not 0 <= damping < 1:
            raise ValueError("damping is a fraction from 0 to under 1: write 0.05 for 5 %")
        return damping
