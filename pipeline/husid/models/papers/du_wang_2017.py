"""Du & Wang (2017): significant durations from NGA-West2.

Bulletin of the Seismological Society of America 107(1), 319-333.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from husid.array_types import Codes, Floats
from husid.fitting.events import fit_deviations
from husid.fitting.result import Estimate, Fit, held, positive
from husid.models.form import Columns, Form, Job, Records, Values, usable_records
from husid.models.inputs import numbers
from husid.models.lognormal import Equation, LognormalModel, fit_equation, lognormal_model, report
from husid.models.papers.coefficients import read_coefficients

_PUBLISHED = read_coefficients("du_wang_2017")
# Degrees of freedom on one side of M 5.25 that fix a deviation there to about a fifth.
_FEWEST_DEGREES = 12


def median(c: Values, x: Columns) -> Floats:
    """ln of the duration in s, eq. 8 and 9."""
    mag = x["mag"]
    near = 0.5 * np.log(np.minimum(x["rrup"], 150.0) ** 2 + c["h"] ** 2)
    far = np.log(np.maximum(x["rrup"], 150.0) / 150.0)
    taper = (far == 0) * (1 - near / (0.5 * np.log(150.0**2 + c["h"] ** 2)))
    ln_duration: Floats = (
        c["c1"]
        + c["c2"] * near
        + (c["c3"] + c["c5"] * np.maximum(mag - 7.5, 0.0)) * far
        + c["c4"] * np.maximum(mag - 5.3, 0.0) * taper
        + c["c6"] * np.log(x["vs30"])
        + c["c7"] * x["ztor"]
    )
    return ln_duration


def deviations(c: Values, x: Columns) -> tuple[Any, Any]:
    """tau, and phi by eq. 10."""
    return c["tau"], np.interp(x["mag"], [5.0, 5.5], [c["phi1"], c["phi2"]])


EQUATION = Equation(
    predictors=("mag", "rrup", "vs30", "ztor"),
    coefficients=("c1", "c2", "c3", "c4", "c5", "c6", "c7", "h"),
    median=median,
    deviations=deviations,
    bounds={"h": (0.1, 50.0)},
    # About as large as each coefficient itself in the paper, or as its whole plausible span.
    se_limits={"c2": 0.5, "c3": 1.0, "c4": 1.5, "c5": 3.0, "c6": 0.5, "c7": 0.1, "h": 10.0},
    depth_terms=("c7",),
)


class DuWang2017(LognormalModel):
    """The published model, for the geometric mean or, with `arbitrary`, for either horizontal."""

    name = "du-wang-2017"
    citation = "Du & Wang (2017)"
    component = "geomean"

    def __init__(self, arbitrary: bool = False) -> None:
        super().__init__(
            replace(EQUATION, deviations=_either) if arbitrary else EQUATION, _PUBLISHED
        )
        self.ranges = {"mag": (3.0, 7.9), "rrup": (0.0, 300.0), "vs30": (80.0, 2100.0)}
        if arbitrary:
            self.name, self.component = f"{self.name}-arbitrary", "h1"


def _either(c: Values, x: Columns) -> tuple[Any, Any]:
    """tau, and phi with the component-to-component deviation of eq. 11, which gives eq. 6."""
    tau, phi = deviations(c, x)
    return tau, np.hypot(phi, np.interp(x["mag"], [5.0, 5.5], [c["phi_c1"], c["phi_c2"]]))


def _estimate(job: Job) -> Fit:
    """Eq. 8-9 with a constant phi; then eq. 10-11 on its residuals, as in the paper."""
    published = _PUBLISHED.get(job.im, {})
    records = usable_records(job)
    start = published or dict.fromkeys(EQUATION.coefficients, 0.0) | {"h": 5.0}
    found, notes = fit_equation(job, records, EQUATION, start)

    tau, phi = found.variance["tau"], found.variance["phi"]
    mags = np.bincount(records.events, records.columns["mag"]) / np.bincount(records.events)
    if phi.status == "held" or job.settings.spatial:
        # Eq. 10 is fitted to independent errors, and must not undo a phi that was asked for.
        phis, converged = [phi, phi], True
        notes.append("phi does not vary with magnitude in this fit.")
    else:
        fallbacks = [published.get(name, phi.value) for name in ("phi1", "phi2")]
        phis, converged = _by_magnitude(found.residuals, records.events, mags, tau.value, fallbacks)
    variance = found.variance | {"phi1": phis[0], "phi2": phis[1]}
    if job.component in ("geomean", "rotd50"):
        variance |= _component_deviations(job.im, records, published)
    for end in "12":
        variance[f"sigma{end}"] = _root_sum(tau, variance[f"phi{end}"])
        if f"phi_c{end}" in variance:
            parts = tau, variance[f"phi{end}"], variance[f"phi_c{end}"]
            variance[f"sigma_arb{end}"] = _root_sum(*parts)

    lacking = [
        name
        for name in ("phi1", "phi2", "phi_c1", "phi_c2")
        if name in variance and variance[name].status == "held"
        if variance[name].value == published.get(name)
    ]
    found = replace(
        found,
        variance=variance,
        undetermined=found.undetermined + lacking,
        converged=found.converged and converged,
    )
    return report(job, records, EQUATION, found, published, notes)


def _by_magnitude(
    residuals: Floats, events: Codes, mags: Floats, tau: float, fallbacks: list[float]
) -> tuple[list[Estimate], bool]:
    """The two levels of eq. 10 or 11. One with too few records keeps its fallback."""
    small = np.clip(2 * (5.5 - mags), 0, 1)
    basis = np.array([small, 1 - small])
    degrees = np.bincount(events) - (tau > 0)
    free = basis**2 @ degrees >= _FEWEST_DEGREES
    if np.ptp(small) < 0.5:  # the events do not reach both sides, so they fix one level at most
        free[np.argmin(basis.mean(axis=1))] = False
    offset = np.where(free, 0.0, fallbacks) @ basis
    values, covariance, converged = fit_deviations(residuals, events, tau, basis[free], offset)
    estimates = map(positive, values, np.diag(covariance))
    levels = [
        next(estimates) if fits else held(other)
        for fits, other in zip(free, fallbacks, strict=True)
    ]
    return levels, converged


def _component_deviations(im: str, records: Records, published: Values) -> dict[str, Estimate]:
    """phi_c by eq. 3-4 and its levels in eq. 11, if the table has both horizontals."""
    first, second = numbers(records.table, f"{im}_h1"), numbers(records.table, f"{im}_h2")
    both = (first > 0) & (second > 0) & np.isfinite(first + second)
    halves = np.log(first[both] / second[both]) / 2
    if np.count_nonzero(halves) < _FEWEST_DEGREES:
        return {}
    phi_c = math.sqrt(np.mean(halves**2))
    fallbacks = [published.get(name, phi_c) for name in ("phi_c1", "phi_c2")]
    alone = np.arange(len(halves))
    levels, converged = _by_magnitude(halves, alone, records.columns["mag"][both], 0.0, fallbacks)
    found = {"phi_c": positive(phi_c, phi_c**2 / (2 * len(halves)))}
    return found | {"phi_c1": levels[0], "phi_c2": levels[1]} if converged else found


def _root_sum(*parts: Estimate) -> Estimate:
    """Eq. 5 and 6, with the parts' errors taken as independent."""
    total = math.hypot(*(part.value for part in parts))
    if any(part.status == "held" for part in parts):
        return held(total)
    return positive(total, sum((part.value * (part.se or 0) / total) ** 2 for part in parts))


def _horizontals(im: str) -> tuple[str, str]:
    return f"{im}_h1", f"{im}_h2"


FORM = Form(
    name=DuWang2017.name,
    ims=tuple(_PUBLISHED),
    component=DuWang2017.component,
    predictors=EQUATION.predictors,
    parameters=EQUATION.parameters,
    estimate=_estimate,
    model=partial(lognormal_model, EQUATION),
    extras=_horizontals,
)
