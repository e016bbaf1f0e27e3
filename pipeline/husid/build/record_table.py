"""One table from the catalogue's metadata and the computed measures."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.names import split_column

# Providers round durations to 0.1 s and reprocess their records, so only gross gaps are told.
_COMPARED = {"PGA": 0.0, "PGV": 0.0, "RSD575": 0.15, "RSD595": 0.15}
_RELATIVE_GAP = 0.1


class Assembled(NamedTuple):
    """The table, the values on which a provider and its waveforms disagree, and notes."""

    table: pd.DataFrame
    disagreements: pd.DataFrame
    notes: list[str]


def assemble(catalogue: pd.DataFrame, computed: pd.DataFrame) -> Assembled:
    """Give a record with waveforms its computed measures alone, and any other its provider's."""
    given = {name: parts[0] for name in catalogue if (parts := split_column(name))}
    rows = computed.index.get_indexer(catalogue["record_id"])
    has_waveforms = rows >= 0
    notes = []

    names = list(dict.fromkeys([*(computed if len(computed) else ()), *given]))
    values = np.full((len(catalogue), len(names)), np.nan, order="F")
    has_given = np.zeros(len(catalogue), dtype=bool)
    gaps = []
    for index, name in enumerate(names):
        column = values[:, index]
        if name in computed:
            column[has_waveforms] = computed[name].to_numpy()[rows[has_waveforms]]
        if name not in given:
            continue
        theirs = catalogue[name].to_numpy(dtype=float, na_value=np.nan)
        if given[name] in _COMPARED:
            apart = np.abs(column - theirs) > _RELATIVE_GAP * theirs + _COMPARED[given[name]]
            gaps += [
                (record_id, name, f"{t:g}", f"the waveforms give {ours:.4g}, which is used")
                for record_id, t, ours in zip(
                    catalogue["record_id"][apart], theirs[apart], column[apart], strict=True
                )
            ]
        usable = ~has_waveforms & ~np.isnan(theirs)
        column[usable] = theirs[usable]
        has_given |= usable

    disagreements = pd.DataFrame(gaps, columns=["record_id", "column", "value", "problem"])
    if gaps:
        notes.append(
            f"{disagreements['record_id'].nunique():,} records' waveforms differ by over "
            f"{_RELATIVE_GAP:.0%} from their provider's peaks or durations ({gaps[0][0]} first): "
            "they may be scaled or misnamed. See warnings.parquet"
        )
    source = np.select([has_waveforms, has_given], ["computed", "provider"], "none")
    metadata = catalogue.drop(columns=[*given, "selected", "measures_source"], errors="ignore")
    metadata = metadata.assign(measures_source=pd.array(source, dtype="str"))
    table = pd.concat([metadata, pd.DataFrame(values, columns=names, copy=False)], axis=1)
    return Assembled(table, disagreements, notes)
