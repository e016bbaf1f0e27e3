"""Zip, tar, gzip, bzip2 and xz, opened in memory. A member's name is a label, never a path."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from husid.errors import InputError
from husid.formats import limits

Member = tuple[str, bytes | InputError]
"""A name, which is empty for the content of a compressed file, and the bytes or what ails them."""

_STREAMS: dict[str, Callable[[io.BytesIO], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
# zipfile raises RuntimeError for a password, and NotImplementedError for a method it lacks.
_DAMAGE = (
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
        allowed = max(limits.FREE_EXPANDED_BYTES, limits.MAX_EXPANSION * len(packed))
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
        content = io.BytesIO()
        self.check(0, 1)
        self.members -= 1
        while chunk := stream.read(_CHUNK):
            self.check(len(chunk))
            self.size -= len(chunk)
            content.write(chunk)
            limits.check_size(content.tell())
        return content.getvalue()


def archive_format(data: bytes) -> str | None:
    """The kind of archive that `data` is, or None. A workbook is a zip file, but not an archive."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None if _is_office_file(data) else "zip"
    if data.startswith(b"\x1f\x8b"):
        return "gzip"
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return "bzip2"
    if data.startswith(b"\xfd7zXZ\0"):
        return "xz"
    return "tar" if data[257:263] in (b"ustar\0", b"ustar ") else None


def _stated_members(data: bytes) -> int:
    """The count at the end of a zip file. zipfile would list every member before telling it."""
    tail = data[-(2**16 + 128) :]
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
            return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
    except (*_DAMAGE, ValueError):
        return False


def members(data: bytes, kind: str, budget: Budget) -> Iterator[Member]:
    """The files in an archive. Damage ends it with an error under the archive's own name."""
    try:
        if kind == "zip":
            yield from _zip_members(data, budget)
        elif kind == "tar":
            yield from _tar_members(data, budget)
        else:
            with _STREAMS[kind](io.BytesIO(data)) as stream:
                yield "", budget.take(stream)
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        yield "", InputError(f"a truncated or damaged {kind} file ({error}); download it again")


def _zip_members(data: bytes, budget: Budget) -> Iterator[Member]:
    budget.check(0, _stated_members(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
        budget.check(sum(entry.file_size for entry in files), len(files))
        for entry in files:
            content: bytes | InputError
            try:
                with archive.open(entry) as stream:
                    content = budget.take(stream)
            except _DAMAGE as error:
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
        # tarfile stops without a word at a header that is cut or damaged.
        closing = data[archive.offset : archive.offset + tarfile.BLOCKSIZE]
        if closing != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no closing block")
