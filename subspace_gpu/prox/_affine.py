"""The ℓ1 prox under the constraint that each row sums to one."""

import math
from typing import Any, NamedTuple

from ..backends import Array, Backend, on_device
from ._operands import operand, threshold

_NEWTON_STEPS = 6  # a few more would cost as much as the sort


@on_device
def affine_l1(d: Array, t: Any) -> Array:
    """Return argmin ½‖c − d‖² + t‖c‖₁ subject to Σc = 1, for each row of d.

    Parameters
    ----------
    d : array of shape (..., m)
    t : float or array
        The threshold, at least 0. An array broadcasts against (..., 1).

    References
    ----------
    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291, Algorithm 2.

    Examples
    --------
    >>> affine_l1([2.0, 0.0, -2.0], 0.5)
    array([ 2.,  0., -1.])
    """
    backend, d = operand(d)
    t = threshold(backend, t, d, of_rows=True)
    d = d - backend.xp.mean(d, axis=-1, keepdims=True)
    # From here on no entry is negative, so a larger threshold would only cost precision.
    return affine(
        backend, d, backend.clip(backend.xp.max(abs(d), axis=-1, keepdims=True) + 1, 0.0, t)
    )


class _Shifted(NamedTuple):
    C: Array
    shift: Array
    excess: Array  # of each row's sum over one


def affine(backend: Backend, V: Array, t: Any, diagonal: Array = None, last: Array = None) -> Array:
    """Return soft(V − β, t), at the shift β that makes each row sum to one.

    A row's entry at `diagonal`, if given, is held at zero. The sum is piecewise linear in β, and a
    solver's support changes little in a step. So Newton's method from the support of its `last`
    result mostly ends at the root, in a fraction of a sort's time. The host must wait to
    learn that it has ended, so a GPU sorts small blocks.
    """
    xp = backend.xp

    def shifted(shift: Array) -> _Shifted:
        C = V - backend.clip(V, shift - t, shift + t)
        C = C if diagonal is None else clear(backend, C, diagonal)
        return _Shifted(C, shift, xp.sum(C, axis=-1, keepdims=True) - 1)

    def by_sorting() -> Array:
        # Each entry is positive until β reaches dᵢ − t, and negative from dᵢ + t on.
        ordered, sums, mean = _Breaks.of(backend, V, diagonal)
        breaks = (_Breaks(ordered, sums, mean + offset) for offset in (-t, t))
        return shifted(_root(backend, *breaks)).C

    def slope(C: Array) -> Array:
        count = xp.count_nonzero(C, axis=-1, keepdims=True)
        return backend.at_least(xp.astype(count, C.dtype), 1.0)

    def newton(point: _Shifted) -> _Shifted:
        return shifted(point.shift + point.excess / slope(point.C))

    def unsettled(point: _Shifted) -> Array:
        rounding = 4 * backend.eps(V) * (2 + size * (xp.abs(point.shift) + t))
        return xp.any(xp.abs(point.excess) > rounding)

    if last is None or math.prod(V.shape) < backend.sizes.worth_a_wait:
        return by_sorting()
    signs, size = backend.sign(last), slope(last)
    inside = xp.vecdot(V, signs * signs)[..., None]
    start = (inside - t * xp.sum(signs, axis=-1, keepdims=True) - 1) / size
    found = backend.repeat_while(_NEWTON_STEPS, unsettled, newton, shifted(start), wait=True)
    return backend.branch(unsettled(found), by_sorting, lambda: found.C)


