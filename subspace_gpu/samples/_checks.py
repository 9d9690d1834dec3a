"""Checks of data, in whichever library holds it."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, all_finite, backend_of, on_device


@on_device
def check_matrix(X: Any, name: str = "X", *, stacked: bool = False, first_row: int = 0) -> Array:
    """Return X as a finite float32 or float64 matrix of its own library, or a `csr_array`.

    Types other than float64 become float32. `stacked` allows leading batch axes.
    """
    backend = backend_of(X)
    xp = backend.xp
    if issparse(X):
        X = csr_array(X, copy=True)
        X.sum_duplicates()
    else:
        X = _as_numpy(X, name) if xp is np else backend.asarray(X)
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
    if issparse(X):
        bad = np.searchsorted(X.indptr, np.flatnonzero(~np.isfinite(X.data)), side="right") - 1
    elif backend.scalar(all_finite(backend, X)):
        return X
    else:
        bad = np.nonzero(~backend.read(xp.all(xp.isfinite(X), axis=-1))[0])[-1]
    if len(bad):
        row = X[[bad[0]]].toarray() if issparse(X) else backend.read(X[..., int(bad[0]), :])[0]
        column = np.nonzero(~np.isfinite(row))[-1][0]
        raise ValueError(
            f"{name} contains NaN or infinity in row {first_row + bad[0]}, column {column} "
            "(counting from 0). Drop such rows, or fill the gaps with sklearn.impute."
        )
    return X


def as_floats(X: Array) -> Array:
    """float64 stays, and all else becomes float32."""
    if issparse(X) or isinstance(X, np.ndarray):
        return X.astype("f8" if X.dtype.newbyteorder("=") == "f8" else "f4", copy=False)
    xp = backend_of(X).xp
    return X if X.dtype == xp.float64 else xp.astype(X, xp.float32, copy=False)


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
    return X.astype(X.dtype.newbyteorder("="), copy=False)


def check_square(M: Any, name: str) -> Any:
    M = check_matrix(M, name)
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, got shape {tuple(M.shape)}.")
    return M


def check_dtype(dtype: Any) -> str | None:
    """The name of a floating-point type, however a library spells it."""
    if dtype is None:
        return None
    name = "float64" if dtype is float else str(getattr(dtype, "__name__", dtype)).split(".")[-1]
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32, float64 or None, got {dtype!r}.")
    return name
