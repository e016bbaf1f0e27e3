"""The measure columns of a build's records, of which each process reads only what it needs."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import BytesCodec

from husid.array_types import Codes
from husid.names import split_column
from husid.store.output import Output
from husid.store.workspace import Workspace, changed

BLOCK_RECORDS = 4096
"""The records of one chunk. Processes may write different blocks at the same time."""
_CHUNK_VALUES = 2**17
_SMALL_VALUES = 2**22
# Zarr fills in a lost chunk without a word, so it must not pass for missing values.
_ABSENT = -np.inf


@dataclass(frozen=True)
class MeasureArray:
    """A Zarr array of (column, record) in a workspace."""

    folder: Output
    name: str
    columns: pd.Index
    length: int

    @classmethod
    def create(cls, workspace: Workspace, columns: Sequence[str], length: int) -> Self:
        """An array whose every block must be written before it is read."""
        folder = workspace.folder
        assert folder
        new = cls(folder, f"{uuid.uuid4().hex}.zarr", pd.Index(columns, dtype="str"), length)
        with folder.writing(new.name):
            folder.attempt(
                new.name,
                lambda: zarr.create_array(
                    folder.url(new.name),
                    shape=(len(columns), length),
                    chunks=new._chunks,
                    dtype="float64",
                    fill_value=_ABSENT,
                    serializer=BytesCodec(endian="little"),
                    compressors=None,
                    overwrite=True,
                ),
            )
        return new

    @property
    def _chunks(self) -> tuple[int, int]:
        block = max(1, min(self.length, BLOCK_RECORDS))
        return max(1, min(len(self.columns), _CHUNK_VALUES // block)), block

    def _open(self, mode: Any) -> Any:
        array = zarr.open_array(self.folder.url(self.name), mode=mode, zarr_format=3)
        # None is ever empty, and Zarr would search each to find that out.
        return array.with_config({"write_empty_chunks": True})

    def write(self, first: int, block: pd.DataFrame) -> None:
        """Store all the columns of the records from `first`, which begins a block, on."""
        where, values = np.s_[:, first : first + len(block)], block.to_numpy(float).T
        with self.folder.writing(self.name):
            self.folder.attempt(self.name, lambda: self._open("r+").__setitem__(where, values))

    def read(self, names: Sequence[str], first: int, stop: int) -> Any:
        """The values by (column, record)."""
        at = self.columns.get_indexer(names)
        read = self._from_files if self.folder.is_local else self._through_zarr
        with suppress(FileNotFoundError, EOFError):
            return self.folder.attempt(self.name, lambda: read(at, first, stop))
        raise changed(self.folder.url(self.name))

    def _through_zarr(self, at: Codes, first: int, stop: int) -> Any:
        runs = (np.diff(at) == 1).all()
        values = self._open("r").oindex[slice(at[0], at[-1] + 1) if runs else at, first:stop]
        if (values == _ABSENT).any():
            raise FileNotFoundError
        return values

    def _from_files(self, at: Codes, first: int, stop: int) -> Any:
        """The chunks are not compressed, so a column can be read without its neighbours."""
        (height, width), values = self._chunks, np.empty((len(at), stop - first), "<f8")
        by_chunk = defaultdict(list)
        for row, column in zip(values, at.tolist(), strict=True):
            by_chunk[column // height].append((column % height, row))
        root = self.folder.url(self.name)
        for (chunk, rows), block in product(
            by_chunk.items(), range(first // width, -(-stop // width))
        ):
            low, high = max(first, block * width), min(stop, (block + 1) * width)
            with open(f"{root}/c/{chunk}/{block}", "rb", buffering=0) as stream:
                for line, row in rows:
                    stream.seek((line * width + low % width) * values.itemsize)
                    part = row[low - first : high - first]
                    if stream.readinto(part.data) < part.nbytes:
                        raise EOFError
        return values


@dataclass(frozen=True)
class MeasureColumns:
    """Columns that are `held` in memory, and those of an `array` at some ascending `rows`."""

    held: pd.DataFrame = field(default_factory=pd.DataFrame)
    array: MeasureArray | None = None
    rows: Codes | range = range(0)

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Those of a table in memory."""
        names = [name for name in table if split_column(str(name))]
        return cls(table[names].reset_index(drop=True))

    @classmethod
    def stored(cls, array: MeasureArray) -> Self:
        """All of an array."""
        return cls(pd.DataFrame(index=range(array.length)), array, range(array.length))

    def __len__(self) -> int:
        return len(self.held)

    @property
    def names(self) -> list[str]:
        """Every column."""
        return [*(self.array.columns.tolist() if self.array else ()), *self.held]

    def at(self, rows: Codes | slice) -> Self:
        """The same columns of some of the records, in ascending order."""
        held = self.held.iloc[rows].reset_index(drop=True)
        if self.array is None:
            return replace(self, held=held)
        if isinstance(rows, slice):
            return replace(self, held=held, rows=self.rows[rows])
        return replace(self, held=held, rows=np.asarray(self.rows)[rows])

    def adding(self, columns: pd.DataFrame) -> Self:
        """With more columns in memory."""
        return replace(self, held=pd.concat([self.held, columns], axis=1))

    def loaded_if_small(self) -> Self:
        """The same, in memory unless they are large: each reading of the array has a fixed cost."""
        small = len(self) * len(self.names) <= _SMALL_VALUES
        return type(self)(self.read(self.names)) if small else self

    def lightened(self, names: Iterable[str]) -> Self:
        """What to send to a worker that reads only these columns."""
        return replace(self, held=self.held[self.held.columns.intersection(list(names))])

    def read(self, names: Iterable[str]) -> pd.DataFrame:
        """Those of these columns that there are, in this order."""
        held, stored = set(self.held), set(self.array.columns.tolist() if self.array else ())
        wanted = [name for name in dict.fromkeys(names) if name in held or name in stored]
        absent = [name for name in wanted if name not in held]
        if not (self.array and absent and len(self)):
            return self.held.reindex(columns=wanted)
        first, stop = int(self.rows[0]), int(self.rows[-1]) + 1
        values = self.array.read(absent, first, stop)
        if stop - first > len(self):
            values = values.take(np.asarray(self.rows) - first, axis=1)
        found = pd.DataFrame(values.T, columns=absent, copy=False)
        if len(absent) == len(wanted):
            return found
        return pd.concat([found, self.lightened(wanted).held], axis=1)[wanted]
