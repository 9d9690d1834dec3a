"""The penalties and noise terms that the dense loops are composed from.

Each has a `prox(backend, V, step)`, with a step of shape (..., 1, 1).
Those that proximal gradient uses also have what the
duality gap needs: a `value`, a `conjugate` and a `dual_norm`, which is one number for each row if
the term separates by rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._checks import check_choice
from ...backends import Array, Backend
from ...prox import affine_l1, group_threshold, singular_value_threshold, soft_threshold


def without_diagonal(backend: Backend, C: Array) -> Array:
    return backend.xp.where(backend.diagonal_mask(C.shape[-1]), 0.0, C)


class Gaussian(NamedTuple):
    """(weight/2)·‖V‖²."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        return V / (1 + self.weight * step)


class Entries(NamedTuple):
    """weight·‖V‖₁."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        return soft_threshold(V, self.weight * step)


class Rows(NamedTuple):
    """weight·‖V‖₁₂, the sum of the rows' lengths."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        return group_threshold(V, self.weight * step)


class Zero(NamedTuple):
    """The constraint V = 0."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        return backend.xp.zeros_like(V)


NOISE: dict[str, Any] = {"gaussian": Gaussian, "sparse": Entries, "outliers": Rows, "none": Zero}


def noise_units(noise: str, scale: float, reg: float) -> float:
    """The weight on X/scale that gives the model with weight `reg` on X."""
    return reg / scale / scale if noise == "gaussian" else reg / scale


def tolerance(tol: float | None, noise: str) -> float:
    """By default, the residual that leaves the objective within 1e-4 of the optimum.

    Its error is quadratic in the residual with Gaussian noise, and linear with the others.
    """
    check_choice("noise", noise, NOISE)
    return (1e-4 if noise == "gaussian" else 1e-5) if tol is None else tol


class OffDiagonal(NamedTuple):
    """weight·‖C‖₁ with diag C = 0."""

    weight: float

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        return without_diagonal(backend, soft_threshold(V, self.weight * step))

    def value(self, backend: Backend, C: Array) -> Array:
        return self.weight * backend.xp.sum(backend.xp.abs(C))

    def dual_norm(self, backend: Backend, G: Array) -> Array:
        return backend.peak(without_diagonal(backend, G), axis=-1)[..., None]

    def conjugate(self, backend: Backend, G: Array) -> Any:
        """At a G whose dual norm is within the weight."""
        return 0.0


class AffineOffDiagonal(OffDiagonal):
    """weight·‖C‖₁ with diag C = 0 and rows that sum to one."""

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        xp, n = backend.xp, V.shape[-1]
        rest = affine_l1(_others(backend, V), self.weight * step)
        zeros = backend.zeros((n - 1, 1), V)
        flat = xp.reshape(xp.concat([zeros, xp.reshape(rest, (n - 1, n))], axis=1), (-1,))
        return xp.reshape(xp.concat([flat, zeros[0, :]]), (n, n))

    def dual_norm(self, backend: Backend, G: Array) -> Array:
        others = _others(backend, G)
        return (backend.xp.max(others, axis=1) - backend.xp.min(others, axis=1))[:, None] / 2

    def conjugate(self, backend: Backend, G: Array) -> Any:
        return backend.xp.sum(backend.xp.max(_others(backend, G), axis=1) - self.weight)


def _others(backend: Backend, V: Array) -> Array:
    """V without its diagonal, n × (n − 1): in flat order the diagonal is every (n + 1)-th entry."""
    xp, n = backend.xp, V.shape[-1]
    flat = xp.reshape(V, (-1,))[:-1]
    return xp.reshape(xp.reshape(flat, (n - 1, n + 1))[:, 1:], (n, n - 1))


class Nuclear(NamedTuple):
    """weight·‖Z‖_*."""

    weight: float

    def prox(self, backend: Backend, V: Array, step: Any) -> Array:
        xp, t = backend.xp, self.weight * step[..., 0]
        if not backend.has_float64:
            return singular_value_threshold(V, t)
        # The Gram matrix squares the condition number, which only float64 has room for.
        shrunk = shrink_through_gram(
            backend, xp.astype(V, xp.float64), lambda values: soft_threshold(values, t)
        )
        return xp.astype(shrunk, V.dtype)

    def value(self, backend: Backend, Z: Array) -> Array:
        return self.weight * backend.xp.sum(backend.svd(Z)[1])

    def dual_norm(self, backend: Backend, G: Array) -> Array:
        return backend.svd(G)[1][0]

    def conjugate(self, backend: Backend, G: Array) -> Any:
        return 0.0


def shrink_through_gram(backend: Backend, M: Array, shrink: Callable[[Array], Array]) -> Array:
    """Apply `shrink` to the singular values by `eigh` of the smaller Gram matrix.

    It takes a third of an SVD's time. Values below √eps·σ_max are not resolved, so the error is
    at most the smaller of that and the threshold.
    """
    xp = backend.xp
    if M.shape[-2] < M.shape[-1]:
        return shrink_through_gram(backend, M.mT, shrink).mT
    squares, V = backend.eigh(M.mT @ M)
    values = xp.sqrt(xp.abs(squares)) + backend.tiny(M)
    # Subtracting what is removed leaves the untouched directions exact.
    removed = 1 - shrink(values) / values
    return M - M @ ((V * removed[..., None, :]) @ V.mT)
