"""What the data cover: magnitude against distance, and where stations and earthquakes are."""

import pandas as pd
from matplotlib.axes import Axes

from husid.publish import style
from husid.publish.figures import basemap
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
    stations, events = (
        basemap.places(table, prefix).drop_duplicates(["lon", "lat"]) for prefix in ("sta", "hypo")
    )
    if stations.empty and events.empty:
        raise NoDataError(
            "No record has the coordinates of its station or earthquake. PEER's search reports "
            "give none: add the flatfile to the sources."
        )
    views = basemap.views(stations, events)
    figure, (row,) = style.panels(1, len(views), 4.2, legend_rows=1)
    for axes, view, title in zip(row, views, ("All", "The densest region"), strict=False):
        _draw_map(axes, *view)
        axes.set_title(title if len(views) > 1 else "")
    caption = f"Stations and epicentres of the {which}. Larger circles are larger magnitudes."
    row[0].plot([], [], "^", color=style.BLUE, label=f"Station positions ({len(stations):,})")
    row[0].plot([], [], "o", mfc="none", color=style.RED, label=f"Epicentres ({len(events):,})")
    style.legend_below(figure, 2)
    return Chart(figure, f"{caption} {basemap.CREDIT}")


def _draw_map(axes: Axes, stations: pd.DataFrame, events: pd.DataFrame) -> None:
    size = 5 if len(stations) < 500 else 3
    style.dots(axes, stations.lon, stations.lat, style.BLUE, marker="^", markersize=size, alpha=0.7)
    for mag, group in events.groupby(events.mag.fillna(4).clip(3, 9).round()):
        size = 2.5 + 0.45 * (mag - 3) ** 2
        style.dots(axes, group.lon, group.lat, style.RED, markersize=size, mfc="none", mew=0.7)
    basemap.draw_land(axes, stations, events)
