"""The Zarr groups of a release, laid out for plain xarray."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from husid.names import COMPONENTS, FAMILIES, UNSTATED, parse_measure, split_column
from husid.settings.measures import MeasureSettings
from husid.store.measure_columns import MeasureColumns
from husid.store.segments import consolidate

_CHUNK_VALUES = 2**20
_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
_AXIS_UNITS = {"period": "s", "percent": "percent", "threshold": "g", "frequency": "Hz"}


def write_measures(
    path: Path,
    table: pd.DataFrame,
    settings: MeasureSettings,
    measures: MeasureColumns | None = None,
) -> None:
    """Write every measure column as (record, component), with a third axis where it has one.

    They are the table's own, or else `measures`. A large array has chunks of one component, and
    those without values take no space.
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

    for name, by_component in columns.items():
        third = FAMILIES[name].axis if name in FAMILIES else None
        arguments: list[float | None] = [*labels[third]] if third else [None]
        grid = [[by_component.get(c, {}).get(each) for each in arguments] for c in components]
        _write_family(group, name, third, measures, grid)
    consolidate(group)


def _write_family(
    group: zarr.Group,
    name: str,
    third: str | None,
    measures: MeasureColumns,
    grid: list[list[str | None]],
) -> None:
    """Write one array. `grid` names the column, if any, of each component and argument."""
    depth = len(grid[0])
    tail = (depth,) if third else ()
    together = len(grid) if len(measures) * len(grid) * depth <= _CHUNK_VALUES else 1
    family = FAMILIES.get(name)
    array = group.create_array(
        name,
        shape=(len(measures), len(grid), *tail),
        chunks=(max(1, min(len(measures), _CHUNK_VALUES // depth)), together, *tail),
        dtype="float64",
        fill_value=np.nan,
        compressors=_CODEC,
        dimension_names=["record", "component", *filter(None, [third])],
        attributes={
            "units": family.unit if family else "s",
            "long_name": family.description if family else "Significant duration",
        },
    )
    given = [row for row in grid if any(row)]
    components = np.flatnonzero([any(row) for row in grid])
    for first in range(0, len(measures), array.chunks[0]):
        rows = slice(first, min(first + array.chunks[0], len(measures)))
        names = [column or "" for row in given for column in row]
        block = measures.at(rows).read(names).reindex(columns=names).to_numpy(float)
        block = block.reshape(len(block), len(given), *tail)
        if together > 1:
            array.oindex[rows, components] = block
            continue
        # Zarr takes a whole chunk as it is, but copies what a list picks out value by value.
        for index, component in enumerate(components.tolist()):
            array[rows, component : component + 1] = np.ascontiguousarray(block[:, index, None])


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
