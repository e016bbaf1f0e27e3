"""Models of PGA, PGV and SA that are tabulated by period."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.models.base import Model, Prediction, lognormal
from husid.models.papers.coefficients import read_coefficients
from husid.names import parse_measure
from husid.units import ACCELERATION_IN_G

Evaluate = Callable[[str], tuple[Floats, Floats | float, Floats | float]]
"""From a row's measure to ln median, tau and phi."""

MAIN_PERIODS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0)


class SpectralModel(Model):
    """Between the periods of its `table`, its results are linear in ln T. It has none beyond."""

    table: str
    measures: tuple[str, ...] = ("PGA", "PGV", "SA")
    component = "rotd50"

    @abstractmethod
    def tabulated(self, scenarios: pd.DataFrame) -> Evaluate:
        """The equations for these scenarios."""

    def supports(self, im: str) -> bool:
        family, period = parse_measure(im)
        periods = _periods(self.table)
        return family in self.measures and (period is None or periods[0] <= period <= periods[-1])

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        return self.bind(scenarios)(im)

    def bind(self, scenarios: pd.DataFrame) -> Callable[[str], Prediction]:
        evaluate = self.tabulated(scenarios)

        @lru_cache(maxsize=2)  # the two rows that a run of periods lies between
        def row(name: str) -> Floats:
            return np.array(np.broadcast_arrays(*evaluate(name)))

        def predict(im: str) -> Prediction:
            parts = [weight * row(name) for name, weight in self._weights(im).items()]
            mean, tau, phi = np.sum(parts, axis=0)
            return lognormal(mean, tau, phi)

        return predict

    def _weights(self, im: str) -> dict[str, float]:
        period = parse_measure(im).argument
        return {im: 1.0} if period is None else period_weights(period, _periods(self.table))


def period_weights(period: float, periods: list[float]) -> dict[str, float]:
    """The SA at sorted `periods` that make up one within their range, linearly in ln T.

    >>> period_weights(2.0, [0.5, 1.0, 4.0])
    {'SA(1.0)': 0.5, 'SA(4.0)': 0.5}
    """
    if period in periods:
        return {f"SA({period})": 1.0}
    upper = bisect_left(periods, period)
    low, high = periods[upper - 1 : upper + 1]
    weight = float(np.log(period / low) / np.log(high / low))
    return {f"SA({low})": 1 - weight, f"SA({high})": weight}


def at_main_periods(ims: Iterable[str]) -> set[str]:
    """The measures, but of SA only those nearest to `MAIN_PERIODS`."""
    measures = {im: parse_measure(im) for im in ims}
    spectral = {im: m.argument for im, m in measures.items() if m.family == "SA" and m.argument}
    nearest = {
        min(spectral, key=lambda im: abs(np.log(spectral[im] / period)))
        for period in MAIN_PERIODS * bool(spectral)
    }
    return (measures.keys() - spectral.keys()) | nearest


def from_centimetres(im: str) -> float:
    """What is added to ln of cm/s^2 to give ln g; PGV stays in cm/s."""
    return 0.0 if im == "PGV" else float(np.log(ACCELERATION_IN_G["cm/s2"]))


@cache
def _periods(table: str) -> list[float]:
    return sorted(t for name in read_coefficients(table) if (t := parse_measure(name).argument))
