"""A few rows of a large Parquet table. Arrow's own filter would first spell out all of its text."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from husid.array_types import Mask


def read_rows(
    source: str | io.BytesIO, columns: Sequence[str], equal: Mapping[str, str]
) -> pd.DataFrame:
    """These columns of the rows in which each column of `equal` has that text."""
    plain = pq.ParquetFile(source)
    schema, parts = plain.schema_arrow, []
    wanted = pa.schema([schema.field(name) for name in columns], schema.metadata)
    texts = [field.name for field in wanted if pa.types.is_large_string(field.type)]
    coded = pq.ParquetFile(source, metadata=plain.metadata, read_dictionary=[*equal, *texts])
    for group in range(plain.num_row_groups):
        about = plain.metadata.row_group(group)
        if not all(_may_hold(about.column(schema.names.index(n)), equal[n]) for n in equal):
            continue
        found = np.ones(about.num_rows, bool)
        for name, text in equal.items():
            if found.any():
                found &= _matches(coded.read_row_group(group, [name], False)[0], text)
        if found.any():
            parts.append(coded.read_row_group(group, columns, False).filter(found).cast(wanted))
    return pa.concat_tables(parts or [wanted.empty_table()]).to_pandas(use_threads=False)


def _may_hold(column: Any, text: str) -> bool:
    known = column.statistics
    return not (known and known.has_min_max) or known.min <= text <= known.max


def _matches(column: pa.ChunkedArray, text: str) -> Mask:
    return np.concatenate(
        [
            chunk.indices.fill_null(-2).to_numpy() == chunk.dictionary.index(text).as_py()
            for chunk in column.chunks
        ]
    )
