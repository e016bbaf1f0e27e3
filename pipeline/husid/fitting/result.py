"""A fitted model as it is printed and stored."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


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
    details: dict[str, Any] = {}
