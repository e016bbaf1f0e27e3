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

from husid.names import COMPONENTS, FAMILIES, UNSTATED, parse_measure, split_column, unit_of
from husid.settings.measures import MeasureSettings
from husid.store.segments import consolidate

_CHUNK_VALUES = 2**20
_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
_AXIS_UNITS = {"period": "s", "percent": "percent", "threshold": "g"}


def write_measures(path: Path, table: pd.DataFrame, settings: MeasureSettings) -> None:
    """Write every measure column as (record, component), with a third axis where it has one.

    One component is written at a time, and those without values take no space.
    """
    columns: dict[str, dict[str, dict[float | None, str]]] = defaultdict(lambda: defaultdict(dict))
    axes: dict[str, set[float]] = defaultdict(set)
    for column in table:
        if parts := split_column(column):
            name, argument = parse_measure(parts[0])
            columns[name][parts[1]][argument] = column
            if argument is not None:
                axes[str(FAMILIES[name].axis)].add(argument)
    bare = any(UNSTATED in by_component for by_component in columns.values())
    components = [*COMPONENTS, *[UNSTATED] * bare]
    labels = {axis: sorted(values) for axis, values in axes.items()}

    group = zarr.create_group(
        path, attributes=settings.model_dump(exclude={"periods", "thresholds"})
    )
    text = np.dtypes.StringDType()
    _coordinate(group, "record", np.array(table["record_id"].tolist(), dtype=text))
    _coordinate(group, "component", np.array(components, dtype=text))
    for axis, values in labels.items():
        _coordinate(group, axis, np.array(values), units=_AXIS_UNITS[axis])

    for name, by_component in columns.items():
        family = FAMILIES.get(name)
        third = family.axis if family else None
        arguments: list[float | None] = [*labels[third]] if third else [None]
        tail = (len(arguments),) if third else ()
        array = group.create_array(
            name,
            shape=(len(table), len(components), *tail),
            chunks=(max(1, min(len(table), _CHUNK_VALUES // len(arguments))), 1, *tail),
            dtype="float64",
            fill_value=np.nan,
            compressors=_CODEC,
            dimension_names=["record", "component", *([third] if third else [])],
            attributes={
                "units": family.unit if family else unit_of(name),
                "long_name": family.description if family else "Significant duration",
            },
        )
        for component, by_argument in by_component.items():
            block = np.full((len(arguments), len(table)), np.nan)
            for index, argument in enumerate(arguments):
                if argument in by_argument:
                    block[index] = table[by_argument[argument]].to_numpy()
            array[:, components.index(component)] = block.T if third else block[0]
    consolidate(group)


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
