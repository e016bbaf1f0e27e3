"""The papers' estimator: Pearson's correlations of estimated terms, joined by Du & Wang's eq. 14.

Each block of records is split afresh by maximum likelihood, by event and then by station. Residuals
that have an `own_split` are split by their model's own covariance instead.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from husid.analysis.pairs import Block, Grouping
from husid.analysis.residuals import OwnSplit
from husid.array_types import Floats

# Of tau^2 over phi^2. A step moves a correlation by far less than its third decimal.
_RATIOS = np.concatenate([[0.0], np.geomspace(1e-3, 1e3, 600)])


def term_moments(
    block: Block,
    values: Floats,
    own_splits: Sequence[tuple[NDArray[np.int32], OwnSplit] | None],
    events: Grouping,
    stations: Grouping,
    event_draws: Floats,
    station_draws: Floats,
    fewest: int,
) -> dict[str, Floats]:
    """The moments of the terms. The first row of draws has each unit once.

    `own_splits` has the records and variances of each measure that its model's covariance splits.
    """
    terms, bias, tau2, phi2 = _by_likelihood(values, events)
    for index, column in enumerate(block.columns):
        if known := own_splits[column]:
            rows, own = known
            at = np.searchsorted(rows, block.rows)
            variance = np.bincount(events.codes, own.tau2[at]) / events.counts
            terms[:, index], bias[index] = _by_weights(
                values[:, index], events, own.weights[at], variance
            )
            tau2[index], phi2[index] = own.tau2[at].mean(), own.phi2[at].mean()
    within = values - bias - terms[events.codes]

    found = {"dW_es": block.centred(event_draws, within, events)}
    if len(events) >= fewest:
        found["dB_e"] = block.centred(event_draws, terms)
        found["total"] = _scaled(block, found["dB_e"], tau2) + _scaled(block, found["dW_es"], phi2)
    if np.count_nonzero(stations.counts > 1) >= fewest:
        site = _by_likelihood(within, stations)[0]
        found["dS2S_s"] = block.centred(station_draws, site)
        found["dWS_es"] = block.centred(event_draws, within - site[stations.codes], events)
    return found


def _by_likelihood(values: Floats, by: Grouping) -> tuple[Floats, Floats, Floats, Floats]:
    """Each column's terms, bias, tau^2 and phi^2 at the highest likelihood along `_RATIOS`."""
    means = by.sums(values) / by.counts[:, None]
    scatter = np.square(values - means[by.codes]).sum(axis=0)
    # Levels of one size have one weight, and sizes are few.
    sizes = Grouping(by.counts.astype(np.intp))
    ratios = _RATIOS[: None if 1 < len(by) < len(values) else 1, None]
    weights = sizes.ids / (1 + ratios * sizes.ids)
    first, second = weights @ sizes.sums(means), weights @ sizes.sums(means**2)
    bias = first / (weights @ sizes.counts)[:, None]
    phi2 = np.maximum(scatter + second - first * bias, 1e-300) / len(values)
    deviance = len(values) * np.log(phi2) + (np.log1p(ratios * sizes.ids) @ sizes.counts)[:, None]
    best = deviance.argmin(axis=0), np.arange(values.shape[1])
    ratio = ratios[best[0], 0]
    pull = np.outer(by.counts, ratio)
    return (means - bias[best]) * pull / (1 + pull), bias[best], ratio * phi2[best], phi2[best]


def _by_weights(
    values: Floats, events: Grouping, weights: Floats, variance: Floats
) -> tuple[Floats, float]:
    """Event terms and the bias under a known covariance (Abrahamson & Youngs 1992)."""
    total = np.maximum(np.bincount(events.codes, weights), 0)
    sums, damping = np.bincount(events.codes, weights * values), 1 / (1 + variance * total)
    bias = float(damping @ sums / (damping @ total))
    return variance * damping * (sums - bias * total), bias


def _scaled(block: Block, moment: Floats, variances: Floats) -> Floats:
    """A moment whose estimate has these variances. A resampling's follow its terms' scatter."""
    own = moment[0, : len(variances)]
    factors = np.sqrt(np.divide(variances, own, out=np.zeros_like(own), where=own > 1e-24))
    scaled: Floats = moment * np.append(factors**2, factors[block.first] * factors[block.second])
    return scaled
