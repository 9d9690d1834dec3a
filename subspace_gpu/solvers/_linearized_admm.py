"""Linearised ADMM for min noise(E) + reg·penalty(C) subject to T = CA + E.

C takes one proximal gradient step in place of a solve. With A = I that step is exact, and this is
the ADMM of robust PCA. The steps are Halpern's, restarted as in `admm`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from ..backends import Array, Backend, compiled
from ..execution import Execution
from ..prox import Penalty, compile_for, is_separable, prox_of
from ._admm import RESTART_EVERY, Epoch, end_epoch, first_epoch, halpern_step, rebalance
from ._driver import Driver, Iterate, relative
from ._first_order import FIRST_ORDER_OPTIONS, default_tol, solve_l1
from ._objective import SVD, Noise, noise_prox, norm, ones_for
from ._problem import solver
from ._result import Result


@solver(**FIRST_ORDER_OPTIONS)
def linearized_admm(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    noise: Noise = "gaussian",
    tol: float | None = None,
    max_iter: int = 100_000,
    penalty: Penalty | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    sparse_output: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve the problem of `admm` by linearised ADMM: cheaper steps, and many more of them.

    It stops as `admm` does.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), and its `error` (n, p).
    """
    tol = default_tol(noise) if tol is None else tol
    return solve_l1(
        linearized_admm_iterates,
        Driver(backend, "Linearised ADMM", tol, max_iter, callback, verbose),
        X,
        alpha=alpha,
        reg=reg,
        affine=affine,
        noise=noise,
        penalty=penalty,
        start=start,
        sparse_output=sparse_output,
        execution=execution,
        method="ladm",
    )


class _Point(NamedTuple):
    C: Array
    multiplier: Array


class _State(NamedTuple):
    point: _Point
    anchor: _Point
    image: _Point  # one plain step from the last point; its C is a prox, and so feasible
    move: _Point  # that step
    E: Array
    mu: Array
    epoch: Epoch


def linearized_admm_iterates(
    backend: Backend,
    T: Array,
    A: Array,
    svd: SVD | None,
    noise: Noise,
    penalty: Penalty,
    reg: float,
    rows: Array,
    C: Array,
) -> Iterator[Iterate]:
    """Yield the iterates (C, E). With no A and no SVD, A is the identity."""
    zero, one = T * 0, ones_for(backend, T, is_separable(penalty))
    L = 1.0 if svd is None else 1.01 * svd.s[:1] ** 2 + backend.tiny(T)
    if C is None:
        first = _Point(zero if A is None else backend.zeros((T.shape[0], A.shape[0]), T), zero)
    else:  # with Gaussian noise, the multiplier of a solution is its error
        first = _Point(C, T - _times(C, A) if noise == "gaussian" else zero)
    state = _State(first, first, first, first, zero, one, first_epoch(backend, one))
    del first, C
    step = compile_for(backend, penalty, _step)
    for n_iter in count(1):
        state = step(backend, T, A, L, reg, rows, state, noise=noise, penalty=penalty)
        yield Iterate([state.image.C, state.E].copy, partial(_residuals, backend, T, A, L, state))
        if n_iter % RESTART_EVERY == 0:
            state = _restart(backend, L, state, n_iter)


def _times(V: Array, A: Array, transposed: bool = False) -> Array:
    return V if A is None else V @ (A.mT if transposed else A)


def _step(
    backend: Backend,
    T: Array,
    A: Array,
    L: Any,
    reg: float,
    rows: Array,
    state: _State,
    *,
    noise: Noise,
    penalty: Penalty,
) -> _State:
    (C, multiplier), mu, age = state.point, state.mu, state.epoch.age
    V = T - _times(C, A) + multiplier / mu
    E = noise_prox(backend, noise, V, 1 / mu)
    following, step = mu * (V - E), 1 / (mu * L)
    descent = _times((2 * following - multiplier) * step, A, transposed=True)
    descent += C
    image = _Point(prox_of(backend, penalty, descent, reg * step, rows, state.image.C), following)
    move = _Point(image.C - C, following - multiplier)
    point = _Point(*map(partial(halpern_step, age=age), state.point, move, state.anchor))
    return _State(point, state.anchor, image, move, E, mu, state.epoch._replace(age=age + 1))


@compiled
def _residuals(backend: Backend, T: Array, A: Array, L: Any, state: _State) -> Array:
    _, _, image, move, E, mu, _ = state
    primal = T - _times(image.C, A) - E
    # How far the multiplier is from a subgradient of the penalty at C.
    dual = mu * L * move.C - _times(move.multiplier, A, transposed=True)
    scales = T, _times(image.multiplier, A, transposed=True)
    errors = [norm(backend, x, mu) for x in (primal, dual)]
    return relative(backend, errors, [norm(backend, x, mu) + backend.tiny(T) for x in scales])


@compiled
def _restart(backend: Backend, L: Any, state: _State, n_iter: int) -> _State:
    """Where the epoch is over, go on from the last image as the anchor, and rebalance μ."""
    xp, (point, anchor, image, move, E, mu, epoch) = backend.xp, state
    energy = mu * L * norm(backend, move.C, mu) ** 2 + norm(backend, move.multiplier, mu) ** 2 / mu
    due, epoch = end_epoch(backend, epoch, xp.sqrt(energy), n_iter)

    def ratio(C: Array, multiplier: Array) -> Array:
        size = mu * L**0.5 * norm(backend, C, mu) + backend.tiny(C)
        return norm(backend, multiplier, mu) / size

    travelled = ratio(image.C - anchor.C, image.multiplier - anchor.multiplier)
    factor = rebalance(backend, due, travelled, ratio(*image))
    point, anchor = (_Point(*map(partial(xp.where, due), image, x)) for x in (point, anchor))
    return _State(point, anchor, image, move, E, mu * factor, epoch)
