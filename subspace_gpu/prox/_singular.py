"""Thresholding of singular values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._checks import check_choice, check_number
from ..backends import Array, Backend, on_device
from ._operands import operand, threshold
from ._thresholds import firm, of_power, soft


@on_device
def singular_value_threshold(M: Array, t: Any, kind: str = "soft", gamma: float = 0.5) -> Array:
    """Threshold the singular values of each matrix in the last two axes.

    Its gradient is exact where singular values repeat or vanish too, unlike that of an SVD. A
    matrix with NaN or infinity in it becomes all NaN.

    Parameters
    ----------
    M : array of shape (..., m, k)
    t : float or array
        It broadcasts against the singular values: shape (..., 1) gives each matrix its own.
    kind : {"soft", "firm", "hard", "half", "two_thirds"}
        "soft" is the prox of t‖·‖_*, and the last two are those of t·Σσ^(1/2) and t·Σσ^(2/3).
    gamma : float
        For "firm"; see `firm_threshold`.
    """
    gammas = {"soft": 0.0, "firm": gamma, "hard": 1.0}
    powers = {"half": 1 / 2, "two_thirds": 2 / 3}
    check_choice("kind", kind, gammas | powers)
    backend, M = operand(M)
    if M.ndim < 2:
        raise ValueError(f"M must have at least two axes, got shape {tuple(M.shape)}.")
    xp, diagonal = backend.xp, M[..., 0, : min(M.shape[-2:])]
    t = xp.zeros_like(diagonal) + threshold(backend, t, diagonal)
    gamma = check_number("gamma", gammas.get(kind, 0.0), least=0, most=1)
    shrinkage = _Shrinkage(backend, gamma, powers.get(kind, 1.0))
    finite = xp.all(xp.isfinite(M), axis=(-2, -1), keepdims=True)
    shrink = backend.with_derivative(shrinkage.of_matrix, shrinkage.derivative)
    return xp.where(finite, shrink(xp.where(finite, M, 0.0), t), xp.nan)


def shrink_through_svd(backend: Backend, M: Array, shrink: Callable[[Array], Array]) -> Array:
    """Apply `shrink` to the singular values."""
    U, values, Vt = backend.svd(M)
    return (U * shrink(values)[..., None, :]) @ Vt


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


def nuclear(backend: Backend, M: Array, t: Any) -> Array:
    """Return the prox of t‖·‖_*, in the fastest way that keeps the precision of M."""
    xp, shrink = backend.xp, partial(soft, backend, t=t)
    if not backend.has_float64:
        return shrink_through_svd(backend, M, shrink)
    # The Gram matrix squares the condition number, which only float64 has room for.
    return xp.astype(shrink_through_gram(backend, xp.astype(M, xp.float64), shrink), M.dtype)


@dataclass(frozen=True)
class _Shrinkage:
    """The map U·diag(σ)·Vᵀ ↦ U·diag(f(σ, t))·Vᵀ, for a firm threshold f or one of a power."""

    backend: Backend
    gamma: float
    power: float

    def of_values(self, s: Array, t: Array) -> Array:
        if self.power < 1:
            return of_power(self.backend, s, t, self.power)
        return firm(self.backend, s, t, self.gamma)

    def of_matrix(self, M: Array, t: Array) -> Array:
        return shrink_through_svd(self.backend, M, partial(self.of_values, t=t))

    def slopes(self, s: Array, f: Array, t: Array) -> tuple[Array, Array]:
        """Return ∂f/∂σ and ∂f/∂t."""
        xp, q = self.backend.xp, self.power
        kept, y = xp.astype((f > 0) | (t == 0), s.dtype), xp.where(f > 0, f, 1.0)
        if q < 1:  # from y + t·q·y^(q − 1) = σ
            by_value = kept / (1 - kept * t * q * (1 - q) * y ** (q - 2))
            return by_value, -q * y ** (q - 1) * by_value
        stretch = 1 / (1 - self.gamma) if self.gamma < 1 else 0.0
        moved = (f > 0) & (self.gamma * s <= t)
        return xp.where(moved, stretch, kept), xp.where(moved, -stretch, 0 * kept)

    def derivative(self, M: Array, t: Array, dM: Array, dt: Array) -> Array:
        """Return the change of the result, by divided differences of f.

        Where two singular values meet, the difference is f's slope (Candès, Sing-Long and Trzasko).
        """
        backend, xp = self.backend, self.backend.xp
        U, s, Vt = backend.svd(M)
        f = self.of_values(s, t)
        by_value, by_threshold = self.slopes(s, f, t)
        si, sj, fi, fj = s[..., :, None], s[..., None, :], f[..., :, None], f[..., None, :]

        def quotient(rise: Array, run: Array, least: Any, slope: Array) -> Array:
            apart = xp.abs(run) > least
            return xp.where(apart, rise / xp.where(apart, run, 1.0), slope)

        slope = (by_value[..., :, None] + by_value[..., None, :]) / 2
        symmetric = quotient(fi - fj, si - sj, backend.eps(s) ** 0.5 * (si + sj), slope)
        skew = quotient(fi + fj, si + sj, 0.0, slope)
        ratio = quotient(f, s, 0.0, by_value)[..., None, :]
        P = U.mT @ dM @ Vt.mT
        inside = symmetric * (P + P.mT) / 2 + skew * (P - P.mT) / 2
        inside = inside + backend.eye(s.shape[-1], s) * (by_threshold * dt)[..., None, :]
        left, right = dM @ Vt.mT - U @ P, U.mT @ dM - P @ Vt  # outside the spans of U and V
        return (U @ inside + left * ratio) @ Vt + (U * ratio) @ right
