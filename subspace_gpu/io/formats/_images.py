"""Images and cubes: TIFF, ENVI, and a folder of pictures."""

import logging
import math
from contextlib import ExitStack
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import import_extra
from .._dataset import Dataset, Options, Variable, Variables, require_room

_PICTURES = ".png .jpg .jpeg .pgm .ppm .pbm .bmp .gif .tif .tiff .webp"
_ENVI_DATA = "", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".sli"


def read_tiff(path: Path, _: Options, files: ExitStack) -> Variables:
    """The pages of a stack are its samples. So are the pixels of one page with several bands."""
    library = import_extra("tifffile", "Reading TIFF", "images")
    faults = BufferingHandler(10**6)  # it only logs a broken chain of pages, and reads the rest
    faults.setLevel(logging.ERROR)
    logging.getLogger("tifffile").addHandler(faults)
    files.callback(logging.getLogger("tifffile").removeHandler, faults)
    parts = files.enter_context(library.TiffFile(path)).series
    if faults.buffer:
        raise ValueError(f"it is damaged or cut off: {faults.buffer[0].getMessage()}.")
    if len({part.shape for part in parts}) > 1:
        return {f"series{i}": _series([part]) for i, part in enumerate(parts, 1)}
    return {"array": _series(parts)}


def _series(parts: list[Any]) -> Variable:
    shape, axes = parts[0].shape, parts[0].axes
    if len(parts) > 1:  # written a page at a time
        shape, axes = (len(parts), *shape), f"I{axes}"
    pages = tuple(i for i, axis in enumerate(axes) if axis not in "YXS")
    pixels = (axes.index("Y"), axes.index("X")) if "S" in axes else None

    def read() -> Any:
        return parts[0].asarray() if len(parts) == 1 else np.stack([p.asarray() for p in parts])

    return Variable(
        shape, True, 2 * math.prod(shape) * parts[0].dtype.itemsize, read, pages or pixels
    )


def envi_header(path: Path) -> Path | None:
    """That of the raw data at `path`."""
    for header in (path.with_suffix(".hdr"), path.with_name(f"{path.name}.hdr")):
        if path.suffix.lower() in _ENVI_DATA and header.is_file():
            with open(header, "rb") as file:
                return header if file.read(4) == b"ENVI" else None
    return None


def read_envi(path: Path, options: Options, _: ExitStack) -> Variables:
    library = import_extra("spectral.io.envi", "Reading ENVI", "images")
    header = envi_header(path) or path
    beside = (header.with_suffix(suffix) for suffix in _ENVI_DATA)
    if not (data := path if header != path else next(filter(Path.is_file, beside), None)):
        raise ValueError(f"it is an ENVI header, and needs {header.stem}.img beside it.")
    require_room(2 * data.stat().st_size, "This cube")
    cube = library.open(str(header), str(data))
    if hasattr(cube, "spectra"):
        return {"array": Variable.of(cube.spectra, sample_axes=(0,), names=lambda: cube.names)}
    with cube.fid:
        if cube.offset + math.prod(cube.shape) * cube.sample_size > data.stat().st_size:
            raise ValueError(f"{data.name} is cut off: the header gives the shape {cube.shape}.")
        values = np.array(cube.open_memmap(interleave="bip"), order="C")
    return {"array": Variable.of(values, sample_axes=(0, 1))}


def read_folder(path: Path, options: Options, _: ExitStack) -> Dataset:
    """Each picture is a sample, and its subfolder is its true label."""
    options.refuse("a file", "key", "sample_axes", "transpose", "header", "drop", "keep")
    found = sorted(file.relative_to(path) for file in path.rglob("*") if file.is_file())
    found = [file for file in found if not any(part.startswith(".") for part in file.parts)]
    names = [file for file in found if file.suffix.lower() in _PICTURES.split()]
    if not names:
        raise ValueError(
            "it is a folder with no images. Give a file; save a Zarr store as .h5ad or .npy."
        )
    library = import_extra("PIL.Image", "Reading a folder of images", "images")
    sizes: dict[tuple[int, int], Path] = {}
    colour = False
    for name in names:
        with _picture(library, path, name) as image:
            sizes.setdefault(image.size, name)
            colour |= library.getmodebase(image.mode) != "L"
    if len(sizes) > 1:
        pair = " and ".join(f"{name} has {w} × {h}" for (w, h), name in list(sizes.items())[:2])
        raise ValueError(f"its images must have one size: {pair} pixels. Resize or remove some.")
    ((width, height),) = sizes
    shape = (height, width, 3) if colour else (height, width)
    require_room(4 * len(names) * math.prod(shape), f"Reading {len(names):,} images")
    X = np.empty((len(names), math.prod(shape)), np.float32)
    for row, name in zip(X, names, strict=True):
        with _picture(library, path, name) as image:
            row[:] = np.ravel(image.convert("RGB" if colour else "F"))
    notes = [f"images of shape {shape}"]
    notes += (
        [f"left out {len(found) - len(names)} other file(s)"] if len(found) > len(names) else []
    )
    dataset = Dataset(X, notes, names=[name.as_posix() for name in names], image_shape=shape)
    folders = np.array([name.parent.as_posix() for name in names])
    if len(set(folders)) > 1 and options.labels is None:
        dataset.labels, dataset.notes = folders, [*notes, "labels from the subfolders"]
    return dataset


def _picture(library: Any, folder: Path, name: Path) -> Any:
    try:
        return library.open(folder / name)
    except library.UnidentifiedImageError as error:
        raise ValueError(f"{name} is damaged, or is not an image.") from error
