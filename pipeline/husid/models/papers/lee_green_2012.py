"""Lee & Green (2012): bracketed duration, with a probability that it is zero.

"An empirical bracketed duration relation for stable continental regions of North America".
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

from husid.array_types import Floats
from husid.errors import FitError, UsageError, suggest
from husid.fitting.logistic import fit_logistic, logistic_loglik
from husid.fitting.regression import Regression
from husid.fitting.result import Fit, held, wald
from husid.fitting.scoring import independent_rows
from husid.models.base import Flags, Model, Prediction
from husid.models.form import (
    Columns,
    Form,
    Job,
    Records,
    Values,
    adopt,
    read_columns,
    too_few,
    usable_records,
)
from husid.models.inputs import ROCK_VS30, SITE_COLUMNS, on_soil
from husid.models.lognormal import Equation, fit_equation, report
from husid.models.papers.coefficients import read_coefficients
from husid.settings.fit import HORIZONTALS, ModelSettings

_PUBLISHED = read_coefficients("lee_green_2012")
_IM = "DB(0.05)"
_BETAS = {site: [f"beta{index}_{site}" for index in (1, 2, 3)] for site in ("rock", "soil")}


def _nonzero_mean(c: Values, x: Columns) -> Floats:
    """ln(D + 1) of the durations that are not zero, eq. 2."""
    mean: Floats = (
        c["C1"]
        + c["C2"] * (x["mag"] - 6)
        + c["C3"] * x["rrup"]
        + (c["S1"] + c["S2"] * x["rrup"]) * x["soil"]
    )
    return mean


def _odds_terms(x: Columns) -> Floats:
    return np.array([np.ones_like(x["mag"]), x["mag"], x["rrup"]])


def _log_odds_of_zero(c: Values, x: Columns) -> Floats:
    """The exponent of eq. 3."""
    rock, soil = ([c[name] for name in names] @ _odds_terms(x) for names in _BETAS.values())
    log_odds: Floats = rock * (1 - x["soil"]) + soil * x["soil"]
    return log_odds


EQUATION = Equation(
    predictors=("mag", "rrup"),
    coefficients=("C1", "C2", "C3", "S1", "S2"),
    median=_nonzero_mean,
    se_limits={"C2": 1.0, "C3": 0.05, "S2": 0.05},
)


class LeeGreen2012(Model):
    """The published model of active shallow crust or of stable continental regions.

    A scenario needs one of `geomatrix`, `site_class` (rock or soil) and `vs30`.
    """

    name = "lee-green-2012"
    citation = "Lee & Green (2012)"
    component = "h1"
    predictors = EQUATION.predictors
    optional = SITE_COLUMNS

    def __init__(self, region: Literal["active", "stable"] = "active") -> None:
        if region not in _PUBLISHED:
            raise UsageError(f"Unknown region {region!r}. {suggest(region, _PUBLISHED)}")
        self.measures = (_IM,)
        self.coefficients, self.rock_vs30 = _PUBLISHED[region], ROCK_VS30
        self.ranges = {"mag": (5.0 if region == "active" else 4.5, 7.6), "rrup": (0.0, 200.0)}
        if region == "stable":
            self.name = f"{self.name}-stable"

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = self.coefficients
        x = {
            **read_columns(scenarios, self.predictors)[0],
            "soil": on_soil(scenarios, self.rock_vs30),
        }
        mean = _nonzero_mean(c, x)
        ones = np.where(np.isnan(mean), np.nan, 1.0)
        tau, phi = (c[name] * ones if name in c else None for name in ("tau", "phi"))
        return Prediction(mean, c["sigma"] * ones, tau, phi, "ln1p", expit(_log_odds_of_zero(c, x)))


def _model(fit: Fit) -> Model:
    model = LeeGreen2012()
    model.measures, model.coefficients = (fit.im,), fit.values()
    model.rock_vs30 = fit.details["rock_vs30"]
    adopt(model, fit)
    return model


def _records(job: Job) -> Records:
    unclassed = np.isnan(on_soil(job.table, job.settings.rock_vs30))
    return usable_records(job, {"neither a site class nor vs30": unclassed}, zeros=True)


def _estimate(job: Job) -> Fit:
    published = _PUBLISHED["active"] if job.im == _IM else {}
    rock_vs30 = job.settings.rock_vs30
    records = _records(job)
    x = {**records.columns, "soil": on_soil(records.table, rock_vs30)}

    some = records.observed > 0
    events = np.unique(records.events[some], return_inverse=True)[1]
    if shortage := too_few(events):
        raise FitError(f"too few durations are above zero: {shortage}")
    nonzero = Records(
        records.table[some],
        records.observed[some],
        {name: values[some] for name, values in x.items()},
        events,
        np.unique(records.stations[some], return_inverse=True)[1],
        [],
    )
    start = published or dict.fromkeys(EQUATION.coefficients, 0.0)
    found, notes = fit_equation(job, nonzero, EQUATION, start, np.log1p(nonzero.observed))
    loglik_nonzero = found.loglik
    for site in _BETAS:
        found = _with_logistic(found, site, x, ~some, job.settings.fixed, published, notes)

    values = {name: estimate.value for name, estimate in found.coefficients.items()}
    loglik = loglik_nonzero + logistic_loglik(_log_odds_of_zero(values, x), ~some)
    details = {"rock_vs30": rock_vs30, "n_nonzero": len(events)}
    found = replace(found, loglik=loglik)
    return report(
        job,
        records,
        EQUATION,
        found,
        published,
        notes,
        details=details,
        loglik_nonzero=loglik_nonzero,
    )


def _with_logistic(
    found: Regression,
    site: str,
    x: Columns,
    zero: Flags,
    fixed: Values,
    published: Values,
    notes: list[str],
) -> Regression:
    """`found` with eq. 3 of one site class, which is held if the data cannot fix it."""
    here = x["soil"] == (site == "soil")
    terms = dict(zip(_BETAS[site], _odds_terms(x)[:, here], strict=True))
    known = {name: fixed[name] for name in terms if name in fixed}
    free = [name for name in terms if name not in fixed]
    rows = np.reshape([terms[name] for name in free], (len(free), here.sum()))
    offset = sum((value * terms[name] for name, value in known.items()), np.zeros(here.sum()))
    try:
        if not independent_rows(rows).all():
            raise FitError("there are too few different magnitudes and distances")
        logistic = fit_logistic(rows, zero[here], offset)
    except FitError as error:
        problem = (
            f"the chance of a zero duration on {site} cannot be fitted to its {here.sum():,} "
            f"records, {zero[here].sum():,} of them zero: {error}"
        )
        if not published:
            raise FitError(f"{problem}. Fix {', '.join(free)} to fit the rest") from None
        notes.append(f"{problem[0].upper()}{problem[1:]}.")
        kept = {name: held(known.get(name, published[name])) for name in terms}
        return replace(
            found, coefficients=found.coefficients | kept, undetermined=found.undetermined + free
        )
    estimates = map(wald, logistic.coefficients, np.diag(logistic.covariance))
    betas = {name: held(known[name]) if name in known else next(estimates) for name in terms}
    return replace(
        found,
        coefficients=found.coefficients | betas,
        free=found.free + free,
        covariance=block_diag(found.covariance, logistic.covariance),
        n_parameters=found.n_parameters + len(free),
        converged=found.converged and logistic.converged,
    )


def _parameters(settings: ModelSettings) -> Collection[str]:
    return (*EQUATION.parameters(settings), *_BETAS["rock"], *_BETAS["soil"])


def _site_columns(im: str) -> Collection[str]:
    return SITE_COLUMNS


FORM = Form(
    name=LeeGreen2012.name,
    ims=(_IM,),
    component=HORIZONTALS,
    predictors=EQUATION.predictors,
    parameters=_parameters,
    estimate=_estimate,
    model=_model,
    options=("crossed", "rock_vs30"),
    records=_records,
    extras=_site_columns,
)
