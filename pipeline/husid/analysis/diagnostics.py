"""What shows whether a model suits the data: binned trends, deviations and normality."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from husid.analysis.kernels import add_moments, scatter_of_clusters
from husid.analysis.residuals import Records, Residuals, by_record
from husid.array_types import Codes, Floats
from husid.models.base import Prediction
from husid.models.inputs import numbers

_EDGES = {
    "mag": np.arange(-3, 11, 0.5),
    "ztor": np.array([0, 1, 2.5, 5, 7.5, 10, 12.5, 15, 20, 30, 50, 100, 300, 1000]),
    "rrup": np.array([0.0, 2, 5, 10, 20, 30, 50, 75, 100, 150, 200, 300, 500, 1000, 20100]),
    "vs30": np.array([0.0, 180, 240, 300, 360, 450, 560, 760, 1000, 1500, 6100]),
}
_TRENDS = {
    "dB_e": ("mag", "ztor"),
    "dW_es": ("mag", "ztor", "rrup", "vs30"),
    "dS2S_s": ("vs30",),
    "dWS_es": ("mag", "rrup"),
}
_FEWEST_FOR_NORMALITY = 20

Bins = dict[str, tuple[Floats, Codes]]
Columns = dict[str, Any]
"""Rows of a table. A frame for each set of residuals would cost more than its numbers."""


def bin_predictors(scenarios: pd.DataFrame) -> Bins:
    """Each predictor's values and bins. Bin i ends at edge i; a blank falls beyond the last."""
    values = {name: numbers(scenarios, name) for name in _EDGES}
    return {name: (x, np.searchsorted(_EDGES[name], x, "right")) for name, x in values.items()}


