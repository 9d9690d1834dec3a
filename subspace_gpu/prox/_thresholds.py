"""Entrywise and row-wise thresholding. The solvers call the function after each public one."""

from typing import Any

from .._checks import check_number
from .._options import documented
from ..backends import Array, Backend, on_device
from ._operands import OPERANDS, operand, threshold

_NEWTON_STEPS = 7


@on_device
@documented(**OPERANDS)
def soft_threshold(x: Array, t: Any) -> Array:
    """Move each entry towards zero by t, which is the prox of t‖·‖₁.

    {parameters}

    Examples
    --------
    >>> soft_threshold([-3.0, 0.5, 2.0], 1)
    array([-2.,  0.,  1.])
    """
    backend, x = operand(x)
    return soft(backend, x, threshold(backend, t, x))


def soft(backend: Backend, x: Array, t: Any) -> Array:
    return x - backend.clip(x, -t, t)


@on_device
@documented(**OPERANDS)
def hard_threshold(x: Array, t: Any) -> Array:
    """Zero the entries with |x| ≤ t: the prox of (t²/2)‖·‖₀.

    {parameters}
    """
    backend, x = operand(x)
    return hard(backend, x, threshold(backend, t, x))


def hard(backend: Backend, x: Array, t: Any) -> Array:
    return backend.xp.where(backend.xp.abs(x) <= t, 0.0, x)


@on_device
@documented(**OPERANDS)
def firm_threshold(x: Array, t: Any, gamma: float = 0.5) -> Array:
    """Zero the entries up to t in size, keep those from t/gamma on, and interpolate between.

    Parameters
    ----------
    {parameters}
    gamma : float
        From 0, which is soft thresholding, to 1, which is hard thresholding.
    """
    gamma = check_number("gamma", gamma, least=0, most=1)
    backend, x = operand(x)
    return firm(backend, x, threshold(backend, t, x), gamma)


def firm(backend: Backend, x: Array, t: Any, gamma: float) -> Array:
    if gamma == 1:
        return hard(backend, x, t)
    xp, stretched = backend.xp, soft(backend, x, t) / (1 - gamma)
    return xp.where(xp.abs(stretched) > xp.abs(x), x, stretched)


@on_device
def power_threshold(x: Array, t: Any, power: float = 0.5) -> Array:
    """Return the prox of t·Σ|x|^power. With a power of 1/2 it is known as half thresholding.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The weight, at least 0. An array broadcasts against x.
    power : float
        Above 0 and at most 1, which is soft thresholding. Below 1 the result jumps from zero.

    Examples
    --------
    >>> power_threshold([-4.25, 1.4], 1)
    array([-4.,  0.])
    """
    q = check_number("power", power, above=0, most=1)
    backend, x = operand(x)
    return of_power(backend, x, threshold(backend, t, x), q)


def of_power(backend: Backend, x: Array, t: Any, q: float) -> Array:
    if q == 1:
        return soft(backend, x, t)
    xp = backend.xp
    least = (2 * (1 - q) * t) ** (1 / (2 - q))  # the smallest result that is not zero
    finite = xp.isfinite(x)
    kept = finite & (xp.abs(x) > least * (2 - q) / (2 - 2 * q))
    size = y = xp.where(kept, xp.abs(x), 1.0)
    for _ in range(_NEWTON_STEPS):  # on y + t·q·y^(q − 1) = |x|, whose slope is at least ½ there
        pull = xp.where(kept, t * q * y ** (q - 1), 0.0)
        y = y - (y + pull - size) / (1 - (1 - q) * pull / y)
    return xp.where(kept, xp.where(x < 0, -y, y), xp.where(finite, 0.0, x))


@on_device
def group_threshold(x: Array, t: Any) -> Array:
    """Shorten each row by t, which is the prox of t‖·‖₂ on the last axis.

    Parameters
    ----------
    x : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against (..., 1).
    """
    backend, x = operand(x)
    return of_groups(backend, x, threshold(backend, t, x, of_rows=True))


def of_groups(backend: Backend, x: Array, t: Any) -> Array:
    xp = backend.xp
    # The floor keeps the root's slope finite at a row of zeros.
    length = xp.sqrt(backend.at_least(xp.sum(x * x, axis=-1, keepdims=True), backend.tiny(x) ** 2))
    return x * backend.at_least(1 - t / length, 0.0)
