"""Telling that an output is up to date without opening a source or importing a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from husid.build.edition import build_id
from husid.credentials import scrub
from husid.errors import UsageError
from husid.ingest.files import OUTPUT_MARKER, FileEntry, find_files
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of, sha256
from husid.store.output import Output
from husid.store.retry import retrying
from husid.store.state import load_last_build, store_stamp
from husid.store.versions import list_versions, read_latest

if TYPE_CHECKING:
    from husid.store.release import Release

_MANAGED = ("waveforms", "cache", "releases")


@dataclass
class Result:
    """The latest release after a build, and how much of the work was new."""

    release: "Release"
    published: bool
    files: int
    files_parsed: int = 0
    records_measured: int = 0
    repairs: list[str] = field(default_factory=list)


def output_of(settings: Settings) -> Output:
    """The output, once it is known that writing there cannot touch a source."""
    if not settings.sources:
        raise UsageError("No sources are given. Name files or folders, or set `sources`.")
    output = Output(settings.out)
    if output.is_local and output.fs.isfile(output.root):
        raise UsageError(f"{output.location} is a file. The output must be a folder.")
    managed = tuple(output.url(f"{folder}/") for folder in _MANAGED)
    # An output is never read, so it must not take over a folder of a source's files.
    foreign = not output.exists(OUTPUT_MARKER) and any(n[0] != "." for n in output.names(""))
    foreign = foreign and not list_versions(output)
    for source in settings.sources:
        remote = "://" in source and not source.startswith("file:")
        place = f"{source.rstrip('/') if remote else Output(source).location}/"
        inside = foreign and output.url("").startswith(place)
        if inside or place == output.url("") or place.startswith(managed):
            raise UsageError(
                f"The output {output.location} would write into the source {source}. "
                "Give it a folder of its own."
            )
    return output


def list_sources(settings: Settings) -> list[FileEntry]:
    """The source files as they are now."""
    out = output_of(settings).location
    return retrying(lambda: find_files(settings.sources, exclude=[out]))


def deciding(settings: Settings) -> dict[str, Any]:
    """The settings that can change a released number."""
    return settings.model_dump(mode="json", exclude={"sources", "out", "run", "fetch"})


def fingerprint(listing: Sequence[FileEntry], settings: Settings, code: Sequence[str]) -> str:
    """A key that holds only while a build's content key does. `code` lists users' own models."""
    hashes = [path.is_file() and sha256(path.read_bytes()) for path in map(Path, code)]
    files = "\0".join([f"{scrub(path)}\0{size}\0{stamp}" for path, size, stamp in listing])
    listed = sha256(files.encode(errors="surrogatepass"))
    return key_of(build_id(), deciding(settings), hashes, listed)


def up_to_date(settings: Settings, listing: Sequence[FileEntry]) -> Result | None:
    """The latest release if no source, setting or stored file has been touched since its build."""
    output = Output(settings.out)
    last = load_last_build(Cache(output))
    if last is None or last.fingerprint != fingerprint(listing, settings, last.code_files):
        return None
    if (version := untouched_version(output, settings)) is None:
        return None
    from husid.store.release import load_release

    return Result(load_release(output, version), published=False, files=len(listing))


def untouched_version(output: Output, settings: Settings) -> str | None:
    """The latest version, if the last build made it and no stored file has been touched since."""
    last = load_last_build(Cache(output))
    if (
        last is None
        or settings.run.rehash
        or [last.version] != list_versions(output)[-1:]
        or last.version != read_latest(output)
        or last.store_stamp != store_stamp(output, last.version)
    ):
        return None
    return last.version
