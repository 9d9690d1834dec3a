"""Files of plain arrays: NumPy's, SciPy's sparse ones, and safetensors."""

import math
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from ..._checks import import_extra
from .._dataset import Options, Variable, Variables


def read_npy(path: Path, options: Options, _: ExitStack) -> Variables:
    with open(path, "rb") as file:
        read = partial(np.load, path, mmap_mode="r" if options.memory_map else None)
        found = _header(file, path.stat().st_size, read)
    return {"array": replace(found, size=0) if options.memory_map else found}


def read_npz(path: Path, _: Options, files: ExitStack) -> Variables:
    found = archive_variables(files.enter_context(zipfile.ZipFile(path)))
    if not {"format", "shape", "data"} <= set(found) or len(found) > 6:
        return found

    def read() -> Any:
        X = scipy.sparse.load_npz(path)
        if hasattr(X, "check_format"):
            X.check_format(full_check=True)
        return scipy.sparse.csr_array(X)

    size = sum(part.size for part in found.values())
    return {"array": Variable(tuple(map(int, found["shape"].load())), True, size, read)}


def read_safetensors(path: Path, _: Options, files: ExitStack) -> Variables:
    library = import_extra("safetensors", "Reading safetensors", "safetensors")
    file = files.enter_context(library.safe_open(path, "numpy"))

    def read(name: str) -> Any:
        if (kind := file.get_slice(name).get_dtype()).startswith(("BF", "F8")):
            raise ValueError(
                f"{name!r} has the type {kind}, which NumPy lacks. Save it as float32."
            )
        return file.get_tensor(name)

    shapes = {name: tuple(file.get_slice(name).get_shape()) for name in list(file.keys())}
    return {k: Variable(s, True, 4 * math.prod(s), partial(read, k)) for k, s in shapes.items()}


def archive_variables(archive: zipfile.ZipFile) -> Variables:
    def read(member: zipfile.ZipInfo) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                found[member.filename[:-4]] = _header(file, member.file_size, partial(read, member))
    if not found:
        raise ValueError("it is a zip archive with no arrays.")
    return found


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
