"""Campbell & Bozorgnia (2010): cumulative absolute velocity."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.base import Model, Prediction, lognormal
from husid.models.inputs import by_mechanism, mechanism_codes, numbers
from husid.models.papers.campbell_bozorgnia_2014 import (
    REFERENCE_VS30,
    basin_term,
    site_slope,
    site_term,
)
from husid.models.papers.coefficients import Row, read_coefficients

_PHI_AMPLIFICATION = 0.3


class CampbellBozorgnia2010(Model):
    """Unlike in the 2014 model, rock PGA keeps the site's own Z2.5."""

    name = "campbell-bozorgnia-2010"
    citation = "Campbell & Bozorgnia (2010)"
    measures = ("CAV",)
    component = "geomean"
    predictors = ("mag", "rrup", "rjb", "dip", "ztor", "z2pt5", "vs30")
    optional = ("mechanism", "rake")
    ranges = MappingProxyType(
        {
            "mag": (4, 8.5),
            "rrup": (0, 200),
            "vs30": (150, 1500),
            "z2pt5": (0, 10),
            "ztor": (0, 15),
            "dip": (15, 90),
        }
    )

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        table = read_coefficients("campbell_bozorgnia_2010")
        c, pga = table[im], table["PGA"]
        vs30 = np.minimum(numbers(scenarios, "vs30"), REFERENCE_VS30)
        rock = (pga["c10"] + 1.18 * pga["k2"]) * np.log(REFERENCE_VS30 / pga["k1"])
        rock_pga = np.exp(self._without_site(pga, scenarios) + rock)
        mean = self._without_site(c, scenarios) + site_term(c, c["c10"], vs30, rock_pga)
        own, from_rock = (np.sqrt(row["phi"] ** 2 - _PHI_AMPLIFICATION**2) for row in (c, pga))
        carried = site_slope(c, vs30, rock_pga) * from_rock
        phi = np.sqrt(c["phi"] ** 2 + carried**2 + 2 * c["rho"] * own * carried)
        return lognormal(mean, c["tau"], phi)

    def _without_site(self, c: Row, scenarios: pd.DataFrame) -> Floats:
        mag, rrup, rjb, dip, ztor, z2pt5, _ = (numbers(scenarios, name) for name in self.predictors)
        codes = mechanism_codes(scenarios)
        slant = np.where(ztor < 1, np.maximum(rrup, np.hypot(rjb, 1)), rrup)
        hanging_wall = (
            (1 - rjb / np.maximum(slant, 1e-9))
            * np.clip(2 * (mag - 6), 0, 1)
            * np.maximum(1 - ztor / 20, 0)
            * np.minimum((90 - dip) / 20, 1)
        )
        ln_y: Floats = (
            c["c0"]
            + c["c1"] * mag
            + c["c2"] * np.maximum(mag - 5.5, 0)
            + c["c3"] * np.maximum(mag - 6.5, 0)
            + (c["c4"] + c["c5"] * mag) * np.log(np.hypot(rrup, c["c6"]))
            + by_mechanism(codes, {"RV": c["c7"]}) * np.minimum(ztor, 1)
            + by_mechanism(codes, {"NM": c["c8"]})
            + c["c9"] * hanging_wall
            + basin_term(c, c["c11"], c["c12"], z2pt5)
        )
        return ln_y
