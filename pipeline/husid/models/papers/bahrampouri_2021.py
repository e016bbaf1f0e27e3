"""Bahrampouri, Rodriguez-Marek & Green (2021): crustal, interface and slab durations in Japan."""

from typing import Literal

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.afshari_stewart_2016 import mean_z1pt0
from husid.models.papers.coefficients import read_coefficients

_LIMITS = {"crustal": (7.5, 200), "interface": (9, 500), "slab": (8, 500)}


class Bahrampouri2021(Model):
    """An unknown mechanism is taken as strike-slip. The range is that over which it is verified."""

    name = "bahrampouri-2021"
    citation = "Bahrampouri, Rodriguez-Marek & Green (2021)"
    measures = ("RSD575", "RSD595")
    component = "geomean"
    predictors = ("mag", "rrup", "vs30")
    optional: tuple[str, ...] = ("mechanism", "rake", "z1pt0")

    def __init__(self, setting: Literal["crustal", "interface", "slab"] = "crustal") -> None:
        self.tectonic_region, (mag, rrup) = setting, _LIMITS[setting]
        self.ranges = {"mag": (4, mag), "rrup": (0, rrup), "vs30": (150, 1500)}
        if setting == "interface":
            self.optional = ("z1pt0",)

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = read_coefficients("bahrampouri_2021", keys=2)[f"{self.tectonic_region} {im}"]
        mag, rrup, vs30 = (numbers(scenarios, name) for name in self.predictors)
        m3 = {"SS": c["m3_SS"], "NM": c["m3_NM"], "RV": c["m3_RV"], "U": c["m3_SS"]}
        source = 10 ** (c["m1"] * (mag - c["m2"])) + by_mechanism(mechanism_codes(scenarios), m3)
        growth = np.interp(mag, (c["mag1"], c["mag2"]), (0, 1))
        far = growth * np.maximum(rrup - c["hinge"], 0)
        path = (c["r1"] + c["r2"] * (mag - 4)) * (np.minimum(rrup, c["hinge"]) + far)
        usual = np.exp(-0.9) * mean_z1pt0(vs30, "japan")
        deeper = np.nan_to_num(measured(scenarios, "z1pt0") - usual)
        site = c["s1"] * np.log(np.minimum(vs30, 600) / 600) + c["s2"] * np.minimum(deeper, 250)
        phi = np.hypot(c["phi_s2s"], c["phi_ss"])
        return lognormal(np.log(source + path) + site + c["s3"], c["tau"], phi, c["sigma"])
