"""The figures of a Monte Carlo study: its means, the spread of its rounds, and its draws."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.analysis.montecarlo import SWEPT
from husid.publish.style import (
    BLUE,
    PREDICTOR_LABELS,
    RED,
    SKY,
    dots,
    legend_below,
    line_style,
    log_axis,
    measure_axis,
    measure_label,
    panels,
)

_AXIS_LABELS = PREDICTOR_LABELS | {"period": "Period (s)", "mechanism": "Mechanism", "im": ""}
_UNITS = {"mag": "M {:g}", "rrup": "{:g} km", "vs30": "{:g} m/s", "mechanism": "{}"}
_FEWEST_PERIODS = 3
_LEGEND_COLUMNS = 2
MOST_SHOWN = 4
"""Points of a sweep in the figures of the rounds and of the draws, and measures in the latter."""


def montecarlo_figure(table: pd.DataFrame) -> Figure:
    """Mean correlations, with bars of one deviation between rounds.

    Each measure has a panel along the longest sweep, with a line for each value of the others.
    Three periods or more share one panel along the period. Without a sweep, the measures do too.
    """
    swept = [name for name in SWEPT if table[name].nunique() > 1]
    swept.sort(key=lambda name: (name == "mechanism", -table[name].nunique()))
    table = table.assign(im=table["im"].map(measure_label))
    spectral = table["period"].notna() & (table["period"].nunique() >= _FEWEST_PERIODS)
    plots = [("SA", table[spectral], "period", swept)] if spectral.any() else []
    if swept:
        plots += [
            (im, rows, swept[0], swept[1:])
            for im, rows in table[~spectral].groupby("im", sort=False)
        ]
    elif not spectral.all():
        plots.append(("", table[~spectral], "im", []))

    columns = 2 if len(plots) in (2, 4) else min(len(plots), 3)
    figure, grid = panels(-(-len(plots) // columns), columns, 3.0)
    axes = [each for row in grid for each in row]
    first = table.iloc[0]
    for each, (title, rows, along, lines) in zip(axes, plots, strict=False):
        _draw(each, rows, along, lines)
        each.set_title(", ".join(filter(None, [title, first["case"], *_held(table)])))
        each.set_ylabel(f"Correlation with {measure_label(first['duration'])}")
    for unused in axes[len(plots) :]:
        unused.remove()
    return figure


def _draw(axes: Axes, table: pd.DataFrame, along: str, lines: list[str]) -> None:
    named = along in ("im", "mechanism")
    names = list(table[along].unique())
    groups = table.groupby(lines) if lines else [((), table)]
    for index, (values, rows) in enumerate(groups):
        rows = rows if named else rows.sort_values(along)
        x = rows[along].map(names.index) + 0.04 * index if named else rows[along]
        label = ", ".join(_UNITS[n].format(value) for n, value in zip(lines, values, strict=True))
        style = line_style(index)
        if named:
            style["linestyle"] = ""
        axes.errorbar(x, rows["mean"], rows["sd"], marker="o", label=label, **style)
    if named:
        axes.set_xticks(np.arange(len(names)), names)
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif along != "mag" and table[along].min() > 0:
        log_axis(axes, "x", table[along])
    axes.set_xlabel(_AXIS_LABELS[along])
    if lines:
        # Headroom keeps a long legend off the lines.
        low, high = axes.get_ylim()
        legend_rows = -(-len(axes.containers) // _LEGEND_COLUMNS)
        axes.set_ylim(low, high + 0.12 * legend_rows * (high - low))
        axes.legend(loc="upper left", ncols=_LEGEND_COLUMNS)


def band_figure(table: pd.DataFrame) -> Figure:
    """A row a point: the rounds' median, deviation and extremes (Figs 5 and 6 of the paper)."""
    points = [rows for _, rows in table.groupby(list(SWEPT), dropna=False, sort=False)]
    points = [points[n] for n in _spread(len(points))]
    spectrum = table["period"].nunique() >= _FEWEST_PERIODS
    boxed = ~(spectrum & table["period"].notna()) | (table["period"] == 1)
    figure, grid = panels(len(points), spectrum + bool(boxed.any()), 2.6, legend_rows=1)
    labels = ("Least to greatest round", "Mean ± one deviation", "Median")
    for row, rows in zip(grid, points, strict=True):
        if len(few := rows[boxed[rows.index]]):
            x = np.arange(len(few))
            row[0].vlines(x, few["low"], few["high"], color=SKY, label=labels[0])
            bottom = few["mean"] - few["sd"]
            row[0].bar(x, 2 * few["sd"], 0.4, bottom, color=BLUE, alpha=0.5, label=labels[1])
            row[0].hlines(few["median"], x - 0.2, x + 0.2, color=RED, label=labels[2])
            row[0].set_xticks(x, few["im"].map(measure_label))
            row[0].use_sticky_edges = False
        if spectrum:
            sa = rows.dropna(subset="period").sort_values("period")
            row[-1].fill_between(sa["period"], sa["low"], sa["high"], color=SKY, label=labels[0])
            row[-1].plot(sa["period"], sa["median"], color=RED, label=labels[2])
            log_axis(row[-1], "x", sa["period"])
            row[-1].set_xlabel(_AXIS_LABELS["period"])
        row[0].set_title(", ".join([rows["case"].iloc[0], *_held(rows)]))
        row[0].set_ylabel(f"Correlation with {measure_label(rows['duration'].iloc[0])}")
    legend_below(figure, 3)
    return figure


def draws_figure(draws: pd.DataFrame) -> Figure:
    """A row a point, and a panel a measure: the duration against it (Figs 4, 7, 9 and 12)."""
    points, ims = _spread(draws["point"].nunique()), draws["im"].unique()[:MOST_SHOWN]
    figure, grid = panels(len(points), len(ims), 2.5)
    for row, point in zip(grid, points, strict=True):
        for axes, im in zip(row, ims, strict=True):
            rows = draws[(draws["point"] == point) & (draws["im"] == im)]
            dots(axes, rows["value"], rows["duration_value"], BLUE)
            axes.set(xlabel=measure_axis(im), ylabel=measure_axis(rows["duration"].iloc[0]))
        row[0].set_title(", ".join(["Simulated scenarios", *_held(rows)]))
    return figure


def _spread(count: int) -> list[int]:
    """A few of the points of a sweep, from its first to its last."""
    return sorted({round(n) for n in np.linspace(0, count - 1, MOST_SHOWN)})


def _held(rows: pd.DataFrame) -> list[str]:
    return [_UNITS[n].format(rows[n].iloc[0]) for n in SWEPT if rows[n].nunique() == 1]
