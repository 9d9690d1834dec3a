"""The samples as a dictionary of atoms: all that the block solvers ask of X.

A *combination* is a pair (indices, weights) standing for one vector Σₖ weights[k]·X[indices[k]] in
each row. A sample's residual is the combination of itself, with weight 1, and its support, with
weights −c. Its own index also pads unused slots, with weight 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, compiled

_GROUP = 16  # columns to a group in `_best`
_GATHER_COST = 32  # multiply-adds of a dense product that one gathered entry costs


class Picks(NamedTuple):
    """Atoms and their products with a combination, best first."""

    indices: Array
    scores: Array


class Dictionary:
    """Products among the rows of a dense X, through a cached XXᵀ where that is faster."""

    def __init__(self, backend: Backend, X: Array, cache_size: float) -> None:
        n, p = X.shape
        if p > 2 * n:  # only XXᵀ matters, and the triangular factor has the same
            X, p = backend.asarray(backend.qr(X.mT)[1].mT), n
        self.backend, self.X, self.cache_size = backend, X, cache_size
        self.n_samples = n
        self.squared_norms = backend.xp.sum(X * X, axis=1)
        room = min(cache_size * 2**20, backend.free_memory() / 4)
        cached = p >= 4 * _GATHER_COST and n * n * backend.itemsize(X) <= room
        self.gram = _times_transpose(backend, X, X * 1) if cached else None  # gemm beats syrk
        # Scores are formed a tile at a time: `batch_size` rows by `tile_width` columns.
        tile = backend.tile_size()
        self.tile_width = n if cached else math.ceil(n / math.ceil(n / (8 * math.isqrt(tile))))
        self.batch_size = max(1, tile // self.tile_width)
        starts = range(0, n, self.tile_width)
        self._tiles = {start: X[start : min(start + self.tile_width, n), :] for start in starts}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.backend, *self.backend.read(self.X), self.cache_size)

    def inner(self, left: Array, right: Array) -> Array:
        """X[left[i]] @ X[right[i]]ᵀ for each row i, of shape (rows, left's width, right's)."""
        backend = self.backend
        if self.gram is not None:
            return _gathered(backend, self.gram, left, right)
        if left is right:
            right = None
        count = left.shape[0]
        size = max(1, backend.tile_size() // 8 // (left.shape[1] * self.X.shape[1]))
        return _multiplied(backend, self.X, left, right, size=min(size, count))

    def correlate(self, indices: Array, weights: Array) -> Array:
        """The combinations' products with their own atoms."""
        return _correlate(
            self.backend, self.X, indices, self.backend.combine(indices, weights, self.X)
        )

    def scores(self, indices: Array, weights: Array) -> Any:
        """Yield (first column, tile) of the combinations' products with every atom."""
        backend = self.backend
        if self.gram is not None and indices.shape[1] * _GATHER_COST <= self.X.shape[1]:
            yield 0, backend.combine(indices, weights, self.gram)
            return
        vectors = backend.combine(indices, weights, self.X)
        for start, atoms in self._tiles.items():
            yield start, _times_transpose(backend, vectors, atoms)

    def scan(
        self,
        indices: Array,
        weights: Array,
        k: int,
        *,
        signs: tuple[int, ...] = (0,),
        shift: Array | None = None,
        bias: Array | None = None,
    ) -> tuple[Array, list[Picks]]:
        """Score every atom against each combination, and pick the k best that are not in it.

        A score is the product less `shift` (one for each row) and `bias` (one for each atom).
        Returns the scores of the combination's own atoms, and picks for each of `signs`: 0 ranks
        by magnitude, 1 takes the largest and −1 the smallest. Where atoms run out, the pick is
        the sample's own index.
        """
        backend, xp = self.backend, self.backend.xp
        own, found = [], []
        for start, tile in self.scores(indices, weights):
            if shift is not None:
                tile -= shift
            if bias is not None:
                tile -= bias[start : start + tile.shape[1]]
            scores, picks = _scan_tile(backend, tile, indices, start, k=k, signs=signs)
            own.append(scores)
            found.append(picks)
        merged = [
            _merge(backend, [tile[side] for tile in found], indices, k=k, sign=sign)
            for side, sign in enumerate(signs)
        ]
        return own[0] if len(own) == 1 else xp.sum(xp.stack(own), axis=0), merged


