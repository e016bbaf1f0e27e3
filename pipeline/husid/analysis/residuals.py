"""The residuals of one model and measure, split into their terms."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Codes, Floats
from husid.fitting.effects import Levels, Split, split_residuals
from husid.models.base import Model, Prediction, Scale, to_scale
from husid.models.base import root_mean_square as root_mean_square  # released here
from husid.models.lognormal import SpatialModel
from husid.settings.analysis import Partition


class Records(NamedTuple):
    """The predictors of the analysed records, and their events and stations numbered from zero.

    A record with no station has a number of its own, from `n_stations` up.
    """

    scenarios: pd.DataFrame
    events: Codes
    stations: Codes
    n_stations: int

    def count_stations(self, rows: NDArray[np.int32]) -> int:
        """The stations with an id among these records."""
        return int(np.count_nonzero(np.bincount(self.stations[rows])[: self.n_stations]))


class OwnSplit(NamedTuple):
    """By record, a model's own variances, and the record's weight in its event's term."""

    tau2: Floats
    phi2: Floats
    weights: Floats
    spatial: bool


@dataclass(frozen=True)
class Residuals:
    """One model's residuals of one measure. A build holds many, so a term is kept once a level.

    They are `loose` if their terms rest on a tau that the records hardly separate from phi. With
    an `own_split`, the papers' estimator does not take the records' deviations but the model's.
    """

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
    loose: bool
    own_split: OwnSplit | None = None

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


def split_of(total: Floats, records: Records, rows: NDArray[Any], partition: Partition) -> Split:
    """The split of these records' residuals by maximum likelihood."""
    stations = records.stations[rows] if partition in ("auto", "crossed") else None
    return split_residuals(total, records.events[rows], stations)


def compute_residuals(
    model: Model,
    im: str,
    component: str,
    records: Records,
    rows: Codes,
    observed: Floats,
    prediction: Prediction,
    partition: Partition,
    own_deviations: bool,
    split: Split | None = None,
) -> tuple[Residuals, Split]:
    """The residuals of the records in `rows`, and their `split` by maximum likelihood.

    The residuals have the terms of that split, unless the model's own deviations are to decide.
    """
    total = to_scale(observed, prediction.scale) - prediction.mean
    split = split or split_of(total, records, rows, partition)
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
        "tau" in split.loose,
    )
    if own_deviations and len(split.events.ids) > 1:
        residuals = _by_own_deviations(residuals, model, prediction, records)
    return residuals, split


def _by_own_deviations(
    residuals: Residuals, model: Model, prediction: Prediction, records: Records
) -> Residuals:
    """The split under the model's own covariance, as Du & Wang and Huang & Galasso make it.

    Event terms are those of Abrahamson & Youngs (1992), or of a spatial model's eq. 14. They are
    linear in the residuals, so the terms of a unit residual give the bias and standard errors.
    """
    if prediction.tau is None or prediction.phi is None or not (prediction.tau > 0).all():
        return residuals
    rows, precision = residuals.rows, prediction.phi**-2
    _, first, events = np.unique(records.events[rows], return_index=True, return_inverse=True)
    variance = np.bincount(events, prediction.tau**2) / residuals.events.counts
    table = records.scenarios
    if type(model).event_terms is not Model.event_terms:  # Only a spatial model reads it.
        table = table.iloc[rows].assign(event_id=events, station_id=records.stations[rows])

    def event_terms(total: Floats) -> Floats:
        if (spatial := model.event_terms(residuals.im, table, total)) is not None:
            return spatial[first]
        weight = np.bincount(events, precision) + 1 / variance
        return np.asarray(np.bincount(events, total * precision) / weight)

    terms, shrinkage = event_terms(residuals.total), event_terms(np.ones(len(rows)))
    bias = float((terms / variance).sum() / (shrinkage / variance).sum())
    se = np.sqrt(variance * (1 - shrinkage))
    terms = terms - bias * shrinkage
    stations = None
    if residuals.stations is not None:
        # Station terms then come from what the event terms leave, as a second stage.
        stations = split_residuals(residuals.total - terms[events], records.stations[rows]).events
    weights = precision
    if isinstance(model, SpatialModel):
        weights = model.record_weights(residuals.im, table)
    return replace(
        residuals,
        bias=bias,
        tau=root_mean_square(prediction.tau),
        phi=root_mean_square(prediction.phi),
        events=replace(residuals.events, terms=terms, se=se),
        stations=stations,
        loose=False,
        own_split=OwnSplit(prediction.tau**2, prediction.phi**2, weights, weights is not precision),
    )
