"""Campbell & Bozorgnia (2014) for PGA, PGV and SA, and their CAV and Arias model of 2019."""

from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.base import Flags
from husid.models.inputs import by_mechanism, measured, mechanism_codes, numbers
from husid.models.papers.coefficients import Row, read_coefficients
from husid.models.spectral import Evaluate, SpectralModel
from husid.names import parse_measure
from husid.units import G

Region = Literal["global", "japan", "italy", "china"]
REFERENCE_VS30 = 1100.0


class _Source(NamedTuple):
    """What the terms need of the earthquake and the path, whatever the measure."""

    mag: Floats
    rrup: Floats
    dip: Floats
    depth: Floats
    reverse: Floats
    normal: Floats
    hanging_wall: Floats
    beyond: Floats
    across: Floats


class CampbellBozorgnia2014(SpectralModel):
    """An unknown mechanism is taken as strike-slip, and an unknown Z2.5 follows from Vs30."""

    name = "campbell-bozorgnia-2014"
    citation = "Campbell & Bozorgnia (2014)"
    table = "campbell_bozorgnia_2014"
    predictors = ("mag", "rrup", "rjb", "rx", "dip", "width", "ztor", "hypo_depth", "vs30")
    optional = ("mechanism", "rake", "z2pt5")
    ranges = MappingProxyType(
        {
            "mag": (3.3, 8.5),
            "rrup": (0, 300),
            "vs30": (150, 1500),
            "z2pt5": (0, 10),
            "ztor": (0, 20),
            "hypo_depth": (0, 20),
            "dip": (15, 90),
        }
    )

    def __init__(self, region: Region = "global") -> None:
        self.region = region

    def in_range(self, scenarios: pd.DataFrame) -> Flags:
        below_limit = by_mechanism(mechanism_codes(scenarios), {"RV": 0.5, "NM": 1.0})
        return super().in_range(scenarios) & ~(numbers(scenarios, "mag") > 8.5 - below_limit)

    def tabulated(self, scenarios: pd.DataFrame) -> Evaluate:
        table = read_coefficients(self.table)
        source, vs30 = _source(scenarios), numbers(scenarios, "vs30")
        # The usual estimate of Z2.5 is Californian, and far too deep for Japan.
        z2pt5 = (measured if self.region == "japan" else numbers)(scenarios, "z2pt5")
        z2pt5 = np.where(np.isnan(z2pt5), self._usual_z2pt5(vs30), z2pt5)
        pga, rock = table["PGA"], np.array([REFERENCE_VS30])
        pga_source = self._source_and_path(pga, source)
        # The reference site is linear, so its term does not depend on the rock PGA being found.
        rock_pga = np.exp(pga_source + self._site(pga, rock, self._usual_z2pt5(rock), np.zeros(1)))
        ln_pga = pga_source + self._site(pga, vs30, z2pt5, rock_pga)

        def evaluate(name: str) -> tuple[Floats, Floats, Floats]:
            c, period = table[name], parse_measure(name).argument
            ln_y = self._source_and_path(c, source) + self._site(c, vs30, z2pt5, rock_pga)
            if period is not None and period < 0.25:
                ln_y = np.maximum(ln_y, ln_pga)
            if name == "CAV":
                ln_y -= np.log(G)
            return ln_y, *_deviations(c, pga, source.mag, site_slope(c, vs30, rock_pga))

        return evaluate

    def _usual_z2pt5(self, vs30: Floats) -> Floats:
        level, slope = (5.359, 1.102) if self.region == "japan" else (7.089, 1.144)
        return np.exp(level - slope * np.log(vs30))

    def _source_and_path(self, c: Row, s: _Source) -> Floats:
        """The magnitude, distance, style, hanging-wall, depth, dip and attenuation terms."""
        hinges = ((c["c2"], 4.5), (c["c3"], 5.5), (c["c4"], 6.5))
        ln_y: Floats = c["c0"] + c["c1"] * s.mag
        ln_y += sum(slope * np.maximum(s.mag - hinge, 0) for slope, hinge in hinges)
        ln_y += (c["c5"] + c["c6"] * s.mag) * np.log(s.rrup**2 + c["c7"] ** 2) / 2
        ln_y += (c["c8"] * s.reverse + c["c9"] * s.normal) * np.clip(s.mag - 4.5, 0, 1)
        above = c["h1"] + c["h2"] * s.across + c["h3"] * s.across**2
        beyond = np.maximum(1 + c["h5"] * s.beyond + c["h6"] * s.beyond**2, 0)
        taper = np.where(s.across < 1, above, beyond) * (1 + c["a2"] * (s.mag - 6.5))
        ln_y += c["c10"] * s.hanging_wall * taper
        depth_slope = c["c17"] + (c["c18"] - c["c17"]) * np.clip(s.mag - 5.5, 0, 1)
        ln_y += np.clip(s.depth - 7, 0, 13) * depth_slope
        ln_y += c["c19"] * s.dip * np.clip(5.5 - s.mag, 0, 1)
        regional = {"global": 0, "china": c["dc20_china"]}.get(self.region, c["dc20_japan_italy"])
        ln_y += (c["c20"] + regional) * np.maximum(s.rrup - 80, 0)
        return ln_y

    def _site(self, c: Row, vs30: Floats, z2pt5: Floats, rock_pga: Floats) -> Floats:
        """The shallow-site and basin terms."""
        term, shallow = site_term(c, c["c11"], vs30, rock_pga), c["c14"]
        if self.region == "japan":
            term += (c["c13"] + 1.18 * c["k2"]) * np.log(vs30 / c["k1"])
            term += (c["c12"] + 1.18 * c["k2"]) * np.log(np.minimum(vs30, 200) / 200)
            shallow += c["c15"]
        return term + basin_term(c, shallow, c["c16"], z2pt5)


