"""The covariance of records whose within-event errors correlate as exp(-distance / range).

A nugget is the share of those errors' variance that has no spatial correlation. Station terms tie
the events' blocks together, and enter by Woodbury's identity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product, starmap

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, lapack
from scipy.spatial.distance import cdist

from husid.array_types import Codes, Floats
from husid.fitting.events import SMALLEST_SHARE, level_sums
from husid.fitting.scoring import PROGRESS, Structure

EARTH_RADIUS_KM = 6371.0
COLOCATED_KM = 0.001
RANGE_BOUNDS_KM = (0.01, 1000.0)

_FIRST_RANGES_KM = (0.3, 2.0, 8.0, 30.0, 120.0)
_FIRST_NUGGETS = (0.15, 0.5)
_NUGGET_BOUNDS = (SMALLEST_SHARE, 0.999)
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

    def correlation(self, range_km: float, nugget: float = 0.0) -> Floats:
        """The correlation matrix of the within-event errors."""
        matrix = self.distances / -range_km
        np.exp(np.maximum(matrix, -_FARTHEST, out=matrix), out=matrix)
        if nugget:
            matrix *= 1 - nugget
            np.fill_diagonal(matrix, 1.0)
        return matrix


def networks(
    events: Codes, lat: Floats, lon: Floats, ranks: Codes, nugget: bool = False
) -> Iterator[Network]:
    """The network of each event.

    Without a nugget, the model makes records at one place identical, which they never are. So of
    co-located records, only the first by `ranks` is then correlated with its neighbours; the
    others, and records without coordinates, are independent within their event.
    """
    order = np.lexsort((ranks, events))
    for rows in np.split(order, np.flatnonzero(np.diff(events[order])) + 1):
        distances = chord_distances(lat[rows], lon[rows])
        repeated = np.tril(distances < COLOCATED_KM, -1).any(axis=1) & (not nugget)
        alone = repeated | np.isnan(lat[rows] + lon[rows])
        distances[alone] = distances[:, alone] = _UNRELATED_KM
        np.fill_diagonal(distances, 0.0)
        yield Network(rows, distances, int(repeated.sum()))


class SpatialCovariance:
    """V at (tau^2, phi^2, ln range), then the nugget if there is one, then phi_s2s^2 if `stations`.

    Without stations it is a dense block A an event. With them, phi is phi_ss.
    """

    def __init__(
        self, blocks: list[Network], parameters: Floats, stations: Codes | None = None
    ) -> None:
        self.blocks, self.stations = blocks, stations
        self.tau2, self.phi2 = parameters[:2]
        self.range_km = float(np.exp(parameters[2]))
        self.has_nugget = len(parameters) - (stations is not None) > 3
        self.nugget = float(parameters[3]) if self.has_nugget else 0.0
        self.site2 = 0.0 if stations is None else float(parameters[-1])
        self.logdet = 0.0
        self.whiteners = []
        for block in blocks:
            matrix = block.correlation(self.range_km, self.nugget)
            matrix *= self.phi2
            matrix += self.tau2
            self.whiteners.append(lapack.dtrtri(self._root(matrix), lower=1, overwrite_c=1)[0].T)
        if stations is not None:
            # I + phi_s2s^2 Z' inv(A) Z, with Z the records' stations.
            tied = np.eye(stations.max() + 1)
            for block, inverse in zip(blocks, self._inverses, strict=True):
                at = stations[block.rows]
                np.add.at(tied, (at[:, None], at), self.site2 * inverse)
            self.tied = self._root(tied)

    def _root(self, matrix: Floats) -> Floats:
        """The Cholesky factor, in the matrix's place. Its determinant joins `logdet`."""
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the spatial covariance is not positive definite")
        self.logdet += 2 * float(np.log(root.diagonal()).sum())
        return np.asarray(root)

    @cached_property
    def _inverses(self) -> list[Floats]:
        return [_symmetric(lapack.dlauum(each.T, lower=True)[0]) for each in self.whiteners]

    def _by_blocks(self, rows: Floats) -> Floats:
        """inv(A) times each row."""
        solved = np.empty_like(rows)
        for block, inverse in zip(self.blocks, self._inverses, strict=True):
            solved[:, block.rows] = rows[:, block.rows] @ inverse
        return solved

    def _less_stations(self, rows: Floats) -> tuple[Floats, Floats]:
        """Each row less its station terms, and those terms over phi_s2s^2."""
        if self.stations is None:
            return rows, rows[:, :0]
        sums = level_sums(self.stations, self._by_blocks(rows), len(self.tied))
        pulls = cho_solve((self.tied, True), sums.T, check_finite=False).T
        return rows - self.site2 * pulls[:, self.stations], pulls

    def whiten(self, rows: Floats) -> Floats:
        left, pulls = self._less_stations(rows)
        pairs = zip(self.blocks, self.whiteners, strict=True)
        parts = [left[:, block.rows] @ whitener for block, whitener in pairs]
        return np.hstack([*parts, np.sqrt(self.site2) * pulls])

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The exact gradient, with the average information of Gilmour et al. (1995)."""
        left, pulls = self._less_stations(residuals[None])
        solved, stations = self._by_blocks(left)[0], self.stations
        # For each parameter's derivative D of V: D inv(V) r, and the trace of inv(V) D.
        directions, traces = np.zeros((5, len(residuals))), np.zeros(5)
        if stations is not None:
            untied = _symmetric(lapack.dpotri(self.tied, lower=True)[0])
            directions[4] = pulls[0, stations]
        for block, inverse in zip(self.blocks, self._inverses, strict=True):
            if stations is not None:
                at = stations[block.rows]
                shared = untied[np.ix_(at, at)]
                traces[4] += np.vdot(shared, inverse)
                inverse = inverse - self.site2 * inverse @ shared @ inverse
            own, decay = solved[block.rows], block.correlation(self.range_km)
            spread, overlap, trace = decay @ own, np.vdot(inverse, decay), inverse.trace()
            decay *= block.distances
            rate = self.phi2 * (1 - self.nugget) / self.range_km
            directions[:4, block.rows] = [
                np.full(len(own), own.sum()),
                spread + self.nugget * (own - spread),
                rate * (decay @ own),
                self.phi2 * (own - spread),
            ]
            traces[:4] += [
                inverse.sum(),
                overlap + self.nugget * (trace - overlap),
                rate * np.vdot(inverse, decay),
                self.phi2 * (trace - overlap),
            ]
        used = [True, True, True, self.has_nugget, stations is not None]
        white = self.whiten(directions[used])
        return (directions[used] @ solved - traces[used]) / 2, white @ white.T / 2

    def expected_information(self) -> Floats:
        """Without stations. Where the model misfits, the average information claims too much."""
        used = [True, True, True, self.has_nugget]
        information = np.zeros((4, 4))
        for block, whitener in zip(self.blocks, self.whiteners, strict=True):
            # Each derivative D of the block is taken as W D W', whose trace is that of inv(V) D.
            ones = whitener.sum(axis=0)
            by_range = block.correlation(self.range_km, self.nugget) * block.distances
            slopes = np.zeros((4, len(ones), len(ones)))
            slopes[0] = np.outer(ones, ones)
            slopes[1] = (np.eye(len(ones)) - self.tau2 * slopes[0]) / self.phi2
            slopes[2] = whitener.T @ by_range @ whitener * (self.phi2 / self.range_km)
            if self.has_nugget:
                slopes[3] = (whitener.T @ whitener - slopes[1]) * self.phi2 / (1 - self.nugget)
            information += slopes.reshape(4, -1) @ slopes.reshape(4, -1).T
        return information[np.ix_(used, used)] / 2


def _symmetric(lower: Floats) -> Floats:
    """The whole of a matrix whose upper triangle is zero."""
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


def spatial_structure(
    blocks: list[Network],
    residuals: Floats,
    tau2: float,
    phi2: float,
    nugget: bool = False,
    stations: Codes | None = None,
    site2: float = 0.0,
) -> Structure[SpatialCovariance]:
    """The spatial covariances, starting from a fit without correlation.

    The likelihood can have several peaks in the range, so the best of a few is the first guess.
    """
    used = np.array([True, True, True, nugget, stations is not None])
    factorise = partial(SpatialCovariance, blocks, stations=stations)

    def profile(range_km: float, share: float) -> tuple[float, Floats]:
        PROGRESS.info("trying a range of %g km", range_km)
        guess = np.array([tau2, phi2, np.log(range_km), share, site2])
        factor = factorise(guess[used])
        scale = np.sum(factor.whiten(residuals[None]) ** 2) / len(residuals)
        guess[[0, 1, 4]] *= scale
        return factor.logdet + len(residuals) * np.log(scale), guess[used]

    # A nugget does the work of the shortest range.
    guesses = product(_FIRST_RANGES_KM[nugget:], _FIRST_NUGGETS if nugget else [0.0])
    start = min(starmap(profile, guesses), key=lambda tried: tried[0])[1]
    shortest, longest = np.log(RANGE_BOUNDS_KM)
    least = SMALLEST_SHARE * (tau2 + phi2)
    return Structure(
        factorise,
        [start],
        low=np.array([0.0, least, shortest, _NUGGET_BOUNDS[0], 0.0])[used],
        high=np.array([np.inf, np.inf, longest, _NUGGET_BOUNDS[1], np.inf])[used],
        stride=np.array([np.inf, np.inf, 1.5, 0.3, np.inf])[used],
    )


def spatial_weights(
    blocks: Iterator[Network], size: int, phi: float, range_km: float, nugget: float = 0.0
) -> Floats:
    """Each record's weight in its event's term: nearby records count for less than lone ones."""
    weights = np.empty(size)
    for block in blocks:
        matrix = phi**2 * block.correlation(range_km, nugget)
        weights[block.rows] = np.linalg.solve(matrix, np.ones(len(matrix)))
    return weights


def spatial_event_terms(
    blocks: Iterator[Network],
    residuals: Floats,
    tau: float,
    phi: float,
    range_km: float,
    nugget: float = 0.0,
) -> Floats:
    """The term of each record's event."""
    listed, terms = list(blocks), np.empty_like(residuals)
    weights = tau**2 * spatial_weights(iter(listed), len(residuals), phi, range_km, nugget)
    for block in listed:
        own = weights[block.rows]
        terms[block.rows] = own @ residuals[block.rows] / (1 + own.sum())
    return terms
