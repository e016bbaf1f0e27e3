"""Nonlinear mixed-effects regression with named coefficients, of which some may be held."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from husid.array_types import Codes, Floats
from husid.errors import FitError
from husid.fitting.ascent import covariance_of
from husid.fitting.crossed import crossed_structure
from husid.fitting.events import event_structure
from husid.fitting.result import Estimate, criteria, held, positive, share, wald
from husid.fitting.scoring import (
    CHANCE_DEVIANCE,
    Mean,
    Solution,
    Structure,
    independent_rows,
    jacobian,
    maximise,
)
from husid.fitting.spatial import Network, spatial_structure

Values = Mapping[str, float]

_SPARE_RECORDS = 3
_LEAST_SHARE_OF_START = 1e-3


@dataclass(frozen=True)
class Problem:
    """`response = mean(coefficients) + event term + error`.

    A coefficient is held at `start` if it is redundant, the later ones first, or if its standard
    error is beyond its limit. `fixed` holds coefficients and deviations at other values. With
    `stations` there is a crossed station term; with `networks` the errors correlate in space,
    but for a share of them if `nugget`.
    """

    response: Floats
    mean: Callable[[Values], Floats]
    start: Values
    events: Codes
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    se_limits: Values = field(default_factory=dict)
    fixed: Values = field(default_factory=dict)
    stations: Codes | None = None
    networks: list[Network] | None = None
    nugget: bool = False


@dataclass(frozen=True)
class Regression:
    """The estimates. `covariance` is that of the coefficients named in `free`."""

    coefficients: dict[str, Estimate]
    variance: dict[str, Estimate]
    free: list[str]
    covariance: Floats
    undetermined: list[str]
    residuals: Floats
    loglik: float
    n_parameters: int
    converged: bool
    without_spatial: dict[str, float] | None = None
    tau_without_spatial: float | None = None


def deviation_names(*, crossed: bool, spatial: bool, nugget: bool = False) -> tuple[str, ...]:
    """The covariance's parameters, in the order of its structure."""
    if not spatial:
        return ("tau", "phi_s2s", "phi_ss") if crossed else ("tau", "phi")
    names = ("tau", "phi_ss" if crossed else "phi", "range_km", *["nugget"] * nugget)
    return (*names, "phi_s2s") if crossed else names


def regress(problem: Problem) -> Regression:
    """Fit by maximum likelihood."""
    start = {name: problem.fixed.get(name, value) for name, value in problem.start.items()}
    wanted = [name for name in start if name not in problem.fixed]
    if bad := int(np.sum(~np.isfinite(problem.mean(start)))):
        raise FitError(f"the form is not finite for {bad:,} records at its first coefficients")
    free = _identifiable(problem, start, wanted)
    if len(problem.response) < len(free) + 2 + _SPARE_RECORDS:
        raise FitError(f"{len(problem.response)} records are too few for {len(free)} coefficients")
    problem = replace(problem, bounds={**_even_bounds(problem, start, free), **problem.bounds})

    names = deviation_names(crossed=problem.stations is not None, spatial=False)
    while True:
        values = _linear_start(problem, start, free)
        residuals = problem.response - problem.mean(values)
        if residuals.std() <= 1e-7 * np.abs(problem.response).max():
            raise FitError("the records have no scatter about the form")
        structure: Structure[Any] = (
            event_structure(problem.events, residuals)
            if problem.stations is None
            else crossed_structure(problem.events, problem.stations, residuals)
        )
        solution = _solve(problem, values, free, structure, names)
        if (loosest := _loosest(problem, free, solution)) is None:
            break
        free.remove(loosest)

    plain, plain_tau = None, None
    if problem.networks is not None:
        count = len(free) + sum(name not in problem.fixed for name in names)
        plain = criteria(solution.loglik, count, len(residuals))
        values |= dict(zip(free, solution.coefficients, strict=True))
        crossed = problem.stations is not None
        names = deviation_names(crossed=crossed, spatial=True, nugget=problem.nugget)
        tau2, *site2, phi2 = solution.parameters
        plain_tau = float(np.sqrt(tau2))
        structure = spatial_structure(
            problem.networks,
            solution.residuals,
            tau2,
            phi2,
            problem.nugget,
            problem.stations,
            *site2,
        )
        solution = _solve(problem, values, free, structure, names)
        if not crossed:
            fitted = np.diag(solution.parameter_covariance) > 0
            errors = covariance_of(solution.factor.expected_information(), fitted)
            solution = replace(solution, parameter_covariance=errors)

    variance = _deviations(solution, names, problem.fixed)
    if plain and "range_km" not in problem.fixed:
        gain = 2 * (solution.loglik - plain["loglik"])
        if gain < CHANCE_DEVIANCE or variance["range_km"].status != "estimated":
            variance["range_km"] = Estimate(
                value=variance["range_km"].value, status="not_constrained"
            )
        if gain < CHANCE_DEVIANCE and problem.nugget and "nugget" not in problem.fixed:
            variance["nugget"] = Estimate(value=variance["nugget"].value, status="not_constrained")
    estimated = map(wald, solution.coefficients, np.diag(solution.coefficient_covariance))
    return Regression(
        coefficients={name: held(value) for name, value in start.items()}
        | dict(zip(free, estimated, strict=True)),
        variance=variance,
        free=free,
        covariance=solution.coefficient_covariance,
        undetermined=[name for name in wanted if name not in free],
        residuals=solution.residuals,
        loglik=solution.loglik,
        n_parameters=len(free) + sum(name not in problem.fixed for name in names),
        converged=solution.converged,
        without_spatial=plain,
        tau_without_spatial=plain_tau,
    )


