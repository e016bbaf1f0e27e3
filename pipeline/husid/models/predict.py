"""A model's distribution of one measure, for scenarios that may lack some predictors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.errors import UsageError, suggest
from husid.models.base import Flags, Model, Prediction
from husid.models.correlations import require_correlation
from husid.models.inputs import (
    ROCK_VS30,
    is_estimated,
    numbers,
    stated_soil,
    taken_as_strike_slip,
    unknown_mechanism,
)
from husid.models.regions import region_named, regions_of, stated_tectonic_regions
from husid.models.registry import ModelLike, by_region, get_model, in_region, regional_variants
from husid.models.scenarios import complete_scenarios, gather_scenarios
from husid.names import parse_measure, unit_of

_ROUNDING_KM = 0.1


def predict(
    model: ModelLike,
    im: str,
    scenarios: pd.DataFrame | None = None,
    *,
    given: str | None = None,
    correlation: str | float | None = None,
    openquake_python: str | None = None,
    **predictors: Any,
) -> pd.DataFrame:
    """A row a scenario: median, p16, p84, unit, tau, phi, sigma, scale, in_range and the inputs.

    Predictors are columns of `scenarios`, or keywords with a value or a sequence; so are `region`
    and `epsilon`. Those that the model needs and that can be estimated are, and `estimated` names
    them. Every column of `scenarios` comes through. `attrs["notes"]` has what a user should know.

    With `given`, the distribution is conditional on that measure lying `epsilon` deviations above
    its median. `correlation` is a published model's name or a number.

    >>> found = predict("afshari-stewart-2016", "RSD575", mag=[6, 7], rrup=20, vs30=400)
    >>> found[["mag", "median", "sigma", "in_range"]].round(2)
       mag  median  sigma  in_range
    0  6.0    4.37   0.50      True
    1  7.0    7.30   0.48      True
    """
    columns = [*(() if scenarios is None else scenarios.columns), *predictors]
    model = get_model(model, columns=columns, openquake_python=openquake_python)
    im = str(parse_measure(im))
    require_measure(model, im)
    table = scenarios_for(model, scenarios, predictors)
    if (given and "epsilon" not in table) or (not given and predictors.get("epsilon") is not None):
        raise UsageError("Conditioning needs both the given measure and its epsilon.")
    rho = None if given is None else _correlation(model, im, str(parse_measure(given)), correlation)
    if rho is None and correlation is not None:
        raise UsageError("A correlation is only used with a given measure and its epsilon.")

    index, table = table.index, table.reset_index(drop=True)
    result = _distribution(by_region(model), im, table, rho)
    inputs = ["record_id", *model.predictors, *model.optional, "region"]
    inputs += ["epsilon"] if given else []
    inputs += [] if scenarios is None else list(scenarios.columns)
    carried = table[[name for name in dict.fromkeys(inputs) if name in table]]
    result = result.join(carried.rename(columns=_free_names(carried, [*result, "estimated"])))
    flags = np.array([is_estimated(table, name) for name in model.predictors], dtype=bool)
    names = np.array(model.predictors, dtype=str)
    result["estimated"] = [" ".join(names[row]) for row in flags.reshape(-1, len(table)).T]
    notes = scenario_notes(model, table, result["median"].notna().to_numpy())
    if predictors.get("region") is not None and not (
        regional_variants(model) or "region" in model.optional
    ):
        notes.append(f"The region has no effect on {model.name}.")
    result.attrs["notes"] = notes
    return result.set_axis(index)


def scenarios_for(
    model: Model, scenarios: pd.DataFrame | None, predictors: Mapping[str, Any]
) -> pd.DataFrame:
    """The scenarios, checked, with all that the model needs."""
    table = complete_scenarios(model, gather_scenarios(model, scenarios, predictors))
    if table.empty:
        raise UsageError("There are no scenarios. Give a table with at least one row.")
    if predictors.get("region") is not None and "region" not in model.optional:
        # A table's regions are the provider's, but one that is asked for must exist.
        for region in table["region"].dropna().unique():
            in_region(model, str(region))
    return table


def _free_names(carried: pd.DataFrame, taken: list[str]) -> dict[str, str]:
    """Other names for the scenarios' columns that are called as a result is."""
    names = {}
    for name in carried.columns.intersection(taken):
        names[name] = f"scenario_{name}"
        while names[name] in carried:
            names[name] = f"scenario_{names[name]}"
    return names


def require_measure(model: Model, im: str) -> None:
    """Raise a UsageError unless the model predicts the measure."""
    if model.supports(im):
        return
    if parse_measure(im).family in model.measures:
        raise UsageError(
            f"{model.name} does not reach {im}. `husid models` lists what it predicts."
        )
    raise UsageError(f"{model.name} does not predict {im}. {suggest(im, model.measures)}")


def condition(prediction: Prediction, rho: float, epsilon: Floats) -> Prediction:
    """The distribution given a correlated measure's epsilon, which says nothing of tau or phi."""
    return replace(
        prediction,
        mean=prediction.mean + rho * epsilon * prediction.sigma,
        sigma=prediction.sigma * np.sqrt(1 - rho**2),
        tau=None,
        phi=None,
    )


