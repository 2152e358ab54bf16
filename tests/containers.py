"""Every kind of container that holds rows. Each maker takes an array, which may be masked."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

HEIGHT = 700  # of storage chunks


def _chunks(array):
    return (min(HEIGHT, len(array)), *array.shape[1:])


def _columns(array):
    return {f"c{j}": column for j, column in enumerate(array.T)}


def _memmap(array, path, stack):
    np.save(path, array)
    return np.load(f"{path}.npy", mmap_mode="r")


def _pandas(array, path, stack):
    return pd.Series(array) if array.ndim == 1 else pd.DataFrame(_columns(array))


def _pyarrow(array, path, stack):
    pa = pytest.importorskip("pyarrow")
    return pa.array(array) if array.ndim == 1 else pa.table(_columns(array))


def _polars(array, path, stack):
    return pytest.importorskip("polars").from_arrow(_pyarrow(array, path, stack))


def _h5py(array, path, stack):
    file = stack.enter_context(pytest.importorskip("h5py").File(path, "w"))
    return file.create_dataset("x", data=array, chunks=_chunks(array))


def _write_netcdf(array, path):
    with pytest.importorskip("netCDF4").Dataset(path, "w") as file:
        names = [file.createDimension(f"d{i}", size).name for i, size in enumerate(array.shape)]
        options = {"chunksizes": _chunks(array), "fill_value": -9999}
        file.createVariable("x", array.dtype, names, **options)[:] = array


def _netcdf(array, path, stack):
    _write_netcdf(array, path)
    return stack.enter_context(pytest.importorskip("netCDF4").Dataset(path))["x"]


def _xarray(array, path, stack):
    _write_netcdf(array, path)
    return stack.enter_context(pytest.importorskip("xarray").open_dataset(path, cache=False))["x"]


def _pytables(array, path, stack):
    file = stack.enter_context(pytest.importorskip("tables").open_file(path, "w"))
    return file.create_carray("/", "x", obj=array, chunkshape=_chunks(array))


def _zarr(array, path, stack):
    return pytest.importorskip("zarr").array(array, chunks=_chunks(array), store=str(path))


CONTAINERS = {
    "numpy": lambda array, *_: array,
    "memmap": _memmap,
    "pandas": _pandas,
    "polars": _polars,
    "pyarrow": _pyarrow,
    "xarray": _xarray,
    "h5py": _h5py,
    "netCDF4": _netcdf,
    "PyTables": _pytables,
    "zarr": _zarr,
    "dask": lambda array, *_: da.from_array(array, _chunks(array), asarray=False),
}
#: Those that can mark an entry as absent, and what they then hand over.
ABSENT = dict.fromkeys(["numpy", "netCDF4", "dask"], "masked entry")
ABSENT |= dict.fromkeys(["pandas", "polars", "pyarrow", "xarray"], "NaN")
