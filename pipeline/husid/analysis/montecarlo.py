"""Harati et al. (2020): how a duration and other measures correlate over simulated scenarios.

These are correlations of the values themselves, which share a magnitude and a distance. They are
not the correlations of residuals.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from husid.analysis.paper_tables import DRAWS
from husid.analysis.tables import conform
from husid.array_types import Floats
from husid.errors import UsageError
from husid.models.base import Model, Prediction
from husid.models.correlations import require_correlation
from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.models.predict import require_measure
from husid.models.registry import get_model
from husid.names import parse_measure
from husid.settings.montecarlo import FIXED, MonteCarloSettings

SWEPT = ("mag", "rrup", "vs30", "mechanism")
MOST_KEPT = 5000
"""Draws of a round that a release or a figure holds."""

_UNIFORM = {"mag": (4, 8), "rrup": (5, 100), "rjb": (5, 35), "vs30": (100, 1000)}


def check_study(settings: MonteCarloSettings) -> None:
    """Raise a UsageError for a model or correlation that does not exist, before any work."""
    _pairs(settings)


def run_study(settings: MonteCarloSettings) -> pd.DataFrame:
    """The `montecarlo` table: a row a measure and point of the sweep.

    Every point and measure uses the same random numbers, so that sweeps are smooth and a result
    does not depend on what else was asked for.
    """
    duration_model, others = _pairs(settings)
    described = settings.model_dump(include={"case", "duration", "scatter", "values"})
    rows = []
    for held in _points(settings):
        draws = (_round(settings, held, n, duration_model, others) for n in range(settings.rounds))
        rounds = np.array([_correlations(values, settings) for _, values in draws])
        for (im, (model, _)), rho in zip(others.items(), rounds.T, strict=True):
            family, period = parse_measure(im)
            rows.append(
                described
                | held
                | {"duration_model": duration_model.name, "im": im, "model": model.name}
                | {"period": period if family == "SA" else np.nan}
                | {"mean": rho.mean(), "sd": rho.std(ddof=1)}
                | {"median": np.median(rho), "low": rho.min(), "high": rho.max()}
            )
    return conform("montecarlo", [pd.DataFrame(rows)])


def first_round(settings: MonteCarloSettings, most: int | None = None) -> pd.DataFrame:
    """The `montecarlo_draws` table: the values behind the first correlation of each point."""
    duration_model, others = _pairs(settings)
    frames = []
    for point, held in enumerate(_points(settings)):
        scenarios, (duration, *values) = _round(settings, held, 0, duration_model, others)
        table = scenarios.assign(
            point=point, draw=scenarios.index, duration=settings.duration, duration_value=duration
        ).reindex(columns=list(DRAWS.dtypes))
        frames += [
            table.assign(im=im, value=x)[:most] for im, x in zip(others, values, strict=True)
        ]
    return pd.concat(frames, ignore_index=True).astype(DRAWS.dtypes)


def _pairs(settings: MonteCarloSettings) -> tuple[Model, dict[str, tuple[Model, float]]]:
    """The duration's model, and each other measure's model and correlation of residuals."""
    duration_model = get_model(settings.duration_model)
    require_measure(duration_model, settings.duration)
    models, others = [get_model(name) for name in settings.models], {}
    for im in settings.ims:
        model = next((model for model in models if model.supports(im)), None)
        if model is None:
            raise UsageError(
                f"{im} is not predicted by {' or '.join(settings.models)}. "
                "Choose other measures or models; `husid models` lists them."
            )
        rho = 0.0
        if settings.scatter == "correlated":
            rho = require_correlation(settings.correlation, settings.duration, im)
        others[im] = model, rho
    return duration_model, others


def _points(settings: MonteCarloSettings) -> Iterator[dict[str, Any]]:
    """Each combination of the values that are held."""
    held = {name: (value,) for name, value in FIXED[settings.case].items()}
    held |= {name: values for name in SWEPT if (values := getattr(settings, name))}
    for values in product(*map(dict.fromkeys, held.values())):
        yield dict(zip(held, values, strict=True))


def _scenarios(
    settings: MonteCarloSettings, held: dict[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    drawn = {name: rng.uniform(*ends, settings.draws) for name, ends in _UNIFORM.items()}
    mechanism = pd.Categorical.from_codes(rng.integers(3, size=settings.draws), ["SS", "NM", "RV"])
    table = pd.DataFrame(drawn | {"mechanism": mechanism} | held)
    # The paper's random case draws Rjb apart from Rrup, even where it comes out the larger.
    if settings.case != "random" or "rrup" in held:
        table["rjb"] = table["rrup"] / 3
    return table.assign(**fill_missing(table, settings.azimuth))


def _round(
    settings: MonteCarloSettings,
    held: dict[str, Any],
    number: int,
    duration_model: Model,
    others: dict[str, tuple[Model, float]],
) -> tuple[pd.DataFrame, list[Floats]]:
    """The scenarios, and their values of the duration and then of each other measure."""
    rng = np.random.default_rng([settings.seed, number])
    scenarios = _scenarios(settings, held, rng)
    first, second = rng.standard_normal((2, settings.draws))
    both = settings.scatter in ("independent", "correlated")

    @cache
    def bind(model: Model) -> Callable[[str], Prediction]:
        if absent := [name for name in model.predictors if name not in scenarios]:
            raise UsageError(f"{model.name} needs {absent[0]}, which the study does not draw.")
        return model.bind(scenarios)

    def values(model: Model, im: str, epsilon: Floats, *, scattered: bool) -> Floats:
        prediction = bind(model)(im)
        return _draw(prediction, epsilon) if scattered else prediction.median

    scattered = both or settings.scatter == "duration"
    drawn = [values(duration_model, settings.duration, first, scattered=scattered)]
    for im, (model, rho) in others.items():
        epsilon = rho * first + np.sqrt(1 - rho**2) * second
        drawn.append(values(model, im, epsilon, scattered=both or settings.scatter == "other"))
    return scenarios, drawn


def _correlations(drawn: list[Floats], settings: MonteCarloSettings) -> list[float]:
    if settings.values == "ln":
        drawn = [np.log(np.where(values > 0, values, np.nan)) for values in drawn]
    return [_pearson(drawn[0], other) for other in drawn[1:]]


def _draw(prediction: Prediction, epsilon: Floats) -> Floats:
    """The value at a standard normal's probability in the model's own distribution."""
    if prediction.scale == "ln" and prediction.p_zero is None:
        return prediction.quantile(epsilon)
    zero = 0.0 if prediction.p_zero is None else prediction.p_zero
    with np.errstate(divide="ignore", invalid="ignore"):
        among_positive = (ndtr(epsilon) - zero) / (1 - zero)
        return np.where(among_positive <= 0, 0, prediction.positive_quantile(among_positive))


def _pearson(x: Floats, y: Floats) -> float:
    """Eq. 8, over the scenarios that both models predict."""
    both = np.isfinite(x) & np.isfinite(y)
    if both.sum() < 3 or np.ptp(x[both]) == 0 or np.ptp(y[both]) == 0:
        return np.nan
    return float(np.corrcoef(x[both], y[both])[0, 1])