class SparseDictionary(Dictionary):
    """A SciPy sparse X. Its products are formed on the host, and only scores reach the device."""

    def __init__(self, backend: Backend, X: csr_array) -> None:
        self.backend, self.X, self.n_samples = backend, X, X.shape[0]
        self.squared_norms = backend.asarray((X * X).sum(axis=1))
        self.batch_size = max(1, backend.tile_size() // self.n_samples)
        self._transposed = csr_array(X.T)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseDictionary, (self.backend, self.X)

    def inner(self, left: Array, right: Array) -> Array:
        left, right = self.backend.read(left, right)
        atoms = self.X[left.ravel()]
        products = [(atoms * self.X[j.repeat(left.shape[1])]).sum(axis=1) for j in right.T]
        return self.backend.asarray(np.stack(products, axis=1).reshape(*left.shape, -1))

    def scores(self, indices: Array, weights: Array) -> Any:
        indices, weights = self.backend.read(indices, weights)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        shape = (len(indices), self.n_samples)
        vectors = csr_array((weights.ravel(), indices.ravel(), starts), shape=shape) @ self.X
        yield 0, self.backend.asarray((vectors @ self._transposed).toarray())


def make_dictionary(backend: Backend, X: Array, cache_size: float) -> Dictionary:
    return SparseDictionary(backend, X) if issparse(X) else Dictionary(backend, X, cache_size)


@compiled
def residual_of(backend: Backend, own: Array, support: Array, c: Array) -> tuple[Array, Array]:
    """The combination x − cX."""
    xp = backend.xp
    weights = xp.concat([xp.ones_like(own, dtype=c.dtype), -c], axis=1)
    return xp.concat([own, support], axis=1), weights


def _rebuild(backend: Backend, X: np.ndarray, cache_size: float) -> Dictionary:
    with backend.scope():
        return Dictionary(backend, backend.asarray(X), cache_size)


@compiled
def _times_transpose(backend: Backend, A: Array, B: Array) -> Array:
    return A @ B.mT


@compiled
def _gathered(backend: Backend, gram: Array, left: Array, right: Array) -> Array:
    flat = left[:, :, None] * gram.shape[0] + right[:, None, :]
    return backend.rows(backend.xp.reshape(gram, (-1,)), flat)


@compiled
def _multiplied(
    backend: Backend, X: Array, left: Array, right: Array | None, *, size: int
) -> Array:
    parts = []
    for start in range(0, left.shape[0], size):  # few enough gathered atoms to stay in cache
        part = slice(start, min(start + size, left.shape[0]))
        atoms = backend.rows(X, left[part, :])
        parts.append(atoms @ (atoms if right is None else backend.rows(X, right[part, :])).mT)
    return backend.xp.concat(parts)


@compiled
def _correlate(backend: Backend, X: Array, indices: Array, vectors: Array) -> Array:
    return (backend.rows(X, indices) @ vectors[:, :, None])[:, :, 0]


def _rank(backend: Backend, scores: Array, sign: int) -> Array:
    return backend.xp.abs(scores) if sign == 0 else scores if sign > 0 else -scores


def _worst(sign: int) -> float:
    return -sign * math.inf if sign else 0.0


@compiled
def _scan_tile(
    backend: Backend, tile: Array, indices: Array, start: int, *, k: int, signs: tuple[int, ...]
) -> tuple[Array, list[Picks]]:
    xp = backend.xp
    columns = indices - start
    inside = (columns >= 0) & (columns < tile.shape[1])
    # Atoms of other tiles repeat one of this tile's, or else rewrite column 0 with its own value.
    columns = xp.where(inside, columns, xp.max(xp.where(inside, columns, 0), axis=1, keepdims=True))
    own = backend.take(tile, columns)
    picks = []
    for sign in signs:
        struck = xp.where(xp.any(inside, axis=1, keepdims=True), _worst(sign), own)
        tile = backend.put(tile, columns, struck)
        best = _best(backend, tile, min(k, tile.shape[1]), sign)
        picks.append(Picks(best + start, backend.take(tile, best)))
    return xp.where(inside, own, 0.0), picks


def _best(backend: Backend, tile: Array, k: int, sign: int) -> Array:
    """Top-k at the price of a maximum: the k best entries lie in the k best groups of columns."""
    xp = backend.xp
    count, width = tile.shape
    if k == 1 and sign == 0:
        return backend.top_magnitude(tile)
    size = max(_GROUP, math.isqrt(width // k) // 2)
    groups = width // size
    if groups < 4 * k:
        return backend.top_k(_rank(backend, tile, sign), k)
    grouped = xp.reshape(tile[:, : size * groups], (count, size, groups))
    if sign == 0:
        peaks = backend.peak(grouped, axis=1)
    else:
        peaks = xp.max(grouped, axis=1) if sign > 0 else -xp.min(grouped, axis=1)
    members = backend.top_k(peaks, k)[:, None, :] + groups * backend.arange(size)[:, None]
    rest = xp.broadcast_to(size * groups + backend.arange(width % size), (count, width % size))
    columns = xp.concat([xp.reshape(members, (count, -1)), rest], axis=1)
    return backend.take(
        columns, backend.top_k(_rank(backend, backend.take(tile, columns), sign), k)
    )


@compiled
def _merge(backend: Backend, tiles: list[Picks], indices: Array, *, k: int, sign: int) -> Picks:
    xp = backend.xp
    atoms, scores = (xp.concat(part, axis=1) for part in zip(*tiles, strict=True))
    if len(tiles) > 1:
        best = backend.top_k(_rank(backend, scores, sign), k)
        atoms, scores = backend.take(atoms, best), backend.take(scores, best)
    return Picks(xp.where(scores == _worst(sign), indices[:, :1], atoms), scores)
