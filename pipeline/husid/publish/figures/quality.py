"""What the checks of the waveforms found: a count of each flag, and the worst records."""

from typing import Any

import pandas as pd

from husid.columns import FLAGS
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, flatfile_columns
from husid.publish.processing_plot import draw_outline
from husid.store.release import Release

_MOST_RECORDS = 8
_COLUMNS = 2


def _flagged(release: Release) -> pd.DataFrame:
    """The flagged records, with a list of flags each."""
    table = flatfile_columns(release, ["record_id", "flags", "poor_quality"]).dropna(subset="flags")
    unfit = table["poor_quality"].astype("boolean").fillna(False).astype(bool)
    return table.assign(flags=table["flags"].astype("str").str.split(";"), unfit=unfit)


def flag_counts(release: Release) -> list[dict[str, Any]]:
    """For each flag that a record has, how many have it and how many of those are unfit."""
    each = _flagged(release).explode("flags")
    return [
        {"flag": flag, "meaning": meaning, "records": len(own), "unfit": int(own["unfit"].sum())}
        for flag, meaning in FLAGS.items()
        if len(own := each[each["flags"] == flag])
    ]


def worst_records(release: Release) -> Chart:
    """Unfit records before others, each kind of fault before a second of any, most flags first."""
    table = _flagged(release)
    if len(table):
        table = table.merge(release.table("waveforms", ["record_id"]).drop_duplicates())
    if table.empty:
        raise NoDataError("No record with waveforms is flagged.")
    table = table.assign(count=table["flags"].str.len(), kind=table["flags"].str[0])
    table = table.sort_values(["count", "record_id"], ascending=[False, True])
    table["turn"] = table.groupby(["unfit", "kind"]).cumcount()
    worst = table.sort_values(["unfit", "turn"], ascending=[False, True], kind="stable")
    worst = worst.head(_MOST_RECORDS)

    rows = -(-len(worst) // _COLUMNS)
    figure, grid = style.panels(rows, min(_COLUMNS, len(worst)), 1.7, legend_rows=1, left=0.9)
    panels = [axes for row in grid for axes in row]
    records = release.records(worst["record_id"].tolist())
    for axes, row, record in zip(panels, worst.itertuples(), records, strict=False):
        draw_outline(axes, record)
        flags = ", ".join(row.flags[:2]) + ", ..." * (len(row.flags) > 2)
        title = f"{style.shorten(row.record_id, 32)}: {flags}"
        axes.set_title(title + " (unfit)" * row.unfit, fontsize=8)
        axes.set(xlabel="Time (s)", ylabel="Raw (g)" if record.raw else "g")
        axes.yaxis.set_label_coords(-0.17, 0.5)
    for axes in panels[len(worst) :]:
        axes.remove()
    style.legend_below(figure, 2)
    caption = (
        f"The horizontals of the worst {len(worst)} of {len(table):,} flagged records. "
        "The command husid plot draws a record in full."
    )
    return Chart(figure, caption)
