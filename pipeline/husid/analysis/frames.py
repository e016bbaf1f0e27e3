"""Residuals as the rows of the published tables. `labels` has each record's ids and predictors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from husid.analysis.diagnostics import first_of_each
from husid.analysis.residuals import Records, Residuals
from husid.analysis.tables import conform, decoded
from husid.array_types import Codes, Floats
from husid.fitting.effects import Levels
from husid.models.base import from_scale, to_scale
from husid.models.correlations import CORRELATIONS, published_correlation
from husid.names import interval_of

_NUMBERS = ("observed", "median", "total", "bias", "dB_e", "dW_es", "dS2S_s", "dWS_es", "sigma")


def residual_frame(
    residuals: Residuals, records: Records, labels: pd.DataFrame, observed: Floats
) -> pd.DataFrame:
    """A row a record."""
    return conform("residuals", [residual_rows([(residuals, observed)], records, labels)])


def residual_rows(
    sets: Sequence[tuple[Residuals, Floats]], records: Records, labels: pd.DataFrame
) -> pd.DataFrame:
    """The same for several sets with their observed values. Their names are categorical."""
    sizes = [len(observed) for _, observed in sets]
    numbers = np.empty((len(_NUMBERS), sum(sizes)))
    parts = np.split(numbers, np.cumsum(sizes[:-1], dtype=int), axis=1)
    for (residuals, observed), part in zip(sets, parts, strict=True):
        mean = to_scale(observed, residuals.scale) - residuals.total
        values = {
            "observed": observed,
            "median": from_scale(mean, residuals.scale),
            "total": residuals.total,
            "bias": residuals.bias,
            **residuals.terms(records),
            "sigma": residuals.sigma,
        }
        for row, name in zip(part, _NUMBERS, strict=True):
            row[:] = values.get(name, np.nan)
    columns = {
        **_taken(labels, np.concatenate([each.rows for each, _ in sets], dtype=np.intp)),
        **_repeated([each.key | {"scale": each.scale} for each, _ in sets], sizes),
        **dict(zip(_NUMBERS, numbers, strict=True)),
    }
    return pd.DataFrame(columns, copy=False)


def event_frame(found: Sequence[Residuals], records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """A row an event, model and measure."""
    return decoded(event_rows(found, records, labels))


def event_rows(found: Sequence[Residuals], records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """The same, with categorical names."""
    sets = [(residuals, residuals.events) for residuals in found]
    return _level_frame(sets, records.events, labels[["event_id", "mag", "ztor"]], "dB_e")


def site_frame(found: Sequence[Residuals], records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """A row a station, model and measure."""
    return decoded(site_rows(found, records, labels))


def site_rows(found: Sequence[Residuals], records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """The same, with categorical names."""
    sets = [(residuals, residuals.stations) for residuals in found if residuals.stations]
    return _level_frame(sets, records.stations, labels[["station_id", "vs30"]], "dS2S_s")


def published_frame(ims: Sequence[str]) -> pd.DataFrame:
    """What the literature gives for the pairs of these measures that include a duration."""
    rows = [
        (source, duration, other, rho)
        for source in CORRELATIONS
        for duration in filter(interval_of, ims)
        for other in ims
        if (rho := published_correlation(source, duration, other)) is not None
    ]
    return pd.DataFrame(rows, columns=["source", "im_1", "im_2", "rho"])


def _level_frame(
    sets: Sequence[tuple[Residuals, Levels]], codes: Codes, labels: pd.DataFrame, term: str
) -> pd.DataFrame:
    """The levels that have an id, which is the first column of `labels`."""
    if not sets:
        return pd.DataFrame()
    first = np.concatenate([each.rows[first_of_each(codes[each.rows])] for each, _ in sets])
    columns = {
        **_taken(labels, first),
        **_repeated([each.key for each, _ in sets], [len(levels.ids) for _, levels in sets]),
        "n_records": np.concatenate([levels.counts for _, levels in sets]),
        term: np.concatenate([levels.terms for _, levels in sets]),
        "se": np.concatenate([levels.se for _, levels in sets]),
    }
    return pd.DataFrame(columns, copy=False).dropna(subset=labels.columns[0])


def _taken(labels: pd.DataFrame, rows: Any) -> dict[str, Any]:
    return {name: column.array.take(rows) for name, column in labels.items()}


def _repeated(texts: Sequence[dict[str, str]], lengths: Sequence[int]) -> dict[str, Any]:
    """Runs of text, as codes."""
    index = np.repeat(np.arange(len(texts)), lengths)
    coded = {
        name: pd.Categorical(pd.array([row[name] for row in texts], "str")) for name in texts[0]
    }
    return {name: column.take(index) for name, column in coded.items()}
