"""Linearised ADMM for min noise(E) + penalty(Z) subject to T = ZA + E.

Z takes one proximal gradient step in place of a solve. With A = I that step is exact, and this is
the ADMM of robust PCA.
"""

from functools import partial
from typing import Any, NamedTuple

from ..backends import Array, Backend, compiled
from ._loop import Loop, Outcome, balance, norm


class _Problem(NamedTuple):
    T: Array
    A: Array  # None for the identity
    lipschitz: float
    noise: Any
    penalty: Any


class _State(NamedTuple):
    Z: Array
    fit: Array  # ZA
    E: Array
    multiplier: Array  # scaled by 1/μ
    mu: Array


def linearized_admm_loop(
    backend: Backend, T: Array, A: Array, largest: float, noise: Any, penalty: Any, loop: Loop
) -> Outcome:
    """Stop on the relative residuals. `largest` is ‖A‖₂. The outcome's state is (Z, E)."""
    problem = _Problem(T, A, 1.0 if A is None else 1.01 * largest**2 + backend.tiny(T), noise, penalty)
    zero = T * 0
    Z = zero if A is None else backend.zeros((T.shape[0], A.shape[0]), T)
    outcome = loop.run(
        backend,
        "Linearised ADMM",
        partial(_step, backend, problem),
        partial(_review, backend, problem),
        _State(Z, zero, zero, zero, backend.zeros((1, 1), T) + 1),
        floor=64 * backend.eps(T),
    )
    return outcome._replace(state=(outcome.state.Z, outcome.state.E))


def _back(problem: _Problem, V: Array) -> Array:
    return V if problem.A is None else V @ problem.A.mT


@compiled
def _step(backend: Backend, problem: _Problem, state: _State) -> _State:
    T, A, lipschitz, noise, penalty = problem
    descent = _back(problem, (T - state.fit - state.E + state.multiplier) / lipschitz)
    Z = penalty.prox(backend, state.Z + descent, 1 / (state.mu * lipschitz))
    fit = Z if A is None else Z @ A
    V = T - fit + state.multiplier
    E = noise.prox(backend, V, 1 / state.mu)
    return _State(Z, fit, E, V - E, state.mu)


@compiled
def _review(
    backend: Backend, problem: _Problem, old: _State, new: _State, n_iter: int
) -> tuple[_State, Array]:
    xp, tiny = backend.xp, backend.tiny(problem.T)
    primal = norm(backend, new.multiplier - old.multiplier) / (norm(backend, problem.T) + tiny)
    # How far the multiplier is from a subgradient of the penalty at Z.
    defect = problem.lipschitz * (new.Z - old.Z) - _back(problem, new.fit - old.fit + new.E - old.E)
    dual = norm(backend, defect) / (norm(backend, _back(problem, new.multiplier)) + tiny)
    factor = balance(backend, primal, dual, n_iter)
    state = new._replace(multiplier=new.multiplier / factor, mu=new.mu * factor)
    return state, xp.max(xp.maximum(primal, dual))
