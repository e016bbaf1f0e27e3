"""Lanzano et al. (2019), known as ITA18: PGA, PGV and SA of shallow earthquakes in Italy."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.inputs import by_mechanism, mechanism_codes, numbers
from husid.models.papers.coefficients import read_coefficients
from husid.models.spectral import Evaluate, SpectralModel, from_centimetres

_LN10 = float(np.log(10))


class Lanzano2019(SpectralModel):
    """The form for Rjb. An unknown mechanism is taken as strike-slip."""

    name = "lanzano-2019"
    citation = "Lanzano et al. (2019), ITA18"
    table = "lanzano_2019"
    predictors = ("mag", "rjb", "vs30")
    optional = ("mechanism", "rake")
    ranges = MappingProxyType({"mag": (3.5, 8), "rjb": (0, 200)})

    def tabulated(self, scenarios: pd.DataFrame) -> Evaluate:
        mag, rjb, vs30 = (numbers(scenarios, name) for name in self.predictors)
        codes, site = mechanism_codes(scenarios), np.log10(np.minimum(vs30, 1500) / 800)

        def evaluate(im: str) -> tuple[Floats, float, float]:
            c = read_coefficients(self.table)[im]
            distance = np.hypot(rjb, c["h"])
            log_y = (
                c["a"]
                + np.where(mag <= c["Mh"], c["b1"], c["b2"]) * (mag - c["Mh"])
                + (c["c1"] * (mag - c["Mref"]) + c["c2"]) * np.log10(distance)
                + c["c3"] * distance
                + c["k"] * site
                + by_mechanism(codes, {"SS": c["f1"], "RV": c["f2"], "U": c["f1"]})
            )
            phi = np.hypot(c["phi_S2S"], c["phi_0"])
            return _LN10 * log_y + from_centimetres(im), _LN10 * c["tau"], _LN10 * phi

        return evaluate
