"""Lognormal models as GMPE classes for OpenQuake's hazardlib, each in a file that stands alone.

The file holds the very source of the form's functions, so the equation is written only once.
"""

import inspect
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from husid.errors import HusidError, UsageError
from husid.fitting.result import Fit
from husid.models.hazardlib import TECTONIC_NAMES
from husid.models.lognormal import LognormalModel
from husid.models.registry import PUBLISHED, get_model
from husid.models.spectral import SpectralModel
from husid.names import parse_measure
from husid.publish.exports.request import Request, check_chosen
from husid.publish.templating import render
from husid.store.release import Release

_FAMILIES = ("PGA", "PGV", "PGD", "SA", "IA", "CAV", "RSD575", "RSD595", "RSD2080")
_COMPONENTS = {
    "geomean": "GEOMETRIC_MEAN",
    "rotd50": "RotD50",
    "rotd100": "RotD100",
    "larger": "GREATER_OF_TWO_HORIZONTAL",
    "h1": "RANDOM_HORIZONTAL",
    "h2": "RANDOM_HORIZONTAL",
    "v": "VERTICAL",
    "unstated": "HORIZONTAL",
}
_REQUIRES = {
    "RUPTURE_PARAMETERS": ("mag", "rake", "dip", "ztor", "width", "hypo_depth"),
    "DISTANCES": ("rrup", "rjb", "rx", "repi", "rhypo"),
    "SITES_PARAMETERS": ("vs30", "z1pt0", "z2pt5"),
}
_INPUTS = {"mechanism", *(name for names in _REQUIRES.values() for name in names)}
_NOT_LOGNORMAL = {
    "power0.3": "is normal in the duration to the power 0.3",
    "ln1p": "is normal in ln(1 + duration), with a chance of zero",
}


class UnrepresentableError(HusidError):
    """Why OpenQuake cannot hold a model."""


@dataclass(frozen=True)
class Member:
    """One measure of an exported class. `fit` is None for a published model."""

    name: str
    im: str
    model: LognormalModel
    fit: Fit | None


def write(request: Request) -> None:
    """The release's fits, or the chosen fits and published models."""
    release = request.release
    check_chosen(request.models, [*release.models, *PUBLISHED], "model")
    asked = [
        (name, im)
        for name in request.models or release.models
        for im in _model_measures(release, name)
    ]
    check_chosen(request.ims, list(dict.fromkeys(im for _, im in asked)), "fitted measure")
    if not asked:
        raise HusidError(f"Release {release.version} has no fitted model. Its report says why.")
    members, refusals = [], []
    for name, im in asked:
        try:
            if im in (request.ims or [im]):
                members.append(member(release, name, im))
        except UnrepresentableError as reason:
            refusals.append(f"{name} cannot be exported: {reason}.")
    refusals = list(dict.fromkeys(refusals))
    if refusals and (request.models or not members):
        raise (UsageError if request.models else HusidError)(" ".join(refusals))
    request.notes += refusals
    write_classes(request, members)


def _model_measures(release: Release, name: str) -> tuple[str, ...]:
    if name in release.models:
        return (release.models[name].im,)
    model = get_model(name)
    return tuple(im for im in model.measures if im not in ("SA", "DB")) or ("DB(0.05)",)


def check_measure(release: Release, im: str) -> None:
    """Raise unless hazardlib has a name for the measure as this release defines it."""
    family = parse_measure(im).family
    if family not in _FAMILIES:
        raise UnrepresentableError(
            f"OpenQuake has no measure like {im}, only {', '.join(_FAMILIES)}"
        )
    if family == "SA" and (damping := release.manifest["settings"]["measures"]["damping"]) != 0.05:
        raise UnrepresentableError(f"OpenQuake's SA is 5 % damped, and this is {100 * damping:g} %")


