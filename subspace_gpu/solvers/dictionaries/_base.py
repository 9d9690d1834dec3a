"""The samples as a dictionary of atoms: all that the block solvers ask of X.

A *combination* is a pair (indices, weights) standing for one vector Σₖ weights[k]·X[indices[k]] in
each row. A sample's residual is the combination of itself, with weight 1, and its support, with
weights −c. Its own index comes first, and also pads unused slots, with weight 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Literal, NamedTuple, Self

import numpy as np

from ...backends import Array, Backend, compiled
from ...execution import Runner, Shared, in_batches

Metric = Literal["angle", "cosine", "euclidean"]


class Picks(NamedTuple):
    """Atoms and their scores, best first."""

    indices: Array
    scores: Array


class Query(NamedTuple):
    """A request to score every atom against each combination, and pick the k best outside it."""

    indices: Array
    weights: Array
    k: int
    signs: tuple[int, ...] = (0,)  # 0 ranks by magnitude, 1 takes the largest and −1 the smallest
    shift: Array = None  # a column that is subtracted from the products
    bias: Array = None  # and a number for each atom that is
    floor: Array = None  # a column of scores, below which the picks need not be the very best

    def among(self, part: Callable[[Array], Array]) -> "Query":
        """Return the query of some combinations, whose rows `part` takes from an array."""
        shift, floor = (x if x is None else part(x) for x in (self.shift, self.floor))
        indices, weights = part(self.indices), part(self.weights)
        return self._replace(indices=indices, weights=weights, shift=shift, floor=floor)


class Dictionary(ABC):
    """The atoms that each sample may draw on."""

    backend: Backend
    n_samples: int
    n_atoms: int  # that one sample sees, itself included
    batch_size: int  # of a scan
    squared_norms: Array
    hat_rank = 0  # the side of the system that `hat_matrix` solves, or 0 if it has none

    @abstractmethod
    def inner(self, left: Array, right: Array | None = None) -> Array:
        """Return X[left[i]] @ X[right[i]]ᵀ for each row i. None stands for `left` again."""

    def correlate(self, indices: Array, weights: Array) -> Array:
        """Return the combinations' products with their own atoms."""
        return (self.inner(indices) @ weights[:, :, None])[:, :, 0]

    @abstractmethod
    def to_float64(self) -> Self:
        """Return the same atoms in double precision."""

    @cached_property
    def in_float64(self) -> Self:
        return self.to_float64()

    @abstractmethod
    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        """Return the scores of the combinations' own atoms, and the picks for each sign.

        Where atoms run out, the pick is the sample's own index.
        """

    def offers(self, diagonal: Array, atoms: Array) -> Array:
        """Return whether each sample in the column `diagonal` may draw on each of its atoms."""
        return atoms != diagonal

    def samples_at(self, places: Array) -> Array:
        """Return the samples at these places in the order in which blocks take them."""
        return places

    def by_sample(self, arrays: Sequence[Array]) -> list[Array]:
        """Return arrays that have a row for each place with a row for each sample."""
        return list(arrays)


class WholeDictionary(Dictionary, Shared):
    """A dictionary in which every sample sees every atom."""

    _hat: tuple[float, tuple[Array, ...]] | None = None

    @abstractmethod
    def scores(self, indices: Array, weights: Array) -> Array:
        """Return the combinations' products with every atom."""

    @abstractmethod
    def scores_by_tile(
        self, indices: Array, weights: Array, tiles: Array, atoms: Array, filled: np.ndarray
    ) -> Array:
        """Return the products of the combinations in each row of `tiles` with that of `atoms`.

        Only the first `filled` of each row are needed.
        """

    @abstractmethod
    def _factor_hat(self, rho: float) -> tuple[Array, ...]: ...

    def hat_matrix(self, rho: float) -> tuple[Array, ...]:
        """Return factors whose product is XXᵀ(XXᵀ + ρI)⁻¹, the hat matrix of ridge regression."""
        if self._hat is None or self._hat[0] != rho:
            self._hat = rho, self._factor_hat(rho)
        return self._hat[1]

    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        indices, weights, k, signs, shift, bias, _ = query
        scores = self.scores(indices, weights)
        return pick_from_all(self.backend, scores, indices, shift, bias, k=k, signs=signs)


@compiled
def residual_of(backend: Backend, diagonal: Array, support: Array, c: Array) -> tuple[Array, Array]:
    """Return the combination x − cX."""
    xp = backend.xp
    weights = xp.concat([xp.ones_like(diagonal, dtype=c.dtype), -c], axis=1)
    return xp.concat([diagonal, support], axis=1), weights


def holds_square_hat(backend: Backend, gram: Array | None, cache_size: float) -> bool:
    """Whether the cache has room beside XXᵀ for the hat matrix, and for solving for it."""
    if gram is None:
        return False
    return bool(4 * gram.shape[0] ** 2 * backend.itemsize(gram) <= cache_size * 2**20)


