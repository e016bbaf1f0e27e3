"""Correlations between measures and between places."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.array_types import Floats
from husid.names import sort_measures
from husid.publish import style
from husid.publish.figures.chart import (
    Chart,
    NoDataError,
    main_measures,
    periods_of,
    reference_sets,
)
from husid.publish.montecarlo_plot import montecarlo_figure
from husid.store.release import Release

_TOTAL = ("term", "==", "total")
_ROUND_PERIODS = np.outer([0.01, 0.1, 1, 10], [1, 2, 5]).ravel()
_LABELS_THAT_FIT = 30


def _with_period(pairs: pd.DataFrame) -> pd.DataFrame:
    """The rows whose second measure is SA, in order of its period."""
    pairs = pairs[pairs.im_2.str.startswith("SA(")].dropna(subset="rho")
    return pairs.assign(period=periods_of(pairs.im_2)).sort_values("period")


def correlation_with_sa(release: Release) -> Chart:
    """Each main measure's correlation with SA against period, beside the published ones."""
    ims = main_measures(release)
    pairs = _with_period(release.table("correlations", filters=[_TOTAL, ("im_1", "in", ims)]))
    if pairs.empty:
        raise NoDataError(
            "Too few records have residuals of both SA and "
            f"{' or '.join(map(style.measure_label, ims))} for a correlation."
        )
    ims = [im for im in ims if (pairs.im_1 == im).any()]
    published = _with_period(release.table("published_correlations"))
    sources = sorted(set(published.source))
    knots = release.table("correlation_model")
    figure, (row,) = style.panels(1, len(ims), 3.4, legend_rows=3)
    for axes, im in zip(row, ims, strict=True):
        own = pairs[pairs.im_1 == im]
        _draw_own(axes, own, knots[knots.im == im])
        for source, other in published[published.im_1 == im].groupby("source"):
            look = style.line_style(1 + sources.index(source))
            axes.plot(other.period, other.rho, label=source, **look)
        axes.axhline(0, color=style.INK, linewidth=0.7)
        style.log_axis(axes, "x", pairs.period)
        axes.set(title=style.measure_label(im), xlabel="Period of SA (s)", ylabel="Correlation")
    limits = [axes.get_ylim() for axes in row]
    for axes in row:
        axes.set_ylim(max(np.min(limits), -1.02), min(np.max(limits), 1.02))
    style.legend_below(figure, 3)
    return Chart(
        figure,
        "Correlation of total residuals on each pair's common records, each SA within its "
        f"record's usable periods: {pairs.n.min():,} to {pairs.n.max():,} records a period. The "
        "Fisher interval takes records as independent; quote the bootstrap's, which does not.",
    )


def _draw_own(axes: Axes, own: pd.DataFrame, knots: pd.DataFrame) -> None:
    bands = (("boot", 0.15, "95 % bootstrap interval"), ("ci", 0.25, "95 % Fisher interval"))
    for prefix, alpha, label in bands:
        low, high = own[f"{prefix}_low"], own[f"{prefix}_high"]
        if low.count():
            axes.fill_between(own.period, low, high, fc=style.BLUE, alpha=alpha, label=label)
    marker = "o" if len(own) < 10 else ""
    axes.plot(own.period, own.rho, color=style.BLUE, lw=2, marker=marker, label="This release")
    if len(knots):
        axes.plot(knots.period, knots.rho, ".-", color=style.INK, lw=0.7, label="Piecewise fit")


