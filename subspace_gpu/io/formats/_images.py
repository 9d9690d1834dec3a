"""ENVI's cubes, and a folder of pictures."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import import_extra
from .._dataset import Dataset, Marks, Options, Variable, Variables, require_room

_PICTURES = ".png .jpg .jpeg .pgm .ppm .pbm .bmp .gif .tif .tiff .webp"
_ENVI_DATA = "", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".sli"


def envi_header(path: Path) -> Path | None:
    """Return the header of the raw data at `path`."""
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

    def marks(_: np.ndarray) -> Marks:
        return _envi_marks(library.read_envi_header(str(header)))

    if hasattr(cube, "spectra"):
        spectra = Variable.of(cube.spectra, sample_axes=(0,), names=lambda: cube.names, marks=marks)
        return {"array": spectra}
    with cube.fid:
        if cube.offset + math.prod(cube.shape) * cube.sample_size > data.stat().st_size:
            raise ValueError(f"{data.name} is cut off: the header gives the shape {cube.shape}.")
        values = np.array(cube.open_memmap(interleave="bip"), order="C")
    return {"array": Variable.of(values, sample_axes=(0, 1), marks=marks)}


def _envi_marks(header: dict[str, Any]) -> Marks:
    def numbers(name: str, default: Any) -> np.ndarray:
        return np.array(header.get(name, default), float)

    return Marks(
        no_data=tuple(numbers("data ignore value", ()).ravel()),
        good=numbers("bbl", 1) != 0,
        scale=numbers("data gain values", 1) / (numbers("reflectance scale factor", 1) or 1),
        offset=numbers("data offset values", 0),
    )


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
        with _picture(library, path, name, options) as image:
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
        with _picture(library, path, name, options) as image:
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


@contextmanager
def _picture(library: Any, folder: Path, name: Path, options: Options) -> Iterator[Any]:
    """A camera stores its sensor's rows, and says in EXIF which way is up."""
    turn = import_extra("PIL.ImageOps", "Reading a folder of images", "images").exif_transpose
    try:
        with library.open(folder / name) as image:
            yield image if options.raw_values else turn(image)
    except library.UnidentifiedImageError as error:
        raise ValueError(f"{name} is damaged, or is not an image.") from error
