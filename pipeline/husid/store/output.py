"""The output folder, on a disk or in an object store, with writes that are whole or absent."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from hashlib import file_digest
from pathlib import Path
from tempfile import gettempdir
from typing import IO, TypeVar

from fsspec.implementations.local import LocalFileSystem

from husid.errors import writing
from husid.ingest.files import OUTPUT_MARKER
from husid.ingest.remote import open_url, reaching
from husid.store.direct import write_directly
from husid.store.keys import key_of
from husid.store.retry import retrying

STAGING = ".staging"
_PRECONDITION_FAILED = 412

T = TypeVar("T")


class Output:
    """Files under one root, named by relative paths with forward slashes."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location)
        options = {"use_listings_cache": False} if "://" in location else {}
        self.fs, root = retrying(lambda: open_url(location, **options))
        self.root: str = root.rstrip("/")
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.location = self.root if self.is_local else location.rstrip("/")

    def __reduce__(self) -> tuple[type["Output"], tuple[str]]:
        # A worker connects with its own credentials.
        return Output, (self.location,)

    def url(self, name: str) -> str:
        """The path or URL by which users and other libraries open `name`."""
        return f"{self.location}/{name}"

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def attempt(self, name: str, action: Callable[[], T]) -> T:
        """Do something with `name`, trying again while the disk or the store may recover."""

        def remotely() -> T:
            with reaching(self.url(name)):
                return action()

        return retrying(action if self.is_local else remotely)

    def exists(self, name: str) -> bool:
        return bool(self.attempt(name, lambda: self.fs.exists(self._path(name))))

    def read(self, name: str, most: int | None = None) -> bytes:
        """A file, or its first bytes."""
        return bytes(self.attempt(name, lambda: self.fs.cat_file(self._path(name), end=most)))

    @contextmanager
    def open(self, name: str, mode: str) -> Iterator[IO[bytes]]:
        """A large file, to be read or written in pieces. Unlike `write`, that is not one step."""
        with self.attempt(name, lambda: self.fs.open(self._path(name), mode)) as stream:
            yield stream

    def sha256(self, name: str, skip: int = 0) -> str:
        """The hash of a file but for its first `skip` bytes, without holding it."""

        def digest() -> str:
            with self.fs.open(self._path(name), "rb") as stream:
                stream.seek(skip)
                return file_digest(stream, "sha256").hexdigest()

        return self.attempt(name, digest)

    def names(self, folder: str) -> list[str]:
        """The sorted names directly in a folder; none if it is absent."""
        try:
            paths = self.attempt(folder, lambda: self.fs.ls(self._path(folder), detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def files(self, name: str) -> dict[str, tuple[int, str]]:
        """Each file at or below `name`, by relative path, with its size and last change."""
        if self.is_local and os.path.isdir(self._path(name)):
            listed = self.attempt(name, lambda: sorted(_files_below(self._path(name))))
            return {path[len(self.root) + 1 :]: about for path, about in listed}
        found = self.attempt(name, lambda: self.fs.find(self._path(name), detail=True))
        return {
            path[len(self.root) + 1 :]: (info["size"], str(info.get("ETag") or info.get("mtime")))
            for path, info in sorted(found.items())
        }

    def stamp(self, name: str) -> str:
        """A key that changes when a file at or below `name` is written, added or removed."""
        return key_of(self.files(name))

    def write(self, name: str, data: bytes | memoryview, *more: bytes | memoryview) -> None:
        """Write or replace a file in one step. Any `more` follows the data."""

        def locally(path: Path) -> None:
            with path.open("wb") as stream:
                stream.writelines([data, *more])

        with self.writing(name):
            if not self.is_local:
                whole = b"".join([data, *more])
                self.attempt(name, lambda: self.fs.pipe_file(self._path(name), whole))
                return
            with self.scratch() as folder:
                retrying(lambda: locally(folder / "file"))
                self._rename(folder / "file", name)

    def create(self, name: str, data: bytes) -> None:
        """Write an object only if it is absent, or raise FileExistsError."""
        try:
            self.attempt(name, lambda: self.fs.pipe_file(self._path(name), data, mode="create"))
        except OSError as error:
            # s3fs knows a conflict only by an element of the reply that MinIO leaves out.
            reply = getattr(error.__cause__, "response", None)
            about = reply.get("ResponseMetadata", {}) if isinstance(reply, dict) else {}
            status = about.get("HTTPStatusCode")
            if not isinstance(error, FileExistsError) and status != _PRECONDITION_FAILED:
                raise
            # The first attempt may have succeeded and lost its answer.
            if self.read(name) != data:
                raise FileExistsError(errno.EEXIST, "already exists", self.url(name)) from error

    def write_folder(
        self, name: str, files: Mapping[str, bytes], last: str, *, direct: bool = False
    ) -> None:
        """Write a new folder. An object store cannot rename, so there `last` marks it whole.

        If `direct`, it waits for the disk, and spares the processor.
        """
        with self.writing(name):
            if not self.is_local:
                rest = {self._path(f"{name}/{key}"): files[key] for key in files if key != last}
                self.attempt(name, lambda: self.fs.pipe(rest))
                self.write(f"{name}/{last}", files[last])
                return
            with self.scratch() as folder:
                by_path = {folder / "new" / key: data for key, data in files.items()}
                for parent in {path.parent for path in by_path}:
                    parent.mkdir(parents=True, exist_ok=True)
                if direct:
                    write_directly(by_path)
                else:
                    for path, data in by_path.items():
                        path.write_bytes(data)
                with suppress(FileExistsError):  # Another worker wrote the same content first.
                    self.adopt(folder / "new", name)

    def adopt(self, folder: Path, name: str) -> None:
        """Rename a scratch folder into place, or raise FileExistsError."""
        try:
            self._rename(folder, name)
        except OSError as error:
            if error.errno == errno.ENOTEMPTY:
                raise FileExistsError(errno.EEXIST, "already exists", self.url(name)) from error
            raise

    def _rename(self, source: Path, name: str) -> None:
        target = Path(self._path(name))
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)

    def move(self, name: str, target: str) -> None:
        """Move a file or folder, replacing `target`."""
        self.remove(target)
        if self.is_local:
            self._rename(Path(self._path(name)), target)
        else:
            paths = self._path(name), self._path(target)
            self.attempt(name, lambda: self.fs.mv(*paths, recursive=True))

    def remove(self, name: str) -> None:
        """Remove a file or folder, if it is there."""
        with suppress(FileNotFoundError):
            self.attempt(name, lambda: self.fs.rm(self._path(name), recursive=True))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty local folder that is removed afterwards; on the output's disk if it has one."""
        parent = Path(self._path(STAGING) if self.is_local else gettempdir())
        folder = parent / f"husid-{uuid.uuid4().hex}"
        try:
            folder.mkdir(parents=True)
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def writing(self, name: str) -> AbstractContextManager[None]:
        """Turn a failure to write into an error with its cause and remedy."""
        kept = "finished work and earlier releases are kept"
        return writing(self.url(name), kept, "(`husid gc` may help)")

    def prepare(self) -> None:
        """Create the folder, and mark it so that it is never read as a source."""
        if not self.exists(OUTPUT_MARKER):
            self.write(OUTPUT_MARKER, b"This folder is an output of Husid.\n")


def _files_below(folder: str) -> Iterator[tuple[str, tuple[int, str]]]:
    """As fsspec finds them, in a quarter of the time: a store has a file for each megabyte."""
    with suppress(FileNotFoundError), os.scandir(folder) as listing:
        for entry in listing:
            if entry.is_dir(follow_symlinks=False):
                yield from _files_below(f"{folder}/{entry.name}")
            else:
                status = entry.stat(follow_symlinks=False)
                yield f"{folder}/{entry.name}", (status.st_size, str(status.st_mtime))
