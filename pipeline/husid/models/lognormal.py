"""Forms whose logarithm is normal: their regression, and the model that their coefficients give."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Codes, Floats
from husid.errors import FitError
from husid.fitting.effects import level_codes, stations_differ, why_not_crossed
from husid.fitting.regression import Problem, Regression, deviation_names, regress
from husid.fitting.result import Fit, criteria
from husid.fitting.spatial import networks, spatial_event_terms
from husid.models.base import Flags, Model, Prediction
from husid.models.form import (
    Columns,
    Job,
    Records,
    Values,
    adopt,
    held_note,
    make_fit,
    read_columns,
)
from husid.models.inputs import numbers, taken_as_strike_slip
from husid.settings.fit import ModelSettings


def constant_deviations(c: Values, x: Columns) -> tuple[Any, Any]:
    """tau and phi, the same for every scenario."""
    return c["tau"], c["phi"]


@dataclass(frozen=True)
class Equation:
    """A median and its deviations as functions of coefficients and columns, in units of log `base`.

    A paper's functions use nothing but NumPy, so that they can be exported as source.
    A coefficient whose standard error is beyond its limit in `se_limits` is held.
    """

    predictors: tuple[str, ...]
    coefficients: tuple[str, ...]
    median: Callable[[Values, Columns], Floats]
    deviations: Callable[[Values, Columns], tuple[Any, Any]] = constant_deviations
    base: float = math.e
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    se_limits: Values = field(default_factory=dict)
    allows_unknown_mechanism: bool = False

    def parameters(self, settings: ModelSettings) -> Collection[str]:
        """All that a fit with these settings can hold fixed."""
        deviations = deviation_names(crossed=settings.crossed, spatial=settings.spatial)
        return (*self.coefficients, *deviations)


class LognormalModel(Model):
    """An equation with its coefficients and deviations for each measure."""

    def __init__(self, equation: Equation, coefficients: Mapping[str, Values]) -> None:
        self.equation, self.coefficients = equation, coefficients
        self.measures, self.predictors = tuple(coefficients), equation.predictors
        self.allows_unknown_mechanism = equation.allows_unknown_mechanism

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = self.coefficients[im]
        x, missing = read_columns(scenarios, self.predictors)
        to_ln = np.full(len(scenarios), math.log(self.equation.base))
        for mask in missing.values():
            to_ln[mask] = np.nan
        with np.errstate(all="ignore"):
            mean = self.equation.median(c, x) * to_ln
        tau, phi = (part * to_ln for part in self.equation.deviations(c, x))
        return Prediction(np.where(np.isfinite(mean), mean, np.nan), np.hypot(tau, phi), tau, phi)

    def in_range(self, scenarios: pd.DataFrame) -> Flags:
        """An unknown mechanism is out of range where the fit had to leave such records out."""
        return super().in_range(scenarios) & ~taken_as_strike_slip(self, scenarios)


class SpatialModel(LognormalModel):
    """A model whose within-event errors correlate as exp(-distance / range_km)."""

    def event_terms(self, im: str, table: pd.DataFrame, total: Floats) -> Floats:
        """Huang & Galasso's eq. 14 for each record's event; NaN where `total` or the event is."""
        c = self.coefficients[im]
        used = np.isfinite(total) & table["event_id"].notna().to_numpy()
        terms = np.full(len(table), np.nan)
        if used.any():
            events = level_codes(table["event_id"][used])[0]
            ranks = level_codes(table.get("station_id", table["event_id"])[used])[0]
            lat, lon = numbers(table, "sta_lat")[used], numbers(table, "sta_lon")[used]
            terms[used] = spatial_event_terms(
                networks(events, lat, lon, ranks), total[used], c["tau"], c["phi"], c["range_km"]
            )
        return terms


def lognormal_model(equation: Equation, fit: Fit) -> Model:
    """The model that a fit of `equation` gives."""
    found = fit.variance.get("range_km")
    kind = SpatialModel if found and found.status != "not_constrained" else LognormalModel
    model = kind(equation, {fit.im: fit.values()})
    adopt(model, fit)
    return model


def fit_equation(
    job: Job, records: Records, equation: Equation, start: Values, response: Floats | None = None
) -> tuple[Regression, list[str]]:
    """Regress the log of the measure, or `response`, with the job's random terms."""
    settings, notes = job.settings, []
    stations: Codes | None = None
    if settings.crossed:
        stations = records.stations
        if obstacle := why_not_crossed(records.events, stations):
            raise FitError(f"station terms cannot be fitted, as {obstacle}")
    blocks = None
    if settings.spatial:
        lat, lon = numbers(records.table, "sta_lat"), numbers(records.table, "sta_lon")
        unplaced = np.isnan(lat + lon)
        if np.bincount(records.events[~unplaced]).max(initial=0) < 2:
            raise FitError("a spatial fit needs sta_lat and sta_lon, at two stations of an event")
        blocks = list(networks(records.events, lat, lon, records.stations))
        counts = {
            "have no coordinates": int(unplaced.sum()),
            "are co-located with another of their event": sum(block.colocated for block in blocks),
        }
        notes = [
            f"{count:,} records {what}, and enter without spatial correlation."
            for what, count in counts.items()
            if count
        ]

    def mean(c: Values) -> Floats:
        return np.broadcast_to(equation.median(c, records.columns), len(records.events))

    problem = Problem(
        np.log(records.observed) / math.log(equation.base) if response is None else response,
        mean,
        {name: start[name] for name in equation.coefficients},
        records.events,
        equation.bounds,
        equation.se_limits,
        settings.fixed,
        stations,
        blocks,
    )
    with np.errstate(all="ignore"):
        found = regress(problem)
    if found.without_spatial and found.variance["range_km"].status == "not_constrained":
        gain = max(found.loglik - found.without_spatial["loglik"], 0.0)
        notes.append(
            "The range is not constrained by these stations: spatial correlation raises the "
            f"log-likelihood by {gain:.2f}."
        )
    if found.variance["tau"].status == "at_bound":
        notes.append(
            "tau is zero because these records do not separate it from phi: rely on sigma only."
        )
    if not settings.crossed and stations_differ(found.residuals, records.events, records.stations):
        notes.append(
            "Stations recur and have terms of their own, so the standard errors are too small, "
            "most of all for site terms. A crossed fit allows for that."
        )
    return found, notes


def report(
    job: Job,
    records: Records,
    equation: Equation,
    found: Regression,
    published: Values,
    notes: list[str],
    **extra: Any,
) -> Fit:
    """The fit that a regression amounts to."""
    details: dict[str, Any] = {"log_base": "10" if equation.base == 10 else "e"}
    if found.without_spatial:
        details["without_spatial"] = found.without_spatial
    return make_fit(
        job,
        records,
        published,
        coefficients=found.coefficients,
        variance=found.variance,
        notes=[*held_note(found.undetermined, published), *notes],
        details=details | extra.pop("details", {}),
        converged=found.converged,
        covariance_names=found.free,
        covariance=found.covariance.tolist(),
        **criteria(found.loglik, found.n_parameters, len(records.events)),
        **extra,
    )