@compiled
def ridge_solution(backend: Backend, gram: Array, B: Array, rho: float) -> Array:
    """Return (gram + ρI)⁻¹B."""
    return backend.solve_definite(gram + rho * backend.eye(gram.shape[0], gram), B)


@compiled
def gather_inner(backend: Backend, gram: Array, left: Array, right: Array | None) -> Array:
    """Return what `inner` does, from a cached XXᵀ."""
    flat = left[:, :, None] * gram.shape[0] + (left if right is None else right)[:, None, :]
    return backend.rows(backend.xp.reshape(gram, (-1,)), flat)


@compiled
def times_transpose(backend: Backend, A: Array, B: Array) -> Array:
    return A @ B.mT


# Exact top-k at about the price of a maximum: the k best entries lie in the k best groups.
#
# A `sign` of 0 ranks scores by magnitude, 1 takes the largest and −1 the smallest.


def group_size(width: int, k: int) -> int:
    """It balances ranking the groups against looking inside the best k."""
    return max(16, math.isqrt(width // k) // 2)


def signed_scores(backend: Backend, scores: Array, sign: int) -> Array:
    return backend.xp.abs(scores) if sign == 0 else scores if sign > 0 else -scores


def _peaks(backend: Backend, grouped: Array, sign: int) -> Array:
    if sign == 0:
        return backend.max_abs(grouped, axis=1)
    return backend.xp.max(grouped, axis=1) if sign > 0 else -backend.xp.min(grouped, axis=1)


def worst(sign: int) -> float:
    return -sign * math.inf if sign else 0.0


def _with_rest(backend: Backend, members: Array, start: int, stop: int) -> Array:
    """Return the best groups' columns, and those too few to fill a group."""
    xp, count = backend.xp, members.shape[0]
    rest = xp.broadcast_to(start + backend.arange(stop - start), (count, stop - start))
    return xp.concat([xp.reshape(members, (count, -1)), rest], axis=1)


def best_columns(backend: Backend, scores: Array, k: int, sign: int) -> Array:
    """Return the columns of the k best scores in each row, best first."""
    count, width = scores.shape
    size = group_size(width, k)
    groups = width // size
    if groups < 4 * k or k == 1:
        return backend.top_k(signed_scores(backend, scores, sign), min(k, width))
    # A group is every `groups`-th column, so that the maximum runs over long contiguous rows.
    grouped = backend.xp.reshape(scores[:, : size * groups], (count, size, groups))
    best = backend.top_k(_peaks(backend, grouped, sign), k)
    members = best[:, None, :] + groups * backend.arange(size)[:, None]
    columns = _with_rest(backend, members, size * groups, width)
    inside = signed_scores(backend, backend.take(scores, columns), sign)
    return backend.take(columns, backend.top_k(inside, k))


def picks_of(backend: Backend, atoms: Array, scores: Array, excluded: Array, sign: int) -> Picks:
    """Return the picks, with the sample itself where the atoms have run out."""
    return Picks(backend.xp.where(scores == worst(sign), excluded[:, :1], atoms), scores)


@compiled
def pick_from_all(
    backend: Backend, scores: Array, excluded: Array, *terms: Array, k: int, signs: tuple[int, ...]
) -> tuple[Array, list[Picks]]:
    """Pick from the products with every atom less any `terms`. It may overwrite them."""
    for term in terms:
        if term is not None:
            scores -= term
    own_scores, picks = backend.take(scores, excluded), []
    for sign in signs:
        scores = backend.put(scores, excluded, backend.xp.full_like(own_scores, worst(sign)))
        best = best_columns(backend, scores, k, sign)
        picks.append(picks_of(backend, best, backend.take(scores, best), excluded, sign))
    return own_scores, picks


# Each sample's nearest atoms, which are both the TSC graph and the first working set.


def nearest(runner: Runner, dictionary: Dictionary, k: int, metric: Metric = "angle") -> Picks:
    """Return for each i the k largest |xᵢ·xⱼ|, or xᵢ·xⱼ for "cosine", or the k nearest xⱼ."""
    k = min(k, dictionary.n_atoms - 1)
    stage = "distances" if metric == "euclidean" else "correlations"
    found = runner.run(stage, partial(_nearest_in_block, dictionary, k, metric))
    return Picks(*dictionary.by_sample(found))


def _nearest_in_block(dictionary: Dictionary, k: int, metric: Metric, rows: range) -> list[Array]:
    backend = dictionary.backend
    # The least ‖xᵢ − xⱼ‖ has the largest xᵢ·xⱼ − ½‖xⱼ‖².
    bias = dictionary.squared_norms / 2 if metric == "euclidean" else None
    sign = 0 if metric == "angle" else 1

    def scan(places: Array) -> Picks:
        diagonal = dictionary.samples_at(places)
        weights = backend.xp.ones_like(diagonal, dtype=dictionary.squared_norms.dtype)
        return dictionary.scan(Query(diagonal, weights, k, (sign,), bias=bias))[1][0]

    return in_batches(backend, scan, rows, dictionary.batch_size)
