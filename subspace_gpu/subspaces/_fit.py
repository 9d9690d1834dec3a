"""Fitting a subspace to each cluster."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, compiled, require_finite, to_host
from ..execution import join_batches, to_width
from ..samples import (
    Principal,
    Projection,
    mean_of,
    principal_axes,
    rescale,
    rows_of,
    without_empty_columns,
)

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

    def trim(self) -> "Subspaces":
        """Return them without the directions beyond the highest dimension."""
        width = max(self.dimensions.max(), 1)
        return self._replace(
            directions=self.directions[:, :width], variances=self.variances[:, :width]
        )


class _Decomposition(NamedTuple):
    """Of a batch of clusters, on the device."""

    vectors: Array  # (clusters, directions, p)
    spectra: Array  # (clusters, the shorter side)
    offsets: Array  # (clusters, p)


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
    batches = list(alike_clusters(backend, X, [len(rows) for rows in members]))
    fits = [_fit_batch(backend, X, [members[k] for k in ks], affine, widest) for ks in batches]
    places = np.argsort(np.concatenate(batches))
    found = backend.read(*join_batches(backend, [fit[1:] for fit in fits], count=len(sizes)))
    padded, offsets = (x[places] for x in found)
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
    directions = directions[places] * (np.arange(width) < counts[:, None])[:, :, None]
    variances = np.zeros((len(sizes), width), offsets.dtype)
    for k, (spectrum, count) in enumerate(zip(spectra, counts, strict=True)):
        variances[k, :count] = spectrum[:count]
    rest = [row[d:].sum() / max(p - d, 1) for row, d in zip(spectra, dimensions, strict=True)]
    floor = max(100 * eps * float(padded.max()), eps * eps)
    noise = max(float(np.average(rest, weights=sizes)), floor)
    return Subspaces(directions, variances, offsets, dimensions, noise, scale)


def alike_clusters(backend: Backend, X: Array, sizes: list[int]) -> Iterator[np.ndarray]:
    """Group the clusters, largest first, so that padding at most doubles a matrix's side."""
    p, order = X.shape[1], np.argsort(np.negative(sizes), kind="stable")
    lengths = np.array([backend.padded_size(max(sizes[k], 1), "sample") for k in order])
    sides, start = np.minimum(lengths, p), 0
    while start < len(order):
        alike = np.count_nonzero(2 * sides[start:] >= sides[start])
        room = 1 if issparse(X) else max(1, backend.sizes.revisited // (lengths[start] * p))
        stop = start + int(min(alike, room))
        yield order[start:stop]
        start = stop


def padded_members(backend: Backend, members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the clusters' rows as one table, and how many of them each really has."""
    counts = np.array([len(rows) for rows in members])
    padded = np.zeros((len(members), backend.padded_size(max(int(counts.max()), 1), "sample")), int)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = np.concatenate(members)
    return padded, counts


def _fit_batch(
    backend: Backend, X: Array, members: list[np.ndarray], affine: bool, widest: int
) -> _Decomposition:
    """Decompose a batch of clusters. Sparse ones come alone."""
    padded, counts = padded_members(backend, members)
    rows = rows_of(backend, X, padded.ravel())
    options: dict[str, Any] = {"affine": affine, "widest": min(widest, X.shape[1])}
    if not issparse(rows):
        return _decompose(backend, rows, backend.asarray(counts), **options)
    rows, used = without_empty_columns(rows)
    found = _decompose(backend_of(rows), rows.toarray(), counts, **options)
    vectors, offsets = (
        np.zeros((*x.shape[:-1], X.shape[1]), X.dtype) for x in (found.vectors, found.offsets)
    )
    vectors[..., used], offsets[..., used] = found.vectors, found.offsets
    return _Decomposition(*map(backend.asarray, (vectors, found.spectra, offsets)))


@compiled
def _leading(backend: Backend, vectors: list[Array], *, width: int) -> Array:
    """Join the batches, with `width` directions for each cluster. Zeros pad those with fewer."""

    def fitted(V: Array) -> Array:
        flat = to_width(backend, backend.xp.reshape(V, (V.shape[0], -1)), width * V.shape[2])
        return backend.xp.reshape(flat, (V.shape[0], width, V.shape[2]))

    return backend.join([fitted(V[:, : min(width, V.shape[1]), :]) for V in vectors])


@compiled
def _decompose(
    backend: Backend, rows: Array, counts: Array, *, affine: bool, widest: int
) -> _Decomposition:
    """Each cluster has equally many rows, of which those beyond its count are padding."""
    xp = backend.xp
    rows = xp.reshape(rows, (counts.shape[0], rows.shape[0] // counts.shape[0], rows.shape[1]))
    fractions = xp.astype(
        backend.arange(rows.shape[1])[:, None] < counts[:, None, None], rows.dtype
    )
    fractions = fractions / backend.at_least(xp.sum(fractions, axis=1, keepdims=True), 1.0)
    offsets = xp.sum(rows * fractions, axis=1) if affine else xp.zeros_like(rows[:, 0, :])
    rows = (rows - offsets[:, None, :]) * xp.sqrt(fractions)
    tall = rows.shape[1] >= rows.shape[2]
    values, vectors = backend.eigh(-(rows.mT @ rows) if tall else -(rows @ rows.mT))
    vectors = vectors[:, :, : min(widest, vectors.shape[2])].mT
    if tall:
        return _Decomposition(vectors, -values, offsets)
    vectors = vectors @ rows
    lengths = xp.linalg.vector_norm(vectors, axis=2, keepdims=True)
    return _Decomposition(vectors / (lengths + backend.tiny(rows)), -values, offsets)


def _dimension(spectrum: np.ndarray, eps: float) -> int:
    """Count up to the sharpest drop in variance, if fourfold, or else to 90% of the variance."""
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


# The few coordinates in which clusters' covariances are modelled in full.

COORDINATES = 32  # a projection keeps subspaces of lower dimension apart


class Reduced(NamedTuple):
    """If no coordinate was dropped, X = (Y·spread + mean)·scale. Otherwise `mean` is None."""

    Y: Array  # of mean square length 1
    mean: Array
    spread: float
    scale: float


def reduce_dimension(
    backend: Backend,
    X: Array,
    affine: bool,
    count: int = COORDINATES,
    principal: Principal | None = None,
) -> Reduced:
    """`principal` is that of X, if it is at hand."""
    mean, scale = None, 1.0
    if X.shape[1] > count:
        principal = principal or principal_axes(backend, X, count, centre=affine)
        Y = principal.leading(count)(backend, X)
    else:
        Y, scale = rescale(backend, backend.asarray(X.toarray()) if issparse(X) else X)
        mean = mean_of(backend, Y) * float(affine)
        Y = Y - mean
    spread = math.sqrt(backend.scalar(backend.xp.sum(Y * Y)) / Y.shape[0]) or 1.0
    return Reduced(Y / spread, mean, spread, scale)


# What a linear subspace of a given dimension for each cluster leaves of the rows.

_MOST_ROWS = 5000
_ROUNDING = 1e-6  # of a unit row's square; misfits below it are all alike


def misfits(
    backend: Backend, X: Array, axes: Projection, partitions: Sequence[np.ndarray], dimension: int
) -> np.ndarray:
    """Return each partition's mean squared residual, for unit rows with these principal axes.

    The clusters differ in size and are small, so the host decomposes them, on a sample of the rows.
    """
    n = X.shape[0]
    rows = np.sort(np.random.default_rng(0).permutation(n)[:_MOST_ROWS])
    Y = _about_origin(to_host(axes(backend, rows_of(backend, X, rows))), axes.on_host())
    held = [
        sum(_leading_energy(Y[labels[rows] == k], dimension) for k in np.unique(labels[rows]))
        for labels in partitions
    ]
    return np.asarray(np.maximum(1 - np.array(held) / len(rows), _ROUNDING))


def _about_origin(Y: np.ndarray, axes: Projection) -> np.ndarray:
    """Return coordinates about the origin, with one more for the mean's part outside the axes."""
    mean = axes.mean.astype(float)
    along = mean @ axes.axes.T
    outside = np.full(len(Y), np.linalg.norm(mean - along @ axes.axes))
    return np.asarray(np.c_[Y + along, outside] * axes.scale)


def _leading_energy(Y: np.ndarray, dimension: int) -> float:
    gram = Y.T @ Y if len(Y) > Y.shape[1] else Y @ Y.T
    return float(np.linalg.eigvalsh(gram)[-dimension:].sum())
