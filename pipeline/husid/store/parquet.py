"""Writing a release's tables."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from husid.columns import METADATA
from husid.store.tables import typed, validate

_ROW_GROUP = 250_000


def write_table(folder: Path, name: str, frames: Iterable[pd.DataFrame]) -> None:
    """Validate and write a table a part at a time, so that it is never whole in memory."""
    writer = None
    try:
        for frame in _gathered(frames):
            validate(name, frame)
            part = pa.Table.from_pandas(frame, preserve_index=False)
            if writer is None:
                # Measured values seldom repeat: trying a dictionary on them only costs time.
                repeating = [f.name for f in part.schema if not pa.types.is_floating(f.type)]
                repeating += [c for c in frame if c in METADATA or c in ("bias", "dB_e", "dS2S_s")]
                path = folder / f"{name}.parquet"
                writer = pq.ParquetWriter(path, part.schema, use_dictionary=repeating)
            writer.write_table(part, row_group_size=_ROW_GROUP)
    finally:
        if writer is not None:
            writer.close()
    if writer is None:
        write_table(folder, name, [typed(name, pd.DataFrame())])


def _gathered(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The frames joined into parts of about a row group, as each part has a fixed cost."""
    waiting: list[pd.DataFrame] = []
    for frame in frames:
        if waiting and sum(map(len, waiting)) + len(frame) > _ROW_GROUP:
            yield pd.concat(waiting, ignore_index=True)
            waiting = []
        waiting.append(frame)
    if waiting:
        yield pd.concat(waiting, ignore_index=True)
