"""Proximal gradient for min ½‖T − ZA‖² + penalty(Z)."""

from functools import partial
from typing import Any, NamedTuple

from ...backends import Array, Backend, compiled
from ._loop import Loop, Outcome

STEPS = ("accelerated", "plain", "backtracking")


class _Problem(NamedTuple):
    T: Array
    A: Array
    penalty: Any
    lipschitz: float


class _State(NamedTuple):
    Z: Array
    ahead: Array  # where the next gradient is taken
    momentum: Array
    curvature: Array  # 1/step


def proximal_gradient_loop(
    backend: Backend, T: Array, A: Array, largest: float, penalty: Any, step: str, loop: Loop
) -> Outcome:
    """Stop on the relative duality gap. `largest` is ‖A‖₂."""
    problem = _Problem(T, A, penalty, max(largest**2, backend.tiny(T)))
    one = backend.zeros((1, 1), T) + 1
    Z = penalty.prox(backend, backend.zeros((T.shape[0], A.shape[0]), T), one)  # feasible
    take_step = {"accelerated": _accelerated, "plain": _plain, "backtracking": _backtracking}[step]
    outcome = loop.run(
        backend,
        "Proximal gradient",
        partial(take_step, backend, problem),
        lambda _, state, __: (state, _gap(backend, problem, state.Z)),
        _State(Z, Z, one, one * problem.lipschitz),
        measure="duality gap",
    )
    return outcome._replace(state=outcome.state.Z)


def _descend(backend: Backend, problem: _Problem, state: _State) -> Array:
    residual = (problem.T - state.ahead @ problem.A) / state.curvature
    return problem.penalty.prox(backend, state.ahead + residual @ problem.A.mT, 1 / state.curvature)


@compiled
def _plain(backend: Backend, problem: _Problem, state: _State) -> _State:
    Z = _descend(backend, problem, state)
    return state._replace(Z=Z, ahead=Z)


@compiled
def _backtracking(backend: Backend, problem: _Problem, state: _State) -> _State:
    """Keep a step if the quadratic bound holds, and try a longer one next. Otherwise halve it."""
    xp = backend.xp
    Z = _descend(backend, problem, state)
    change = Z - state.Z
    holds = xp.sum((change @ problem.A) ** 2) <= state.curvature * xp.sum(change**2)
    Z = xp.where(holds | (state.curvature >= problem.lipschitz), Z, state.Z)
    curvature = xp.where(holds, 0.9 * state.curvature, 2 * state.curvature)
    curvature = backend.clip(curvature, 1e-6 * problem.lipschitz, problem.lipschitz)
    return _State(Z, Z, state.momentum, curvature)


@compiled
def _accelerated(backend: Backend, problem: _Problem, state: _State) -> _State:
    """FISTA, restarted when the momentum points uphill (O'Donoghue and Candès)."""
    xp = backend.xp
    Z = _descend(backend, problem, state)
    change = Z - state.Z
    momentum = xp.where(xp.sum((state.ahead - Z) * change) > 0, 1.0, state.momentum)
    following = (1 + xp.sqrt(1 + 4 * momentum**2)) / 2
    return _State(Z, Z + (momentum - 1) / following * change, following, state.curvature)


@compiled
def _gap(backend: Backend, problem: _Problem, Z: Array) -> Array:
    """The residual, shrunk until it is feasible, is the dual point."""
    xp, (T, A, penalty, _) = backend.xp, problem
    residual = T - Z @ A
    G = residual @ A.mT
    size = penalty.dual_norm(backend, G)
    shrink = xp.where(size > penalty.weight, penalty.weight / (size + backend.tiny(T)), 1.0)
    value = penalty.value(backend, Z)
    G = shrink * G
    gap = xp.sum(((1 - shrink) * residual) ** 2) / 2 + value - xp.sum(Z * G)
    gap = gap + penalty.conjugate(backend, G)
    return backend.at_least(gap, 0.0) / (xp.sum(residual**2) / 2 + value + backend.tiny(T))
