"""Each paper's own figures. An export draws all that it can, and a report those of its study."""

from collections.abc import Callable
from typing import NamedTuple

from husid.publish.figures.chart import Chart
from husid.publish.figures.papers import du_wang, harati, lee_green, medians, pinilla_ramos
from husid.store.release import Release


class PaperFigure(NamedTuple):
    """`study` is the preset whose report shows it."""

    study: str
    title: str
    draw: Callable[[Release], Chart]


_DU, _PINILLA, _LEE, _HARATI = "du-wang-2017", "pinilla-ramos-2023", "lee-green-2012", "harati-2020"

PAPER_FIGURES = {
    "ztor": PaperFigure(_DU, "Residuals against Ztor", du_wang.residuals_against_ztor),
    "components": PaperFigure(_DU, "Between the horizontals", du_wang.component_deviation),
    "noise-screen": PaperFigure(_DU, "The noise screen", du_wang.noise_screen),
    "medians": PaperFigure(_DU, "Medians beside other models'", medians.compare_medians),
    "factors": PaperFigure(_PINILLA, "Source, path and station factors", pinilla_ramos.factors),
    "transforms": PaperFigure(_PINILLA, "Log and power transforms", pinilla_ramos.transforms),
    "ratios": PaperFigure(_PINILLA, "D5-X over D5-75", pinilla_ramos.ratios),
    "zero-probability": PaperFigure(_LEE, "Durations of zero", lee_green.zero_probability),
    "weighted-medians": PaperFigure(_LEE, "Weighted medians", lee_green.weighted_medians),
    "montecarlo-band": PaperFigure(_HARATI, "The Monte Carlo rounds", harati.band),
    "montecarlo-draws": PaperFigure(_HARATI, "The Monte Carlo draws", harati.draws),
}


def own_figures(release: Release) -> dict[str, str]:
    """The titles, by name, of the figures of a release's study. Harati's is `[montecarlo]`."""
    studies = [release.manifest["study"], *[_HARATI] * release.has("montecarlo")]
    return {name: each.title for name, each in PAPER_FIGURES.items() if each.study in studies}
