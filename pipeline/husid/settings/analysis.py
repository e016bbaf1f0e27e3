"""The `[analysis]` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat

from husid.names import FAMILIES, parse_component, parse_measure
from husid.settings.section import Section


def _measure_or_family(text: str) -> str:
    family = text.strip().upper()
    return family if family in FAMILIES else str(parse_measure(text))


Partition = Literal["auto", "crossed", "event", "model"]
Measures = Annotated[str, AfterValidator(_measure_or_family)]


class RankingWindow(Section):
    """The records on which models are also ranked, and by which logic trees are weighted."""

    min_mag: float = 5
    """Least magnitude."""
    max_mag: float = 10
    """Greatest magnitude."""
    max_distance: float = Field(200, gt=0)
    """Greatest rupture distance; km."""
    min_events: int = Field(10, ge=1)
    """Fewest events in the window that give weights."""


class AnalysisSettings(Section):
    """Residuals, ranking and correlations."""

    ims: tuple[Measures, ...] = (
        "PGA",
        "PGV",
        "IA",
        "CAV",
        "RSD575",
        "RSD595",
        "RSD2080",
        "DB(0.05)",
        "SA",
    )
    """Measures to analyse where the data have them, besides the fitted ones; SA is every period."""
    models: tuple[str, ...] = (
        "du-wang-2017",
        "afshari-stewart-2016",
        "pinilla-ramos-2023",
        "huang-galasso-2019",
        "bahrampouri-2021",
        "bommer-2009",
        "kempton-stewart-2006",
        "abrahamson-silva-1996",
        "lee-green-2012",
        "campbell-bozorgnia-2014",
        "campbell-bozorgnia-2019",
        "campbell-bozorgnia-2010",
        "sandikkaya-akkar-2017",
        "boore-2014",
        "lanzano-2019",
        "kotha-2020",
    )
    """Models to compare with the data: of `husid models`, openquake:<Class> or columns:<name>."""
    references: dict[Measures, str] = Field(default_factory=dict)
    """The model whose residuals are correlated, by measure; else its fit, else the first listed.

    With the default list of models, European records get a European one.
    """
    openquake_python: str | None = None
    """The Python that has OpenQuake; by default HUSID_OPENQUAKE_PYTHON, else Husid's own."""
    regional_terms: bool = True
    """Give each record a model's variant for its `region` or `country`."""
    tectonic_regions: Literal["apart", "pooled"] = "apart"
    """Keep tectonic regions "apart" in fits, residuals and ranking, or have them "pooled"."""
    tectonic_region: Literal["crustal", "interface", "slab", "stable", "volcanic"] | None = None
    """The region whose residuals are correlated; by default the references', else the commonest."""
    component: Annotated[str, AfterValidator(parse_component)] | None = None
    """The component of measures with no fit; by default the one that their reference predicts."""
    insist: bool = False
    """Keep that component even where fewer than half of the records have it."""
    partition: Partition = "auto"
    """How residuals are split: "crossed" by event and station, or by "event" alone.

    "model" splits by event with each model's own tau and phi, as the papers do, not the data's.
    "auto" is "crossed", but takes the models' own tau and phi where the data cannot fix tau.
    """
    estimator: Literal["covariance", "terms"] = "covariance"
    """How correlations are estimated: from each term's "covariance", or between the "terms".

    "terms" is the papers' way. It leans towards the within-event correlation where events or
    stations have few records. Either way a pair of measures is judged on its common records.
    """
    outlier_z: float = Field(5, ge=2)
    """Robust standard deviations beyond which a record, event or station is listed as outlying."""
    ranking_window: RankingWindow = RankingWindow()
    in_range_only: bool = False
    """Leave out the records that lie outside a model's stated range."""
    unknown_usable_period: Literal["keep", "drop"] = "keep"
    """What becomes of the SA of a record with no lowest usable frequency."""
    min_pairs: int = Field(5, ge=4)
    """Fewest records, events or stations that give a correlation."""
    bootstrap: int = Field(200, ge=0, le=2000)
    """Resamplings of whole events and stations for the intervals of correlations; 0 for none."""
    seed: int = Field(0, ge=0)
    """Seed of the bootstrap."""
    eigenvalue_floor: float = Field(1e-4, ge=1e-5, le=0.1)
    """Smallest eigenvalue of a repaired correlation matrix."""
    knots: tuple[PositiveFloat, ...] = (0.01, 0.04, 0.1, 0.15, 0.2, 0.3, 1.5, 4.0)
    """Periods in s where the piecewise correlation model bends; the data's ends are added."""
    variogram_bin_km: float = Field(2, ge=0.01)
    """Width of a semivariogram's bins."""
    variogram_max_km: float = Field(60, gt=0, le=1000)
    """Largest separation in a semivariogram."""
