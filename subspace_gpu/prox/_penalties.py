"""The penalties of the first-order solvers, and how a solver calls one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

from scipy.sparse import issparse

from .._checks import check_flag
from ..backends import Array, Backend, backend_of, move
from ._affine import affine, clear, weighted_affine
from ._operands import operand, threshold
from ._singular import nuclear
from ._thresholds import soft


@runtime_checkable
class Penalty(Protocol):
    """A convex function g of C, to take the place of ‖C‖₁ and its constraints.

    Any object with these two methods is one. Written with the functions of
    `array_api_compat.array_namespace(V)`, it runs on every backend.

    If g is a sum of one function for each row, give the object the attribute `separable = True`. A
    solver then calls it with some of the rows at a time, each with its own step, and perhaps in
    several threads or on Dask's workers. Any other penalty gets the whole matrix, and one step.

    Examples
    --------
    >>> from array_api_compat import array_namespace, device
    >>> class Ridge:
    ...     separable = True
    ...     def prox(self, V, step, rows):
    ...         xp = array_namespace(V)
    ...         is_own = xp.arange(V.shape[1], device=device(V)) == rows[:, None]
    ...         return xp.where(is_own, 0.0, V / (1 + step))
    ...     def value(self, C, rows):
    ...         return array_namespace(C).sum(C**2, axis=1) / 2
    >>> isinstance(Ridge(), Penalty)
    True
    """

    def prox(self, V: Array, step: Array, rows: Array) -> Array:
        """Return the rows c that minimise ½‖c − v‖² + step·g(c). Each must be 0 at its own column.

        Parameters
        ----------
        V : array of shape (m, n)
        step : array of shape (m, 1)
            Each row's step, which includes the solver's `reg`.
        rows : integer array of shape (m,)
            Which rows of C these are. Row i must have a zero in column `rows[i]`.
        """

    def value(self, C: Array, rows: Array) -> Array:
        """Return g of each row, of shape (m,), or if g is not separable their sum.

        The rows are results of `prox`.

        Parameters
        ----------
        C : array of shape (m, n)
        rows : integer array of shape (m,)
        """


@dataclass(frozen=True, eq=False)
class L1:
    """The penalty Σ weights·|C| with diag C = 0, as a `Penalty`.

    Proximal gradient stops on its duality gap with it, unless a weight off the diagonal is zero.

    Parameters
    ----------
    weights : array of shape (n, n), optional
        A finite weight of at least 0 for each coefficient. By default all are 1.
    positive : bool
        Allow no negative coefficient.
    affine : bool
        Make each row of C sum to one.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(60, random_state=0)
    >>> C = sg.solvers.proximal_gradient(X, penalty=L1(positive=True)).coefficients
    >>> float(C.min())
    0.0
    """

    weights: Array = None
    positive: bool = False
    affine: bool = False
    separable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_flag("The penalty's positive", self.positive)
        check_flag("The penalty's affine", self.affine)
        if self.weights is None:
            return
        with backend_of(self.weights).scope():
            backend, W = operand(self.weights.toarray() if issparse(self.weights) else self.weights)
            if W.ndim != 2 or W.shape[0] != W.shape[1]:
                raise ValueError(
                    f"The penalty's weights must be n × n, got shape {tuple(W.shape)}."
                )
            if not backend.scalar(backend.xp.all((W >= 0) & backend.xp.isfinite(W))):
                raise ValueError("The penalty's weights must be finite, and at least 0.")
        object.__setattr__(self, "weights", W)

    def prox(self, V: Array, step: Any, rows: Array) -> Array:
        """Return what `Penalty.prox` describes.

        Parameters
        ----------
        V, step, rows : arrays of shapes (m, n), (m, 1) and (m,)
            The step may also be a number.
        """
        with backend_of(V).scope():
            backend, V = operand(V)
            diagonal, t = _column(backend, rows), threshold(backend, step, V, of_rows=True)
            return _l1_prox(backend, self, V, t, diagonal, None)

    def value(self, C: Array, rows: Array) -> Array:
        """Return the weighted ℓ1 norm of each row.

        Parameters
        ----------
        C, rows : arrays of shapes (m, n) and (m,)
        """
        with backend_of(C).scope():
            backend, C = operand(C)
            sizes = backend.xp.abs(C)
            if self.weights is not None:
                sizes = sizes * _weights_of(backend, self, _column(backend, rows), C)
            return backend.xp.sum(sizes, axis=1)


@functools.cache
def plain_l1(affine: bool) -> L1:
    """Return one object for all solves, so that a compiler knows it again."""
    return L1(affine=affine)


class _NuclearNorm:
    """The penalty ‖C‖_*, which leaves the diagonal free."""

    def prox(self, V: Array, step: Array, rows: Array) -> Array:
        return nuclear(backend_of(V), V, step[0, :])

    def value(self, C: Array, rows: Array) -> Array:
        return backend_of(C).xp.sum(backend_of(C).svdvals(C))


NUCLEAR_NORM = _NuclearNorm()


def is_separable(penalty: Penalty) -> bool:
    return bool(getattr(penalty, "separable", False))


def compile_for(backend: Backend, penalty: Penalty, step: Callable[..., Any]) -> Callable[..., Any]:
    """Return a step with this penalty as a constant: compiled, if it is ours and has no data."""
    is_plain = penalty is NUCLEAR_NORM or (type(penalty) is L1 and penalty.weights is None)
    return backend.compile(step) if is_plain else step


def prox_of(
    backend: Backend, penalty: Penalty, V: Array, step: Array, rows: Array, last: Array
) -> Array:
    """Return a penalty's prox for a solver. A search for it may begin from its `last` result."""
    if type(penalty) is L1:  # a subclass is another penalty
        return _l1_prox(backend, penalty, V, step, rows[:, None], last)
    if penalty is NUCLEAR_NORM:
        return penalty.prox(V, step, rows)
    # A user's code may write into its arguments, or use the memory of its result again.
    C = penalty.prox(V + 0, step + 0 * V[:, :1], rows + 0)
    return backend.xp.astype(backend.detach(C), V.dtype, copy=True)


