"""A stored fit as a model that predicts."""

from husid.errors import FitError, InputError
from husid.fitting.result import Fit
from husid.models.base import Model
from husid.models.form import Form
from husid.models.forms import FORMS, get_form
from husid.models.user_form import read_source, user_form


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
