"""The tables that only one paper's study adds to a release."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from husid.columns import METADATA, Column, TableSpec
from husid.fitting.result import Fit

FACTORS = TableSpec(
    "factors",
    "A row an event's source or path, or a station: its factor in a fit of Pinilla-Ramos et al.",
    (
        Column("model", "text", "The fit", nullable=False),
        Column("im", "text", "The measure", nullable=False),
        Column(
            "term", "text", "What it scales", choices=("source", "path", "station"), nullable=False
        ),
        replace(METADATA["event_id"], description="The earthquake; null for a station's factor"),
        replace(METADATA["station_id"], description="The station; null for an event's factors"),
        METADATA["mag"],
        METADATA["vs30"],
        Column("n_records", "integer", "Its records in the fit", low=1, nullable=False),
        Column("factor", "number", "exp(ln_factor); the median model has 1", low=0),
        Column("ln_factor", "number", "Posterior mean of the factor's logarithm"),
        Column("se", "number", "Posterior deviation of the same, given the coefficients", low=0),
        Column("model_sd", "number", "The fit's tau_source, tau_path or phi_s2s", low=0),
    ),
)
DRAWS = TableSpec(
    "montecarlo_draws",
    "A row a simulated scenario and measure: the first round of the Monte Carlo study",
    (
        Column("point", "integer", "The point of the sweep, from 0", low=0, nullable=False),
        Column("draw", "integer", "The scenario, from 0", low=0, nullable=False),
        *(METADATA[name] for name in ("mag", "rrup", "rjb", "vs30", "mechanism")),
        Column("duration", "text", "The duration", nullable=False),
        Column("duration_value", "number", "Its value, in its unit", low=0),
        Column("im", "text", "The other measure", nullable=False),
        Column("value", "number", "Its value, in its unit", low=0),
    ),
    ("point", "draw", "im"),
)
SPECS = {spec.name: spec for spec in (FACTORS, DRAWS)}


def factors_table(fits: Iterable[Fit]) -> pd.DataFrame:
    """The factors of the fits that have some."""
    frames = [
        pd.DataFrame(columns).assign(model=fit.name, im=fit.im, term=term)
        for fit in fits
        for term, columns in fit.details.get("factors", {}).items()
    ]
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    table = table.reindex(columns=list(FACTORS.dtypes)).astype(FACTORS.dtypes)
    return table.assign(factor=np.exp(table.ln_factor))
