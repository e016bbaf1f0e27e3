"""Records, events and stations whose residuals lie far from the others', on robust scales.

A split by likelihood lets an outlier widen the deviations that would show it, and leak into its
neighbours' terms. So the terms here ignore records that lie far out, each record is judged by terms
made without it, an event or station by its median, and all scales are median absolute deviations.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.diagnostics import first_of_each
from husid.analysis.kernels import (
    find_middles,
    keep_between,
    score_records,
    weigh_levels,
    weigh_records,
)
from husid.analysis.pairs import Grouping
from husid.analysis.residuals import Records, Residuals
from husid.array_types import Codes, Floats, Mask

LEVELS = ("record", "event", "station")

_MAD_TO_SD = 1.4826
_VARIANCE_OF_MEDIAN = np.pi / 2
_FEWEST_RECORDS = 20
_FEWEST_LEVELS = 8
_USUAL_LEVELS = 15
_SWEEPS = 5
_SAMPLE = 1000
_HALF_WEIGHT_Z = 3.5


class Outliers(NamedTuple):
    """One level's outliers: a row of the analysed records for each, and their robust scores."""

    rows: Codes
    z: Floats


Found = dict[str, Outliers]


class _Term:
    """Event or station terms. `left_out` is each record's, as the level's other records give it."""

    def __init__(self, labels: Codes, variance: float) -> None:
        self.by, self.variance = Grouping(labels), variance
        self.fitted, self.left_out = np.zeros((2, len(labels)))
        self.doubt = np.full(len(labels), variance)
        # NumPy sorts narrow integers by their digits, in one or two passes.
        narrow = self.by.codes.astype(np.min_scalar_type(len(self.by)))
        self._order = np.argsort(narrow, kind="stable")

    def start(self, values: Floats) -> None:
        """From medians, so that a whole level that lies far out is not taken for its records."""
        self.fitted = np.where(self.by.counts > 2, np.clip(0, *self.middles(values)), 0)[
            self.by.codes
        ]

    def update(self, values: Floats, weights: Floats) -> None:
        sums, precision = np.zeros(len(self.by)), np.zeros(len(self.by))
        by_record = self.fitted, self.left_out, self.doubt
        weigh_levels(values, weights, self.by.codes, 1 / self.variance, sums, precision, *by_record)

    def middles(self, values: Floats) -> Floats:
        """Each level's two middle values.

        Its median is what lies between them nearest zero: one bad record is no level.
        """
        middles, ends = np.empty((2, len(self.by))), self.by.counts.cumsum().astype(np.int64)
        find_middles(values.take(self._order), ends, *middles)
        return middles

    def scores(self, values: Floats, noise: Floats) -> Floats:
        """Each level's median in robust deviations; zero for a lone record, judged as such."""
        several = self.by.counts > 1
        if several.sum() < _FEWEST_LEVELS:
            return np.zeros(len(self.by))
        errors = np.bincount(self.by.codes, noise) / self.by.counts**2
        middles = self.middles(values)
        centres = np.where(self.by.counts > 2, np.clip(0, *middles), middles.mean(axis=0))
        spread = np.sqrt(self.variance + _VARIANCE_OF_MEDIAN * errors)
        # A few levels can agree by chance, so their scale leans on the usual one, and is widened.
        count = several.sum()
        pooled = count * _scale((centres / spread)[several]) ** 2 + _USUAL_LEVELS
        scale = np.sqrt(pooled / (count + _USUAL_LEVELS)) * (1 + 4 / count)
        z: Floats = several * np.clip(0, *middles - _median(centres[several])) / spread / scale
        return z


