"""Whether the reference models describe the data: trends, normality and scatter."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, main_measures, reference_sets, rows_of
from husid.store.release import Release

UNITS = {"ln": "ln units", "ln1p": "ln(1 + y)", "power0.3": "s^0.3"}
_TERMS = {"dB_e": "δB", "dW_es": "δW", "dS2S_s": "δS2S", "total": "Total"}
BINS = ["term", "predictor", "centre", "mean", "ci_low", "ci_high", "n"]
_LEAST_IN_A_BIN = 4
_MOST_QUANTILES = 150
_SHARE_AT_THE_EDGE = 0.001


def residual_trends(release: Release) -> Chart:
    """A row a measure: terms against magnitude, distance and Vs30, and their Q-Q plot."""
    sets = reference_sets(release).loc[main_measures(release, extra=("PGA",))]
    columns = ["event_id", "station_id", "mag", "rrup", "vs30", *_TERMS]
    figure, grid = style.panels(len(sets), 4, 2.3, legend_rows=1, left=0.62)
    for row, (im, chosen) in zip(grid, sets.iterrows(), strict=True):
        records = rows_of(release, "residuals", chosen, columns)
        bins = rows_of(release, "trends", chosen, BINS)
        split = records.dB_e.abs().max() > 0
        within = "dW_es" if records.dW_es.count() else "total"
        events = records.drop_duplicates("event_id")
        stations = records.dropna(subset="dS2S_s").drop_duplicates("station_id")
        views = (
            (events, "dB_e", "mag") if split else (records, "total", "mag"),
            (records, within, "rrup"),
            (stations, "dS2S_s", "vs30") if len(stations) else (records, within, "vs30"),
        )
        for axes, (points, term, predictor) in zip(row, views, strict=False):
            trend(axes, points, term, predictor, bins)
            axes.set_ylabel(f"{_TERMS[term]} ({UNITS[chosen.scale]})")
        row[0].set_title(
            f"{style.measure_label(im)} against {chosen.model}: bias {chosen.bias:+z.2f}, "
            f"{chosen.n_records:,} records",
            fontweight="bold",
        )
        _quantiles(row[3], records[within], "Within-event", style.BLUE, "o")
        _quantiles(row[3], events.dB_e, "Between-event", style.ORANGE, "s")
        row[3].axline((0, 0), slope=1, color=style.INK, linewidth=0.7)
        row[3].set(xlabel="Normal quantile", ylabel="Standardised term")
    style.legend_below(figure, 3)
    return Chart(
        figure,
        "Between-event (δB), within-event (δW) and site-to-site (δS2S) terms, after the bias is "
        "removed. An event term is drawn once an event and a site term once a station; total "
        "residuals stand in where the data give no event terms. The most extreme one in a "
        "thousand are drawn at the edge. On the right, where none is moved, normal terms would "
        "follow the line.",
    )


def trend(axes: Axes, points: pd.DataFrame, term: str, predictor: str, bins: pd.DataFrame) -> None:
    """A term against a predictor, with the means of its bins."""
    points = points.dropna(subset=[predictor, term])
    axes.set_xlabel(style.PREDICTOR_LABELS[predictor])
    if points.empty:
        axes.text(0.5, 0.5, f"No record has {predictor}", ha="center", transform=axes.transAxes)
        return
    linear = predictor in ("mag", "ztor")
    x = points[predictor] if linear else points[predictor].clip(lower=0.1)
    bins = bins[(bins.term == term) & (bins.predictor == predictor) & (bins.n >= _LEAST_IN_A_BIN)]
    # Among thousands, a few wild records would flatten every trend.
    bulk = points[term].abs().quantile(1 - _SHARE_AT_THE_EDGE, interpolation="higher")
    reach = np.nanmax(np.abs([0.1, bulk, *bins.ci_low, *bins.ci_high]))
    style.dots(axes, x, points[term].clip(-reach, reach))
    axes.axhline(0, color=style.INK, linewidth=0.7)
    if len(bins):
        axes.vlines(bins.centre, bins.ci_low, bins.ci_high, color=style.RED, zorder=3)
        label = "Bin mean and 95 % interval"
        axes.plot(bins.centre, bins["mean"], "D", color=style.RED, markersize=3.2, label=label)
    if not linear:
        style.log_axis(axes, "x", x)
    axes.set_ylim(-1.08 * reach, 1.08 * reach)


def _quantiles(axes: Axes, terms: pd.Series, label: str, colour: str, marker: str) -> None:
    values = np.sort(terms.dropna().to_numpy())
    if len(values) < 2 or not np.ptp(values):
        return
    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    # Evenly spaced along the axis, which keeps every point of the tails.
    shown = np.unique(normal.searchsorted(np.linspace(normal[0], normal[-1], _MOST_QUANTILES)))
    standard = (values - values.mean()) / values.std(ddof=1)
    axes.plot(normal[shown], standard[shown], marker, color=colour, ms=2.5, mew=0, label=label)


def sigma_by_magnitude(release: Release) -> Chart:
    """The deviations of the residuals in magnitude bins, beside the model's own."""
    sets = reference_sets(release).loc[main_measures(release, extra=("PGA",))]
    names = {"sigma": "σ, total", "phi": "φ, within-event", "tau": "τ, between-event"}  # noqa: RUF001
    columns = ["centre", *names, *(f"model_{name}" for name in names)]
    binned = {im: rows_of(release, "sigma_by_magnitude", s, columns) for im, s in sets.iterrows()}
    binned = {im: bins for im, bins in binned.items() if bins[list(names)].count().max() > 1}
    if not binned:
        raise NoDataError("Fewer than two magnitude bins have enough records for a deviation.")
    figure, (row,) = style.panels(1, len(binned), 2.7, legend_rows=1)
    looks = ((style.INK, "o", 6.5), (style.BLUE, "s", 3.5), (style.RED, "^", 4))
    for axes, (im, bins) in zip(row, binned.items(), strict=True):
        for (name, label), (colour, marker, size) in zip(names.items(), looks, strict=True):
            axes.plot(bins.centre, bins[name], marker=marker, ms=size, color=colour, label=label)
            axes.plot(bins.centre, bins[f"model_{name}"], "--", color=colour, linewidth=0.9)
        axes.plot([], [], "--", color=style.GREY, label="The model's own")
        axes.set(
            title=style.measure_label(im),
            xlabel=style.PREDICTOR_LABELS["mag"],
            ylabel=f"Standard deviation ({UNITS[sets.scale[im]]})",
            ylim=(0, 1.1 * bins[columns[1:]].max().max() or 1),
        )
    style.legend_below(figure, 4)
    models = "; ".join(f"{style.measure_label(im)} against {sets.model[im]}" for im in binned)
    return Chart(figure, f"Standard deviations of the residuals in magnitude bins: {models}.")
