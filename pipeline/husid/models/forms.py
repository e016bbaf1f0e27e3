"""The forms that can be fitted, by name."""

import re

from husid.errors import UsageError, suggest
from husid.models import du_wang_2017, huang_galasso_2019, lee_green_2012
from husid.models.form import Form
from husid.models.user_form import read_source, split_reference, user_form

FORMS = {
    form.name: form
    for form in (
        du_wang_2017.FORM,
        huang_galasso_2019.FORM,
        lee_green_2012.FORM,
    )
}


def get_form(name: str) -> Form:
    """A paper's form, or the user's own that `file.py:function` names."""
    if reference := split_reference(name):
        return user_form(read_source(*reference))
    if form := FORMS.get(re.sub(r"[\s_]+", "-", name.strip().lower())):
        return form
    raise UsageError(
        f"Unknown form {name!r}. {suggest(name, FORMS)} Name your own as file.py:function."
    )
