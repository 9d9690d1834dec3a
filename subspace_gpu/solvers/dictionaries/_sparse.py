"""The rows of a SciPy sparse X as atoms."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ...backends import Array, Backend, csr_of_rows, slices
from ...samples import sparse_gram, without_empty_columns
from ._base import WholeDictionary, gather_inner, holds_square_hat, ridge_solution

_ENTRIES = 2**21  # of the atoms that are copied at once


class SparseDictionary(WholeDictionary):
    """Products are formed on the host: all at once for the device's cache, or else on demand.

    If `centred`, the atoms are xᵢ − mean, whose products are xᵢ·xⱼ − aᵢ − aⱼ. The mean is that
    of the rows from the `first` on.
    """

    def __init__(
        self, backend: Backend, X: csr_array, cache_size: float, centred: bool, first: int = 0
    ) -> None:
        self.backend, self.X = backend, without_empty_columns(X)[0]
        X, self._options = self.X, (cache_size, centred, first)
        self.n_samples = self.n_atoms = n = X.shape[0]
        self.batch_size = max(1, backend.sizes.scores // n)
        mean = X[first:].mean(axis=0, dtype=float) * centred
        self._a = (X @ mean - mean @ mean / 2).astype(X.dtype)
        self.squared_norms = backend.asarray((X * X).sum(axis=1) - 2 * self._a)
        self.gram, self._transposed = None, csr_array(X.T)
        if n * n * X.dtype.itemsize <= cache_size * 2**20:
            gram = sparse_gram(X)
            gram -= self._a
            gram -= self._a[:, None]
            self.gram = backend.asarray(gram)
        self.hat_rank = n if holds_square_hat(backend, self.gram, cache_size) else 0

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseDictionary, (self.backend, self.X, *self._options)

    def _factor_hat(self, rho: float) -> tuple[Array, ...]:
        return (ridge_solution(self.backend, self.gram, self.gram, rho),)

    def to_float64(self) -> Self:
        return type(self)(self.backend, self.X.astype(float), 0, *self._options[1:])

    def inner(self, left: Array, right: Array | None = None) -> Array:
        if self.gram is not None:
            return gather_inner(self.backend, self.gram, left, right)
        left, right = self.backend.read(left, left if right is None else right)
        size = _ENTRIES * self.n_samples // (left.shape[1] * max(self.X.nnz, 1))
        parts = slices(len(left), size)
        found = np.concatenate([self._blocks(left[part], right[part]) for part in parts])
        return self.backend.asarray(found - self._a[left][:, :, None] - self._a[right][:, None, :])

    def _blocks(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """With columns of its own for each sample, one product is block diagonal."""
        atoms = left if np.array_equal(left, right) else np.hstack([left, right])
        A, width = self.X[atoms.ravel()], atoms.shape[1]
        owners = np.repeat(np.arange(A.shape[0]) // width, np.diff(A.indptr))
        columns = np.unique(owners * A.shape[1] + A.indices, return_inverse=True)[1]
        A = csr_array((A.data, columns, A.indptr), shape=(A.shape[0], max(A.nnz, 1)))
        G = A @ A[np.arange(A.shape[0]) % width >= width - right.shape[1]].T
        G = csr_array((G.data, G.indices % right.shape[1], G.indptr), (A.shape[0], right.shape[1]))
        return np.asarray(G.toarray().reshape(len(left), width, -1)[:, : left.shape[1]])

    def scores(self, indices: Array, weights: Array, first: int = 0) -> Array:
        """Leave out the atoms before the `first`."""
        if self.gram is not None:
            return self.backend.combine(indices, weights, self.gram)[:, first:]
        W, atoms = self._combinations(indices, weights), self._transposed
        atoms = atoms[:, first:] if first else atoms
        return self.backend.asarray(self._products(W, atoms, self._a[first:]))

    def scores_by_tile(
        self, indices: Array, weights: Array, tiles: Array, atoms: Array, filled: np.ndarray
    ) -> Array:
        W = self._combinations(indices, weights)
        pairs = zip(*self.backend.read(tiles, atoms), strict=True)
        found = [self._products(W[rows], self.X[own].T, self._a[own]) for rows, own in pairs]
        return self.backend.asarray(np.stack(found))

    def _combinations(self, indices: Array, weights: Array) -> csr_array:
        indices, weights = self.backend.read(indices, weights)
        return csr_of_rows(indices, weights, self.n_samples)

    def _products(self, W: csr_array, transposed: Any, a: np.ndarray) -> np.ndarray:
        found = ((W @ self.X) @ transposed).toarray()
        if self._options[1]:
            found -= (W @ self._a)[:, None] + W.sum(axis=1)[:, None] * a
        return np.asarray(found)
