"""The Zarr groups of a release, laid out for plain xarray."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

from husid.names import COMPONENTS, FAMILIES, UNSTATED, parse_measure, split_column
from husid.settings.measures import MeasureSettings
from husid.store.direct import write_hashed
from husid.store.measure_columns import MeasureColumns
from husid.store.segments import consolidate
from husid.store.versions import Checksums

_CHUNK_VALUES = 2**20
_COMPRESSOR: Final = "lz4"
_LEVEL = 1
_AXIS_UNITS = {"period": "s", "percent": "percent", "threshold": "g", "frequency": "Hz"}


def write_measures(
    path: Path,
    table: pd.DataFrame,
    settings: MeasureSettings,
    measures: MeasureColumns | None = None,
) -> Checksums:
    """Write every measure column as (record, component), with a third axis where it has one.

    They are the table's own, or else `measures`. A large array has chunks of one component, and
    those without values take no space. It returns the checksums of the chunks, by their keys.
    """
    measures = MeasureColumns.of(table) if measures is None else measures.loaded_if_small()
    columns: dict[str, dict[str, dict[float | None, str]]] = defaultdict(lambda: defaultdict(dict))
    axes: dict[str, set[float]] = defaultdict(set)
    for column in measures.names:
        if parts := split_column(column):
            name, argument = parse_measure(parts[0])
            columns[name][parts[1]][argument] = column
            if argument is not None:
                axes[str(FAMILIES[name].axis)].add(argument)
    bare = any(UNSTATED in by_component for by_component in columns.values())
    components = [*COMPONENTS, *[UNSTATED] * bare]
    labels = {axis: sorted(values) for axis, values in axes.items()}

    group = zarr.create_group(
        path, attributes=settings.model_dump(exclude={"periods", "thresholds", "frequencies"})
    )
    text = np.dtypes.StringDType()
    _coordinate(group, "record", np.array(table["record_id"].tolist(), dtype=text))
    _coordinate(group, "component", np.array(components, dtype=text))
    for axis, values in labels.items():
        _coordinate(group, axis, np.array(values), units=_AXIS_UNITS[axis])

    def chunks() -> Iterator[tuple[str, bytes]]:
        for name, by_component in columns.items():
            third = FAMILIES[name].axis if name in FAMILIES else None
            arguments: list[float | None] = [*labels[third]] if third else [None]
            grid = [[by_component.get(c, {}).get(each) for each in arguments] for c in components]
            array = _family(group, name, third, (len(measures), len(grid), len(arguments)))
            yield from _chunks(array, measures, grid)

    written = write_hashed(Path(path), chunks())
    consolidate(group)
    return written


def _family(
    group: zarr.Group, name: str, third: str | None, shape: tuple[int, int, int]
) -> zarr.Array[Any]:
    """The empty array of one family of measures, by record, component and argument."""
    records, components, depth = shape
    together = components if records * components * depth <= _CHUNK_VALUES else 1
    family, axes = FAMILIES.get(name), 3 if third else 2
    return group.create_array(
        name,
        shape=shape[:axes],
        chunks=(max(1, min(records, _CHUNK_VALUES // depth)), together, depth)[:axes],
        dtype="float64",
        fill_value=np.nan,
        compressors=BloscCodec(cname=_COMPRESSOR, clevel=_LEVEL, shuffle="shuffle"),
        dimension_names=["record", "component", third][:axes],
        attributes={
            "units": family.unit if family else "s",
            "long_name": family.description if family else "Significant duration",
        },
    )


def _chunks(
    array: zarr.Array[Any], measures: MeasureColumns, grid: list[list[str | None]]
) -> Iterator[tuple[str, bytes]]:
    """The keys and chunks that Zarr would write. Made here, they can be hashed on the way.

    `grid` names the column, if any, of each component and argument.
    """
    height, together = array.chunks[:2]
    codec, chunk = Blosc(_COMPRESSOR, _LEVEL, Blosc.SHUFFLE), np.empty(array.chunks, "<f8")
    for first, low in product(range(0, len(measures), height), range(0, len(grid), together)):
        names = [column or "" for row in grid[low : low + together] for column in row]
        if not any(names):
            continue
        block = measures.at(slice(first, first + height)).read(names).reindex(columns=names)
        chunk.reshape(height, -1)[: len(block)] = block.to_numpy(float)
        chunk[len(block) :] = np.nan
        if not np.isnan(chunk).all():
            place = (first // height, low // together, 0)[: array.ndim]
            yield f"{array.path}/{array.metadata.encode_chunk_key(place)}", codec.encode(chunk)


def _coordinate(group: zarr.Group, name: str, values: Any, **attributes: str) -> None:
    chunks = (max(1, len(values)),)
    group.create_array(
        name, data=values, chunks=chunks, dimension_names=[name], attributes={**attributes}
    )


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    """Write a small dataset, with text in the variable-length type that Zarr v3 specifies."""
    text = [name for name, values in dataset.variables.items() if values.dtype.kind in "UO"]
    as_text = {name: dataset[name].variable.astype(np.dtypes.StringDType()) for name in text}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.assign(as_text).to_zarr(path, mode="w-", zarr_format=3, consolidated=True)
