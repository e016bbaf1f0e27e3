"""The regression of Pinilla-Ramos et al. (2023), eq. 15 to 23."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import skew

from husid.array_types import Floats
from husid.errors import FitError, UsageError
from husid.fitting import nuts
from husid.fitting.additive import Additive, Terms
from husid.fitting.effects import why_not_crossed
from husid.fitting.laplace import LaplaceFit, fit_laplace
from husid.fitting.result import Estimate, Fit, criteria, held, positive, wald
from husid.fitting.scoring import independent_rows, jacobian
from husid.models.base import Model
from husid.models.form import (
    Form,
    Job,
    Records,
    Values,
    adopt,
    held_note,
    make_fit,
    usable_records,
)
from husid.models.papers.pinilla_ramos_2023 import derived
from husid.models.papers.pinilla_ramos_2023.factors import estimate_factors
from husid.models.papers.pinilla_ramos_2023.model import (
    IM,
    PUBLISHED,
    PinillaRamos2023,
    Shapes,
    parts,
    shapes,
)
from husid.names import interval_of
from husid.settings.fit import ModelSettings

_SLOPES = ("c31", "c32", "c33")
_DEVIATIONS = ("tau_source", "tau_path", "phi0", "phi1", "phi_ss")
_PARAMETERS = tuple(name for name in PUBLISHED if name != "rho_pga")
# What is fitted, with its bounds, which are also the uniform priors. The data fix c3 + c31 and
# c3 tau_path far better than either part, so those stand in for c31 (c32, c33) and tau_path.
_BOUNDS = {
    "c1": (0.05, 50.0),
    "c31": (0.0, 1.0),
    "c32": (0.0, 1.0),
    "c33": (0.0, 1.0),
    "c4": (-20.0, -0.001),
    "c3": (0.02, 0.2),
    "tau_source": (0.01, 3.0),
    "tau_path": (0.0005, 0.15),
    "phi0": (0.01, 3.0),
    "phi1": (0.01, 3.0),
    "phi_ss": (0.01, 20.0),
}
_IDENTIFIED = {name: f"c3 + {name}" for name in _SLOPES} | {"tau_path": "c3 * tau_path"}
# Only the skewness of the path terms tells c3 from the other slopes.
_EVENTS_FOR_C3 = 30
_FEWEST_STATIONS = 5
_EXPONENTS = np.round(np.arange(0.05, 1.01, 0.05), 2)
_LARGEST_R_HAT = 1.05
_DIVERGENT_SHARE = 0.01


@dataclass(frozen=True)
class _Space:
    """The map between the estimators' vector and the paper's parameters."""

    values: Values
    free: list[str]
    unit: Shapes

    def unpack(self, vector: Floats) -> dict[str, Any]:
        c: dict[str, Any] = {**self.values, **dict(zip(self.free, vector, strict=True))}
        c |= {name: c[name] - c["c3"] for name in _SLOPES if name in self.free}
        return c | {"tau_path": c["tau_path"] / c["c3"]} if "tau_path" in self.free else c

    def pack(self, c: Values) -> Floats:
        packed = {**c, "tau_path": c["c3"] * c["tau_path"]}
        packed |= {name: c["c3"] + c[name] for name in _SLOPES}
        vector: Floats = np.clip([packed[name] for name in self.free], *self.bounds())
        return vector

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array([_BOUNDS[name] for name in self.free]).T
        return low, high

    def terms(self, vector: Floats) -> Terms:
        c = self.unpack(vector)
        source, breaks, path, site, phi_s2s = parts(c, self.unit)
        taus = c["tau_source"], c["tau_path"]
        return Terms(breaks, (source, path), taus, site, phi_s2s, c["phi_ss"])

    def model(self, records: Records) -> Additive:
        power = self.values["n1"]
        return Additive(
            records.observed**power, records.events, records.stations, power, self.terms
        )


class _Found(NamedTuple):
    """What either estimator gives, for the free parameters and for `_IDENTIFIED`."""

    estimates: dict[str, Estimate]
    covariance: Floats
    converged: bool
    details: dict[str, Any]


def _estimate(job: Job) -> Fit:
    settings = job.settings
    if not interval_of(job.im):
        raise FitError(f"the form is for significant durations, not for {job.im}")
    records = usable_records(job)
    # The paper's s1 is the mean of its station terms, which is zero here: c4 takes its part.
    values = {name: PUBLISHED[name] for name in _PARAMETERS} | {"s1": 0.0} | settings.fixed
    unit = shapes(values, records.columns)
    lacking = [name for name in _undetermined(unit, records) if name not in settings.fixed]
    free = [name for name in _BOUNDS if name not in settings.fixed and name not in lacking]
    if not free:
        raise FitError("every parameter is held")
    if len(records.observed) < 3 * len(free):
        raise FitError(f"{len(records.observed)} records are too few for {len(free)} parameters")

    space, details = _Space(values, free, unit), dict[str, Any]()
    best = _laplace(space, records, values)
    if settings.search_exponent:
        space, best, details["exponent_search"] = _search_exponent(space, records, best)
    if settings.method == "nuts":
        found = _from_nuts(space, records, best, settings)
        scores: dict[str, Any] = dict.fromkeys(("loglik", "aic", "bic"))
    else:
        found = _from_laplace(space, best)
        scores = criteria(best.loglik, len(free), len(records.observed))

    estimates = {name: held(value) for name, value in space.values.items()} | found.estimates
    if settings.search_exponent:
        at_end = space.values["n1"] in _EXPONENTS[[0, -1]]
        estimates["n1"] = Estimate(
            value=space.values["n1"], status="at_bound" if at_end else "estimated"
        )
    notes = held_note(lacking, PUBLISHED) + _mark_trade_off(estimates, free)
    c = {name: estimates[name].value for name in _PARAMETERS}
    details |= found.details | {
        "method": settings.method,
        "skewness": float(skew(best.residuals)),
        "identified": {
            label: estimates[label].model_dump()
            for label in _IDENTIFIED.values()
            if label in estimates
        },
    }
    if found.converged:
        details |= derived.describe(c, job, records, notes)
        details["factors"] = estimate_factors(space.model(records), space.pack(c), records)
    return make_fit(
        job,
        records,
        PUBLISHED if job.im == IM else {},
        coefficients={name: estimates[name] for name in _PARAMETERS if name not in _DEVIATIONS},
        variance={name: estimates[name] for name in _DEVIATIONS},
        notes=notes,
        details=details,
        converged=found.converged,
        covariance_names=free,
        covariance=found.covariance.tolist(),
        **scores,
    )


def _undetermined(unit: Shapes, records: Records) -> list[str]:
    """The parameters that these records cannot fix, whatever their durations."""
    rows = np.array([unit.source, *unit.segments, unit.site])
    keep = independent_rows(rows)
    # A slope needs records well into its segment, and of more than one event.
    keep[1:4] &= [len(set(records.events[segment > 10])) > 1 for segment in unit.segments]
    names = [name for name, kept in zip(("c1", *_SLOPES, "c4"), keep, strict=True) if not kept]
    if records.events.max() + 1 < _EVENTS_FOR_C3 or not keep[1:4].all():
        names.append("c3")
    recurring = np.bincount(records.stations)[records.stations] > 1
    if why_not_crossed(records.events, records.stations):
        recurring[:] = False
    for name, weight in (("phi0", 1 - unit.softness), ("phi1", unit.softness)):
        telling = recurring & (weight > 0.5) & (unit.site < 0)
        if len(set(records.stations[telling])) < _FEWEST_STATIONS:
            names.append(name)
    return names


def _laplace(space: _Space, records: Records, start: Values) -> LaplaceFit:
    """The Laplace fit, from `start` with its phi_ss scaled to these records and this exponent."""
    power, first = space.values["n1"], dict(start)
    response = records.observed**power
    means = np.bincount(records.events, response) / np.bincount(records.events)
    expected = sum(parts(start, space.unit)[:4]) ** power
    scale = means / (np.bincount(records.events, expected) / np.bincount(records.events))
    first["phi_ss"] = float(np.std(response - expected * scale[records.events]))
    return fit_laplace(space.model(records), space.pack(first), *space.bounds())


def _search_exponent(
    space: _Space, records: Records, first: LaplaceFit
) -> tuple[_Space, LaplaceFit, list[dict[str, float]]]:
    """The n1, in steps of 0.05, whose within-site residuals are least skewed."""
    power = space.values["n1"]
    fits, skews = {power: (space, first)}, {power: float(skew(first.residuals))}
    rise = 2.0  # of the skewness with the exponent; typical of durations, until it is measured
    while True:
        previous = power
        power = float(_EXPONENTS[np.argmin(np.abs(_EXPONENTS - (power - skews[power] / rise)))])
        if power in fits:
            break
        moved = replace(space, values={**space.values, "n1": power})
        found = _laplace(moved, records, space.unpack(fits[previous][1].parameters))
        fits[power], skews[power] = (moved, found), float(skew(found.residuals))
        rise = max((skews[power] - skews[previous]) / (power - previous), 0.2)
    tried = [{"n1": n1, "skewness": skews[n1]} for n1 in sorted(skews)]
    return *fits[min(skews, key=lambda n1: abs(skews[n1]))], tried


def _from_laplace(space: _Space, best: LaplaceFit) -> _Found:
    def in_paper_terms(vector: Floats) -> Floats:
        c = space.unpack(vector)
        return np.array([c[name] for name in space.free])

    values = in_paper_terms(best.parameters)
    slopes = jacobian(in_paper_terms, best.parameters, values)
    covariance = slopes.T @ best.covariance @ slopes
    estimates = {}
    for index, name in enumerate(space.free):
        summarise = positive if name in (*_DEVIATIONS, "c1") else wald
        own = best.covariance[index, index]
        estimates[name] = summarise(values[index], covariance[index, index] if own else 0.0)
        if name in _IDENTIFIED:
            estimates[_IDENTIFIED[name]] = summarise(best.parameters[index], own)
    return _Found(estimates, covariance, best.converged, {})


def _from_nuts(
    space: _Space, records: Records, best: LaplaceFit, settings: ModelSettings
) -> _Found:
    posterior = nuts.sample(
        space.model(records),
        best.parameters,
        *space.bounds(),
        draws=settings.draws,
        chains=settings.chains,
        seed=settings.seed,
    )
    packed = np.moveaxis(posterior.draws, -1, 0)
    c = space.unpack(packed)
    draws = {name: c[name] for name in space.free}
    covariance = np.atleast_2d(np.cov([each.ravel() for each in draws.values()]))
    draws |= {
        _IDENTIFIED[n]: each for n, each in zip(space.free, packed, strict=True) if n in _IDENTIFIED
    }
    if any(np.ptp(each, axis=1).min() == 0 for each in draws.values()):
        raise FitError("a NUTS chain never moved")
    estimates = {}
    for name, each in draws.items():
        low, high = np.quantile(each, [0.025, 0.975])
        estimates[name] = Estimate(value=each.mean(), se=each.std(), ci_low=low, ci_high=high)
    if "tau_path" in space.free:
        # The mean of a ratio is not the ratio of the means, and it is the product that predicts.
        c3 = estimates["c3"].value if "c3" in space.free else space.values["c3"]
        estimates["tau_path"].value = estimates[_IDENTIFIED["tau_path"]].value / c3
    checks = {name: nuts.diagnose(each) for name, each in draws.items()}
    report = {
        "chains": settings.chains,
        "draws": settings.draws,
        "divergences": posterior.divergences,
        "r_hat": {name: r_hat for name, (r_hat, _) in checks.items()},
        "ess": {name: ess for name, (_, ess) in checks.items()},
    }
    mixed = all(r_hat <= _LARGEST_R_HAT for r_hat, _ in checks.values())
    sound = posterior.divergences <= _DIVERGENT_SHARE * settings.chains * settings.draws
    return _Found(estimates, covariance, mixed and sound, {"nuts": report})


def _mark_trade_off(estimates: dict[str, Estimate], free: list[str]) -> list[str]:
    """Where c3 is loose, so is all that trades against it, whatever its own error says."""
    c3, (low, high) = estimates["c3"], _BOUNDS["c3"]
    if "c3" not in free or (c3.se and low < c3.value - 2 * c3.se and c3.value + 2 * c3.se < high):
        return []
    for name in ("c3", *_IDENTIFIED):
        if estimates[name].status == "estimated":
            kept = estimates[name] if c3.se else Estimate(value=estimates[name].value)
            estimates[name] = kept.model_copy(update={"status": "not_constrained"})
    return ["c3 trades against c31 to c33 and tau_path: the data fix c3 + c3i and c3 * tau_path."]


def _model(fit: Fit) -> Model:
    model = PinillaRamos2023()
    model.im, model.coefficients = fit.im, fit.values()
    if (rho := fit.details["pga_correlation"]) is not None:
        model.coefficients = {**model.coefficients, "rho_pga": rho["value"]}
    model.sigmas, model.ratios = fit.details["sigma"], fit.details["ratios"]
    model.measures = (fit.im, *model.ratios)
    adopt(model, fit)
    return model


def _check(settings: ModelSettings) -> None:
    if settings.method == "nuts":
        nuts.require_numpyro()
    c = {**PUBLISHED, **settings.fixed}
    if not 0 < c["n1"] <= 1:
        raise UsageError("Fix n1 above 0 and at most at 1.")
    if not (0 < c["R1"] < c["R2"] and 0 < c["V1"] < c["V2"] < c["V3"]):
        raise UsageError("Fix the breaks in order: 0 < R1 < R2, and 0 < V1 < V2 < V3.")
    if zero := [name for name in ("c3", "tau_source", "tau_path") if c[name] <= 0]:
        raise UsageError(f"Fix {zero[0]} above zero; 0.001 all but removes its term.")


def _parameters(settings: ModelSettings) -> Collection[str]:
    return _PARAMETERS


FORM = Form(
    name=PinillaRamos2023.name,
    ims=(IM,),
    component=PinillaRamos2023.component,
    predictors=PinillaRamos2023.predictors,
    parameters=_parameters,
    estimate=_estimate,
    model=_model,
    options=("method", "search_exponent", "draws", "chains"),
    extras=derived.columns_needed,
    check=_check,
)
