"""Dense atoms: the rows of X, a dictionary that the user gives, or those of many small problems."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...backends import Array, Backend, compiled, slices
from ...execution import Shared, to_width
from ._base import (
    Dictionary,
    Picks,
    Query,
    WholeDictionary,
    gather_inner,
    holds_square_hat,
    pick_from_all,
    ridge_solution,
    times_transpose,
    worst,
)
from ._half import HalfScans

_GATHER_COST = 32  # multiply-adds of a dense product that one gathered entry costs
_HALF_FROM = 2**13  # atoms; with fewer, scoring the best again costs what half precision saves


class DenseDictionary(WholeDictionary):
    """Products among the rows of a dense X, through a cached XXᵀ where that is faster."""

    def __init__(self, backend: Backend, X: Array, cache_size: float) -> None:
        n, p = X.shape
        self.backend, self.X, self.cache_size = backend, X, cache_size
        self.n_samples = self.n_atoms = n
        self.squared_norms = _squared_norms(backend, X)
        is_wide = p >= 4 * _GATHER_COST
        cached = is_wide and n * n * backend.itemsize(X) <= cache_size * 2**20
        self.gram = times_transpose(backend, X, X) if cached else None
        self.may_halve = is_wide and not cached and n >= _HALF_FROM and backend.itemsize(X) == 4
        self.may_halve &= backend.half_type is not None
        self.batch_size = max(backend.sizes.scores // n, 256 if n <= 2**15 else 128)
        if n < 2 * p and holds_square_hat(backend, self.gram, cache_size):
            self.hat_rank = n
        elif p < n:
            self.hat_rank = p

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.backend, *self.backend.read(self.X), self.cache_size)

    def inner(self, left: Array, right: Array | None = None) -> Array:
        backend = self.backend
        if self.gram is not None:
            return gather_inner(backend, self.gram, left, right)
        parts = [
            (left[part, :], None if right is None else right[part, :]) for part in self._parts(left)
        ]
        return backend.join([_inner_products(backend, self.X, *part) for part in parts])

    def correlate(self, indices: Array, weights: Array) -> Array:
        if self.gram is not None and self.X.shape[1] > 2 * self.n_samples:
            return super().correlate(indices, weights)
        return self._products(self.backend.combine(indices, weights, self.X), indices)

    def scores(self, indices: Array, weights: Array) -> Array:
        backend = self.backend
        if self.gram is not None and is_quicker_to_gather(indices.shape[1], *self.X.shape):
            return backend.combine(indices, weights, self.gram)
        return times_transpose(backend, backend.combine(indices, weights, self.X), self.X)

    def scores_by_tile(
        self, indices: Array, weights: Array, tiles: Array, atoms: Array, filled: np.ndarray
    ) -> Array:
        backend, (count, width) = self.backend, atoms.shape
        vectors = backend.combine(indices, weights, self.X)
        size = backend.fitting(backend.sizes.gathered, width * self.X.shape[1])
        found = []
        for part in slices(count, size):
            used = backend.padded_size(max(int(filled[part].max()), 1), "tiles")
            found.append(
                _by_tile(backend, self.X, vectors, tiles[part, :], atoms[part, :], used=used)
            )
        return backend.join(found)

    def _factor_hat(self, rho: float) -> tuple[Array, ...]:
        backend, X = self.backend, self.X
        if self.hat_rank == self.n_samples:
            return (ridge_solution(backend, self.gram, self.gram, rho),)
        return X, ridge_solution(backend, X.mT @ X, X.mT, rho)

    def to_float64(self) -> Self:
        xp = self.backend.xp
        return type(self)(self.backend, xp.astype(self.X, xp.float64), 0)

    @cached_property
    def half(self) -> HalfScans:
        return HalfScans.of(self.backend, self.X, self.squared_norms)

    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        if not (self.may_halve and self.half.is_useful):
            return super().scan(query)
        backend, (indices, weights, _, _, shift, bias, _) = self.backend, query
        vectors = backend.combine(indices, weights, self.X)

        def scores_of(atoms: Array) -> Array:
            scores = self._products(vectors, atoms) - (0.0 if shift is None else shift)
            return scores if bias is None else scores - backend.rows(bias, atoms)

        return scores_of(indices), self.half.scan(query, vectors, scores_of, super().scan)

    def _products(self, vectors: Array, atoms: Array) -> Array:
        parts = self._parts(atoms)
        found = [_dots(self.backend, self.X, atoms[part, :], vectors[part, :]) for part in parts]
        return self.backend.join(found)

    def _parts(self, atoms: Array) -> list[slice]:
        """Return few enough rows at a time for their gathered atoms to stay in cache."""
        count, width = atoms.shape
        size = self.backend.fitting(self.backend.sizes.gathered, width * self.X.shape[1], "sample")
        return slices(count, size)


def is_quicker_to_gather(count: int, n: int, p: int) -> bool:
    """Whether to sum so many rows of cached products, of n entries, and not of p with a product."""
    return count * _GATHER_COST * (n - p) <= n * p


def _rebuild(backend: Backend, X: np.ndarray, cache_size: float) -> Dictionary:
    with backend.scope():
        return DenseDictionary(backend, backend.asarray(X), cache_size)


@compiled
def _squared_norms(backend: Backend, X: Array) -> Array:
    return backend.xp.sum(X * X, axis=1)


@compiled
def _inner_products(backend: Backend, X: Array, left: Array, right: Array | None) -> Array:
    atoms = backend.rows(X, left)
    return atoms @ (atoms if right is None else backend.rows(X, right)).mT


@compiled
def _dots(backend: Backend, X: Array, atoms: Array, vectors: Array) -> Array:
    return (backend.rows(X, atoms) @ vectors[:, :, None])[:, :, 0]


@compiled
def _by_tile(
    backend: Backend, X: Array, vectors: Array, tiles: Array, atoms: Array, *, used: int
) -> Array:
    scores = backend.rows(vectors, tiles[:, :used]) @ backend.rows(X, atoms).mT
    if used == tiles.shape[1]:
        return scores
    rest = backend.zeros((tiles.shape[0], tiles.shape[1] - used, atoms.shape[1]), X)
    return backend.xp.concat([scores, rest], axis=1)


# Many small problems as one dictionary, in which a sample sees only those of its own.


class StackedDictionary(Dictionary, Shared):
    """Row i of the table has sample i's products with its own problem's samples, then zeros."""

    def __init__(self, backend: Backend, problems: Sequence[Array]) -> None:
        sizes = np.array([X.shape[0] for X in problems])
        self.backend, self.problems = backend, problems
        self.n_samples, self.n_atoms = int(sizes.sum()), int(sizes.max())
        self.table = backend.join([_products(backend, X, width=self.n_atoms) for X in problems])
        firsts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        self.firsts, self.sizes = backend.asarray(firsts), backend.asarray(np.repeat(sizes, sizes))
        columns = backend.arange(self.n_samples) - self.firsts
        self.squared_norms = backend.take(self.table, columns[:, None])[:, 0]
        self.batch_size = max(backend.sizes.scores // 4 // self.n_atoms, 1)

    def inner(self, left: Array, right: Array | None = None) -> Array:
        return _inner(self.backend, self.table, self.firsts, left, left if right is None else right)

    def to_float64(self) -> Self:
        xp = self.backend.xp
        return type(self)(self.backend, [xp.astype(X, xp.float64) for X in self.problems])

    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        backend, (indices, weights, k, (sign,), shift, bias, _) = self.backend, query
        scores = backend.combine(indices, weights, self.table)
        return _pick(backend, scores, indices, self.firsts, self.sizes, shift, bias, k=k, sign=sign)


@compiled
def _products(backend: Backend, X: Array, *, width: int) -> Array:
    return to_width(backend, X @ X.mT, width)


@compiled
def _inner(backend: Backend, table: Array, firsts: Array, left: Array, right: Array) -> Array:
    columns = right - backend.rows(firsts, left[:, :1])
    entries = left[:, :, None] * table.shape[1] + columns[:, None, :]
    return backend.rows(backend.xp.reshape(table, (-1,)), entries)


@compiled
def _pick(
    backend: Backend,
    scores: Array,
    indices: Array,
    firsts: Array,
    sizes: Array,
    shift: Array,
    bias: Array,
    *,
    k: int,
    sign: int,
) -> tuple[Array, list[Picks]]:
    first, size = (backend.rows(x, indices[:, :1]) for x in (firsts, sizes))
    columns = backend.arange(scores.shape[1])
    if shift is not None:
        scores -= shift
    if bias is not None:
        scores -= backend.rows(bias, backend.xp.where(columns < size, first + columns, first))
    scores = backend.xp.where(columns < size, scores, worst(sign))
    own_scores, ((atoms, found),) = pick_from_all(
        backend, scores, indices - first, k=k, signs=(sign,)
    )
    return own_scores, [Picks(atoms + first, found)]
