"""Bommer, Stafford & Alarcon (2009): significant durations."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import numbers
from husid.models.papers.coefficients import read_coefficients


class Bommer2009(Model):
    """One median for both components; an arbitrary horizontal has the larger phi."""

    name = "bommer-2009"
    citation = "Bommer, Stafford & Alarcon (2009)"
    measures = ("RSD575", "RSD595")
    predictors = ("mag", "rrup", "vs30", "ztor")
    ranges = MappingProxyType(
        {"mag": (4.8, 7.9), "rrup": (0, 100), "vs30": (150, 1500), "ztor": (0, 15)}
    )

    def __init__(self, arbitrary: bool = False) -> None:
        self.component = "h1" if arbitrary else "geomean"

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = read_coefficients("bommer_2009")[im]
        mag, rrup, vs30, ztor = (numbers(scenarios, name) for name in self.predictors)
        path = (c["r1"] + c["r2"] * mag) * np.log(np.hypot(rrup, c["h1"]))
        mean = c["c0"] + c["m1"] * mag + path + c["v1"] * np.log(vs30) + c["z1"] * ztor
        between_components = c["phi_c"] if self.component == "geomean" else 0
        return lognormal(mean, c["tau"], np.sqrt(c["phi_arbitrary"] ** 2 - between_components**2))
