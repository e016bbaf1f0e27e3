"""What Pinilla-Ramos et al. (2023) derive from their regression, eq. 24 to 37."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from husid.array_types import Floats
from husid.components import choose_component, measures_in
from husid.fitting.result import Z95, Estimate
from husid.models.form import Columns, Job, Records, Values
from husid.models.inputs import numbers
from husid.models.papers.campbell_bozorgnia_2014 import CampbellBozorgnia2014
from husid.models.papers.pinilla_ramos_2023.model import (
    IM,
    POWER,
    PUBLISHED_SIGMAS,
    median,
    parts,
    ratio,
    shapes,
    simplified_sigma,
)
from husid.names import COMPONENTS, HUSID_PERCENTS, UNSTATED, column_name

_LEVELS = tuple(percent for percent in HUSID_PERCENTS if percent not in (5, 75))
_LARGEST_RATIO = {80: 4.0, 85: 8.0, 90: 12.0, 95: 28.0}
_FEWEST_RECORDS = 20
_DRAWS_LOG2 = 11
_POOR_MISFIT = 0.03
_PGA_MODEL = CampbellBozorgnia2014()


def columns_needed(im: str) -> Collection[str]:
    """The columns of the ratio model and of the PGA residuals."""
    measures = ["PGA", *(f"RSD5{level}" for level in _LEVELS)]
    return [
        *(column_name(each, part) for each in measures for part in (*COMPONENTS, UNSTATED)),
        *(f"HUSID({percent})_{part}" for percent in HUSID_PERCENTS for part in ("h1", "h2")),
        *_PGA_MODEL.predictors,
        *_PGA_MODEL.optional,
    ]


def describe(c: Values, job: Job, records: Records, notes: list[str]) -> dict[str, Any]:
    """The simplified deviations, the ratio model and the PGA correlation. Adds to `notes`."""
    x = records.columns
    # The paper's grid, widened to the records so that eq. 25 is not extrapolated to them.
    mags = np.linspace(min(4.8, x["mag"].min()), max(8.1, x["mag"].max()), 8)
    distances = np.linspace(0, max(200.0, x["rrup"].max()), 11)
    mesh = np.meshgrid(mags, distances, [160.0, 200, 240, 280, 400, 760, 2000])
    grid = dict(zip(("mag", "rrup", "vs30"), map(np.ravel, mesh), strict=True))
    sigmas = {
        kind: _fit_sigma(simulated_sigma(c, grid, job.settings.seed, kind == "total"), grid, kind)
        for kind in PUBLISHED_SIGMAS
    }
    if (misfit := sigmas["total"]["misfit"]) > _POOR_MISFIT:
        notes.append(
            f"Eq. 25 misses the simulated sigma by {misfit:.3f} s^0.3, as root mean square."
        )
    residuals = records.observed**POWER - median(c, x) ** POWER
    ratios = {}
    if job.im == IM:
        for level in _LEVELS:
            observed = _observed_ratio(records, job.component, level)
            if row := _fit_ratio(observed, records, residuals, level):
                ratios[f"RSD5{level}"] = row
        if not ratios:
            notes.append("There is no D5-X model, as the table has no Husid times of h1 and h2.")
    rho = _pga_correlation(records.table, residuals / simplified_sigma(sigmas["total"], x))
    if rho is None:
        notes.append(
            f"There is no PGA correlation: it needs PGA and the inputs of {_PGA_MODEL.name}."
        )
    return {"sigma": sigmas, "ratios": ratios, "pga_correlation": rho and rho.model_dump()}


def simulated_sigma(c: Values, x: Columns, seed: int, total: bool = True) -> Floats:
    """The deviation of eq. 24 for each scenario; unless `total`, without source and path terms.

    The last term is drawn from the part of its distribution that leaves the duration positive.
    """
    uniform = stats.qmc.Sobol(4, rng=np.random.default_rng(seed)).random_base2(_DRAWS_LOG2)
    uniform = np.clip(uniform.T[:, :, None], 1e-9, 1 - 1e-9)
    source, path, site = ndtri(uniform[:3])
    terms = parts(c, shapes(c, x))
    duration = (
        terms.source * np.exp(total * c["tau_source"] * source)
        + terms.breaks
        + terms.path * np.exp(total * c["tau_path"] * path)
        + terms.site * np.exp(terms.phi_s2s * site)
    )
    powered = np.maximum(duration, 0) ** c["n1"]
    powered -= c["phi_ss"] * ndtri(ndtr(powered / c["phi_ss"]) * uniform[3])
    sigma: Floats = np.std(np.maximum(powered, 0) ** (POWER / c["n1"]), axis=0)
    return sigma


def _fit_sigma(sigma: Floats, grid: Columns, kind: str) -> dict[str, float]:
    """Eq. 25 through simulated deviations."""
    published = PUBLISHED_SIGMAS[kind]
    names = [name for name in published if name != "V4"]

    def coefficients(vector: Floats) -> dict[str, float]:
        return {**published, **dict(zip(names, map(float, vector), strict=True))}

    # The site term must fade towards rock, or it would trade against a0.
    low = [{"d1": 0, "d2": 0.5, "d3": 0}.get(name, -np.inf) for name in names]
    high = [10 if name == "d2" else np.inf for name in names]
    found = least_squares(
        lambda vector: simplified_sigma(coefficients(vector), grid) - sigma,
        [published[name] for name in names],
        bounds=(low, high),
        x_scale="jac",
    )
    return coefficients(found.x) | {"misfit": float(np.sqrt(np.mean(found.fun**2)))}


def _observed_ratio(records: Records, component: str, level: int) -> Floats:
    """D5-X / D5-75: the geometric mean of the horizontals' by Husid times, else by columns."""
    table = records.table

    def span(percent: int, part: str) -> Floats:
        return numbers(table, f"HUSID({percent})_{part}") - numbers(table, f"HUSID(5)_{part}")

    with np.errstate(all="ignore"):
        both = np.sqrt(span(level, "h1") * span(level, "h2") / (span(75, "h1") * span(75, "h2")))
    given = numbers(table, column_name(f"RSD5{level}", component)) / records.observed
    return np.where(np.isfinite(both), both, given)


