"""Pinilla-Ramos et al. (2023): additive source, path and site durations, power-normal in total.

"Ground-motion model for significant duration constrained by seismological simulations".
This is the model; `fit` estimates its coefficients.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.base import Model, Prediction
from husid.models.form import Columns, Values, read_columns
from husid.models.papers.coefficients import read_coefficients

IM = "RSD575"
PUBLISHED = read_coefficients("pinilla_ramos_2023")[IM]
PUBLISHED_SIGMAS = read_coefficients("pinilla_ramos_2023_sigma")
POWER = 0.3
"""n2, the power of a duration that is normal when all four random terms are drawn."""


class Shapes(NamedTuple):
    """What the fitted coefficients multiply; it depends only on the fixed inputs."""

    source: Floats
    segments: Floats
    site: Floats
    softness: Floats


def shapes(c: Values, x: Columns) -> Shapes:
    """Eq. 15 to 19 for unit coefficients, and the weight of phi1 in eq. 22."""
    mag, rrup, vs30 = x["mag"], x["rrup"], x["vs30"]
    saturated = np.interp(rrup, [0, 10, 40, 200], [c["c21"], c["c22"], c["c23"], c["c24"]])
    slope = np.where(mag <= 6.75, c["c2_base"], saturated)
    starts = np.array([[0.0], [c["R1"]], [c["R2"]]])
    return Shapes(
        source=10 ** (slope * (mag - 6.75)),
        segments=np.clip(rrup - starts, 0, [[c["R1"]], [c["R2"] - c["R1"]], [np.inf]]),
        site=np.log(np.minimum(vs30, c["V3"]) / c["V3"]),
        softness=np.clip(np.log(c["V2"] / vs30) / np.log(c["V2"] / c["V1"]), 0, 1),
    )


class Parts(NamedTuple):
    """The median's terms in s. All but `breaks` have a lognormal factor; phi_s2s is the site's."""

    source: Floats
    breaks: Floats
    path: Floats
    site: Floats
    phi_s2s: Floats


def parts(c: Values, unit: Shapes) -> Parts:
    """The terms of eq. 23. Only operators are used, so that JAX can trace the coefficients."""
    near, middle, far = unit.segments
    phi_s2s = c["phi0"] + (c["phi1"] - c["phi0"]) * unit.softness
    return Parts(
        source=c["c1"] * unit.source,
        breaks=c["c31"] * near + c["c32"] * middle + c["c33"] * far,
        path=c["c3"] * (near + middle + far),
        site=c["c4"] * unit.site * math.e ** (c["s1"] * phi_s2s),
        phi_s2s=phi_s2s,
    )


def median(c: Values, x: Columns) -> Floats:
    """The duration in s, eq. 27."""
    terms = parts(c, shapes(c, x))
    return terms.source + terms.breaks + terms.path + terms.site


def simplified_sigma(s: Values, x: Columns) -> Floats:
    """The deviation of the duration to the power 0.3, eq. 25."""
    distance, mag = x["rrup"] / 100, x["mag"]
    site = np.minimum(s["d1"] * (s["V4"] / x["vs30"]) ** s["d2"], s["d3"])
    sigma: Floats = (
        s["a0"] + s["a1"] * distance + s["a2"] * distance**2 + s["b1"] * mag + s["b2"] * mag**2
    )
    return sigma + site


def ratio(r: Values, x: Columns) -> Floats:
    """The median of D5-X / D5-75, eq. 34."""
    factor: Floats = r["c_med"] + r["a0"] + r["r1"] * x["rrup"] + r["v1"] * np.log(x["vs30"] / 2000)
    return factor


class PinillaRamos2023(Model):
    """The published model of D5-X, for X from 10 to 95 in steps of 5.

    The paper does not say how it combined the horizontals; the geometric mean is assumed.
    """

    name = "pinilla-ramos-2023"
    citation = "Pinilla-Ramos et al. (2023)"
    component = "geomean"
    predictors = ("mag", "rrup", "vs30")

    def __init__(self) -> None:
        self.im, self.coefficients, self.sigmas = IM, PUBLISHED, PUBLISHED_SIGMAS
        self.ratios: Mapping[str, Values] = read_coefficients("pinilla_ramos_2023_ratio")
        self.measures = (IM, *self.ratios)
        self.ranges = {"mag": (4.0, 8.1), "rrup": (0.0, 200.0), "vs30": (160.0, 2000.0)}

    def pga_correlation(self, im: str) -> float | None:
        """The correlation of total residuals with those of ln PGA, which eq. 28-29 condition on.

        It is known only for the duration that the model was fitted to.
        """
        return self.coefficients.get("rho_pga") if im == self.im else None

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        x = read_columns(scenarios, self.predictors)[0]
        mean = _above_zero(median(self.coefficients, x)) ** POWER
        sigma = _above_zero(simplified_sigma(self.sigmas["total"], x))
        if im == self.im:
            phi = _above_zero(simplified_sigma(self.sigmas["within_event"], x))
            return Prediction(mean + 0 * sigma, sigma, phi=phi, scale="power0.3")
        r = self.ratios[im]
        factor = _above_zero(ratio(r, x))
        # Eq. 36-37: the deviations that come through D5-75 and through the ratio.
        first = factor**POWER * sigma
        second = POWER * mean * factor ** (POWER - 1) * r["sigma_c"]
        sigma = np.sqrt(first**2 + second**2 + 2 * r["rho"] * first * second)
        return Prediction(mean * factor**POWER + 0 * sigma, sigma, scale="power0.3")


def _above_zero(values: Floats) -> Floats:
    """Far outside their range the fitted curves turn negative, and there is no prediction."""
    return np.where(values > 0, values, np.nan)
