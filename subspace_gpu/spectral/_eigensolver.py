"""Chebyshev-filtered subspace iteration, for a matrix whose spectrum lies in [−1, 1].

A polynomial filter damps the spectrum below a *cut* in a block of vectors. Rayleigh–Ritz then gives
the best eigenpairs in the block's span, and the lowest of their values gives the next cut.
Lanczos methods would miss copies of a repeated eigenvalue, and a perfect affinity has K of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from sklearn.exceptions import ConvergenceWarning

from .._warnings import warn
from ..backends import Array, Backend, compiled, require_finite, uniform
from ._graph import Graph, product

_PATIENCE, _MOST_PRODUCTS = 400, 10_000  # sparse products
LOWEST_DEGREE, HIGHEST_DEGREE = 8, 400
_LARGE = 20_000  # nodes, from which one long filter can cost more than a coarser graph
_GROWTH = 1e3  # of one filter across the block, which float32 must still tell apart
_SMOOTHING = 20  # the growth of a filter that is too short to reach the block
_VALUE = 0.05  # residual over 1 − λ, for a pair whose vector is not needed
_ANGLE = 0.01  # residual over distance to the rest of the spectrum, which bounds the error


class Pairs(NamedTuple):
    """A block of Ritz pairs, descending."""

    values: np.ndarray
    vectors: Array
    residuals: np.ndarray


class Goal(NamedTuple):
    """How many values are wanted, and of how many of them the vectors too."""

    n_values: int
    n_vectors: int

    def shortfall(self, pairs: Pairs, floor: float, settled: Any = False) -> float:
        """Return the worst residual that is still too large, or 0. `settled` values pass anyway."""
        values, residuals = pairs.values, pairs.residuals
        # Vectors that the block cannot tell from the rest belong to one repeated eigenvalue.
        distances = np.maximum(values - values[-1], 0.1 * (1 - values))
        for_value = np.where(settled, np.inf, _VALUE * (1 - values))
        wanted = np.where(np.arange(len(values)) < self.n_vectors, _ANGLE * distances, for_value)
        return float((residuals * (residuals > np.maximum(wanted, floor)))[: self.n_values].max())


def iterate(S: Graph, V: Array, goal: Goal) -> tuple[Pairs, float]:
    """Improve the block V, and return its pairs and their shortfall.

    It stops short if the filter would need too high a degree, as on a graph with long paths.
    """
    longest = S.backend.sizes.filter_degree if S.n_nodes >= _LARGE else HIGHEST_DEGREE
    cut, degree, products = 0.0, LOWEST_DEGREE, 0
    while True:
        pairs = _ritz_pairs(S, _chebyshev(S, V, degree, cut))
        products += degree
        residual = goal.shortfall(pairs, 16 * S.backend.eps(V))
        V, cut = pairs.vectors, _cut_below(pairs.values)
        degree = _degree_for(cut)
        if not residual or products >= _PATIENCE or degree > longest:
            return pairs, residual


def refine(
    S: Graph, precise: Graph, V: Array, values: np.ndarray, goal: Goal, longest: int
) -> tuple[Pairs, float]:
    """Improve a start from a coarser graph. It errs in high frequencies, so filters begin short."""
    products = 0
    while True:
        cut = min(_cut_below(values), _cut_within(longest))
        degree = min(_degree_for(cut), longest)
        pairs = _ritz_pairs(precise, _chebyshev(S, V, degree, cut))
        # A residual overstates a value's error, so one that longer filters leave alone is done.
        settled = products > 0 and np.abs(pairs.values - values) <= _VALUE * (1 - values)
        products += degree
        # What is left to tell apart is cuts that are all nearly free.
        floor = max(16 * S.backend.eps(S.entries), 1e-7 * products)
        residual = goal.shortfall(pairs, floor, settled)
        if not residual or products >= _MOST_PRODUCTS:
            return pairs, residual
        V, values, longest = pairs.vectors, pairs.values, 2 * longest


def _chebyshev(S: Graph, V: Array, degree: int, cut: float) -> Array:
    V = S.backend.xp.astype(V, S.entries.dtype, copy=False)
    return _filter(S.backend, S.operator, V, degree, cut, sparse=S.is_sparse)


@compiled
def _filter(
    backend: Backend, operator: Any, V: Array, degree: int, cut: float, *, sparse: bool
) -> Array:
    """Apply ± the Chebyshev polynomial that stays within ±1 on [−1, cut] and grows above it."""
    centre, radius = (cut - 1) / 2, (cut + 1) / 2

    def centred(V: Array) -> Array:
        return backend.plus_product(product(backend, operator, V, sparse), -centre, V)

    # Tₖ₊₁ = 2xTₖ − Tₖ₋₁ takes one pass less for T₀, T₁, −T₂, −T₃, …, whose factor alternates.
    def step(_: Any, state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        previous, current, factor = state
        return current, backend.plus_product(previous, factor, centred(current)), -factor

    return backend.repeat(degree - 1, step, (V, centred(V) / radius, -2 / radius))[1]


def _ritz_pairs(S: Graph, V: Array) -> Pairs:
    backend = S.backend
    V = backend.xp.astype(V, S.entries.dtype, copy=False)
    V, spectrum = _rayleigh_ritz(backend, S.operator, V, sparse=S.is_sparse)
    values, residuals = backend.read(spectrum)[0]
    if not np.isfinite(residuals).all():
        require_finite(backend, spectrum, "The eigensolver")
    return Pairs(values, V, residuals)


@compiled
def _rayleigh_ritz(
    backend: Backend, operator: Any, V: Array, *, sparse: bool
) -> tuple[Array, Array]:
    xp = backend.xp
    Q = backend.qr(V)[0]
    image = product(backend, operator, Q, sparse)
    values, rotation = backend.eigh(-(Q.mT @ image))
    V = Q @ rotation
    return V, xp.stack([-values, xp.linalg.vector_norm(image @ rotation + V * values, axis=0)])


def _cut_below(values: np.ndarray) -> float:
    return float(np.clip(values[-1] - 0.1 * (1 - values[-1]), -0.9, 1 - 1e-5))


def _degree_for(cut: float) -> int:
    reach = math.acosh((3 - cut) / (1 + cut))  # the filter grows as cosh(degree·reach) at 1
    return min(max(2, math.ceil(math.acosh(_GROWTH) / reach)), HIGHEST_DEGREE)


def _cut_within(degree: int) -> float:
    """Return the cut at which a filter of this degree grows by `_SMOOTHING`."""
    step = math.cosh(math.acosh(_SMOOTHING) / degree)
    return (3 - step) / (1 + step)


# The leading eigenvectors of a normalised affinity, and the choice of a start for them.

_DENSE_UP_TO = 500
_LANES = 8  # a sparse product with 17 vectors takes as long as one with 24
_SHRINK = 12  # nodes in an average aggregate of a coarser graph


def leading_eigenvectors(
    S: Graph, count: int, n_vectors: int, known: Array, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """Return the `count` largest eigenvalues of S, descending and on the host, and their vectors.

    `known` holds the components' own eigenvectors in its columns, as a head start. Only the first
    `n_vectors` vectors need be accurate: a value converges much sooner.
    """
    width = S.backend.padded_size(_LANES * math.ceil((count + max(5, count // 4)) / _LANES))
    pairs, residual = _leading(S, Goal(count, n_vectors), width, known, rng)
    if residual:
        warn(
            f"The eigensolver stopped with a residual of {residual:.1e}: the graph has many "
            "nearly separate parts.",
            ConvergenceWarning,
        )
    return pairs.values[:count], S.backend.xp.astype(pairs.vectors[:, :count], known.dtype)


def _leading(
    S: Graph, goal: Goal, width: int, known: Array, rng: np.random.Generator
) -> tuple[Pairs, float]:
    """Return a block of that width, and its shortfall."""
    backend, n = S.backend, S.n_nodes
    if n <= max(_DENSE_UP_TO, 5 * width):
        values, vectors = backend.eigh(S.dense())
        require_finite(backend, vectors, "The eigendecomposition of the affinity")
        values = backend.read(values)[0][::-1][:width]
        return Pairs(values, backend.xp.flip(vectors, axis=1)[:, : len(values)], 0 * values), 0.0
    random = uniform(backend, (n, width - known.shape[1]), known, rng)
    pairs, residual = iterate(S, backend.xp.concat([known, random], axis=1), goal)
    return _from_coarse(S, pairs, goal, known, rng) if residual else (pairs, residual)


def _from_coarse(
    S: Graph, slow: Pairs, goal: Goal, known: Array, rng: np.random.Generator
) -> tuple[Pairs, float]:
    """A filter needs as many steps as the graph is long, so start again from a shorter graph.

    Such a graph's eigenvalues can differ by less than float32 resolves. The filters can do with
    it, as they only have to find the block's span.
    """
    backend, width = S.backend, len(slow.values)
    known = backend.read(known)[0].astype(float)
    matrix = csr_array(S.matrix if S.is_sparse else backend.read(S.matrix)[0], dtype=float)
    matrix = _renormalise(matrix, roots := known.sum(axis=1))
    dtype = np.float64 if backend.has_float64 else np.float32
    precise = Graph.of(backend, matrix) if backend.has_float64 else S
    coarse, P = _coarsen(matrix, roots, rng)
    if not 2 * width <= P.shape[1] <= S.n_nodes / 2:
        return refine(S, precise, slow.vectors, slow.values, goal, HIGHEST_DEGREE)
    smaller, head = Graph.of(backend, coarse.astype(dtype)), (P.T @ known).astype(dtype)
    (values, V, _), _ = _leading(smaller, goal, width, backend.asarray(head), rng)
    weights, groups = backend.asarray(P.data.astype(dtype)), backend.asarray(P.indices.astype(int))
    start = backend.rows(V, groups) * weights[:, None]
    return refine(S, precise, start, values, goal, LOWEST_DEGREE)


def _renormalise(S: csr_array, roots: np.ndarray) -> csr_array:
    """Return S with loops that undo its rounding, so that `roots` has the eigenvalue 1."""
    return csr_array(S + diags_array(1 - S @ roots / roots))


def _coarsen(
    S: csr_array, roots: np.ndarray, rng: np.random.Generator
) -> tuple[csr_array, csr_array]:
    """Return PᵀSP and P, whose orthonormal columns are √degree on each aggregate.

    A node joins the nearest of some random seeds. An edge is as long as it is weak, so that
    aggregates end at the bottlenecks, and a part that only weak edges lead to has its own seed.
    """
    n = len(roots)
    pattern = S.indices.astype(np.int32), S.indptr.astype(np.int32)  # as SciPy's Dijkstra needs
    lengths = csr_array((1 / np.maximum(S.data, 1e-30), *pattern), shape=S.shape)
    parts = connected_components(0.05 * np.median(S.data) < S, directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1]
    seeds = np.union1d(firsts, rng.choice(n, n // _SHRINK, replace=False))
    sources = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
    groups = np.searchsorted(seeds, sources)
    norms = np.sqrt(np.bincount(groups, roots**2))
    P = csr_array((roots / norms[groups], (np.arange(n), groups)))
    return csr_array(P.T @ S @ P), P