def _fit_ratio(
    observed: Floats, records: Records, residuals: Floats, level: int
) -> dict[str, float] | None:
    """A row of Tables 3 and 4: the beta distribution of eq. 31-32, and the regression of eq. 33."""
    used = (observed > 1) if level > 75 else (observed > 0) & (observed < 1)
    observed = observed[used]
    if len(observed) < _FEWEST_RECORDS or observed.std() < 1e-6:
        return None
    x0, xf = (1.0, max(_LARGEST_RATIO[level], 1.1 * observed.max())) if level > 75 else (0.0, 1.0)
    alpha, beta, *_ = stats.beta.fit(observed, floc=x0, fscale=xf - x0)
    c_med = x0 + (xf - x0) * stats.beta.median(alpha, beta)
    x = {name: values[used] for name, values in records.columns.items()}
    weights = records.observed[used] ** POWER

    def row(vector: Floats) -> dict[str, float]:
        return dict(zip(("c_med", "a0", "r1", "v1"), (c_med, *vector), strict=True))

    def misfit(vector: Floats) -> Floats:
        factor = np.maximum(ratio(row(vector), x), 1e-6)
        return weights * (observed**POWER - factor**POWER)

    found = row(least_squares(misfit, np.zeros(3), x_scale=[1, 0.01, 1]).x)
    scatter = observed - ratio(found, x)
    found |= {"rho": np.corrcoef(residuals[used], scatter)[0, 1], "sigma_c": scatter.std()}
    # D5-X about the model's median for it, which does not know the record's D5-75.
    expected = (weights - residuals[used]) * np.maximum(ratio(found, x), 1e-6) ** POWER
    total = weights * observed**POWER - expected
    found |= {"sigma_pn": total.std(), "skewness": stats.skew(total)}
    found |= {"alpha": alpha, "beta": beta, "x0": x0, "xf": xf}
    return {name: float(value) for name, value in found.items()} | {"n": len(observed)}


def _pga_correlation(table: pd.DataFrame, epsilons: Floats) -> Estimate | None:
    """The correlation of normalised total residuals, with Fisher's interval."""
    horizontal = table.drop(columns="PGA_v", errors="ignore").dropna(axis=1, how="all")
    if "PGA" not in measures_in(horizontal):
        return None
    pga = numbers(table, choose_component(table, "PGA", _PGA_MODEL.component).column)
    with np.errstate(all="ignore"):
        expected = _PGA_MODEL.predict("PGA", table)
        others = (np.log(pga) - expected.mean) / expected.sigma
    used = np.isfinite(others + epsilons)
    if used.sum() < _FEWEST_RECORDS:
        return None
    rho = float(np.corrcoef(epsilons[used], others[used])[0, 1])
    low, high = np.tanh(np.arctanh(rho) + np.array([-Z95, Z95]) / np.sqrt(used.sum() - 3))
    return Estimate(value=rho, ci_low=low, ci_high=high)
