"""Husid turns ground-motion databases into versioned residual and correlation datasets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from husid import moved

if TYPE_CHECKING:
    from husid.api import fit, partition, predict, target
    from husid.ingest.in_process import measure, read
    from husid.measures.spectra import response_spectra
    from husid.store.release import open_release

__version__ = "0.1.0"
__all__ = [
    "fit",
    "measure",
    "open_release",
    "partition",
    "predict",
    "read",
    "response_spectra",
    "target",
]

# Imported on first use, so that `husid --help` loads no scientific library.
_HOMES = {
    "fit": "husid.api",
    "measure": "husid.ingest.in_process",
    "open_release": "husid.store.release",
    "partition": "husid.api",
    "predict": "husid.api",
    "read": "husid.ingest.in_process",
    "response_spectra": "husid.measures.spectra",
    "target": "husid.api",
}


moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'husid' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
