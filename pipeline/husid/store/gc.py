"""Removing what no kept release needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from husid.errors import HusidError
from husid.ingest.files import OUTPUT_MARKER
from husid.store import cache, segments
from husid.store.lock import locked
from husid.store.manifest import MANIFEST
from husid.store.output import STAGING, Output
from husid.store.release import load_release, resolve_version
from husid.store.state import load_last_build
from husid.store.versions import list_versions, release_path, version_folders

_REMOVED = f"{STAGING}/removed"


class Garbage(NamedTuple):
    """A file or folder of the output, its size in bytes, and why it can go."""

    name: str
    size: int
    reason: str


def find_garbage(
    output: Output, keep: int | None = None, pins: Sequence[str] = ()
) -> list[Garbage]:
    """What can go when the newest `keep` releases stay (by default all), and the pinned ones."""
    _check_is_output(output)
    versions = list_versions(output)
    kept = {resolve_version(output, version) for version in pins}
    if versions:
        kept |= {*versions[-keep if keep else 0 :], resolve_version(output, None)}
    uncommitted = [version for version in version_folders(output) if version not in versions]
    if uncommitted and output.is_local:
        raise HusidError(
            f"{output.url(release_path(uncommitted[0]))} has lost its manifest, so what it needs "
            "is unknown. Restore the manifest or delete that folder; nothing was removed."
        )

    found = {release_path(v): "release not kept" for v in versions if v not in kept}
    found |= {release_path(v): "unfinished release" for v in uncommitted}
    present = segments.list_segments(output)
    entries = cache.Cache(output)
    last = load_last_build(entries)
    needed = _needed_segments(output, sorted(kept), set(present))
    needed.update(last.segments if last else ())  # The next build starts from these.
    found |= {segments.segment_path(s): "unused waveforms" for s in present if s not in needed}
    found |= {f"{STAGING}/{name}": "unfinished write" for name in output.names(STAGING)}
    for name in output.names(segments.DAMAGED):
        if name.removesuffix(".zarr") not in needed - set(present):
            found[f"{segments.DAMAGED}/{name}"] = "corrupt waveforms, since replaced"
    if last:
        used = set(last.cache_entries)
        for kind in cache.WORK:
            stale = (name for name in entries.names(kind) if name not in used)
            found |= {f"{cache.FOLDER}/{name}": "unused cache" for name in stale}
    return [
        Garbage(name, sum(size for size, _ in output.files(name).values()), reason)
        for name, reason in found.items()
    ]


def _needed_segments(output: Output, kept: list[str], present: set[str]) -> set[str]:
    needed: set[str] = set()
    for version in kept:
        release = load_release(output, version)
        needed.update(release.manifest["segments"])
        if not release.is_sound("waveforms.parquet"):
            raise HusidError(
                f"{release.location}/waveforms.parquet is corrupt, so what {version} needs is "
                "unknown. Restore it, or do not keep that release; nothing was removed."
            )
        traces = release.stored_traces()
        elsewhere = traces["digest"][~traces["segment"].isin(present)]
        needed.update(place.segment for place in segments.relocate(output, elsewhere).values())
    return needed


def collect_garbage(
    output: Output,
    keep: int | None = None,
    pins: Sequence[str] = (),
    wait_s: float = 0,
    on_wait: Callable[[str], None] = lambda message: None,
) -> list[Garbage]:
    """Remove the garbage under the output's lock, so never during a build.

    Releases go first and each in one step, so an interruption leaves none in part.
    """
    _check_is_output(output)
    with locked(output, wait_s, on_wait) as check_lock:
        garbage = find_garbage(output, keep, pins)
        for name, _, _ in garbage:
            check_lock()
            if not output.is_local:
                output.remove(f"{name}/{MANIFEST}")
            elif output.exists(f"{name}/{MANIFEST}"):
                output.move(name, _REMOVED)
                output.remove(_REMOVED)
            output.remove(name)
    return garbage


def _check_is_output(output: Output) -> None:
    if not output.exists(OUTPUT_MARKER) and not list_versions(output):
        raise HusidError(f"{output.location} is not an output of Husid; nothing was removed.")
