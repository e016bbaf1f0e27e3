"""Figures 1 to 4 of Pinilla-Ramos et al. (2023), from Husid's own simulations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from husid.models.papers.pinilla_ramos_2023.model import PUBLISHED
from husid.publish import style
from husid.synthetic.basin import EDGES
from husid.synthetic.slopes import BREAK, KNOTS, Slopes

_PAPERS_DISTANCES = (10, 200)


def fault_figure(means: pd.DataFrame, slopes: Slopes) -> Figure:
    """Fig. 3 at the nearest distances to the paper's, and Fig. 4. `means` has `mean_ln`."""
    shown = dict.fromkeys(int(np.argmin(abs(slopes.rrup - km))) for km in _PAPERS_DISTANCES)
    figure, ([*row, last],) = style.panels(1, len(shown) + 1, 3.0, legend_rows=2)
    mags = np.union1d(np.linspace(means.mag.min(), means.mag.max(), 30), [BREAK])
    source = np.exp(means.mean_ln) - np.interp(means.rrup, slopes.rrup, slopes.path)
    for axes, at in zip(row, shown, strict=True):
        here = means[means.rrup == slopes.rrup[at]]
        for index, (site, rows) in enumerate(here.groupby("site", sort=False)):
            look = {"color": style.line_style(index)["color"], "marker": "os^"[index], "ls": ""}
            axes.plot(rows.mag, source[rows.index], label=f"Simulated, {site}", **look)
        axes.plot(mags, slopes.source(mags, at), color=style.INK, label="Fitted")
        style.log_axis(axes, "y", source)
        axes.set(
            title=f"{slopes.rrup[at]:g} km: slopes {slopes.c2_base:.2f} and {slopes.c2r[at]:.2f}",
            xlabel=style.PREDICTOR_LABELS["mag"],
            ylabel="D5-75 less the path's (s)",
        )
    last.errorbar(slopes.rrup, slopes.c2r, np.nan_to_num(slopes.c2r_se), fmt="D", color=style.INK)
    knots = slopes.knots()
    last.plot([KNOTS[name] for name in knots], list(knots.values()), color=style.INK)
    paper = [PUBLISHED[name] for name in KNOTS]
    last.plot(list(KNOTS.values()), paper, "--", color=style.GREY, label="The paper's eq. 16")
    last.set(title=f"Above M {BREAK}", xlabel=style.PREDICTOR_LABELS["rrup"], ylabel="Slope c2R")
    style.legend_below(figure, 3)
    style.mark_simulated(figure)
    return figure


def basin_figure(table: pd.DataFrame, misfits: dict[str, dict[str, float]]) -> Figure:
    """A row a measure: Fig. 1, and the two panels of Fig. 2."""
    figure, grid = style.panels(len(misfits), 3, 2.6, legend_rows=1)
    labels = {
        "duration": "Duration (s)",
        "additive": "Site term (s)",
        "multiplicative": "Site factor",
    }
    for row, (im, errors) in zip(grid, misfits.items(), strict=True):
        own = table[table.im == im]
        for axes, (column, label) in zip(row, labels.items(), strict=True):
            for index, (source, rows) in enumerate(own.groupby("source", sort=False)):
                name = f"{source.capitalize()} source"
                axes.plot(rows.x, rows[column], marker="o", label=name, **style.line_style(index))
            axes.axvspan(*EDGES, color=style.GREY, alpha=0.15, linewidth=0, label="Basin")
            misfit = f", {column}: misfit {errors[column]:.1f} s" if column in errors else ""
            axes.set(title=style.measure_label(im) + misfit, xlabel="x (km)", ylabel=label)
        style.log_axis(row[-1], "y", own.multiplicative)
    style.legend_below(figure, 3)
    style.mark_simulated(figure)
    return figure
