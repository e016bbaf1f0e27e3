"""The figure of a target: its spectrum, and the other measures beside it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from husid.names import unit_of
from husid.publish import style
from husid.publish.figures.chart import periods_of
from husid.publish.target import Target

_MOST_DRAWN = 30


def plot_target(target: Target, path: Path) -> None:
    """Write the figure as PNG, SVG or PDF, by the file's suffix."""
    table = target.table.assign(period=periods_of(target.table.index))
    has_spectrum, scalars = table["period"].notna().any(), table[table["period"].isna()]
    with style.house_style():
        figure, (row,) = style.panels(1, int(has_spectrum) + (len(scalars) > 0), 3.8, legend_rows=1)
        if has_spectrum:
            _spectrum(row[0], target)
        if len(scalars):
            _scalars(row[-1], target, list(scalars.index))
        title = f"Release {target.release}{', simulated data' * target.simulated}"
        if target.given:
            epsilon = target.scenarios["weight"] @ target.scenarios["epsilon"]
            given = f"{style.measure_label(target.given)} = {_given_value(target):.3g}"
            title += f": given {given} {unit_of(target.given)} (ε = {epsilon:.2f})"
        figure.suptitle(title, y=0.99)
        style.legend_below(figure, 4)
        style.save(figure, path)


def _given_value(target: Target) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(target.scenarios["weight"] @ np.log(target.scenarios["value"])))


def _spectrum(axes: Axes, target: Target) -> None:
    table = target.table.assign(period=periods_of(target.table.index)).dropna(subset="period")
    axes.plot(table["period"], table["unconditional_median"], "k--", label="Unconditional median")
    if target.given and np.isfinite(period := periods_of([target.given])[0]):
        value = _given_value(target)
        axes.plot(period, value, "o", color=style.RED, zorder=5, label="Given")
        table.loc[target.given, ["period", "median", "p16", "p84"]] = period, value, value, value
        table = table.sort_values("period")
    if len(target.draws):
        axes.plot(table["period"], target.draws[table.index][:_MOST_DRAWN].T, color="0.7", lw=0.4)
    axes.fill_between(table["period"], table["p16"], table["p84"], color=style.BLUE, alpha=0.2)
    axes.plot(
        table["period"],
        table["median"],
        ".-",
        ms=2,
        color=style.BLUE,
        label="Median, one deviation either side",
    )
    style.log_axis(axes, "x", table["period"])
    style.log_axis(axes, "y", table[["p16", "p84", "unconditional_median"]].to_numpy().ravel())
    axes.set(xlabel="Period (s)", ylabel="SA (g)")


def _scalars(axes: Axes, target: Target, ims: list[str]) -> None:
    """Their units differ, so each is drawn as a multiple of its unconditional median."""
    table, at = target.table.loc[ims], np.arange(len(ims))
    ratios = table[["median", "p16", "p84"]].div(table["unconditional_median"], axis=0)
    axes.axhline(1, color="k", linestyle="--", label="Unconditional median")
    axes.vlines(at, ratios["p16"], ratios["p84"], color=style.BLUE)
    axes.plot(
        at, ratios["median"], "o", color=style.BLUE, label="Median, one deviation either side"
    )
    style.log_axis(axes, "y", [1, *ratios.to_numpy().ravel()])
    labels = [
        f"{style.measure_label(r.Index)}\n{r.median:.3g}\n{r.unit}" for r in table.itertuples()
    ]
    axes.set_xticks(at, labels, fontsize=7.5)
    axes.set(xlim=(-0.6, len(ims) - 0.4), ylabel="Ratio to the unconditional median")
