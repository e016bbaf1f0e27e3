"""Kempton & Stewart (2006): significant durations of acceleration and velocity."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import numbers
from husid.models.papers.brune import source_duration
from husid.models.papers.coefficients import read_coefficients


class KemptonStewart2006(Model):
    """The base model, without its basin and near-fault terms."""

    name = "kempton-stewart-2006"
    citation = "Kempton & Stewart (2006)"
    measures = ("RSD575", "RSD595", "RSDV575", "RSDV595")
    component = "geomean"
    predictors = ("mag", "rrup", "vs30")
    ranges = MappingProxyType({"mag": (5, 7.6), "rrup": (0, 200), "vs30": (200, 1000)})

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        c = read_coefficients("kempton_stewart_2006")[im]
        mag, rrup, vs30 = (numbers(scenarios, name) for name in self.predictors)
        source = source_duration(mag, np.exp(c["b1"] + c["b2"] * (mag - 6)))
        duration = source + c["c2"] * rrup + c["c4"] + c["c5"] * vs30
        # The site term can outweigh the rest for a small, near event on rock.
        mean = np.log(np.where(duration > 0, duration, np.nan))
        return lognormal(mean, c["tau"], c["phi"], c["sigma"])
