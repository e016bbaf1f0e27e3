"""The fitting stage: every model of the settings, on the selected records."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from husid.components import measures_in
from husid.errors import FitError, UsageError
from husid.fitting.result import Fit
from husid.models.fit import check_settings, fit_name, make_job, run_job
from husid.models.form import Form, Job
from husid.models.forms import get_form
from husid.models.regions import CRUSTAL, tectonic_groups
from husid.models.user_form import split_reference
from husid.names import FAMILIES, parse_measure
from husid.notes import Alert, reworded
from husid.parallel import Mapper, serial
from husid.settings.fit import FitSettings, ModelSettings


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


def fit_models(
    table: pd.DataFrame, settings: FitSettings, mapper: Mapper = serial, *, pooled: bool = False
) -> Fitted:
    """Fit each model to each of its measures. One that the data cannot support is skipped.

    Unless they are `pooled`, each tectonic region has fits of its own, and but for the crustal
    ones their names end in it.
    """
    jobs, regions, skipped = [], [], []
    uses: Counter[str] = Counter()
    present, forms = measures_in(table), check_models(settings)
    for region, records in _by_tectonic_region(table, pooled):
        for form, model in zip(forms, settings.models, strict=True):
            for im in _measures(form, model, present):
                name = fit_name(form, im, model) + f"_{region}" * (region not in (None, CRUSTAL))
                uses[name.casefold()] += 1
                if (use := uses[name.casefold()]) > 1:
                    name = f"{name}_{use}"
                try:
                    if not len(table):
                        raise FitError("no record is selected")
                    if im not in present:
                        raise FitError(f"no record has {im}")
                    jobs.append(make_job(name, form, im, model, records))
                    regions.append(region)
                except FitError as error:
                    skipped.append((name, str(error)))

    fits = []
    results = mapper(_fit_or_reason, jobs, "Fitting")
    for job, region, result in zip(jobs, regions, results, strict=True):
        if isinstance(result, str):
            skipped.append((job.name, result))
            continue
        if region:
            result.details["tectonic_region"] = region
        fits.append(result)
    return Fitted(fits, skipped, _gather_notes(fits))


def _by_tectonic_region(
    table: pd.DataFrame, pooled: bool
) -> Iterator[tuple[str | None, pd.DataFrame]]:
    groups = {} if pooled else tectonic_groups(table)
    if all(rows.all() for rows in groups.values()):
        yield next(iter(groups), None), table
    else:
        yield from ((name, table[rows].reset_index(drop=True)) for name, rows in groups.items())


def _measures(form: Form, model: ModelSettings, present: list[str]) -> list[str]:
    """The model's measures, with a family such as SA replaced by its members in the table."""
    ims = []
    for im in model.ims or form.ims:
        members = [each for each in present if im in FAMILIES and parse_measure(each).family == im]
        ims += members or [im]
    return list(dict.fromkeys(ims))


def _fit_or_reason(job: Job) -> Fit | str:
    try:
        fit = run_job(job)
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
