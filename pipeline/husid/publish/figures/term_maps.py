"""Station terms and event terms, where the stations and earthquakes are."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from husid.publish import style
from husid.publish.figures import basemap
from husid.publish.figures.chart import (
    Chart,
    NoDataError,
    flatfile_columns,
    main_measures,
    reference_sets,
    rows_of,
)
from husid.store.release import Release

_MANY = 300


def term_maps(release: Release) -> Chart:
    """The terms of the leading measure and of PGA, against their references."""
    ims = main_measures(release, extra=("PGA",))
    ims = list(dict.fromkeys([ims[0], "PGA" if "PGA" in ims else ims[-1]]))
    names = ["station_id", "sta_lon", "sta_lat", "event_id", "hypo_lon", "hypo_lat"]
    flatfile, references = flatfile_columns(release, names), reference_sets(release)
    sites = basemap.places(flatfile, "sta").drop_duplicates("station_id")
    sources = basemap.places(flatfile, "hypo").drop_duplicates("event_id")
    rows, averaged = [], False
    for im in ims:
        chosen = references.loc[im]
        events = rows_of(release, "event_terms", chosen, ["event_id", "dB_e"])
        stations = rows_of(release, "site_terms", chosen, ["station_id", "dS2S_s"])
        if stations.empty:
            within = rows_of(release, "residuals", chosen, ["station_id", "dW_es"])
            stations, averaged = within.groupby("station_id", as_index=False).mean(), True
        stations, events = _placed(stations, sites), _placed(events, sources)
        if len(stations) or len(events):
            rows += [(chosen, *view) for view in basemap.views(stations, events)]
    if not rows:
        raise NoDataError("No station or earthquake with a term has coordinates.")

    figure, grid = style.panels(len(rows), 2, 3.5)
    for (chosen, stations, events), (left, right) in zip(rows, grid, strict=True):
        label = style.measure_label(chosen.im)
        for axes, terms, marker, kind in (
            (left, stations, "^", "station"),
            (right, events, "o", "event"),
        ):
            _draw_terms(axes, terms, marker, chosen.scale)
            basemap.draw_land(axes, stations, events)
            axes.set_title(f"{label}: {len(terms):,} {kind} terms")
    against = {style.measure_label(row.im): row.model for row, _, _ in rows}
    caption = (
        f"{'; '.join(f'{im} against {model}' for im, model in against.items())}. Red is above the "
        "model and blue below it, with the mean bias taken out."
    )
    if averaged:
        caption += " With no split by station, its term is its mean within-event residual."
    if len(rows) > len(against):
        caption += " A measure's second row is its densest region."
    return Chart(figure, f"{caption} {basemap.CREDIT}")


def _placed(terms: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """An id and a term as `term`, `lon` and `lat`, with the largest last so that they show."""
    key = terms.columns[0]
    named = terms.set_axis([key, "term"], axis=1).dropna()
    placed = named.merge(places[[key, "lon", "lat"]].dropna().astype({key: "str"}), on=key)
    return placed.sort_values("term", key=np.abs, kind="stable")


def _draw_terms(axes: Axes, terms: pd.DataFrame, marker: str, scale: str) -> None:
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, 0.86 * box.width, box.height))
    if terms.empty:
        return
    reach = max(float(terms.term.abs().quantile(0.95)), 0.01)
    dots = axes.scatter(
        terms.lon,
        terms.lat,
        12 if len(terms) > _MANY else 30,
        terms.term,
        marker=marker,
        cmap=colormaps["RdBu_r"].resampled(11),
        vmin=-reach,
        vmax=reach,
        edgecolors="0.25",
        linewidths=0.25,
        rasterized=len(terms) > _MANY,
    )
    bar = axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.03, 1)), extend="both")
    bar.ax.set_title(scale, fontsize=8, pad=14)
