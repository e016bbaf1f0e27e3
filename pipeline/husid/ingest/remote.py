"""Files behind fsspec URLs: their names, their versions, and outages told apart from faults."""

import errno
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any
from urllib.parse import urlsplit

from husid.errors import HusidError, OutageError, UsageError
from husid.formats.limits import MAX_FILE_BYTES

PASSING = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.EHOSTUNREACH,
    errno.EIO,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ESTALE,
    getattr(errno, "EREMOTEIO", errno.EIO),
}
"""Errors that another attempt may not meet."""

# By package and class, as none of them is an OSError and Husid requires none of these packages.
_OUTAGES = {
    ("builtins", "ConnectionError"),
    ("builtins", "TimeoutError"),
    ("builtins", "EOFError"),
    ("socket", "gaierror"),
    ("botocore", "ConnectionError"),
    ("botocore", "HTTPClientError"),
    ("botocore", "IncompleteReadError"),
    ("aiohttp", "ClientConnectionError"),
    ("aiohttp", "ClientPayloadError"),
    ("ftplib", "error_temp"),
    ("paramiko", "NoValidConnectionsError"),
}
_BUSY = (408, 429, 500, 502, 503, 504)
_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_TAGS = ("ETag", "etag", "generation", "Content-MD5", "Digest")
_TIMES = ("LastModified", "Last-Modified", "mtime", "modify", "updated", "created")


def is_outage(error: BaseException | None) -> bool:
    """Whether a store failed to answer. fsspec can wrap that in a FileNotFoundError."""
    while error is not None:
        kinds = {(k.__module__.partition(".")[0], k.__name__) for k in type(error).__mro__}
        busy = getattr(error, "status", None) in _BUSY
        if kinds & _OUTAGES or busy or getattr(error, "errno", None) in PASSING:
            return True
        error = error.__cause__
    return False


@contextmanager
def reaching(url: str) -> Iterator[None]:
    """Turn a store's failure to answer into an OutageError."""
    try:
        yield
    except HusidError:
        raise
    except Exception as error:
        if is_outage(error):
            raise OutageError(
                f"{url} cannot be reached ({error.__cause__ or error}). Run again when the store "
                "is back; finished work and earlier releases are kept."
            ) from error
        raise


def open_url(url: str, **options: Any) -> tuple[Any, str]:
    """The file system of a URL, and the path within it."""
    from fsspec.core import url_to_fs

    with reaching(url):
        try:
            filesystem, inner = url_to_fs(url, **options)
        except ImportError as error:
            extra = _EXTRAS.get(url.partition("://")[0])
            remedy = f"Install Husid with its `{extra}` extra." if extra else "Install that."
            raise UsageError(f"{url} cannot be opened: {error}. {remedy}") from error
        except ValueError as error:
            # A parser's complaint can quote a piece of the password.
            cause = "write / ? and # in a password as %2F, %3F and %23" if "@" in url else error
            raise UsageError(f"{url} cannot be opened: {cause}. Check the address.") from None
    return filesystem, inner


@contextmanager
def _opened(url: str) -> Iterator[tuple[Any, str]]:
    """A source's file system. What its library raises for one file becomes an OSError."""
    filesystem = None
    try:
        with reaching(url):
            filesystem, inner = open_url(url)
            yield filesystem, inner
    except OutageError:
        if filesystem:
            filesystem.clear_instance_cache()  # FTP and SFTP do not reconnect by themselves.
        raise
    except (HusidError, OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(errno.EINVAL, f"{type(error).__name__}: {error}", url) from error


def fetch_bytes(url: str) -> bytes:
    """The content of a file."""
    with _opened(url) as (filesystem, inner):
        return bytes(filesystem.cat_file(inner))


@contextmanager
def open_stream(url: str) -> Iterator[IO[bytes]]:
    """A file, to be read from its start on."""
    with _opened(url) as (filesystem, inner), filesystem.open(inner, "rb") as stream:
        yield stream


def describe(url: str) -> tuple[int, str]:
    """A file's size, and a stamp that changes when the file does."""
    with _opened(url) as (filesystem, inner):
        filesystem.invalidate_cache()
        return _size_and_stamp(url, filesystem.info(inner))


def walk(source: str) -> tuple[str, dict[str, tuple[str, Mapping[str, Any]]]]:
    """The source's path within its store, and by that path each file's URL and details."""
    with _opened(source) as (filesystem, root):
        filesystem.invalidate_cache()
        try:
            filesystem.info(root)
        except FileNotFoundError as error:
            if is_outage(error):
                raise
            raise UsageError(
                f"{source} does not exist. Check the address and your access to it."
            ) from None
        listing = filesystem.find(root, detail=True)
    # The paths of FTP, SFTP and SMB lack the host, and `unstrip_protocol` does not put it back.
    parts = urlsplit(source)
    host = f"{parts.scheme}://{parts.netloc}" if parts.netloc not in root else ""
    return root, {
        name: (host + name if host and name[0] == "/" else filesystem.unstrip_protocol(name), info)
        for name, info in listing.items()
    }


def describe_listed(url: str, info: Mapping[str, Any]) -> tuple[int, str]:
    """As `describe`, from a listing. A web server's has only names, so each file is asked about."""
    if info.get("size") is not None:
        return _size_and_stamp(url, info)
    try:
        return describe(url)
    except OSError:
        return 0, ""  # A dead link. Reading it gives the reason.


def _size_and_stamp(url: str, info: Mapping[str, Any]) -> tuple[int, str]:
    size = info.get("size")
    if size is not None:
        if tag := next(filter(None, map(info.get, _TAGS)), None):
            return int(size), str(tag)
        if (time := next(filter(None, map(info.get, _TIMES)), None)) or size > MAX_FILE_BYTES:
            return int(size), f"{time}:{size}"
    # Where the store gives no version, only the content can tell that a file is unchanged.
    data = fetch_bytes(url)
    return len(data), hashlib.sha256(data).hexdigest()
