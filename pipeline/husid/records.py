"""Traces, and the records that they are grouped into."""

import hashlib
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
"""Acceleration in g."""


def digest_of(samples: Samples, dt: float) -> str:
    """The identity of a trace's content. Stored releases depend on this exact definition."""
    hashed = hashlib.sha256(struct.pack("<d", dt))
    hashed.update(np.ascontiguousarray(samples, dtype="<f4").data)
    return hashed.hexdigest()[:32]


@dataclass(frozen=True)
class Trace:
    """What a file's content says about one component. Every field survives JSON.

    `digest` identifies the samples and time step, and is how the store finds them.
    `start` is in seconds since 1970. `header` holds what grouping needs; `metadata` is in the
    names of `husid.columns`. `provided` has the provider's `PGV` and `PGD`, and what its `velocity`
    and `displacement` add to those from rest, at even steps from the first sample to the last.
    """

    digest: str
    npts: int
    dt: float
    channel: str = ""
    azimuth: float | None = None
    start: float | None = None
    header: dict[str, Any] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    provided: dict[str, Any] = field(default_factory=dict)


class Span(NamedTuple):
    """The samples that both horizontals cover: the first index in each, and their number."""

    first_h1: int
    first_h2: int
    npts: int


@dataclass(frozen=True)
class Layout:
    """A record without its samples. `traces` has some of h1, h2 and v; no `span`, no RotD.

    `raw` has the traces that Husid cut and filtered, as they were before.
    """

    record_id: str
    traces: dict[str, Trace]
    span: Span | None = None
    raw: dict[str, Trace] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Record(Layout):
    """A record with its samples, under the same keys as `traces`, and its metadata."""

    samples: dict[str, Samples] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    raw_samples: dict[str, Samples] = field(default_factory=dict, kw_only=True)
