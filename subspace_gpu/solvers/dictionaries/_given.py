"""Atoms other than the samples. The first n rows of Z are the samples, and the others the atoms."""

from abc import abstractmethod
from typing import Self

from scipy.sparse import csr_array

from ...backends import Array, Backend, compiled
from ...execution import Shared
from ._base import Dictionary, Picks, Query, WholeDictionary, pick_from_all
from ._dense import DenseDictionary, is_quicker_to_gather, times_transpose
from ._sparse import SparseDictionary


class _Given(Dictionary, Shared):
    """A scan has a column for each atom, after one that stands for the sample itself."""

    def __init__(self, rows: WholeDictionary, n: int) -> None:
        self.backend, self.squared_norms = rows.backend, rows.squared_norms
        self.n_samples, self.n_atoms = n, rows.n_atoms - n + 1
        self.batch_size = max(self.backend.sizes.scores // self.n_atoms, 256)

    @abstractmethod
    def _scores(self, indices: Array, weights: Array) -> tuple[Array, Array]:
        """Return the combinations' products with the last `n_atoms` rows, and with their sample."""

    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        backend, (indices, weights, k, signs, shift, bias, _) = self.backend, query
        (scores, diagonal), n = self._scores(indices, weights), self.n_samples
        terms = shift, None if bias is None else bias[n - 1 :]
        scores = backend.set_slice(scores, 0, diagonal)
        found, picks = pick_from_all(
            backend, scores, self._columns(indices), *terms, k=k, signs=signs
        )
        return found, [_as_rows(backend, best, indices, n) for best in picks]

    def _columns(self, indices: Array) -> Array:
        return self.backend.clip(indices - (self.n_samples - 1), 0, self.n_atoms)


class GivenDictionary(_Given):
    def __init__(self, backend: Backend, Z: Array, n: int, cache_size: float) -> None:
        self.rows, atoms = DenseDictionary(backend, Z, 0), [0 * Z[:1, :], Z[n:, :]]
        self.atoms = DenseDictionary(backend, backend.xp.concat(atoms), cache_size)
        super().__init__(self.rows, n)
        self.products = None  # of every row of Z with the atoms
        size = Z.shape[0] * self.n_atoms * backend.itemsize(Z)
        if self.atoms.gram is not None and size <= cache_size * 2**20:
            self.products = times_transpose(backend, Z, self.atoms.X)

    def inner(self, left: Array, right: Array | None = None) -> Array:
        right = right if right is None else self._columns(right)
        return self.atoms.inner(self._columns(left), right)

    def correlate(self, indices: Array, weights: Array) -> Array:
        return self.rows.correlate(indices, weights)

    def to_float64(self) -> Self:
        xp = self.backend.xp
        return type(self)(self.backend, xp.astype(self.rows.X, xp.float64), self.n_samples, 0)

    def _scores(self, indices: Array, weights: Array) -> tuple[Array, Array]:
        backend, Z, atoms = self.backend, self.rows.X, self.atoms.X
        vectors = backend.combine(indices, weights, Z)
        if self.products is not None and is_quicker_to_gather(indices.shape[1], *atoms.shape):
            scores = backend.combine(indices, weights, self.products)
        else:
            scores = times_transpose(backend, vectors, atoms)
        return scores, backend.xp.vecdot(vectors, backend.rows(Z, indices[:, 0]))


class SparseGivenDictionary(_Given):
    def __init__(
        self, backend: Backend, Z: csr_array, n: int, cache_size: float, centred: bool
    ) -> None:
        self.rows, self.centred = SparseDictionary(backend, Z, cache_size, centred, n), centred
        super().__init__(self.rows, n)

    def inner(self, left: Array, right: Array | None = None) -> Array:
        return self.rows.inner(left, right)

    def to_float64(self) -> Self:
        return type(self)(self.backend, self.rows.X.astype(float), self.n_samples, 0, self.centred)

    def _scores(self, indices: Array, weights: Array) -> tuple[Array, Array]:
        diagonal = self.backend.xp.vecdot(self.inner(indices[:, :1], indices)[:, 0, :], weights)
        return self.rows.scores(indices, weights, self.n_samples - 1), diagonal


@compiled
def _as_rows(backend: Backend, picks: Picks, indices: Array, n: int) -> Picks:
    rows = backend.xp.where(picks.indices > 0, picks.indices + (n - 1), indices[:, :1])
    return Picks(rows, picks.scores)
