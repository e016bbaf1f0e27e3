"""The covariances of event, station and remaining terms, by the method of moments.

Estimated terms hold some of each other's scatter, so their correlations lean towards each other.
But with a fixed shrinkage they are linear in the residuals, and the expected sum of their products
is then linear in the true covariances: of events, of stations and of the rest. Equating three such
sums with their expectations is unbiased in any design (after Rao's MINQUE, 1971).

The expectations are found by splitting random signs in the same way (Hutchinson 1990). Each sum
adds over its own units, so a resampling of events and of stations is a matrix product.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from husid.analysis.kernels import add_products, add_rows
from husid.analysis.pairs import Block, Grouping
from husid.array_types import Codes, Floats
from husid.fitting.result import Z95

# The typical variance of the rest over that of events, and of stations. Any values are unbiased,
# and the same for all measures keep the estimates of a spectrum smooth.
_SHRINK_EVENTS = 1.5
_SHRINK_STATIONS = 1.5
_SWEEPS = 3
_PROBES = 16


def term_covariances(
    block: Block,
    totals: Floats,
    events: Grouping,
    stations: Grouping,
    event_draws: Floats,
    station_draws: Floats,
    fewest: int,
) -> dict[str, Floats]:
    """The moments of each term that the records can tell, from how often each unit is drawn.

    `totals` has every record and measure, with zeros for gaps. The first row of draws has each unit
    once, and gives the estimate.
    """
    size = len(block.rows)
    within_freedom = size - len(events)
    if not within_freedom:  # No event has two records, and all scatter is called within-event.
        values = totals[np.ix_(block.rows, block.columns)]
        total = block.centred(_widened(event_draws, np.ones(len(events))), values)
        return {"total": total, "dW_es": total} if len(events) >= fewest else {}
    in_company = events.counts[events.codes] > 1
    crossed = np.count_nonzero(np.bincount(stations.codes, in_company) > 1) >= fewest
    spare = (1 - 1 / events.counts)[events.codes] * (1 - 1 / stations.counts)[stations.codes]
    crossed &= spare.sum() >= fewest
    design = _Design(events, stations if crossed else None)

    # Each grouping's probes have a sign a level, and the last have a sign a record.
    rng, signs = np.random.default_rng(0), np.array([-1.0, 1.0])
    by_level = [signs.take(rng.integers(2, size=(len(by), _PROBES))) for by in design.groupings]
    probes = np.empty((size, (len(by_level) + 1) * _PROBES))
    probes[:, -_PROBES:] = signs.take(rng.integers(2, size=(size, _PROBES)))
    for index, (by, drawn) in enumerate(zip(design.groupings, by_level, strict=True)):
        probes[:, index * _PROBES : (index + 1) * _PROBES] = drawn.take(by.codes, axis=0)
    probed = design.split(probes, np.arange(size), np.arange(probes.shape[1]))
    split = design.split(totals, block.rows, block.columns)

    def expected(squares: Floats) -> Floats:
        return np.asarray(squares.reshape(len(squares), -1, _PROBES).mean(axis=2))

    sums, slopes = [], []
    both = event_draws, station_draws
    for term, probe, draws in zip(split.terms, probed.terms, both, strict=False):
        sizes = expected(probe**2)
        weights = _widened(draws, sizes.sum(axis=1))
        sums.append(block.moment(weights, term))
        slopes.append(weights @ sizes)
    sizes = expected(probed.products(None))
    # The rest of a station's records cancel across events, so events show too little of its spread.
    hidden = spare.sum() / (spare @ (1 - 1 / stations.counts)[stations.codes]) if crossed else 1.0
    weights = _widened(event_draws, sizes[:, -1], hidden)
    of_pairs = (weights @ split.products(one).take(others, 1) for one, others in block.runs)
    sums.append(np.hstack([weights @ split.products(None), *of_pairs]))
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


class _Split(NamedTuple):
    """Shrunken event and station terms, and the way to what their whole means leave.

    `products` gives each event's sums of that rest's columns: times one of them, or else squared.
    """

    terms: list[Floats]
    products: Callable[[int | None], Floats]


class _Design:
    """The events of some records, and their stations if those have terms."""

    def __init__(self, events: Grouping, stations: Grouping | None) -> None:
        self.events, self.stations = events, stations
        self.groupings = [events] if stations is None else [events, stations]

    def split(self, values: Floats, rows: Codes, columns: Codes) -> _Split:
        """Of these rows and columns of `values`, which are too many to be copied out."""
        events, stations = self.events, self.stations
        by_event, *by_station = (_sums(by, values, rows).take(columns, 1) for by in self.groupings)
        if stations is None:
            terms = [_shrunken(by_event, events.counts, _SHRINK_EVENTS)[0]]
            station_means, sites = np.zeros((1, len(columns))), np.zeros_like(rows)
        else:
            of_events = by_event
            for sweep in range(_SWEEPS):
                between, mean = _shrunken(of_events, events.counts, _SHRINK_EVENTS)
                left = by_station[0] - _sums(stations, between + mean, events.codes)
                site, _ = _shrunken(left, stations.counts, _SHRINK_STATIONS)
                if sweep + 1 < _SWEEPS:
                    of_events = by_event - _sums(events, site, stations.codes)
            terms, sites = [between, site], stations.codes
            station_means = left / stations.counts[:, None]
            by_event = by_event - _sums(events, station_means, stations.codes)
        width = values.shape[1]
        of_events, of_stations = np.zeros((len(events), width)), np.zeros((sites.max() + 1, width))
        of_events[:, columns] = by_event / events.counts[:, None]
        of_stations[:, columns] = station_means

        def products(one: int | None) -> Floats:
            sums, column = np.zeros_like(of_events), -1 if one is None else int(columns[one])
            means = events.codes, of_events.ravel(), sites, of_stations.ravel()
            add_products(values.ravel(), rows, *means, width, column, sums.ravel())
            return sums.take(columns, 1)

        return _Split(terms, products)


def _sums(by: Grouping, values: Floats, rows: Codes) -> Floats:
    """Each level's sums over its records, given the row of `values` that each record takes."""
    sums = np.zeros((len(by), values.shape[1]))
    add_rows(values.ravel(), rows, by.codes, values.shape[1], sums.ravel())
    return sums


def _shrunken(sums: Floats, counts: Floats, shrink: float) -> tuple[Floats, Floats]:
    """Each level's term, and the mean that all levels share."""
    mean = (1 / (counts + shrink)) @ sums / np.sum(counts / (counts + shrink))
    terms = np.multiply.outer(-counts, mean)
    terms += sums
    terms /= (counts + shrink)[:, None]
    return terms, mean


def _widened(draws: Floats, sizes: Floats, variance: float = 1.0) -> Floats:
    """Counts of draws, spread as Student's t is for the effective number of units."""
    units = max(sizes.sum() ** 2 / max(sizes @ sizes, 1e-300), 2.0)
    factor = np.sqrt(variance * units / (units - 1)) * stdtrit(units - 1, 0.975) / Z95
    widened: Floats = factor * draws
    widened += 1 - factor
    widened[0] = 1  # Exactly, for the estimate itself.
    return widened
