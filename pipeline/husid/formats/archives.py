"""Zip, tar, gzip, bzip2 and xz, whole or in runs. A member's name is a label, never a path."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import numpy as np

from husid.errors import InputError
from husid.formats import limits

Member = tuple[str, bytes | InputError]
"""A name, which is empty for the content of a compressed file, and the bytes or what ails them."""
Run = list[zipfile.ZipInfo] | range
"""Consecutive members: their entries in a zip file, or their bytes in a tar file."""

STREAMS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
# zipfile raises RuntimeError for a password, and NotImplementedError for a method it lacks.
DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    OverflowError,
    UnicodeError,
)
_CHUNK = 2**24
_TAIL_BYTES = 2**16 + 128
_OF_OFFICE = {"[Content_Types].xml", "mimetype"}
_TAR_BLOCK = np.dtype(
    {"names": ["type", "magic"], "formats": ["S1", "S5"], "offsets": [156, 257], "itemsize": 512}
)


class OverLimit(InputError):
    """An archive that is refused whole."""


@dataclass
class Budget:
    """What one source file may still expand to, over all its levels."""

    size: int
    members: int = limits.MAX_MEMBERS

    @classmethod
    def of(cls, packed: bytes) -> "Budget":
        """The budget of a source file."""
        return cls.of_size(len(packed))

    @classmethod
    def of_size(cls, packed: int) -> "Budget":
        """The budget of a source file of so many bytes."""
        allowed = max(limits.FREE_EXPANDED_BYTES, limits.MAX_EXPANSION * packed)
        return cls(min(allowed, limits.MAX_EXPANDED_BYTES))

    def check(self, size: int, members: int = 0) -> None:
        """Refuse what would not fit."""
        if members > self.members:
            raise OverLimit(f"over the limit of {limits.MAX_MEMBERS:,} members; unpack or split it")
        if size > self.size:
            raise OverLimit(
                f"expands past the limit of {limits.MAX_EXPANSION} times its size or "
                f"{limits.MAX_EXPANDED_BYTES >> 30} GiB; unpack it"
            )

    def take(self, stream: IO[bytes]) -> bytes:
        """Read a member, trusting no size that the archive declares."""
        self.copy(stream, content := io.BytesIO())
        return content.getvalue()

    def copy(self, stream: IO[bytes], content: IO[bytes]) -> None:
        """The same, into a new file."""
        self.check(0, 1)
        self.members -= 1
        while chunk := stream.read(_CHUNK):
            self.check(len(chunk))
            self.size -= len(chunk)
            content.write(chunk)
            limits.check_size(content.tell())


def archive_format(data: bytes) -> str | None:
    """The kind of archive that `data` is, or None. A workbook is a zip file, but not an archive."""
    kind = marked_format(data)
    return None if kind == "zip" and _is_office_file(data) else kind


def marked_format(data: bytes) -> str | None:
    """The kind of archive that a file's first 512 bytes show."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if data.startswith(b"\x1f\x8b"):
        return "gzip"
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return "bzip2"
    if data.startswith(b"\xfd7zXZ\0"):
        return "xz"
    return "tar" if data[257:263] in (b"ustar\0", b"ustar ") else None


def _stated_members(data: bytes) -> int:
    """The count at the end of a zip file. zipfile would list every member before telling it."""
    tail = data[-_TAIL_BYTES:]
    end = tail.rfind(b"PK\x05\x06")
    large = tail.rfind(b"PK\x06\x06", max(0, end - 128), max(0, end))
    count = tail[large + 32 : large + 40] if large >= 0 else tail[end + 10 : end + 12]
    return int.from_bytes(count, "little") if end >= 0 else 0


