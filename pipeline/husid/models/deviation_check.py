"""Whether a fit's standard deviation is that of its own residuals, magnitude by magnitude."""

from collections.abc import Iterator

import numpy as np

from husid.array_types import Codes
from husid.fitting.effects import split_residuals
from husid.fitting.result import Fit
from husid.models.base import root_mean_square, to_scale
from husid.models.form import Job
from husid.models.inputs import numbers

BIN_WIDTH = 0.5
FEWEST_EVENTS = 10
TOLERANCE = 0.25
"""Of the residuals' deviation, by which the model's may differ."""


def check_deviations(job: Job, fit: Fit) -> Fit:
    """`fit` with its sigma beside its residuals' in `details`, and a note where they differ.

    The residuals' sigma counts each event once in tau, as a release's `sigma_by_magnitude` does.
    """
    records = job.form.records(job)
    with np.errstate(all="ignore"):
        predicted = job.form.model(fit).predict(job.im, records.table)
        total = to_scale(records.observed, predicted.scale) - predicted.mean
    mag = numbers(records.table, "mag")
    used = (records.observed > 0) & np.isfinite(total + predicted.sigma + mag)
    _, first, events = np.unique(records.events[used], return_index=True, return_inverse=True)
    if len(first) < FEWEST_EVENTS:
        return fit
    split = split_residuals(total[used], events)
    unsure = split.events.se**2
    between, within = split.events.terms**2 + unsure, split.dW_es**2 + unsure[events]
    bins = np.floor(mag[used][first] / BIN_WIDTH).astype(np.intp)
    rows = []
    for low, high in _judged(bins):
        inside = (bins >= low) & (bins < high)
        row = {"bin_low": low * BIN_WIDTH, "bin_high": high * BIN_WIDTH}
        row["sigma"] = float(np.sqrt(between[inside].mean() + within[inside[events]].mean()))
        row["model_sigma"] = root_mean_square(predicted.sigma[used][inside[events]])
        rows.append(row | {"n_events": int(inside.sum())})

    update: dict[str, object] = {"details": fit.details | {"sigma_by_magnitude": rows}}
    if off := [row for row in rows if differs(row["model_sigma"], row["sigma"])]:
        where = "; ".join(
            "{model_sigma:.3f} for {sigma:.3f} at M {bin_low:g} to {bin_high:g}".format(**row)
            for row in off
        )
        note = (
            f"Its sigma is over a quarter from that of its own residuals: {where}. Do not use "
            "it there; narrow the magnitudes, or see the outliers."
        )
        update |= {"notes": [*fit.notes, note], "alerts": [*fit.alerts, note]}
    return fit.model_copy(update=update)


def differs(model_sigma: float, sigma: float) -> bool:
    """Whether a model's deviation is too far from its residuals'."""
    return abs(model_sigma - sigma) > TOLERANCE * sigma


def _judged(bins: Codes) -> Iterator[tuple[int, int]]:
    """Each bin with enough events, and each run of neighbouring others that has enough together."""
    start, pooled = 0, 0
    for number, count in zip(*np.unique(bins, return_counts=True), strict=True):
        if count >= FEWEST_EVENTS or not pooled:
            start, pooled = int(number), 0
        pooled += count
        if pooled >= FEWEST_EVENTS:
            yield start, int(number) + 1
            pooled = 0
