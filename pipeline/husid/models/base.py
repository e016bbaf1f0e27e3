"""The interface that published and fitted ground-motion models share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Scale = Literal["ln", "ln1p", "power0.3"]


@dataclass(frozen=True)
class Prediction:
    """A distribution a scenario, normal on `scale`, with NaN where there is no prediction.

    On `power0.3` it is cut off below zero. With `p_zero`, it is that of the non-zero values.
    """

    mean: Floats
    sigma: Floats
    tau: Floats | None = None
    phi: Floats | None = None
    scale: Scale = "ln"
    p_zero: Floats | None = None


class Model(ABC):
    """A model of some measures, in the units of `husid.names`.

    `predictors` must be columns of a scenario table; `optional` ones are used where present.
    `measures` lists families (SA) or whole names (DB(0.05)).
    """

    name: str
    citation: str
    measures: tuple[str, ...]
    component: str
    predictors: tuple[str, ...]
    optional: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]]
    in_sample: bool = False

    def supports(self, im: str) -> bool:
        """Whether the model predicts this measure."""
        return im in self.measures

    @abstractmethod
    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        """The distribution of `im` for each row."""

    def in_range(self, scenarios: pd.DataFrame) -> NDArray[np.bool_]:
        """Whether each row lies within the model's stated range."""
        inside = np.ones(len(scenarios), dtype=bool)
        for column, (low, high) in self.ranges.items():
            if column in scenarios:
                values = scenarios[column].to_numpy(dtype=float, na_value=np.nan)
                inside &= ~((values < low) | (values > high))
        return inside
