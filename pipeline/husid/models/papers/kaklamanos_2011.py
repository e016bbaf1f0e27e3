"""Kaklamanos, Baise & Boore (2011): estimates of the predictors that a record lacks.

Equation numbers are those of Harati et al. (2020), who restate the relations.
"""

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.columns import estimated_flag
from husid.models.inputs import by_mechanism, is_estimated, mechanism_codes, numbers
from husid.models.papers.coefficients import read_coefficients

FOOTWALL = -50.0
"""The source-to-site azimuth, in degrees from strike, of a site whose Rx is unknown."""


def fill_missing(table: pd.DataFrame, azimuth: float | Floats = FOOTWALL) -> pd.DataFrame:
    """The columns that had gaps to fill, given values included, each with its `_estimated` flag.

    Z1.0 is never filled: the models that use it compare it with a mean depth of their own, so an
    estimate would give them a basin term that no measurement supports.

    >>> filled = fill_missing(pd.DataFrame({"mag": [6.0], "mechanism": ["RV"], "rjb": [10.0]}))
    >>> filled[["dip", "ztor", "rrup", "rrup_estimated"]].round(2)
        dip  ztor   rrup  rrup_estimated
    0  40.0  7.31  12.39            True
    """
    filled: dict[str, object] = {}

    def fill(name: str, estimate: Floats) -> Floats:
        given = numbers(table, name)
        gaps = np.isnan(given) & np.isfinite(estimate)
        values = np.where(gaps, estimate, given)
        if gaps.any():
            filled[name] = values
            filled[estimated_flag(name)] = pd.array(gaps | is_estimated(table, name), "boolean")
        return values

    codes, rows = mechanism_codes(table), read_coefficients("kaklamanos_2011")
    c = {key: by_mechanism(codes, {m: row[key] for m, row in rows.items()}) for key in rows["U"]}
    mag, ztor = numbers(table, "mag"), numbers(table, "ztor")
    dip = fill("dip", np.where(np.isnan(mag), np.nan, c["dip"]))
    width = fill("width", 10 ** (c["w_a"] + c["w_b"] * mag))  # eq. 5
    height = width * np.sin(np.radians(dip))
    # Eq. 7, kept on the rupture where the depth of its top is given.
    depth = np.fmin(np.fmax(c["zhyp_a"] + c["zhyp_b"] * mag, ztor), ztor + height)
    depth = fill("hypo_depth", np.where(np.isnan(mag), np.nan, depth))
    ztor = fill("ztor", np.maximum(depth - 0.6 * height, 0))  # eq. 6

    rrup, rx, repi = (numbers(table, name) for name in ("rrup", "rx", "repi"))
    repi = np.where(np.isnan(repi), _leg(numbers(table, "rhypo"), depth), repi)
    # Across strike, a site lies `outside` the rupture's projection and `slant` from the rupture.
    outside, slant = _across_strike(np.nan_to_num(rx), dip, width, ztor)
    from_rrup = np.minimum(np.hypot(outside, _leg(rrup, slant)), rrup)
    rjb = fill("rjb", np.where(np.isnan(from_rrup), repi, from_rrup))
    rx = fill("rx", _rx(rjb, rrup, dip, width, ztor, np.radians(azimuth)))
    outside, slant = _across_strike(rx, dip, width, ztor)
    fill("rrup", np.maximum(np.hypot(slant, _leg(rjb, outside)), rjb))

    z1pt0 = numbers(table, "z1pt0")
    z1pt0 = np.where(np.isnan(z1pt0), z1pt0_from_vs30(numbers(table, "vs30")), z1pt0)
    fill("z2pt5", (519 + 3.595 * z1pt0) / 1000)
    return pd.DataFrame(filled, index=table.index)


def along_strike(table: pd.DataFrame) -> Floats:
    """Ry0, the distance off the rupture's end: what Rjb leaves after its part across strike."""
    rjb, rx, dip, width = (numbers(table, name) for name in ("rjb", "rx", "dip", "width"))
    return _leg(rjb, _across_strike(rx, dip, width, np.zeros(len(table)))[0])


def z1pt0_from_vs30(vs30: Floats) -> Floats:
    """Depth to 1.0 km/s in metres, after Abrahamson & Silva (2008); eq. 3."""
    soft = 6.745 - 1.35 * np.log(np.maximum(vs30, 180) / 180)
    stiff = 5.394 - 4.48 * np.log(np.maximum(vs30, 500) / 500)
    depth: Floats = np.exp(np.where(vs30 > 500, stiff, soft))
    return depth


def _leg(hypotenuse: Floats, other: Floats) -> Floats:
    leg: Floats = np.sqrt(np.maximum(hypotenuse**2 - other**2, 0))
    return leg


def _across_strike(rx: Floats, dip: Floats, width: Floats, ztor: Floats) -> tuple[Floats, Floats]:
    """Rjb and Rrup of a site that lies alongside the rupture."""
    sin, cos = np.sin(np.radians(dip)), np.cos(np.radians(dip))
    down_dip = np.clip(rx * cos - ztor * sin, 0, width)
    outside = np.abs(rx - np.clip(rx, 0, width * cos))
    return outside, np.hypot(rx - down_dip * cos, ztor + down_dip * sin)


def _rx(
    rjb: Floats, rrup: Floats, dip: Floats, width: Floats, ztor: Floats, azimuth: float | Floats
) -> Floats:
    """Eq. 4. A site with Rjb = 0 is above the rupture, whatever the azimuth."""
    sin, cos = np.sin(np.radians(dip)), np.cos(np.radians(dip))
    projection = width * cos
    with np.errstate(divide="ignore", invalid="ignore"):
        above = np.where(rrup * cos < ztor, _leg(rrup, ztor), (rrup - ztor * cos) / sin)
        above = np.where(np.isnan(rrup), projection / 2, np.minimum(above, projection))
        off_end = rjb * np.abs(np.tan(azimuth))
        turn = np.arcsin(projection * np.cos(azimuth) / rjb)
        off_corner = rjb * np.tan(azimuth) * np.cos(azimuth - turn)
    plain = rjb * np.sin(azimuth)
    cases = [
        (dip == 90, plain),
        (rjb == 0, above),
        (np.isclose(azimuth, np.pi / 2), rjb + projection),
        (np.less(azimuth, 0), plain),
        (off_end <= projection, off_end),
    ]
    rx: Floats = np.select([when for when, _ in cases], [value for _, value in cases], off_corner)
    return rx + 0.0  # never -0.0
