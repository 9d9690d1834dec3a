"""The ℓ1 prox under the constraint that each row sums to one."""

from typing import Any

from ..backends import Array, on_device
from ._operands import operand, threshold
from ._thresholds import soft_threshold


@on_device
def affine_l1(d: Array, t: Any) -> Array:
    """argmin ½‖c − d‖² + t‖c‖₁ subject to Σc = 1, for each row of d.

    Parameters
    ----------
    d : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against (..., 1).

    Returns
    -------
    array like d

    References
    ----------
    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    Algorithm 2.

    Examples
    --------
    >>> affine_l1([2.0, 0.0, -2.0], 0.5)
    array([ 2.,  0., -1.])
    """
    backend, d = operand(d)
    xp, n = backend.xp, d.shape[-1]
    t = threshold(backend, t, d)
    # c = soft(d − β, t), whose sum falls with β. Shifting d only shifts β, and this shift keeps
    # the entries that matter small, whatever offset the row has.
    d = d - xp.max(d, axis=-1, keepdims=True) + t
    ordered = xp.sort(d, axis=-1, stable=False)
    zero = xp.zeros_like(d[..., :1])
    # Row sums of the j entries at each end, for j = 0 … n.
    top = xp.cumulative_sum(xp.concat([zero, xp.flip(ordered, axis=-1) - t], axis=-1), axis=-1)
    bottom = xp.cumulative_sum(xp.concat([zero, ordered + t], axis=-1), axis=-1)

    # With the i largest entries positive and the j smallest negative, the sum is
    # top[i] + bottom[j] − (i + j)β. For fixed β it is the maximum over i and minimum over j.
    def surplus(positive: Array, beta: Array, negative: Array) -> Array:
        count = xp.astype(positive + negative, d.dtype)
        return backend.take(top, positive) + backend.take(bottom, negative) - count * beta - 1

    def count_below(level: Array) -> Array:
        return xp.count_nonzero(ordered < level, axis=-1, keepdims=True)

    # Bisect over the breaks β = dᵢ − t for the number of positive entries.
    def halve(_: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high + 1) // 2
        beta = backend.take(ordered, n - middle) - t
        short = surplus(middle, beta, count_below(beta - t)) < 0
        return xp.where(short, middle, low), xp.where(short, high, middle - 1)

    one = xp.ones_like(count_below(zero))
    positive, _ = backend.repeat((n - 1).bit_length(), halve, (one, one * n))
    # Given them, the root is the least of the roots for each number of negative entries.
    counts = xp.astype(positive + backend.arange(n + 1), d.dtype)
    roots = (backend.take(top, positive) + bottom - 1) / counts
    return soft_threshold(d - xp.min(roots, axis=-1, keepdims=True), t)
