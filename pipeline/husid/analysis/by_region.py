"""The references' bias and deviations in each country and region."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from husid.analysis.residuals import Records, Residuals
from husid.fitting.effects import split_residuals

GROUPINGS = ("country", "region")
_FEWEST_RECORDS = 5
_FEWEST_EVENTS = 3


def regional_frame(
    references: Sequence[Residuals], records: Records, places: pd.DataFrame
) -> pd.DataFrame:
    """Each place's total residuals, split anew by event. `places` has a row a record."""
    found = []
    for residuals in references:
        events, here = records.events[residuals.rows], places.iloc[residuals.rows]
        for by in here.columns.intersection(GROUPINGS):
            for name, rows in here.groupby(by).indices.items():
                if len(rows) < _FEWEST_RECORDS:
                    continue
                split = split_residuals(residuals.total[rows], events[rows])
                n_events = len(split.events.ids)
                # With few events, or one record each, tau cannot be told from the bias or phi.
                enough = n_events >= _FEWEST_EVENTS and split.converged
                found.append(
                    residuals.key
                    | {"by": by, "name": name, "scale": residuals.scale}
                    | {"n_records": len(rows), "n_events": n_events, "bias": split.bias}
                    | {
                        "bias_se": split.bias_se if enough else None,
                        "tau": split.tau if enough and n_events < len(rows) else None,
                        "phi": split.phi if n_events < len(rows) else None,
                        "sigma": np.hypot(split.tau, split.phi) if enough else None,
                    }
                )
    return pd.DataFrame(found)
