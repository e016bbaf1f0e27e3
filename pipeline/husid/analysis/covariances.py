"""The covariances of event, station and remaining terms, by the method of moments.

Estimated terms hold some of each other's scatter, so their correlations lean towards each other.
But with a fixed shrinkage they are linear in the residuals, and the expected sum of their products
is then linear in the true covariances: of events, of stations and of the rest. Equating three such
sums with their expectations is unbiased in any design (after Rao's MINQUE, 1971).

The expectations are found by splitting random signs in the same way (Hutchinson 1990). Each sum
adds over its own units, so a resampling of events and of stations is a matrix product.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from husid.analysis.kernels import add_products, add_rows, add_rows_twice, shrink_rows
from husid.analysis.pairs import Block, Grouping
from husid.array_types import Codes, Floats
from husid.fitting.result import Z95
from husid.lanes import LANES, aligned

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
    needed = size + sum(map(len, design.groupings))
    signs, first, probes = _signs(1 << needed.bit_length()), 0, []
    for codes, count in [
        *((by.codes, len(by)) for by in design.groupings),
        (np.arange(size), size),
    ]:
        probes.append(_Source(signs[first : first + count], codes, _PROBES))
        first += count
    probed, probe_rests = design.split(probes)
    width = min(-(-(int(block.columns[-1]) + 1) // LANES) * LANES, totals.shape[1])
    terms, (rest,) = design.split([_Source(totals, block.rows, width)])

    def expected(squares: Floats) -> Floats:
        return np.asarray(squares.reshape(len(squares), -1, _PROBES).mean(axis=2))

    sums, slopes = [], []
    both = event_draws, station_draws
    for term, probe, draws in zip(terms, probed, both, strict=False):
        sizes = expected(probe**2)
        weights = _widened(draws, sizes.sum(axis=1))
        sums.append(block.moment(weights, term.take(block.columns, 1)))
        slopes.append(weights @ sizes)
    sizes = expected(np.hstack([each.sums(None)[1] for each in probe_rests]))
    # The rest of a station's records cancel across events, so events show too little of its spread.
    hidden = spare.sum() / (spare @ (1 - 1 / stations.counts)[stations.codes]) if crossed else 1.0
    weights = _widened(event_draws, sizes[:, -1], hidden)
    of_pairs = []
    for index, (one, others) in enumerate(block.runs):
        products, squares = rest.sums(int(block.columns[one]), squares=not index)
        of_pairs += [] if index else [weights @ squares.take(block.columns, 1)]
        of_pairs.append(weights @ products.take(block.columns[others], 1))
    sums.append(np.hstack(of_pairs))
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


@lru_cache(maxsize=1)
def _signs(count: int) -> Floats:
    """Rows of random signs. More begin as fewer do, so blocks of about one size share them."""
    drawn = np.random.default_rng(0).integers(2, size=(count, _PROBES))
    return np.array([-1.0, 1.0]).take(drawn)


class _Source(NamedTuple):
    """A row of `values` for each record, as far as `width`. They are too many to be copied out."""

    values: Floats
    rows: Codes
    width: int


class _Rest(NamedTuple):
    """What the whole means of the events and of the stations leave of a source."""

    source: _Source
    events: Codes
    of_events: Floats
    stations: Codes
    of_stations: Floats

    def sums(self, column: int | None, *, squares: bool = True) -> tuple[Floats, Floats]:
        """Each event's sums of all columns times one, and squared. What is not asked is empty."""
        values, rows, width = self.source
        found = [
            _zeros(len(self.of_events) * asked, width) for asked in (column is not None, squares)
        ]
        means = self.events, self.of_events.ravel(), self.stations, self.of_stations.ravel()
        shape = values.shape[1], width, column or 0
        add_products(values.ravel(), rows, *means, *shape, found[0].ravel(), found[1].ravel())
        return found[0], found[1]


class _Design:
    """The events of some records, and their stations if those have terms."""

    def __init__(self, events: Grouping, stations: Grouping | None) -> None:
        self.events, self.stations = events, stations
        self.groupings = [events] if stations is None else [events, stations]

    def split(self, sources: Sequence[_Source]) -> tuple[list[Floats], list[_Rest]]:
        """The shrunken event and station terms of all the sources' columns, and each one's rest."""
        events, stations = self.events, self.stations
        by_event, *by_station = map(np.hstack, zip(*map(self._level_sums, sources), strict=True))
        if stations is None:
            terms = [_shrunken(by_event, events.counts, _SHRINK_EVENTS)]
            station_means, sites = np.zeros((1, by_event.shape[1])), np.zeros_like(events.codes)
        else:
            of_events = by_event
            for sweep in range(_SWEEPS):
                fitted = _shrunken(of_events, events.counts, _SHRINK_EVENTS, with_mean=True)
                left = _less(by_station[0], stations, fitted, events.codes)
                site = _shrunken(left, stations.counts, _SHRINK_STATIONS)
                if sweep + 1 < _SWEEPS:
                    of_events = _less(by_event, events, site, stations.codes)
            terms = [_shrunken(of_events, events.counts, _SHRINK_EVENTS), site]
            station_means, sites = left / stations.counts[:, None], stations.codes
            by_event = _less(by_event, events, station_means, stations.codes)
        parts = (
            np.hsplit(means, len(sources))
            for means in (by_event / events.counts[:, None], station_means)
        )
        return terms, [
            _Rest(source, events.codes, of_events, sites, of_stations)
            for source, of_events, of_stations in zip(sources, *parts, strict=True)
        ]

    def _level_sums(self, source: _Source) -> list[Floats]:
        values, rows, width = source
        if self.stations is None:
            whole = _zeros(len(self.events), values.shape[1])
            add_rows(values.ravel(), rows, self.events.codes, values.shape[1], 1.0, whole.ravel())
            return [whole[:, :width]]
        sums = [_zeros(len(by), width) for by in self.groupings]
        given = rows, self.events.codes, self.stations.codes, values.shape[1], width
        add_rows_twice(values.ravel(), *given, sums[0].ravel(), sums[1].ravel())
        return sums


def _zeros(rows: int, width: int) -> Floats:
    zeros = aligned(rows * width).reshape(rows, width)
    zeros.fill(0)
    return zeros


def _less(sums: Floats, by: Grouping, values: Floats, rows: Codes) -> Floats:
    """Each level's sums less those over its records of the row of `values` that each takes."""
    left = aligned(sums.size).reshape(sums.shape)
    left[:] = sums
    add_rows(values.ravel(), rows, by.codes, values.shape[1], -1.0, left.ravel())
    return left


def _shrunken(sums: Floats, counts: Floats, shrink: float, *, with_mean: bool = False) -> Floats:
    """Each level's term, or that and the mean that all levels share."""
    mean = (1 / (counts + shrink)) @ sums / np.sum(counts / (counts + shrink))
    terms = aligned(sums.size).reshape(sums.shape)
    shrink_rows(sums, counts, shrink, mean, float(with_mean), terms)
    return terms


def _widened(draws: Floats, sizes: Floats, variance: float = 1.0) -> Floats:
    """Counts of draws, spread as Student's t is for the effective number of units."""
    units = max(sizes.sum() ** 2 / max(sizes @ sizes, 1e-300), 2.0)
    factor = np.sqrt(variance * units / (units - 1)) * stdtrit(units - 1, 0.975) / Z95
    widened: Floats = factor * draws
    widened += 1 - factor
    widened[0] = 1  # Exactly, for the estimate itself.
    return widened
