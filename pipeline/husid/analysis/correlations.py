"""Correlations between the residuals of all measures, term by term, as a table and as matrices."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import lapack

from husid.analysis.covariances import term_covariances
from husid.analysis.pairs import Grouping, blocks_of
from husid.analysis.papers_estimator import term_moments
from husid.analysis.pearson import (
    draw_counts,
    fisher_interval,
    percentile_interval,
)
from husid.analysis.residuals import Records, Residuals
from husid.analysis.tables import TERMS
from husid.array_types import Floats
from husid.lanes import LANES, aligned
from husid.parallel import Mapper, serial
from husid.settings.analysis import AnalysisSettings

_MATRICES = {
    "raw": "Correlation of each pair over the data that both have; NaN where there are too few",
    "repaired": "The nearest positive definite correlation matrix",
    "n": "Pairs: events for dB_e, stations for dS2S_s, otherwise records",
}
_REPAIRS = {
    "min_eigenvalue": "Smallest eigenvalue of the raw matrix, its gaps taken as zero",
    "repair_frobenius": "Frobenius norm of the change to the estimated entries",
    "repair_max": "Largest change to an estimated entry",
    "n_missing": "Pairs of measures with no estimate, whose repaired value is only a filler",
}
_TOLERANCE = 1e-5
_MOST_STEPS = 500
_FEW_EIGENVALUES = 0.15


class Correlation(NamedTuple):
    """One term's matrices."""

    rho: Floats
    n: Floats
    boot_low: Floats
    boot_high: Floats


def term_matrix(references: Sequence[Residuals], records: Records, term: str) -> Floats:
    """A column a measure, and a row an event for dB_e, a station for dS2S_s, else a record."""
    height = {"dB_e": records.events.max() + 1, "dS2S_s": records.stations.max() + 1}
    values = np.full((len(references), height.get(term, len(records.events))), np.nan)
    for column, residuals in zip(values, references, strict=True):
        levels = residuals.events if term == "dB_e" else residuals.stations
        if term not in height:
            column[residuals.rows] = residuals.terms(records).get(term, np.nan)
        elif levels is not None:
            column[levels.ids] = levels.terms
    return np.ascontiguousarray(values.T[: records.n_stations if term == "dS2S_s" else None])


def correlate(
    references: Sequence[Residuals], records: Records, settings: AnalysisSettings
) -> dict[str, Correlation]:
    """The correlations of each term that has any, in the order of `TERMS`.

    Each pair is estimated on its common records. All share the same resamplings.
    """
    return merge_shares([correlate_share(references, len(references), records, settings)])


def merge_shares(shares: Iterable[dict[str, Correlation]]) -> dict[str, Correlation]:
    """What `correlate` gives, from each share of its work."""
    terms: dict[str, Correlation] = {}
    for share in shares:
        for term, found in share.items():
            terms[term] = Correlation(*np.fmax(terms.get(term, found), found))
    return {term: found for term, found in terms.items() if np.isfinite(found.rho).any()}


