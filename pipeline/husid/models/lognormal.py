"""Forms whose logarithm is normal: their regression, and the model that their coefficients give."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Codes, Floats
from husid.errors import FitError
from husid.fitting.effects import level_codes, stations_differ, why_not_crossed
from husid.fitting.regression import Problem, Regression, deviation_names, regress
from husid.fitting.result import Fit, criteria
from husid.fitting.scoring import CHANCE_DEVIANCE
from husid.fitting.spatial import Network, networks, spatial_event_terms, spatial_weights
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
from husid.models.inputs import is_estimated, numbers, taken_as_strike_slip
from husid.notes import Alert
from husid.settings.fit import ModelSettings

_FEWEST_RECURRING = 5
_ESTIMATED_DEPTH = "ztor is mostly estimated and not given, so"


def constant_deviations(c: Values, x: Columns) -> tuple[Any, Any]:
    """tau and phi, the same for every scenario."""
    return c["tau"], c["phi"]


@dataclass(frozen=True)
class Equation:
    """A median and its deviations as functions of coefficients and columns, in units of log `base`.

    A paper's functions use nothing but NumPy, so that they can be exported as source.
    A coefficient whose standard error is beyond its limit in `se_limits` is held, and so are
    `depth_terms`, the coefficients of ztor, where that is mostly estimated.
    """

    predictors: tuple[str, ...]
    coefficients: tuple[str, ...]
    median: Callable[[Values, Columns], Floats]
    deviations: Callable[[Values, Columns], tuple[Any, Any]] = constant_deviations
    base: float = math.e
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    se_limits: Values = field(default_factory=dict)
    allows_unknown_mechanism: bool = False
    depth_terms: tuple[str, ...] = ()

    def parameters(self, settings: ModelSettings) -> Collection[str]:
        """All that a fit with these settings can hold fixed."""
        deviations = deviation_names(
            crossed=settings.crossed is True, spatial=settings.spatial, nugget=settings.nugget
        )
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
            blocks, spatial = self._networks(im, table[used])
            terms[used] = spatial_event_terms(blocks, total[used], c["tau"], *spatial)
        return terms

    def record_weights(self, im: str, table: pd.DataFrame) -> Floats:
        """Each record's weight in that term, in units of 1 / ln^2."""
        blocks, spatial = self._networks(im, table)
        return spatial_weights(blocks, len(table), *spatial) / math.log(self.equation.base) ** 2

    def _networks(
        self, im: str, table: pd.DataFrame
    ) -> tuple[Iterator[Network], tuple[float, float, float]]:
        """The events' networks; and phi, the range and all of phi's share that is not spatial."""
        c = self.coefficients[im]
        nugget = 1 - (1 - c.get("nugget", 0.0)) * (c.get("phi_ss", c["phi"]) / c["phi"]) ** 2
        events = level_codes(table["event_id"])[0]
        ranks = level_codes(table.get("station_id", table["event_id"]))[0]
        lat, lon = numbers(table, "sta_lat"), numbers(table, "sta_lon")
        return networks(events, lat, lon, ranks, nugget > 0), (c["phi"], c["range_km"], nugget)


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
    settings = job.settings
    notes: list[str] = []
    fixed = dict(settings.fixed)
    if "ztor" in equation.predictors and _mostly_estimated(records, "ztor"):
        # An estimate from magnitude would lend its coefficient the magnitude's effect.
        if depth_terms := [name for name in equation.depth_terms if name not in fixed]:
            fixed |= {name: start[name] for name in depth_terms}
            fate = f"{', '.join(depth_terms)} is held at its published value, or else at zero"
            notes.append(Alert(f"{_ESTIMATED_DEPTH} {fate}. A flatfile can give the real ztor."))
        elif not equation.depth_terms:
            notes.append(Alert(f"{_ESTIMATED_DEPTH} fix any coefficient of it."))

    def mean(c: Values) -> Floats:
        return np.broadcast_to(equation.median(c, records.columns), len(records.events))

    problem = Problem(
        np.log(records.observed) / math.log(equation.base) if response is None else response,
        mean,
        {name: start[name] for name in equation.coefficients},
        records.events,
        equation.bounds,
        equation.se_limits,
        fixed,
        _stations(records, settings),
        _networks(records, settings.nugget, notes) if settings.spatial else None,
        settings.nugget,
    )
    with np.errstate(all="ignore"):
        found = regress(problem)
        if settings.spatial:
            notes += _spatial_notes(problem, records, found)
    if found.variance["tau"].status == "at_bound" and not _tau_is_absorbed(found):
        text = "tau is zero because these records do not separate it from phi: rely on sigma only."
        notes.append(Alert(text))
    if problem.stations is None and stations_differ(
        found.residuals, records.events, records.stations
    ):
        notes.append(
            "Stations recur and have terms of their own, so the standard errors are too small, "
            "most of all for site terms. A crossed fit allows for that."
        )
    return found, notes


