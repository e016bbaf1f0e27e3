"""Kotha, Weatherill, Bindi & Cotton (2020): PGA, PGV and SA of shallow earthquakes in Europe."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.inputs import numbers
from husid.models.papers.coefficients import read_coefficients
from husid.models.spectral import Evaluate, SpectralModel, from_centimetres

_HINGE = 5.7


class Kotha2020(SpectralModel):
    """The form with a Vs30 term, and none of the paper's terms for single regions."""

    name = "kotha-2020"
    citation = "Kotha, Weatherill, Bindi & Cotton (2020)"
    table = "kotha_2020"
    predictors = ("mag", "rjb", "hypo_depth", "vs30")
    ranges = MappingProxyType({"mag": (3, 7.4), "rjb": (0, 545), "vs30": (90, 3000)})

    def tabulated(self, scenarios: pd.DataFrame) -> Evaluate:
        mag, rjb, depth, vs30 = (numbers(scenarios, name) for name in self.predictors)
        h = np.select([depth <= 10, depth <= 20, depth > 20], [4.0, 8.0, 12.0], np.nan)
        distance, reference = np.hypot(rjb, h), np.hypot(30, h)
        m, s = mag - _HINGE, np.log(vs30 / 800)

        def evaluate(im: str) -> tuple[Floats, float, float]:
            c = read_coefficients(self.table)[im]
            ln_y = (
                c["e1"]
                + np.where(m <= 0, c["b1"] * m + c["b2"] * m**2, c["b3"] * m)
                + (c["c1"] + c["c2"] * (mag - 4.5)) * np.log(distance / reference)
                + c["c3"] * (distance - reference) / 100
                + (c["g0"] + c["g1"] * s + c["g2"] * s**2)
            )
            return ln_y + from_centimetres(im), c["tau"], np.hypot(c["phi_0"], c["phi_s2s"])

        return evaluate
