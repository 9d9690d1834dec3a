"""What a reader returns: a data set, its variables, and the marks of its metadata."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backends import backend_of, require_memory


@dataclass(frozen=True, kw_only=True)
class Marks:
    """A value is stored·scale + offset, unless the stored number marks no data.

    `scale`, `offset` and `good` are one number, or broadcast along the bands.
    """

    no_data: tuple[float, ...] = ()
    least: float = -np.inf
    most: float = np.inf
    good: Any = True  # False for a band or a pixel that has no data
    scale: Any = 1.0
    offset: Any = 0.0

    def decode(self, stored: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return the values, with NaN for no data, and a note of each change."""
        absent = (stored < self.least) | (stored > self.most) | ~np.asarray(self.good)
        for mark in self.no_data:
            absent |= stored == _as_stored(mark, stored.dtype)
        scaled = np.any(self.scale != 1) or np.any(self.offset != 0)
        notes = [f"{absent.sum():,} values marked as no data"] if absent.any() else []
        notes += ["scaled as its metadata says"] if scaled else []
        if not notes:
            return stored, []
        values = stored.astype(float if np.any(self.offset != 0) else np.result_type(stored, "f4"))
        values *= self.scale
        values += self.offset
        values[absent] = np.nan
        return values, notes


def _as_stored(mark: float, dtype: np.dtype) -> Any:
    """A mark in text may be rounded, even to just beyond the range of the stored type."""
    if dtype.kind != "f" or np.isinf(mark):
        return mark
    largest = float(np.finfo(dtype).max)
    return dtype.type(np.sign(mark) * largest if abs(mark) > largest * (1 - 1e-5) else mark)


_LABEL_NAME = re.compile(
    r"(.*[_ .])?(labels?|gnd|gt|targets?|class(es)?|truth|groundtruth)|labels?[_ .].*|clusters?"
    r"|y|y_?(true|train|test)|(train|test)_?y|truelabels?|classification",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command line's options for reading. None means: work it out."""

    key: str | None = None
    labels: str | None = None
    transpose: bool | None = None
    sample_axes: tuple[int, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    missing: str | None = None
    raw_values: bool = False  # whatever the metadata says that they mean
    zero_based: bool | None = None
    n_features: int | None = None  # of the model that will be applied
    fitted_zero_based: bool | None = None  # of the LibSVM text that it was fitted to
    memory_map: bool = False
    folder: Path = Path()  # that the file came from, even if it has been unpacked elsewhere
    tracks: bool = False  # the samples are tracked points
    labels_only: bool = False  # the file holds no data

    def refuse(self, meant_for: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) not in (None, ()):
                raise ValueError(f"--{name.replace('_', '-')} applies only to {meant_for}.")


class View(NamedTuple):
    """One of several joined matrices, with the units of its columns unless it is sparse."""

    key: str
    width: int
    means: np.ndarray | None
    deviations: np.ndarray | None  # ∞ for a constant column


@dataclass
class Dataset:
    X: Any
    notes: list[str] = field(default_factory=list)  # what was used, and what left out
    labels: np.ndarray | None = None  # true ones, to score against
    names: list[str] | None = None  # of the samples
    columns: list[str] | None = None  # the features' names
    warnings: list[str] = field(default_factory=list)  # to warn of
    image_shape: tuple[int, ...] | None = None  # if each sample is an image
    scene: np.ndarray | None = None  # if the samples are pixels, the number of each
    are_tracks: bool = False
    turnable: bool = False  # whether nothing says that the samples are the rows
    zero_based: bool | None = None  # of LibSVM text
    empty_columns: tuple[str, ...] = ()  # the names of a table's, which X lacks
    blank_rows: tuple[int, ...] = ()  # for each of a table's, the row of X that it comes before
    views: list[View] | None = None  # that X joins


@dataclass(frozen=True)
class Variable:
    """An array in a file, which is sized before it is loaded."""

    shape: tuple[int, ...]
    numeric: bool
    size: int  # bytes once loaded
    read: Callable[[], Any]
    sample_axes: tuple[int, ...] | None = None  # by the format's convention
    names: Callable[[], list[str]] | None = None  # of its samples
    is_data: bool = False  # by the format's convention
    listed: bool = True  # False for the parts of another variable
    marks: Callable[[np.ndarray], Marks] | None = None  # given its stored values

    @classmethod
    def of(cls, array: Any, **more: Any) -> "Variable":
        return cls(array.shape, array.dtype.kind in "biufc", 0, lambda: array, **more)

    def load(self) -> Any:
        require_room(self.size, f"An array of shape {self.shape}")
        return self.read()


Variables = dict[str, Variable]


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(name.strip().rsplit("/", 1)[-1]))


def require_room(size: float, what: str) -> None:
    advice = "Use a part of it, or a .npy file with --method online."
    require_memory(backend_of(None), size, what, advice)


def refusal_of(gap: str) -> ValueError:
    """Return the error for a gap, which each reader describes in its file's own terms."""
    return ValueError(f"{gap}, and --missing refuse was given.")
