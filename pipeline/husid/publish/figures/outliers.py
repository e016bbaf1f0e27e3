"""The traces of the worst outliers."""

from typing import Any

import numpy as np
import pandas as pd

from husid.analysis.outliers import worst
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError
from husid.store.release import Release

_MOST_TRACES = 6
_COLUMNS = 2
_STRIPS = 400


def outlier_traces(release: Release) -> Chart:
    """The first horizontal of each; for an event or a station, that of its farthest record."""
    if not release.has("outliers") or (table := release.table("outliers")).empty:
        raise NoDataError("No record, event or station is outlying.")
    stored = pd.Index(release.table("waveforms", ["record_id"])["record_id"].unique())
    shown: dict[str, Any] = {}
    for outlier in worst(table).head(4 * _MOST_TRACES).itertuples() if len(stored) else ():
        if (record_id := _farthest(release, outlier, stored)) is not None:
            shown.setdefault(record_id, outlier)
        if len(shown) == _MOST_TRACES:
            break
    if not shown:
        raise NoDataError("The worst outliers have no waveforms to draw.")

    figure, grid = style.panels(
        -(-len(shown) // _COLUMNS), min(_COLUMNS, len(shown)), 1.8, left=0.8
    )
    panels = [axes for row in grid for axes in row]
    for axes, record in zip(panels, release.records(list(shown)), strict=False):
        record_id, outlier = record.record_id, shown[record.record_id]
        name = min(record.samples)
        # The least and greatest of each strip look the same as all of its samples.
        samples = pd.Series(record.samples[name])
        step = -(-len(samples) // _STRIPS)
        strips = samples.groupby(np.arange(len(samples)) // step)
        times = np.arange(strips.ngroups) * step * record.traces[name].dt
        axes.fill_between(times, strips.min(), strips.max(), color=style.BLUE, linewidth=0.4)
        whose = "" if outlier.level == "record" else f"its {outlier.level} has "
        title = f"{whose}z {outlier.z:+.1f} in {style.measure_label(outlier.im)}"
        axes.set_title(f"{style.shorten(record_id, 36)}: {title}", fontsize=8)
        axes.set(xlabel="Time (s)", ylabel=f"{name} (g)")
    for axes in panels[len(shown) :]:
        axes.remove()
    return Chart(
        figure, "Traces of the worst outliers. The command husid plot draws a record in full."
    )


def _farthest(release: Release, outlier: Any, stored: pd.Index) -> str | None:
    """Of an outlier's records that are `stored`, the one that lies farthest out."""
    if outlier.level == "record":
        return outlier.id if outlier.id in stored else None
    of_it = {"model": outlier.model, "im": outlier.im, f"{outlier.level}_id": outlier.id}
    rows = release.rows("residuals", ["record_id", "total"], of_it)
    rows = rows[stored.get_indexer(rows.record_id) >= 0]
    return rows.record_id[(rows.total * outlier.z).idxmax()] if len(rows) else None
