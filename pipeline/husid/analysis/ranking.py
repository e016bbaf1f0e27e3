"""Scores of competing models. All are of ln y, so that models on different scales compare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import erf

from husid.array_types import Codes, Floats
from husid.models.base import Prediction, to_scale

_QUANTILES = 200
_HALF_LN_2PI = np.log(2 * np.pi) / 2


Scores = dict[str, Any]
"""The columns of a ranking. A frame for each measure would cost more than its numbers."""


def rank_models(
    observed: Floats, events: Codes, predictions: Mapping[str, Prediction], in_sample: set[str]
) -> pd.DataFrame:
    """Scores and weights, best first. Zeros may be among the values if every model allows them.

    The chance of a zero enters the likelihood scores only then; otherwise they are conditional on
    a non-zero value, as the distance scores always are.
    """
    return pd.DataFrame(ranking_columns(observed, events, predictions, in_sample))


def ranking_columns(
    observed: Floats,
    events: Codes,
    predictions: Mapping[str, Prediction],
    in_sample: set[str],
    *,
    llh_only: bool = False,
) -> Scores:
    """What `rank_models` gives, or only what follows from the LLH."""
    with_zeros = all(prediction.p_zero is not None for prediction in predictions.values())
    names = sorted(predictions)
    rows: list[Scores] = [
        {"model": name, "in_sample": name in in_sample}
        | _scores(observed, events, predictions[name], with_zeros, llh_only)
        for name in names
    ]
    order = np.argsort([row["llh"] for row in rows], kind="stable")
    table: Scores = {name: np.array([row[name] for row in rows])[order] for name in rows[0]}
    return table | {
        "n_records": np.full(len(names), len(observed)),
        "n_events": np.full(len(names), np.count_nonzero(np.bincount(events))),
        "rank": np.arange(len(names)) + 1,
        "weight": _weights(table["llh"]),
        "weight_out_of_sample": _weights(np.where(table["in_sample"], np.nan, table["llh"])),
    }


def _weights(llh: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        likelihood = 2 ** (np.fmin.reduce(llh) - llh)
        return np.asarray(likelihood / np.nansum(likelihood))


def with_window(ranking: Scores, inside: Scores | None, fewest: int) -> Scores:
    """A ranking with the scores of the window's. With too few events there, it has no weights."""
    if inside is None:
        return ranking | {"n_records_window": 0, "n_events_window": 0}
    names = ["n_records", "n_events", "llh"]
    names += ["rank", "weight", "weight_out_of_sample"] * int(inside["n_events"][0] >= fewest)
    renamed = {name: f"{name}_window" for name in names}
    renamed["weight_out_of_sample"] = "weight_window_out_of_sample"
    rows = list(map(list(inside["model"]).index, ranking["model"]))
    return ranking | {renamed[name]: inside[name][rows] for name in names}


def _scores(
    observed: Floats, events: Codes, prediction: Prediction, with_zeros: bool, llh_only: bool
) -> dict[str, float]:
    positive, n = observed > 0, len(observed)
    occurrence = 0.0
    if with_zeros and prediction.p_zero is not None:
        chance = np.where(positive, 1 - prediction.p_zero, prediction.p_zero)
        occurrence = np.log(np.maximum(chance, np.finfo(float).eps)).sum()
    if not positive.all():
        observed, events = observed[positive], events[positive]
        prediction = prediction.take(positive)
    loglik = prediction.log_density(observed).sum() + occurrence
    llh = {"llh": -loglik / n / np.log(2)}
    if llh_only:
        return llh
    total = to_scale(observed, prediction.scale) - prediction.mean
    standard = -0.5 * (total / prediction.sigma) ** 2 - _HALF_LN_2PI
    # What the density has beyond a plain normal (Jacobian, cut-off, zeros) holds jointly too.
    beyond_normal = loglik - (standard - np.log(prediction.sigma)).sum()
    mde = float(np.sqrt(np.mean(_expected_distance(observed, prediction) ** 2)))
    kappa = _kappa(np.log(observed), np.log(prediction.positive_quantile(0.5)))
    return llh | {
        "llh_normalised": -standard.mean() / np.log(2),
        "edr": mde * kappa**0.5,
        "mde": mde,
        "sqrt_kappa": kappa**0.5,
        "log_score": _log_score(total, events, prediction) - beyond_normal,
    }


def _log_score(total: Floats, events: Codes, prediction: Prediction) -> float:
    """Mak et al. (2017) eq. 7. An event's covariance is diag(phi^2) + tau tau'."""
    tau, phi = prediction.tau, prediction.phi
    if tau is None or phi is None:
        tau, phi = np.zeros_like(total), prediction.sigma
    stiffness = 1 + np.bincount(events, (tau / phi) ** 2)
    pull = np.bincount(events, tau * total / phi**2)
    log_determinant = 2 * np.log(phi).sum() + np.log(stiffness).sum()
    distance = ((total / phi) ** 2).sum() - (pull**2 / stiffness).sum()
    return float(len(total) * _HALF_LN_2PI + (log_determinant + distance) / 2)


def _expected_distance(observed: Floats, prediction: Prediction) -> Floats:
    """Kale & Akkar's MDE, the mean of abs(ln observed - ln y), in the limit of narrow bins."""
    ln_observed = np.log(observed)
    if prediction.scale == "ln":
        z = (ln_observed - prediction.mean) / prediction.sigma
        folded = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) + z * erf(z / np.sqrt(2))
        return np.asarray(prediction.sigma * folded)
    distance = np.zeros_like(observed)
    for quantile in prediction.ln_positive_quantiles((np.arange(_QUANTILES) + 0.5) / _QUANTILES):
        distance += np.abs(ln_observed - quantile)
    return distance / _QUANTILES


def _kappa(observed: Floats, median: Floats) -> float:
    """The misfit of the medians over what is left once their trend with the data is removed."""
    x, y = observed - observed.mean(), median - median.mean()
    if len(x) < 3 or np.ptp(observed) == 0:
        return np.nan
    left = y - x * (x @ y) / (x @ x)
    return float(((observed - median) ** 2).sum() / (left @ left)) if left.any() else np.nan
