"""A user's scenarios, checked and completed for one model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from husid.columns import MECHANISMS, METADATA, estimated_flag
from husid.errors import UsageError, suggest
from husid.models.base import Model
from husid.models.inputs import mechanisms
from husid.models.papers.kaklamanos_2011 import fill_missing

_MECHANISMS = {
    **{code: code for code in MECHANISMS},
    "STRIKE-SLIP": "SS",
    "NORMAL": "NM",
    "REVERSE": "RV",
    "UNKNOWN": "U",
}


def gather_scenarios(
    model: Model | None, scenarios: pd.DataFrame | None, predictors: Mapping[str, Any]
) -> pd.DataFrame:
    """One table from a table, from scalars and sequences, or from a table and overrides."""
    inputs = (*model.predictors, *model.optional) if model else ("weight", "ry0", "vs30measured")
    valid = [*METADATA, *inputs, "epsilon"]
    given = {name: value for name, value in predictors.items() if value is not None}
    for name in given.keys() - valid:
        raise UsageError(f"Unknown predictor {name!r}. {suggest(name, valid)}")
    given = {name: x if np.isscalar(x) else np.asarray(x) for name, x in given.items()}
    if scenarios is None:
        scenarios = pd.DataFrame(index=range(max(map(np.size, given.values()), default=1)))
    for name, value in given.items():
        if np.ndim(value) > 1 or np.size(value) not in (1, len(scenarios)):
            raise UsageError(
                f"{name} needs one value, or one for each of {len(scenarios)} scenarios."
            )
    table = scenarios.drop(columns=[estimated_flag(name) for name in given], errors="ignore")
    table = table.assign(**{n: np.broadcast_to(x, len(table)) for n, x in given.items()})
    return _checked(table)


def complete_scenarios(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """The table with estimates of the predictors that the model cannot do without."""
    filled = fill_missing(table)
    needed = [name for name in model.predictors if name in filled]
    table = table.assign(**filled[needed + [estimated_flag(name) for name in needed]])
    table["mechanism"] = mechanisms(table).astype(str)
    absent = [name for name in model.predictors if name not in table]
    if absent:
        # Name what the rest is estimated from, not everything that follows from it.
        causes = [name for name in absent if name in ("mag", "rrup", "vs30")] or absent
        raise UsageError(f"{model.name} needs {' and '.join(causes)}. Add that to the scenario.")
    return table


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    for name in [name for name in table if name in METADATA and METADATA[name].kind == "number"]:
        column, values = METADATA[name], pd.to_numeric(table[name], errors="coerce").astype(float)
        if name == "rake":
            values = values.mask(values.between(180, 360, inclusive="right"), values - 360)
        low = -np.inf if column.low is None else column.low
        high = np.inf if column.high is None else column.high
        possible = values.between(low, high) & np.isfinite(values) & (values != -999)
        if len(wrong := table[name][table[name].notna() & ~possible]):
            limits = f"from {low:g} to {high:g} {column.unit}".rstrip()
            raise UsageError(f"{name} cannot be {wrong.iloc[0]}. Give a number {limits}.")
        table[name] = values
    if "mechanism" in table:
        text = table["mechanism"].astype("str").str.strip().str.upper()
        for name in text[text.notna() & ~text.isin(_MECHANISMS)]:
            raise UsageError(f"Unknown mechanism {name!r}. {suggest(name, _MECHANISMS)}")
        table["mechanism"] = text.map(_MECHANISMS)
    return table
