"""Waveform segments: immutable Zarr groups of traces as CF contiguous ragged arrays."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any, Final, NamedTuple

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from husid.errors import HusidError
from husid.records import Samples, Trace, digest_of
from husid.store.keys import key_of
from husid.store.output import Output

FOLDER = "waveforms"
DAMAGED = ".damaged"
CHUNK_SAMPLES = 2**18
_NAME = re.compile(r"[0-9a-f]{32}\.zarr")
# What Zarr and its codecs raise for missing or bad bytes. A fault of the machine is no damage.
_BAD_BYTES = (
    FileNotFoundError,
    NotADirectoryError,
    IsADirectoryError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    ArithmeticError,
)
# Accelerograms are noisy in their low bytes, so harder compression gains little.
_COMPRESSOR: Final = "zstd"
_LEVEL = 1
_BLOCK_BYTES = 2**19
"""Each byte of the samples then fills one of Zstandard's blocks, which gives up early on noise."""
_CODEC = BloscCodec(cname=_COMPRESSOR, clevel=_LEVEL, shuffle="shuffle", blocksize=_BLOCK_BYTES)


class DamagedSegmentError(HusidError):
    """A segment whose samples are missing or are not those that were written."""


class Place(NamedTuple):
    """Where a trace's samples are."""

    segment: str
    first: int


def segment_path(segment: str) -> str:
    return f"{FOLDER}/{segment}.zarr"


def list_segments(output: Output) -> list[str]:
    return [name.removesuffix(".zarr") for name in output.names(FOLDER) if _NAME.fullmatch(name)]


def write_segment(
    output: Output,
    traces: Sequence[tuple[Trace, Samples]],
    meanwhile: Callable[[], object] | None = None,
) -> tuple[str, dict[str, int]]:
    """Store some traces, each once. Returns the segment and each digest's first sample in it.

    Given work to do `meanwhile`, it writes past the system's cache, which waits for the disk.
    """
    unique = list({trace.digest: (trace, samples) for trace, samples in traces}.values())
    digests = [trace.digest for trace, _ in unique]
    starts = accumulate((trace.npts for trace, _ in unique), initial=0)
    segment, firsts = key_of(digests), dict(zip(digests, starts, strict=False))
    path, writing = segment_path(segment), None
    with ThreadPoolExecutor(1) as aside:
        if not (exists := output.exists(path)) or find_damage(output, segment):
            if exists and output.is_local:  # An object store is overwritten in place.
                _move_aside(output, segment)
            contents, direct = _contents(unique), bool(meanwhile)
            writing = aside.submit(output.write_folder, path, contents, "zarr.json", direct=direct)
        if meanwhile:
            meanwhile()
    if writing:
        writing.result()
    return segment, firsts


def _contents(unique: list[tuple[Trace, Samples]]) -> dict[str, bytes]:
    """The files of a segment."""
    digests = [trace.digest for trace, _ in unique]
    sizes = np.array([trace.npts for trace, _ in unique], dtype=np.int64)
    total = int(sizes.sum())
    chunk = min(CHUNK_SAMPLES, total)
    files: dict[str, Any] = {}
    attributes = {"Conventions": "CF-1.11", "featureType": "timeSeries"}
    group = zarr.create_group(MemoryStore(files), attributes=attributes)
    group.create_array(
        "acceleration",
        shape=(total,),
        dtype="float32",
        chunks=(chunk,),
        compressors=_CODEC,
        fill_value=np.nan,
        dimension_names=["sample"],
        attributes={"units": "standard_free_fall", "long_name": "ground acceleration in g"},
    )
    by_trace = {
        "row_size": (sizes, {"sample_dimension": "sample"}),
        "dt": (np.array([trace.dt for trace, _ in unique]), {"units": "s"}),
        "digest": (np.array(digests, dtype=np.dtypes.StringDType()), {"cf_role": "timeseries_id"}),
    }
    for name, (values, described) in by_trace.items():
        group.create_array(name, data=values, dimension_names=["trace"], attributes={**described})
    consolidate(group)
    contents = {key: buffer.to_bytes() for key, buffer in files.items()}
    for index, data in enumerate(_compressed([samples for _, samples in unique], chunk)):
        contents[f"acceleration/c/{index}"] = data
    return contents


def _compressed(traces: list[Samples], chunk: int) -> list[bytes]:
    """The chunks that Zarr would write, which takes a third longer to pass them among threads."""
    fill = np.full(-sum(map(len, traces)) % chunk, np.nan, "<f4")
    codec = Blosc(_COMPRESSOR, _LEVEL, Blosc.SHUFFLE, _BLOCK_BYTES)
    return list(map(codec.encode, np.concatenate([*traces, fill], dtype="<f4").reshape(-1, chunk)))


def consolidate(group: zarr.Group) -> None:
    """Gather a group's metadata in one file, which xarray looks for first."""
    with warnings.catch_warnings():
        # Readers that do not know this extension read the arrays' own metadata.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)


