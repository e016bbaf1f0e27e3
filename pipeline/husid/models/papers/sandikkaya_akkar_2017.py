"""Sandikkaya & Akkar (2017): CAV and Arias intensity in Europe and the Middle East."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.coefficients import read_coefficients
from husid.units import ACCELERATION_IN_G

_DISTANCES = ("rjb", "repi", "rhypo")


class SandikkayaAkkar2017(Model):
    """Each of Rjb, Repi and Rhypo has its coefficients: a row takes the first that it knows.

    An estimated Rjb serves when none is known. The range is that over which the model is verified.
    """

    name = "sandikkaya-akkar-2017"
    citation = "Sandikkaya & Akkar (2017)"
    measures = ("CAV", "IA")
    component = "geomean"
    predictors = ("mag", "rjb", "vs30")
    optional = ("mechanism", "rake", "repi", "rhypo")
    ranges = MappingProxyType({"mag": (4, 8), "rjb": (0, 300)})

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        mag, rjb, vs30 = (numbers(scenarios, name) for name in self.predictors)
        known = np.array([measured(scenarios, name) for name in _DISTANCES])
        kind = np.isfinite(known).argmax(axis=0)
        distance = np.choose(kind, [rjb, *known[1:]])
        table = read_coefficients("sandikkaya_akkar_2017", keys=2)
        rows = [table[f"{im} {name}"] for name in _DISTANCES]
        c = {key: np.array([row[key] for row in rows])[kind] for key in rows[0]}
        style = {"NM": rows[0]["a7"], "RV": rows[0]["a8"]}
        mean = (
            c["a1"]
            + c["a2"] * (mag - 6.75)
            + c["a3"] * (8.5 - mag) ** 2
            + (c["a4"] + c["a5"] * (mag - 6.75)) * np.log(np.hypot(distance, c["a6"]))
            + by_mechanism(mechanism_codes(scenarios), style)
            + c["a9"] * np.log(np.minimum(vs30, 1000) / 750)
        )
        unit = ACCELERATION_IN_G["cm/s2"] if im == "CAV" else 1
        return lognormal(mean + np.log(unit), c["tau"], c["phi"])