def _tar_files(data: bytes) -> int:
    """The blocks of a tar file that are headers of plain files."""
    blocks = np.frombuffer(data, _TAR_BLOCK, len(data) // tarfile.BLOCKSIZE)
    return int(np.count_nonzero((blocks["magic"] == b"ustar") & (blocks["type"] == b"0")))


def _is_office_file(data: bytes) -> bool:
    if _stated_members(data) > limits.MAX_MEMBERS:
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return not _OF_OFFICE.isdisjoint(archive.namelist())
    except (*DAMAGE, ValueError):
        return False


def members(data: bytes, kind: str, budget: Budget) -> Iterator[Member]:
    """The files in an archive. Damage ends it with an error under the archive's own name."""
    try:
        if kind == "zip":
            yield from _zip_members(data, budget)
        elif kind == "tar":
            yield from _tar_members(data, budget)
        else:
            with STREAMS[kind](io.BytesIO(data)) as stream:
                yield "", budget.take(stream)
    except InputError:
        raise
    except (*DAMAGE, ValueError) as error:
        yield "", InputError(f"a truncated or damaged {kind} file ({error}); download it again")


def _zip_members(data: bytes, budget: Budget) -> Iterator[Member]:
    budget.check(0, _stated_members(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        yield from _unzipped(archive, _zipped_files(archive, budget), budget)


def _zipped_files(archive: zipfile.ZipFile, budget: Budget) -> list[zipfile.ZipInfo]:
    files = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    budget.check(sum(entry.file_size for entry in files), len(files))
    return files


def _unzipped(
    archive: zipfile.ZipFile, files: list[zipfile.ZipInfo], budget: Budget
) -> Iterator[Member]:
    for entry in files:
        content: bytes | InputError
        try:
            with archive.open(entry) as stream:
                content = budget.take(stream)
        except DAMAGE as error:
            cause = "it needs a password" if entry.flag_bits & 1 else error
            content = InputError(f"cannot be unpacked ({cause}); unpack it, or fetch it again")
        yield entry.filename, content


def _tar_members(data: bytes, budget: Budget) -> Iterator[Member]:
    budget.check(0, _tar_files(data))
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:", errors="replace") as archive:
        for entry in archive:
            name = entry.name.removeprefix("./")
            if entry.isfile() and (stream := archive.extractfile(entry)):
                budget.check(entry.size)
                yield name, budget.take(stream)
            elif not entry.isdir():
                yield name, InputError("a link or device, not a file; pack the file itself")
        _check_closed(archive)


def _check_closed(archive: tarfile.TarFile) -> None:
    """tarfile stops without a word at a header that is cut or damaged."""
    assert archive.fileobj
    archive.fileobj.seek(archive.offset)
    if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("it has no closing block")


def runs_of(stream: IO[bytes], kind: str, size: float, budget: Budget) -> list[Run]:
    """A zip or tar file's members, in runs of about `size` bytes once unpacked."""
    if kind == "zip":
        stream.seek(max(0, stream.seek(0, io.SEEK_END) - _TAIL_BYTES))
        budget.check(0, _stated_members(stream.read()))
        with zipfile.ZipFile(stream) as zipped:
            files = _zipped_files(zipped, budget)
            if not _OF_OFFICE.isdisjoint(zipped.namelist()):
                return []
        runs: dict[float, list[zipfile.ZipInfo]] = {}
        before = 0
        for file in files:
            runs.setdefault(before // size, []).append(file)
            before += file.file_size
        return list(runs.values())
    with tarfile.open(fileobj=stream, mode="r:", errors="replace") as archive:
        starts: list[int] = []
        for count, entry in enumerate(archive):
            budget.check(0, count)
            if not starts or entry.offset - starts[-1] >= size:
                starts.append(entry.offset)
        _check_closed(archive)
        return [range(*ends) for ends in pairwise([*starts, archive.offset])]


def members_of(stream: IO[bytes], run: Run, budget: Budget) -> Iterator[Member]:
    """The members of one run. Nothing else of the archive is read, and any damage is raised."""
    if isinstance(run, range):
        stream.seek(run.start)
        if len(data := stream.read(len(run))) < len(run):
            raise EOFError("it has become shorter")
        yield from _tar_members(data + bytes(2 * tarfile.BLOCKSIZE), budget)
        return
    # Opened on the file itself, zipfile would first read the whole directory again.
    with zipfile.ZipFile(io.BytesIO(b"PK\x05\x06" + bytes(18))) as archive:
        archive.fp = stream
        for name, content in _unzipped(archive, run, budget):
            if isinstance(content, InputError):  # From a stream, the fault may be the disk's.
                raise content
            yield name, content
