"""Maps of longitude against latitude, over the land.

land.npz is Natural Earth's 1:50m land, which is in the public domain (naturalearthdata.com).
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, MultipleLocator

from husid.array_types import Floats, Mask

CREDIT = "Coasts: Natural Earth."
_WIDE_DEGREES = 40
_LEAST_DEGREES = 2.0
_POINTS_AN_INCH = 40
_TURNS = np.array([(-360, 0), (0, 0), (360, 0), (720, 0)])


def places(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The rows that have the coordinates `prefix`_lon and _lat, with these as lon and lat."""
    known = table.dropna(subset=[f"{prefix}_lon", f"{prefix}_lat"])
    lon, lat = (known[f"{prefix}_{name}"].astype(float) for name in ("lon", "lat"))
    return known.assign(lon=(lon + 180) % 360 - 180, lat=lat)


def views(stations: pd.DataFrame, events: pd.DataFrame) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """All the places and, where they span several regions, those of the densest."""
    # Longitudes run from 0 to 360 where that keeps the places together, as across the Pacific.
    longitudes = pd.concat([stations.lon, events.lon])
    if np.ptp(longitudes % 360) < np.ptp(longitudes) - 1:
        stations, events = (each.assign(lon=each.lon % 360) for each in (stations, events))
    both = pd.concat([stations[["lon", "lat"]], events[["lon", "lat"]]])
    if np.ptp(both.lon) <= _WIDE_DEGREES:
        return [(stations, events)]
    lon, lat = ((both / 5).round() * 5).value_counts().sort_index().idxmax()
    near = [p[((p.lon - lon).abs() < 7) & ((p.lat - lat).abs() < 6)] for p in (stations, events)]
    return [(stations, events), (near[0], near[1])]


def draw_land(axes: Axes, *shown: pd.DataFrame) -> None:
    """Make the axes a map that holds these places, true to scale at its middle."""
    points = np.concatenate([each[["lon", "lat"]].to_numpy() for each in shown])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    inches = np.array([axes.bbox.width, axes.bbox.height]) / axes.figure.dpi
    shape = inches / [np.cos(np.radians(np.clip(middle[1], -80, 80))), 1]
    span = shape * np.max(np.maximum(1.12 * np.ptp(points, axis=0), _LEAST_DEGREES) / shape)
    low, high = middle - span / 2, middle + span / 2
    grain = span / inches / _POINTS_AN_INCH

    outlines, colours = [], []
    rings, corners, lakes = _rings()
    turned = corners[:, None] + _TURNS[:, None]
    seen = ~((turned[:, :, 1] < low) | (turned[:, :, 0] > high)).any(axis=2)
    for index, turn in np.argwhere(seen):
        # What lies outside is pressed against the frame, and detail too fine to see dropped.
        cut = np.clip(rings[index] + _TURNS[turn], low - 4 * grain, high + 4 * grain)
        cut = cut[np.r_[True, np.diff(np.round(cut / grain), axis=0).any(axis=1)]]
        if len(cut) > 3:
            outlines.append(cut)
            colours.append("white" if lakes[index] else "#efede6")
    land = PolyCollection(outlines, facecolors=colours, edgecolors="#8c8c8c", linewidths=0.4)
    land.set_zorder(0)
    axes.add_collection(land, autolim=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.grid(False)
    if span[0] > 100:
        axes.xaxis.set_major_locator(MultipleLocator(60))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: f"{(lon + 180) % 360 - 180:g}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}" if abs(y) <= 90 else ""))
    axes.set(xlabel="Longitude (° east)", ylabel="Latitude (° north)")


@cache
def _rings() -> tuple[list[Floats], Floats, Mask]:
    """Each coast's points, the corners of its box, and whether it holds water."""
    with files(__package__).joinpath("land.npz").open("rb") as file, np.load(file) as stored:
        points = stored["steps"].T.cumsum(axis=0) / stored["steps_a_degree"]
        starts, lakes = np.r_[0, stored["ends"][:-1]], stored["lakes"]
    corners = np.stack([each.reduceat(points, starts) for each in (np.minimum, np.maximum)], 1)
    return np.split(points, starts[1:]), corners, lakes
