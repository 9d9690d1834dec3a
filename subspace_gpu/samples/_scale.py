"""Rescaling with no square that leaves the range of the type."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, backend_of, compiled


def times_power_of_two(X: Array, exponent: int) -> Array:
    """Return X · 2^exponent, exactly. A large one takes two factors, to stay in range."""
    if abs(exponent) < 100:
        return X * 2.0**exponent
    return X * 2.0 ** (exponent // 2) * 2.0 ** (exponent - exponent // 2)


def rescale(backend: Backend, X: Array) -> tuple[Array, float]:
    """Return X divided by a power of two that brings its longest row near 1, and that divisor."""
    if issparse(X):
        data, scale = rescale(backend_of(X), X.data[:, None] if X.nnz else np.ones((1, 1)))
        return csr_array((data[: X.nnz, 0], X.indices, X.indptr), shape=X.shape), scale
    coarse = math.frexp(backend.scalar(_largest_magnitude(backend, X)))[1]
    X = times_power_of_two(X, -coarse)
    longest = backend.scalar(_largest_square(backend, X)) ** 0.5
    fine = round(math.log2(longest)) if longest else 0
    X *= 2.0**-fine
    return X, math.ldexp(1.0, min(coarse + fine, 1023))


@compiled
def _largest_magnitude(backend: Backend, X: Array) -> Array:
    return backend.xp.max(backend.xp.abs(X))


@compiled
def _largest_square(backend: Backend, X: Array) -> Array:
    return backend.xp.max(backend.xp.sum(X * X, axis=-1))


class Lengths(NamedTuple):
    """The rows' lengths are reduced·4^exponent, which may be out of the range of their type."""

    reduced: Array
    exponent: Array

    def relative(self, backend: Backend) -> np.ndarray:
        """Return them on the host, up to one factor for all."""
        reduced, exponent = backend.read(*self)
        exponent = 2 * exponent.astype(int)
        return np.asarray(np.ldexp(reduced.astype(float), exponent - max(exponent.max(), 0)))


def unit_rows(backend: Backend, X: Array) -> tuple[Array, Lengths]:
    """Return X with rows of unit length, and their lengths."""
    if not issparse(X):
        return _unit_rows(backend, X)
    row = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    exponent = _exponent(backend, abs(X).max(axis=1).toarray().ravel())
    data = X.data * (2.0**-exponent)[row] * (2.0**-exponent)[row]
    lengths = np.sqrt(np.bincount(row, data * data, X.shape[0])).astype(X.dtype)
    data = data / np.where(lengths > 0, lengths, 1)[row]
    return csr_array((data, X.indices, X.indptr), shape=X.shape), Lengths(lengths, exponent)


@compiled
def _unit_rows(backend: Backend, X: Array) -> tuple[Array, Lengths]:
    xp = backend.xp
    exponent = _exponent(backend, backend.max_abs(X, axis=1))
    factor = 2.0 ** -exponent[:, None]
    X = X * factor
    X *= factor
    lengths = xp.sqrt(xp.sum(X * X, axis=1))
    X /= xp.where(lengths > 0, lengths, 1.0)[:, None]
    return X, Lengths(lengths, exponent)


@compiled
def lengths_of_unit_rows(backend: Backend, X: Array) -> Lengths:
    lengths = backend.xp.round(backend.xp.vecdot(X, X))
    return Lengths(lengths, backend.xp.zeros_like(lengths))


def _exponent(backend: Backend, peaks: Array) -> Array:
    xp = backend.xp
    return xp.floor(xp.log2(xp.where(peaks > 0, peaks, 1.0)) / 2)


def mean_of(backend: Backend, X: Array) -> Array:
    """Return the mean as a row. A second pass removes the rounding of the first."""
    if issparse(X):
        return X.mean(axis=0, dtype=float).astype(X.dtype)[None, :]
    rough = backend.xp.mean(X, axis=0, keepdims=True)
    return rough + backend.xp.mean(X - rough, axis=0, keepdims=True)


def centred(backend: Backend, X: Array) -> tuple[Array, float]:
    """Return X less its mean, rescaled. Affine fits are the same on it, and better conditioned."""
    return rescale(backend, X - mean_of(backend, X))


def row_lengths(X: Array) -> Array:
    """Return the rows' lengths, whose squares may be out of range."""
    backend = backend_of(X)
    X, scale = rescale(backend, X)
    if issparse(X):
        return np.sqrt((X * X).sum(axis=1)) * scale
    return backend.xp.linalg.vector_norm(X, axis=1) * scale