def member(release: Release, name: str, im: str) -> Member:
    """A model of the release, or a published one, if a class can give its distribution exactly."""
    fit = release.models.get(name)
    model = get_model(fit or name)
    probe = pd.DataFrame({name: [np.nan] for name in model.predictors})
    with np.errstate(all="ignore"):
        scale = (
            "ln"
            if isinstance(model, LognormalModel | SpectralModel)
            else model.predict(im, probe).scale
        )
    if scale != "ln":
        raise UnrepresentableError(
            f"an OpenQuake GMPE is lognormal, and this model {_NOT_LOGNORMAL[scale]}"
        )
    check_measure(release, im)
    if not isinstance(model, LognormalModel):
        raise UnrepresentableError("it is not one of the forms that Husid writes as a class")
    if unknown := sorted(set(model.predictors) - _INPUTS):
        raise UnrepresentableError(f"OpenQuake has no input like {', '.join(unknown)}")
    if model.component not in _COMPONENTS:
        raise UnrepresentableError(f"OpenQuake has no component like {model.component}")
    return Member(name, im, model, fit)


def write_classes(request: Request, members: Iterable[Member]) -> dict[tuple[str, str], str]:
    """Write a class for the measures of each model, and return its name by model and measure."""
    groups: dict[tuple[str, str, str], list[Member]] = defaultdict(list)
    for each in members:
        label = each.name
        if each.fit:
            label = label.replace(f"_{file_label(each.im)}", "", 1) + " fit"
            request.notes += [f"{each.name}: {caution}" for caution in _cautions(each.fit)]
        # A user may give two forms one name, and a class has one equation.
        form = f"{each.fit.form} {each.fit.details.get('source')}" if each.fit else ""
        groups[label, each.model.component, form].append(each)
    classes: dict[tuple[str, str], str] = {}
    for (label, component, _), group in groups.items():
        words = ["husid", *re.findall("[A-Za-z0-9]+", label)]
        words += [component] * (sum(other[0] == label for other in groups) > 1)
        while (request.folder / f"{'_'.join(words).lower()}.py").exists():
            words.append("other")
        name = "".join(word[0].upper() + word[1:] for word in words)
        path = request.folder / f"{'_'.join(words).lower()}.py"
        path.write_text(_source(request, name, group), encoding="utf-8")
        classes |= {(each.name, each.im): name for each in group}
    return classes


def file_label(im: str) -> str:
    """A measure as the names of fits and files spell it.

    >>> file_label("SA(1.0)")
    'SA-1.0'
    """
    return im.replace("(", "-").removesuffix(")")


def _cautions(fit: Fit) -> list[str]:
    """Deviations of zero or of unknown size, which would go unseen in a hazard run."""
    return [
        f"{name} = {estimate.value:.3g} is {estimate.status.replace('_', ' ')}. Check it first."
        for name, estimate in fit.variance.items()
        if name in ("tau", "phi") and estimate.status in ("at_bound", "not_constrained")
    ]


def _source(request: Request, name: str, group: list[Member]) -> str:
    model, fit = group[0].model, group[0].fit
    own_form = fit.details.get("source") if fit else None
    inputs = {"rake" if each == "mechanism" else each for each in model.predictors}
    functions = [model.equation.deviations] + [model.equation.median] * (not own_form)
    return render(
        "gmpe.py.jinja",
        name=name,
        origin=request.origin,
        group=group,
        families=sorted({parse_measure(each.im).family for each in group}),
        component=_COMPONENTS[model.component],
        region=model.tectonic_region,
        region_name=TECTONIC_NAMES[model.tectonic_region or "crustal"],
        requires={kind: sorted(inputs.intersection(names)) for kind, names in _REQUIRES.items()},
        predictors=model.predictors,
        to_ln=math.log(model.equation.base),
        functions=[inspect.getsource(function).rstrip() for function in functions],
        median="median" if own_form else model.equation.median.__name__,
        deviations=model.equation.deviations.__name__,
        own_form=own_form
        and {
            "code": Path(own_form["path"]).read_bytes().splitlines(keepends=True),
            "function": own_form["function"],
            "coefficients": model.equation.coefficients,
        },
    )
