"""OpenQuake ground-motion logic trees from the ranking, one a measure."""

import json
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.tables import SPECS
from husid.errors import HusidError
from husid.models import hazardlib, own_columns
from husid.models.regions import CRUSTAL, REGIONS
from husid.names import parse_measure
from husid.publish.exports.job import Tree, write_jobs
from husid.publish.exports.openquake import (
    UnrepresentableError,
    check_measure,
    file_label,
    member,
    write_classes,
)
from husid.publish.exports.request import Request, check_chosen
from husid.publish.templating import render
from husid.store.release import Release

_MILLION = 1_000_000
# Models that hazardlib 3.26 has: its class, and where that is known to differ from Husid's.
_BASIN = "its basin term differs where Z1.0 is given (up to 0.31 in ln duration)"
_BUILT_IN = {
    "afshari-stewart-2016": ("AfshariStewart2016", _BASIN),
    "afshari-stewart-2016-japan": ("AfshariStewart2016Japan", _BASIN),
    "bahrampouri-2021": ("BahrampouriEtAldm2021Asc", ""),
    "bahrampouri-2021-interface": ("BahrampouriEtAldm2021SInter", ""),
    "bahrampouri-2021-slab": ("BahrampouriEtAldm2021SSlab", ""),
    "bommer-2009": ("BommerEtAl2009RSD", "it gives the larger sigma of an arbitrary component"),
    "bommer-2009-arbitrary": ("BommerEtAl2009RSD", ""),
    "boore-2014": ("BooreEtAl2014CaliforniaBasin", ""),
    "boore-2014-china": ("BooreEtAl2014HighQCaliforniaBasin", ""),
    "boore-2014-turkey": ("BooreEtAl2014HighQCaliforniaBasin", ""),
    "boore-2014-italy": ("BooreEtAl2014LowQCaliforniaBasin", ""),
    "boore-2014-japan": ("BooreEtAl2014LowQJapanBasin", ""),
    "kotha-2020": ("KothaEtAl2020Site", ""),
    "lanzano-2019": ("LanzanoEtAl2019_RJB_OMO", ""),
    "sandikkaya-akkar-2017": ("SandikkayaAkkar2017Rjb", ""),
}
for _year in ("2014", "2019"):
    _name, _class = f"campbell-bozorgnia-{_year}", f"CampbellBozorgnia{_year}"
    _BUILT_IN[_name] = (_class, "")
    for _region, _suffix in hazardlib.VARIANTS[_class].items():
        _BUILT_IN[f"{_name}-{_region}"] = (_class + _suffix, "")


class _Branch(NamedTuple):
    """A model as a tree names it, what to know of that, and the site inputs that it must have."""

    text: str
    notes: tuple[str, ...] = ()
    site_inputs: tuple[str, ...] = ()


def write(request: Request) -> None:
    """logic_tree_<measure>.xml, the classes of the models that hazardlib lacks, and jobs."""
    release, ranking = request.release, _ranking(request)
    members, branches, left_out = [], {}, {}
    for name, im in zip(ranking.model, ranking.im, strict=True):
        try:
            if found := _in_hazardlib(release, name, im):
                branches[name, im] = found
            else:
                members.append(member(release, name, im))
        except UnrepresentableError as reason:
            family = parse_measure(im).family
            left_out[name, im] = f"{name} is left out of the tree of {family}: {reason}."
    if len(left_out) == len(ranking):
        raise HusidError(" ".join(dict.fromkeys(left_out.values())) or "No such model is ranked.")
    classes = write_classes(request, members)
    for each in members:
        depths = tuple({"z1pt0", "z2pt5"}.intersection(each.model.predictors))
        branches[each.name, each.im] = _Branch(classes[each.name, each.im], (), depths)

    notes, trees = defaultdict(list), {}
    for im, models in ranking.groupby("im", sort=False):
        omitted = [text for (_, of), text in left_out.items() if of == im]
        request.notes += [text for text in omitted if text not in request.notes]
        kept = models[[(name, im) in branches for name in models.model]]
        if len(kept):
            trees[im], own = _write_tree(request, im, kept, branches, omitted)
            for note in own:
                notes[note].append(im)
    request.notes += [f"{_listed(ims)}: {note}" for note, ims in notes.items()]
    write_jobs(request, trees)


def _ranking(request: Request) -> pd.DataFrame:
    """The chosen rows of the ranking, on each measure's reference component."""
    release = request.release
    ranking = release.table("ranking").dropna(subset="llh").sort_values("rank", kind="stable")
    if ranking.empty:
        raise HusidError(f"Release {release.version} ranks no models. Its report says why.")
    key = ["model", "im", "component"]
    ranking = ranking.reindex(columns=SPECS["ranking"].dtypes)
    ranking = ranking.merge(release.table("residual_summary", [*key, "model_component"]), on=key)
    ranking["tectonic_region"] = ranking["tectonic_region"].astype(object).fillna(CRUSTAL)
    # A measure's first residuals in a region are on the component of its reference there.
    summary = release.table("residual_summary").reindex(columns=[*key, "tectonic_region"])
    summary["tectonic_region"] = summary["tectonic_region"].astype(object).fillna(CRUSTAL)
    first = summary.drop_duplicates(["im", "tectonic_region"]).drop(columns="model")
    ranking = first.merge(ranking, on=list(first.columns)).reset_index(drop=True)
    for column, chosen, what in (
        ("im", request.ims, "measure"),
        ("model", request.models, "model"),
    ):
        check_chosen(chosen, list(ranking[column].unique()), f"ranked {what}")
        ranking = ranking[ranking[column].isin(chosen)] if chosen else ranking
    return ranking


