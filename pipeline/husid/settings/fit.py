"""The `[fit]` section."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from husid.names import parse_component
from husid.settings.analysis import Measures
from husid.settings.section import Section

HORIZONTALS = "horizontals"
"""The component of a fit in which each of the two horizontals is an observation."""


def _component(text: str) -> str:
    return HORIZONTALS if text.strip().lower() == HORIZONTALS else parse_component(text)


class ModelSettings(Section):
    """One form, fitted to each of some measures."""

    form: str
    """A paper's form, such as du-wang-2017, or your own function as file.py:function."""
    ims: tuple[Measures, ...] = ()
    """The measures; SA is every period. By default those of the paper."""
    name: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,59}$")
    """What the fits' names begin with; by default the form's name."""
    component: Annotated[str, AfterValidator(_component)] | None = None
    """The component, or horizontals for h1 and h2 as two observations; by default the paper's."""
    insist: bool = False
    """Keep that component even where fewer than half of the records have it."""
    spatial: bool = False
    """Correlate within-event errors as exp(-distance / range_km)."""
    nugget: bool = False
    """In a spatial fit, give a share of those errors no spatial correlation."""
    crossed: bool | Literal["auto"] = False
    """Add a station term, crossed with the event term; with "auto", where stations recur."""
    fixed: dict[str, float] = Field(default_factory=dict)
    """Coefficients and deviations to hold at these values."""
    folds: int = Field(0, ge=0, le=1000)
    """Cross-validate on this many groups of whole events; 0 for not at all."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Seed of the folds, of simulated deviations and of NUTS."""
    rock_vs30: float = Field(450, gt=0)
    """lee-green-2012: Vs30 in m/s from which a site with no class is rock."""
    method: Literal["laplace", "nuts"] = "laplace"
    """pinilla-ramos-2023: the estimator. NUTS needs the extra `bayes`."""
    search_exponent: bool = False
    """pinilla-ramos-2023: choose n1 so that the within-site residuals have no skewness."""
    draws: int = Field(1000, ge=20)
    """pinilla-ramos-2023: draws of each NUTS chain, after as many of warm-up."""
    chains: int = Field(2, ge=1, le=16)
    """pinilla-ramos-2023: NUTS chains."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nugget and not self.spatial:
            raise ValueError("a nugget is part of a spatial fit; ask for spatial too")
        if self.folds == 1:
            raise ValueError("cross-validation needs at least 2 folds")
        if self.search_exponent and "n1" in self.fixed:
            raise ValueError("n1 cannot be both fixed and searched for")
        return self


class FitSettings(Section):
    """The models to fit."""

    models: tuple[ModelSettings, ...] = (ModelSettings(form="du-wang-2017", crossed="auto"),)
    """One `[[fit.models]]` table a form. A list here replaces the study's."""
