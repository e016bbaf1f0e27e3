"""The group stage: the catalogue, with the measures of large tables kept out of this process."""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Mask
from husid.formats.reading import Reading, SourceFile
from husid.ingest.catalogue import Catalogue, build_catalogue
from husid.ingest.join import join_metadata
from husid.ingest.settled import Settled
from husid.parallel import Mapper, call
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.measure_columns import MeasureArray, MeasureColumns
from husid.store.output import Output
from husid.store.readings import with_measures
from husid.store.workspace import Stored, Workspace

Joined = tuple[pd.DataFrame, list[str], pd.DataFrame]
Tables = Sequence[tuple[str, Reading]]


class Provided(NamedTuple):
    """The providers' measures, the records that have any, and a hash of those not in the table."""

    measures: MeasureColumns
    given: Mask
    digest: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Provided":
        measures = MeasureColumns.of(table)
        return cls(measures, measures.held.notna().to_numpy(bool).any(axis=1))


def group(
    output: Output,
    files: Sequence[SourceFile],
    settings: Settings,
    workspace: Workspace,
    mapper: Mapper,
    settled: Settled | None = None,
) -> tuple[Catalogue, Provided]:
    """The records. If a table's measures were left in the cache, a worker joins the tables."""
    apart: list[Provided] = []

    def join(headers: pd.DataFrame, tables: Tables, *options: Any) -> Joined:
        if not any(reading.measures_apart for _, reading in tables):
            return join_metadata(headers, tables, *options)
        job = partial(_join_apart, output, workspace, workspace.put((headers, tables)), options)
        [(joined, provided)] = mapper(call, [job], "Joining tables")
        apart.append(provided)
        return joined.load()

    catalogue = build_catalogue(files, settings, join, settled)
    return catalogue, apart[0] if apart else Provided.of(catalogue.table)


def _join_apart(
    output: Output, workspace: Workspace, given: Stored[tuple[pd.DataFrame, Tables]], options: Any
) -> tuple[Stored[Joined], Provided]:
    headers, tables = given.load()
    whole = [(path, with_measures(Cache(output), reading)) for path, reading in tables]
    table, notes, findings = join_metadata(headers, whole, *options)
    del whole
    provided = Provided.of(table)
    held = provided.measures.held
    if held.size:
        hashed = hashlib.sha256(" ".join(held).encode())
        for _, column in held.items():
            hashed.update(np.where(column.isna(), -1.0, column).data)  # NaNs differ in their bits.
        array = MeasureArray.create(workspace, list(held), len(held))
        array.write(0, held)
        provided = Provided(MeasureColumns.stored(array), provided.given, hashed.hexdigest())
    return workspace.put((table.drop(columns=held.columns), notes, findings)), provided
