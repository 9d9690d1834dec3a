"""The leading eigenvectors of a normalised affinity, whose spectrum lies in [−1, 1].

Lanczos methods miss copies of a repeated eigenvalue, and a perfect affinity has K of them. So large
graphs get a block method: Chebyshev-filtered subspace iteration.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from sklearn.exceptions import ConvergenceWarning

from .._warnings import quiet, warn
from ..backends import Array, Backend, compiled, require_finite, uniform
from ._coarse import coarsened
from ._graph import Graph, product

_DENSE_UP_TO = 500
_LANES = 8  # a sparse product with 17 vectors takes as long as one with 24
_PATIENCE, _MOST_PRODUCTS, _HIGHEST_DEGREE = 400, 10_000, 400  # sparse products
_RESOLVED = 1e-3  # the width of a block's spectrum below which float32 will not do
_GROWTH = 1e3  # of one filter across the block, which float32 must still tell apart
_VALUE = 0.05  # residual over 1 − λ, for a pair whose vector is not needed
_ANGLE = 0.01  # residual over distance to the rest of the spectrum, which bounds the error


class Pairs(NamedTuple):
    """A block of Ritz pairs, descending."""

    values: np.ndarray
    vectors: Array
    residual: float  # the worst among those that are wanted; 0 once they have converged


def leading_eigenvectors(
    S: Graph, count: int, n_vectors: int, known: Array, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """The `count` largest eigenvalues of S, descending and on the host, and their vectors.

    `known` holds the components' own eigenvectors in its columns, as a head start. Only the first
    `n_vectors` vectors need be accurate: a value converges much sooner.
    """
    backend, n = S.backend, S.n_nodes
    width = backend.padded(_LANES * math.ceil((count + max(5, count // 4)) / _LANES))
    if n <= max(_DENSE_UP_TO, 5 * width):
        values, vectors = backend.eigh(S.dense())
        require_finite(backend, vectors, "The eigendecomposition of the affinity")
        return backend.read(values)[0][::-1][:count], backend.xp.flip(vectors, axis=1)[:, :count]

    random = uniform(backend, (n, width - known.shape[1]), known, rng)
    start = backend.xp.concat([known, random], axis=1)
    pairs = _iterate(S, start, 0.0, count, n_vectors, _PATIENCE)
    if pairs.residual:
        pairs = _from_coarse(S, pairs, count, n_vectors, known, rng)
    if pairs.residual:
        warn(
            f"The eigensolver stopped with a residual of {pairs.residual:.1e}: the graph has many "
            "nearly separate parts.",
            ConvergenceWarning,
        )
    return pairs.values[:count], backend.xp.astype(pairs.vectors[:, :count], known.dtype)


def _from_coarse(
    S: Graph, slow: Pairs, count: int, n_vectors: int, known: Array, rng: np.random.Generator
) -> Pairs:
    """A filter needs as many steps as the graph is long, so start again from a shorter graph.

    Such a graph's eigenvalues can differ by less than float32 resolves.
    """
    backend, width = S.backend, len(slow.values)
    known = backend.read(known)[0].astype(float)
    matrix = csr_array(S.matrix if S.is_sparse else backend.read(S.matrix)[0], dtype=float)
    matrix = _renormalised(matrix, roots := known.sum(axis=1))
    coarse, P = coarsened(matrix, roots, rng)
    if not 2 * width <= P.shape[1] <= S.n_nodes / 2:
        return _iterate(S, slow.vectors, _cut_below(slow.values), count, n_vectors, _MOST_PRODUCTS)
    wide = backend.has_float64 and 1 - slow.values[-1] < _RESOLVED
    dtype = np.float64 if wide else f"f{backend.itemsize(S.entries)}"
    with quiet():
        smaller, head = Graph.of(backend, coarse.astype(dtype)), (P.T @ known).astype(dtype)
        values, V = leading_eigenvectors(smaller, width, n_vectors, backend.asarray(head), rng)
    weights, groups = backend.asarray(P.data.astype(dtype)), backend.asarray(P.indices.astype(int))
    start = backend.rows(V, groups) * weights[:, None]
    S = Graph.of(backend, matrix) if wide else S
    return _iterate(S, start, _cut_below(values), count, n_vectors, _MOST_PRODUCTS)


def _renormalised(S: csr_array, roots: np.ndarray) -> csr_array:
    """With loops that undo the rounding of S, so that `roots` has the eigenvalue 1 exactly."""
    return csr_array(S + diags_array(1 - S @ roots / roots))


def _cut_below(values: np.ndarray) -> float:
    return float(np.clip(values[-1] - 0.1 * (1 - values[-1]), -0.9, 1 - 1e-5))


def _iterate(S: Graph, V: Array, cut: float, count: int, n_vectors: int, most: int) -> Pairs:
    backend, sparse, products = S.backend, S.is_sparse, 0
    while True:
        reach = math.acosh((3 - cut) / (1 + cut))  # the filter grows as cosh(degree·reach) at 1
        degree = min(max(2, math.ceil(math.acosh(_GROWTH) / reach)), _HIGHEST_DEGREE) if cut else 8
        V = _filter(backend, S.operator, V, degree, cut, sparse=sparse)
        V, spectrum = _rayleigh_ritz(backend, S.operator, V, sparse=sparse)
        values, residuals = backend.read(spectrum)[0]
        if not np.isfinite(residuals).all():
            require_finite(backend, spectrum, "The eigensolver")
        products += degree
        # From a coarse start, what is left to tell apart is cuts that are all nearly free.
        floor = max(16 * backend.eps(V), 1e-7 * products if most > _PATIENCE else 0)
        # Vectors that the block cannot tell from the rest belong to one repeated eigenvalue.
        distances = np.maximum(values - values[-1], 0.1 * (1 - values))
        needed = np.arange(len(values)) < n_vectors
        wanted = np.where(needed, _ANGLE * distances, _VALUE * (1 - values))
        if (residuals <= np.maximum(wanted, floor))[:count].all():
            return Pairs(values, V, 0.0)
        if products >= most:
            return Pairs(values, V, float(residuals[:count].max()))
        cut = _cut_below(values)


@compiled
def _filter(
    backend: Backend, operator: Any, V: Array, degree: int, cut: float, *, sparse: bool
) -> Array:
    """Apply the Chebyshev polynomial that stays within ±1 on [−1, cut] and grows above it."""
    centre, radius = (cut - 1) / 2, (cut + 1) / 2

    def doubled(V: Array) -> Array:
        image = product(backend, operator, V, sparse)
        image -= centre * V
        image *= 2 / radius
        return image

    def step(_: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        following = doubled(pair[1])
        following -= pair[0]
        return pair[1], following

    return backend.repeat(degree - 1, step, (V, doubled(V) / 2))[1]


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
