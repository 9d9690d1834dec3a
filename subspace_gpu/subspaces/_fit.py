"""Fitting a subspace to each cluster."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, compiled, require_finite
from ..execution import joined, to_width
from ..samples import rescale, rows_of, without_empty_columns

_DIRECTIONS = 30  # kept for the likelihood, unless the dimension is higher
_MOST_ENTRIES = 2**23  # of one cluster that are looked at
_MOST_KEPT = 2**25  # entries of all the bases, unless that leaves fewer than `_DIRECTIONS`


class Subspaces(NamedTuple):
    """On the host, for the data divided by `scale`. Unused directions are zero."""

    directions: np.ndarray  # (K, q, p), orthonormal rows
    variances: np.ndarray  # (K, q)
    offsets: np.ndarray  # (K, p)
    dimensions: np.ndarray  # (K,)
    noise: float
    scale: float

    def among(self, clusters: np.ndarray) -> "Subspaces":
        directions, variances, offsets, dimensions = (x[clusters] for x in self[:4])
        return Subspaces(directions, variances, offsets, dimensions, self.noise, self.scale)

    def trimmed(self) -> "Subspaces":
        """Without the directions beyond the highest dimension."""
        width = max(self.dimensions.max(), 1)
        return self._replace(
            directions=self.directions[:, :width], variances=self.variances[:, :width]
        )


class _Decomposition(NamedTuple):
    """Of one cluster, on the device."""

    vectors: Array
    spectrum: Array  # (1, the shorter side)
    offset: Array  # (1, p)


def fit_subspaces(
    backend: Backend, X: Array, labels: np.ndarray, affine: bool, given: np.ndarray | None = None
) -> Subspaces:
    """Fit the clusters 0 … K − 1, of the `given` dimensions if any. Label −1 is left out."""
    X, scale = rescale(backend, X)
    p, sizes, eps = X.shape[1], np.bincount(labels[labels >= 0]), backend.eps(X)
    most = max(_MOST_ENTRIES // p, 200)
    members = [
        np.flatnonzero(labels == k)[:: max(1, math.ceil(n / most))] for k, n in enumerate(sizes)
    ]
    widest = max(_DIRECTIONS, _MOST_KEPT // (len(sizes) * p))
    fits = [_decomposed(backend, X, rows, affine, widest) for rows in members]
    padded, offsets = backend.read(*joined(backend, [fit[1:] for fit in fits], count=len(fits)))
    if not np.isfinite(padded).all():
        require_finite(backend, backend.asarray(padded), "The decomposition of a cluster")
    ranks = [len(rows) - 1 if affine else len(rows) for rows in members]
    spectra = [np.maximum(row[: max(rank, 0)], 0) for row, rank in zip(padded, ranks, strict=True)]
    dimensions = np.minimum([_dimension(spectrum, eps) for spectrum in spectra], widest)
    resolved = [(spectrum > 30 * eps * spectrum.max(initial=0)).sum() for spectrum in spectra]
    counts = np.minimum(np.maximum(_DIRECTIONS, dimensions), resolved)
    if given is not None:
        dimensions = counts = np.minimum(np.minimum(given, resolved), widest)
    width = max(1, int(counts.max()))
    (directions,) = backend.read(_leading(backend, [fit.vectors for fit in fits], width=width))
    directions = directions * (np.arange(width) < counts[:, None])[:, :, None]
    variances = np.zeros((len(sizes), width), offsets.dtype)
    for k, (spectrum, count) in enumerate(zip(spectra, counts, strict=True)):
        variances[k, :count] = spectrum[:count]
    rest = [row[d:].sum() / max(p - d, 1) for row, d in zip(spectra, dimensions, strict=True)]
    floor = max(100 * eps * float(padded.max()), eps * eps)
    noise = max(float(np.average(rest, weights=sizes)), floor)
    return Subspaces(directions, variances, offsets, dimensions, noise, scale)


def _decomposed(
    backend: Backend, X: Array, members: np.ndarray, affine: bool, widest: int
) -> _Decomposition:
    padded = np.zeros(backend.padded(max(len(members), 1), 64), int)
    padded[: len(members)] = members
    rows = rows_of(backend, X, padded)
    options: dict[str, Any] = {"affine": affine, "widest": min(widest, X.shape[1])}
    if not issparse(rows):
        return _decompose(backend, rows, len(members), **options)
    rows, used = without_empty_columns(rows)
    found = _decompose(backend_of(rows), rows.toarray(), len(members), **options)
    vectors, offset = (
        np.zeros((len(x), X.shape[1]), X.dtype) for x in (found.vectors, found.offset)
    )
    vectors[:, used], offset[:, used] = found.vectors, found.offset
    return _Decomposition(*map(backend.asarray, (vectors, found.spectrum, offset)))


@compiled
def _leading(backend: Backend, vectors: list[Array], *, width: int) -> Array:
    return backend.xp.stack([to_width(backend, V.mT, width).mT for V in vectors])


@compiled
def _decompose(
    backend: Backend, rows: Array, count: int, *, affine: bool, widest: int
) -> _Decomposition:
    """Of the first `count` rows."""
    xp = backend.xp
    shares = xp.astype(backend.arange(rows.shape[0])[:, None] < count, rows.dtype)
    shares = shares / backend.at_least(xp.sum(shares), 1.0)
    offset = xp.sum(rows * shares, axis=0, keepdims=True) if affine else xp.zeros_like(rows[:1, :])
    rows = (rows - offset) * xp.sqrt(shares)
    tall = rows.shape[0] >= rows.shape[1]
    values, vectors = backend.eigh(-(rows.mT @ rows) if tall else -(rows @ rows.mT))
    vectors = vectors[:, : min(widest, vectors.shape[1])]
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
