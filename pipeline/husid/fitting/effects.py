"""Residuals split into a bias, event terms, station terms and the rest, by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import fdtrc

from husid.array_types import Codes, Floats
from husid.errors import FitError
from husid.fitting.crossed import Design, design_of, structure_on
from husid.fitting.events import event_structure
from husid.fitting.large_network import is_large, large_structure
from husid.fitting.result import Z95
from husid.fitting.scoring import Solution, Structure, maximise

# Peaks of the likelihood that give a term shares of the variance this far apart are rivals.
_RIVAL_SHARE = 0.1
_STATION_TEST_LEVEL = 0.01


@dataclass(frozen=True)
class Levels:
    """The events or the stations, sorted by id. `se` is a term's conditional deviation."""

    ids: NDArray[Any]
    terms: Floats
    counts: Codes
    se: Floats


@dataclass(frozen=True)
class Split:
    """`total = bias + dB_e + dW_es` and `dW_es = dS2S_s + dWS_es`, one value a record.

    All that concerns stations is None in a split by event alone. `notes` says which terms the
    records cannot have at all, and `loose` names the deviations that they hardly separate from the
    others. Residuals without any scatter have no `loglik`.
    """

    bias: float
    bias_se: float | None
    tau: float
    phi: float
    loglik: float | None
    converged: bool
    events: Levels
    dB_e: Floats
    dW_es: Floats
    phi_s2s: float | None = None
    phi_ss: float | None = None
    stations: Levels | None = None
    dS2S_s: Floats | None = None
    dWS_es: Floats | None = None
    notes: tuple[str, ...] = ()
    loose: tuple[str, ...] = ()


def level_codes(labels: ArrayLike) -> tuple[Codes, NDArray[Any]]:
    """Each label's rank among the sorted ids, and those ids. A blank is a level of its own.

    >>> level_codes(["b", None, "a", "b", None])
    (array([1, 2, 0, 1, 3]), array(['a', 'b'], dtype=object))
    """
    if _are_codes(labels):
        present = np.bincount(labels) > 0
        return (present.cumsum() - 1)[labels], present.nonzero()[0]
    codes, ids = pd.factorize(pd.Series(labels, copy=False), sort=True)
    blank = codes < 0
    return np.where(blank, len(ids) + np.cumsum(blank) - 1, codes), np.asarray(ids)


def _are_codes(labels: Any) -> bool:
    """Whether labels are small whole numbers, which need no hashing."""
    whole = isinstance(labels, np.ndarray) and labels.dtype == np.intp and len(labels)
    return bool(whole and labels.min() >= 0 and labels.max() < 100 * len(labels))


def why_not_crossed(events: Codes, stations: Codes) -> str | None:
    """Why station terms cannot be told from the other terms, or None if they can."""
    n_stations = stations.max() + 1
    pairs = stations * (events.max() + 1) + events
    first_pair = np.zeros(n_stations, dtype=pairs.dtype)
    first_pair[stations] = pairs
    if (first_pair[stations] == pairs).all():
        return "no station recorded more than one event"
    return "all records are from one station" if n_stations == 1 else None


def stations_differ(residuals: Floats, events: Codes, stations: Codes) -> bool:
    """Whether stations recur and have terms of their own, by an F test within events."""
    if why_not_crossed(events, stations):
        return False
    within = residuals - (np.bincount(events, residuals) / np.bincount(events))[events]
    counts = np.bincount(stations)
    between = np.sum(np.bincount(stations, within) ** 2 / counts)
    degrees = len(counts) - 1, len(within) - len(counts)
    rest = max(float(within @ within - between), 1e-300)
    ratio = (between / degrees[0]) / (rest / degrees[1])
    return bool(fdtrc(*degrees, ratio) < _STATION_TEST_LEVEL)


