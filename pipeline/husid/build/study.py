"""The stages between the measures and the release: select, fit and analyse."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from husid.analysis import montecarlo
from husid.build.analyse import Analysis, analyse, outlying
from husid.build.fit import Fitted, fit_models
from husid.build.ingest import Ingested
from husid.build.publish import Contents
from husid.build.record_table import Assembled
from husid.ingest.catalogue import Catalogue
from husid.notes import Alert
from husid.parallel import Mapper
from husid.selection.ledger import Selection, needed_columns, select
from husid.selection.records import MEASURED, OUTLYING
from husid.settings.root import Settings
from husid.settings.selection import OutlierRule, SelectionSettings
from husid.store.measure_columns import MeasureColumns
from husid.store.workspace import Workspace

T = TypeVar("T")

# The terminal's table of rules and the flatfile's marks already say these.
_ROUTINE = ("The rule ", "Records that passed a rule", "Records with a value marked")
_MOST_OF_INPUTS = 4


class Stage(Protocol):
    """Runs one named stage, for example as a Prefect task."""

    def __call__(self, name: str, work: Callable[[], T]) -> T: ...


@dataclass(frozen=True)
class Study:
    """The records as metadata and as measures, and the means to work on them."""

    table: pd.DataFrame
    measures: MeasureColumns
    settings: Settings
    workspace: Workspace
    mapper: Mapper

    def select(self, rules: SelectionSettings, reasons: pd.Series | None = None) -> Selection:
        """`reasons` are what the outlier rule has found, by record id."""
        table = pd.concat([self.table, self.measures.read(needed_columns(rules))], axis=1)
        marks = {MEASURED: table["measures_source"].mask(table["measures_source"] == "none")}
        if reasons is not None:
            marks[OUTLYING] = table["record_id"].map(reasons).astype("str")
        return select(table.assign(**marks), rules)

    def of(self, selection: Selection) -> "Study":
        """The same for the selected records."""
        rows = np.flatnonzero(selection.selected)
        table = self.table.iloc[rows].reset_index(drop=True)
        return replace(self, table=table, measures=self.measures.at(rows))

    @property
    def _means(self) -> dict[str, Any]:
        return {"mapper": self.mapper, "measures": self.measures, "workspace": self.workspace}

    def fit(self) -> Fitted:
        pooled = self.settings.analysis.tectonic_regions == "pooled"
        return fit_models(self.table, self.settings.fit, pooled=pooled, **self._means)

    def analyse(self, fitted: Fitted) -> Analysis:
        analysis, spectra = self.settings.analysis, self.settings.measures
        return analyse(self.table, fitted.fits, analysis, spectra=spectra, **self._means)

    def screen(self, rule: OutlierRule) -> pd.Series:
        """A first pass without the outlier rule, whose findings that rule then excludes."""
        kept = self.of(self.select(self.settings.selection.model_copy(update={"outliers": None})))
        analysis, spectra = self.settings.analysis, self.settings.measures
        return outlying(kept.table, kept.fit().fits, analysis, rule, spectra=spectra, **kept._means)


def study(
    key: str,
    records: Study,
    ingested: Ingested,
    catalogue: Catalogue,
    assembled: Assembled,
    stage: Stage,
    gate: Callable[[Selection], None],
) -> Contents:
    """From measures to correlations. The `gate` may refuse to go on to those."""
    settings, (table, disagreements, gaps) = records.settings, assembled
    reasons = None
    if (rule := settings.selection.outliers) and rule.enabled:
        reasons = stage("screen", lambda: records.screen(rule))
    selection = stage("select", lambda: records.select(settings.selection, reasons))
    chosen = records.of(selection)
    fitted = stage("fit", chosen.fit)
    gate(selection)
    analysis = stage("analyse", lambda: chosen.analyse(fitted))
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
        measures=records.measures,
        workspace=records.workspace,
    )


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
