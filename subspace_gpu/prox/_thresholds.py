"""Entrywise and row-wise thresholding."""

from typing import Any

from .._checks import check_number
from ..backends import Array, on_device
from ._operands import operand, threshold


@on_device
def soft_threshold(x: Array, t: Any) -> Array:
    """The prox of t‖·‖₁: move each entry towards zero by t.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against x.

    Returns
    -------
    array like x

    Examples
    --------
    >>> soft_threshold([-3.0, 0.5, 2.0], 1)
    array([-2.,  0.,  1.])
    """
    backend, x = operand(x)
    t = threshold(backend, t, x)
    return x - backend.clip(x, -t, t)


@on_device
def hard_threshold(x: Array, t: Any) -> Array:
    """Zero the entries with |x| ≤ t: the prox of (t²/2)‖·‖₀.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against x.

    Returns
    -------
    array like x
    """
    backend, x = operand(x)
    return backend.xp.where(backend.xp.abs(x) <= threshold(backend, t, x), 0.0, x)


@on_device
def firm_threshold(x: Array, t: Any, gamma: float = 0.5) -> Array:
    """Zero up to t, unchanged from t/gamma on, and linear in between.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against x.
    gamma : float
        From 0, which is soft thresholding, to 1, which is hard thresholding.

    Returns
    -------
    array like x
    """
    gamma = check_number("gamma", gamma, least=0, most=1)
    if gamma == 1:
        return hard_threshold(x, t)
    backend, x = operand(x)
    size = backend.xp.abs(x)
    return backend.clip(soft_threshold(x, t) / (1 - gamma), -size, size)


@on_device
def group_threshold(x: Array, t: Any) -> Array:
    """The prox of t‖·‖₂ on the last axis: shorten each row by t.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against (..., 1).

    Returns
    -------
    array like x
    """
    backend, x = operand(x)
    length = backend.xp.linalg.vector_norm(x, axis=-1, keepdims=True)
    return x * (soft_threshold(length, t) / backend.xp.where(length > 0, length, 1.0))