def _correlation(model: Model, im: str, given: str, source: str | float | None) -> float:
    if source is None:
        own = model.pga_correlation(im) if given == "PGA" else None
        return require_correlation("bradley-2011", im, given) if own is None else own
    if isinstance(source, str):
        return require_correlation(source, im, given)
    if not -1 < source < 1:
        raise UsageError(f"A correlation lies between -1 and 1, which {source} does not.")
    return source


def _distribution(model: Model, im: str, table: pd.DataFrame, rho: float | None) -> pd.DataFrame:
    with np.errstate(invalid="ignore", divide="ignore"):
        prediction = model.predict(im, table)
    if rho is not None:
        prediction = condition(prediction, rho, numbers(table, "epsilon"))
    made = np.isfinite(prediction.mean) & table[list(model.predictors)].notna().all(axis=1)

    def where_made(values: Floats | None) -> Floats:
        return np.where(made, np.nan if values is None else values, np.nan)

    columns = {
        "median": where_made(prediction.median),
        "p16": where_made(prediction.quantile(-1)),
        "p84": where_made(prediction.quantile(1)),
        "unit": unit_of(im),
        "tau": where_made(prediction.tau),
        "phi": where_made(prediction.phi),
        "sigma": where_made(prediction.sigma),
        "scale": prediction.scale,
        "in_range": made & model.in_range(table),
    }
    if prediction.p_zero is not None:
        columns["p_zero"] = where_made(prediction.p_zero)
        columns["weighted_median"] = where_made((1 - prediction.p_zero) * prediction.median)
    if rho is not None:
        columns["rho"] = rho
    return pd.DataFrame(columns, index=table.index)


def scenario_notes(model: Model, table: pd.DataFrame, made: Flags) -> list[str]:
    """What was assumed of the scenarios, and where the model does not suit them."""
    notes, inputs = [], (*model.predictors, *model.optional)
    if estimated := [name for name in model.predictors if is_estimated(table, name).any()]:
        values = [f"{name} = {table[name].iloc[0]:.4g}" for name in estimated]
        shown = ", ".join(values if len(table) == 1 else estimated)
        notes.append(f"Estimated where not given (Kaklamanos et al. 2011): {shown}.")
        if model.tectonic_region in ("interface", "slab"):
            notes.append(
                f"Those estimates are for shallow crust, and {model.name} is for "
                f"{model.tectonic_region} earthquakes. Give {', '.join(estimated)}."
            )
    guessed, inside = taken_as_strike_slip(model, table), by_region(model).in_range(table)
    settings, own = stated_tectonic_regions(table), model.tectonic_region
    concerns = {
        "With no mechanism or rake, strike-slip is assumed": guessed,
        "The mechanism is taken as unknown": (
            unknown_mechanism(table) & ~guessed & ("mechanism" in inputs)
        ),
        f"With no site class of rock or soil, rock is a Vs30 of {ROCK_VS30:g} m/s or more": (
            np.isnan(stated_soil(table)) & ("site_class" in inputs)
        ),
        "Rjb exceeds Rrup, which no rupture allows": (
            numbers(table, "rjb") > numbers(table, "rrup") + _ROUNDING_KM
        ),
        f"Outside the range of {model.name}{_limits(model, table)}": made & ~inside,
        f"{model.name} is for {own} earthquakes, and the tectonic region is another": (
            (settings != "") & (settings != own) & (own is not None)
        ),
        f"No prediction: an input ({', '.join(inputs)}) is missing, or no value is positive": ~made,
    }
    for name, assumption in model.assumed.items():
        blank = table[name].isna().to_numpy() if name in table else np.ones(len(table), bool)
        concerns[f"With no {name}, {assumption}"] = blank
    for text, where in concerns.items():
        share = f" ({where.sum():,} of {len(table):,} scenarios)" if len(table) > 1 else ""
        if where.any():
            notes.append(f"{text}{share}.")
    variants = regional_variants(model)
    if taken := sorted(variants.keys() & set(regions_of(table))) if "country" in table else []:
        notes.append(f"By country or region, {model.name} takes the terms of {', '.join(taken)}.")
    if variants and "region" in table:
        named = map(str, table["region"].dropna().unique())
        if others := [name for name in named if region_named(name) not in ("global", *variants)]:
            listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
            notes.append(f"{model.name} has no terms for these regions: {listed}.")
    return notes


def _limits(model: Model, table: pd.DataFrame) -> str:
    passed = [
        f"{name} {low:g} to {high:g}"
        for name, (low, high) in model.ranges.items()
        if ((numbers(table, name) < low) | (numbers(table, name) > high)).any()
    ]
    if (taken_as_strike_slip(model, table) & ~model.in_range(table[["mechanism"]])).any():
        passed.append("a known mechanism")
    return f": {', '.join(passed)}" if passed else ""