def _mostly_estimated(records: Records, name: str) -> bool:
    """Whether over half of the records, or of their events, have an estimate for a value."""
    estimated = is_estimated(records.table, name)
    by_event = np.bincount(records.events, estimated) / np.bincount(records.events)
    return bool(max(estimated.mean(), by_event.mean()) > 0.5)


def _stations(records: Records, settings: ModelSettings) -> Codes | None:
    """The records' stations, if the fit has station terms."""
    if not settings.crossed:
        return None
    obstacle = why_not_crossed(records.events, records.stations)
    if settings.crossed == "auto":
        n_events = records.events.max() + 1
        visits = np.unique(records.stations * n_events + records.events) // n_events
        recurring = np.count_nonzero(np.bincount(visits) > 1)
        if obstacle or recurring < _FEWEST_RECURRING or "phi" in settings.fixed:
            return None
    elif obstacle:
        raise FitError(f"station terms cannot be fitted, as {obstacle}")
    return records.stations


def _networks(records: Records, nugget: bool, notes: list[str]) -> list[Network]:
    lat, lon = numbers(records.table, "sta_lat"), numbers(records.table, "sta_lon")
    unplaced = np.isnan(lat + lon)
    if np.bincount(records.events[~unplaced]).max(initial=0) < 2:
        raise FitError("a spatial fit needs sta_lat and sta_lon, at two stations of an event")
    blocks = list(networks(records.events, lat, lon, records.stations, nugget))
    counts = {
        "have no coordinates": int(unplaced.sum()),
        "are co-located with another of their event": sum(block.colocated for block in blocks),
    }
    notes += [
        f"{count:,} records {what}, and enter without spatial correlation."
        for what, count in counts.items()
        if count
    ]
    return blocks


def _tau_is_absorbed(found: Regression) -> bool:
    return found.variance["tau"].value < 0.5 * (found.tau_without_spatial or 0)


def _spatial_notes(problem: Problem, records: Records, found: Regression) -> Iterator[str]:
    """What the range does not tell, and whether the data want a nugget that the fit lacks."""
    if found.without_spatial and found.variance["range_km"].status == "not_constrained":
        gain = max(found.loglik - found.without_spatial["loglik"], 0.0)
        yield (
            "The range is not constrained in this fit: spatial correlation raises the "
            f"log-likelihood by {gain:.2f}."
        )
    if _tau_is_absorbed(found):
        yield Alert(
            f"tau is near zero, from {found.tau_without_spatial:.3f} without spatial correlation: "
            "a range as wide as the networks takes the event terms' part. Rely on sigma only."
        )
    if problem.nugget or not found.converged:
        return
    # On the same networks and from the fitted mean, so that only the nugget differs.
    start = {name: estimate.value for name, estimate in found.coefficients.items()}
    fixed = {**problem.fixed, **{name: start[name] for name in found.undetermined}}
    other = regress(replace(problem, start=start, fixed=fixed, se_limits={}, nugget=True))
    if 2 * (gain := other.loglik - found.loglik) > CHANCE_DEVIANCE:
        yield Alert(
            f"The data want a nugget: it raises the log-likelihood by {gain:.1f}, and gives a "
            f"range of {other.variance['range_km'].value:.3g} km. Without one, a few near pairs "
            "decide the range. Ask for a nugget."
        )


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
