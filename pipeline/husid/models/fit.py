"""Fit one form to one measure of a table."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from husid.columns import estimated_flag
from husid.components import Choice, choose_component
from husid.errors import FitError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models.cross_validation import cross_validate
from husid.models.deviation_check import check_deviations
from husid.models.form import OBSERVED, Form, Job
from husid.models.forms import get_form
from husid.models.regions import tectonic_groups
from husid.models.user_form import user_form
from husid.names import parse_measure, split_column
from husid.settings.fit import HORIZONTALS, ModelSettings

_COMMON_OPTIONS = ("form", "ims", "name", "component", "insist", "fixed", "folds", "seed")
_ESTIMABLE = ("ztor", "rjb", "rrup")
_POSITIVE = ("phi", "phi_ss", "range_km")
_NOT_NEGATIVE = ("tau", "phi_s2s", "tau_source", "tau_path", "phi0", "phi1")


def fit(
    form: str | Callable[..., Any],
    table: pd.DataFrame,
    im: str,
    *,
    component: str | None = None,
    spatial: bool = False,
    **options: Any,
) -> Fit:
    """Fit a paper's form, `file.py:function` or a function to a measure, by maximum likelihood.

    `options` are those of a `[[fit.models]]` table, such as `crossed`, `fixed` and `folds`.
    A component that is named, here or as in `RSD595_rotd50`, is insisted on.
    Check `converged` and read `notes` before using the result.

    >>> import numpy as np, pandas as pd
    >>> rng, events = np.random.default_rng(0), np.arange(2000) // 20
    >>> mag, event_terms = rng.uniform(4, 7, 100)[events], rng.normal(0, 0.2, 100)[events]
    >>> duration = np.exp(0.5 * mag + event_terms + rng.normal(0, 0.4, 2000))
    >>> table = pd.DataFrame({"event_id": events, "mag": mag, "RSD595": duration})
    >>> found = fit(lambda mag, a=0, b=0: a + b * mag, table, "RSD595").values()
    >>> [round(found[name], 1) for name in ("b", "tau", "phi")]
    [0.5, 0.2, 0.4]
    """
    found = get_form(form) if isinstance(form, str) else user_form(form)
    if (parts := split_column(im)) and parts[1] != "unstated":
        im, component = parts[0], component or parts[1]
    for option in options.keys() - ModelSettings.model_fields.keys():
        raise UsageError(
            f"Unknown option {option!r}. {suggest(option, ModelSettings.model_fields)}"
        )
    try:
        options = {"insist": component is not None, **options}
        settings = ModelSettings(form=found.name, component=component, spatial=spatial, **options)
    except ValidationError as error:
        detail = error.errors()[0]
        message = detail["msg"].removeprefix("Value error, ")
        raise UsageError(": ".join([*map(str, detail["loc"]), message])) from None
    check_settings(found, settings)
    im = str(parse_measure(im))
    job = make_job(fit_name(found, im, settings), found, im, settings, table)
    return _with_tectonic_region(run_job(job), table)


def _with_tectonic_region(found: Fit, table: pd.DataFrame) -> Fit:
    groups = tectonic_groups(table)
    if len(groups) == 1:
        found.details["tectonic_region"] = next(iter(groups))
    elif groups:
        counts = ", ".join(f"{rows.sum():,} {name}" for name, rows in groups.items())
        note = (
            f"The table pools tectonic regions ({counts}). Fit the rows of one, or use "
            "`husid run`, which keeps them apart."
        )
        found.notes.append(note)
        found.alerts.append(note)
    return found


def check_settings(form: Form, settings: ModelSettings) -> None:
    """Refuse an option or a fixed parameter that the form would ignore."""
    for option, field in ModelSettings.model_fields.items():
        taken = option in _COMMON_OPTIONS or option in form.options
        if not taken and getattr(settings, option) != field.default:
            raise UsageError(f"The form {form.name} does not take the option {option}.")
    parameters = form.parameters(settings)
    for name, value in settings.fixed.items():
        if name not in parameters:
            raise UsageError(f"{form.name} has no {name!r} to fix. {suggest(name, parameters)}")
        if (name in _POSITIVE and value <= 0) or (name in _NOT_NEGATIVE and value < 0):
            raise UsageError(f"{name} cannot be fixed at {value:g}. Give a positive value.")
    if not 0 <= settings.fixed.get("nugget", 0) < 1:
        raise UsageError("The nugget is a share. Fix it from 0 to below 1.")
    if form.check:
        form.check(settings)


def fit_name(form: Form, im: str, settings: ModelSettings) -> str:
    """A name that is safe for a file, such as huang-galasso-2019_SA-1.0_spatial."""
    parts = [settings.name or form.name, im, settings.component]
    parts += ["spatial" * settings.spatial, "nugget" * settings.nugget]
    parts += ["crossed" * (settings.crossed is True)]
    safe = (re.sub(r"[^A-Za-z0-9._]+", "-", part).strip("-") for part in parts if part)
    return "_".join(safe)


def columns_read(form: Form, im: str, settings: ModelSettings) -> list[str]:
    """The columns besides the measure's own that a fit takes from a table that has them."""
    wanted = [*form.predictors, *map(estimated_flag, form.predictors), "event_id", "station_id"]
    wanted += ["mag", "rake", "lowest_usable_freq", "highest_usable_freq", "lowpass"]
    wanted += [*(form.extras(im) if form.extras else ())]
    return wanted + ["sta_lat", "sta_lon"] * bool(settings.spatial)


def make_job(name: str, form: Form, im: str, settings: ModelSettings, table: pd.DataFrame) -> Job:
    """Choose the component, and take the columns that the fit reads."""
    for column in ("event_id", *form.predictors):
        if column not in table and not (column == "mechanism" and "rake" in table):
            remedy = ". Add it, or use `husid run`, which estimates it from other columns"
            raise FitError(
                f"the table has no column {column}; {form.name} needs event_id, "
                f"{', '.join(form.predictors)} and the measure{remedy * (column in _ESTIMABLE)}"
            )
    columns = {name: table[name] for name in columns_read(form, im, settings) if name in table}
    columns.setdefault("station_id", pd.Series(np.nan, table.index))

    choice = _choose(table, im, settings.component or form.component, settings.insist)
    measured = (f"{im}_h1", f"{im}_h2") if choice.component == HORIZONTALS else (choice.column,)
    frames = [pd.DataFrame({**columns, OBSERVED: table[each]}, copy=False) for each in measured]
    rows = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    notes = (f"{choice.note}.",) if choice.note else ()
    return Job(name, form, im, choice.component, settings, rows, notes)


def _choose(table: pd.DataFrame, im: str, wanted: str, insist: bool) -> Choice:
    choice = choose_component(table, im, "h1" if wanted == HORIZONTALS else wanted, insist=insist)
    if wanted == HORIZONTALS and choice.component == "h1" and f"{im}_h2" in table:
        return Choice("", HORIZONTALS)
    # A bare column is all that the table has, and says nothing that could be contradicted.
    return choice._replace(note=None) if choice.column == im else choice


def run_job(job: Job) -> Fit:
    """Make the fit, check its deviations, and cross-validate it if the settings ask."""
    found = job.form.estimate(job)
    if found.converged:
        found = check_deviations(job, found)
    return cross_validate(job, found) if job.settings.folds and found.converged else found
