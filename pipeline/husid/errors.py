"""The errors that users see. Each message names the file, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class HusidError(Exception):
    """Work that failed for a reason a user can act on. Exit status 1."""


class UsageError(HusidError, ValueError):
    """A wrong argument or setting. Exit status 2."""


class InputError(HusidError, ValueError):
    """A file or table that cannot be used as it is."""


class FitError(HusidError):
    """A model that these data cannot support."""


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
