"""The data's way to the device: its checks, its working type, and chunks of it if it is large."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, all_finite, backend_of, move, on_device, to_host
from ._scale import rescale, unit_rows
from ._sparse import densify


@on_device
def check_matrix(
    X: Any, name: str = "X", *, stacked: bool = False, first_row: int = 0, gaps: bool = False
) -> Array:
    """Return X as a finite float32 or float64 matrix of its own library, or a `csr_array`.

    `stacked` allows leading batch axes, and `gaps` allows NaN.
    """
    backend = backend_of(X)
    xp = backend.xp
    if hasattr(X, "coefficients"):
        raise TypeError(
            f"{name} must be a matrix, and is a solver's Result: pass its coefficients."
        )
    if isinstance(X, Iterator):
        raise TypeError(
            f"{name} must be a matrix, and is an iterator. Join its batches, or give them in turn "
            "to OnlineSubspaceClustering.partial_fit."
        )
    if issparse(X):
        X = X.copy()
        if hasattr(X, "check_format"):  # SciPy's own routines trust every index
            X.check_format()
        X = csr_array(X)
        X.sum_duplicates()
    else:
        X = _as_numpy(X, name) if backend.name == "numpy" else backend.asarray(backend.detach(X))
    if xp.isdtype(X.dtype, "complex floating"):
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if X.ndim != 2 and not (stacked and X.ndim > 2):
        raise ValueError(
            f"{name} must be 2-dimensional, samples by features, got shape {tuple(X.shape)}. "
            "Reshape your data so that each row is one sample."
        )
    if 0 in X.shape:
        axis = "sample(s)" if X.shape[-1] else "feature(s)"
        raise ValueError(
            f"{name} is empty: 0 {axis} (shape={tuple(X.shape)}) while a minimum of 1 is required."
        )
    X = as_floats(X)
    if place := _first_fault(X, gaps):
        where = f"row {first_row + place[0]}, column {place[1]} (counting from 0)"
        if gaps:
            raise ValueError(f"{name} contains infinity in {where}. Mark a missing entry with NaN.")
        raise ValueError(
            f"{name} contains NaN or infinity in {where}. Drop such rows, or fill the gaps with "
            "subspace_gpu.SubspaceImputer."
        )
    return X


def _first_fault(X: Array, gaps: bool) -> tuple[int, int] | None:
    """Return the row and column of the first infinity, or unless `gaps` of the first NaN too."""
    backend = backend_of(X)

    def faulty(xp: Any, x: Array) -> Array:
        return xp.isinf(x) if gaps else ~xp.isfinite(x)

    if issparse(X):
        rows = np.searchsorted(X.indptr, np.flatnonzero(faulty(np, X.data)), side="right") - 1
    elif backend.scalar(all_finite(backend, X)):
        return None
    else:
        rows = np.nonzero(backend.read(backend.xp.any(faulty(backend.xp, X), axis=-1))[0])[-1]
    if not len(rows):
        return None
    row = X[[rows[0]]].toarray() if issparse(X) else backend.read(X[..., int(rows[0]), :])[0]
    return int(rows[0]), int(np.nonzero(faulty(np, row))[-1][0])


def as_floats(X: Array) -> Array:
    """Return X in float32, or in float64 if it is that or has integers that float32 would round."""
    backend = backend_of(X)
    xp, entries = backend.xp, X.data if issparse(X) else X
    on_host = backend.name == "numpy"
    wide = X.dtype.newbyteorder("=") == "f8" if on_host else X.dtype == xp.float64
    if xp.isdtype(X.dtype, "integral") and 0 not in entries.shape and backend.has_float64:
        if not on_host:  # PyTorch has no maximum of its wider unsigned types
            entries = xp.astype(entries, xp.float64)
        wide = max(backend.scalar(xp.max(entries)), -backend.scalar(xp.min(entries))) > 2**24
    kind = xp.float64 if wide else xp.float32
    return X.astype(kind, copy=False) if on_host else xp.astype(X, kind, copy=False)


def _as_numpy(X: Any, name: str) -> np.ndarray:
    for column, kind in X.dtypes.items() if hasattr(X, "isna") and X.ndim == 2 else ():
        if kind.kind in "mM":
            raise ValueError(
                f"{name} must hold numbers, and its column {column!r} has dates or times. "
                "Drop it, or convert it to numbers."
            )
    if np.ma.is_masked(X):
        X = X.astype(float).filled(np.nan)
    if hasattr(X, "isna") and (missing := np.asarray(X.isna())).any():
        X = np.where(missing, np.nan, np.asarray(X))
    try:
        X = np.asarray(X)
        if X.dtype.kind in "mM":
            raise ValueError("it holds dates or times")
        if X.dtype.kind not in "biufc":
            X = X.astype(np.float64)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    return np.asarray(X.astype(X.dtype.newbyteorder("="), copy=False))


def in_order_of(X: Any, dictionary: Any) -> Any:
    """Return the dictionary with its columns in the order of X's, if both have names."""
    names, given = (list(getattr(M, "columns", ())) for M in (X, dictionary))
    if names == given or not all(x and isinstance(x[0], str) for x in (names, given)):
        return dictionary
    if faults := [name for name in names + given if (names + given).count(name) != 2]:
        raise ValueError(f"X and dictionary must each have the column {faults[0]!r} once.")
    return dictionary[names]


def check_square(M: Any, name: str) -> Any:
    M = check_matrix(M, name)
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, got shape {tuple(M.shape)}.")
    return M


