"""The measures and the correlation matrices as NetCDF-4."""

import numpy as np
import xarray as xr

from husid.publish.exports.request import Request


def write(request: Request) -> None:
    """measures.nc and correlations.nc, with the variables of the release's Zarr stores."""
    release = request.release
    for name, dataset in (("measures", release.measures), ("correlations", release.matrices)):
        if not any(variable.size for variable in dataset.data_vars.values()):
            request.notes.append(f"The release has no {name}, so {name}.nc is not written.")
            continue
        portable = _portable(dataset).assign_attrs(history=request.origin)
        portable.to_netcdf(request.folder / f"{name}.nc", engine="h5netcdf")


def _portable(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset without Zarr's codecs, and with text and attributes that NetCDF can hold."""
    dataset = dataset.drop_encoding()
    texts = {
        name: variable.copy(data=np.asarray(variable.values, dtype=object))
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "TU"
    }
    dataset = dataset.assign(texts)
    flags = {key: str(value).lower() for key, value in dataset.attrs.items() if type(value) is bool}
    return dataset.assign_attrs(flags)
