"""The real flatfiles, taken through a study as a build would, but not published."""

from functools import cache

import pandas as pd

from husid.build.analyse import analyse
from husid.build.fit import fit_models
from husid.build.record_table import assemble
from husid.ingest.catalogue import build_catalogue
from husid.ingest.in_process import read_files
from husid.selection.ledger import select
from husid.settings.load import load_settings


@cache
def selected(shared, file, study):
    """The study's records and settings. Do not change the table."""
    settings = load_settings(
        None, {"sources": [str(shared / "data/flatfiles" / file)], "study": study}
    )
    catalogue = build_catalogue(read_files(settings.sources, settings, samples=False), settings)
    table = assemble(catalogue.table, pd.DataFrame()).table
    return table[select(table, settings.selection).selected].reset_index(drop=True), settings


def analysed(shared, file, study, ims, change=lambda table: table, **analysis):
    """Against the study's fits and Campbell & Bozorgnia (2014)."""
    table, settings = selected(shared, file, study)
    table, cb14 = change(table.copy()), "campbell-bozorgnia-2014"
    references = dict.fromkeys(("PGA", "PGV", "SA"), cb14)
    chosen = {"ims": ims, "models": (cb14,), "references": references, "bootstrap": 0} | analysis
    fits = fit_models(table, settings.fit).fits
    return analyse(table, fits, settings.analysis.model_copy(update=chosen))


def reference_residuals(found):
    rows = pd.concat(found.residual_frames())
    return rows.merge(
        pd.DataFrame(found.references).T.rename_axis("im")[["model", "component"]].reset_index()
    )
