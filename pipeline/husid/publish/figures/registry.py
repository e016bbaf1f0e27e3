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
from husid.store.release import Release

FIGURES: dict[str, Callable[[Release], Chart]] = {
    "magnitude-distance": coverage.magnitude_distance,
    "map": coverage.station_map,
    "flagged": quality.worst_records,
    "scaling": scaling.median_scaling,
    "trends": residuals.residual_trends,
    "sigma": residuals.sigma_by_magnitude,
    "outliers": outliers.outlier_traces,
    "correlation-with-sa": correlations.correlation_with_sa,
    "matrix": correlations.correlation_matrix,
    "semivariograms": correlations.semivariograms,
    "montecarlo": correlations.monte_carlo,
    "ranking": ranking.model_ranking,
}


def draw(release: Release, name: str) -> Chart:
    """One figure. It says if its data are simulated, as it may be saved without its caption."""
    chart = FIGURES[name](release)
    if release.manifest["simulated"]:
        margin = 0.04 / chart.figure.get_figheight()
        chart.figure.text(0.005, margin, "Simulated data", color=style.GREY, va="bottom")
    return chart
