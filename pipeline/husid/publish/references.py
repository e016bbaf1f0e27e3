"""A release's reference models, applied to a user's scenarios."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.conditional import composition
from husid.errors import UsageError, suggest
from husid.models.base import Flags, Model, Prediction
from husid.models.predict import require_measure, scenario_notes, scenarios_for
from husid.models.regions import GLOBAL, REGIONS, region_named
from husid.models.registry import by_region, get_model, regional_variants
from husid.models.scenarios import gather_scenarios
from husid.store.release import Release

_LARGE_BIAS = 0.3


class _Applied(NamedTuple):
    model: Model
    scenarios: pd.DataFrame
    predict: Callable[[str], Prediction]


class References:
    """Predicts the `known` measures of a release, and SA between its periods."""

    def __init__(
        self,
        release: Release,
        known: Sequence[str],
        scenarios: pd.DataFrame | None,
        predictors: Mapping[str, Any],
        openquake_python: str | None,
    ) -> None:
        self._release, self._known, self._python = release, known, openquake_python
        self._chosen = release.manifest["references"]
        self._applied: dict[str, _Applied] = {}
        given = {name: value for name, value in predictors.items() if value is not None}
        for region in np.atleast_1d(given.get("region", [])):
            if not region_named(str(region)):
                raise UsageError(f"Unknown region {str(region)!r}. {suggest(str(region), REGIONS)}")
        self.scenarios = gather_scenarios(None, scenarios, given).reset_index(drop=True)

    def name(self, im: str) -> str:
        """The measure's model, or the two that it lies between."""
        return " and ".join(self._listed(im, "model"))

    def component(self, im: str) -> str:
        """The component that its model predicts."""
        models = (self._apply(name).model for name in self._listed(im, "model"))
        return " and ".join(dict.fromkeys(model.component for model in models))

    def predict(self, im: str) -> Prediction:
        """From the reference itself where it can; between two fits, linear in ln T."""
        first, *rest = self._listed(im, "model")
        model, _, predict = self._apply(first)
        if im in self._known or (not rest and model.supports(im)):
            require_measure(model, im)
            with np.errstate(invalid="ignore", divide="ignore"):
                return predict(im)
        parts = composition(im, self._known)
        sides, weights = [self.predict(side) for side in parts], list(parts.values())
        mean, sigma = np.average([(side.mean, side.sigma) for side in sides], 0, weights)
        return Prediction(mean, sigma, scale=sides[0].scale)

    def notes(self, rows: Flags, ims: Sequence[str]) -> Iterator[str]:
        """What was assumed of these scenarios, and where the models may not suit them."""
        analysis = self._release.manifest.get("analysis") or {}
        commonest = max((counts := analysis.get("regions", {})), key=counts.get, default=GLOBAL)
        stated = {"region", "country"} & set(self.scenarios)
        # The fits of a spectrum would each say the same.
        fits = self._release.models
        kinds = {(fits[n].form, fits[n].im[:3]) if n in fits else n: n for n in self._applied}
        for model, table, _ in (self._applied[name] for name in kinds.values()):
            yield from scenario_notes(model, table[rows], np.ones(rows.sum(), dtype=bool))
            if not stated and commonest in regional_variants(model):
                yield (
                    f"Most of the release's records are from {commonest}, but with no region "
                    f"given {model.name} is in its global form."
                )
        if region := analysis.get("tectonic_region"):
            yield f"The models and correlations are those of {region} earthquakes."
        summary = self._release.table("residual_summary")
        summary = summary[summary["reference"] & summary["im"].isin(ims)]
        if len(biased := summary[summary["bias"].abs() > _LARGE_BIAS]):
            worst = biased.loc[biased["bias"].abs().idxmax()]
            yield (
                "The medians are the models' own, without their bias on the release's records: "
                f"up to {worst['bias']:+.2f} ({worst['scale']}), for {worst['im']} of "
                f"{worst['model']}."
            )

    def _listed(self, im: str, key: str) -> list[str]:
        return list(dict.fromkeys(self._chosen[each][key] for each in composition(im, self._known)))

    def _apply(self, name: str) -> _Applied:
        if name not in self._applied:
            source = self._release.models.get(name, name)
            model = get_model(source, columns=self.scenarios.columns, openquake_python=self._python)
            table = scenarios_for(model, self.scenarios, {})
            with np.errstate(invalid="ignore", divide="ignore"):
                self._applied[name] = _Applied(model, table, by_region(model).bind(table))
        return self._applied[name]