def _in_hazardlib(release: Release, name: str, im: str) -> _Branch | None:
    """The branch of a model that hazardlib has, in the variant of most of the release's records."""
    if name.startswith(own_columns.PREFIX):
        raise UnrepresentableError("columns of a table predict no other scenario")
    analysis = release.manifest.get("analysis") or {}
    if name.startswith(hazardlib.PREFIX):
        gsim, arguments = hazardlib.parse_class(name)
        suffixes = {} if arguments else hazardlib.VARIANTS.get(gsim, {})
        lines = [f"{key} = {json.dumps(value)}" for key, value in arguments.items()]
        plain = "\n".join([f"[{gsim}]", *lines]) if lines else gsim
        variants = {region: gsim + suffix for region, suffix in suffixes.items()}
        caveat, inputs = "", tuple(analysis["hazardlib"][name]["site_inputs"])
    elif name in _BUILT_IN and name not in release.models:
        (plain, caveat), inputs = _BUILT_IN[name], ()
        variants = {r: _BUILT_IN[f"{name}-{r}"][0] for r in REGIONS if f"{name}-{r}" in _BUILT_IN}
    else:
        return None
    check_measure(release, im)
    if im == "CAV" and "CampbellBozorgnia201" in plain:
        raise UnrepresentableError("OpenQuake's class gives CAV in m/s, not its usual g*s")
    used: Counter[str] = Counter()
    for region, count in analysis.get("regions", {}).items():
        used[variants.get(region, plain)] += count
    text, notes = max(used, key=used.__getitem__, default=plain), []
    if len(used) > 1:
        notes.append(f"{name} was ranked in several regional variants; {text} is the commonest.")
    if caveat:
        notes.append(f"OpenQuake's {text} is not quite the model that was ranked: {caveat}.")
    return _Branch(text, tuple(notes), inputs)


def _write_tree(
    request: Request,
    im: str,
    ranked: pd.DataFrame,
    branches: dict[tuple[str, str], _Branch],
    left_out: list[str],
) -> tuple[Tree, list[str]]:
    """A branch set for each tectonic region; and the tree's notes."""
    sets, notes, inputs = defaultdict(list), [], set[str]()
    regions = list(ranked["tectonic_region"].unique())
    for region in regions:
        models = ranked[ranked["tectonic_region"] == region]
        llh, basis = _scores(request.release, models)
        whose = f"{region} " * (len(regions) > 1)
        notes.append(f"The {whose}weights are in proportion to 2^-LLH {basis}.")
        components = defaultdict(list)
        for row, weight in zip(models.itertuples(), _weights(llh), strict=True):
            if not weight:
                notes.append(f"{row.model} is left out, as its weight rounds to zero.")
                continue
            branch = branches[row.model, im]
            sets[hazardlib.TECTONIC_NAMES[region]].append((branch.text, f"{weight / _MILLION:.6f}"))
            components[row.model_component].append(" ".join(branch.text.split()))
            notes += branch.notes
            inputs.update(branch.site_inputs)
            if row.in_sample:
                notes.append(
                    f"{branch.text} was fitted to the ranking's records, which favours it."
                )
        if len(components) > 1:
            listed = "; ".join(
                f"{c} in {', '.join(sorted(n))}" for c, n in sorted(components.items())
            )
            notes.append(
                f"The {whose}branches differ in component, and none is converted: {listed}."
            )
    comments = [request.origin, f"The models of {im}.", *left_out, *notes]
    tree = render(
        "logic_tree.xml.jinja",
        sets=sets,
        comments=[re.sub("-{2,}", "-", text).replace("'", "\u2019") for text in comments],
    )
    file = f"logic_tree_{file_label(im)}.xml"
    (request.folder / file).write_text(tree, encoding="utf-8")
    return Tree(file, regions[0], frozenset(inputs)), notes


def _scores(release: Release, models: pd.DataFrame) -> tuple[pd.Series, str]:
    """The LLH in the ranking window if that has enough events, else of all records; and which."""
    if (window := release.manifest["settings"]["analysis"].get("ranking_window")) is None:
        return models["llh"], "of all ranked records"
    where = f"M {window['min_mag']:g} to {window['max_mag']:g} within {window['max_distance']:g} km"
    if models["weight_window"].notna().all():
        return models["llh_window"], f"in the ranking window, {where}"
    return models["llh"], f"of all ranked records, as the window of {where} has too few events"


def _listed(ims: list[str]) -> str:
    spectral = [im for im in ims if im.startswith("SA(")]
    if len(spectral) <= 3:
        return ", ".join(ims)
    return ", ".join([*(im for im in ims if im not in spectral), f"SA at {len(spectral)} periods"])


def _weights(llh: pd.Series) -> list[int]:
    """Weights in millionths. OpenQuake insists that they sum to one, so the best takes the rest."""
    likelihood = 2 ** (llh.min() - llh.to_numpy())
    weights = np.round(_MILLION * likelihood / likelihood.sum()).astype(int)
    weights[weights.argmax()] += _MILLION - weights.sum()
    return list(weights)
