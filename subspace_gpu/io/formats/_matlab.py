"""MATLAB's files. What cells and structs hold is named as in MATLAB: X{1}, data.X, s(2).X."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse import csc_array, issparse

from .._dataset import Options, Variable, Variables, require_room
from ._hdf5 import open_hdf5, sparse_variable
from ._scipy import AS_SPARSE_ARRAYS

_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_COMPRESSED, _OBJECT = 15, 17  # a type of record, and a class of array
_START = 4096  # bytes, which hold the name and shape
_DEEPEST = 4  # cells within cells; references can also form a loop

Named = Iterator[tuple[str, Variable]]


def read_version_5(path: Path, _: Options, __: ExitStack) -> Variables:
    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name], **AS_SPARSE_ARRAYS)[name]

    found: Variables = {}
    for name, shape, kind, size in _contents(path):
        if kind in ("cell", "struct"):
            require_room(size, f"The variable {name!r}")
            found |= dict(_inside(name, load(name)))
        else:
            shape = tuple(map(int, shape))
            size = size if kind == "sparse" else 8 * math.prod(shape)
            found[name] = Variable(shape, kind.startswith(_NUMBERS), size, partial(load, name))
    return found


def _contents(path: Path) -> Iterator[tuple[Any, ...]]:
    """Yield each variable's name, shape, class and unpacked size, from the start of its record.

    SciPy's own list gives no size for what a cell holds, and fails on an object, such as a string,
    a table or a date. Objects are left out.
    """
    with open(path, "rb") as file:
        header = file.read(128)
        if not (order := {b"IM": "<", b"MI": ">"}.get(header[126:])):  # version 4
            yield from ((*entry, 0) for entry in scipy.io.whosmat(path))
            return
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}II", tag)
            following, start = file.tell() + size, file.read(min(size, _START))
            if following > path.stat().st_size:
                raise ValueError("it is damaged or cut off: its last variable is incomplete.")
            unpack = zlib.decompressobj().decompress
            start = unpack(start, _START) if kind == _COMPRESSED else tag + start
            _, size, _, _, flags = struct.unpack(f"{order}5I", start[:20])
            if flags & 0xFF != _OBJECT:
                yield (*scipy.io.whosmat(io.BytesIO(header + start))[0], size)
            file.seek(following)


def _inside(name: str, value: Any) -> Named:
    if issparse(value) or (not value.dtype.names and value.dtype != object):
        yield name, Variable.of(value)
        return
    items = value.ravel(order="F")
    if len(items) > 1 and all(isinstance(x, np.ndarray) and x.dtype.kind == "U" for x in items):
        yield name, Variable.of(np.array(["".join(x) for x in items]))  # the classes' names
        return
    for i, item in enumerate(items, 1):
        for field in value.dtype.names or [None]:
            part = item if field is None else item[field]
            if hasattr(part, "dtype"):
                yield from _inside(_place(name, i, len(items), field), part)


def _place(name: str, i: int, count: int, field: str | None) -> str:
    if field is None:
        return f"{name}{{{i}}}"
    return f"{name}.{field}" if count == 1 else f"{name}({i}).{field}"


def read_version_73(path: Path, _: Options, files: ExitStack) -> Variables:
    file = open_hdf5(path, files)
    tops = (name for name in file if not name.startswith("#"))
    return dict(pair for name in tops for pair in _stored(name, file[name], 0))


def _stored(name: str, item: Any, depth: int) -> Named:
    """HDF5 has MATLAB's axes in reverse."""
    kind = item.attrs.get("MATLAB_class")
    if depth > _DEEPEST or "MATLAB_empty" in item.attrs:
        return
    if "MATLAB_sparse" in item.attrs:
        if "data" in item:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            yield name, sparse_variable(csc_array, [item[x] for x in ("data", "ir", "jc")], shape)
    elif not hasattr(item, "dtype"):
        for field, part in item.items():
            yield from _stored(f"{name}.{field}", part, depth + 1)
    elif item.dtype == object:
        require_room(1000 * item.size, f"The variable {name!r}")
        outer, _, field = name.rpartition(".")
        for i, reference in enumerate(np.ravel(item[()]), 1):
            of_structs = kind is None and outer
            place = _place(outer, i, item.size, field) if of_structs else _place(name, i, 0, None)
            yield from _stored(place, item.file[reference], depth + 1)
    elif item.shape is not None:
        numeric = item.dtype.kind in "biufc" and kind != b"char"
        size = item.size * item.dtype.itemsize
        yield name, Variable(item.shape[::-1], numeric, size, lambda: item[()].T)
