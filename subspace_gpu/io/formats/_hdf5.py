"""HDF5, with the conventions of NetCDF, AnnData, 10x Genomics and Loom."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..._checks import import_extra
from .._dataset import Marks, Options, Variable, Variables, require_room

# What NetCDF leaves in cells that were never written. Bytes have no such mark.
_NETCDF_FILL = 9.969209968386869e36
_NETCDF_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_NETCDF_INTEGER_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_ENDS = "range", "min", "max"
_SLACK = 0.5  # of a stored unit, by which packing rounds a value
_SPARSE_PARTS = "data", "indices", "indptr"


def open_hdf5(path: Path, files: ExitStack) -> Any:
    h5py = import_extra("h5py", "Reading HDF5, .h5ad and MATLAB 7.3 files", "hdf5")
    return files.enter_context(h5py.File(path, "r"))


def read_hdf5(path: Path, _: Options, files: ExitStack) -> Variables:
    file, found = open_hdf5(path, files), {}

    def visit(name: str, item: Any) -> None:
        if variable := _variable(item):
            found[name] = replace(variable, listed=name.rpartition("/")[0] not in found)

    file.visititems(visit)
    if "obs" in file and "var" in file:  # AnnData
        index = f"obs/{_text(file['obs'].attrs.get('_index', ''))}"
        names = partial(_names, found[index]) if index in found else None
        for name in filter(re.compile(r"(raw/)?X|(layers|obsm)/[^/]+").fullmatch, list(found)):
            # An embedding is used only if it is asked for.
            listed = "X" in found or not name.startswith("obsm")
            cells = replace(found[name], sample_axes=(0,), names=names)
            found[name] = replace(cells, is_data=name == "X", listed=listed)
    for name in list(found):
        if (barcodes := f"{name}/barcodes") in found:  # 10x, with genes in rows
            found[name] = replace(
                found[name], sample_axes=(1,), is_data=True, names=partial(_names, found[barcodes])
            )
        elif name == "matrix" and "col_attrs" in file:  # Loom, likewise
            found[name] = replace(found[name], sample_axes=(1,), is_data=True)
    return found


def sparse_variable(kind: Callable[..., Any], parts: list[Any], shape: tuple[int, ...]) -> Variable:
    def read() -> Any:
        X = kind((parts[0][()], *(part[()].astype(np.int64) for part in parts[1:])), shape=shape)
        X.check_format()
        return X

    return Variable(shape, True, sum(8 * part.size for part in parts), read)


def _variable(item: Any) -> Variable | None:
    if hasattr(item, "dtype"):
        if getattr(item, "shape", None) is None:
            return None
        size = math.prod(item.shape) * item.dtype.itemsize
        numeric, marks = item.dtype.kind in "biufc", partial(_cf_marks, item)
        return Variable(item.shape, numeric, size, partial(_values, item), marks=marks)
    if all(part in item for part in _SPARSE_PARTS):
        shape = item["shape"][()] if "shape" in item else item.attrs.get("shape")
        shape = item.attrs.get("h5sparse_shape") if shape is None else shape
        if shape is None:
            return None
        layout = _text(item.attrs.get("encoding-type", item.attrs.get("h5sparse_format", "")))
        by_rows = layout.startswith("csr") or (not layout and len(item["indptr"]) != shape[1] + 1)
        parts = [item[part] for part in _SPARSE_PARTS]
        return sparse_variable(csr_array if by_rows else csc_array, parts, tuple(map(int, shape)))
    if "codes" in item and "categories" in item:
        codes = item["codes"]
        return Variable(codes.shape, False, 64 * codes.size, partial(_categories, item))
    return _variable(item["values"]) if "values" in item and "mask" in item else None


def _default_fill(item: Any) -> float:
    """In other HDF5 files NetCDF's integer marks are ordinary values, as of a saturated sensor."""
    fill = _NETCDF_INTEGER_FILLS.get(item.dtype.str[1:])
    is_netcdf = "_NCProperties" in item.file.attrs or item.file.filename.endswith((".nc", ".nc4"))
    return fill if fill and (is_netcdf or item.fillvalue == fill) else _NETCDF_FILL


def _cf_marks(item: Any, stored: np.ndarray) -> Marks:
    """Return the marks of NetCDF's Climate and Forecast conventions."""
    attributes = item.attrs

    def numbers(name: str, *default: float) -> list[float]:
        values = np.ravel(attributes.get(name, default))
        return [float(_text(x)) if values.dtype.kind in "OSU" else x.item() for x in values]

    no_data = *numbers("_FillValue", _default_fill(item)), *numbers("missing_value")
    limits = *numbers("valid_min", -np.inf), *numbers("valid_max", np.inf)
    least, most = numbers("valid_range", *limits)
    (scale,), (offset,) = numbers("scale_factor", 1), numbers("add_offset", 0)
    kinds = {np.asarray(attributes.get(f"valid_{end}", 0)).dtype.kind for end in _ENDS}
    if stored.dtype.kind in "iu" and "f" in kinds and scale:  # then the limits are in real units
        unpacked = (np.array([least, most]) - offset) / scale
        least, most = unpacked.min() - _SLACK, unpacked.max() + _SLACK
    if stored.dtype.kind == "i" and _text(attributes.get("_Unsigned", "")).lower() == "true":
        wrap = 2 ** (8 * stored.itemsize)  # negative numbers stand for those this much higher
        unsigned = stored.astype(float) % wrap
        least, most = (x % wrap if -np.inf < x <= -1 else x for x in (least, most))
        good, offsets = (least <= unsigned) & (unsigned <= most), (unsigned - stored) * scale
        return Marks(no_data=no_data, good=good, scale=scale, offset=offsets + offset)
    return Marks(no_data=no_data, least=least, most=most, scale=scale, offset=offset)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _values(item: Any) -> Any:
    values = item[()]
    return (
        np.array(list(map(_text, values))) if item.dtype.kind in "OS" and item.ndim == 1 else values
    )


def _categories(item: Any) -> np.ndarray:
    """The code −1, for a missing value, takes the last."""
    require_room(64 * item["categories"].size, "A list of categories")
    return np.asarray(np.append(_values(item["categories"]).astype(str), "NA")[item["codes"][()]])


def _names(variable: Variable) -> list[str]:
    return list(map(_text, variable.load()))
