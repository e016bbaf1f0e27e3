"""OUT/cache: entries with a checksum, so that a damaged one is redone and never believed."""

import hashlib
import json
from typing import Any

from pydantic_core import PydanticSerializationError, from_json, to_json

from husid.store.output import Output

FOLDER = "cache"
WORK = ("readings", "attachments", "processed", "measures")
"""The kinds of entry that hold finished work."""
_CHECKSUM_BYTES = 32


def parse_json(text: bytes) -> Any:
    """The value of what `put_json` wrote."""
    try:
        return from_json(text)  # Twice as fast, and it shares repeated texts.
    except ValueError:  # It refuses the names of files that are not valid Unicode.
        return json.loads(text)


class Cache:
    """Entries named `<kind>/<key>`. It remembers which ones it found damaged."""

    def __init__(self, output: Output) -> None:
        self.output = output
        self.damaged: list[str] = []

    def names(self, kind: str) -> list[str]:
        return [f"{kind}/{name}" for name in self.output.names(f"{FOLDER}/{kind}")]

    def put(self, name: str, payload: bytes) -> None:
        self.output.write(f"{FOLDER}/{name}", hashlib.sha256(payload).digest(), payload)

    def get(self, name: str) -> memoryview | None:
        """The entry, or None if it is absent or damaged."""
        try:
            stored = memoryview(self.output.read(f"{FOLDER}/{name}"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        payload = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == stored[:_CHECKSUM_BYTES]:
            return payload
        self.damaged.append(name)
        return None

    def is_sound(self, name: str) -> bool:
        """Whether `get` would give the entry, which is not held meanwhile."""
        path = f"{FOLDER}/{name}"
        if not self.output.exists(path):
            return False
        stated = self.output.read(path, _CHECKSUM_BYTES)
        if self.output.sha256(path, _CHECKSUM_BYTES) == stated.hex():
            return True
        self.damaged.append(name)
        return False

    def remove(self, name: str) -> None:
        self.output.remove(f"{FOLDER}/{name}")

    def put_json(self, name: str, value: object) -> None:
        try:
            self.put(name, to_json(value))  # Several times as fast.
        except PydanticSerializationError:  # A file's name that is not valid Unicode.
            self.put(name, json.dumps(value, separators=(",", ":")).encode())

    def get_json(self, name: str) -> Any:
        payload = self.get(name)
        return None if payload is None else parse_json(bytes(payload))

    def drop_damaged(self) -> list[str]:
        """Remove what was found damaged and not rewritten, and return a note that names it."""
        names = sorted(set(self.damaged))
        for name in names:
            if not self.is_sound(name):
                self.remove(name)
        self.damaged.clear()
        if not names:
            return []
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        first = self.output.url(f"{FOLDER}/{names[0]}")
        return [f"Corrupt cache: {first}{more} failed the checksum, so that work was redone"]
