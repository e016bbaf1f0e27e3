"""Simulated earthquakes and stations, and which station records which earthquake.

Positions are in km east and north of a point in central Italy.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FIRST_RSN = 900_001
"""Far beyond the numbers of real PEER records."""

_CENTRE_LAT, _CENTRE_LON = 42.3, 13.6
_KM_PER_DEGREE = 111.195
_BELT_KM = (420.0, 130.0)
_BELT_STRIKE = np.radians(135.0)
_MAX_STATIONS = 3000
_MAGNITUDE_QUANTILES = ((0.0, 0.3, 0.55, 0.75, 0.9, 1.0), (3.6, 4.7, 5.7, 6.6, 7.5, 7.9))
_TIME_STEPS = {0.004: 0.05, 0.005: 0.5, 0.008: 0.05, 0.01: 0.35, 0.02: 0.05}
_MECHANISMS = pd.DataFrame(
    {
        "mechanism": ["SS", "NM", "RV"],
        "share": [0.4, 0.35, 0.25],
        "rake": [0.0, -90.0, 90.0],
        "dip": [82.0, 52.0, 38.0],
    }
)


def draw_scenarios(records: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table with a row a record, in order of event, and the table of the stations.

    The `event` and `station` columns are positions, counted from 0.
    """
    mag = _draw_magnitudes(max(1, round(0.42 * records**0.73)), rng)
    counts = _share_records(records, mag, rng)
    stations = _draw_stations(max(min(records // 6, _MAX_STATIONS), counts.max()), rng)
    events = _draw_events(mag, stations, rng)

    chosen = [
        _choose_stations(stations, x, y, size, count, rng)
        for x, y, size, count in zip(events.hypo_x, events.hypo_y, mag, counts, strict=True)
    ]
    table = pd.DataFrame(
        {"event": np.repeat(events.index, counts), "station": np.concatenate(chosen)}
    )
    table = table.join(events, on="event").join(stations, on="station")
    table = table.assign(rsn=FIRST_RSN + table.index, **_distances(table))
    corner = 10 ** (1.0 - 0.31 * table.mag + rng.normal(0, 0.12, records))
    table["highpass"] = corner.round(3)
    table["lowest_usable_freq"] = (1.25 * table.highpass).round(5)
    return table, stations


def _draw_magnitudes(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    # One from each stratum, so that a small database still spans the range.
    quantiles = (rng.permutation(count) + rng.random(count)) / count
    return np.round(np.interp(quantiles, *_MAGNITUDE_QUANTILES), 2)


def _share_records(
    records: int, mag: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.int64]:
    """Records an event: a few each, and the rest unevenly, with more for large events."""
    least = min(5, records // len(mag))
    weight = np.exp(0.15 * mag + rng.normal(0, 0.6, len(mag)))
    return least + rng.multinomial(records - least * len(mag), weight / weight.sum())


def _draw_stations(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Stations around towns along a mountain belt: close pairs constrain spatial correlation."""
    towns = rng.uniform(-0.5, 0.5, (max(2, count // 5), 2)) * _BELT_KM
    along, across = (towns[np.arange(count) % len(towns)] + rng.normal(0, 6, (count, 2))).T
    x = along * np.sin(_BELT_STRIKE) + across * np.cos(_BELT_STRIKE)
    y = along * np.cos(_BELT_STRIKE) - across * np.sin(_BELT_STRIKE)
    vs30 = np.round(140 * (1200 / 140) ** rng.beta(3.0, 2.8, count), 1)
    lat, lon = _to_degrees(x, y)
    azimuth = np.where(rng.random(count) < 0.7, 0, rng.integers(1, 270, count))
    return pd.DataFrame(
        {
            "station_id": [f"S{number:04d}" for number in range(1, count + 1)],
            "station_name": [f"Simulated station {number}" for number in range(1, count + 1)],
            "x": x,
            "y": y,
            "sta_lat": lat,
            "sta_lon": lon,
            "vs30": vs30,
            # The median depths of Chiou & Youngs (2014) and Campbell & Bozorgnia (2014).
            "z1pt0": np.round(((vs30**4 + 571**4) / (1360**4 + 571**4)) ** (-7.15 / 4), 1),
            "z2pt5": np.round(np.exp(7.089 - 1.144 * np.log(vs30)), 3),
            "azimuth": azimuth,
            "dt": rng.choice(list(_TIME_STEPS), count, p=list(_TIME_STEPS.values())),
        }
    )


def _draw_events(
    mag: NDArray[np.float64], stations: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Rectangular ruptures in the top 20 km, each near some station."""
    count = len(mag)
    style = _MECHANISMS.iloc[rng.choice(len(_MECHANISMS), count, p=_MECHANISMS.share)]
    dip = np.round(style.dip.to_numpy() + rng.uniform(-8, 8, count))
    sin_dip = np.sin(np.radians(dip))
    area = 10 ** ((mag - 4.07) / 0.98)  # Wells & Coppersmith (1994)
    width = np.round(np.minimum(np.sqrt(area), 17 / sin_dip), 2)
    ztor = np.round(rng.beta(1.5, 2.5, count) * (19 - width * sin_dip), 2)
    near = stations.iloc[rng.integers(len(stations), size=count)]
    x, y = near[["x", "y"]].to_numpy().T + rng.normal(0, 12, (2, count))
    lat, lon = _to_degrees(x, y)
    seconds = np.sort(rng.integers(25 * 365 * 86400, size=count)).astype("timedelta64[s]")
    return pd.DataFrame(
        {
            "event_id": [f"SIM{number:04d}" for number in range(1, count + 1)],
            "event_name": [f"Simulated-{number:04d}" for number in range(1, count + 1)],
            "event_time": np.datetime_as_string(np.datetime64("2000-01-01") + seconds),
            "mag": mag,
            "mechanism": style.mechanism.to_numpy(),
            "rake": np.round(style.rake.to_numpy() + rng.uniform(-20, 20, count)),
            "dip": dip,
            "strike": rng.uniform(0, 360, count),
            "ztor": ztor,
            "width": width,
            "length": area / width,
            "hypo_x": x,
            "hypo_y": y,
            "hypo_lat": lat,
            "hypo_lon": lon,
            "hypo_depth": np.round(ztor + 0.6 * width * sin_dip, 2),
        }
    )


def _choose_stations(
    stations: pd.DataFrame, x: float, y: float, mag: float, count: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Distinct stations, the nearer the likelier. Large events are recorded farther away."""
    distance = np.hypot(stations.x.to_numpy() - x, stations.y.to_numpy() - y)
    reach = np.interp(mag, (3.5, 7.5), (130, 330))
    score = -0.7 * np.log(distance + 10) - (distance / reach) ** 4 + rng.gumbel(size=len(distance))
    return np.sort(np.argsort(-score)[:count])


def _distances(table: pd.DataFrame) -> dict[str, NDArray[np.float64]]:
    """Distances to a rupture whose hypocentre is half-way along it and 60 % down its dip."""
    strike, dip = np.radians(table.strike), np.radians(table.dip)
    east, north = table.x - table.hypo_x, table.y - table.hypo_y
    along = east * np.sin(strike) + north * np.cos(strike)
    past_end = np.maximum(np.abs(along) - table.length / 2, 0)
    projected = table.width * np.cos(dip)
    rx = east * np.cos(strike) - north * np.sin(strike) + 0.6 * projected
    down_dip = np.clip(rx * np.cos(dip) - table.ztor * np.sin(dip), 0, table.width)
    across = np.hypot(rx - down_dip * np.cos(dip), table.ztor + down_dip * np.sin(dip))
    repi = np.hypot(east, north)
    distances = {
        "repi": repi,
        "rhypo": np.hypot(repi, table.hypo_depth),
        "rjb": np.hypot(past_end, rx - np.clip(rx, 0, projected)),
        "rrup": np.hypot(past_end, across),
        "rx": rx,
    }
    return {name: np.round(values, 2) for name, values in distances.items()}


def _to_degrees(
    x: NDArray[np.float64], y: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    lat = _CENTRE_LAT + y / _KM_PER_DEGREE
    lon = _CENTRE_LON + x / (_KM_PER_DEGREE * np.cos(np.radians(lat)))
    return np.round(lat, 5), np.round(lon, 5)
