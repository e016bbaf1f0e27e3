"""The stages between the measures and the release: select, fit and analyse."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import pandas as pd

from husid.analysis import montecarlo
from husid.build.analyse import analyse, outlying
from husid.build.fit import Fitted, fit_models
from husid.build.ingest import Ingested
from husid.build.measure import Measured
from husid.build.publish import Contents
from husid.build.record_table import assemble
from husid.ingest.catalogue import Catalogue
from husid.notes import Alert
from husid.parallel import Mapper
from husid.selection.ledger import select
from husid.selection.records import OUTLYING
from husid.settings.root import Settings
from husid.settings.selection import OutlierRule

T = TypeVar("T")

# The terminal's table of rules and the flatfile's marks already say these.
_ROUTINE = ("The rule ", "Records that passed a rule", "Records with a value marked")
_MOST_OF_INPUTS = 4


class Stage(Protocol):
    """Runs one named stage, for example as a Prefect task."""

    def __call__(self, name: str, work: Callable[[], T]) -> T: ...


def study(
    key: str,
    settings: Settings,
    ingested: Ingested,
    catalogue: Catalogue,
    measured: Measured,
    mapper: Mapper,
    stage: Stage,
) -> Contents:
    """From measures to correlations."""
    table, disagreements, gaps = assemble(catalogue.table, measured.table)
    measured.table = pd.DataFrame()  # Hundreds of megabytes that `table` now holds.
    if (rule := settings.selection.outliers) and rule.enabled:
        reasons = stage("screen", lambda: _screen(table, settings, rule, mapper))
        judged = table.assign(**{OUTLYING: table["record_id"].map(reasons).astype("str")})
    else:
        judged = table
    selection = stage("select", lambda: select(judged, settings.selection))
    chosen = table[selection.selected].reset_index(drop=True)
    fitted = stage("fit", lambda: _fit(chosen, settings, mapper))
    analysis = stage(
        "analyse",
        lambda: analyse(chosen, fitted.fits, settings.analysis, mapper, spectra=settings.measures),
    )
    drawn = settings.montecarlo
    draws = stage("montecarlo", lambda: montecarlo.run_study(drawn)) if drawn else None
    notes = {
        "ingest": catalogue.notes,
        "measure": gaps,
        "select": selection.notes,
        "fit": fitted.notes,
        "analyse": analysis.notes,
    }
    warnings = pd.concat([catalogue.warnings, disagreements], ignore_index=True)
    return Contents(
        key,
        settings,
        ingested,
        catalogue,
        table,
        warnings,
        selection,
        fitted,
        analysis,
        draws,
        notes,
        _alerts(notes),
    )


def _fit(table: pd.DataFrame, settings: Settings, mapper: Mapper) -> Fitted:
    pooled = settings.analysis.tectonic_regions == "pooled"
    return fit_models(table, settings.fit, mapper, pooled=pooled)


def _screen(
    table: pd.DataFrame, settings: Settings, rule: OutlierRule, mapper: Mapper
) -> pd.Series:
    """A first pass without the outlier rule, whose findings that rule then excludes."""
    others = settings.selection.model_copy(update={"outliers": None})
    chosen = table[select(table, others).selected].reset_index(drop=True)
    fits = _fit(chosen, settings, mapper).fits
    return outlying(chosen, fits, settings.analysis, rule, mapper, spectra=settings.measures)


def _alerts(notes: dict[str, list[str]]) -> list[str]:
    """The notes that change what a user should do: faults of the inputs, and those marked so."""
    marked = [str(note) for each in notes.values() for note in each if isinstance(note, Alert)]
    of_inputs = [
        note
        for stage in ("select", "measure", "ingest")
        for note in notes[stage]
        if not isinstance(note, Alert) and not note.startswith(_ROUTINE)
    ]
    return list(dict.fromkeys([*of_inputs[:_MOST_OF_INPUTS], *marked]))