def first_of_each(codes: Codes) -> Codes:
    """The position of the first record of each event or station, in the order of their numbers."""
    first = np.full(codes.max() + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first[first < len(codes)]


def trends(residuals: Residuals, records: Records, bins: Bins) -> pd.DataFrame:
    """The mean of each term in bins of the predictors that it should not depend on."""
    return joined([trend_columns(residuals, residuals.terms(records), records, bins)])


def joined(parts: Sequence[Columns]) -> pd.DataFrame:
    """One table of them all. A single value stands for a whole column of its part."""
    sizes = [len(part["centre"]) for part in parts]
    columns = {}
    for name in parts[0]:
        values = [part[name] for part in parts]
        if isinstance(values[0], str):
            columns[name] = pd.array(values, "str").repeat(sizes)
        else:
            columns[name] = np.concatenate(values)
    return pd.DataFrame(columns)


def trend_columns(
    residuals: Residuals, terms: dict[str, Floats], records: Records, bins: Bins
) -> Columns:
    """The rows of `trends`, from the residuals' `terms`."""
    rows, parts = residuals.rows.astype(np.intp), []
    events, stations = (
        by[rows].astype(np.int64, copy=False) for by in (records.events, records.stations)
    )
    binned = {name: (x[rows], codes[rows]) for name, (x, codes) in bins.items()}
    levels = {"dB_e": events, "dS2S_s": stations}
    for term, values in terms.items():
        once = first_of_each(levels[term]) if term in levels else slice(None)
        clusters = [] if term in levels else [events, stations]
        for predictor in _TRENDS[term]:
            x, codes = binned[predictor]
            part = _trend(values[once], x[once], codes[once], _EDGES[predictor], clusters)
            size = len(part["n"])
            parts.append({"term": [term] * size, "predictor": [predictor] * size, **part})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return residuals.key | columns


def sigma_by_magnitude(
    residuals: Residuals, prediction: Prediction, records: Records, bins: Bins
) -> pd.DataFrame:
    """Tau and phi by magnitude."""
    return joined([sigma_columns(residuals, residuals.terms(records), prediction, records, bins)])


def sigma_columns(
    residuals: Residuals,
    terms: dict[str, Floats],
    prediction: Prediction,
    records: Records,
    bins: Bins,
) -> Columns:
    """The rows of `sigma_by_magnitude`, from the residuals' `terms`.

    Event terms are shrunk towards zero, so their conditional variance is added back. Over all
    magnitudes that gives the maximum-likelihood values of a split by event.
    """
    edges, events = _EDGES["mag"], records.events[residuals.rows]
    mag, codes = bins["mag"]
    mag, codes = mag[residuals.rows], codes[residuals.rows]
    first = first_of_each(events)
    unsure = by_record(residuals.events, residuals.events.se**2, events)
    # An event's records share its bin, even where their magnitudes disagree.
    codes = by_record(residuals.events, codes[first].astype(float), events).astype(np.intp)
    used, n_events = _occupied(codes[first], edges)
    n_records = np.bincount(codes)[used]

    def pooled(variance: Floats | None) -> Floats:
        if variance is None:
            return np.full(len(used), np.nan)
        return np.asarray(np.sqrt(np.bincount(codes, variance)[used] / n_records))

    tau = np.sqrt(_means(terms["dB_e"][first] ** 2 + unsure[first], codes[first], used))
    phi = pooled(terms["dW_es"] ** 2 + unsure)
    own = {"tau": prediction.tau, "phi": prediction.phi, "sigma": prediction.sigma}
    columns = {
        "bin_low": edges[used - 1],
        "bin_high": edges[used],
        "centre": _means(mag[first], codes[first], used),
        "n_records": n_records,
        "n_events": n_events,
        "tau": tau if separates_events(residuals) else pooled(None),
        "phi": phi,
        "sigma": np.hypot(tau, phi),
        **{f"model_{name}": pooled(None if x is None else x**2) for name, x in own.items()},
    }
    return residuals.key | columns


def separates_events(residuals: Residuals) -> bool:
    """Whether tau can be estimated: there are several events, and one has several records."""
    return 1 < len(residuals.events.ids) < len(residuals.rows)


def normality(within: Floats, between: Floats) -> dict[str, Any]:
    """The shape of the within-event terms, and tests of them and of the event terms."""
    skewness, kurtosis, p = _jarque_bera(within)
    return {
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "normality_p": p,
        "event_normality_p": _jarque_bera(between)[2],
    }


def _jarque_bera(values: Floats) -> tuple[float, float, float]:
    """Skewness, excess kurtosis and p-value. Importing scipy.stats costs each worker a second."""
    if len(values) < _FEWEST_FOR_NORMALITY or np.ptp(values) < 1e-9:
        return np.nan, np.nan, np.nan
    z = (values - values.mean()) / values.std()
    skewness, kurtosis = np.mean(z * z * z), np.mean(np.square(z * z)) - 3
    return skewness, kurtosis, np.exp(-len(z) / 12 * (skewness**2 + kurtosis**2 / 4))


def _occupied(codes: Codes, edges: Floats) -> tuple[Codes, Codes]:
    """The bins within the edges that hold something, and their counts."""
    counts = np.bincount(codes, minlength=len(edges))
    used = np.flatnonzero(counts[1 : len(edges)]) + 1
    return used, counts[used]


def _means(values: Floats, codes: Codes, used: Codes) -> Floats:
    means: Floats = np.bincount(codes, values)[used] / np.bincount(codes)[used]
    return means


def _trend(
    values: Floats, x: Floats, codes: Codes, edges: Floats, clusters: list[Codes]
) -> dict[str, Any]:
    sums = np.zeros((len(edges) + 1, 4))
    add_moments(values, x, codes, sums.ravel())
    used = sums[1:-1, 0].nonzero()[0] + 1
    n = sums[used, 0].astype(np.int64)
    mean, square, centre = sums[used, 1:].T / n
    freedom = np.where(n > 1, n - 1, np.nan)
    sd = np.sqrt(np.maximum(square - mean**2, 0) * n / freedom)
    variance = sd**2 / n
    if clusters and len(used):
        means = np.full(len(sums), np.nan)
        means[used] = mean
        (by_event, events), (by_station, stations) = (
            _clustered(values, codes, each, means, used, n) for each in clusters
        )
        # Two-way clustering (Cameron, Gelbach & Miller 2011), and no less than either way alone.
        variance = np.max([by_event + by_station - variance, by_event, by_station], axis=0)
        freedom = np.minimum(events, stations) - 1
    half = stdtrit(freedom, 0.975) * np.sqrt(variance)
    return {
        "bin_low": edges[used - 1],
        "bin_high": edges[used],
        "centre": centre,
        "n": n,
        "mean": mean,
        "sd": sd,
        "ci_low": mean - half,
        "ci_high": mean + half,
    }


def _clustered(
    values: Floats, codes: Codes, clusters: Codes, means: Floats, used: Codes, n: Codes
) -> tuple[Floats, Floats]:
    """The variance of each bin's mean where a cluster's values are alike, and its clusters."""
    cells, found = np.zeros(2 * len(means) * (clusters.max() + 1)), np.empty((2, len(means)))
    scatter_of_clusters(values, codes, clusters, means, cells, found)
    scatter, groups = found.take(used, 1)
    groups[groups < 2] = np.nan
    return scatter / n**2 * groups / (groups - 1), groups
