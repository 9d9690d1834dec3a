"""Checks and exact rescaling of data, in whichever library holds it."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ._base import Array, Backend
from ._registry import backend_of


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
    dtype = xp.float64 if X.dtype == xp.float64 else xp.float32
    if issparse(X):
        X = X.astype(dtype, copy=False)
        bad = np.searchsorted(X.indptr, np.flatnonzero(~np.isfinite(X.data)), side="right") - 1
    else:
        X = xp.astype(X, dtype, copy=False)
        bad = np.nonzero(~backend.read(xp.all(xp.isfinite(X), axis=-1))[0])[-1]
    if len(bad):
        row = X[[bad[0]]].toarray() if issparse(X) else backend.read(X[..., int(bad[0]), :])[0]
        column = np.nonzero(~np.isfinite(row))[-1][0]
        raise ValueError(
            f"{name} contains NaN or infinity in row {first_row + bad[0]}, column {column} "
            "(counting from 0)."
        )
    return X


def _as_numpy(X: Any, name: str) -> np.ndarray:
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


def times_power_of_two(backend: Backend, X: Array, exponent: Any) -> Array:
    """X · 2^exponent, exactly. Two factors, because one may be out of the type's range."""
    for part in (exponent // 2, exponent - exponent // 2):
        factor = np.ldexp(np.ones((), f"f{backend.itemsize(X)}"), part)
        X = X * backend.asarray(np.asarray(factor))
    return X


def rescale(backend: Backend, X: Array) -> tuple[Array, float]:
    """X divided by a power of two that brings its longest row near 1, and that divisor."""
    xp = backend.xp
    if issparse(X):
        data, scale = rescale(backend_of(X), X.data[:, None] if X.nnz else np.ones((1, 1)))
        return csr_array((data[: X.nnz, 0], X.indices, X.indptr), shape=X.shape), scale
    coarse = math.frexp(backend.scalar(xp.max(xp.abs(X))))[1]
    X = times_power_of_two(backend, X, -coarse)
    longest = backend.scalar(xp.max(xp.sum(X * X, axis=-1))) ** 0.5
    fine = round(math.log2(longest)) if longest else 0
    return X * 2.0**-fine, math.ldexp(1.0, min(coarse + fine, 1023))


def require_memory(backend: Backend, size: float, purpose: str, advice: str = "") -> None:
    """Refuse, before allocating, work that needs `size` bytes more than are free."""
    free = backend.free_memory()
    if size > free:
        advice = advice or (
            "ElasticNetSubspaceClustering, L0SubspaceClustering and OnlineSubspaceClustering "
            "(with assign='kmeans') need no n × n array."
        )
        raise MemoryError(
            f"{purpose} needs about {size / 2**30:,.1f} GiB, and {free / 2**30:,.1f} GiB is free. "
            + advice
        )
