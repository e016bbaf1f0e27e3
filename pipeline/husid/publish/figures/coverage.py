"""What the data cover: magnitude against distance, and where stations and earthquakes are."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, flatfile_columns
from husid.store.release import Release

_DISTANCES = ["rrup", "rjb", "rhypo", "repi"]
_PLACES = ["sta_lon", "sta_lat", "hypo_lon", "hypo_lat"]
_NEAREST_KM = 0.1


def magnitude_distance(release: Release) -> Chart:
    """Selected and excluded records by magnitude and distance, and by Vs30."""
    table = flatfile_columns(release, ["selected", "mag", "vs30", *_DISTANCES])
    counts = table[_DISTANCES].count()
    distance = counts.index[counts >= 0.95 * counts.max()][0]
    known = table.dropna(subset=["mag", distance])
    if known.empty:
        raise NoDataError("No record has both a magnitude and a distance. Add a flatfile.")
    known = known.assign(**{distance: known[distance].clip(lower=_NEAREST_KM)})
    predictors = [name for name in (distance, "vs30") if known[name].count()]
    figure, (row,) = style.panels(1, len(predictors), 3.3, legend_rows=1)
    selected = known.selected.to_numpy(dtype=bool)
    groups = (("Excluded", ~selected, style.ORANGE, "s"), ("Selected", selected, style.BLUE, "o"))
    for axes, name in zip(row, predictors, strict=True):
        for label, rows, colour, marker in groups:
            if rows.any():
                style.dots(axes, known[name][rows], known.mag[rows], colour, marker=marker)
                axes.plot([], [], marker, color=colour, label=f"{label} ({rows.sum():,})")
        style.log_axis(axes, "x", known[name])
        axes.set(xlabel=style.PREDICTOR_LABELS[name], ylabel=style.PREDICTOR_LABELS["mag"])
    style.legend_below(figure, 2)
    caption = "Each point is a record."
    if (known[distance] == _NEAREST_KM).any():
        caption += f" Distances under {_NEAREST_KM} km are drawn at {_NEAREST_KM} km."
    if unknown := len(table) - len(known):
        caption += f" Not drawn, for want of a magnitude or distance: {unknown:,}."
    return Chart(figure, caption)


def station_map(release: Release) -> Chart:
    """Stations and epicentres, with a closer view where they span several regions."""
    table = flatfile_columns(release, ["selected", "mag", *_PLACES])
    which = "selected records" if table.selected.any() else "records"
    if table.selected.any():
        table = table[table.selected.to_numpy(dtype=bool)]
    stations = _places(table, "sta_lon", "sta_lat")
    events = _places(table, "hypo_lon", "hypo_lat")
    if stations.empty and events.empty:
        raise NoDataError(
            "No record has the coordinates of its station or earthquake. PEER's search reports "
            "give none: add the flatfile to the sources."
        )
    # Longitudes run from 0 to 360 where that keeps the places together, as across the Pacific.
    longitudes = pd.concat([stations.lon, events.lon])
    if np.ptp(longitudes % 360) < np.ptp(longitudes) - 1:
        stations, events = (places.assign(lon=places.lon % 360) for places in (stations, events))
    both = pd.concat([stations, events])
    wide = np.ptp(both.lon) > 40
    figure, (row,) = style.panels(1, 2 if wide else 1, 4.2, legend_rows=1)
    _draw_map(row[0], stations, events)
    caption = f"Stations and epicentres of the {which}. Larger circles are larger magnitudes."
    if wide:
        cells = (both[["lon", "lat"]] / 5).round() * 5
        lon, lat = cells.value_counts().sort_index().idxmax()
        near = [
            p[((p.lon - lon).abs() < 7) & ((p.lat - lat).abs() < 6)] for p in (stations, events)
        ]
        _draw_map(row[1], *near)
        row[0].xaxis.set_major_locator(MultipleLocator(60 if np.ptp(both.lon) > 150 else 20))
        row[0].set_title("All")
        row[1].set_title("The densest region")
    row[0].plot([], [], "^", color=style.BLUE, label=f"Station positions ({len(stations):,})")
    row[0].plot([], [], "o", mfc="none", color=style.RED, label=f"Epicentres ({len(events):,})")
    style.legend_below(figure, 2)
    return Chart(figure, caption)


def _places(table: pd.DataFrame, lon: str, lat: str) -> pd.DataFrame:
    places = table.dropna(subset=[lon, lat]).drop_duplicates([lon, lat])
    wrapped = (places[lon] + 180) % 360 - 180
    return pd.DataFrame({"lon": wrapped, "lat": places[lat], "mag": places.mag}, dtype=float)


def _draw_map(axes: Axes, stations: pd.DataFrame, events: pd.DataFrame) -> None:
    size = 5 if len(stations) < 500 else 3
    style.dots(axes, stations.lon, stations.lat, style.BLUE, marker="^", markersize=size, alpha=0.7)
    for mag, group in events.groupby(events.mag.fillna(4).clip(3, 9).round()):
        size = 2.5 + 0.45 * (mag - 3) ** 2
        style.dots(axes, group.lon, group.lat, style.RED, markersize=size, mfc="none", mew=0.7)
    latitude = np.clip(pd.concat([stations.lat, events.lat]).median(), -80, 80)
    axes.set_aspect(1 / np.cos(np.radians(latitude)), adjustable="datalim")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: f"{(lon + 180) % 360 - 180:g}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}" if abs(y) <= 90 else ""))
    axes.set(xlabel="Longitude (° east)", ylabel="Latitude (° north)")
