"""Afshari & Stewart (2016): significant durations in active crust."""

from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.columns import MECHANISMS
from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.brune import source_duration
from husid.models.papers.coefficients import read_coefficients

Region = Literal["california", "japan"]


def mean_z1pt0(vs30: Floats, region: Region) -> Floats:
    """The region's mean depth to 1.0 km/s, in metres."""
    power, corner, slope = (2, 412.39, -5.23) if region == "japan" else (4, 570.94, -7.15)
    ratio = (vs30**power + corner**power) / (1360**power + corner**power)
    depth: Floats = ratio ** (slope / power)
    return depth


class AfshariStewart2016(Model):
    """Source and path durations, scaled by site terms. Only a measured Z1 gives a basin term."""

    name = "afshari-stewart-2016"
    citation = "Afshari & Stewart (2016)"
    measures = ("RSD575", "RSD595", "RSD2080")
    component = "geomean"
    predictors = ("mag", "rrup", "vs30")
    optional = ("mechanism", "rake", "z1pt0")
    allows_unknown_mechanism = True
    ranges = MappingProxyType({"mag": (3, 7.9), "rrup": (0, 200), "vs30": (200, 1000)})

    def __init__(self, region: Region = "california") -> None:
        self.region = region

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = read_coefficients("afshari_stewart_2016")[im]
        mag, rrup, vs30 = (numbers(scenarios, name) for name in self.predictors)
        codes = mechanism_codes(scenarios)
        b0, b1 = (by_mechanism(codes, {m: c[f"{b}_{m}"] for m in MECHANISMS}) for b in ("b0", "b1"))
        scaling = c["b2"] * (np.minimum(mag, c["m2"]) - 6) + c["b3"] * np.maximum(mag - c["m2"], 0)
        source = np.where(mag <= c["m1"], b0, source_duration(mag, np.exp(b1 + scaling)))
        path = (
            c["c1"] * np.minimum(rrup, 10)
            + c["c2"] * np.clip(rrup - 10, 0, 40)
            + c["c3"] * np.maximum(rrup - 50, 0)
        )
        deeper = np.nan_to_num(measured(scenarios, "z1pt0") - mean_z1pt0(vs30, self.region))
        site = c["c4"] * np.log(np.minimum(vs30, 600) / c["vref"])
        basin = c["c5"] * np.minimum(deeper, 200)
        tau = np.interp(mag, (6.5, 7), (c["tau1"], c["tau2"]))
        phi = np.interp(mag, (5.5, 5.75), (c["phi1"], c["phi2"]))
        return lognormal(np.log(source + path) + site + basin, tau, phi)
