"""Which releases an output has, which is the latest, and how a new one is committed."""

import json
import os
import re
from collections.abc import Callable
from hashlib import file_digest
from pathlib import Path
from typing import Any

from husid.errors import HusidError
from husid.store.manifest import MANIFEST
from husid.store.output import Output

FOLDER = "releases"
LATEST = "latest.json"
VERSION = re.compile(r"v[1-9]\d*")


def release_path(version: str) -> str:
    return f"{FOLDER}/{version}"


def version_folders(output: Output) -> list[str]:
    """Every version that has a folder, committed or not, oldest first."""
    return sorted(filter(VERSION.fullmatch, output.names(FOLDER)), key=lambda name: int(name[1:]))


def list_versions(output: Output) -> list[str]:
    """The committed releases, oldest first."""
    return [v for v in version_folders(output) if output.exists(f"{release_path(v)}/{MANIFEST}")]


def read_latest(output: Output) -> str | None:
    """The version that `latest.json` names, or None if it is absent or unreadable."""
    try:
        version = json.loads(output.read(LATEST))["version"]
        return str(version) if VERSION.fullmatch(version) else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def write_latest(output: Output, version: str) -> None:
    output.write(LATEST, json.dumps({"version": version}).encode() + b"\n")


def next_version(output: Output) -> str:
    """The version after every one that users may have seen.

    On a disk a folder appears only whole, so one without a manifest is a damaged release and
    keeps its number. In an object store it is an upload that never committed.
    """
    taken = version_folders(output) if output.is_local else list_versions(output)
    return f"v{max((int(v[1:]) for v in [*taken, read_latest(output)] if v), default=0) + 1}"


Checksums = dict[str, dict[str, Any]]


def checksums(folder: Path, known: Checksums | None = None) -> Checksums:
    """The hash and size of each staged file, which is flushed to the disk on the way."""
    flush(folder)
    return hashes(folder, known)


def hashes(folder: Path, known: Checksums | None = None) -> Checksums:
    """The same without waiting for the disk. Files that are `known` are not read again."""
    found = {}
    for path in _files_in(folder):
        name = path.relative_to(folder).as_posix()
        found[name] = (known or {}).get(name) or _checksum(path)
    return found


def _checksum(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        return {"sha256": file_digest(stream, "sha256").hexdigest(), "size": path.stat().st_size}


def flush(folder: Path) -> None:
    """Wait until every staged file is on the disk. Those that already are take no time."""
    for path in _files_in(folder):
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def commit(
    output: Output,
    staged: Path,
    manifest: dict[str, Any],
    check_lock: Callable[[], None],
    known: Checksums | None = None,
) -> None:
    """Make a staged folder a release, then the latest.

    The commit is a rename on a disk, and a conditional write of the manifest in an object store.
    Neither can replace an existing release.
    """
    target = release_path(manifest["version"])
    with output.writing(target):
        files = checksums(staged, known)
        text = json.dumps({**manifest, "files": files}, indent=1, allow_nan=False).encode() + b"\n"
        check_lock()
        try:
            if output.is_local:
                with (staged / MANIFEST).open("wb") as stream:
                    stream.write(text)
                    stream.flush()
                    os.fsync(stream.fileno())
                output.adopt(staged, target)
            else:
                _upload(output, staged, target, list(files))
                check_lock()
                output.create(f"{target}/{MANIFEST}", text)
        except FileExistsError as error:
            raise HusidError(
                f"{output.url(target)} was written by another run at the same time. Run again."
            ) from error
    write_latest(output, manifest["version"])


def _upload(output: Output, staged: Path, target: str, names: list[str]) -> None:
    if output.exists(f"{target}/{MANIFEST}"):
        raise FileExistsError(target)
    output.remove(target)
    for name in names:
        output.create(f"{target}/{name}", (staged / name).read_bytes())
