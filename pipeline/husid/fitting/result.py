"""A fitted model as it is printed and stored."""

import math
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, PrivateAttr

Z95 = 1.959963984540054


class Estimate(BaseModel):
    """A parameter with its standard error and 95 % interval, where the data give them."""

    value: float
    se: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    status: Literal["estimated", "held", "at_bound", "not_constrained"] = "estimated"
    published: float | None = None


class Fit(BaseModel):
    """A fit in the paper's names and log base. A form may add keys, such as `loglik_nonzero`."""

    model_config = ConfigDict(extra="allow")

    name: str
    form: str
    im: str
    component: str
    n_records: int
    n_events: int
    converged: bool
    loglik: float | None
    aic: float | None
    bic: float | None
    coefficients: dict[str, Estimate]
    variance: dict[str, Estimate]
    covariance_names: list[str] = []
    covariance: list[list[float]] = []
    ranges: dict[str, tuple[float, float]] = {}
    notes: list[str] = []
    alerts: list[str] = []
    """Those of the notes that change what a user should do."""
    details: dict[str, Any] = {}
    # A form that was passed as a Python function has no file to be found in again.
    _function: Any = PrivateAttr(None)

    def values(self) -> dict[str, float]:
        """The value of every coefficient and deviation."""
        return {name: found.value for name, found in (self.coefficients | self.variance).items()}


def wald(value: float, variance: float) -> Estimate:
    """A coefficient with a symmetric interval. A variance of zero says that it is at a bound."""
    if variance <= 0:
        return Estimate(value=value, status="at_bound")
    se = math.sqrt(variance)
    return Estimate(value=value, se=se, ci_low=value - Z95 * se, ci_high=value + Z95 * se)


def positive(value: float, variance: float) -> Estimate:
    """A deviation or a range, with an interval that is symmetric in its logarithm.

    >>> positive(0.2, 0.01**2).status, positive(0.2, 0.3**2).status, positive(0.0, 0.0).status
    ('estimated', 'not_constrained', 'at_bound')
    """
    if variance <= 0:
        return Estimate(value=value, status="at_bound")
    se = math.sqrt(variance)
    if se > value:
        high = value + Z95 * se
        return Estimate(value=value, se=se, ci_low=0.0, ci_high=high, status="not_constrained")
    factor = math.exp(Z95 * se / value)
    return Estimate(value=value, se=se, ci_low=value / factor, ci_high=value * factor)


def share(value: float, variance: float) -> Estimate:
    """A part of one, with an interval that is symmetric in its log-odds."""
    if variance <= 0:
        return Estimate(value=round(value, 5), status="at_bound")
    se = math.sqrt(variance)
    factor = math.exp(min(Z95 * se / (value * (1 - value)), 50))
    low, high = (value / (value + (1 - value) * each) for each in (factor, 1 / factor))
    status = "not_constrained" if se > 0.5 else "estimated"
    return Estimate.model_validate(
        {"value": value, "se": se, "ci_low": low, "ci_high": high, "status": status}
    )


def held(value: float) -> Estimate:
    """A parameter that was not fitted."""
    return Estimate(value=value, status="held")


def criteria(loglik: float, parameters: int, records: int) -> dict[str, float]:
    """The log-likelihood with Akaike's and the Bayesian information criterion."""
    return {
        "loglik": loglik,
        "aic": 2 * parameters - 2 * loglik,
        "bic": parameters * math.log(records) - 2 * loglik,
    }
