"""The covariances of event, station and remaining terms, by the method of moments.

Estimated terms hold some of each other's scatter, so their correlations lean towards each other.
But with a fixed shrinkage they are linear in the residuals, and the expected sum of their products
is then linear in the true covariances: of events, of stations and of the rest. Equating three such
sums with their expectations is unbiased in any design (after Rao's MINQUE, 1971).

The expectations are found by splitting random signs in the same way (Hutchinson 1990). Each sum
adds over its own units, so a resampling of events and of stations is a matrix product.
"""

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from husid.analysis.pairs import Block, Grouping, runs_of
from husid.array_types import Floats
from husid.fitting.result import Z95

# The typical variance of the rest over that of events, and of stations. Any values are unbiased,
# and the same for all measures keep the estimates of a spectrum smooth.
_SHRINK_EVENTS = 1.5
_SHRINK_STATIONS = 1.5
_SWEEPS = 3
_PROBES = 16


def term_covariances(
    block: Block,
    values: Floats,
    events: Grouping,
    stations: Grouping,
    event_draws: Floats,
    station_draws: Floats,
    fewest: int,
) -> dict[str, Floats]:
    """The moments of each term that the records can tell, from how often each unit is drawn.

    The first row of draws has each unit once, and gives the estimate. `values` are overwritten.
    """
    within_freedom = len(values) - len(events)
    if not within_freedom:  # No event has two records, and all scatter is called within-event.
        total = block.centred(_widened(event_draws, np.ones(len(events))), values)
        return {"total": total, "dW_es": total} if len(events) >= fewest else {}
    in_company = events.counts[events.codes] > 1
    crossed = np.count_nonzero(np.bincount(stations.codes, in_company) > 1) >= fewest
    spare = (1 - 1 / events.counts)[events.codes] * (1 - 1 / stations.counts)[stations.codes]
    crossed &= spare.sum() >= fewest
    groupings = [events, stations] if crossed else [events]

    # Each grouping's probes have a sign a level, and the last have a sign a record.
    rng = np.random.default_rng(0)
    probes = np.empty((len(values), len(groupings) + 1, _PROBES))
    for index, by in enumerate(groupings):
        probes[:, index] = rng.choice([-1.0, 1.0], (len(by), _PROBES))[by.codes]
    probes[:, -1] = rng.choice([-1.0, 1.0], (len(values), _PROBES))
    values -= values.mean(axis=0)
    links = sparse.csr_array((np.ones(len(values)), (events.codes, stations.codes)))
    *terms, rest = _split(values, links, *groupings)
    *probed, rest_probed = _split(probes.reshape(len(values), -1), links, *groupings)

    def expected(part: Floats) -> Floats:
        signs = part.reshape(len(part), -1, _PROBES)
        return np.asarray(np.einsum("ijk,ijk->ij", signs, signs) / _PROBES)

    sums, slopes = [], []
    for term, probe, draws in zip(terms, probed, (event_draws, station_draws), strict=False):
        sizes = expected(probe)
        weights = _widened(draws, sizes.sum(axis=1))
        sums.append(block.moment(weights, term))
        slopes.append(weights @ sizes)
    sizes = events.sums(expected(rest_probed))
    # The rest of a station's records cancel across events, so events show too little of its spread.
    hidden = spare.sum() / (spare @ (1 - 1 / stations.counts)[stations.codes]) if crossed else 1.0
    weights = _widened(event_draws, sizes[:, -1], hidden)
    sums.append(block.moment(weights, rest, events))
    slopes.append(weights @ sizes)

    between, *within = _solve(np.stack(slopes, axis=1), np.stack(sums, axis=1))
    found = dict(zip(("dS2S_s", "dWS_es"), within, strict=True)) if crossed else {}
    if within_freedom >= fewest - 1:
        found["dW_es"] = np.sum(within, axis=0)
    if len(events) >= fewest:
        found["total"] = between + np.sum(within, axis=0)
        if "dW_es" in found:
            found["dB_e"] = between
    return found


def _solve(slopes: Floats, sums: Floats) -> Floats:
    """Each term's moment. A resampling takes one step from the estimate, which cannot run away."""
    inverse = np.linalg.pinv(slopes[0])
    estimate = inverse @ sums[0]
    moments: Floats = np.moveaxis(estimate + inverse @ (sums - slopes @ estimate), 1, 0)
    return moments


def _split(
    values: Floats, links: sparse.csr_array, events: Grouping, stations: Grouping | None = None
) -> list[Floats]:
    """Shrunken event and station terms, and `values` once their whole means are taken out."""
    by_event = events.sums(values)
    if stations is None:
        _take_out(values, by_event / events.counts[:, None], events)
        return [_shrunken(by_event, events.counts, _SHRINK_EVENTS)[0], values]
    by_station = stations.sums(values)
    site = np.zeros_like(by_station)
    for sweep in range(_SWEEPS):
        of_events = by_event - links @ site if sweep else by_event
        between, mean = _shrunken(of_events, events.counts, _SHRINK_EVENTS)
        left = by_station - links.T @ (between + mean)
        site, _ = _shrunken(left, stations.counts, _SHRINK_STATIONS)
    station_means = left / stations.counts[:, None]
    event_means = (by_event - links @ station_means) / events.counts[:, None]
    _take_out(values, event_means, events)
    _take_out(values, station_means, stations)
    return [between, site, values]


def _take_out(values: Floats, means: Floats, by: Grouping) -> None:
    for rows in runs_of(values):
        values[rows] -= means.take(by.codes[rows], axis=0)


def _shrunken(sums: Floats, counts: Floats, shrink: float) -> tuple[Floats, Floats]:
    """Each level's term, and the mean that all levels share."""
    mean = (1 / (counts + shrink)) @ sums / np.sum(counts / (counts + shrink))
    return (sums - np.outer(counts, mean)) / (counts + shrink)[:, None], mean


def _widened(draws: Floats, sizes: Floats, variance: float = 1.0) -> Floats:
    """Counts of draws, spread as Student's t is for the effective number of units."""
    units = max(sizes.sum() ** 2 / max(sizes @ sizes, 1e-300), 2.0)
    factor = np.sqrt(variance * units / (units - 1)) * stdtrit(units - 1, 0.975) / Z95
    widened: Floats = 1 + factor * (draws - 1)
    return widened
