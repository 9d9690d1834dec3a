"""Online low-rank representation, on mini-batches, with O(pd) state.

Shen, Li and Xu, "Online low-rank subspace clustering by basis dictionary pursuit", ICML 2016.
Samples are rows here, so each matrix is the transpose of the paper's.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled
from ..prox import soft_threshold

_TOL = 1e-3  # the paper's, on the relative change of v and e
_CHECK_EVERY, _MOST_CHECKS = 5, 40


class Basis(NamedTuple):
    """The basis D, of shape (d, p), and the sums over past samples that determine it."""

    D: Array
    M: Array  # Σ u·yᵀ
    A: Array  # Σ v·vᵀ
    B: Array  # Σ v·(z − e)ᵀ


class Weights(NamedTuple):
    fit: float  # λ₁
    error: float  # λ₂


class _Code(NamedTuple):
    V: Array
    E: Array
    open: Array


def random_basis(rng: np.random.Generator, rank: int, n_features: int, dtype: Any) -> Basis:
    """The state before any sample, on the host."""
    D = rng.standard_normal((rank, n_features)).astype(dtype)
    return Basis(D, np.zeros_like(D), np.zeros((rank, rank), dtype), np.zeros_like(D))


@compiled
def encoder(backend: Backend, D: Array, weights: Weights) -> Array:
    """The matrix that takes a cleaned sample z − e to its coefficients v."""
    return backend.solve(D @ D.mT + backend.eye(D.shape[0], D) / weights.fit, D).mT


def encode(backend: Backend, D: Array, Z: Array, weights: Weights) -> tuple[Array, Array]:
    """Step 1: V, E = argmin (λ₁/2)‖Z − VD − E‖² + ½‖V‖² + λ₂‖E‖₁. Each row stops by itself."""
    xp, project = backend.xp, encoder(backend, D, weights)
    V = backend.zeros((Z.shape[0], D.shape[0]), Z)
    code = _Code(V, xp.zeros_like(Z), xp.zeros_like(V[:, :1]) == 0)
    for check in range(_MOST_CHECKS):
        # With no entry beyond the threshold, which is usual on unit rows, two steps suffice.
        code = _alternate(backend, D, project, Z, weights, code, count=_CHECK_EVERY if check else 2)
        if not backend.scalar(xp.any(code.open)):
            break
    return code.V, code.E


@compiled
def _alternate(
    backend: Backend,
    D: Array,
    project: Array,
    Z: Array,
    weights: Weights,
    code: _Code,
    *,
    count: int,
) -> _Code:
    xp = backend.xp

    def moved(new: Array, old: Array) -> Array:
        change = new - old
        return (xp.vecdot(change, change) > _TOL**2 * xp.vecdot(new, new))[:, None]

    def step(_: Any, code: _Code) -> _Code:
        V = xp.where(code.open, (Z - code.E) @ project, code.V)
        E = soft_threshold(Z - V @ D, weights.error / weights.fit)
        return _Code(V, E, moved(V, code.V) | moved(E, code.E))

    return backend.repeat(count, step, code)


def learn(
    backend: Backend, basis: Basis, Z: Array, Y: Array, seen: int, weights: Weights
) -> tuple[Basis, Array, Array]:
    """The four steps on samples Z with atoms Y, after which `seen` samples have passed.

    Returns the new basis, the cleaned samples Z − E, and the atoms' coefficients U.
    """
    V, E = encode(backend, basis.D, Z, weights)
    clean = Z - E
    basis, U = _update(backend, basis, V, clean, Y, weights.fit, (seen / Z.shape[1]) ** 0.5)
    return basis, clean, U


@compiled
def _update(
    backend: Backend, basis: Basis, V: Array, clean: Array, Y: Array, fit: float, tie: float
) -> tuple[Basis, Array]:
    """Steps 2 to 4, with `tie` the paper's λ₃."""
    D, M, A, B = basis
    count, p = Y.shape
    if count <= p:
        U = backend.solve(Y @ Y.mT + backend.eye(count, Y) / tie, Y @ (D - M).mT)
    else:  # the same by the push-through identity, with a smaller system
        U = Y @ backend.solve(Y.mT @ Y + backend.eye(p, Y) / tie, (D - M).mT)
    M, A, B = M + U.mT @ Y, A + V.mT @ V, B + V.mT @ clean
    D = backend.solve(fit * A + tie * backend.eye(A.shape[0], A), fit * B + tie * M)
    return Basis(D, M, A, B), U