class CampbellBozorgnia2019(CampbellBozorgnia2014):
    """The same equations for CAV and Arias intensity. The paper's CAV in m/s is given in g*s."""

    name = "campbell-bozorgnia-2019"
    citation = "Campbell & Bozorgnia (2019)"
    measures = ("CAV", "IA")
    component = "geomean"


def site_term(c: Row, linear: float, vs30: Floats, rock_pga: Floats) -> Floats:
    """Shallow site response, nonlinear below a Vs30 of k1."""
    ln_x = np.log(vs30 / c["k1"])
    soil = np.log((rock_pga + 1.88 * np.exp(1.18 * ln_x)) / (rock_pga + 1.88))
    term: Floats = linear * ln_x + c["k2"] * np.where(ln_x < 0, soil, 1.18 * ln_x)
    return term


def site_slope(c: Row, vs30: Floats, rock_pga: Floats) -> Floats:
    """The derivative of the site term with respect to ln rock PGA."""
    x = np.minimum(vs30 / c["k1"], 1)
    slope: Floats = c["k2"] * rock_pga * (1 / (rock_pga + 1.88 * x**1.18) - 1 / (rock_pga + 1.88))
    return slope


def basin_term(c: Row, shallow: float, deep: float, z2pt5: Floats) -> Floats:
    """Sediment depth: linear under 1 km, saturating over 3 km, and zero between."""
    saturation = 1 - np.exp(-0.25 * np.maximum(z2pt5 - 3, 0))
    term: Floats = shallow * np.minimum(z2pt5 - 1, 0) + deep * c["k3"] * np.exp(-0.75) * saturation
    return term


def _source(scenarios: pd.DataFrame) -> _Source:
    names = ("mag", "rrup", "rjb", "rx", "dip", "width", "ztor", "hypo_depth")
    mag, rrup, rjb, rx, dip, width, ztor, depth = (numbers(scenarios, name) for name in names)
    codes = mechanism_codes(scenarios)
    # Both lengths can vanish: the first on a vertical fault, the second near magnitude 5.7.
    edge = np.maximum(width * np.cos(np.radians(dip)), 1e-9)
    reach = 62 * mag - 350 - edge
    beyond = (rx - edge) / np.where(reach == 0, 1e-9, reach)
    hanging_wall = (
        np.heaviside(rx, 1)
        * (1 - np.where(rrup == 0, 0, rjb) / np.where(rrup == 0, 1, rrup))
        * np.clip(mag - 5.5, 0, 1)
        * np.where(ztor > 16.66, 0, 1 - 0.06 * ztor)
        * (90 - dip)
        / 45
    )
    reverse, normal = (by_mechanism(codes, {name: 1.0}) for name in ("RV", "NM"))
    return _Source(mag, rrup, dip, depth, reverse, normal, hanging_wall, beyond, rx / edge)


def _deviations(c: Row, pga: Row, mag: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Tau and phi, with the variability of rock PGA carried through the nonlinear site term."""
    small = np.clip(5.5 - mag, 0, 1)

    def mixed(row: Row, name: str) -> Floats:
        return row[f"{name}2"] + (row[f"{name}1"] - row[f"{name}2"]) * small

    def carried(own: Floats, rock: Floats) -> Floats:
        return own**2 + (slope * rock) ** 2 + 2 * slope * mixed(c, "rho") * own * rock

    own, rock = (np.sqrt(mixed(row, "phi") ** 2 - row["phi_af"] ** 2) for row in (c, pga))
    tau = np.sqrt(carried(mixed(c, "tau"), mixed(pga, "tau")))
    return tau, np.sqrt(carried(own, rock) + c["phi_af"] ** 2)
