"""Find the source files, on disk or behind an fsspec URL, and fetch their bytes."""

import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import IO, NamedTuple

from husid.credentials import scrub
from husid.errors import InputError, UsageError, suggest
from husid.formats.limits import check_size
from husid.ingest import remote

OUTPUT_MARKER = ".husid"
"""A folder that holds this file is an output of Husid, and never a source."""


class FileEntry(NamedTuple):
    """A file, by absolute path or URL. `stamp` changes when the file does."""

    path: str
    size: int
    stamp: str


def find_files(sources: Sequence[str], exclude: Sequence[str] = ()) -> list[FileEntry]:
    """Every file of the sources, once each and sorted by path.

    Hidden folders, Husid's outputs and the folders in `exclude` are not entered. What cannot be
    opened is listed all the same, so that loading it gives the reason.
    """
    found: dict[str, FileEntry] = {}
    excluded = {os.path.realpath(folder) for folder in exclude if not is_url(folder)}
    for source in sources:
        if is_url(source):
            entries = _walk_remote(source, [folder for folder in exclude if is_url(folder)])
        else:
            entries = _find_local(os.path.abspath(os.path.expanduser(source)), excluded)
        for entry in entries:
            if found.setdefault(scrub(entry.path), entry).path != entry.path:
                raise UsageError(
                    f"{entry.path} is in the sources twice, with different credentials or keys, "
                    "and a release names files without those. Give it once."
                )
    return sorted(found.values())


def stat_file(path: str) -> FileEntry:
    """The entry of one file, as it is now."""
    if is_url(path):
        return FileEntry(path, *remote.describe(path))
    status = os.stat(path)
    stamp = f"{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"
    return FileEntry(path, status.st_size, stamp)


def load_bytes(entry: FileEntry) -> bytes:
    """The content of a file."""
    check_size(entry.size)
    if is_url(entry.path):
        return remote.fetch_bytes(entry.path)
    # Opening a pipe or a device could wait for ever. A folder here is one that cannot be listed.
    mode = os.stat(entry.path).st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
        raise InputError("not a regular file; save its content to a file")
    with open(entry.path, "rb", buffering=0) as stream:
        return stream.readall()


def open_file(entry: FileEntry) -> AbstractContextManager[IO[bytes]]:
    """A large file, to be read in pieces."""
    return remote.open_stream(entry.path) if is_url(entry.path) else open(entry.path, "rb")


def hash_of_file(entry: FileEntry) -> str:
    """The SHA-256 of a file, which is not held meanwhile."""
    check_size(entry.size)
    hashed = hashlib.sha256()
    with open_file(entry) as stream:
        while data := stream.read(2**20):
            hashed.update(data)
    return hashed.hexdigest()


def is_url(path: str) -> bool:
    """Whether a file is behind fsspec, and not on a disk."""
    return "://" in path


def _find_local(source: str, excluded: set[str]) -> Iterator[FileEntry]:
    if os.path.isdir(source):
        return _walk(source, set(excluded))
    if os.path.lexists(source):
        return iter([_listed(source)])
    folder, name = os.path.split(source)
    hint = suggest(name, os.listdir(folder)) if os.path.isdir(folder) else ""
    raise UsageError(
        f"{source} does not exist. {hint if hint.endswith('?') else 'Check the path.'}"
    )


def _walk(folder: str, entered: set[str]) -> Iterator[FileEntry]:
    # Links are followed, but no folder is entered twice, which also ends loops.
    if (real := os.path.realpath(folder)) in entered:
        return
    entered.add(real)
    try:
        with os.scandir(folder) as listing:
            children = sorted(listing, key=lambda child: (child.is_symlink(), child.name))
    except OSError:
        yield FileEntry(folder, 0, "")
        return
    if any(child.name == OUTPUT_MARKER and child.is_file() for child in children):
        return
    for child in children:
        if not (os.path.isdir(child.path) if child.is_symlink() else child.is_dir()):
            yield _listed(child.path)
        elif not child.name.startswith("."):
            yield from _walk(child.path, entered)


def _listed(path: str) -> FileEntry:
    try:
        return stat_file(path)
    except OSError:
        return FileEntry(path, 0, "")


def _walk_remote(source: str, exclude: Sequence[str]) -> Iterator[FileEntry]:
    root, listing = remote.walk(source)
    marker = f"/{OUTPUT_MARKER}"
    closed = (
        *(f"{remote.open_url(folder)[1].rstrip('/')}/" for folder in exclude),
        *(name.removesuffix(OUTPUT_MARKER) for name in listing if name.endswith(marker)),
    )
    for name, (url, info) in listing.items():
        *folders, leaf = name.removeprefix(root).split("/")
        hidden = any(folder.startswith(".") for folder in folders)
        # Some tools mark a folder in a bucket by an empty object whose name ends in a slash,
        # and a web server's index links to itself, sorted in other ways.
        named = leaf and not leaf.startswith("?")
        if (named or name == root) and not hidden and not name.startswith(closed):
            yield FileEntry(url, *remote.describe_listed(url, info))