def correlate_share(
    references: Iterable[Residuals],
    size: int,
    records: Records,
    settings: AnalysisSettings,
    share: int = 0,
    shares: int = 1,
) -> dict[str, Correlation]:
    """The matrices of so many references, filled in for one of several shares of the pairs."""
    if size < 2:
        return {}
    terms = {term: _unknown(size) for term in TERMS}
    totals = aligned(len(records.events) * (width := -(-size // LANES) * LANES)).reshape(-1, width)
    present, least = np.zeros((size, len(totals)), dtype=bool), np.empty(size)
    has_stations, own_splits = np.zeros(size, dtype=bool), []
    waiting = np.zeros((LANES, len(totals)))  # A column alone would touch every line of the cache.
    for index, each in enumerate(references):
        known = np.isfinite(each.total)
        present[index, each.rows] = known
        waiting[index % LANES, each.rows] = total = np.where(known, each.total, 0)
        if index % LANES == LANES - 1 or index == size - 1:
            totals[:, index // LANES * LANES :][:, :LANES] = waiting.T
            waiting.fill(0)
        # What is left of a term that does not vary is rounding.
        least[index] = 1e-12 * (total @ total) / np.count_nonzero(known)
        has_stations[index] = each.stations is not None
        own_splits.append((each.rows, each.own_split) if each.own_split else None)
        for term, found in terms.items():
            found.n[index, index] = _count(term, each, records)
    rng, fewest = np.random.default_rng(settings.seed), settings.min_pairs
    draws = [
        np.vstack([np.ones(units), draw_counts(units, settings.bootstrap, rng)])
        for units in (records.events.max() + 1, records.stations.max() + 1)
    ]
    for block in islice(blocks_of(present), share, None, shares):
        events = Grouping(records.events[block.rows])
        stations = Grouping(records.stations[block.rows])
        counts = dict.fromkeys(TERMS, len(block.rows))
        counts |= {"dB_e": len(events), "dS2S_s": int(np.sum(stations.ids < records.n_stations))}
        moments: dict[str, Floats] = {}
        if len(block.rows) >= fewest:
            drawn = _drawn(draws[0], events), _drawn(draws[1], stations)
            with np.errstate(divide="ignore", invalid="ignore"):
                if settings.estimator == "terms":
                    values = totals[np.ix_(block.rows, block.columns)]
                    moments = term_moments(
                        block, values, own_splits, events, stations, *drawn, fewest
                    )
                else:
                    moments = term_covariances(block, totals, events, stations, *drawn, fewest)
        i, j = block.columns[block.first], block.columns[block.second]
        for term, found in terms.items():
            found.n[i, j] = found.n[j, i] = counts[term]
            if term not in moments:
                continue
            rho = block.correlation(moments[term], least[block.columns])
            if term in ("dS2S_s", "dWS_es"):
                rho[:, ~(has_stations[i] & has_stations[j])] = np.nan
            found.rho[i, j] = found.rho[j, i] = rho[0]
            # Resampling a handful of events says nothing, however many records they have.
            if settings.bootstrap and len(events) >= fewest:
                ends = percentile_interval(rho[1:], expanded=True)
                for matrix, end in zip((found.boot_low, found.boot_high), ends, strict=True):
                    matrix[i, j] = matrix[j, i] = end
    return terms


def _drawn(draws: Floats, units: Grouping) -> Floats:
    return draws if len(units) == draws.shape[1] else draws.take(units.ids, 1)


def _unknown(size: int) -> Correlation:
    rho, low, high = np.full((3, size, size), np.nan)
    return Correlation(rho, np.zeros_like(rho), low, high)


def _count(term: str, residuals: Residuals, records: Records) -> int:
    if term == "dS2S_s":
        return records.count_stations(residuals.rows)
    return len(residuals.events.ids if term == "dB_e" else residuals.rows)


def combine(
    between: NDArray[Any], within: NDArray[Any], tau: NDArray[Any], phi: NDArray[Any]
) -> NDArray[Any]:
    """Du & Wang's eq. 14: (rho_B tau_1 tau_2 + rho_W phi_1 phi_2) / (sigma_1 sigma_2)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (deviation / np.hypot(tau, phi) for deviation in (tau, phi))
        of_events, of_records = (share[..., :, None] * share[..., None, :] for share in shares)
    total = np.where(of_events == 0, 0, between * of_events) + within * of_records
    return np.asarray(np.clip(total, -1, 1))


def correlation_table(ims: Sequence[str], term: str, found: Correlation) -> pd.DataFrame:
    """A row for each ordered pair of different measures that has a correlation."""
    pairs = np.nonzero(np.isfinite(found.rho) & ~np.eye(len(ims), dtype=bool))
    first, second = (pd.array(ims, "str").take(index) for index in pairs)
    columns = {name: matrix[pairs] for name, matrix in found._asdict().items()}
    low, high = fisher_interval(columns["rho"], columns["n"])
    return pd.DataFrame(columns).assign(
        im_1=first, im_2=second, term=term, ci_low=low, ci_high=high
    )


def correlation_matrices(
    ims: Sequence[str],
    terms: dict[str, Correlation],
    floor: float,
    mended: Iterable[Floats] | None = None,
) -> xr.Dataset:
    """The raw and repaired matrices of each term, with the size of the repair.

    `mended` is what `repairs` gives, if those were started before.
    """
    present = [term for term in TERMS if term in terms]
    shape = (len(present), len(ims), len(ims))
    raw = np.array([terms[term].rho for term in present]).reshape(shape)
    raw[:, np.arange(len(ims)), np.arange(len(ims))] = 1
    axes = {"term": present, "im_1": list(ims), "im_2": list(ims)}
    # The first dataset of a process imports for a while, so it is made before the repairs end.
    matrices = xr.Dataset(
        coords={name: np.array(labels, dtype=object) for name, labels in axes.items()},
        attrs={"eigenvalue_floor": floor},
    )
    repaired = np.array(list(mended or repairs(terms, floor))).reshape(shape)
    change = np.nan_to_num(np.abs(repaired - raw))
    values = {
        "raw": raw,
        "repaired": repaired,
        "n": np.array([terms[term].n for term in present], dtype=np.int64).reshape(shape),
        "min_eigenvalue": np.linalg.eigvalsh(np.nan_to_num(raw)).min(axis=1, initial=1),
        "repair_frobenius": np.sqrt((change**2).sum(axis=(1, 2))),
        "repair_max": change.max(axis=(1, 2), initial=0),
        "n_missing": np.isnan(raw).sum(axis=(1, 2)) // 2,
    }
    return matrices.assign(
        {
            name: (list(axes)[: values[name].ndim], values[name], {"description": description})
            for name, description in (_MATRICES | _REPAIRS).items()
        }
    )


def repairs(
    terms: dict[str, Correlation], floor: float, mapper: Mapper = serial
) -> Iterator[Floats]:
    """Each term's repaired matrix, in the order of `TERMS`."""
    matrices = [terms[term].rho.copy() for term in TERMS if term in terms]
    for matrix in matrices:
        np.fill_diagonal(matrix, 1)
    return mapper(partial(repair, floor=floor), matrices, "Repairing matrices")


def repair(raw: Floats, floor: float) -> Floats:
    """The correlation matrix nearest to `raw` whose eigenvalues are at least `floor`.

    Nearest is in the Frobenius norm over the entries that are not NaN (Higham 2002), so a gap takes
    whatever value suits the rest. The search alternates between the data and the eigenvalue bound
    (ADMM); the last step makes both bounds exact, however far it got.

    >>> repair(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), floor=1e-9)[0].round(3)
    array([1.   , 0.761, 0.157])
    """
    known = np.isfinite(raw)
    target = np.where(known, raw, 0)
    np.fill_diagonal(target, 1)
    if np.linalg.eigvalsh(target)[0] >= floor:
        return target
    # A measure with no estimate at all stays apart from the rest, and only adds to the work.
    linked = np.flatnonzero((known & ~np.eye(len(raw), dtype=bool)).any(axis=1))
    if floor < 1 and len(linked) < len(raw):
        target[np.ix_(linked, linked)] = repair(raw[np.ix_(linked, linked)], floor)
        return target
    definite, debt, above = target, np.zeros_like(target), len(target)
    for _ in range(_MOST_STEPS):
        near = (known * target + definite - debt) / (known + 1)
        np.fill_diagonal(near, 1)
        values, vectors = _eigen_above(near + debt, floor, above)
        previous, above = definite, len(values)
        definite = (vectors * (values - floor)) @ vectors.T + floor * np.eye(len(near))
        debt += near - definite
        if max(np.abs(near - definite).max(), np.abs(definite - previous).max()) < _TOLERANCE:
            break
    scale = np.sqrt(np.diag(definite))
    repaired: Floats = (definite + definite.T) / 2 / np.outer(scale, scale)
    lowest = np.linalg.eigvalsh(repaired)[0]
    if lowest < floor:
        repaired *= (1 - floor) / (1 - lowest)
    np.fill_diagonal(repaired, 1)
    return repaired


def _eigen_above(matrix: Floats, floor: float, expected: int) -> tuple[Floats, Floats]:
    """The eigenvalues above the floor and their vectors. A few are quicker to find alone."""
    if expected <= _FEW_EIGENVALUES * len(matrix):
        values, vectors, count, _, failed = lapack.dsyevr(matrix, range="V", vl=floor, vu=1e9)
        if not failed:
            return values[:count], vectors[:, :count]
    values, vectors = np.linalg.eigh(matrix)
    return values[values > floor], vectors[:, values > floor]
