"""The forms that can be fitted, by name, and a stored fit as a model that predicts."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, cast

from husid.errors import FitError, InputError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models.base import Model
from husid.models.form import Form
from husid.models.user_form import Source, read_source, split_reference, user_form

# The module that holds each `FORM`. It is imported on first use, as some estimators load slowly.
FORMS = {
    "du-wang-2017": "husid.models.papers.du_wang_2017",
    "huang-galasso-2019": "husid.models.papers.huang_galasso_2019",
    "lee-green-2012": "husid.models.papers.lee_green_2012",
    "pinilla-ramos-2023": "husid.models.papers.pinilla_ramos_2023.fit",
}


def get_form(name: str) -> Form:
    """A paper's form, or the user's own that `file.py:function` names."""
    if reference := split_reference(name):
        return user_form(read_source(*reference))
    if module := FORMS.get(re.sub(r"[\s_]+", "-", name.strip().lower())):
        form: Form = import_module(module).FORM
        return form
    raise UsageError(
        f"Unknown form {name!r}. {suggest(name, FORMS)} Name your own as file.py:function."
    )


def fitted_model(fit: Fit) -> Model:
    """The model with a fit's coefficients, name and range. It is marked as in-sample."""
    if not fit.converged:
        raise FitError(f"{fit.name} did not converge, so it gives no predictions.")
    model = _form_of(fit).model(fit)
    model.tectonic_region = fit.details.get("tectonic_region")
    return model


def self_contained(fit: Fit) -> Fit:
    """A copy that carries the text of a user's own form, for a worker that cannot see its file."""
    carrying = fit.model_copy()
    carrying._function = _origin(fit)
    return carrying


def _origin(fit: Fit) -> Source | Callable[..., Any] | None:
    if fit._function is not None or not (stored := fit.details.get("source")):
        return cast("Source | Callable[..., Any] | None", fit._function)
    # A stored fit holds no code, and runs only the very file that it was made with.
    source = read_source(stored["path"], stored["function"])
    if source.sha256 != stored["sha256"]:
        raise InputError(
            f"{source.path} has changed since {fit.name} was fitted. Restore it, or fit again."
        )
    return source


def _form_of(fit: Fit) -> Form:
    if origin := _origin(fit):
        return user_form(origin)
    if fit.form not in FORMS:
        raise InputError(
            f"{fit.name} has the form {fit.form!r}, which is not known here. "
            "Fit your own form as file.py:function to predict from its stored fit."
        )
    return get_form(fit.form)
