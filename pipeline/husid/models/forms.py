"""The forms that can be fitted, by name, and a stored fit as a model that predicts."""

import re
from importlib import import_module

from husid.errors import FitError, InputError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models.base import Model
from husid.models.form import Form
from husid.models.user_form import read_source, split_reference, user_form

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
    return _form_of(fit).model(fit)


def _form_of(fit: Fit) -> Form:
    if fit._function is not None:
        return user_form(fit._function)
    if stored := fit.details.get("source"):
        # A stored fit holds no code, and runs only the very file that it was made with.
        source = read_source(stored["path"], stored["function"])
        if source.sha256 != stored["sha256"]:
            raise InputError(
                f"{source.path} has changed since {fit.name} was fitted. Restore it, or fit again."
            )
        return user_form(source)
    if fit.form not in FORMS:
        raise InputError(
            f"{fit.name} has the form {fit.form!r}, which is not known here. "
            "Fit your own form as file.py:function to predict from its stored fit."
        )
    return get_form(fit.form)
