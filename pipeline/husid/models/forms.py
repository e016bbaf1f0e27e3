"""The forms that can be fitted, by name."""

import re
from importlib import import_module

from husid.errors import UsageError, suggest
from husid.models.form import Form
from husid.models.user_form import read_source, split_reference, user_form

# The module that holds each `FORM`. It is imported on first use, as some estimators load slowly.
FORMS = {
    "du-wang-2017": "husid.models.du_wang_2017",
    "huang-galasso-2019": "husid.models.huang_galasso_2019",
    "lee-green-2012": "husid.models.lee_green_2012",
    "pinilla-ramos-2023": "husid.models.pinilla_ramos_2023_fit",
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
