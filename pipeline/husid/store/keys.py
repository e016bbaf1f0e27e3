"""Content keys: the hashes by which work is recognised as already done."""

import hashlib
import json


def sha256(data: bytes | memoryview) -> str:
    """The SHA-256 of some bytes, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def key_of(*parts: object) -> str:
    """A 128-bit key of JSON-like values."""
    return sha256(json.dumps(parts, sort_keys=True, separators=(",", ":")).encode())[:32]
