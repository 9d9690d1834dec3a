"""Proximal gradient for min ½‖T − CA‖² + reg·penalty(C): Algorithm 1 of Pourkamali-Anaraki et al.

The paper's step is 1/L with L = ‖A‖₂², which on uncentred unit rows is about 1/n. A sparse row
moves among a few atoms, where the curvature is far lower, so by default each row finds its own L.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any, Literal, NamedTuple

from .._options import Option
from ..backends import Array, Backend
from ..execution import Execution
from ..prox import Penalty, compile_for, dual_norm, has_dual, is_separable, prox_of
from ._driver import Driver, Iterate, relative
from ._first_order import FIRST_ORDER_OPTIONS, solve_l1
from ._objective import SVD, Noise, inner, norm, ones_for
from ._problem import solver
from ._result import Result

Step = Literal["accelerated", "fista", "plain", "backtracking"]

STEP = Option(
    """The step of proximal gradient. "plain" has the paper's fixed length, and "backtracking" one
    that adapts. "fista" and "accelerated" add momentum with restarts to these two."""
)
_REFRESH_EVERY = 10  # steps, so that the rounding in the products that are carried does not add up


@solver(**FIRST_ORDER_OPTIONS, step=STEP)
def proximal_gradient(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    step: Step = "accelerated",
    tol: float = 1e-4,
    max_iter: int = 20_000,
    penalty: Penalty | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    sparse_output: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by proximal gradient.

    It stops on the relative duality gap. A `penalty` of your own has no dual, so it then stops on
    its step relative to the gradient, and the result has a `residual` in place of a `gap`.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n).
    """
    return solve_l1(
        partial(proximal_gradient_iterates, step=step),
        Driver(backend, "Proximal gradient", tol, max_iter, callback, verbose),
        X,
        alpha=alpha,
        reg=reg,
        affine=affine,
        noise="gaussian",
        penalty=penalty,
        start=start,
        sparse_output=sparse_output,
        execution=execution,
        method="prox_grad",
        step=step,
    )


class _State(NamedTuple):
    C: Array
    Y: Array  # where the next gradient is taken
    CA: Array
    YA: Array
    t: Array  # FISTA's momentum
    L: Array  # 1/step


def proximal_gradient_iterates(
    backend: Backend,
    T: Array,
    A: Array,
    svd: SVD,
    noise: Noise,
    penalty: Penalty,
    reg: float,
    rows: Array,
    C: Array,
    *,
    step: Step,
) -> Iterator[Iterate]:
    """Yield the iterates (C,), from C or else from the prox of zero."""
    one = ones_for(backend, T, is_separable(penalty))
    lipschitz = one * backend.at_least(svd.s[:1] ** 2, backend.tiny(T))
    if C is None:
        zero = backend.zeros((T.shape[0], A.shape[0]), T)
        C = prox_of(backend, penalty, zero, reg / lipschitz, rows, zero)
    given = backend, T, A, reg, rows, lipschitz
    take_step = partial(compile_for(backend, penalty, _step), *given, penalty=penalty, step=step)
    measure = _duality_gap if has_dual(backend, penalty) else _relative_step
    residuals = partial(compile_for(backend, penalty, measure), *given, penalty=penalty)
    state = _State(C, C, CA := C @ A, CA, one, lipschitz)
    del C
    for n_iter in count(1):
        state = take_step(state)
        yield Iterate(partial(tuple, state[:1]), partial(residuals, state.C))
        if n_iter % _REFRESH_EVERY == 0:
            state = state._replace(CA=state.C @ A, YA=state.Y @ A)


def _step(
    backend: Backend,
    T: Array,
    A: Array,
    reg: float,
    rows: Array,
    lipschitz: Array,
    state: _State,
    *,
    penalty: Penalty,
    step: Step,
) -> _State:
    xp, (last, Y, lastA, YA, t, L) = backend.xp, state
    V = ((T - YA) / L) @ A.mT
    V += Y
    C = prox_of(backend, penalty, V, reg / L, rows, last)
    move = C - Y
    moveA = move @ A
    CA, holds = YA + moveA, lipschitz <= L
    if step in ("accelerated", "backtracking"):
        # Where the quadratic bound fails, a row stays and halves its step. Else it tries a longer.
        holds |= inner(backend, moveA, moveA, L) <= L * inner(backend, move, move, L)
        C, CA = xp.where(holds, C, last), xp.where(holds, CA, lastA)
        L = backend.clip(xp.where(holds, 0.95 * L, 2 * L), 1e-6 * lipschitz, lipschitz)
    if step in ("plain", "backtracking"):
        return _State(C, C, CA, CA, t, L)
    # The momentum restarts when it points uphill (O'Donoghue and Candès).
    change = C - last
    before = xp.where(inner(backend, move, change, L) < 0, 1.0, t)
    t = xp.where(holds, (1 + xp.sqrt(1 + 4 * before**2)) / 2, t)
    Y = xp.where(holds, backend.plus_product(C, (before - 1) / t, change), Y)
    YA = xp.where(holds, CA + (before - 1) / t * (CA - lastA), YA)
    return _State(C, Y, CA, YA, t, L)


def _duality_gap(
    backend: Backend,
    T: Array,
    A: Array,
    reg: float,
    rows: Array,
    L: Array,
    C: Array,
    *,
    penalty: Penalty,
) -> Array:
    """Return the gap over the objective. The dual point is the residual, shrunk to be feasible."""
    xp, CA = backend.xp, C @ A
    R = T - CA
    size, multiplier = dual_norm(backend, penalty, R @ A.mT, rows, reg)
    shrink = xp.where(size > reg, reg / (size + backend.tiny(T)), 1.0)
    loss, value = inner(backend, R, R, L) / 2, reg * xp.reshape(penalty.value(C, rows), (-1, 1))
    gap = (1 - shrink) ** 2 * loss + value - shrink * (inner(backend, CA, R, L) - multiplier)
    return xp.sum(xp.stack([backend.at_least(gap, 0.0), loss + value + backend.tiny(T)]), axis=1)


def _relative_step(
    backend: Backend,
    T: Array,
    A: Array,
    reg: float,
    rows: Array,
    L: Array,
    C: Array,
    *,
    penalty: Penalty,
) -> Array:
    """Return how far the gradient is from balancing the penalty, by a plain step, over its size."""
    G = (T - C @ A) @ A.mT
    step = norm(backend, prox_of(backend, penalty, C + G / L, reg / L, rows, C) - C, L)
    beyond_rounding = backend.at_least(step - backend.eps(C) * norm(backend, C, L), 0.0)
    return relative(backend, [L * beyond_rounding], [norm(backend, G, L) + backend.tiny(T)])
