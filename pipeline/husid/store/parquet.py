"""Writing a release's tables."""

from base64 import b64encode
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from husid.analysis.tables import decoded
from husid.columns import METADATA, PATH_COLUMNS
from husid.store.tables import typed, validate

ROW_GROUP = 250_000
GROUP_CELLS = 2**23
"""What bounds a row group of a wide table."""
_LARGEST_DICTIONARY = 2**15
"""With more entries, a dictionary is far slower to write than the plain values."""
_UNIQUE = ("path", "sha256", "digest")
_IN_RUNS = ("mag", "ztor", "bias", "dB_e")
"""An event's records are mostly neighbours, and Snappy packs such runs faster than a dictionary."""


def write_table(folder: Path, name: str, frames: Iterable[pd.DataFrame]) -> None:
    """Validate and write a table a part at a time, so that it is never whole in memory.

    Categorical columns, which are far quicker to check and encode, are stored as plain text.
    """
    writer = None
    try:
        for frame in _gathered(frames):
            validate(name, frame)
            part = _to_arrow(frame)
            writer = writer or _open(folder / f"{name}.parquet", frame, part.schema)
            writer.write_table(part, row_group_size=ROW_GROUP)
    finally:
        if writer is not None:
            writer.close()
    if writer is None:
        write_table(folder, name, [typed(name, pd.DataFrame())])


def _to_arrow(frame: pd.DataFrame) -> pa.Table:
    if not any(dtype == "category" for dtype in frame.dtypes):
        return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    columns = {}
    for name, column in frame.items():
        if column.dtype == "category":
            codes = column.array.codes.astype(np.int32)
            texts = pa.array(column.cat.categories.array, pa.large_string())
            if isinstance(texts, pa.ChunkedArray):
                texts = texts.combine_chunks()
            coded = pa.DictionaryArray.from_arrays(codes, texts, codes < 0, safe=False)
            columns[name] = coded.dictionary_decode() if len(texts) > _LARGEST_DICTIONARY else coded
        elif column.dtype == float:
            columns[name] = pa.array(column.to_numpy(), from_pandas=column.hasnans)
        else:
            columns[name] = pa.array(column, from_pandas=True)
    return pa.table(columns)


def _open(path: Path, frame: pd.DataFrame, schema: pa.Schema) -> pq.ParquetWriter:
    # Measured values seldom repeat: trying a dictionary on them only costs time.
    repeating = [f.name for f in schema if not (pa.types.is_floating(f.type) or f.name in _UNIQUE)]
    repeating += [c for c in frame if c in METADATA or c in ("bias", "dB_e", "dS2S_s")]
    if not any(pa.types.is_dictionary(field.type) for field in schema):
        return pq.ParquetWriter(path, schema, use_dictionary=repeating)
    if plain_text := [field.name for field in schema if pa.types.is_large_string(field.type)]:
        # The records are too many, and then so are their distances.
        distinct = {*plain_text, *(column.name for column in PATH_COLUMNS)}
        repeating = [name for name in repeating if name not in {*distinct, *_IN_RUNS}]
    noise = {f.name for f in schema if pa.types.is_floating(f.type)}
    noise -= {*repeating, *_IN_RUNS, "sigma"}
    writer = pq.ParquetWriter(
        path,
        schema,
        use_dictionary=repeating,
        compression={name: "none" if name in noise else "snappy" for name in schema.names},
        # A row group has every record of a few sets, so only their names can rule it out.
        write_statistics=[name for name in ("model", "im", "component") if name in frame],
        store_schema=False,
        write_batch_size=2**14,
        write_page_index=False,
    )
    # What Arrow would note of the same table in plain text, by which readers choose its types.
    plain = pa.Schema.from_pandas(decoded(frame.iloc[:0]), preserve_index=False)
    writer.add_key_value_metadata({**plain.metadata, "ARROW:schema": b64encode(plain.serialize())})
    return writer


def _gathered(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The frames joined into parts of about a row group, as each part has a fixed cost."""
    waiting: list[pd.DataFrame] = []
    for frame in frames:
        most = min(ROW_GROUP, GROUP_CELLS // max(1, frame.shape[1]))
        if waiting and sum(map(len, waiting)) + len(frame) > most:
            yield _joined(waiting)
        waiting.append(frame)
        if len(frame) > most / 2:
            yield _joined(waiting)
    if waiting:
        yield _joined(waiting)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """One frame of a list, which is emptied."""
    whole = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    frames.clear()
    return whole
