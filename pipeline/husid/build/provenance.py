"""What makes two builds the same, and the record of how one was made."""

import hashlib
import json
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import husid
from husid.build import analyse as analysis
from husid.build.fit import code_files
from husid.build.unchanged import deciding
from husid.credentials import scrub_all
from husid.errors import UsageError
from husid.ingest import reader
from husid.ingest.catalogue import Catalogue
from husid.measures import record
from husid.processing import automatic
from husid.settings.root import Settings
from husid.store.keys import key_of, sha256
from husid.store.measured import record_key

METHODS = {
    "read": reader.METHOD_VERSION,
    "process": automatic.METHOD_VERSION,
    "measure": record.METHOD_VERSION,
    "select": 2,
    "fit": 2,
    "analyse": analysis.METHOD_VERSION,
    "publish": 2,
}
"""Raise one when that stage's results change: the next run then makes a new release."""

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "zarr", "xarray", "obspy", "dask")
_STORED_FIT = re.compile(r'"[^"]+\.json"')


def software() -> dict[str, str]:
    """The versions of Husid, Python and the libraries that touch the numbers."""
    libraries = {name: version(name) for name in (*_LIBRARIES, "prefect")}
    return {"husid": husid.__version__, "python": platform.python_version(), **libraries}


def code_hashes(settings: Settings) -> dict[str, str]:
    """The hash of each file that the settings name: users' own forms, and stored fits."""
    stored = _STORED_FIT.findall(settings.model_dump_json(include={"analysis", "montecarlo"}))
    paths = [*code_files(settings.fit), *map(json.loads, stored)]
    try:
        return {path: sha256(Path(path).read_bytes()) for path in paths}
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}. Check the settings.") from error


def inputs_hash(inputs: pd.DataFrame) -> str:
    """One hash of all the inputs' contents, wherever they lie."""
    return sha256("".join(sorted(inputs["sha256"].fillna("").tolist())).encode())


def record_keys(catalogue: Catalogue) -> dict[str, str]:
    """The key of the measures of each record with waveforms, by its id."""
    return catalogue.settled.keys() | {x.record_id: record_key(x) for x in catalogue.layouts}


def content_key(catalogue: Catalogue, settings: Settings, apart: str = "") -> str:
    """The key of a release: settings, methods, inputs, and the records that these hold.

    The records count because a file's name can decide which record it belongs to. `apart` is the
    hash of any providers' measures that the catalogue's table does not hold.
    """
    table = hashlib.sha256(pd.util.hash_pandas_object(catalogue.table).to_numpy().tobytes())
    return key_of(
        deciding(settings),
        METHODS,
        list(code_hashes(settings).values()),
        inputs_hash(catalogue.inputs),
        catalogue.inputs["status"].value_counts().to_dict(),
        list(catalogue.table.columns),
        table.hexdigest() + apart,
        sorted(record_keys(catalogue).items()),
    )


def recorded_settings(settings: Settings) -> dict[str, Any]:
    """The settings as a manifest holds them, without any password in a URL."""
    recorded: dict[str, Any] = scrub_all(settings.model_dump(mode="json", exclude={"run"}))
    return recorded
