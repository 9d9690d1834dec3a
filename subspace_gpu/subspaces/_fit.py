"""Fitting a subspace to each cluster."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, compiled, require_finite
from ..execution import pad_rows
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


def fit_subspaces(backend: Backend, X: Array, labels: np.ndarray, affine: bool) -> Subspaces:
    """Fit the clusters 0 … K − 1. Samples labelled −1 are left out."""
    X, scale = rescale(backend, X)
    p, K = X.shape[1], labels.max() + 1
    fits = [
        _principal_directions(backend, X, np.flatnonzero(labels == k), affine) for k in range(K)
    ]
    dimensions = np.array([_dimension(spectrum, backend.eps(X)) for _, spectrum, _ in fits])
    width = max(1, *(len(directions) for directions, _, _ in fits))
    dtype = f"f{backend.itemsize(X)}"
    directions, variances = np.zeros((K, width, p), dtype), np.zeros((K, width), dtype)
    for k, (vectors, spectrum, _) in enumerate(fits):
        directions[k, : len(vectors)], variances[k, : len(vectors)] = (
            vectors,
            spectrum[: len(vectors)],
        )
    sizes = np.bincount(labels[labels >= 0])
    rest = [fit[1][d:].sum() / max(p - d, 1) for fit, d in zip(fits, dimensions, strict=True)]
    floor = 100 * backend.eps(X) * max(float(variances.max()), 1e-3)
    noise = max(float(np.average(rest, weights=sizes)), floor)
    offsets = np.stack([offset for _, _, offset in fits])
    return Subspaces(directions, variances, offsets, dimensions, noise, scale)


def _principal_directions(
    backend: Backend, X: Array, members: np.ndarray, affine: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cluster's leading directions, all its variances, and its offset."""
    p = X.shape[1]
    if not len(members):
        return np.zeros((0, p)), np.zeros(0), np.zeros(p, f"f{backend.itemsize(X)}")
    members = members[:: math.ceil(len(members) / max(_MOST_ENTRIES // p, 200))]
    length = backend.padded(len(members), 64)
    rows = rows_of(backend, X, pad_rows(members, length))
    rows = backend.asarray(rows.toarray()) if issparse(rows) else rows
    shares = (np.arange(length) < len(members)) / len(members)
    shares = backend.asarray(shares.astype(f"f{backend.itemsize(X)}")[:, None])
    vectors, spectrum, offset = _decompose(backend, rows, shares, affine=affine)
    require_finite(backend, spectrum, "The decomposition of a cluster")
    vectors, spectrum, offset = backend.read(vectors, spectrum, offset)
    spectrum = np.maximum(spectrum[: min(len(members) - affine, p)], 0)
    resolved = int((spectrum > 30 * backend.eps(X) * spectrum.max(initial=0)).sum())
    count = min(max(_DIRECTIONS, _dimension(spectrum, backend.eps(X))), resolved)
    return vectors[:count], spectrum, offset


@compiled
def _decompose(backend: Backend, rows: Array, shares: Array, *, affine: bool) -> tuple[Array, ...]:
    xp = backend.xp
    offset = xp.sum(rows * shares, axis=0) * float(affine)
    rows = (rows - offset) * xp.sqrt(shares)
    tall = rows.shape[0] >= rows.shape[1]
    values, vectors = backend.eigh(-(rows.mT @ rows) if tall else -(rows @ rows.mT))
    if tall:
        return vectors.mT, -values, offset
    vectors = vectors.mT @ rows
    lengths = xp.linalg.vector_norm(vectors, axis=1, keepdims=True)
    return vectors / (lengths + backend.tiny(rows)), -values, offset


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
