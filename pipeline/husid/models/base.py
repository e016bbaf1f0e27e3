"""The interface that published and fitted ground-motion models share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from husid.array_types import Floats, Mask

Flags = Mask
Scale = Literal["ln", "ln1p", "power0.3"]

_POWER = 0.3
_SLIGHT_CUT = 5e-5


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

    @property
    def median(self) -> Floats:
        """The median in the measure's unit."""
        return from_scale(self.mean, self.scale)

    def quantile(self, epsilon: float | Floats) -> Floats:
        """The value `epsilon` deviations from the mean, as the papers give it: never below zero."""
        return from_scale(self.mean + epsilon * self.sigma, self.scale)

    def positive_quantile(self, probability: float | Floats) -> Floats:
        """A quantile of the values above zero, which is how a cut-off distribution is drawn."""
        return self.quantile(-ndtri(self._above_zero * (1 - probability)))

    def ln_positive_quantiles(self, probabilities: Floats) -> Iterator[Floats]:
        """The logarithm of each `positive_quantile`, in a fraction of the time."""
        cut = np.zeros_like(self.mean) + 1 - self._above_zero
        far = np.flatnonzero(cut > _SLIGHT_CUT)
        for probability, usual in zip(probabilities, ndtri(probabilities), strict=True):
            # Where little is cut off, three terms of a series give how far a quantile moves.
            step = cut * ((1 - probability) * np.sqrt(2 * np.pi) * np.exp(usual**2 / 2))
            epsilon = usual + step * (1 + step * (usual / 2 + step * ((1 + 2 * usual**2) / 6)))
            epsilon[far] = -ndtri((1 - cut[far]) * (1 - probability))
            if self.scale == "power0.3":
                yield np.log(np.maximum(self.mean + epsilon * self.sigma, 0)) / _POWER
            else:
                yield np.log(self.quantile(epsilon))

    @cached_property
    def _above_zero(self) -> float | Floats:
        return 1.0 if self.scale == "ln" else ndtr(self.mean / self.sigma)

    def log_density(self, observed: Floats) -> Floats:
        """The log density of ln y among non-zero values, which is comparable across scales."""
        z = (to_scale(observed, self.scale) - self.mean) / self.sigma
        density: Floats = -0.5 * z**2 - np.log(self.sigma * np.sqrt(2 * np.pi))
        if self.scale == "power0.3":
            density -= log_ndtr(self.mean / self.sigma)
            density += np.log(_POWER * observed**_POWER)
        elif self.scale == "ln1p":
            density += np.log(observed / (1 + observed))
        return density

    def take(self, rows: Flags | NDArray[np.intp]) -> "Prediction":
        """The prediction for some of the scenarios."""
        tau, phi, p_zero = (
            None if values is None else values[rows] for values in (self.tau, self.phi, self.p_zero)
        )
        return Prediction(self.mean[rows], self.sigma[rows], tau, phi, self.scale, p_zero)


def lognormal(
    mean: Floats, tau: float | Floats, phi: float | Floats, sigma: float | None = None
) -> Prediction:
    """A prediction in ln units. `sigma` is for papers that tabulate a rounded total."""
    zero = np.zeros_like(mean)
    total = np.sqrt(tau**2 + phi**2) if sigma is None else sigma
    return Prediction(mean, zero + total, zero + tau, zero + phi)


def root_mean_square(values: Floats | None) -> float:
    """The pooled value of deviations that vary by record; NaN if a model has none."""
    return np.nan if values is None else float(np.sqrt(np.mean(values**2)))


def to_scale(values: Floats, scale: Scale) -> Floats:
    """Values of a measure on the scale where a model is normal."""
    if scale == "power0.3":
        return values**_POWER
    return np.log(values) if scale == "ln" else np.log1p(values)


def from_scale(values: Floats, scale: Scale) -> Floats:
    """The inverse of `to_scale`, with zero for what lies below its range."""
    if scale == "ln":
        return np.exp(values)
    positive = np.maximum(values, 0)
    return np.expm1(positive) if scale == "ln1p" else positive ** (1 / _POWER)


class Model(ABC):
    """A model of some measures, in the units of `husid.names`.

    `predictors` must be columns of a scenario table; `optional` ones are used where present.
    `measures` lists families (SA) or whole names (DB(0.05)). A `component` of h1 stands for
    either single horizontal. A model that reads the mechanism takes an unknown one as strike-slip,
    unless it `allows_unknown_mechanism`. A `tectonic_region` of None declares none. `assumed` says
    what stands in for an optional input that is blank.
    """

    name: str
    citation: str
    measures: tuple[str, ...]
    component: str
    predictors: tuple[str, ...]
    optional: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]]
    in_sample: bool = False
    allows_unknown_mechanism: bool = False
    tectonic_region: str | None = "crustal"
    assumed: Mapping[str, str] = MappingProxyType({})

    def supports(self, im: str) -> bool:
        """Whether the model predicts this measure."""
        return im in self.measures

    @abstractmethod
    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        """The distribution of `im` for each row."""

    def bind(self, scenarios: pd.DataFrame) -> Callable[[str], Prediction]:
        """`predict` for these scenarios, which a model may speed up over many measures."""
        return lambda im: self.predict(im, scenarios)

    def event_terms(self, im: str, table: pd.DataFrame, total: Floats) -> Floats | None:
        """Each record's event term, from a model whose spatial covariance decides it."""
        return None

    def pga_correlation(self, im: str) -> float | None:
        """The correlation of its residuals with those of PGA, if the model gives its own."""
        return None

    def in_range(self, scenarios: pd.DataFrame) -> Flags:
        """Whether each row lies within the model's stated range."""
        inside = np.ones(len(scenarios), dtype=bool)
        for column, (low, high) in self.ranges.items():
            if column in scenarios:
                values = scenarios[column].to_numpy(dtype=float, na_value=np.nan)
                inside &= ~((values < low) | (values > high))
        return inside
