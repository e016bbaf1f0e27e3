"""A column of residuals split into a bias, event terms, station terms and the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from husid.errors import FitError, InputError, UsageError, suggest
from husid.fitting.effects import Levels, split_residuals


@dataclass(frozen=True)
class Partition:
    """Maximum-likelihood deviations, and the terms as tables.

    `terms` has the index of the table. What concerns stations is None unless they recur.
    """

    bias: float
    bias_se: float | None
    tau: float
    phi: float
    phi_s2s: float | None
    phi_ss: float | None
    loglik: float | None
    converged: bool
    n_records: int
    terms: pd.DataFrame
    events: pd.DataFrame
    stations: pd.DataFrame | None
    notes: tuple[str, ...]

    def summary(self) -> dict[str, float | None]:
        """The numbers that `husid partition --json` prints."""
        names = ("bias", "bias_se", "tau", "phi", "phi_s2s", "phi_ss", "loglik", "converged")
        return {name: getattr(self, name) for name in names} | {
            "n_records": self.n_records,
            "n_events": len(self.events),
            "n_stations": None if self.stations is None else len(self.stations),
        }


def partition(table: pd.DataFrame, column: str, *, by_station: bool = True) -> Partition:
    """Split a column by `event_id` and, where its stations recur, by crossed `station_id`.

    >>> table = pd.DataFrame({"event_id": list("aabb"), "total": [0.0, 2.0, 4.0, 6.0]})
    >>> partition(table, "total").events.round(2)
      event_id  n_records  dB_e    se
    0        a          2  -1.5  0.87
    1        b          2   1.5  0.87
    """
    total = _residuals(table, column)
    notes = []
    used = np.isfinite(total) & table["event_id"].notna()
    if not used.all():
        notes.append(f"{(~used).sum():,} of {len(used):,} rows lack {column} or event_id.")
    if by_station and "station_id" not in table:
        notes.append("There is no station_id column, so the split is by event alone.")
    split = split_residuals(
        total, table["event_id"], table.get("station_id") if by_station else None
    )
    if len(split.events.ids) in (1, used.sum()):
        raise FitError(
            f"{column} cannot be split: that needs two events or more, one with several records"
        )
    if split.loose:
        notes.append(
            f"These records hardly separate {' and '.join(split.loose)} from the rest of the "
            "scatter: quite other values fit about as well."
        )
    terms = {name: getattr(split, name) for name in ("dB_e", "dW_es", "dS2S_s", "dWS_es")}
    return Partition(
        split.bias,
        split.bias_se,
        split.tau,
        split.phi,
        split.phi_s2s,
        split.phi_ss,
        split.loglik,
        split.converged,
        int(used.sum()),
        pd.DataFrame(terms, index=table.index, dtype=float),
        _levels(split.events, "event_id", "dB_e"),
        None if split.stations is None else _levels(split.stations, "station_id", "dS2S_s"),
        (*notes, *split.notes),
    )


def _residuals(table: pd.DataFrame, column: str) -> pd.Series:
    if column not in table:
        raise UsageError(f"There is no column {column!r}. {suggest(column, map(str, table))}")
    if "event_id" not in table:
        raise InputError("There is no event_id column. Add one that names each row's earthquake.")
    total = pd.to_numeric(table[column], errors="coerce").astype(float)
    if len(text := table[column][total.isna() & table[column].notna()]):
        raise InputError(f"{column} holds {text.iloc[0]!r}, which is no number. Blank or mend it.")
    # A release's residuals.parquet stacks them, and a pooled split would mean nothing.
    for name in ("model", "im"):
        if name in table and table[name][total.notna()].nunique() > 1:
            raise InputError(f"The table has more than one {name}. Keep the rows of one.")
    return total


def _levels(levels: Levels, name: str, term: str) -> pd.DataFrame:
    return pd.DataFrame(
        {name: levels.ids, "n_records": levels.counts, term: levels.terms, "se": levels.se}
    )
