"""The penalties and noise terms that the dense loops are composed from.

Each has a `prox(backend, V, step, last)`, with a step of shape (..., 1, 1). `last` is what it gave
a step ago, from which a search may start. Those that proximal gradient uses also have what the
duality gap needs: a `value` and a `dual`, with one number for each problem.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._checks import check_choice
from ...backends import Array, Backend
from ...prox import affine_shift, group_threshold, singular_value_threshold, soft_threshold
from ._loop import inner, total

_NEWTON_STEPS = 6  # of the affine prox; a few more would cost as much as its sort


def without_diagonal(backend: Backend, C: Array) -> Array:
    return backend.xp.where(backend.diagonal_mask(C.shape[-1]), 0.0, C)


class Gaussian(NamedTuple):
    """(weight/2)·‖V‖²."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
        return V / (1 + self.weight * step)


class Entries(NamedTuple):
    """weight·‖V‖₁."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
        return soft_threshold(V, self.weight * step)


class Rows(NamedTuple):
    """weight·‖V‖₁₂, the sum of the rows' lengths."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
        return group_threshold(V, self.weight * step)


class Zero(NamedTuple):
    """The constraint V = 0."""

    weight: float = 1.0

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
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
    """weight·‖C‖₁, with a zero in each row at its sample's own column."""

    weight: float
    own: Array  # of shape (..., rows, 1)

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
        return self._cleared(backend, soft_threshold(V, self.weight * step))

    def value(self, backend: Backend, C: Array) -> Array:
        return self.weight * total(backend, backend.xp.abs(C))

    def dual(self, backend: Backend, G: Array) -> tuple[Array, Any]:
        """The dual norm, and no multiplier. It may overwrite the own entries of G."""
        return backend.peak(self._cleared(backend, G), axis=-1)[..., None], 0.0

    def _cleared(self, backend: Backend, V: Array) -> Array:
        own = backend.xp.broadcast_to(self.own, (*V.shape[:-1], 1))
        return backend.put(V, own, backend.zeros((1,) * V.ndim, V))


class AffineOffDiagonal(OffDiagonal):
    """weight·‖C‖₁ with diag C = 0 and rows that sum to one."""

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
        """Return soft(V − β, t), at the shift β that makes each row sum to one.

        That sum is piecewise linear in β, and the support changes little in a step. So Newton's
        method from the last support mostly ends at the root, in a fraction of a sort's time. A GPU
        always sorts, since the host would have to wait for it to learn that Newton has ended.
        """
        xp, t = backend.xp, self.weight * step

        def shifted(shift: Array) -> _Shifted:
            C = self._cleared(backend, V - backend.clip(V, shift - t, shift + t))
            return _Shifted(C, shift, total(backend, C) - 1)

        def slope(C: Array) -> Array:
            count = xp.count_nonzero(C, axis=-1, keepdims=True)
            return backend.at_least(xp.astype(count, C.dtype), 1.0)

        def newton(point: _Shifted) -> _Shifted:
            return shifted(point.shift + point.excess / slope(point.C))

        def unsettled(point: _Shifted) -> Array:
            rounding = 4 * backend.eps(V) * (2 + size * (xp.abs(point.shift) + t))
            return xp.any(xp.abs(point.excess) > rounding)

        def by_sorting() -> Array:
            others = backend.put(V + 0, self.own, V[..., :1])[..., 1:]
            mean, shift = affine_shift(backend, others, t)
            return shifted(mean + shift).C

        if backend.sizes.blind_steps is not None:
            return by_sorting()
        signs, size = backend.sign(last), slope(last)
        start = (inner(backend, V, signs * signs) - t * total(backend, signs) - 1) / size
        found = backend.repeat_while(_NEWTON_STEPS, unsettled, newton, shifted(start))
        return backend.branch(unsettled(found), by_sorting, lambda: found.C)

    def dual(self, backend: Backend, G: Array) -> tuple[Array, Any]:
        """Half the range of each row, and the multiplier of its constraint."""
        G = backend.put(G, self.own, backend.take(G, (self.own + 1) % G.shape[-1]))
        most, least = (end(G, axis=-1, keepdims=True) for end in (backend.xp.max, backend.xp.min))
        size = (most - least) / 2
        return size, most - backend.at_least(size, self.weight)


class _Shifted(NamedTuple):
    C: Array
    shift: Array
    excess: Array  # of each row's sum over one


class Nuclear(NamedTuple):
    """weight·‖Z‖_*."""

    weight: float

    def prox(self, backend: Backend, V: Array, step: Any, last: Array) -> Array:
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

    def dual(self, backend: Backend, G: Array) -> tuple[Array, Any]:
        return backend.svd(G)[1][0], 0.0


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
