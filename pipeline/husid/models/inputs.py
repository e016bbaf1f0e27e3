"""Predictors of a scenario table as arrays, with NaN for what is missing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Floats
from husid.columns import MECHANISMS, estimated_flag
from husid.models.base import Flags, Model
from husid.names import parse_measure
from husid.settings.fit import ModelSettings

SITE_COLUMNS = ("vs30", "site_class", "geomatrix")
ROCK_VS30: float = ModelSettings.model_fields["rock_vs30"].default
"""The Vs30 from which an unclassed site is rock."""

_SOIL = {
    "geomatrix": {"A": 0.0, "B": 0.0, "C": 1.0, "D": 1.0, "E": 1.0},
    "site_class": {"ROCK": 0.0, "SOIL": 1.0},
}


def numbers(scenarios: pd.DataFrame, name: str) -> Floats:
    """A numeric column; all NaN if the table lacks it."""
    if name not in scenarios:
        return np.full(len(scenarios), np.nan)
    values: Floats = scenarios[name].to_numpy(dtype=float, na_value=np.nan)
    return values


def is_estimated(scenarios: pd.DataFrame, name: str) -> Flags:
    """Where a column is marked as estimated or substituted."""
    marked: Flags = numbers(scenarios, estimated_flag(name)) == 1
    return marked


def measured(scenarios: pd.DataFrame, name: str) -> Floats:
    """A numeric column without its estimated values."""
    return np.where(is_estimated(scenarios, name), np.nan, numbers(scenarios, name))


def beyond_usable_period(table: pd.DataFrame, im: str) -> Flags:
    """Where `im` is an SA, FAS or EAS outside a record's usable frequencies."""
    family, argument = parse_measure(im)
    if family not in ("SA", "FAS", "EAS") or not argument:
        return np.zeros(len(table), dtype=bool)
    frequency, highest = argument, numbers(table, "highest_usable_freq")
    if family == "SA":
        frequency = 1 / argument
    else:
        # A stiff oscillator follows the ground whatever the low-pass; a Fourier amplitude does not.
        highest = np.where(np.isnan(highest), numbers(table, "lowpass") / 1.25, highest)
    low = numbers(table, "lowest_usable_freq") > frequency * (1 + 1e-9)
    outside: Flags = low | ((highest > 0) & (highest < frequency * (1 - 1e-9)))
    return outside


def mechanism_codes(scenarios: pd.DataFrame) -> NDArray[np.intp]:
    """Each row's index in `MECHANISMS`: as stated, else from the rake, else unknown.

    A rake within 60 degrees of pure dip-slip is reverse or normal.
    """
    unknown = MECHANISMS.index("U")
    codes = np.full(len(scenarios), unknown)
    if "mechanism" in scenarios:
        found, names = pd.factorize(scenarios["mechanism"])
        known = [MECHANISMS.index(name) if name in MECHANISMS else unknown for name in names]
        codes = np.array([*known, unknown])[found]
    rake = numbers(scenarios, "rake")
    derive = (codes == unknown) & np.isfinite(rake)
    rake = (rake[derive] + 180) % 360 - 180
    codes[derive] = np.select(
        [abs(rake - 90) < 60, abs(rake + 90) < 60],
        [MECHANISMS.index("RV"), MECHANISMS.index("NM")],
        MECHANISMS.index("SS"),
    )
    return codes


def unknown_mechanism(scenarios: pd.DataFrame) -> Flags:
    """Where neither a mechanism nor a rake is given."""
    unknown: Flags = mechanism_codes(scenarios) == MECHANISMS.index("U")
    return unknown


def taken_as_strike_slip(model: Model, scenarios: pd.DataFrame) -> Flags:
    """Where the model needs a mechanism, and has none."""
    reads = "mechanism" in (*model.predictors, *model.optional)
    return unknown_mechanism(scenarios) & (reads and not model.allows_unknown_mechanism)


def by_mechanism(codes: NDArray[np.intp], values: Mapping[str, float]) -> Floats:
    """Each row's value for its mechanism; zero for a mechanism that is not listed."""
    return np.array([values.get(name, 0.0) for name in MECHANISMS])[codes]


def mechanisms(scenarios: pd.DataFrame) -> pd.Categorical:
    """Each row's mechanism, with no blanks."""
    return pd.Categorical.from_codes(mechanism_codes(scenarios), MECHANISMS)


def stated_soil(scenarios: pd.DataFrame) -> Floats:
    """1 for soil and 0 for rock, by Geomatrix letter or else by site class; NaN if neither says."""
    soil = np.full(len(scenarios), np.nan)
    for name, meanings in _SOIL.items():
        if name in scenarios:
            found, labels = pd.factorize(scenarios[name])
            stated = [meanings.get(str(label).strip().upper(), np.nan) for label in labels]
            soil = np.where(np.isnan(soil), np.array([*stated, np.nan])[found], soil)
    return soil


def on_soil(scenarios: pd.DataFrame, rock_vs30: float = ROCK_VS30) -> Floats:
    """1 for soil and 0 for rock: as stated, else by Vs30."""
    stated, vs30 = stated_soil(scenarios), numbers(scenarios, "vs30")
    return np.where(np.isnan(stated) & (vs30 > 0), vs30 < rock_vs30, stated)
