"""Median predictions of the models, over the data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from husid.array_types import Floats
from husid.models.base import Model
from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.models.registry import get_model
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, main_measures, reference_sets, rows_of
from husid.store.release import Release

_PREDICTORS = ["mag", "rrup", "vs30"]
_HALF_BIN = 0.5
_DISTANCE_FACTOR = 2.0
_DEFAULT_VS30 = 400.0


def median_scaling(release: Release) -> Chart:
    """A row a measure: against distance at up to three magnitudes, then against magnitude."""
    sets = reference_sets(release).loc[main_measures(release)]
    observed = {
        im: rows_of(release, "residuals", chosen, [*_PREDICTORS, "observed"]).dropna(
            subset=["mag", "rrup"]
        )
        for im, chosen in sets.iterrows()
    }
    observed = {im: rows[rows.observed > 0] for im, rows in observed.items() if rows.observed.any()}
    if not observed:
        raise NoDataError("No record with a residual has a magnitude and a rupture distance.")
    every = pd.concat(observed.values())
    small, large = every.mag.quantile([0.1, 0.9])
    centres = np.unique(np.round(2 * np.linspace(small, large, 3)) / 2)
    mags = [mag for mag in centres if ((every.mag - mag).abs() <= _HALF_BIN).any()]
    vs30 = round(every.vs30.median(), -1) if every.vs30.count() else _DEFAULT_VS30
    rrup = float(f"{np.clip(every.rrup.quantile(0.3, interpolation='nearest'), 15, 300):.2g}")

    summary = release.table("residual_summary", ["model", "im"])
    names = {im: list(summary.model[summary.im == im].unique()) for im in observed}
    published = sorted({n for each in names.values() for n in each} - release.models.keys())
    fitted = sorted({_label(n, im) for im in names for n in names[im] if n in release.models})
    figure, grid = style.panels(
        len(observed), len(mags) + 1, 2.5, legend_rows=-(-len(fitted + published) // 3), left=0.62
    )
    for row, (im, records) in zip(grid, observed.items(), strict=True):
        models = [get_model(release.models.get(name, name)) for name in names[im]]
        distances = np.geomspace(0.5, max(1.1 * records.rrup.max(), 50), 60)
        shown = [records.observed.to_numpy()]
        for axes, mag in zip(row, mags, strict=False):
            near = records[(records.mag - mag).abs() <= _HALF_BIN]
            style.dots(axes, near.rrup.clip(lower=1), near.observed)
            scenarios = _complete(pd.DataFrame({"mag": mag, "rjb": distances, "vs30": vs30}))
            shown += _draw_models(axes, im, models, fitted, published, scenarios, "rrup")
            style.log_axis(axes, "x", np.concatenate([near.rrup, scenarios.rrup]).clip(min=1))
            axes.set(title=f"M {mag:g} ± {_HALF_BIN}", xlabel=style.PREDICTOR_LABELS["rrup"])
        low, high = rrup / _DISTANCE_FACTOR, rrup * _DISTANCE_FACTOR
        near = records[records.rrup.between(low, high)]
        style.dots(row[-1], near.mag, near.observed)
        sizes = np.linspace(records.mag.min() - 0.2, records.mag.max() + 0.2, 50)
        scenarios = _complete(pd.DataFrame({"mag": sizes, "rrup": rrup, "vs30": vs30}))
        shown += _draw_models(row[-1], im, models, fitted, published, scenarios, "mag")
        title = f"{rrup:g} km ({low:g} to {high:g})"
        row[-1].set(title=title, xlabel=style.PREDICTOR_LABELS["mag"])
        limits = np.concatenate(shown).clip(min=records.observed.min() / 3)
        for axes in row:
            style.log_axis(axes, "y", limits)
        row[0].set_ylabel(f"{style.measure_axis(im)}, {style.component_label(sets.component[im])}")
    style.legend_below(figure, 3)
    return Chart(
        figure,
        f"Medians for a strike-slip earthquake and Vs30 = {vs30:g} m/s, with the other predictors "
        "after Kaklamanos et al. (2011); published models stop at their range. Points are the "
        "records in the stated bin, at their own Vs30 and mechanism, and at 1 km if nearer. "
        "Zero durations are not drawn.",
    )


def _label(name: str, im: str) -> str:
    """A model's name without its measure, so that a form's fits share one entry of the legend."""
    return style.shorten(name.replace(f"_{im}", "", 1), 44)


def _complete(scenarios: pd.DataFrame) -> pd.DataFrame:
    scenarios = scenarios.assign(mechanism="SS", rake=0.0)
    return pd.DataFrame({**scenarios, **fill_missing(scenarios)})


def _draw_models(
    axes: Axes,
    im: str,
    models: list[Model],
    fitted: list[str],
    published: list[str],
    scenarios: pd.DataFrame,
    predictor: str,
) -> list[Floats]:
    """Draw the models that these scenarios have the predictors for, and return their medians."""
    medians = []
    for model in models:
        if not set(model.predictors) <= set(scenarios):
            continue
        with np.errstate(all="ignore"):
            median = model.predict(im, scenarios).median
        # A fit's range is that of its data, and the middle of a bin may lie just outside it.
        inside = model.in_sample | model.in_range(scenarios)
        median = np.where(inside & (median > 0), median, np.nan)
        if model.name not in published:
            look = style.line_style(fitted.index(_label(model.name, im)))
            look |= {"color": style.INK, "linewidth": 2, "zorder": 4}
        else:
            look = style.line_style(published.index(model.name)) | {"linewidth": 1.1}
        label = _label(model.name, im) + (" (fitted)" if model.in_sample else "")
        axes.plot(scenarios[predictor], median, label=label, **look)
        medians.append(median)
    return medians