def _l1_prox(
    backend: Backend, penalty: L1, V: Array, t: Any, diagonal: Array, last: Array
) -> Array:
    if penalty.weights is not None:
        t = t * _weights_of(backend, penalty, diagonal, V)
    if penalty.affine and (penalty.positive or penalty.weights is not None):
        return weighted_affine(backend, V, t, diagonal, penalty.positive)
    if penalty.affine:
        return affine(backend, V, t, diagonal, last)
    C = backend.at_least(V - t, 0.0) if penalty.positive else soft(backend, V, t)
    return clear(backend, C, diagonal)


def _column(backend: Backend, rows: Array) -> Array:
    return (rows if backend_of(rows).name == backend.name != "numpy" else move(rows, backend))[
        :, None
    ]


def _weights_of(backend: Backend, penalty: L1, diagonal: Array, like: Array) -> Any:
    W = penalty.weights
    if W is None:
        return 1.0
    W = W if backend_of(W).name == backend.name else move(W, backend)
    return backend.xp.astype(backend.rows(W, diagonal[:, 0]), like.dtype, copy=False)


def on_device_of(backend: Backend, penalty: L1, like: Array) -> L1:
    """Return the penalty with its weights on the device, where each step would else send them."""
    if (W := penalty.weights) is None:
        return penalty
    if W.shape[0] != (n := like.shape[0]):
        raise ValueError(f"The penalty's weights must be {n} × {n}, got shape {tuple(W.shape)}.")
    with (source := backend_of(W)).scope():
        W = source.detach(W) if backend.has_float64 else source.xp.astype(W, source.xp.float32)
    return replace(penalty, weights=backend.xp.astype(move(W, backend), like.dtype, copy=False))


def has_dual(backend: Backend, penalty: Penalty) -> bool:
    """Whether it is a norm that we know. With a weight of zero, no shrunk residual is feasible."""
    if type(penalty) is not L1:
        return penalty is NUCLEAR_NORM
    if (W := penalty.weights) is None:
        return True
    is_free = backend.xp.astype(W == 0, W.dtype)
    return not backend.scalar(backend.xp.max(backend.without_diagonal(is_free)))


def dual_norm(
    backend: Backend, penalty: Penalty, G: Array, rows: Array, reg: float
) -> tuple[Array, Any]:
    """Return each row's dual norm of G − ν, and ν, the multiplier of the affine constraint."""
    if not isinstance(penalty, L1):
        return backend.svdvals(G)[0], 0.0
    xp, diagonal = backend.xp, rows[:, None]
    weights, multiplier = _weights_of(backend, penalty, diagonal, G), 0.0
    is_own = backend.arange(G.shape[1]) == diagonal

    def most(x: Array) -> Array:
        return xp.max(xp.where(is_own, -xp.inf, x), axis=1, keepdims=True)

    if penalty.affine:  # the lowest ν that is feasible, or if none is the nearest to being so
        multiplier = most(G - reg * weights)
        if not penalty.positive:
            multiplier = xp.minimum(multiplier, (multiplier - most(-G - reg * weights)) / 2)
    G = G - multiplier
    return most((G if penalty.positive else xp.abs(G)) / (weights + backend.tiny(G))), multiplier