def weighted_affine(backend: Backend, V: Array, t: Array, diagonal: Array, positive: bool) -> Array:
    """Return what `affine` does with a threshold for each entry, and if `positive` none below 0."""
    xp, is_own = backend.xp, backend.arange(V.shape[-1]) == diagonal
    # An entry is (lower − β)₊ − (β − upper)₊. A large threshold would swamp the sums of the others,
    # so the least is taken into β, and the breaks are clipped to the range that β can have.
    t = xp.where(is_own, xp.inf, t)
    least = xp.min(t, axis=-1, keepdims=True)
    lower, upper = V - (t - least), V + (xp.inf if positive else t + least)
    top = xp.max(lower, axis=-1, keepdims=True)
    bottom = xp.minimum(top - 1, xp.min(upper, axis=-1, keepdims=True))
    lower, upper = xp.maximum(lower, bottom), xp.minimum(upper, top)
    shift = _root(backend, _Breaks.of(backend, lower, None), _Breaks.of(backend, upper, None))
    C = backend.at_least(lower - shift, 0.0) - backend.at_least(shift - upper, 0.0)
    return xp.where(is_own, 0.0, C)


def clear(backend: Backend, V: Array, diagonal: Array) -> Array:
    """Return V with a zero in each row at its `diagonal` column. It may overwrite V."""
    diagonal = backend.xp.broadcast_to(diagonal, (*V.shape[:-1], 1))
    return backend.put(V, diagonal, backend.zeros((1,) * V.ndim, V))


class _Breaks(NamedTuple):
    """Each row's ascending breaks less their `centre`, so that sums are as exact at both ends."""

    ordered: Array
    sums: Array  # of the first 0, 1, … of them
    centre: Array

    @classmethod
    def of(cls, backend: Backend, d: Array, diagonal: Array) -> "_Breaks":
        xp = backend.xp
        d = d if diagonal is None else backend.put(d + 0, diagonal, d[..., :1])[..., 1:]
        ordered, mean = xp.sort(d, axis=-1, stable=False), xp.mean(d, axis=-1, keepdims=True)
        ordered -= mean
        return cls(ordered, xp.cumulative_sum(ordered, axis=-1, include_initial=True), mean)


def _root(backend: Backend, lower: _Breaks, upper: _Breaks) -> Array:
    """Return the β at which Σ(lower − β)₊ − Σ(β − upper)₊ is one.

    That sum falls with β, and is linear between the breaks. So it is enough to count the breaks of
    each kind that lie below the root. Each round tries evenly spaced ones, and narrows both counts.
    """
    xp, n, both = backend.xp, lower.ordered.shape[-1], (lower, upper)
    width = min(math.isqrt(n) + 1, backend.sizes.probes + 1)
    rounds = next(rounds for rounds in range(1, 64) if width**rounds >= n)
    spaced = 1 + backend.arange(width - 1)

    def line(passed: Array, negative: Array) -> tuple[Array, Array]:
        """Return intercept − slope·β, the sum less one beyond so many breaks of each kind."""
        above, below = (xp.astype(x, lower.sums.dtype) for x in (n - passed, negative))
        ends = lower.sums[..., -1:] - backend.take(lower.sums, passed)
        ends += backend.take(upper.sums, negative)
        return ends + above * lower.centre + below * upper.centre - 1, above + below

    def narrowed(_: Any, state: tuple[Array, Any]) -> tuple[Array, Any]:
        counts, stride = state
        places = backend.clip(counts + (stride * spaced - 1), 0, n - 1)
        tried = [backend.take(x.ordered, places[..., i, :]) + x.centre for i, x in enumerate(both)]
        beta = xp.concat(tried, axis=-1)
        below = (backend.count_below(x.ordered, beta - x.centre) for x in both)
        intercept, slope = line(*below)
        found = xp.count_nonzero(xp.reshape(intercept > slope * beta, places.shape), axis=-1)
        return counts + stride * found[..., None], stride // width

    none = backend.zeros((*lower.sums.shape[:-1], 2, 1), spaced)
    counts, _ = backend.repeat(rounds, narrowed, (none, width ** (rounds - 1)))
    counts = backend.clip(counts, 0, n - 1)  # the largest entry is always positive
    intercept, slope = line(counts[..., 0, :], counts[..., 1, :])
    return intercept / slope