def check_dtype(dtype: Any) -> str | None:
    """Return the name of a floating-point type, however a library spells it."""
    if dtype is None:
        return None
    name = "float64" if dtype is float else str(getattr(dtype, "__name__", dtype)).split(".")[-1]
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32, float64 or None, got {dtype!r}.")
    return name


def has_channels_first(image_shape: Sequence[int]) -> bool:
    """Whether an image's shape is (channels, height, width). Up to four channels are usual."""
    return len(image_shape) == 3 and image_shape[0] <= 4 < image_shape[2]


# Bringing checked samples to the device, in their working type.


def to_device(
    X: Any, target: Backend, dtype: str | None, normalize: bool, *, sparse: bool = False
) -> Array:
    """Check X, then `place` it."""
    return place(check_matrix(X), target, dtype, normalize, sparse=sparse)


def upload(X: Array, target: Backend) -> Array:
    """Return checked data on the device, or where it was if the device could not hold it so."""
    source = backend_of(X)
    if issparse(X) or source == target or (source.itemsize(X) == 8 and not target.has_float64):
        return X
    with source.scope():  # some devices flush very small numbers to zero
        peaks = source.max_abs(X, axis=1)
        if source.scalar(source.xp.any((peaks > 0) & (peaks < source.tiny(X)))):
            return X
    return move(X, target)


def place(
    X: Array, target: Backend, dtype: str | None, normalize: bool, *, sparse: bool = False
) -> Array:
    """Return checked data on the device, in its working type. Sparse X stays, if allowed."""
    X = upload(densify(X) if issparse(X) and not sparse else X, target)
    source = backend_of(X)
    with source.scope():
        own = "float64" if X.dtype == source.xp.float64 else "float32"
        if (dtype or own) == "float64" and not target.has_float64:
            raise ValueError(f"Device {target.device_name} has no float64: pass dtype='float32'.")
        if dtype == "float64" and source.has_float64:
            X = _cast(source, X, dtype)
        # Before a cast down, which could flush very small numbers to zero.
        if normalize:
            X = unit_rows(source, X)[0]
        elif (own, dtype) == ("float64", "float32") and not 1e-37 < rescale(source, X)[1] < 1e38:
            raise ValueError("X is out of the range of dtype='float32': rescale it.")
        if dtype == "float32":
            X = _cast(source, X, dtype)
    with target.scope():
        return X if issparse(X) else _cast(target, move(X, target), dtype or own)


def _cast(backend: Backend, X: Array, dtype: str) -> Array:
    if issparse(X):
        return X.astype(dtype, copy=False)
    return backend.xp.astype(X, getattr(backend.xp, dtype), copy=False)


def rows_of(backend: Backend, X: Array, rows: np.ndarray) -> Array:
    return X[rows] if issparse(X) else backend.rows(X, backend.asarray(rows))


def hand_back(x: Any, source: Backend) -> Any:
    """Return a result in the input's library and on its device. Sparse matrices stay SciPy's."""
    if issparse(x):
        return x
    if not source.has_float64 and x.dtype == backend_of(x).xp.float64:
        x = to_host(x).astype(np.float32)
    return source.export(x if backend_of(x).name == source.name else to_host(x))


def of_every_row(labels: np.ndarray, rows: np.ndarray, n: int) -> np.ndarray:
    """Return the labels of `rows` among n, with −1 for the others."""
    found = np.full(n, -1)
    found[rows] = labels
    return found


# Data that reaches the device a chunk at a time, so that it may be larger than memory.


class Chunks:
    """Checked rows, read on demand in their working type."""

    def __init__(
        self, X: Any, name: str, backend: Backend, dtype: str | None, normalize: bool
    ) -> None:
        self.backend, self.normalize = backend, normalize
        if isinstance(X, np.memmap) and X.ndim == 2 and X.size:
            self.X, self.shape = X, X.shape
            for rows in self.split(np.arange(len(X))):  # find a bad row before the work starts
                check_matrix(X[rows[0] : rows[-1] + 1], name, first_row=rows[0])
        else:
            self.X = check_matrix(X, name)
            self.shape = tuple(self.X.shape)
        self.dtype = np.dtype(dtype or ("f8" if str(self.X.dtype).endswith("float64") else "f4"))
        self._whole = None
        if math.prod(self.shape) <= backend.sizes.scores:  # it crosses once, not in each pass
            self._whole = self._place(self.X)

    def split(self, order: np.ndarray, multiple: int = 1) -> Iterator[np.ndarray]:
        size = max(self.backend.sizes.scores // self.shape[1] // multiple, 1) * multiple
        return (order[start : start + size] for start in range(0, len(order), size))

    def read(self, rows: np.ndarray) -> Array:
        if self._whole is not None:
            return rows_of(self.backend, self._whole, rows)
        if issparse(self.X) or isinstance(self.X, np.ndarray):
            return self._place(self.X[rows])
        source = backend_of(self.X)
        with source.scope():
            chunk = rows_of(source, self.X, rows)
        return self._place(chunk)

    def _place(self, chunk: Array) -> Array:
        chunk = np.asarray(chunk) if isinstance(chunk, np.memmap) else chunk
        return place(as_floats(chunk), self.backend, self.dtype.name, self.normalize)

    def map(self, function: Callable[[Array], Sequence[Array]], target: Backend) -> list[Array]:
        """Return the results of a row-wise function on all rows, joined on `target`."""
        chunks = self.split(np.arange(self.shape[0]))
        parts = [[hand_back(x, target) for x in function(self.read(rows))] for rows in chunks]
        with target.scope():
            return [target.join(list(column)) for column in zip(*parts, strict=True)]