def find_outliers(residuals: Residuals, records: Records, limit: float) -> Found:
    """What lies over `limit` robust deviations out, by level."""
    rows, values = residuals.rows.astype(np.intp), residuals.total - _median(residuals.total)
    if len(rows) < _FEWEST_RECORDS or (variance := _scale(values) ** 2) < 1e-12:
        return {}
    events, stations = (_Term(by[rows], variance / 4) for by in (records.events, records.stations))
    events.start(values)
    stations.start(values - events.fitted)
    rest = variance / 2
    z = (values - events.fitted - stations.fitted) / np.sqrt(variance)
    weights = np.empty_like(z)
    for _ in range(_SWEEPS):
        weigh_records(z, _HALF_WEIGHT_Z, rest, weights)
        events.update(values - stations.fitted, weights)
        stations.update(values - events.fitted, weights)
        values = values - _median(values - events.fitted - stations.fitted)
        terms = events.left_out, stations.left_out
        score_records(values, *terms, rest, events.doubt, stations.doubt, z)
        z -= _median(z)
        z /= max(_MAD_TO_SD * _median(np.abs(z)), 1e-6)

    found = {}
    for level, term, other in (("event", events, stations), ("station", stations, events)):
        scores = term.scores(values - other.left_out, rest + other.doubt)
        far = np.flatnonzero(np.abs(scores) > limit)
        first = first_of_each(term.by.codes) if len(far) else far
        found[level] = Outliers(rows[first[far]], scores[far])
    alone = (np.abs(z) > limit) & ~affected(found, records, ("event", "station"))[rows]
    return {"record": Outliers(rows[alone], z[alone])} | found


def _scale(values: Floats) -> float:
    return _MAD_TO_SD * _median(np.abs(values - _median(values)))


def _median(values: Floats) -> float:
    """In a tenth of NumPy's time: of many values, only those near a sample's median are ordered."""
    lower, upper = (len(values) - 1) // 2, len(values) // 2
    if len(values) > 4 * _SAMPLE:
        sample, near = np.sort(values[:: len(values) // _SAMPLE]), np.empty(len(values))
        low, high = sample[int(0.45 * len(sample))], sample[int(0.55 * len(sample))]
        count, below = keep_between(np.ascontiguousarray(values), low, high, near)
        if below <= lower and upper < below + count:
            values, lower, upper = near[:count], lower - below, upper - below
    parted = np.partition(values, upper)
    return float(parted[: lower + 1].max() + parted[upper]) / 2


def affected(found: Found, records: Records, levels: Collection[str] = LEVELS) -> Mask:
    """The records that are outlying, or whose event or station is."""
    hit = np.zeros(len(records.events), dtype=bool)
    for level in found.keys() & set(levels):
        codes = {"event": records.events, "station": records.stations}.get(level)
        if codes is None:
            hit[found[level].rows] = True
        elif len(found[level].rows):
            hit |= np.isin(codes, codes[found[level].rows], kind="table")
    return hit


def outlier_frame(
    references: Sequence[Residuals], found: Sequence[Found], labels: pd.DataFrame
) -> pd.DataFrame:
    """The rows of the table. An event or a station has only its own id."""
    runs = [
        (level, residuals.im, residuals.model, *outliers)
        for residuals, by_level in zip(references, found, strict=True)
        for level, outliers in by_level.items()
    ]
    if not runs:
        return pd.DataFrame()
    *names, rows, z = zip(*runs, strict=True)
    sizes, at = list(map(len, rows)), np.concatenate(rows)
    level, im, model = (pd.array(list(texts), "str").repeat(sizes) for texts in names)
    ids = {
        f"{name}_id": labels[f"{name}_id"].array.take(
            np.where(level.isin([name, "record"]), at, -1), allow_fill=True
        )
        for name in LEVELS
    }
    return pd.DataFrame(ids | {"level": level, "im": im, "model": model, "z": np.concatenate(z)})


def worst(table: pd.DataFrame) -> pd.DataFrame:
    """Each outlier once, at its farthest measure and with `id` and `n_measures`; farthest first."""
    ids = table["record_id"].fillna(table["event_id"]).fillna(table["station_id"])
    table = table.assign(id=ids).sort_values("z", key=abs, ascending=False, kind="stable")
    table["n_measures"] = table.groupby(["level", "id"])["im"].transform("size")
    return table.drop_duplicates(["level", "id"], ignore_index=True)
