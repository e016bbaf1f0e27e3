"""What came of reading one file, or one member of an archive."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from husid.records import Samples, Trace

Kind = Literal["waveform", "table", "inventory", "companion", "rejected"]
Dependency = Literal["read", "flatfiles", "inventories"]


@dataclass
class Reading:
    """The outcome for some bytes. It never depends on a file's name, so it is cached by content.

    `depends` names what else could change it: the read options, the flatfile settings, or the
    StationXML at hand. `samples` pairs with `traces`, and is empty once they are in the store.
    `member` is the path inside an archive. `payload` is an inventory's XML. `revised` dates the
    file; it is no part of a trace, as ESM stamps each download anew. `measures_apart` names the
    cache entry that has the measure columns of a table, if they were left there.
    """

    kind: Kind
    format: str = ""
    member: str = ""
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    depends: list[Dependency] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    samples: list[Samples] = field(default_factory=list)
    table: pd.DataFrame | None = None
    payload: bytes = b""
    revised: float = 0.0
    measures_apart: str = ""


@dataclass
class SourceFile:
    """A file and its readings: one, or one a member. `sha256` is empty if it could not be read."""

    path: str
    sha256: str
    size: int
    readings: list[Reading]
