"""Abrahamson & Silva (1996): significant durations from 5 % to any upper level."""

from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd

from husid.models.base import Model, Prediction
from husid.models.inputs import SITE_COLUMNS, numbers, on_soil
from husid.models.papers.brune import source_duration
from husid.models.papers.coefficients import read_coefficients

_TABULATED = ("RSD575", "RSD595")


class AbrahamsonSilva1996(Model):
    """D5-75 and D5-95 have their own coefficients, and other levels come from a fitted curve.

    The `curve` variant takes those two from the curve as well, which moves them by about 1 %.
    The model gives only a total deviation.
    """

    name = "abrahamson-silva-1996"
    citation = "Abrahamson & Silva (1996)"
    predictors = ("mag", "rrup")
    optional = SITE_COLUMNS
    ranges = MappingProxyType({"mag": (4, 7.5), "rrup": (0, 250)})

    def __init__(self, variant: Literal["horizontal", "curve", "vertical"] = "horizontal") -> None:
        self.variant = variant
        self.component = "v" if variant == "vertical" else "geomean"
        levels = tuple(read_coefficients("abrahamson_silva_1996_sigma"))
        self.measures = _TABULATED if variant == "vertical" else levels

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        table = read_coefficients("abrahamson_silva_1996", keys=2)
        if im in _TABULATED and self.variant != "curve":
            c = table[f"{im} {self.variant}"]
            ln_ratio, sigma = c["ln_ratio"], c["sigma"]
        else:
            c, percent = table["RSD575 horizontal"], int(im.removeprefix("RSD5"))
            q = np.log((percent - 5) / (100 - percent))
            ln_ratio = -0.532 + 0.552 * q - 0.0262 * q**2
            sigma = read_coefficients("abrahamson_silva_1996_sigma")[im]["sigma"]
        mag, rrup = (numbers(scenarios, name) for name in self.predictors)
        source = source_duration(mag, np.exp(c["b1"] + c["b2"] * (mag - 6)))
        base = source + c["c1"] * on_soil(scenarios) + c["c2"] * np.maximum(rrup - 10, 0)
        return Prediction(np.log(base) + ln_ratio, np.full(len(base), sigma))
