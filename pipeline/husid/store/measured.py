"""The cache of computed measures, by the settings and by each record's samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from husid.records import Layout
from husid.store.cache import Cache
from husid.store.keys import key_of, sha256

_TRACES = ("h1", "h2", "v")
_KEY = np.dtype("S32")


def record_key(layout: Layout) -> str:
    """All that a record's measures depend on. Its id and metadata are no part of it."""
    traces = layout.traces
    digests = [traces[name].digest if name in traces else "" for name in _TRACES]
    provided = [
        key_of(n, traces[n].provided) for n in _TRACES if n in traces and traces[n].provided
    ]
    return sha256(" ".join([*digests, *map(str, layout.span or ()), *provided]).encode())[:32]


def save_measures(
    cache: Cache, settings_key: str, keys: Sequence[str], values: NDArray[np.float64]
) -> str:
    """Store a row of `values` for each record key. Returns the entry's name."""
    rows = np.empty(len(keys), dtype=_row_type(values.shape[1]))
    rows["key"], rows["values"] = keys, values
    name = f"measures/{settings_key}-{key_of(keys)}"
    cache.put(name, rows.tobytes())
    return name


def entries_for(cache: Cache, settings_key: str) -> list[str]:
    """The entries made with these settings."""
    return [n for n in cache.names("measures") if n.startswith(f"measures/{settings_key}-")]


def load_measures(cache: Cache, name: str, width: int) -> tuple[list[str], NDArray[np.float64]]:
    """An entry's record keys and rows; none if it is lost."""
    rows = np.frombuffer(cache.get(name) or b"", dtype=_row_type(width))
    return rows["key"].astype(str).tolist(), rows["values"]


def _row_type(width: int) -> np.dtype[np.void]:
    return np.dtype([("key", _KEY), ("values", "<f8", (width,))])
