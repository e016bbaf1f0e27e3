"""Residuals as the rows of the published tables. `labels` has each record's ids and predictors."""

from collections.abc import Sequence

import pandas as pd

from husid.analysis.diagnostics import first_of_each
from husid.analysis.residuals import Records, Residuals
from husid.models.base import Floats, from_scale, to_scale
from husid.models.correlations import CORRELATIONS, published_correlation
from husid.names import interval_of


def residual_frame(
    residuals: Residuals, records: Records, labels: pd.DataFrame, observed: Floats
) -> pd.DataFrame:
    """A row a record."""
    mean = to_scale(observed, residuals.scale) - residuals.total
    return labels.take(residuals.rows).assign(
        **_constant(residuals.key | {"scale": residuals.scale}, len(observed)),
        observed=observed,
        median=from_scale(mean, residuals.scale),
        total=residuals.total,
        bias=residuals.bias,
        **residuals.terms(records),
        sigma=residuals.sigma,
    )


def event_frame(residuals: Residuals, records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """A row an event."""
    first = residuals.rows[first_of_each(records.events[residuals.rows])]
    events = residuals.events
    return (
        labels[["event_id", "mag", "ztor"]]
        .take(first)
        .assign(**_constant(residuals.key, len(first)))
        .assign(n_records=events.counts, dB_e=events.terms, se=events.se)
    )


def site_frame(residuals: Residuals, records: Records, labels: pd.DataFrame) -> pd.DataFrame:
    """A row a station that has an id."""
    if (sites := residuals.stations) is None:
        return pd.DataFrame()
    first = residuals.rows[first_of_each(records.stations[residuals.rows])]
    return (
        labels[["station_id", "vs30"]]
        .take(first)
        .assign(**_constant(residuals.key, len(first)))
        .assign(n_records=sites.counts, dS2S_s=sites.terms, se=sites.se)
    )[sites.ids < records.n_stations]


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


def _constant(texts: dict[str, str], length: int) -> dict[str, object]:
    """Repeated text, made in Arrow: assigning a str converts it anew for every row."""
    return {name: pd.array([text], dtype="str").repeat(length) for name, text in texts.items()}
