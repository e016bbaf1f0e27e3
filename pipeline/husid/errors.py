"""The errors that users see. Each message names the file, the cause and the remedy."""

import errno
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from husid.credentials import scrub


class HusidError(Exception):
    """Work that failed for a reason a user can act on. Exit status 1."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(scrub(each) if isinstance(each, str) else each for each in arguments))


class UsageError(HusidError, ValueError):
    """A wrong argument or setting. Exit status 2."""


class InputError(HusidError, ValueError):
    """A file or table that cannot be used as it is."""


class FitError(HusidError):
    """A model that these data cannot support."""


class OutageError(HusidError):
    """A remote store or service that does not answer. Nothing is known to be wrong with a file."""


@contextmanager
def writing(place: object, kept: str = "", freeing: str = "") -> Iterator[None]:
    """Turn a failure to write into an error with its place, cause and remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = f"the disk is full. Free some space {freeing}".rstrip()
        else:
            cause = f"{error.strerror or error}. Mend that"
        ending = f"; {kept}." if kept else "."
        raise HusidError(f"{place} could not be written: {cause} and run again{ending}") from error


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists them when none is near.

    >>> suggest("dampnig", ["damping", "periods"])
    "Did you mean 'damping'?"
    """
    by_folded = {choice.casefold(): choice for choice in valid}
    folded = name.casefold()
    nearest = get_close_matches(folded, by_folded, n=1) or [
        choice for choice in by_folded if len(folded) > 2 and choice.startswith(folded)
    ]
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    shown = list(by_folded.values())
    return f"Choose from {', '.join(shown[:20])}{', ...' if len(shown) > 20 else '.'}"


@contextmanager
def without_credentials() -> Iterator[None]:
    """Drop an error's causes if a library has quoted a URL's credentials in one of them."""
    try:
        yield
    except Exception as error:
        told = "".join(traceback.format_exception(error))
        if scrub(told) == told:
            raise
        kind = type(error) if isinstance(error, HusidError) else HusidError
        raise kind(str(error)) from None
