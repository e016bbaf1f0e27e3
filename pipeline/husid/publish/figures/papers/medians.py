"""Models' medians side by side, for the user's scenarios or those of Du & Wang's Figs 9 and 10."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from husid.columns import METADATA, PATH_COLUMNS
from husid.errors import UsageError
from husid.models.base import Model
from husid.models.predict import predict, require_measure
from husid.models.registry import get_model
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, main_measures
from husid.store.release import Release

_SWEEPS = {
    "rrup": np.geomspace(1, 300, 50),
    "mag": np.linspace(3, 8.5, 56),
    "vs30": np.geomspace(150, 1500, 40),
}
_DISTANCES = [column.name for column in PATH_COLUMNS]
_HELD = {"mag": "M {:g}", "rrup": "{:g} km", "vs30": "{:g} m/s"}
_PAPERS = pd.DataFrame(
    [{"mag": m, "ztor": z, "z1pt0": 300} for m, z in ((4.5, 7), (5.5, 6), (6.5, 4), (7.5, 0))]
    + [{"rrup": rrup, "ztor": 0, "z1pt0": 600} for rrup in (10, 30, 100, 200)]
).assign(vs30=400, mechanism="SS")
_COLUMNS = 4
_MOST_PANELS = 48


def compare_medians(
    release: Release,
    scenarios: pd.DataFrame | None = None,
    names: Sequence[str] = (),
    ims: Sequence[str] = (),
    notes: list[str] | None = None,
) -> Chart:
    """A panel a measure and scenario; by default of the release's main measures and its models.

    `notes` gains the reason for each of those models that cannot predict for the scenarios.
    """
    panels = _panels(_PAPERS if scenarios is None else scenarios)
    models = {im: _models(release, im, names) for im in ims or main_measures(release)}
    if len(panels) * len(models) > _MOST_PANELS:
        raise UsageError(
            f"{len(panels) * len(models)} panels are too many for one figure. Choose scenarios "
            f"and measures for {_MOST_PANELS} at most."
        )
    order = list(dict.fromkeys(_label(m, im) for im in models for m in models[im]))
    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    figure, grid = style.panels(
        rows * len(models), columns, 2.2, legend_rows=-(-len(order) // 3), left=0.62
    )
    sweeps = [pd.DataFrame({**held, along: _SWEEPS[along]}) for along, held in panels]
    table, refusals = pd.concat(sweeps, keys=range(len(sweeps))), []
    for n, (im, own) in enumerate(models.items()):
        predicted = {}
        for model in own:
            try:
                predicted[model] = predict(model, im, table.reset_index(drop=True)).set_axis(
                    table.index
                )
            except UsageError as error:
                refusals.append(str(error))
        block = [axes for row in grid[n * rows : (n + 1) * rows] for axes in row]
        for k, (along, held) in enumerate(panels):
            _draw(block[k], im, {m: x.loc[k] for m, x in predicted.items()}, order, along, held)
        for axes in block[len(panels) :]:
            axes.remove()
    # One of the release's own models may need a predictor that no scenario has.
    if refusals and names:
        raise UsageError(refusals[0])
    if notes is not None:
        notes += [f"Left out of the medians: {reason}" for reason in dict.fromkeys(refusals)]
    if not any(axes.lines for axes in figure.axes):
        raise NoDataError("No model of these measures can predict for the scenarios.")
    style.legend_below(figure, 3)
    return Chart(
        figure,
        "Medians, faint outside a model's range, for "
        + (
            "the strike-slip scenarios of Du & Wang (2017)"
            if scenarios is None
            else "the scenarios"
        )
        + ". Predictors that are not given follow Kaklamanos et al. (2011). Each model is of its "
        "own component, and one that allows zeros is weighted by the chance of none.",
    )


def _panels(scenarios: pd.DataFrame) -> list[tuple[str, dict[str, Any]]]:
    """What each panel sweeps and holds: a row's blank, or else its distance and its magnitude."""
    panels = []
    for number, row in enumerate(scenarios.to_dict("records"), 1):
        given = {k: v for k, v in row.items() if pd.notna(v) and (k in METADATA or k == "region")}
        blank = [name for name in _SWEEPS if name not in given]
        if len(blank) > 1 or (blank == ["rrup"] and given.keys() & _DISTANCES):
            raise UsageError(
                f"Scenario {number} has no {' and no '.join(blank)}. Give mag, rrup and vs30, or "
                "leave just one blank for the axis; for an axis of rrup, give no other distance."
            )
        for along in blank or ["rrup", "mag"]:
            free = _DISTANCES if along == "rrup" else [along]
            panels.append((along, {k: v for k, v in given.items() if k not in free}))
    if not panels:
        raise UsageError("There are no scenarios. Give a table with at least one row.")
    return panels


def _models(release: Release, im: str, names: Sequence[str]) -> list[Model]:
    summary = release.table("residual_summary", ["model", "im"])
    chosen = names or summary.model[summary.im == im].unique()
    models = [get_model(release.models.get(name, name)) for name in chosen]
    if not models:
        raise UsageError(f"The release has no model of {im}. Name one with --model.")
    if not any(model.supports(im) for model in models):
        require_measure(models[0], im)
    return [model for model in models if model.supports(im)]


def _label(model: Model, im: str) -> str:
    name = style.shorten(model.name.replace(f"_{im}", "", 1), 44)
    return name + (" (fitted)" if model.in_sample else "")


def _draw(
    axes: Axes,
    im: str,
    predicted: dict[Model, pd.DataFrame],
    order: list[str],
    along: str,
    held: dict[str, Any],
) -> None:
    x, shown = _SWEEPS[along], []
    for model, found in predicted.items():
        median = found.get("weighted_median", found["median"]).where(lambda values: values > 0)
        if median.count():
            look = style.line_style(order.index(_label(model, im)))
            look |= {"color": style.INK, "linewidth": 2} if model.in_sample else {}
            axes.plot(x, median.where(found.in_range), label=_label(model, im), **look)
            axes.plot(x, median, alpha=0.25, **look)
            shown += list(median[found.in_range | (not found.in_range.any())])
    title = [form.format(held[name]) for name, form in _HELD.items() if name in held]
    title += [held["mechanism"]] if held.get("mechanism", "SS") != "SS" else []
    title += [f"Ztor {held['ztor']:g}"] if "ztor" in held else []
    axes.set_title(", ".join(title), fontsize=8)
    axes.set(xlabel=style.PREDICTOR_LABELS[along], ylabel=style.measure_axis(im))
    style.log_axis(axes, "y", shown)
    if along != "mag":
        style.log_axis(axes, "x", x)
