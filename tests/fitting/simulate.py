"""Tables simulated from known models. The equations are written out anew from the papers."""

import numpy as np
import pandas as pd

DU_WANG = {
    "c1": -0.912, "c2": 0.85, "c3": 1.142, "c4": 1.587, "c5": 1.726, "c6": -0.066, "c7": -0.015,
    "h": 3.296,
}  # fmt: skip
HUANG_GALASSO = {
    "b1": -0.918, "b2": 0.051, "b3": 0.02, "b4": 1.399, "b5": -0.117, "b6": 9.483, "b7": 0.093,
    "b8": 0.015, "b9": 0.015, "b10": -0.01, "tau": 0.07, "phi": 0.181, "range_km": 7.421,
}  # fmt: skip
LEE_GREEN = {
    "C1": 3.5, "C2": 0.5, "C3": -0.006, "S1": 0.1, "S2": 0.002, "tau": 0.3, "phi": 0.45,
    "beta1_rock": 4.11, "beta2_rock": -1.24, "beta3_rock": 0.058,
    "beta1_soil": -0.39, "beta2_soil": -0.56, "beta3_soil": 0.039,
}  # fmt: skip
# Table 1. Its factor exp(s1 phi) on the site term is given to the fit as a fixed input.
PINILLA_RAMOS = {
    "c1": 3.655, "c3": 0.041, "c31": 0.063, "c32": 0.034, "c33": 0.083, "c4": -0.619, "s1": 0.278,
    "tau_source": 0.447, "tau_path": 0.685, "phi0": 0.565, "phi1": 1.111, "phi_ss": 1.45,
}  # fmt: skip


def design(rng, events=60, stations=150, each=15, mags=(4.0, 7.9), distances=(1.0, 300.0)):
    """Events recorded by stations of a 100 km square, with distances even in their square root."""
    event = np.repeat(np.arange(events), each)
    station = np.concatenate([rng.choice(stations, each, replace=False) for _ in range(events)])
    distance = rng.uniform(*np.sqrt(distances), len(event)) ** 2
    return pd.DataFrame(
        {
            "event_id": event,
            "station_id": station,
            "mag": rng.uniform(*mags, events)[event],
            "ztor": rng.uniform(0, 15, events)[event],
            "mechanism": rng.choice(["SS", "NM", "RV"], events)[event],
            "rrup": distance,
            "rjb": distance,
            "vs30": np.exp(rng.uniform(np.log(150), np.log(1200), stations))[station],
            "sta_lat": rng.uniform(0, 0.9, stations)[station],
            "sta_lon": rng.uniform(0, 0.9, stations)[station],
        }
    )


def terms(rng, ids):
    """A standard normal term for each id, repeated for its records."""
    return rng.normal(size=ids.max() + 1)[ids]


def du_wang_median(table, c=DU_WANG):
    near = np.log(np.hypot(np.minimum(table.rrup, 150), c["h"]))
    far = np.log(np.maximum(table.rrup, 150) / 150)
    f = c["c2"] * near + c["c3"] * far
    taper = 1 - near / np.log(np.hypot(150, c["h"]))
    f += np.where(table.mag >= 5.3, c["c4"] * (table.mag - 5.3) * taper, 0)
    f += np.where(table.mag >= 7.5, c["c5"] * (table.mag - 7.5) * far, 0)
    return c["c1"] + f + c["c6"] * np.log(table.vs30) + c["c7"] * table.ztor


def du_wang(rng, table, tau=0.25, phi1=0.45, phi2=0.45, phi_s2s=0.0, phi_c1=0.18, phi_c2=0.134):
    small = np.clip(2 * (5.5 - table.mag), 0, 1)
    mean = du_wang_median(table) + tau * terms(rng, table.event_id)
    mean += phi_s2s * terms(rng, table.station_id)
    mean += (phi2 + (phi1 - phi2) * small) * rng.normal(size=len(table))
    half = (phi_c2 + (phi_c1 - phi_c2) * small) * rng.normal(size=len(table))
    return table.assign(
        RSD575_geomean=np.exp(mean), RSD575_h1=np.exp(mean + half), RSD575_h2=np.exp(mean - half)
    )


