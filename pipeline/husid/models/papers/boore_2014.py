"""Boore, Stewart, Seyhan & Atkinson (2014): PGA, PGV and SA in active crust."""

from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd

from husid.array_types import Codes, Floats
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.afshari_stewart_2016 import mean_z1pt0
from husid.models.papers.coefficients import Row, read_coefficients
from husid.models.spectral import Evaluate, SpectralModel
from husid.names import parse_measure

Region = Literal["global", "china", "turkey", "italy", "japan"]
_BASIN_FROM_S = 0.65


class Boore2014(SpectralModel):
    """Only a measured Z1 gives a basin term."""

    name = "boore-2014"
    citation = "Boore, Stewart, Seyhan & Atkinson (2014)"
    table = "boore_2014"
    predictors = ("mag", "rjb", "vs30")
    optional = ("mechanism", "rake", "z1pt0")
    allows_unknown_mechanism = True
    ranges = MappingProxyType({"mag": (3, 8.5), "rjb": (0, 400), "vs30": (150, 1500)})

    def __init__(self, region: Region = "global") -> None:
        self.region = region

    def tabulated(self, scenarios: pd.DataFrame) -> Evaluate:
        table, codes = read_coefficients(self.table), mechanism_codes(scenarios)
        mag, rjb, vs30 = (numbers(scenarios, name) for name in self.predictors)
        rock_pga = np.exp(_source(table["PGA"], mag, codes) + self._path(table["PGA"], mag, rjb))
        usual = mean_z1pt0(vs30, "japan" if self.region == "japan" else "california")
        deeper_km = np.nan_to_num(measured(scenarios, "z1pt0") - usual) / 1000

        def evaluate(im: str) -> tuple[Floats, Floats, Floats]:
            c = table[im]
            ln_y = _source(c, mag, codes) + self._path(c, mag, rjb) + _site(c, vs30, rock_pga)
            if (parse_measure(im).argument or 0) >= _BASIN_FROM_S:
                ln_y += np.minimum(c["f6"] * deeper_km, c["f7"])
            return ln_y, *_deviations(c, mag, rjb, vs30)

        return evaluate

    def _path(self, c: Row, mag: Floats, rjb: Floats) -> Floats:
        regional = dict.fromkeys(("china", "turkey"), c["dc3_china_turkey"])
        regional |= dict.fromkeys(("italy", "japan"), c["dc3_italy_japan"])
        distance = np.hypot(rjb, c["h"])
        spreading: Floats = (c["c1"] + c["c2"] * (mag - 4.5)) * np.log(distance)
        anelastic: Floats = (c["c3"] + regional.get(self.region, 0)) * (distance - 1)
        return spreading + anelastic


def _source(c: Row, mag: Floats, codes: Codes) -> Floats:
    style = by_mechanism(codes, {"U": c["e0"], "SS": c["e1"], "NM": c["e2"], "RV": c["e3"]})
    m = mag - c["Mh"]
    return style + np.where(m <= 0, c["e4"] * m + c["e5"] * m**2, c["e6"] * m)


def _site(c: Row, vs30: Floats, rock_pga: Floats) -> Floats:
    linear: Floats = c["c"] * np.log(np.minimum(vs30, c["Vc"]) / 760)
    slope = c["f4"] * (np.exp(c["f5"] * (np.minimum(vs30, 760) - 360)) - np.exp(400 * c["f5"]))
    nonlinear: Floats = slope * np.log1p(rock_pga / 0.1)
    return linear + nonlinear


def _deviations(c: Row, mag: Floats, rjb: Floats, vs30: Floats) -> tuple[Floats, Floats]:
    tau, phi = (np.interp(mag, (4.5, 5.5), (c[f"{x}1"], c[f"{x}2"])) for x in ("tau", "phi"))
    far = np.log(np.clip(rjb, c["R1"], c["R2"]) / c["R1"]) / np.log(c["R2"] / c["R1"])
    soft = np.log(300 / np.clip(vs30, 225, 300)) / np.log(300 / 225)
    return tau, phi + c["dphi_r"] * far - c["dphi_v"] * soft
