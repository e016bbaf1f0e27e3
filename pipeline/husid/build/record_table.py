"""One table from the catalogue's metadata and the computed measures."""

from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from husid.array_types import Codes, Floats
from husid.build.measure import Located
from husid.names import split_column
from husid.parallel import Mapper
from husid.store.measure_columns import BLOCK_RECORDS, MeasureArray, MeasureColumns
from husid.store.output import Output
from husid.store.workspace import Workspace

# Providers round durations to 0.1 s and reprocess their records, so only gross gaps are told.
_COMPARED = {"PGA": 0.0, "PGV": 0.0, "RSD575": 0.15, "RSD595": 0.15}
_RELATIVE_GAP = 0.1
_VALUES_A_JOB = 2**22

Gap = tuple[str, str, str, str]


class Assembled(NamedTuple):
    """The table, the values on which a provider and its waveforms disagree, and notes."""

    table: pd.DataFrame
    disagreements: pd.DataFrame
    notes: list[str]


def assemble(catalogue: pd.DataFrame, computed: pd.DataFrame) -> Assembled:
    """Give a record with waveforms its computed measures alone, and any other its provider's."""
    names = [*(computed if len(computed) else ()), *MeasureColumns.of(catalogue).names]
    values, source, gaps = _merged(catalogue, computed, list(dict.fromkeys(names)))
    metadata, disagreements, notes = _described(catalogue, source, gaps)
    return Assembled(pd.concat([metadata, values.copy()], axis=1), disagreements, notes)


def assemble_apart(
    output: Output,
    catalogue: pd.DataFrame,
    provided: MeasureColumns,
    computed: Located,
    workspace: Workspace,
    mapper: Mapper,
) -> tuple[Assembled, MeasureColumns]:
    """The same with no measure in the table: workers put those in an array, a block each."""
    names = list(
        dict.fromkeys([*(computed.columns if len(computed.where) else ()), *provided.names])
    )
    if not (names and len(catalogue)):
        nothing = pd.DataFrame(np.nan, range(len(catalogue)), names)
        source = np.full(len(catalogue), "none")
        return Assembled(*_described(catalogue, source, [])), MeasureColumns(nothing)
    array = MeasureArray.create(workspace, names, len(catalogue))
    ids, jobs = catalogue["record_id"], []
    step = BLOCK_RECORDS * max(1, _VALUES_A_JOB // (BLOCK_RECORDS * len(names)))
    rows = computed.where.index.get_indexer(ids)
    for block in (slice(first, first + step) for first in range(0, len(ids), step)):
        located = Located(computed.columns, computed.where.iloc[rows[block][rows[block] >= 0]])
        jobs.append(
            (block.start, pd.array(ids[block].tolist(), "str"), provided.at(block), located)
        )
    sources, gaps = zip(*mapper(partial(_fill, output, array), jobs, "Assembling"), strict=True)
    by_column = sorted(chain(*gaps), key=lambda gap: names.index(gap[1]))
    found = Assembled(*_described(catalogue, np.concatenate(sources), by_column))
    return found, MeasureColumns.stored(array)


def _fill(
    output: Output, array: MeasureArray, job: tuple[int, Any, MeasureColumns, Located]
) -> tuple[NDArray[Any], list[Gap]]:
    first, ids, provided, located = job
    catalogue = pd.concat([pd.DataFrame({"record_id": ids}), provided.read(provided.names)], axis=1)
    values, source, gaps = _merged(catalogue, located.load(output), array.columns.tolist())
    array.write(first, values)
    return source, gaps


def _merged(
    catalogue: pd.DataFrame, computed: pd.DataFrame, names: list[str]
) -> tuple[pd.DataFrame, NDArray[Any], list[Gap]]:
    """The measures, each record's source of them, and the gaps between the two sources."""
    given = {name: parts[0] for name in catalogue if (parts := split_column(name))}
    rows = computed.index.get_indexer(catalogue["record_id"])
    has_waveforms = rows >= 0
    values = _spread_out(computed.to_numpy(float), rows, len(names))
    has_given = np.zeros(len(catalogue), dtype=bool)
    gaps: list[Gap] = []
    for index, name in enumerate(names):
        if name not in given:
            continue
        column = values[:, index]
        theirs = catalogue[name].to_numpy(dtype=float, na_value=np.nan)
        if given[name] in _COMPARED:
            apart = np.abs(column - theirs) > _RELATIVE_GAP * theirs + _COMPARED[given[name]]
            gaps += [
                (record_id, name, f"{t:g}", f"the waveforms give {ours:.4g}, which is used")
                for record_id, t, ours in zip(
                    catalogue["record_id"][apart], theirs[apart], column[apart], strict=True
                )
            ]
        if (usable := ~has_waveforms & ~np.isnan(theirs)).any():
            column[usable] = theirs[usable]
            has_given |= usable
    source = np.select([has_waveforms, has_given], ["computed", "provider"], "none")
    return pd.DataFrame(values, columns=names, copy=False), source, gaps


def _spread_out(computed: Floats, rows: Codes, width: int) -> Floats:
    """The given rows of the computed columns, which come first, and NaN for the rest."""
    if computed.shape[1] == width and np.array_equal(rows, np.arange(len(computed))):
        return computed
    values = np.full((len(rows), width), np.nan, order="C" if len(computed) else "F")
    if len(computed):
        values[rows >= 0, : computed.shape[1]] = computed[rows[rows >= 0]]
    return values


def _described(
    catalogue: pd.DataFrame, source: NDArray[Any], gaps: list[Gap]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The metadata, the disagreements, and any note on them."""
    notes = []
    disagreements = pd.DataFrame(gaps, columns=["record_id", "column", "value", "problem"])
    if gaps:
        notes.append(
            f"{disagreements['record_id'].nunique():,} records' waveforms differ by over "
            f"{_RELATIVE_GAP:.0%} from their provider's peaks or durations ({gaps[0][0]} first): "
            "they may be scaled or misnamed. See warnings.parquet"
        )
    given = [name for name in catalogue if split_column(name)]
    metadata = catalogue.drop(columns=[*given, "selected", "measures_source"], errors="ignore")
    return metadata.assign(measures_source=pd.array(source, dtype="str")), disagreements, notes
