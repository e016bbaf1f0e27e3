"""Which Husid this is."""

import hashlib
from functools import cache
from pathlib import Path

import husid


@cache
def build_id() -> str:
    """The version with a hash of the library's files, as a version alone hides a patched copy."""
    root = Path(husid.__file__).parent
    hashed = hashlib.sha256()
    for path in sorted(
        path for path in root.rglob("*.*") if path.suffix in (".py", ".csv", ".toml")
    ):
        hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{husid.__version__} (build {hashed.hexdigest()[:8]})"