def correlation_matrix(release: Release) -> Chart:
    """The raw correlations of total residuals."""
    reference_sets(release)
    pairs = release.table("correlations", ["im_1", "im_2", "rho"], [_TOTAL]).dropna()
    ims = sort_measures(pairs.im_1.unique())
    if len(ims) < 2:
        raise NoDataError("No two measures have enough records in common for a correlation.")
    matrix = pairs.pivot(index="im_1", columns="im_2", values="rho").reindex(index=ims, columns=ims)
    values = matrix.to_numpy(dtype=float, copy=True)
    np.fill_diagonal(values, 1)

    # A hundred periods would squeeze the other measures out, so those get wider cells.
    periods = periods_of(ims)
    spectral = ~np.isnan(periods)
    widths = np.where(spectral, 1, max(1, spectral.sum() // 18))
    centres = np.cumsum(widths) - (widths + 1) / 2
    labelled = _labelled(periods, centres, widths.sum() / _LABELS_THAT_FIT)
    labels = [style.measure_label(ims[index]) for index in labelled]

    figure = Figure(figsize=(style.WIDTH, 6.0))
    axes = figure.add_axes((0.24, 0.15, 0.495, 0.825), facecolor="#b8bec6")
    cells = values.repeat(widths, axis=0).repeat(widths, axis=1)
    image = axes.imshow(cells, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    axes.set_xticks(centres[labelled], labels, rotation=90)
    axes.set_yticks(centres[labelled], labels)
    axes.grid(visible=False)
    bar = figure.add_axes((0.76, 0.15, 0.018, 0.825))
    figure.colorbar(image, bar, label="Correlation", ticks=[-1, -0.5, 0, 0.5, 1])
    caption = f"Correlations of the total residuals of {len(ims)} measures, before any repair."
    if np.isnan(values).any():
        caption += " Grey pairs have too few records or events in common."
    return Chart(figure, caption + " Periods are in s.")


def _labelled(periods: Floats, centres: Floats, room: float) -> list[int]:
    """The rows to label: all but SA, and all periods or the round ones that there is room for."""
    spectral = np.flatnonzero(~np.isnan(periods))
    if room <= 1 or not len(spectral):
        return list(range(len(periods)))
    labelled = np.flatnonzero(np.isnan(periods)).tolist()
    for period in _ROUND_PERIODS:
        row = spectral[np.abs(np.log(periods[spectral] / period)).argmin()]
        if (np.abs(centres[labelled] - centres[row]) >= 0.7 * room).all():
            labelled.append(row)
    return labelled


def semivariograms(release: Release) -> Chart:
    """Semivariance of within-event residuals against the separation of stations."""
    wanted = main_measures(release, extra=("PGA", "SA(1.0)"))
    bins = release.table("semivariograms").dropna(subset="gamma")
    ims = [im for im in wanted if (bins.im == im).any()][:4]
    if not ims:
        raise NoDataError(
            "Too few pairs of records of one earthquake have station coordinates and lie near "
            "each other."
        )
    ranges = release.table("spatial_ranges").set_index("im")
    figure, (row,) = style.panels(1, len(ims), 2.5, left=0.62)
    for axes, im in zip(row, ims, strict=True):
        own = bins[bins.im == im]
        area = 4 + 22 * own.n_pairs / own.n_pairs.max()
        axes.scatter(own.distance_km, own.gamma, area, style.BLUE, linewidths=0)
        title = "range not constrained"
        if im in ranges.index and ranges.constrained[im]:
            distance = np.linspace(0, own.distance_km.max(), 80)
            nugget = ranges.nugget[im] if "nugget" in ranges else 0.0
            fitted = ranges.sill[im] * (1 - (1 - nugget) * np.exp(-distance / ranges.range_km[im]))
            axes.plot(distance, fitted, color=style.RED)
            title = f"h = {ranges.range_km[im]:.1f} km, nugget {nugget:.2f}"
        axes.set_title(f"{style.measure_label(im)}: {title}", fontsize=7.5)
        axes.set(xlabel="Separation (km)", ylabel="Semivariance", xlim=(0, None))
        axes.set_ylim(0, 1.1 * own.gamma.max() or 1)
    return Chart(
        figure,
        "Semivariance of standardised within-event residuals; larger points have more pairs. The "
        "curve is that of a correlation (1 - nugget) exp(-d / h). OpenQuake's range is 3h.",
    )


def monte_carlo(release: Release) -> Chart:
    """Correlations of predicted measures over simulated scenarios."""
    if not release.has("montecarlo") or (table := release.table("montecarlo")).empty:
        raise NoDataError("The settings ask for no Monte Carlo study.")
    return Chart(
        montecarlo_figure(table),
        "Mean and standard deviation over the rounds. These are correlations of values predicted "
        "by models over simulated scenarios, not of this release's residuals.",
    )
