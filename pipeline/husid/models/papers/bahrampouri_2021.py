"""Bahrampouri, Rodriguez-Marek & Green (2021): durations of shallow crustal events in Japan."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.afshari_stewart_2016 import mean_z1pt0
from husid.models.papers.coefficients import read_coefficients


class Bahrampouri2021(Model):
    """An unknown mechanism is taken as strike-slip. The range is that over which it is verified."""

    name = "bahrampouri-2021"
    citation = "Bahrampouri, Rodriguez-Marek & Green (2021)"
    measures = ("RSD575", "RSD595")
    component = "geomean"
    predictors = ("mag", "rrup", "vs30")
    optional = ("mechanism", "rake", "z1pt0")
    ranges = MappingProxyType({"mag": (4, 7.5), "rrup": (0, 200), "vs30": (150, 1500)})

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = read_coefficients("bahrampouri_2021")[im]
        mag, rrup, vs30 = (numbers(scenarios, name) for name in self.predictors)
        m3 = {"SS": c["m3_SS"], "NM": c["m3_NM"], "RV": c["m3_RV"], "U": c["m3_SS"]}
        source = 10 ** (c["m1"] * (mag - c["m2"])) + by_mechanism(mechanism_codes(scenarios), m3)
        far = np.clip((mag - 4) / 2.5, 0, 1) * np.maximum(rrup - 60, 0)
        path = c["r1"] * (np.minimum(rrup, 60) + far)
        usual = np.exp(-0.9) * mean_z1pt0(vs30, "japan")
        deeper = np.nan_to_num(measured(scenarios, "z1pt0") - usual)
        site = c["s1"] * np.log(np.minimum(vs30, 600) / 600) + c["s2"] * np.minimum(deeper, 250)
        phi = np.hypot(c["phi_s2s"], c["phi_ss"])
        return lognormal(np.log(source + path) + site + c["s3"], c["tau"], phi, c["sigma"])
