"""Names for a report that is forwarded: no folder of the machine that built the release."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

# Of a path that is no source: the output, or a file that only an earlier release named.
_LEADING_FOLDERS = re.compile(r"^(?:\w+:)?[/\\](?:[^:]*[/\\])?(?=[^/\\])")


def without_folders(manifest: Mapping[str, Any]) -> Callable[[Any], Any]:
    """A function that starts every path, in text or in JSON-like data, at its source's name.

    >>> hide = without_folders({"inputs": {"sources": ["/home/me/peer"], "code": {}}})
    >>> hide(["/home/me/peer/a.AT2: cut short", {"form": "/home/me/old.py:median"}])
    ['peer/a.AT2: cut short', {'form': 'old.py:median'}]
    """
    names = _short_names([*manifest["inputs"]["sources"], *manifest["inputs"]["code"]])
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    known = re.compile(rf"(?<![\w./\\-])(?:{longest_first or '(?!)'})(?![\w-])")

    def hide(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: hide(item) for key, item in value.items()}
        if isinstance(value, list):
            return [hide(item) for item in value]
        if not isinstance(value, str):
            return value
        return _LEADING_FOLDERS.sub("", known.sub(lambda found: names[found[0]], value))

    return hide


def _short_names(places: list[str]) -> dict[str, str]:
    """Each place's name, after its folder's where two places have the same."""
    whole = {
        place.rstrip("/") if "://" in place else os.path.abspath(os.path.expanduser(place))
        for place in places
    }
    uses = Counter(PurePath(place).name for place in whole)
    return {
        place: path.name if uses[path.name] == 1 else f"{path.parent.name}/{path.name}"
        for place in whole
        if (path := PurePath(place)).name
    }
