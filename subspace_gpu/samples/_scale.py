"""Rescaling with no square that leaves the range of the type."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, backend_of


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


def unit_rows(backend: Backend, X: Array) -> tuple[Array, np.ndarray]:
    """X with rows of unit length, and their lengths. No square leaves the range of the type."""
    xp = backend.xp
    if issparse(X):
        row = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
        exponents = np.frexp(abs(X).max(axis=1).toarray().ravel())[1]
        data = times_power_of_two(backend, X.data, -exponents[row])
        lengths = np.sqrt(np.bincount(row, data * data, X.shape[0])).astype(X.dtype)
        data = data / np.where(lengths > 0, lengths, 1)[row]
        X = csr_array((data, X.indices, X.indptr), shape=X.shape)
    else:
        exponents = np.frexp(backend.read(backend.peak(X, axis=1))[0])[1]
        X = times_power_of_two(backend, X, -exponents[:, None])
        lengths = xp.sqrt(xp.sum(X * X, axis=1))
        X = X / xp.where(lengths > 0, lengths, 1.0)[:, None]
        (lengths,) = backend.read(lengths)
    return X, np.ldexp(lengths.astype(float), exponents - max(exponents.max(), 0))


def centred(backend: Backend, X: Array) -> tuple[Array, float]:
    """X less its mean, rescaled. Affine fits are the same on it, and better conditioned."""
    return rescale(backend, X - backend.xp.mean(X, axis=0))
