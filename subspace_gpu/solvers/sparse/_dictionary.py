"""The samples as a dictionary of atoms: all that the block solvers ask of X.

A *combination* is a pair (indices, weights) standing for one vector Σₖ weights[k]·X[indices[k]] in
each row. A sample's residual is the combination of itself, with weight 1, and its support, with
weights −c. Its own index also pads unused slots, with weight 0.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ...backends import Array, Backend, compiled, csr_of_rows
from ...execution import Shared
from ._selection import Picks, best_groups, group_size, pick_among, pick_from_all, tile_peaks

_GATHER_COST = 32  # multiply-adds of a dense product that one gathered entry costs
_TILED_FROM = 450  # samples for each feature


class Dictionary(Shared):
    """Products among the rows of a dense X, through a cached XXᵀ where that is faster."""

    def __init__(self, backend: Backend, X: Array, cache_size: float) -> None:
        n, p = X.shape
        if p > 2 * n:  # only XXᵀ matters, and the triangular factor has the same
            X, p = backend.asarray(backend.qr(X.mT)[1].mT), n
        self.backend, self.X, self.cache_size = backend, X, cache_size
        self.n_samples = n
        self.squared_norms = backend.xp.sum(X * X, axis=1)
        cached = p >= 4 * _GATHER_COST and n * n * backend.itemsize(X) <= cache_size * 2**20
        self.gram = _times_transpose(backend, X, X * 1) if cached else None  # gemm beats syrk
        # With many short atoms, writing the scores out costs more than computing them.
        self.tiled = not cached and n > _TILED_FROM * max(p, 32)
        least = backend.sizes.tile_rows if self.tiled else 256 if n <= 2**15 else 128
        self.batch_size = max(backend.sizes.scores // n, least)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.backend, *self.backend.read(self.X), self.cache_size)

    def inner(self, left: Array, right: Array) -> Array:
        """X[left[i]] @ X[right[i]]ᵀ for each row i, of shape (rows, left's width, right's)."""
        backend = self.backend
        if self.gram is not None:
            return _gathered(backend, self.gram, left, right)
        parts = [
            (left[part, :], None if left is right else right[part, :]) for part in self._parts(left)
        ]
        return backend.join([_multiplied(backend, self.X, *part) for part in parts])

    def correlate(self, indices: Array, weights: Array) -> Array:
        """The combinations' products with their own atoms."""
        return self._products(self.backend.combine(indices, weights, self.X), indices)

    def scores(self, indices: Array, weights: Array) -> Array:
        """The combinations' products with every atom."""
        backend = self.backend
        if self.gram is not None and indices.shape[1] * _GATHER_COST <= self.X.shape[1]:
            return backend.combine(indices, weights, self.gram)
        return _times_transpose(backend, backend.combine(indices, weights, self.X), self.X)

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
        backend = self.backend
        if not self.tiled:
            scores = self.scores(indices, weights)
            return pick_from_all(backend, scores, indices, shift, bias, k=k, signs=signs)

        # Keep only the best score of each group of atoms, then score the best groups again.
        vectors = backend.combine(indices, weights, self.X)
        size = group_size(self.n_samples // 4, 32)
        whole = self.n_samples // size * size
        step = max(backend.sizes.tile // self.batch_size // size, 1) * size
        tiles = [slice(start, min(start + step, whole)) for start in range(0, whole, step)]
        peaks = [
            tile_peaks(
                backend,
                self.X[tile, :],
                vectors,
                shift,
                None if bias is None else bias[tile],
                size=size,
                signs=signs,
            )
            for tile in tiles
        ]

        def scores_of(atoms: Array) -> Array:
            scores = self._products(vectors, atoms) - (0.0 if shift is None else shift)
            return scores if bias is None else scores - backend.rows(bias, atoms)

        picks = []
        for sign, parts in zip(signs, zip(*peaks, strict=True), strict=True):
            wanted = k + indices.shape[1]  # its own atoms may head some groups
            atoms = best_groups(
                backend,
                backend.asarray(backend.xp.concat(parts, axis=1)),
                k=wanted,
                size=size,
                n=self.n_samples,
            )
            picks.append(pick_among(backend, atoms, scores_of(atoms), indices, k=k, sign=sign))
        return scores_of(indices), picks

    def _products(self, vectors: Array, atoms: Array) -> Array:
        parts = self._parts(atoms)
        found = [_dots(self.backend, self.X, atoms[part, :], vectors[part, :]) for part in parts]
        return self.backend.join(found)

    def _parts(self, atoms: Array) -> list[slice]:
        """Few enough rows at a time for their gathered atoms to stay in cache."""
        count, width = atoms.shape
        size = self.backend.padded(
            max(1, self.backend.sizes.gathered // (width * self.X.shape[1])), 64
        )
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class SparseDictionary(Dictionary):
    """A SciPy sparse X. Its products are formed on the host, and only scores reach the device."""

    def __init__(self, backend: Backend, X: csr_array) -> None:
        self.backend, self.X, self.n_samples = backend, X, X.shape[0]
        self.squared_norms = backend.asarray((X * X).sum(axis=1))
        self.batch_size = max(1, backend.sizes.scores // self.n_samples)
        self.tiled, self._transposed = False, csr_array(X.T)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseDictionary, (self.backend, self.X)

    def inner(self, left: Array, right: Array) -> Array:
        left, right = self.backend.read(left, right)
        atoms = self.X[left.ravel()]
        products = [(atoms * self.X[j.repeat(left.shape[1])]).sum(axis=1) for j in right.T]
        return self.backend.asarray(np.stack(products, axis=1).reshape(*left.shape, -1))

    def scores(self, indices: Array, weights: Array) -> Array:
        indices, weights = self.backend.read(indices, weights)
        vectors = csr_of_rows(indices, weights, self.n_samples) @ self.X
        return self.backend.asarray((vectors @ self._transposed).toarray())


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
def _multiplied(backend: Backend, X: Array, left: Array, right: Array | None) -> Array:
    atoms = backend.rows(X, left)
    return atoms @ (atoms if right is None else backend.rows(X, right)).mT


@compiled
def _dots(backend: Backend, X: Array, atoms: Array, vectors: Array) -> Array:
    return (backend.rows(X, atoms) @ vectors[:, :, None])[:, :, 0]
