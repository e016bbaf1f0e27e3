"""Which models judge which records, in which order, and why one becomes the reference."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from husid.errors import suggest
from husid.fitting.result import Fit
from husid.models.base import Flags, Model
from husid.models.hazardlib import PREFIX as HAZARDLIB
from husid.models.hazardlib import hazardlib_model
from husid.models.inputs import numbers
from husid.models.regions import (
    CRUSTAL,
    in_europe,
    regions_of,
    stated_tectonic_regions,
    tectonic_groups,
)
from husid.models.registry import PUBLISHED, by_region, get_model, is_brought, tectonic_variants
from husid.names import parse_measure
from husid.notes import Alert
from husid.settings.analysis import AnalysisSettings

Candidate = str | Fit
EUROPEAN = ("lanzano-2019", "kotha-2020", "sandikkaya-akkar-2017", "huang-galasso-2019")
"""The references of European records, by preference."""

# In the default list these are compared at the main periods only: at every one they would make
# the residuals four times as many.
_AT_MAIN_PERIODS = ("boore-2014", "lanzano-2019", "kotha-2020")
_DEEPEST_CRUST_KM = 50
_POOL = 'analysis.tectonic_regions = "pooled"'


def model_of(candidate: Candidate, columns: Iterable[str], settings: AnalysisSettings) -> Model:
    """A model as the analysis applies it to a table with these columns."""
    model = get_model(candidate, columns=columns, openquake_python=settings.openquake_python)
    return by_region(model) if settings.regional_terms else model


@dataclass(frozen=True)
class Scope:
    """The rows of each tectonic region, and the `main` one, whose residuals are correlated.

    Where regions are pooled, or no record states one, all rows are in one group, None.
    """

    groups: dict[str | None, Flags]
    main: str | None
    european: bool
    models: dict[str, Model]
    settings: AnalysisSettings
    notes: list[str]
    summary: dict[str, Any]

    def chosen(self, im: str) -> str | None:
        """The reference that the settings name."""
        references = self.settings.references
        name = references.get(im, references.get(parse_measure(im).family))
        return self.models[name].name if name in self.models else name

    def candidates(
        self, im: str, fits: Sequence[Fit], notes: list[str], *, published: bool, main_period: bool
    ) -> dict[str | None, list[Candidate]]:
        """A measure's models by tectonic region, with the region and model of its reference first.

        That is the chosen reference, then the fits, then the other models in their order.
        """
        chosen = self.chosen(im)
        found: dict[str, tuple[Candidate, str | None]] = {
            fit.name: (fit, fit.details.get("tectonic_region")) for fit in fits if fit.converged
        }
        for name in (*_listed(self.settings, self.european, self.groups), chosen or ""):
            model = self.models.get(name)
            thinned = name in _AT_MAIN_PERIODS and _has_default_models(self.settings)
            if thinned and not main_period and name not in (chosen, self.european and EUROPEAN[0]):
                continue
            if model and (published or name.startswith("columns:")) and model.supports(im):
                found.setdefault(model.name, (model.name, model.tectonic_region))
        if not found:
            notes.append("there is no model, so there are no residuals or correlations")
            return {}
        if chosen and chosen not in found:
            hint = suggest(chosen, found).rstrip(".")
            text = f"the reference {chosen} is not among the models, so another is used. {hint}"
            notes.append(Alert(text))

        by_group: dict[str | None, list[Candidate]] = {}
        if chosen in found and (declared := found[chosen][1]) in self.groups:
            by_group[declared] = []
        by_group.setdefault(self.main, [])
        for name in sorted(found, key=lambda name: name != chosen):
            candidate, declared = found[name]
            if declared in self.groups:
                by_group.setdefault(declared, []).append(candidate)
            elif self.main is None or declared is None or name == chosen:
                by_group[self.main].append(candidate)
                if self.main and declared:
                    text = f"the reference {name} is for {declared} earthquakes, but judges"
                    notes.append(Alert(f"{text} {self.main} records, as the settings name it"))
        for region in [region for region in self.groups if not by_group.get(region)]:
            text = f"no model is for {region} earthquakes, so those records have no residuals"
            if region == next(iter(by_group)):
                remedy = (
                    f"Name one in analysis.models (openquake:<Class>), fit a form, or set {_POOL}"
                )
                text = Alert(f"{text}, and there are no correlations. {remedy}")
            notes.append(text)
        return by_group

    def reason(self, im: str, model: str, fitted: bool) -> str:
        """Why this model is the measure's reference."""
        if model == self.chosen(im):
            return "the settings name it"
        records = f"{self.main} records" if self.main else "records"
        if fitted:
            return f"it is fitted to these {records}"
        if self.european and model in EUROPEAN:
            return "most of the records are from Europe or the Middle East"
        return f"it is the first of analysis.models that predicts these {records}"


