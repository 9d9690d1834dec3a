"""Thresholding of singular values."""

from collections.abc import Callable
from typing import Any

from .._checks import check_choice
from ..backends import Array, Backend, on_device
from ._operands import operand
from ._thresholds import firm_threshold


@on_device
def singular_value_threshold(M: Array, t: Any, kind: str = "soft", gamma: float = 0.5) -> Array:
    """Threshold the singular values of each matrix in the last two axes.

    `kind` is "soft" (the prox of t‖·‖_*), "firm" (with `gamma`) or "hard". An array `t`
    broadcasts against the singular values: shape (..., 1) gives each matrix its own.
    """
    gammas = {"soft": 0.0, "firm": gamma, "hard": 1.0}
    check_choice("kind", kind, gammas)
    backend, M = operand(M)
    if M.ndim < 2:
        raise ValueError(f"M must have at least two axes, got shape {tuple(M.shape)}.")
    U, values, Vt = backend.svd(M)
    return (U * firm_threshold(values, t, gammas[kind])[..., None, :]) @ Vt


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
