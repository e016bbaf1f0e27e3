"""OpenQuake ground-motion logic trees from the ranking, one a measure."""

import re

import numpy as np
import pandas as pd

from husid.errors import HusidError
from husid.names import parse_measure
from husid.publish.exports.openquake import (
    UnrepresentableError,
    check_measure,
    file_label,
    member,
    write_classes,
)
from husid.publish.exports.request import Request, check_chosen
from husid.publish.templating import render

_MILLION = 1_000_000
# Models that hazardlib 3.26 has: its class, and where that is known to differ from Husid's.
_BASIN = "its basin term differs where Z1.0 is given (up to 0.31 in ln duration)"
_BUILT_IN = {
    "afshari-stewart-2016": ("AfshariStewart2016", _BASIN),
    "afshari-stewart-2016-japan": ("AfshariStewart2016Japan", _BASIN),
    "bahrampouri-2021": ("BahrampouriEtAldm2021Asc", ""),
    "bommer-2009": ("BommerEtAl2009RSD", "it gives the larger sigma of an arbitrary component"),
    "bommer-2009-arbitrary": ("BommerEtAl2009RSD", ""),
    "campbell-bozorgnia-2014": ("CampbellBozorgnia2014", ""),
    "campbell-bozorgnia-2019": ("CampbellBozorgnia2019", ""),
    "sandikkaya-akkar-2017": ("SandikkayaAkkar2017Rjb", ""),
}


def write(request: Request) -> None:
    """logic_tree_<measure>.xml, and the classes of the models that hazardlib lacks."""
    release = request.release
    ranking = release.table("ranking").dropna(subset="llh").sort_values("rank", kind="stable")
    if ranking.empty:
        raise HusidError(f"Release {release.version} ranks no models. Its report says why.")
    components = {im: each["component"] for im, each in release.manifest["references"].items()}
    ranking = ranking[ranking.component == ranking.im.map(components)]
    for column, chosen, what in (
        ("im", request.ims, "measure"),
        ("model", request.models, "model"),
    ):
        check_chosen(chosen, list(ranking[column].unique()), f"ranked {what}")
        ranking = ranking[ranking[column].isin(chosen)] if chosen else ranking

    members, left_out = [], {}
    for name, im in zip(ranking.model, ranking.im, strict=True):
        try:
            if (name, im) == ("campbell-bozorgnia-2019", "CAV"):
                raise UnrepresentableError("OpenQuake's class gives CAV in m/s, not its usual g*s")
            if name in _BUILT_IN and name not in release.models:
                check_measure(release, im)
            else:
                members.append(member(release, name, im))
        except UnrepresentableError as reason:
            family = parse_measure(im).family
            left_out[name, im] = f"{name} is left out of the tree of {family}: {reason}."
    if len(left_out) == len(ranking):
        raise HusidError(" ".join(dict.fromkeys(left_out.values())) or "No such model is ranked.")
    classes = write_classes(request, members)
    notes = []
    for im, models in ranking.groupby("im", sort=False):
        own = [text for (_, of), text in left_out.items() if of == im]
        kept = models[[(name, im) not in left_out for name in models.model]]
        if len(kept):
            own += _write_tree(request, im, kept, classes, own)
        notes += own
    request.notes += dict.fromkeys(notes)
    if classes:
        request.notes.append("OpenQuake must import the .py files before it reads the trees.")


def _write_tree(
    request: Request,
    im: str,
    models: pd.DataFrame,
    classes: dict[tuple[str, str], str],
    left_out: list[str],
) -> list[str]:
    branches, notes = [], []
    for row, weight in zip(models.itertuples(), _weights(models.llh), strict=True):
        own = classes.get((row.model, im))
        name, caveat = (own, "") if own else _BUILT_IN[row.model]
        if not weight:
            notes.append(f"{row.model} is left out of {im}, as its weight rounds to zero.")
            continue
        branches.append((name, f"{weight / _MILLION:.6f}"))
        if caveat:
            notes.append(f"OpenQuake's {name} is not quite the model that was ranked: {caveat}.")
        if row.in_sample:
            notes.append(f"{row.model} was fitted to the ranking's records, which favours it.")
    comments = [request.origin, f"Weights for {im}, in proportion to 2^-LLH.", *left_out, *notes]
    tree = render(
        "logic_tree.xml.jinja",
        branches=branches,
        comments=[re.sub("-{2,}", "-", text).replace("'", "\u2019") for text in comments],
    )
    (request.folder / f"logic_tree_{file_label(im)}.xml").write_text(tree, encoding="utf-8")
    return notes


def _weights(llh: pd.Series) -> list[int]:
    """Weights in millionths. OpenQuake insists that they sum to one, so the best takes the rest."""
    likelihood = 2 ** (llh.min() - llh.to_numpy())
    weights = np.round(_MILLION * likelihood / likelihood.sum()).astype(int)
    weights[weights.argmax()] += _MILLION - weights.sum()
    return list(weights)
