"""The stages between the measures and the release: select, fit and analyse."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import pandas as pd

from husid.analysis import montecarlo
from husid.build.analyse import analyse
from husid.build.fit import fit_models
from husid.build.ingest import Ingested
from husid.build.measure import Measured
from husid.build.publish import Contents
from husid.build.record_table import assemble
from husid.ingest.catalogue import Catalogue
from husid.parallel import Mapper
from husid.selection.ledger import select
from husid.settings.root import Settings

T = TypeVar("T")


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
    selection = stage("select", lambda: select(table, settings.selection))
    chosen = table[selection.selected].reset_index(drop=True)
    fitted = stage("fit", lambda: fit_models(chosen, settings.fit, mapper))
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
    )
