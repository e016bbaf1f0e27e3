"""The residuals of one model and measure, split into their terms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.fitting.effects import Levels, Split, split_residuals
from husid.models.base import Floats, Model, Prediction, Scale, to_scale

Codes = NDArray[np.intp]


class Records(NamedTuple):
    """The predictors of the analysed records, and their events and stations numbered from zero.

    A record with no station has a number of its own, from `n_stations` up.
    """

    scenarios: pd.DataFrame
    events: Codes
    stations: Codes
    n_stations: int


@dataclass(frozen=True)
class Residuals:
    """One model's residuals of one measure. A build holds many, so a term is kept once a level."""

    model: str
    im: str
    component: str
    scale: Scale
    rows: NDArray[np.int32]
    total: Floats
    sigma: Floats
    bias: float
    tau: float
    phi: float
    events: Levels
    stations: Levels | None

    @property
    def key(self) -> dict[str, str]:
        """The columns that name these residuals in every table."""
        return {"model": self.model, "im": self.im, "component": self.component}

    def terms(self, records: Records) -> dict[str, Floats]:
        """Each term there is, one value a record of `rows`."""
        between = by_record(self.events, self.events.terms, records.events[self.rows])
        terms = {"dB_e": between, "dW_es": self.total - self.bias - between}
        if self.stations is not None:
            site = by_record(self.stations, self.stations.terms, records.stations[self.rows])
            terms |= {"dS2S_s": site, "dWS_es": terms["dW_es"] - site}
        return terms


def by_record(levels: Levels, values: Floats, codes: Codes) -> Floats:
    """A value a level as a value a record."""
    lookup = np.full(levels.ids.max() + 1, np.nan)
    lookup[levels.ids] = values
    return lookup[codes]


def compute_residuals(
    model: Model,
    im: str,
    component: str,
    records: Records,
    rows: Codes,
    observed: Floats,
    prediction: Prediction,
    *,
    crossed: bool,
) -> tuple[Residuals, Split]:
    """Split the residuals of the records in `rows`, whose values and predictions are given."""
    total = to_scale(observed, prediction.scale) - prediction.mean
    split = split_residuals(
        total, records.events[rows], records.stations[rows] if crossed else None
    )
    if model.in_sample and split.stations is None:
        split = _with_own_event_terms(split, model, im, records, rows, total, prediction)
    residuals = Residuals(
        model.name,
        im,
        component,
        prediction.scale,
        rows.astype(np.int32),
        total,
        prediction.sigma,
        split.bias,
        split.tau,
        split.phi,
        split.events,
        split.stations,
    )
    return residuals, split


def root_mean_square(values: Floats | None) -> float:
    """The pooled value of deviations that vary by record; NaN if a model has none."""
    return np.nan if values is None else float(np.sqrt(np.mean(values**2)))


def _with_own_event_terms(
    split: Split,
    model: Model,
    im: str,
    records: Records,
    rows: Codes,
    total: Floats,
    prediction: Prediction,
) -> Split:
    """Huang & Galasso's eq. 14: a spatial fit's covariance decides its event terms."""
    scenarios = records.scenarios.iloc[rows].assign(
        event_id=records.events[rows], station_id=records.stations[rows]
    )
    between = model.event_terms(im, scenarios, total)
    # The term of a unit residual is the shrinkage, which gives the conditional variance.
    shrinkage = model.event_terms(im, scenarios, np.ones(len(rows)))
    if between is None or shrinkage is None or not np.isfinite(between).all():
        return split
    first = np.unique(records.events[rows], return_index=True)[1]
    tau, phi = root_mean_square(prediction.tau), root_mean_square(prediction.phi)
    events = replace(split.events, terms=between[first], se=tau * np.sqrt(1 - shrinkage[first]))
    return replace(
        split, bias=0.0, tau=tau, phi=phi, events=events, dB_e=between, dW_es=total - between
    )
