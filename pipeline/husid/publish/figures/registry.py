"""The figures of a release by name, in the order of the report."""

from collections.abc import Callable

from husid.publish import style
from husid.publish.figures import (
    correlations,
    coverage,
    outliers,
    quality,
    ranking,
    residuals,
    scaling,
)
from husid.publish.figures.chart import Chart
from husid.publish.figures.papers.registry import PAPER_FIGURES
from husid.publish.figures.term_maps import term_maps
from husid.store.release import Release

FIGURES: dict[str, Callable[[Release], Chart]] = {
    "magnitude-distance": coverage.magnitude_distance,
    "map": coverage.station_map,
    "flagged": quality.worst_records,
    "scaling": scaling.median_scaling,
    "trends": residuals.residual_trends,
    "sigma": residuals.sigma_by_magnitude,
    "term-maps": term_maps,
    "outliers": outliers.outlier_traces,
    "correlation-with-sa": correlations.correlation_with_sa,
    "matrix": correlations.correlation_matrix,
    "semivariograms": correlations.semivariograms,
    "montecarlo": correlations.monte_carlo,
    "ranking": ranking.model_ranking,
}


def draw(release: Release, name: str) -> Chart:
    """One of these figures or of a paper's own. It says if its data are simulated."""
    chart = (FIGURES.get(name) or PAPER_FIGURES[name].draw)(release)
    if release.manifest["simulated"]:
        style.mark_simulated(chart.figure)
    return chart
