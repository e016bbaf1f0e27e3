"""Pinilla-Ramos et al. (2023): the random factors, the transforms, and the ratios of Table 3."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from husid.models.papers.coefficients import read_coefficients
from husid.models.papers.pinilla_ramos_2023.model import IM, POWER
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, rows_of
from husid.publish.figures.papers.shared import fits_of, residual_sets
from husid.store.release import Release

_FORM = "pinilla-ramos-2023"
_TERMS = {"source": "mag", "path": "mag", "station": "vs30"}
_EDGES: dict[str, ArrayLike] = {
    "mag": np.arange(-3, 11, 0.75),
    "vs30": [0, 200, 275, 360, 500, 760, 1200, np.inf],
}
_LEAST_IN_A_BIN = 4
_FEWEST_RECORDS = 20


def factors(release: Release) -> Chart:
    """Figs 7 to 9, of the first fit that has factors."""
    if not release.has("factors"):
        raise NoDataError(f"There is no fit of {_FORM} with its factors.")
    table = release.table("factors")
    table = table[table.model == table.model.iloc[0]]
    terms = {term: by for term, by in _TERMS.items() if (table.term == term).any()}
    figure, grid = style.panels(2, len(terms), 2.4, legend_rows=1)
    for top, bottom, (term, predictor) in zip(*grid, terms.items(), strict=True):
        rows = table[table.term == term].sort_values(predictor)
        style.dots(top, rows[predictor], rows.factor)
        top.axhline(1, color=style.INK, linewidth=0.7)
        style.log_axis(top, "y", rows.factor)
        top.set_ylabel(f"{term.capitalize()} factor")
        _binned_deviation(bottom, rows, predictor)
        for axes in (top, bottom):
            axes.set_xlabel(style.PREDICTOR_LABELS[predictor])
            if predictor == "vs30":
                style.log_axis(axes, "x", rows.vs30)
    style.legend_below(figure, 2)
    return Chart(
        figure,
        f"The factors of eq. 21 in {table.model.iloc[0]}, once an event or a station. One that its "
        "records say little about lies near 1, so the deviations below count each factor's own "
        "uncertainty too. factors.parquet holds them.",
    )


def _binned_deviation(axes: Axes, rows: pd.DataFrame, predictor: str) -> None:
    groups = rows.assign(square=rows.ln_factor**2 + rows.se**2).groupby(
        np.searchsorted(_EDGES[predictor], rows[predictor], "right")
    )
    bins = groups.agg(x=(predictor, "mean"), square=("square", "mean"), n=("square", "size"))
    bins = bins[bins.n >= _LEAST_IN_A_BIN]
    sd = np.sqrt(bins.square)
    label = "Bin, with about a 90 % interval"
    axes.errorbar(bins.x, sd, 1.645 * sd / np.sqrt(2 * bins.n), fmt="s", lw=0.7, label=label)
    axes.plot(rows[predictor], rows.model_sd, color=style.INK, label="The fit's own")
    top = max(1.3 * rows.model_sd.max(), axes.get_ylim()[1])
    axes.set(ylabel="Standard deviation (ln units)", ylim=(0, top))


def transforms(release: Release) -> Chart:
    """The paper's Fig. 6, on the residuals of all records in place of one bin's durations."""
    chosen = residual_sets(release, _FORM, (IM,)).iloc[0]
    records = rows_of(release, "residuals", chosen, ["observed", "median"])
    records = records[(records > 0).all(axis=1)]
    if len(records) < _FEWEST_RECORDS:
        raise NoDataError(f"A distribution needs {_FEWEST_RECORDS} records with a residual.")
    scales = {
        ("Logarithm", "ln units"): np.log(records),
        (f"Power {POWER}", f"s^{POWER}"): records**POWER,
        ("Linear", "s"): records,
    }
    figure, (row,) = style.panels(1, len(scales), 2.7, legend_rows=1)
    for axes, ((name, unit), scaled) in zip(row, scales.items(), strict=True):
        total = scaled.observed - scaled["median"]
        mean, sd = total.mean(), total.std()
        edges = mean + sd * np.linspace(-4, 4, 41 if len(total) > 500 else 21)
        counts = np.histogram(total.clip(edges[0], edges[-1]), edges, density=True)[0]
        axes.stairs(counts, edges, fill=True, color=style.SKY, label="Records")
        z = np.linspace(-4, 4, 81)
        normal = np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi))
        axes.plot(mean + sd * z, normal, color=style.INK, label="Normal")
        axes.set(title=f"{name}: skewness {total.skew():+z.2f}", xlabel=f"Total residual ({unit})")
    row[0].set_ylabel("Density")
    style.legend_below(figure, 2)
    return Chart(
        figure,
        f"{style.measure_label(chosen.im)} of {len(records):,} records less the median of "
        f"{chosen.model}, on three scales. Residuals beyond four deviations are in the end bars.",
    )


def ratios(release: Release) -> Chart:
    """Fig. 12, and the last four columns of Table 3."""
    fit = fits_of(release, _FORM).get(IM)
    if fit is None or not fit.details.get("ratios"):
        raise NoDataError(f"There is no D5-X model: it needs a fit of {_FORM}, and Husid times.")
    paper = [read_coefficients(f"pinilla_ramos_2023_{name}") for name in ("ratio", "power")]
    tables = {
        "Fitted": pd.DataFrame(fit.details["ratios"]).T,
        "The paper's Table 3": pd.concat(map(pd.DataFrame, paper)).T,
    }
    labels = {
        "c_med": "Median of D5-X / D5-75",
        "sigma_c": "Its standard deviation",
        "sigma_pn": f"Deviation of D5-X^{POWER}",
        "skewness": "Its skewness",
    }
    figure, (row,) = style.panels(1, len(labels), 2.6, legend_rows=1, left=0.62)
    for index, (name, table) in enumerate(tables.items()):
        table = table.reindex(columns=list(labels)).sort_index()
        percents = [int(im.removeprefix("RSD5")) for im in table.index]
        look = style.line_style(index)
        for axes, (column, label) in zip(row, labels.items(), strict=True):
            axes.plot(
                percents, table[column], marker="o", ms=3, label=name, zorder=3 - index, **look
            )
            axes.set(xlabel="X (%)", ylabel=label)
    style.legend_below(figure, 2)
    return Chart(
        figure,
        f"The D5-X model of {fit.name}. The deviation and skewness on the right are those of the "
        f"total residuals of D5-X to the power {POWER}. Its details.ratios holds the numbers.",
    )
