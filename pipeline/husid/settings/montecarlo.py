"""The `[montecarlo]` section."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from husid.names import parse_measure
from husid.settings.section import Section

Case = Literal["random", "same-site", "same-source"]
Scatter = Literal["duration", "other", "none", "independent", "correlated"]

FIXED: dict[Case, dict[str, float | str]] = {
    "random": {},
    "same-site": {"rrup": 15.0, "vs30": 400.0, "mechanism": "SS"},
    "same-source": {"mag": 6.0, "mechanism": "SS"},
}
"""The predictors that each case holds, unless they are set. The others are drawn."""

_Measure = Annotated[str, AfterValidator(lambda text: str(parse_measure(text)))]
_OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class MonteCarloSettings(Section):
    """The Monte Carlo study of Harati et al. (2020). Several values of a predictor make a sweep."""

    case: Case = "same-site"
    """What is drawn: everything, the magnitude alone, or distance and Vs30."""
    mag: Annotated[tuple[Annotated[float, Field(ge=3, le=9)], ...], _OneOrMore] = ()
    """Magnitudes to hold; 6 in the same-source case, otherwise drawn from 4 to 8."""
    rrup: Annotated[tuple[Annotated[float, Field(ge=0, le=1000)], ...], _OneOrMore] = ()
    """Rupture distances to hold; 15 km in the same-site case, otherwise drawn from 5 to 100."""
    vs30: Annotated[tuple[Annotated[float, Field(ge=50, le=3000)], ...], _OneOrMore] = ()
    """Vs30 to hold; 400 m/s in the same-site case, otherwise drawn from 100 to 1000."""
    mechanism: Annotated[tuple[Literal["SS", "NM", "RV"], ...], _OneOrMore] = ()
    """Mechanisms to hold; drawn in the random case, otherwise strike-slip."""
    duration: _Measure = "RSD575"
    """The measure that the others are correlated with."""
    duration_model: str = "afshari-stewart-2016"
    """Its published model, or the path of a fit."""
    ims: tuple[_Measure, ...] = Field(("PGA", "PGV", "CAV", "SA(1.0)"), min_length=1)
    """The other measures."""
    models: tuple[str, ...] = ("campbell-bozorgnia-2014", "campbell-bozorgnia-2019")
    """Their models: each measure takes the first that predicts it."""
    scatter: Scatter = "duration"
    """Which of a pair is drawn with its scatter, or both; the rest stay at their medians."""
    correlation: str = "bradley-2011"
    """The published correlation of residuals that `correlated` scatter uses."""
    values: Literal["linear", "ln"] = "linear"
    """Correlate the values or their logarithms."""
    azimuth: float = Field(50, ge=-180, le=180)
    """Source-to-site azimuth in degrees from strike, positive on the hanging wall."""
    draws: int = Field(5000, ge=10, le=1_000_000)
    """Scenarios in a round."""
    rounds: int = Field(10, ge=2)
    """Rounds, each giving one correlation."""
    seed: int = Field(0, ge=0)
    """Seed of the draws."""

    @model_validator(mode="after")
    def _leave_something_to_draw(self) -> Self:
        if self.case == "same-site" and self.mag:
            raise ValueError("the same-site case draws the magnitude; use same-source to hold it")
        if self.case == "same-source" and self.rrup:
            raise ValueError("the same-source case draws the distance; use same-site to hold it")
        return self
