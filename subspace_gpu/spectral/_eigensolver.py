"""The leading eigenvectors of a normalised affinity, whose spectrum lies in [−1, 1].

Lanczos methods miss copies of a repeated eigenvalue, and a perfect affinity has K of them. So large
graphs get a block method: Chebyshev-filtered subspace iteration.
"""

import math
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._warnings import warn
from ..backends import Array, Backend, compiled, require_finite, uniform
from ._graph import Graph, product

_DENSE_UP_TO = 500
_MOST_PRODUCTS, _HIGHEST_DEGREE = 10_000, 400
_GROWTH = 1e3  # of one filter across the block, which float32 must still tell apart
_VALUE = 0.05  # residual over 1 − λ, for a pair whose vector is not needed
_ANGLE = 0.01  # residual over distance to the rest of the spectrum, which bounds the error


def leading_eigenvectors(
    S: Graph,
    count: int,
    n_vectors: int,
    known: Array,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Array]:
    """The `count` largest eigenvalues of S, descending and on the host, and their vectors.

    `known` holds eigenvectors for the eigenvalue 1 in its columns, as a head start. Only the first
    `n_vectors` vectors need be accurate: a value converges much sooner.
    """
    backend, n, sparse = S.backend, S.n_nodes, S.is_sparse
    width = backend.padded(count + max(6, count // 3))
    if n <= max(_DENSE_UP_TO, 5 * width):
        values, vectors = backend.eigh(S.dense())
        require_finite(backend, vectors, "The eigendecomposition of the affinity")
        return backend.read(values)[0][::-1][:count], backend.xp.flip(vectors, axis=1)[:, :count]

    V = backend.xp.concat(
        [known, uniform(backend, (n, width - known.shape[1]), known, rng)], axis=1
    )
    operator, floor = S.operator(), 16 * backend.eps(V)
    degree, cut, products = 8, 0.0, 0
    while True:
        V = _filter(backend, operator, V, degree, cut, sparse=sparse)
        V, spectrum = _rayleigh_ritz(backend, operator, V, sparse=sparse)
        values, residuals = backend.read(spectrum)[0]
        if not np.isfinite(residuals).all():
            require_finite(backend, spectrum, "The eigensolver")
        products += degree
        # So many steps are only needed among cuts that are all nearly free, and equally good.
        floor = max(floor, 2e-8 * products * (products > 500))
        # Vectors that the block cannot tell from the rest belong to one repeated eigenvalue.
        distances = np.maximum(values - values[-1], 0.1 * (1 - values))
        wanted = np.where(np.arange(width) < n_vectors, _ANGLE * distances, _VALUE * (1 - values))
        converged = (residuals <= np.maximum(wanted, floor))[:count].all()
        if converged or products >= _MOST_PRODUCTS:
            break
        cut = float(np.clip(values[-1] - 0.1 * (1 - values[-1]), -0.9, 1 - 1e-5))
        reach = math.acosh((3 - cut) / (1 + cut))  # the filter grows as cosh(degree·reach) at 1
        degree = min(max(2, math.ceil(math.acosh(_GROWTH) / reach)), _HIGHEST_DEGREE)
    if not converged:
        warn(
            f"The eigensolver stopped after {products} products with a residual of "
            f"{residuals[:count].max():.1e}: the graph has many nearly separate parts.",
            ConvergenceWarning,
        )
    return values[:count], V[:, :count]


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
