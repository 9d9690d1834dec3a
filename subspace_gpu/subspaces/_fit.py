"""Fitting a subspace to each cluster."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, compiled, require_finite
from ..execution import joined, to_width
from ..samples import rescale, rows_of

_DIRECTIONS = 30  # kept for the likelihood, unless the dimension is higher
_MOST_ENTRIES = 2**23  # of one cluster that are looked at


class Subspaces(NamedTuple):
    """On the host, for the data divided by `scale`. Unused directions are zero."""

    directions: np.ndarray  # (K, q, p), orthonormal rows
    variances: np.ndarray  # (K, q)
    offsets: np.ndarray  # (K, p)
    dimensions: np.ndarray  # (K,)
    noise: float
    scale: float


class _Decomposition(NamedTuple):
    """Of one cluster, on the device."""

    vectors: Array
    spectrum: Array  # (1, as many as there are vectors)
    offset: Array  # (1, p)


def fit_subspaces(backend: Backend, X: Array, labels: np.ndarray, affine: bool) -> Subspaces:
    """Fit the clusters 0 … K − 1. Samples labelled −1 are left out."""
    X, scale = rescale(backend, X)
    p, sizes, eps = X.shape[1], np.bincount(labels[labels >= 0]), backend.eps(X)
    most = max(_MOST_ENTRIES // p, 200)
    members = [
        np.flatnonzero(labels == k)[:: max(1, math.ceil(n / most))] for k, n in enumerate(sizes)
    ]
    fits = [_decomposed(backend, X, rows, affine) for rows in members]
    padded, offsets = backend.read(*joined(backend, [fit[1:] for fit in fits], count=len(fits)))
    if not np.isfinite(padded).all():
        require_finite(backend, backend.asarray(padded), "The decomposition of a cluster")
    ranks = [len(rows) - 1 if affine else len(rows) for rows in members]
    spectra = [np.maximum(row[: max(rank, 0)], 0) for row, rank in zip(padded, ranks, strict=True)]
    dimensions = np.array([_dimension(spectrum, eps) for spectrum in spectra])
    resolved = [(spectrum > 30 * eps * spectrum.max(initial=0)).sum() for spectrum in spectra]
    counts = np.minimum(np.maximum(_DIRECTIONS, dimensions), resolved)
    width = max(1, int(counts.max()))
    (directions,) = backend.read(_leading(backend, [fit.vectors for fit in fits], width=width))
    directions = directions * (np.arange(width) < counts[:, None])[:, :, None]
    variances = np.zeros((len(sizes), width), offsets.dtype)
    for k, (spectrum, count) in enumerate(zip(spectra, counts, strict=True)):
        variances[k, :count] = spectrum[:count]
    rest = [row[d:].sum() / max(p - d, 1) for row, d in zip(spectra, dimensions, strict=True)]
    floor = 100 * eps * max(float(variances.max()), 1e-3)
    noise = max(float(np.average(rest, weights=sizes)), floor)
    return Subspaces(directions, variances, offsets, dimensions, noise, scale)


def _decomposed(backend: Backend, X: Array, members: np.ndarray, affine: bool) -> _Decomposition:
    padded = np.zeros(backend.padded(max(len(members), 1), 64), int)
    padded[: len(members)] = members
    rows = rows_of(backend, X, padded)
    rows = backend.asarray(rows.toarray()) if issparse(rows) else rows
    return _decompose(backend, rows, len(members), affine=affine)


@compiled
def _leading(backend: Backend, vectors: list[Array], *, width: int) -> Array:
    return backend.xp.stack([to_width(backend, V.mT, width).mT for V in vectors])


@compiled
def _decompose(backend: Backend, rows: Array, count: int, *, affine: bool) -> _Decomposition:
    """Of the first `count` rows."""
    xp = backend.xp
    shares = xp.astype(backend.arange(rows.shape[0])[:, None] < count, rows.dtype)
    shares = shares / backend.at_least(xp.sum(shares), 1.0)
    offset = xp.sum(rows * shares, axis=0, keepdims=True) if affine else xp.zeros_like(rows[:1, :])
    rows = (rows - offset) * xp.sqrt(shares)
    tall = rows.shape[0] >= rows.shape[1]
    values, vectors = backend.eigh(-(rows.mT @ rows) if tall else -(rows @ rows.mT))
    if tall:
        return _Decomposition(vectors.mT, -values[None, :], offset)
    vectors = vectors.mT @ rows
    lengths = xp.linalg.vector_norm(vectors, axis=1, keepdims=True)
    return _Decomposition(vectors / (lengths + backend.tiny(rows)), -values[None, :], offset)


def _dimension(spectrum: np.ndarray, eps: float) -> int:
    """Up to the sharpest drop in variance, if one is fourfold; otherwise 90% of the variance."""
    if not spectrum.any():
        return 0
    held = np.cumsum(spectrum) / spectrum.sum()
    floored = np.maximum(spectrum, 30 * eps * spectrum[0])
    # A drop counts once most variance is held, and not in the tail, where samples run out.
    drops = (floored[:-1] / floored[1:]) * (held[:-1] > 0.5) * (spectrum[:-1] > 2e-3 * spectrum[0])
    drops[:1] *= held[0] > 0.95  # in positive data the mean direction alone always stands out
    if drops.max(initial=0) >= 4:
        return int(drops.argmax()) + 1
    return int(np.searchsorted(held, 0.9)) + 1
