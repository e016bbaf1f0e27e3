"""`columns:NAME`: a model that a user has evaluated already, and put in a table's columns."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.errors import InputError, UsageError
from husid.models.base import Model, Prediction
from husid.names import UNSTATED, sort_measures, split_column

PREFIX = "columns:"


class ColumnModel(Model):
    """Lognormal, from NAME_<measure>_median, and _sigma or both _tau and _phi.

    The measure may name its component, as in mine_PGA_rotd50_median.
    """

    citation = "The user's own columns"
    predictors = ()
    tectonic_region = None

    def __init__(self, label: str, columns: Iterable[object]) -> None:
        self.name, self.ranges = PREFIX + label, {}
        pattern = re.compile(rf"{re.escape(label)}_(.+)_(median|sigma|tau|phi)", re.IGNORECASE)
        self._columns: dict[str, dict[str, str]] = {}
        components: dict[str, str] = {}
        for column in map(str, columns):
            if (match := pattern.fullmatch(column)) and (named := split_column(match[1])):
                im, part = named[0], match[2].lower()
                if (other := self._columns.setdefault(im, {}).setdefault(part, column)) != column:
                    raise UsageError(f"{other} and {column} are both the {part} of {im}. Keep one.")
                if part == "median":
                    components[im] = named[1]
        if not self._columns:
            raise UsageError(
                f"{self.name} needs columns such as {label}_PGA_median and {label}_PGA_sigma, and "
                "the table has none. Add them, or correct the name."
            )
        for im, parts in self._columns.items():
            if "median" not in parts or not ("sigma" in parts or {"tau", "phi"} <= set(parts)):
                raise UsageError(
                    f"{self.name} has only {', '.join(parts.values())}. Give {label}_{im}_median, "
                    f"and {label}_{im}_sigma or both {label}_{im}_tau and {label}_{im}_phi."
                )
        self.measures = tuple(sort_measures(self._columns))
        self.optional = tuple(name for parts in self._columns.values() for name in parts.values())
        stated = set(components.values())
        self.component = stated.pop() if len(stated) == 1 else UNSTATED

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        values = {part: _read(scenarios[name], part) for part, name in self._columns[im].items()}
        tau = phi = None
        sigma = values.get("sigma", np.full(len(scenarios), np.nan))
        if {"tau", "phi"} <= set(values):
            tau, phi = values["tau"], values["phi"]
            sigma = np.where(np.isnan(sigma), np.hypot(tau, phi), sigma)
        mean = np.where(np.isnan(sigma), np.nan, np.log(values["median"]))
        return Prediction(mean, sigma, tau, phi)


def _read(column: pd.Series, part: str) -> Floats:
    values: Floats = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    possible = np.isfinite(values) & ((values >= 0) if part == "tau" else (values > 0))
    if len(wrong := column[column.notna().to_numpy() & ~possible]):
        what = "in the measure's unit, not its logarithm" if part == "median" else "in ln units"
        raise InputError(
            f"{column.name} cannot be {wrong.iloc[0]}. Give a positive {part} {what}, or a blank."
        )
    return values