def scope_of(table: pd.DataFrame, fits: Sequence[Fit], settings: AnalysisSettings) -> Scope:
    """How these records are to be judged."""
    stated = tectonic_groups(table)
    groups: dict[str | None, Flags] = {None: np.ones(len(table), dtype=bool)}
    if stated and settings.tectonic_regions == "apart":
        groups = {region: rows for region, rows in stated.items()}  # noqa: C416 (another key type)
    models = {}
    for name in (*_listed(settings, False, groups), *settings.references.values()):
        if name in PUBLISHED or is_brought(name):
            model = model_of(name, table.columns, settings)
            models[name] = models[model.name] = model

    declared = {fit.name: fit.details.get("tectonic_region") for fit in fits}
    declared |= {name: model.tectonic_region for name, model in models.items()}
    named = {declared.get(name) for name in settings.references.values()} & groups.keys()
    notes: list[str] = []
    main = named.pop() if len(named) == 1 else next(iter(groups))
    if (wanted := settings.tectonic_region) in groups and wanted:
        main = wanted
    elif wanted and (stated or wanted != CRUSTAL):
        cause = "regions are pooled" if stated and main is None else "no record is of that region"
        notes.append(Alert(f"analysis.tectonic_region = {wanted!r} has no effect, as {cause}."))

    # A list of the user's own is in the user's order of preference.
    european = (
        _has_default_models(settings)
        and 2 * in_europe(table)[groups[main]].sum() > groups[main].sum()
    )
    unstated = stated_tectonic_regions(table) == ""
    counts = {region: int(rows.sum()) for region, rows in stated.items()}
    notes += _tectonic_notes(table, counts, unstated, main)
    summary = {
        "tectonic_region": main,
        "tectonic_regions": counts,
        "no_tectonic_region": int(unstated.sum()),
        "regions": dict(Counter(regions_of(table)).most_common())
        if settings.regional_terms
        else {},
    }
    if brought := {m.name: m for m in models.values() if m.name.startswith(HAZARDLIB)}:
        summary["hazardlib"] = {
            name: hazardlib_model(name, settings.openquake_python).provenance for name in brought
        }
    return Scope(groups, main, bool(european), models, settings, notes, summary)


def _has_default_models(settings: AnalysisSettings) -> bool:
    return bool(settings.models == AnalysisSettings.model_fields["models"].default)


def _listed(settings: AnalysisSettings, european: bool, groups: Iterable[str | None]) -> list[str]:
    """The settings' models by preference, each with its variants for the regions present."""
    names = [*EUROPEAN * european, *settings.models]
    for name in [name for name in names if name in PUBLISHED]:
        variants = tectonic_variants(get_model(name))
        names += [variants[region] for region in groups if region in variants]
    return names


def _tectonic_notes(
    table: pd.DataFrame, counts: dict[str, int], unstated: Flags, main: str | None
) -> list[str]:
    notes: list[str] = []
    listed = ", ".join(f"{count:,} {region}" for region, count in counts.items())
    if main is None and counts.keys() - {CRUSTAL}:
        notes.append(Alert(f"Tectonic regions are pooled, as the settings ask: {listed} records."))
    elif len(counts) > 1:
        text = (
            f"Tectonic regions are kept apart in fits, residuals and ranking: {listed} records. "
            f"The correlations are of the {main} ones; analysis.tectonic_region chooses."
        )
        notes.append(Alert(text))
    if main and unstated.any() and CRUSTAL not in counts:
        text = (
            f"{unstated.sum():,} records state no tectonic region, and no other is crustal, so "
            f"they enter no fit and have no residuals. Give them a tectonic_region, or set {_POOL}."
        )
        return [*notes, Alert(text)]
    if main and unstated.any():
        text = f"{unstated.sum():,} records state no tectonic region, and count as crustal."
        notes.append(Alert(text))
    if deep := (unstated & (numbers(table, "hypo_depth") > _DEEPEST_CRUST_KM)).sum():
        text = (
            f"{deep:,} records of earthquakes deeper than {_DEEPEST_CRUST_KM} km state no tectonic "
            "region, and are judged with the crustal ones. Give them a tectonic_region, or "
            "exclude them by hypo_depth in [selection.where]."
        )
        notes.append(Alert(text))
    return notes
