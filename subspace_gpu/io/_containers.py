"""The variables in binary files. Each is sized before it is loaded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from scipy.sparse import csc_array

from .._checks import import_extra
from ._dataset import require_room

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    numeric: bool
    size: int  # bytes once loaded
    read: Callable[[], Any]

    def load(self) -> Any:
        require_room(self.size, f"An array of shape {self.shape}")
        return self.read()


def kind_of(path: Path) -> str:
    """From the first bytes, because names often mislead."""
    with open(path, "rb") as file:
        head = file.read(128)
    if not head:
        raise ValueError("it is empty.")
    if (head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05") or path.suffix in (
        ".pkl",
        ".pickle",
    ):
        raise ValueError("it is a pickle, which can run code and is never loaded. Save it as .npy.")
    marks = {
        b"\x93NUMPY": "npy",
        b"PK": "npz",
        b"\x89HDF": "hdf5",
        b"MATLAB 7.3": "mat73",
        b"MATLAB 5": "mat",
    }
    by_mark = (kind for mark, kind in marks.items() if head.startswith(mark))
    by_name = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"}
    kind = next(by_mark, by_name.get(path.suffix.lower(), "text"))
    return "text" if head.startswith(b"PK") and head[2:3] >= b" " else kind


@contextmanager
def variables_in(path: Path, kind: str, memory_map: bool = False) -> Iterator[dict[str, Variable]]:
    if kind == "npy":
        yield {"array": _npy(path, memory_map)}
    elif kind == "npz":
        with zipfile.ZipFile(path) as archive:
            yield archive_variables(archive)
    elif kind == "mat":
        yield {name: _matlab(path, name, *rest) for name, *rest in scipy.io.whosmat(path)}
    else:
        h5py = import_extra("h5py", "Reading HDF5 and MATLAB 7.3 files", "hdf5")
        with h5py.File(path, "r") as file:
            yield _hdf5(file, matlab=kind == "mat73")


def _header(file: IO[bytes], stored: int, read: Callable[[], Any]) -> Variable:
    form = np.lib.format
    reader = (
        form.read_array_header_1_0
        if form.read_magic(file) == (1, 0)
        else form.read_array_header_2_0
    )
    shape, _, dtype = reader(file)
    size = math.prod(shape) * dtype.itemsize

    def checked() -> Any:
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which can run code and are never loaded.")
        if size > stored:
            raise ValueError(f"it is cut off: shape {shape} needs {size:,} bytes, of {stored:,}.")
        return read()

    return Variable(shape, dtype.kind in "biufcO", size, checked)


def _npy(path: Path, memory_map: bool) -> Variable:
    with open(path, "rb") as file:
        read = partial(np.load, path, mmap_mode="r" if memory_map else None)
        found = _header(file, path.stat().st_size, read)
    return Variable(found.shape, found.numeric, 0, found.read) if memory_map else found


def archive_variables(archive: zipfile.ZipFile) -> dict[str, Variable]:
    def read(member: zipfile.ZipInfo) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                found[member.filename[:-4]] = _header(file, member.file_size, partial(read, member))
    if not found:
        raise ValueError("it is a zip archive with no arrays. Save a spreadsheet as CSV.")
    return found


def _matlab(path: Path, name: str, shape: tuple[int, ...], kind: str) -> Variable:
    size = 8 * (shape[1] if kind == "sparse" else math.prod(map(int, shape)))
    read = lambda: scipy.io.loadmat(path, variable_names=[name], spmatrix=False)[name]  # noqa: E731
    return Variable(tuple(map(int, shape)), kind.startswith(_MATLAB_NUMBERS), size, read)


def _hdf5(file: Any, *, matlab: bool) -> dict[str, Variable]:
    found: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if (
            name.startswith("#") or name.rpartition("/")[0] in found
        ):  # MATLAB's own, or a sparse part
            return
        if "MATLAB_sparse" in item.attrs and "data" in item:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            parts = item["data"], item["ir"], item["jc"]
            read = partial(_sparse, parts, shape)
            found[name] = Variable(shape, True, sum(part.nbytes for part in parts), read)
        elif getattr(item, "shape", None) is not None:
            numeric = item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") != b"char"
            size, order = math.prod(item.shape) * item.dtype.itemsize, -1 if matlab else 1
            # MATLAB stores its axes in reverse.
            found[name] = Variable(
                item.shape[::order], numeric, size, lambda: item[()].T if matlab else item[()]
            )

    file.visititems(visit)
    return found


def _sparse(parts: tuple[Any, ...], shape: tuple[int, int]) -> csc_array:
    X = csc_array((parts[0][()], *(part[()].astype(np.int64) for part in parts[1:])), shape=shape)
    X.check_format()
    return X
