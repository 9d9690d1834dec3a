"""Thresholding of singular values."""

from typing import Any

from .._checks import check_choice
from ..backends import Array, on_device
from ._operands import operand
from ._thresholds import firm_threshold, power_threshold


@on_device
def singular_value_threshold(M: Array, t: Any, kind: str = "soft", gamma: float = 0.5) -> Array:
    """Threshold the singular values of each matrix in the last two axes.

    Parameters
    ----------
    M : array of shape (..., m, k)
    t : float or array
        It broadcasts against the singular values: shape (..., 1) gives each matrix its own.
    kind : {"soft", "firm", "hard", "half", "two_thirds"}
        "soft" is the prox of t‖·‖_*, and the last two are those of t·Σσ^(1/2) and t·Σσ^(2/3).
    gamma : float
        For "firm"; see `firm_threshold`.

    Returns
    -------
    array like M
    """
    gammas = {"soft": 0.0, "firm": gamma, "hard": 1.0}
    powers = {"half": 1 / 2, "two_thirds": 2 / 3}
    check_choice("kind", kind, gammas | powers)
    backend, M = operand(M)
    if M.ndim < 2:
        raise ValueError(f"M must have at least two axes, got shape {tuple(M.shape)}.")
    U, values, Vt = backend.svd(M)
    if kind in powers:
        return (U * power_threshold(values, t, powers[kind])[..., None, :]) @ Vt
    return (U * firm_threshold(values, t, gammas[kind])[..., None, :]) @ Vt
