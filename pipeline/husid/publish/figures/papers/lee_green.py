"""Lee & Green (2012): the chance of a zero duration, and the medians that it weights."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.array_types import Floats
from husid.components import choose_component, measures_in
from husid.models.inputs import ROCK_VS30, SITE_COLUMNS, on_soil
from husid.models.registry import get_model
from husid.names import COMPONENTS, UNSTATED, column_name
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError
from husid.publish.figures.papers.shared import fits_of, selected
from husid.settings.fit import HORIZONTALS
from husid.store.release import Release

_FORM, _IM = "lee-green-2012", "DB(0.05)"
_MAGS, _HALF_BIN = (4.5, 5.5, 6.5, 7.5), 0.5
_EDGES = np.array([0, 10, 20, 30, 45, 60, 80, 100, 130, 160, 200])
_LEAST_IN_A_BIN = 4


def zero_probability(release: Release) -> Chart:
    """Figs 4 and 7 in one: eq. 3 over the share of zeros."""

    def shares(axes: Axes, rows: pd.DataFrame, colour: str) -> None:
        groups = rows.assign(zero=rows.observed == 0).groupby(
            np.searchsorted(_EDGES, rows.rrup, "right")
        )
        bins = groups.agg(rrup=("rrup", "mean"), zero=("zero", "mean"), n=("zero", "size"))
        bins = bins[bins.n >= _LEAST_IN_A_BIN]
        axes.scatter(bins.rrup, bins.zero, 8 + 3 * np.sqrt(bins.n), colour, linewidths=0)
        axes.set(ylabel="Probability of a zero", ylim=(-0.04, 1.04))

    figure, about = _by_site(release, shares, lambda median, zero: zero)
    return Chart(
        figure,
        f"{about} Points are the share of zeros in bins of distance with at least "
        f"{_LEAST_IN_A_BIN} values, and larger for more.",
    )


def weighted_medians(release: Release) -> Chart:
    """Fig. 8: eq. 5 over the data."""

    def values(axes: Axes, rows: pd.DataFrame, colour: str) -> None:
        style.dots(axes, rows.rrup, rows.observed, colour)
        axes.set_ylabel("Duration (s)")

    figure, about = _by_site(release, values, lambda median, zero: (1 - zero) * median)
    return Chart(
        figure,
        f"{about} A line is the median of the durations above zero, times the chance of one. "
        "Points are the records, zeros included.",
    )


def _by_site(
    release: Release,
    draw_data: Callable[[Axes, pd.DataFrame, str], None],
    curve: Callable[[Floats, Floats], Floats],
) -> tuple[Figure, str]:
    """A panel for rock and one for soil, with a colour a magnitude; and a caption's beginning."""
    fit = next(iter(fits_of(release, _FORM).values()), None)
    im = fit.im if fit else _IM
    records = _observed(release, im, fit.component if fit else HORIZONTALS)
    soil = on_soil(records, fit.details["rock_vs30"] if fit else ROCK_VS30)
    models = {"Fitted": get_model(fit)} if fit else {}
    models |= {"Published, active crust": get_model(_FORM)} if im == _IM else {}
    bins = {m: records.mag.between(m - _HALF_BIN, m + _HALF_BIN, inclusive="left") for m in _MAGS}
    if not (bins := {m: inside for m, inside in bins.items() if (inside & ~np.isnan(soil)).any()}):
        raise NoDataError(
            f"No selected record of M 4 to 8 within 200 km has {im} and a site class."
        )
    rrup = np.linspace(0, _EDGES[-1], 81)
    figure, (row,) = style.panels(1, 2, 3.2, legend_rows=1)
    for axes, site in zip(row, ("rock", "soil"), strict=True):
        for index, (mag, inside) in enumerate(bins.items()):
            colour = style.line_style(index)["color"]
            draw_data(axes, records[inside & (soil == (site == "soil"))], colour)
            axes.plot([], [], "o", color=colour, label=f"M {mag:g} ± {_HALF_BIN}")
            scenarios = pd.DataFrame({"mag": mag, "rrup": rrup, "site_class": site})
            for model in models.values():
                found = model.predict(im, scenarios)
                assert found.p_zero is not None
                dashes = "-" if model.in_sample else "--"
                axes.plot(rrup, curve(found.median, found.p_zero), dashes, color=colour)
        for label, model in models.items():
            axes.plot([], [], "-" if model.in_sample else "--", color=style.INK, label=label)
        axes.set(title=f"{im} on {site}", xlabel=style.PREDICTOR_LABELS["rrup"])
    style.legend_below(figure, 6)
    return figure, f"{im} of the selected records within 200 km, with lines at each bin's middle."


def _observed(release: Release, im: str, component: str) -> pd.DataFrame:
    """A row an observation, of which a record has two if both horizontals count."""
    measures = [column_name(im, part) for part in (*COMPONENTS, UNSTATED) if part != "v"]
    table = selected(release, ["mag", "rrup", *SITE_COLUMNS, *measures])
    present = table[measures].dropna(axis=1, how="all")
    if im not in measures_in(present):
        raise NoDataError(f"No selected record has {im}.")
    columns = [name for name in (f"{im}_h1", f"{im}_h2") if name in present]
    if component != HORIZONTALS or not columns:
        wanted = "h1" if component == HORIZONTALS else component
        columns = [choose_component(present, im, wanted).column]
    rows = pd.concat([table.assign(observed=table[name]) for name in columns], ignore_index=True)
    return rows[(rows.observed >= 0) & (rows.rrup <= _EDGES[-1])]
