"""The manifest of a release, and the version of the release format."""

import json
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from husid.errors import HusidError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


class FileCheck(_Part):
    """A file of the release."""

    sha256: str
    size: int


class TableEnding(_Part):
    """How a text table among the inputs ends."""

    path: str
    sha256: str
    ended: bool
    """Whether a newline follows its last row."""
    last_row: str
    """A hash of that row."""
    cut: bool
    """Whether it has lost that newline while its last row changed."""


class Inputs(_Part):
    """What was read. `inputs.parquet` has the path and hash of each file."""

    sources: list[str]
    sha256: str
    """One hash over the hashes of all the files."""
    code: dict[str, str] = {}
    """The hash of each file of a user's own form."""
    tables: list[TableEnding] = []


class Counts(_Part):
    """Files, with each member of an archive counted as one, and records."""

    files: int
    used: int
    duplicates: int
    companions: int
    rejected: int
    records: int
    computed: int
    """Records whose measures come from their waveforms."""
    selected: int
    excluded: int
    events: int
    """Earthquakes of the selected records."""
    stations: int
    """Stations of the selected records."""


class Manifest(_Part):
    """What a release was built from and what it holds. Writing it commits the release."""

    format_version: int
    version: str
    parent: str | None
    created: str
    """UTC, in ISO 8601."""
    key: str
    """The content key: builds with equal keys give equal numbers."""
    study: str
    simulated: bool
    """Whether any record is simulated."""
    settings: dict[str, Any]
    software: dict[str, str]
    methods: dict[str, int]
    """The version of each stage's method."""
    inputs: Inputs
    segments: list[str]
    """The waveform segments that hold the inputs' traces."""
    counts: Counts
    rules: list[dict[str, Any]]
    skipped: list[dict[str, str]]
    """Models that could not be fitted, with the reason."""
    references: dict[str, dict[str, Any]]
    """The model and component behind each measure's correlations."""
    analysis: dict[str, Any] = {}
    """How the analysis was made: the estimator of the correlations, and the split of residuals."""
    alerts: list[str] = []
    """The few notes that change what a user should do, most urgent first."""
    notes: dict[str, list[str]]
    """What to be wary of, by stage."""
    files: dict[str, FileCheck] = {}


class NewerFormatError(HusidError):
    """A release that only a later Husid can read."""


def parse_manifest(data: bytes, where: str) -> dict[str, Any]:
    """A checked manifest. The format version is looked at before anything else."""
    try:
        manifest: dict[str, Any] = json.loads(data)
        if (found := manifest["format_version"]) > FORMAT_VERSION:
            raise NewerFormatError(
                f"{where} is in release format {found}, newer than format {FORMAT_VERSION} that "
                "this Husid knows. Upgrade Husid."
            )
        Manifest.model_validate(manifest)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise HusidError(f"{where} is corrupt ({cause}). Restore it from a copy.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise HusidError(f"{where} is corrupt ({error}). Restore it from a copy.") from error
    return manifest