def _mean_of(problem: Problem, values: Values, free: list[str]) -> tuple[Mean, Floats]:
    """The mean as a function of the free coefficients, and their present values."""

    def mean(vector: Floats) -> Floats:
        return problem.mean({**values, **dict(zip(free, vector, strict=True))})

    return mean, np.array([values[name] for name in free], dtype=float)


def _off_zero(at: Floats) -> Floats:
    """A coefficient that is zero would hide any other that it multiplies."""
    return np.where(at == 0, 0.01 * np.sqrt(2 + np.arange(len(at))), at)


def _even_bounds(
    problem: Problem, start: Values, free: list[str]
) -> dict[str, tuple[float, float]]:
    """Bounds just above zero for coefficients whose sign has no effect, as of h in hypot(r, h).

    The mean has no slope in them at zero, where scoring would stall short of the maximum.
    """
    mean, at = _mean_of(problem, start, free)
    at = _off_zero(at)
    plain = mean(at)
    return {
        name: (_LEAST_SHARE_OF_START * start[name], np.inf)
        for name, signs in zip(free, 1 - 2 * np.eye(len(free)), strict=True)
        if start[name] > 0 and np.array_equal(mean(signs * at), plain)
    }


def _identifiable(problem: Problem, start: Values, wanted: list[str]) -> list[str]:
    mean, at = _mean_of(problem, start, wanted)
    at = _off_zero(at)
    rows = np.nan_to_num(jacobian(mean, at, mean(at)), posinf=0, neginf=0)
    return [name for name, keep in zip(wanted, independent_rows(rows), strict=True) if keep]


def _linear_start(problem: Problem, start: Values, free: list[str]) -> dict[str, float]:
    """One least-squares step in the unbounded coefficients, which is exact if they are linear."""
    names = [name for name in free if name not in problem.bounds]
    mean, at = _mean_of(problem, start, names)
    first = mean(at)
    rows = np.nan_to_num(jacobian(mean, at, first), posinf=0, neginf=0)
    moved = at + np.linalg.lstsq(rows @ rows.T, rows @ (problem.response - first), 1e-13)[0]
    if np.sum((problem.response - mean(moved)) ** 2) < np.sum((problem.response - first) ** 2):
        at = moved
    return {**start, **dict(zip(names, at, strict=True))}


def _solve(
    problem: Problem,
    values: Values,
    free: list[str],
    structure: Structure[Any],
    names: tuple[str, ...],
) -> Solution[Any]:
    least, most = structure.low.copy(), np.zeros(len(names)) + structure.high
    for index, name in enumerate(names):
        if (value := problem.fixed.get(name)) is not None:
            fixed = np.log(value) if name == "range_km" else value**2
            if name == "nugget":
                fixed = max(value, least[index])
            least[index] = most[index] = fixed
    bounds = np.array([problem.bounds.get(name, (-np.inf, np.inf)) for name in free]).reshape(-1, 2)
    structure = replace(structure, low=least, high=most)
    return maximise(problem.response, *_mean_of(problem, values, free), structure, *bounds.T)


def _loosest(problem: Problem, free: list[str], solution: Solution[Any]) -> str | None:
    """The coefficient that is farthest beyond its limit, or has run to its upper bound."""
    excess = {}
    errors = np.sqrt(np.diag(solution.coefficient_covariance))
    for name, value, se in zip(free, solution.coefficients, errors, strict=True):
        if name in problem.se_limits:
            runaway = name in problem.bounds and np.isclose(value, problem.bounds[name][1])
            excess[name] = np.inf if runaway else se / problem.se_limits[name]
    loosest = max(excess, key=excess.__getitem__, default=None)
    return loosest if loosest and excess[loosest] > 1 else None


def _deviations(
    solution: Solution[Any], names: tuple[str, ...], fixed: Values
) -> dict[str, Estimate]:
    """The deviations and their root sums, with errors by the delta method."""
    parameters, covariance = solution.parameters, solution.parameter_covariance

    def root(*parts: str) -> Estimate:
        weights = np.isin(names, parts).astype(float)
        total = float(weights @ parameters)
        if all(part in fixed for part in parts):
            return held(np.sqrt(total))
        return positive(np.sqrt(total), weights @ covariance @ weights / (4 * total or 1.0))

    parts = [name for name in ("tau", "phi", "phi_s2s", "phi_ss") if name in names]
    found = {"tau": root("tau"), "phi": root(*parts[1:])}
    found |= {name: root(name) for name in parts} | {"sigma": root(*parts)}
    if "range_km" in names:
        range_km = float(np.exp(parameters[2]))
        found["range_km"] = (
            held(fixed["range_km"])
            if "range_km" in fixed
            else positive(range_km, range_km**2 * covariance[2, 2])
        )
    if "nugget" in names:
        found["nugget"] = (
            held(fixed["nugget"]) if "nugget" in fixed else share(parameters[3], covariance[3, 3])
        )
    return found
