"""The fitting stage: every model of the settings, on the selected records."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Codes
from husid.components import measures_in
from husid.errors import FitError, UsageError
from husid.fitting.result import Fit
from husid.models.fit import check_settings, columns_read, fit_name, make_job, run_job
from husid.models.form import Form
from husid.models.forms import get_form
from husid.models.regions import CRUSTAL, tectonic_groups
from husid.models.user_form import split_reference
from husid.names import FAMILIES, columns_of, parse_measure, split_column
from husid.notes import Alert, reworded
from husid.parallel import Mapper, serial
from husid.settings.fit import FitSettings, ModelSettings
from husid.store.measure_columns import MeasureColumns
from husid.store.workspace import Stored, Workspace


@dataclass(frozen=True)
class Fitted:
    """The fits, all converged, and the name and reason of each that could not be made."""

    fits: list[Fit]
    skipped: list[tuple[str, str]]
    notes: list[str]


def code_files(settings: FitSettings) -> list[str]:
    """The files of the user's own forms, on which the fits depend."""
    references = (split_reference(model.form) for model in settings.models)
    return sorted({reference[0] for reference in references if reference})


def check_models(settings: FitSettings) -> list[Form]:
    """Each model's form, or the UsageError that the stage would end in after all the measuring."""
    forms = [get_form(model.form) for model in settings.models]
    for form, model in zip(forms, settings.models, strict=True):
        check_settings(form, model)
        if not (model.ims or form.ims):
            raise UsageError(f'Say which measures {form.name} is for, as in ims = ["RSD595"].')
    return forms


class _Task(NamedTuple):
    """A fit to make, and the measures of its tectonic region's `rows`."""

    name: str
    form: Form
    im: str
    model: ModelSettings
    region: str | None
    rows: Codes | slice
    measures: MeasureColumns

    @property
    def columns(self) -> list[str]:
        return [*columns_read(self.form, self.im, self.model), *columns_of(self.im)]


def fit_models(
    table: pd.DataFrame,
    settings: FitSettings,
    mapper: Mapper = serial,
    *,
    pooled: bool = False,
    measures: MeasureColumns | None = None,
    workspace: Workspace | None = None,
) -> Fitted:
    """Fit each model to each of its measures. One that the data cannot support is skipped.

    Unless they are `pooled`, each tectonic region has fits of its own, and but for the crustal
    ones their names end in it. `measures` and `workspace` are as for `analyse`.
    """
    measures = MeasureColumns.of(table) if measures is None else measures
    tasks, skipped = [], []
    uses: Counter[str] = Counter()
    present, forms = measures_in(measures.names), check_models(settings)
    for region, rows in _by_tectonic_region(table, pooled):
        for form, model in zip(forms, settings.models, strict=True):
            for im in _measures(form, model, present):
                name = fit_name(form, im, model) + f"_{region}" * (region not in (None, CRUSTAL))
                uses[name.casefold()] += 1
                if (use := uses[name.casefold()]) > 1:
                    name = f"{name}_{use}"
                task = _Task(name, form, im, model, region, rows, measures)
                if not len(table):
                    skipped.append((name, "no record is selected"))
                elif im not in present:
                    skipped.append((name, f"no record has {im}"))
                else:
                    tasks.append(task._replace(measures=measures.lightened(task.columns).at(rows)))

    read = {name for task in tasks for name in task.columns if not split_column(name)}
    described = (workspace or Workspace()).put(table[[name for name in table if name in read]])
    fits = []
    results = mapper(partial(_fit_or_reason, described), tasks, "Fitting")
    for task, result in zip(tasks, results, strict=True):
        if isinstance(result, str):
            skipped.append((task.name, result))
            continue
        if task.region:
            result.details["tectonic_region"] = task.region
        fits.append(result)
    return Fitted(fits, skipped, _gather_notes(fits))


def _by_tectonic_region(
    table: pd.DataFrame, pooled: bool
) -> Iterator[tuple[str | None, Codes | slice]]:
    groups = {} if pooled else tectonic_groups(table)
    if all(rows.all() for rows in groups.values()):
        yield next(iter(groups), None), slice(None)
    else:
        yield from ((name, np.flatnonzero(rows)) for name, rows in groups.items())


def _measures(form: Form, model: ModelSettings, present: list[str]) -> list[str]:
    """The model's measures, with a family such as SA replaced by its members in the table."""
    ims = []
    for im in model.ims or form.ims:
        members = [each for each in present if im in FAMILIES and parse_measure(each).family == im]
        ims += members or [im]
    return list(dict.fromkeys(ims))


def _fit_or_reason(described: Stored[pd.DataFrame], task: _Task) -> Fit | str:
    metadata = described.load().iloc[task.rows].reset_index(drop=True)
    table = pd.concat([metadata, task.measures.read(task.columns)], axis=1)
    try:
        fit = run_job(make_job(task.name, task.form, task.im, task.model, table))
    except FitError as error:
        return str(error)
    return fit if fit.converged else "the fit did not converge; `husid fit` shows where it stopped"


def _gather_notes(fits: list[Fit]) -> list[str]:
    """Each note once. Those of a whole spectrum would bury the rest, and stay in their fits."""
    spectral = [fit for fit in fits if fit.im.startswith("SA(") and fit.notes]
    listed = [fit for fit in fits if len(spectral) <= 3 or not fit.im.startswith("SA(")]
    owners: dict[str, list[str]] = {}
    for fit in listed:
        for note in fit.notes:
            owners.setdefault(Alert(note) if note in fit.alerts else note, []).append(fit.name)
    notes = [reworded(note, f"{', '.join(names)}: {note}") for note, names in owners.items()]
    if len(spectral) > 3:
        text = f"{len(spectral)} fits of SA have notes, which their files in models/ give."
        if alerted := [fit for fit in spectral if fit.alerts]:
            first = f"{alerted[0].name}: {alerted[0].alerts[0]}"
            text = Alert(f"{text} Those of {len(alerted)} are warnings, such as {first}")
        notes.append(text)
    return notes
