"""Where a record belongs: its region, for a model's regional terms, and its tectonic region."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Codes, Floats
from husid.models.base import Flags, Model, Prediction
from husid.models.inputs import numbers

Labels = NDArray[np.object_]
CRUSTAL, GLOBAL = "crustal", "global"

# ISO 3166 codes and names, in lower case. Taiwan comes first, as some write "Taiwan, China".
_COUNTRIES = {
    "taiwan": ("tw", "twn"),
    "japan": ("jp", "jpn"),
    "italy": ("it", "ita"),
    "china": ("cn", "chn", "wenchuan"),
    "turkey": ("tr", "tur", "türkiye", "turkiye"),
}
_AS_GLOBAL = (GLOBAL, "california", "active")
REGIONS = (*_AS_GLOBAL, *_COUNTRIES, "stable")

# Europe and the Middle East, which ESM covers.
_EUROPE = """AD AL AM AT AZ BA BE BG BY CH CY CZ DE DK DZ EE EG ES FI FR GB GE GR HR HU IE IL IQ IR
IS IT JO LB LI LT LU LV MA MC MD ME MK MT NL NO PL PS PT RO RS SE SI SK SM SY TN TR UA XK ITALY
GREECE TURKEY"""
_EUROPE_LAT, _EUROPE_LON = (27, 72), (-32, 62)


def regions_of(table: pd.DataFrame) -> Labels:
    """Each row's region among `REGIONS`: by `region`, else by `country`, else global.

    >>> regions_of(pd.DataFrame({"region": ["Central Italy", "4", None], "country": "JP"}))
    array(['italy', 'japan', 'japan'], dtype=object)
    """
    codes, regions = _coded_regions(table)
    return regions[codes]


def _coded_regions(table: pd.DataFrame) -> tuple[Codes, Labels]:
    """Each row's place in a list of regions."""
    found, regions = np.zeros(len(table), np.intp), [GLOBAL]
    for column in ("country", "region"):
        if column in table:
            codes, names = pd.factorize(table[column])
            named = np.array([*(region_named(str(name)) or "" for name in names), ""], object)
            found = np.where((named != "")[codes], len(regions) + codes, found)
            regions += named.tolist()
    return found, np.array(regions, dtype=object)


def region_named(text: str) -> str | None:
    """The region that a code or a provider's name stands for, if any."""
    text = text.strip().lower()
    if text in REGIONS:
        return GLOBAL if text in _AS_GLOBAL else text
    words = set(re.findall(r"\w+", text.replace("china lake", "")))  # That is in California.
    for region, names in _COUNTRIES.items():
        if text in names or words & {region, *names[2:]}:
            return region
    return None


def stated_tectonic_regions(table: pd.DataFrame) -> Labels:
    """Each row's `tectonic_region`, and "" where it has none."""
    if "tectonic_region" not in table:
        return np.full(len(table), "", dtype=object)
    labels: Labels = table["tectonic_region"].to_numpy(dtype=object, na_value="")
    return labels


def tectonic_groups(table: pd.DataFrame) -> dict[str, Flags]:
    """The rows of each tectonic region, the commonest first; none if no row states one.

    Rows that state none are taken as crustal. But a minority of them in a table that has only
    other regions, as a subduction database does, belongs to no group.
    """
    labels = stated_tectonic_regions(table)
    if (labels == "").all():
        return {}
    if CRUSTAL in labels or 2 * (labels == "").sum() >= len(labels):
        labels = np.where(labels == "", CRUSTAL, labels)
    groups = {str(name): labels == name for name in sorted(set(labels) - {""})}
    return dict(sorted(groups.items(), key=lambda group: -group[1].sum()))


def in_europe(table: pd.DataFrame) -> Flags:
    """Real records of Europe and the Middle East: by country, else by epicentre or station."""
    lat, lon = (
        np.where(np.isnan(at := numbers(table, f"hypo_{x}")), numbers(table, f"sta_{x}"), at)
        for x in ("lat", "lon")
    )
    lon = (lon + 180) % 360 - 180
    inside = (np.clip(lat, *_EUROPE_LAT) == lat) & (np.clip(lon, *_EUROPE_LON) == lon)
    if "country" in table:
        inside |= table["country"].astype("str").str.upper().isin(_EUROPE.split()).to_numpy()
    inside |= np.isin(regions_of(table), ("italy", "turkey"))
    real: Flags = inside & (numbers(table, "simulated") != 1)
    return real


class ByRegion(Model):
    """A model that takes, row by row, its variant for the row's region."""

    def __init__(self, model: Model, variants: Mapping[str, Model]) -> None:
        self.model, self.variants = model, variants
        self.name, self.citation, self.measures = model.name, model.citation, model.measures
        self.component, self.predictors = model.component, model.predictors
        self.optional, self.ranges = (*model.optional, "region", "country"), model.ranges
        self.tectonic_region, self.assumed = model.tectonic_region, model.assumed
        self.allows_unknown_mechanism = model.allows_unknown_mechanism

    def supports(self, im: str) -> bool:
        return self.model.supports(im)

    def pga_correlation(self, im: str) -> float | None:
        return self.model.pga_correlation(im)

    def parts(self, scenarios: pd.DataFrame) -> dict[Model, Flags]:
        """The model or variant of each group of rows."""
        codes, regions = _coded_regions(scenarios)
        parts = {self.model: ~np.isin(regions, list(self.variants))}
        for region, variant in self.variants.items():  # Two regions may share a variant.
            parts[variant] = parts.get(variant, False) | (regions == region)
        return {model: rows for model, some in parts.items() if (rows := some[codes]).any()}

    def in_range(self, scenarios: pd.DataFrame) -> Flags:
        inside = np.zeros(len(scenarios), dtype=bool)
        for model, rows in self.parts(scenarios).items():
            inside |= rows & model.in_range(scenarios)
        return inside

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        return self.bind(scenarios)(im)

    def bind(self, scenarios: pd.DataFrame) -> Callable[[str], Prediction]:
        parts = self.parts(scenarios)
        if len(parts) < 2:
            return next(iter(parts), self.model).bind(scenarios)
        bound = [model.bind(scenarios[rows]) for model, rows in parts.items()]
        order = np.argsort(np.concatenate([np.flatnonzero(rows) for rows in parts.values()]))

        def predict(im: str) -> Prediction:
            found = [each(im) for each in bound]

            def joined(name: str) -> Floats:
                return np.concatenate([getattr(each, name) for each in found])[order]

            tau, phi, p_zero = (
                None if getattr(found[0], name) is None else joined(name)
                for name in ("tau", "phi", "p_zero")
            )
            return Prediction(joined("mean"), joined("sigma"), tau, phi, found[0].scale, p_zero)

        return predict
