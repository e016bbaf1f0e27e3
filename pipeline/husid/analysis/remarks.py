"""The notes of an analysis: on single measures, and on what the data were too few for."""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from husid.array_types import Mask
from husid.names import parse_measure, sort_measures
from husid.notes import Alert, reworded
from husid.settings.analysis import AnalysisSettings

_BASIC = ("mag", "rrup", "vs30")


def gather(notes: Iterable[tuple[str, str]]) -> list[str]:
    """One sentence for each note, after the measures that it is about."""
    ims = defaultdict(list)
    for im, text in notes:
        ims[text].append(im)
    return [
        reworded(text, f"{_listed(ims[text])}: {text}{'.' * (text[-1] != '?')}") for text in ims
    ]


def _listed(ims: Iterable[str]) -> str:
    ordered = sort_measures(ims)
    spectral = [im for im in ordered if parse_measure(im).family == "SA"]
    if len(spectral) > 3:
        low, high = (parse_measure(spectral[end]).argument for end in (0, -1))
        ordered[-len(spectral) :] = [f"SA at {len(spectral)} periods from {low:g} to {high:g} s"]
    return ", ".join(ordered)


def unpredicted(judged: Mask, labels: pd.DataFrame) -> list[str]:
    """The commonest gap in the predictors, where most records have no residual at all."""
    count = len(judged)
    gaps = labels.loc[~judged, list(_BASIC)].isna().sum()
    if 2 * gaps.max() <= count:
        return []
    name = gaps.idxmax()
    key = {"mag": "event_id", "rrup": "record_id", "vs30": "station_id"}[name]
    text = (
        f"{gaps.max():,} of {count:,} selected records have no {name}, so no model predicts them. "
        f"Add a table of {key} and {name} to the sources."
    )
    return [Alert(text)]


def shortfalls(n_measures: int, matrices: xr.Dataset, settings: AnalysisSettings) -> list[str]:
    """What the data were too few for."""
    if not n_measures:
        text = "There are no residuals: no record has a measure and the predictors of its models."
        return [Alert(text)]
    need = f"{settings.min_pairs} records, events or stations in common"
    if not matrices.sizes["term"]:
        return [Alert(f"There are no correlations: they need two measures with {need}.")]
    gaps = {term: n for term, n in matrices["n_missing"].to_series().items() if n}
    notes: list[str] = []
    if "total" not in matrices["term"]:
        text = f"There are no total correlations: they need {settings.min_pairs} events."
        notes.append(Alert(text))
    if gaps:
        counts = ", ".join(f"{n:,} in {term}" for term, n in gaps.items())
        text = (
            f"Some pairs of measures ({counts}) have no correlation, as they lack {need} or a "
            "term does not vary; their entries in the repaired matrices are only fillers."
        )
        notes.append(Alert(text) if "total" in gaps else text)
    return notes