def _read(output: Output, segment: str, name: str, part: slice = slice(None)) -> Any:
    url = output.url(segment_path(segment))
    try:
        array = partial(zarr.open_array, f"{url}/{name}", mode="r", zarr_format=3)
        return output.attempt(segment_path(segment), lambda: array()[part])
    except _BAD_BYTES as error:
        raise DamagedSegmentError(f"{url} is corrupt: {name} cannot be read ({error})") from error


def read_traces(
    output: Output, segment: str, wanted: Iterable[tuple[Trace, int]]
) -> dict[str, Samples]:
    """The samples of traces that start at the given places, each checked against its digest."""
    found = {}
    for run in _runs(sorted(wanted, key=lambda pair: pair[1])):
        low, high = run[0][1], run[-1][1] + run[-1][0].npts
        block = _read(output, segment, "acceleration", slice(low, high))
        for trace, first in run:
            samples = block[first - low : first - low + trace.npts]
            if digest_of(samples, trace.dt) != trace.digest:
                url = output.url(segment_path(segment))
                raise DamagedSegmentError(f"{url} is corrupt: samples differ from their checksum")
            found[trace.digest] = samples
    return found


def _runs(wanted: list[tuple[Trace, int]]) -> list[list[tuple[Trace, int]]]:
    """Traces near enough to each other to be read in one go."""
    runs: list[list[tuple[Trace, int]]] = []
    end = -2 * CHUNK_SAMPLES
    for trace, first in wanted:
        if first - end > CHUNK_SAMPLES:
            runs.append([])
        runs[-1].append((trace, first))
        end = first + trace.npts
    return runs


def read_index(output: Output, segment: str) -> list[tuple[Trace, int]]:
    """Every trace of a segment, with its first sample."""
    digests, sizes, steps = (_read(output, segment, name) for name in ("digest", "row_size", "dt"))
    if key_of(digests.tolist()) != segment:
        url = output.url(segment_path(segment))
        raise DamagedSegmentError(f"{url} is corrupt: its traces are not those of its name")
    return [
        (Trace(str(digest), int(size), float(dt)), int(end - size))
        for digest, size, dt, end in zip(digests, sizes, steps, np.cumsum(sizes), strict=True)
    ]


def find_damage(output: Output, segment: str) -> str | None:
    """What is wrong with a segment, after reading all of it, or None."""
    url = output.url(segment_path(segment))
    if not output.exists(segment_path(segment)):
        return f"{url} is missing"
    try:
        read_traces(output, segment, read_index(output, segment))
        output.attempt(segment_path(segment), lambda: zarr.open_group(url, mode="r", zarr_format=3))
    except DamagedSegmentError as error:
        return str(error)
    except _BAD_BYTES:
        return f"{url} is corrupt: its zarr.json cannot be read"
    return None


def salvage(output: Output, segment: str) -> None:
    """Store a damaged segment's sound traces anew, as their sources may be gone, and move it."""
    if not output.exists(segment_path(segment)):
        return
    index, sound = [], []
    with suppress(DamagedSegmentError):
        index = read_index(output, segment)
    for trace, first in index:
        with suppress(DamagedSegmentError):
            sound.append((trace, read_traces(output, segment, [(trace, first)])[trace.digest]))
    if not sound or write_segment(output, sound)[0] != segment:
        _move_aside(output, segment)


def _move_aside(output: Output, segment: str) -> None:
    output.move(segment_path(segment), f"{DAMAGED}/{segment}.zarr")


def relocate(output: Output, digests: Iterable[str]) -> dict[str, Place]:
    """Search all segments for traces whose own segment was lost and stored again differently."""
    missing, places = set(digests), {}
    for segment in list_segments(output) if missing else ():
        if not missing:
            break
        try:
            index = read_index(output, segment)
        except DamagedSegmentError:
            continue
        for trace, first in index:
            if trace.digest in missing:
                missing.remove(trace.digest)
                places[trace.digest] = Place(segment, first)
    return places


def read_moved_traces(
    output: Output, wanted: Sequence[tuple[Trace, str, int]]
) -> dict[str, Samples]:
    """Samples by digest, from the given segment and first sample or wherever they are now."""
    present = set(list_segments(output))
    moved = relocate(output, (trace.digest for trace, name, _ in wanted if name not in present))
    by_segment: dict[str, list[tuple[Trace, int]]] = {}
    for trace, segment, first in wanted:
        place = moved.get(trace.digest, Place(segment, first))
        if place.segment not in present:
            url = output.url(segment_path(segment))
            raise DamagedSegmentError(
                f"{url} is missing. A build restores it if its sources are still there."
            )
        by_segment.setdefault(place.segment, []).append((trace, place.first))
    found: dict[str, Samples] = {}
    for segment, traces in by_segment.items():
        found |= read_traces(output, segment, traces)
    return found
