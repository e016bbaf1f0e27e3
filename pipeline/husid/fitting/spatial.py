"""The covariance of records whose within-event errors correlate as exp(-distance / range)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from husid.array_types import Codes, Floats
from husid.fitting.events import SMALLEST_SHARE
from husid.fitting.scoring import Structure

EARTH_RADIUS_KM = 6371.0
COLOCATED_KM = 0.001
RANGE_BOUNDS_KM = (0.01, 1000.0)

_FIRST_RANGES_KM = (0.3, 2.0, 8.0, 30.0, 120.0)
_UNRELATED_KM = 1e9
# Beyond this many ranges the correlation is nil, and exp would give slow subnormal numbers.
_FARTHEST = 60.0


def chord_distances(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Straight-line distances in km between all pairs of points on the sphere.

    Any correlation function that is valid in space is valid with these.

    >>> float(chord_distances([0, 0], [0, 1])[0, 1].round(2))
    111.19
    """
    north, east = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    points = EARTH_RADIUS_KM * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    distances: Floats = cdist(points, points)
    return distances


@dataclass(frozen=True)
class Network:
    """The records of one event, and the distances between their stations."""

    rows: Codes
    distances: Floats
    colocated: int

    def correlation(self, range_km: float) -> Floats:
        """The correlation matrix of the within-event errors."""
        return np.exp(-np.minimum(self.distances / range_km, _FARTHEST))


def networks(events: Codes, lat: Floats, lon: Floats, ranks: Codes) -> Iterator[Network]:
    """The network of each event.

    The exponential model makes records at one place identical, which they never are. So of
    co-located records, only the first by `ranks` is correlated with its neighbours; the others,
    and records without coordinates, are independent within their event.
    """
    order = np.lexsort((ranks, events))
    for rows in np.split(order, np.flatnonzero(np.diff(events[order])) + 1):
        distances = chord_distances(lat[rows], lon[rows])
        repeated = np.tril(distances < COLOCATED_KM, -1).any(axis=1)
        alone = repeated | np.isnan(lat[rows] + lon[rows])
        distances[alone] = distances[:, alone] = _UNRELATED_KM
        np.fill_diagonal(distances, 0.0)
        yield Network(rows, distances, int(repeated.sum()))


class SpatialCovariance:
    """V at (tau^2, phi^2, ln range): a dense block an event."""

    def __init__(self, blocks: list[Network], parameters: Floats) -> None:
        self.blocks = blocks
        self.tau2, self.phi2 = parameters[:2]
        self.range_km = float(np.exp(parameters[2]))
        self.logdet = 0.0
        self.whiteners = []
        for block in blocks:
            matrix = self.tau2 + self.phi2 * block.correlation(self.range_km)
            root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the spatial covariance is not positive definite")
            self.logdet += 2 * float(np.log(root.diagonal()).sum())
            self.whiteners.append(lapack.dtrtri(root, lower=True, overwrite_c=True)[0].T)

    def whiten(self, rows: Floats) -> Floats:
        pairs = zip(self.blocks, self.whiteners, strict=True)
        return np.hstack([rows[:, block.rows] @ whitener for block, whitener in pairs])

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        score, information = np.zeros(3), np.zeros((3, 3))
        for block, whitener in zip(self.blocks, self.whiteners, strict=True):
            # Each derivative D of the block is taken as W D W', whose trace is that of inv(V) D.
            size = len(whitener)
            ones = whitener.sum(axis=0)
            by_range = block.correlation(self.range_km) * block.distances
            slopes = np.empty((3, size, size))
            slopes[0] = ones[:, None] * ones
            slopes[1] = (np.eye(size) - self.tau2 * slopes[0]) / self.phi2
            slopes[2] = whitener.T @ by_range @ whitener * (self.phi2 / self.range_km)
            white = residuals[block.rows] @ whitener
            flat = slopes.reshape(3, -1)
            score += slopes @ white @ white - flat[:, :: size + 1].sum(axis=1)
            information += flat @ flat.T
        return score / 2, information / 2


def spatial_structure(
    blocks: list[Network], residuals: Floats, tau2: float, phi2: float
) -> Structure[SpatialCovariance]:
    """The spatial covariances, starting from a fit without correlation.

    The likelihood can have several peaks in the range, so the best of a few is the first guess.
    """

    def profile(guess: float) -> tuple[float, Floats]:
        factor = SpatialCovariance(blocks, np.array([tau2, phi2, np.log(guess)]))
        scale = np.mean(factor.whiten(residuals[None]) ** 2)
        deviance = factor.logdet + len(residuals) * np.log(scale)
        return deviance, np.array([scale * tau2, scale * phi2, np.log(guess)])

    start = min(map(profile, _FIRST_RANGES_KM), key=lambda tried: tried[0])[1]
    shortest, longest = np.log(RANGE_BOUNDS_KM)
    return Structure(
        partial(SpatialCovariance, blocks),
        [start],
        low=np.array([0.0, SMALLEST_SHARE * (tau2 + phi2), shortest]),
        high=np.array([np.inf, np.inf, longest]),
        stride=np.array([np.inf, np.inf, 1.5]),
    )


def spatial_event_terms(
    blocks: Iterator[Network], residuals: Floats, tau: float, phi: float, range_km: float
) -> Floats:
    """The term of each record's event, where nearby records count for less than lone ones."""
    terms = np.empty_like(residuals)
    for block in blocks:
        weights = np.linalg.solve(block.correlation(range_km), np.ones(len(block.rows)))
        terms[block.rows] = (
            tau**2 * (weights @ residuals[block.rows]) / (phi**2 + tau**2 * weights.sum())
        )
    return terms