def flat_distances(rows):
    """Kilometres between stations near the equator."""
    north, east = rows.sta_lat.to_numpy(), rows.sta_lon.to_numpy()
    return 111.195 * np.hypot(north[:, None] - north, east[:, None] - east)


def huang_galasso(rng, table, c=HUANG_GALASSO):
    mean = c["b1"] + c["b2"] * table.mag + c["b3"] * table.mag**2
    mean += (c["b4"] + c["b5"] * table.mag) * np.log10(np.hypot(table.rjb, c["b6"]))
    mean += np.select([table.vs30 < 360, table.vs30 <= 750], [c["b7"], c["b8"]])
    mean += table.mechanism.map({"SS": 0.0, "NM": c["b9"], "RV": c["b10"]}).astype(float)
    mean += c["tau"] * terms(rng, table.event_id)
    within = [
        np.linalg.cholesky(spatial_correlation(rows, c)) @ rng.normal(size=len(rows))
        for _, rows in table.groupby("event_id")
    ]
    if "phi_s2s" in c:
        mean += c["phi_s2s"] * terms(rng, table.station_id)
    phi = c["phi_ss" if "phi_ss" in c else "phi"]
    return table.assign(RSD595_rotd50=10 ** (mean + phi * np.concatenate(within)))


def spatial_correlation(rows, c):
    nugget = c.get("nugget", 0)
    return (1 - nugget) * np.exp(-flat_distances(rows) / c["range_km"]) + nugget * np.eye(len(rows))


def lee_green(rng, table, c=LEE_GREEN):
    """C1 is higher than the paper's, so that ln(D + 1) is all but never drawn below zero."""
    soil = (table.vs30 < 450).to_numpy()
    mean = c["C1"] + c["C2"] * (table.mag - 6) + c["C3"] * table.rrup
    mean += (c["S1"] + c["S2"] * table.rrup) * soil + c["tau"] * terms(rng, table.event_id)
    duration = np.expm1(np.maximum(mean + c["phi"] * rng.normal(size=len(table)), 1e-3))
    rock_odds, soil_odds = (
        np.exp(c[f"beta1_{s}"] + c[f"beta2_{s}"] * table.mag + c[f"beta3_{s}"] * table.rrup)
        for s in ("rock", "soil")
    )
    odds = np.where(soil, soil_odds, rock_odds)
    zero = rng.uniform(size=len(table)) < odds / (1 + odds)
    return table.assign(**{"DB(0.05)": np.where(zero, 0.0, duration)})


def pinilla_ramos(rng, table, c=PINILLA_RAMOS, n1=0.7):
    """Eq. 23. A draw below zero is drawn again."""
    mag, rrup, vs30 = table.mag, table.rrup, table.vs30
    slope = np.where(
        mag > 6.75, np.interp(rrup, [0, 10, 40, 200], [0.41, 0.455, 0.54, 0.575]), 0.515
    )
    source = c["c1"] * 10 ** (slope * (mag - 6.75))
    breaks = c["c31"] * np.minimum(rrup, 44) + c["c32"] * np.clip(rrup - 44, 0, 86)
    breaks += c["c33"] * np.maximum(rrup - 130, 0)
    phi_s2s = np.interp(np.log(vs30), np.log([200, 275]), [c["phi1"], c["phi0"]])
    total = source * np.exp(c["tau_source"] * terms(rng, table.event_id)) + breaks
    total += c["c3"] * rrup * np.exp(c["tau_path"] * terms(rng, table.event_id))
    total += (
        c["c4"] * np.log(vs30 / 2000) * np.exp(phi_s2s * (c["s1"] + terms(rng, table.station_id)))
    )
    powered = np.zeros(len(table))
    while (again := powered <= 0).any():
        powered[again] = total[again] ** n1 + c["phi_ss"] * rng.normal(size=again.sum())
    return table.assign(RSD575_geomean=powered ** (1 / n1))


def pinilla_ramos_design(rng, events=60, stations=150, each=25):
    """From M 4, as the paper's data. Some draws then fall below zero, which eq. 21 ignores."""
    return design(rng, events, stations, each, mags=(4.0, 7.9), distances=(10.0, 200.0))
