"""Harati et al. (2020): the rounds and the draws behind a Monte Carlo study's means."""

from husid.publish.figures.chart import Chart, NoDataError
from husid.publish.montecarlo_plot import MOST_SHOWN, band_figure, draws_figure
from husid.store.release import Release


def band(release: Release) -> Chart:
    """Figs 5 and 6."""
    _require_draws(release)
    return Chart(
        band_figure(release.table("montecarlo")),
        "Correlations over simulated scenarios, and how they vary between rounds, for up to "
        f"{MOST_SHOWN} points of the sweep.",
    )


def draws(release: Release) -> Chart:
    """Figs 4, 7, 9 and 12."""
    _require_draws(release)
    return Chart(
        draws_figure(release.table("montecarlo_draws")),
        f"Values drawn from models in the first round, for up to {MOST_SHOWN} measures and points "
        "of the sweep. They are not this release's records; montecarlo_draws.parquet holds them.",
    )


def _require_draws(release: Release) -> None:
    if not release.has("montecarlo"):
        raise NoDataError("The settings ask for no Monte Carlo study.")
    if not release.has("montecarlo_draws"):
        raise NoDataError("This release kept only the study's means. Run the build again.")
