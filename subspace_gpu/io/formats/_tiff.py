"""TIFF: stacks of pages, and scenes with GDAL's marks."""

import logging
import math
from contextlib import ExitStack
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._checks import import_extra
from .._dataset import Marks, Options, Variable, Variables

_WHITE_IS_ZERO, _PALETTE = 0, 3  # photometric interpretations
_ALPHAS = 1, 2  # kinds of extra sample
_BUILT_IN = 1, 8, 32773, 32946, 34925  # compressions that need no further package


def read_tiff(path: Path, options: Options, files: ExitStack) -> Variables:
    """The pages of a stack are its samples. So are the pixels of one page with several bands."""
    library = import_extra("tifffile", "Reading TIFF", "images")
    faults = BufferingHandler(10**6)  # it only logs a broken chain of pages, and reads the rest
    faults.setLevel(logging.ERROR)
    logging.getLogger("tifffile").addHandler(faults)
    files.callback(logging.getLogger("tifffile").removeHandler, faults)
    parts = files.enter_context(library.TiffFile(path)).series
    if faults.buffer:
        raise ValueError(f"it is damaged or cut off: {faults.buffer[0].getMessage()}.")
    if any(part.keyframe.compression not in _BUILT_IN for part in parts):
        import_extra("imagecodecs", "Reading compressed TIFF", "images")
    beside = _mask_beside(options.folder / f"{path.name}.msk", library, files)
    if len({part.shape for part in parts}) == 1:
        return {"array": _series(parts, options, beside)}
    images = [part for part in parts if not (part.keyframe.is_mask or part.keyframe.is_reduced)]
    if len(images) == 1 and not options.key:  # the rest are its mask and overviews
        masks = [part for part in parts if part.keyframe.is_mask and not part.keyframe.is_reduced]
        return {"array": _series(images, options, masks[0] if masks else beside)}
    return {f"series{i}": _series([part], options) for i, part in enumerate(parts, 1)}


def _mask_beside(path: Path, library: Any, files: ExitStack) -> Any:
    """GDAL can keep a scene's mask in a TIFF of its own, with one band or one for each band."""
    return files.enter_context(library.TiffFile(path)).series[0] if path.is_file() else None


def _series(parts: list[Any], options: Options, mask: Any = None) -> Variable:
    shape, axes, page = parts[0].shape, parts[0].axes, parts[0].keyframe
    if len(parts) > 1:  # written a page at a time
        shape, axes = (len(parts), *shape), f"I{axes}"
    pages = tuple(i for i, axis in enumerate(axes) if axis not in "YXS")
    pixels = (axes.index("Y"), axes.index("X")) if "S" in axes else None

    def read() -> Any:
        return parts[0].asarray() if len(parts) == 1 else np.stack([p.asarray() for p in parts])

    def marks(stored: np.ndarray) -> Marks:
        good = np.ones([1] * len(axes), bool)
        if mask is not None:
            good = good & _mask_along(mask, axes, shape)
        if not pages and pixels and page.extrasamples and page.extrasamples[-1] in _ALPHAS:
            bands = np.arange(page.samplesperpixel)
            alpha = stored.take(bands[-1:], axes.index("S"))
            if _is_transparency(alpha):
                good = good & (alpha > 0) & _along(bands < bands[-1], "S", axes)
        return replace(_gdal_marks(page, axes), good=good)

    size = 2 * math.prod(shape) * parts[0].dtype.itemsize
    found = Variable(shape, True, size, read, pages or pixels, marks=marks)
    if page.photometric == _PALETTE and pages and not options.raw_values:
        return _through_palette(found, page.colormap.T)
    return found


def _mask_along(mask: Any, axes: str, shape: tuple[int, ...]) -> np.ndarray:
    lengths = dict(zip(axes, shape, strict=True))
    if tuple(lengths.get(axis) for axis in mask.axes) != mask.shape:
        raise ValueError(f"its mask has shape {mask.shape}, and its image {shape}.")
    return _along(mask.asarray() > 0, mask.axes, axes)


def _is_transparency(band: np.ndarray) -> bool:
    """GDAL calls any fourth band of bytes alpha. In a true one most pixels are clear or opaque."""
    return bool(np.mean((band == 0) | (band == band.max())) > 0.5)


def _through_palette(indices: Variable, colours: np.ndarray) -> Variable:
    colours = colours[:, 0] if (colours == colours[:, :1]).all() else colours
    shape = (*indices.shape, *colours.shape[1:])
    found = replace(indices, shape=shape, size=2 * math.prod(shape), marks=None)
    return replace(found, read=lambda: colours[indices.read()])


def _gdal_marks(page: Any, axes: str) -> Marks:
    scale, offset = np.ones(page.samplesperpixel), np.zeros(page.samplesperpixel)
    if page.photometric == _WHITE_IS_ZERO and page.samplesperpixel == 1 and page.dtype.kind in "ub":
        scale[:], offset[:] = -1, 2**page.bitspersample - 1
    for item in ElementTree.fromstring(page.tags.valueof("GDAL_METADATA") or "<none/>"):
        if (role := item.get("role")) in ("scale", "offset"):
            (scale if role == "scale" else offset)[int(item.get("sample", 0))] = item.text
    mark = page.tags.valueof("GDAL_NODATA")
    no_data = (float(mark.replace(",", ".")),) if mark else ()
    return Marks(no_data=no_data, scale=_along(scale, "S", axes), offset=_along(offset, "S", axes))


def _along(values: np.ndarray, own: str, axes: str) -> np.ndarray:
    """Return values with the axes `own`, shaped to broadcast against an array with `axes`."""
    ordered = values.transpose(np.argsort([axes.find(axis) for axis in own]))
    return ordered.reshape([values.shape[own.index(axis)] if axis in own else 1 for axis in axes])
