"""The figure of a Monte Carlo study: a panel for each thing that it sweeps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.analysis.montecarlo import SWEPT
from husid.publish.style import (
    PREDICTOR_LABELS,
    line_style,
    log_axis,
    measure_label,
    panels,
)

_AXIS_LABELS = PREDICTOR_LABELS | {"period": "Period (s)", "mechanism": "Mechanism", "im": ""}
_UNITS = {"mag": "M {:g}", "rrup": "{:g} km", "vs30": "{:g} m/s", "mechanism": "{}"}
_FEWEST_PERIODS = 3
_LEGEND_COLUMNS = 2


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
    held = [_UNITS[n].format(first[n]) for n in SWEPT if n not in swept and pd.notna(first[n])]
    for each, (title, rows, along, lines) in zip(axes, plots, strict=False):
        _draw(each, rows, along, lines)
        each.set_title(", ".join(filter(None, [title, first["case"], *held])))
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