def split_residuals(
    total: ArrayLike, events: ArrayLike, stations: ArrayLike | None = None
) -> Split:
    """Split residuals by event or, given stations that recur, by crossed event and station.

    A record without a finite residual or without an event is left out, and its terms are NaN. One
    without a station counts as the only record of a station that `Split.stations` does not list.

    >>> split = split_residuals([0.0, 2.0, 4.0, 6.0], ["a", "a", "b", "b"])
    >>> round(split.bias, 2), round(split.tau**2, 2), round(split.phi**2, 2)
    (3.0, 3.0, 2.0)
    """
    values = np.asarray(total, dtype=float)
    event_labels = _labels(events)
    used = np.isfinite(values) & pd.notna(event_labels)
    if not used.any():
        raise FitError("no record has both a residual and an event")
    values = values[used]
    event_codes, event_ids = level_codes(event_labels[used])

    def spread(terms: Floats) -> Floats:
        full = np.full(len(used), np.nan)
        full[used] = terms
        return full

    if obstacle := _why_not_split(values, event_codes):
        bias, phi, zeros = float(values.mean()), float(values.std()), np.zeros(len(event_ids))
        varies = np.ptp(values) > 0
        return Split(
            bias=bias,
            bias_se=phi / len(values) ** 0.5 if varies and len(event_ids) > 1 else None,
            tau=0.0,
            phi=phi,
            loglik=-len(values) / 2 * float(np.log(2 * np.pi * phi**2) + 1) if varies else None,
            converged=True,
            events=_levels(event_ids, event_codes, zeros, zeros),
            dB_e=spread(zeros[event_codes]),
            dW_es=spread(values - bias),
            notes=(f"Event terms are zero, as {obstacle}.",),
        )

    notes = []
    by_station: dict[str, Any] = {}
    if stations is not None:
        station_codes, station_ids = level_codes(_labels(stations)[used])
        if obstacle := why_not_crossed(event_codes, station_codes):
            notes.append(f"There are no station terms, as {obstacle}.")
    if stations is None or obstacle:
        solution, by_event = _maximise_about_bias(values, event_structure(event_codes, values))
        within = solution.residuals - by_event[0][event_codes]
    else:
        design = design_of(event_codes, station_codes)
        structure = structure_on(design, event_codes, values)
        solution, (by_event, (terms, errors)) = _maximise_about_bias(values, structure, design)
        within = solution.residuals - by_event[0][event_codes]
        by_station = {
            "phi_s2s": float(np.sqrt(solution.parameters[1])),
            "phi_ss": float(np.sqrt(solution.parameters[2])),
            "stations": _levels(station_ids, station_codes, terms, errors),
            "dS2S_s": spread(terms[station_codes]),
            "dWS_es": spread(within - terms[station_codes]),
        }
    names = ("tau", "phi_s2s", "phi_ss") if by_station else ("tau", "phi")
    return Split(
        bias=float(solution.coefficients[0]),
        bias_se=float(np.sqrt(solution.coefficient_covariance[0, 0])),
        tau=float(np.sqrt(solution.parameters[0])),
        phi=float(np.sqrt(solution.parameters[1:].sum())),
        loglik=solution.loglik,
        converged=solution.converged,
        events=_levels(event_ids, event_codes, *by_event),
        dB_e=spread(by_event[0][event_codes]),
        dW_es=spread(within),
        notes=tuple(notes),
        loose=tuple(compress(names, _loose(solution))),
        **by_station,
    )


def _labels(labels: ArrayLike) -> Any:
    return labels if isinstance(labels, np.ndarray) else pd.Series(labels, copy=False).array


class _AboutBias:
    """A covariance for residuals that are given by two numbers: multiples of 1 and of the values.

    With a constant mean there are no others, so one pass over the records serves every bias.
    """

    def __init__(self, structure: Structure[Any], basis: Floats, parameters: Floats) -> None:
        self.whole, self.basis = structure.factorise(parameters), basis
        # The likelihood counts the constant term of only the two numbers that it is given.
        self.logdet = self.whole.logdet + (basis.shape[1] - 2) * np.log(2 * np.pi)
        ones, white = self.whole.whiten(basis)
        size = ones @ ones
        along = ones @ white / size
        white -= along * ones
        self.root = np.array([[size**0.5, 0.0], [along * size**0.5, (white @ white) ** 0.5]])

    def whiten(self, rows: Floats) -> Floats:
        return np.asarray(rows @ self.root)

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        score, information = self.whole.score(residuals @ self.basis)
        return score, information


def _maximise_about_bias(
    values: Floats, structure: Structure[Any], design: Design | None = None
) -> tuple[Solution[Any], Any]:
    """The maximum, and its factor's terms."""
    centre = values.mean()
    basis = np.array([np.ones(len(values)), values - centre])
    climb = partial(
        maximise, np.array([centre, 1.0]), lambda bias: np.array([bias[0], 0.0]), np.array([centre])
    )
    if not (design and is_large(design, structure.starts)):
        found = climb(replace(structure, factorise=partial(_AboutBias, structure, basis)))
        residuals = values - found.coefficients[0]
        return replace(found, residuals=residuals), found.factor.whole.terms(residuals)

    found = climb(large_structure(design, structure, basis))
    step, slope = found.last_step or (np.zeros(3), 0.0)
    found.factor.finish_at(found.parameters + step)
    ones, both = found.factor.gram[0]
    found = replace(
        found,
        coefficients=np.array([centre + both / ones]),
        coefficient_covariance=np.array([[1 / ones]]),
        parameters=found.parameters + step,
        residuals=basis[1] - both / ones,
        loglik=found.loglik + slope / 2,
    )
    return found, found.factor.terms(np.array([-both / ones, 1.0]))


def _loose(solution: Solution[Any]) -> NDArray[np.bool_]:
    """Which variances cannot be told from zero, or are far off at a peak that is about as high."""
    variances, errors = solution.parameters, np.sqrt(np.diag(solution.parameter_covariance))
    rivalled = np.ptp(solution.peaks, axis=0) > _RIVAL_SHARE * variances.sum()
    loose: NDArray[np.bool_] = (errors == 0) | (variances < Z95 * errors) | rivalled
    return loose


def _why_not_split(values: Floats, events: Codes) -> str | None:
    if events.max() == 0:
        return "all records are of one event, whose term is in the bias"
    if events.max() + 1 == len(events):
        return "no event has two records, so phi holds all of the scatter"
    return "the residuals do not vary" if np.ptp(values) == 0 else None


def _levels(ids: NDArray[Any], codes: Codes, terms: Floats, se: Floats) -> Levels:
    known = slice(len(ids))
    return Levels(ids, terms[known], np.bincount(codes)[known], se[known])
