"""Predictors of a scenario table as arrays, with NaN for what is missing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.columns import MECHANISMS, estimated_flag
from husid.models.base import Floats


def numbers(scenarios: pd.DataFrame, name: str) -> Floats:
    """A numeric column; all NaN if the table lacks it."""
    if name not in scenarios:
        return np.full(len(scenarios), np.nan)
    values: Floats = scenarios[name].to_numpy(dtype=float, na_value=np.nan)
    return values


def is_estimated(scenarios: pd.DataFrame, name: str) -> NDArray[np.bool_]:
    """Where a column is marked as estimated or substituted."""
    marked: NDArray[np.bool_] = numbers(scenarios, estimated_flag(name)) == 1
    return marked


def measured(scenarios: pd.DataFrame, name: str) -> Floats:
    """A numeric column without its estimated values."""
    return np.where(is_estimated(scenarios, name), np.nan, numbers(scenarios, name))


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


def by_mechanism(codes: NDArray[np.intp], values: Mapping[str, float]) -> Floats:
    """Each row's value for its mechanism; zero for a mechanism that is not listed."""
    return np.array([values.get(name, 0.0) for name in MECHANISMS])[codes]
