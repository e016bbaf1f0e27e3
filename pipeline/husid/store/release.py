"""Reading a release."""

import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow.parquet as pq

from husid.errors import HusidError, UsageError, suggest
from husid.fitting.result import Fit
from husid.names import split_column
from husid.records import Record
from husid.store.manifest import MANIFEST, parse_manifest
from husid.store.output import Output
from husid.store.rows import read_rows
from husid.store.versions import FOLDER, VERSION, list_versions, read_latest, release_path
from husid.store.waveform_table import load_record

if TYPE_CHECKING:
    import xarray as xr

_GROUP_CELLS = 2**22


class Release:
    """One immutable release. Tables and arrays are read when first asked for."""

    def __init__(self, output: Output, folder: Output, manifest: dict[str, Any]) -> None:
        self._output = output
        self._folder = folder
        self.manifest = manifest
        self.version: str = manifest["version"]
        self.location = folder.location

    def __repr__(self) -> str:
        return f"<Release {self.version}: {self.manifest['counts']['records']:,} records>"

    def __reduce__(self) -> tuple[type["Release"], tuple[Output, Output, dict[str, Any]]]:
        return Release, (self._output, self._folder, self.manifest)

    def read_bytes(self, name: str) -> bytes:
        """A file of the release, such as `report.html`."""
        return self._folder.read(name)

    def is_sound(self, name: str) -> bool:
        """Whether a file of the release is there and matches its checksum."""
        expected = self.manifest["files"][name]["sha256"]
        return self._folder.exists(name) and self._folder.sha256(name) == expected

    def has(self, name: str) -> bool:
        """Whether the release has this table."""
        return self._folder.exists(f"{name}.parquet")

    @property
    def table_names(self) -> list[str]:
        """The names that `table` takes."""
        return [
            n.removesuffix(".parquet") for n in self._folder.names("") if n.endswith(".parquet")
        ]

    def parquet(self, name: str) -> pq.ParquetFile:
        """A table's file, for its schema or to read it in parts."""
        return pq.ParquetFile(self._source(name))

    def column_groups(self, name: str, columns: Sequence[str]) -> list[Sequence[str]]:
        """These columns of a table, in groups that are small enough to be read whole."""
        width = max(1, _GROUP_CELLS // max(1, self.parquet(name).metadata.num_rows))
        return [columns[first : first + width] for first in range(0, len(columns), width)]

    def _source(self, name: str) -> str | io.BytesIO:
        if not self.has(name):
            hint = suggest(name, self.table_names)
            raise HusidError(f"{self.location} has no table {name!r}. {hint}")
        if self._folder.is_local:
            return self._folder.url(f"{name}.parquet")
        return io.BytesIO(self.read_bytes(f"{name}.parquet"))

    def table(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> pd.DataFrame:
        """A table, with `columns` and `filters` as `pandas.read_parquet` takes them."""
        wanted = None if columns is None else list(columns)
        source = self._source(name)
        if filters is None:  # Arrow's scanner, which pandas goes through, takes twice as long.
            with pq.ParquetFile(source) as file:
                if not wanted or len({*wanted} & {*file.schema_arrow.names}) == len(wanted):
                    found = file.read(wanted, use_threads=False, use_pandas_metadata=True)
                    return found.to_pandas(use_threads=False)
        return pd.read_parquet(source, columns=wanted, filters=filters)

    def rows(self, name: str, columns: Sequence[str], equal: Mapping[str, str]) -> pd.DataFrame:
        """What `table` gives of the rows with these texts, far sooner if they are few."""
        return read_rows(self._source(name), columns, equal)

    @cached_property
    def flatfile(self) -> pd.DataFrame:
        """A row a record."""
        return self.table("flatfile")

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A row a record, model and measure."""
        return self.table("residuals")

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """A row a pair of measures and residual term."""
        return self.table("correlations")

    @cached_property
    def models(self) -> dict[str, Fit]:
        """The fitted models by name."""
        fits = (
            Fit.model_validate_json(self.read_bytes(f"models/{name}"))
            for name in self._folder.names("models")
            if name.endswith(".json") and not name.startswith(".")
        )
        return {fit.name: fit for fit in fits}

    @cached_property
    def measures(self) -> "xr.Dataset":
        """All measures by record and component."""
        return self._dataset("measures.zarr")

    @cached_property
    def matrices(self) -> "xr.Dataset":
        """The correlation matrices, raw and positive definite."""
        return self._dataset("correlations.zarr")

    def _dataset(self, name: str) -> "xr.Dataset":
        import xarray as xr

        dataset: xr.Dataset = xr.open_zarr(self._folder.url(name), chunks=None)
        return dataset

    @cached_property
    def diff(self) -> dict[str, Any] | None:
        """The changes from the parent release, if there is one."""
        if not self._folder.exists("diff.json"):
            return None
        changes: dict[str, Any] = json.loads(self.read_bytes("diff.json"))
        return changes

    def stored_traces(self) -> pd.DataFrame:
        """The record, segment and digest of each trace that the release needs, raw ones too."""
        table = self.table("waveforms")
        names = ["record_id", "segment", "digest"]
        raw = table.reindex(columns=["record_id", "raw_segment", "raw_digest"]).dropna()
        return pd.concat(
            [table[names], raw.set_axis(names, axis=1).astype("str")], ignore_index=True
        )

    def record(self, record_id: str) -> Record:
        """A record's stored waveforms, with its metadata."""
        return next(self.records([record_id]))

    def records(self, record_ids: Sequence[str]) -> Iterator[Record]:
        """The same for several, with one reading of the tables."""
        if not len(record_ids):
            return
        only = [("record_id", "in", list(record_ids))]
        names = self.parquet("flatfile").schema_arrow.names
        described = self.table("flatfile", [name for name in names if not split_column(name)], only)
        by_id = {row["record_id"]: row for row in described.to_dict("records")}
        traces = self.table("waveforms", filters=only)
        for record_id in record_ids:
            if record_id not in by_id:
                hint = suggest(record_id, self.table("flatfile", ["record_id"])["record_id"])
                raise UsageError(f"{self.location} has no record {record_id!r}. {hint}")
            if (rows := traces[traces["record_id"] == record_id]).empty:
                raise HusidError(f"{record_id} has only its provider's measures, and no waveforms.")
            metadata = {name: x for name, x in by_id[record_id].items() if pd.notna(x)}
            yield load_record(self._output, rows, metadata)


def load_release(output: Output, version: str) -> Release:
    """A committed release of an output."""
    folder = Output(output.url(release_path(version)))
    return Release(output, folder, parse_manifest(folder.read(MANIFEST), folder.url(MANIFEST)))


def resolve_version(output: Output, version: str | int | None) -> str:
    """The committed version that a user means: `v2`, 2, or by default the latest."""
    versions = list_versions(output)
    if not versions:
        raise HusidError(
            f"{output.location} holds no release. Give the --out folder of a finished run."
        )
    if version in (None, "latest"):
        latest = read_latest(output)
        if latest is not None and latest not in versions:
            raise HusidError(
                f"{output.url(release_path(latest))} is the latest release, but its manifest is "
                "missing. Restore it, or run the build again."
            )
        return latest or versions[-1]
    if (name := f"v{str(version).lower().removeprefix('v')}") not in versions:
        raise UsageError(
            f"{output.location} has no release {version}. It has {', '.join(versions)}."
        )
    return name


def open_release(path: str | os.PathLike[str], version: str | int | None = None) -> Release:
    """Open a release of an output folder or URL, by default the latest.

    `path` may also be one release's own folder, even a copy of it.
    """
    output = Output(path)
    if version is None and output.exists(MANIFEST):
        parent, _, name = output.location.rpartition("/")
        in_place = VERSION.fullmatch(name) and parent.endswith(f"/{FOLDER}")
        home = Output(parent.removesuffix(f"/{FOLDER}")) if in_place else output
        return Release(home, output, parse_manifest(output.read(MANIFEST), output.url(MANIFEST)))
    return load_release(output, resolve_version(output, version))
