"""The loop that drives every dense solver: it owns stopping, progress and the warning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import check_count, check_number
from ...backends import Array, Backend
from ...execution import progress_bar
from .._result import warn_unconverged


class Distance(NamedTuple):
    """How far each problem is from its solution, as errors/scales with a column for each kind."""

    errors: Array
    scales: Array


class Method(NamedTuple):
    """An iteration for one problem, or for a stack of them.

    In a stack, the arrays of `problem` and `state` that have three axes hold one matrix for each
    problem. All other arrays are shared.
    """

    name: str
    problem: Any
    state: Any
    step: Callable[[Backend, Any, Any], Any]  # (backend, problem, state) gives the next state
    # (backend, problem, previous state, state, n_iter) gives the state with its parameters adapted
    review: Callable[[Backend, Any, Any, Any, int], tuple[Any, Distance]]
    answer: Callable[[Any], tuple[Array, ...]]  # from a state: the variable, then any noise
    measure: str = "residual"  # or "gap"
    every: int = 10  # steps between reviews, at which the host waits for the device
    floor: float = 0.0  # a distance that rounding may not let it get below

    def advanced(self, backend: Backend, done: int, n_iter: int) -> tuple["Method", Distance]:
        """Take the steps from `done` to `n_iter`, and review them. The distance is on the host."""
        state = self.state
        for _ in range(n_iter - done - 1):
            state = self.step(backend, self.problem, state)
        following = self.step(backend, self.problem, state)
        state, distance = self.review(backend, self.problem, state, following, n_iter)
        distance = Distance(*backend.read(backend.xp.stack(list(distance)))[0])
        if not math.isfinite(np.sum(distance)):
            raise np.linalg.LinAlgError(
                f"{self.name} gave NaN or infinity: a factorisation failed or a value "
                "overflowed. Use float64, or scale the rows to unit length."
            )
        return self._replace(state=state), distance


@dataclass(frozen=True)
class Loop:
    tol: float
    max_iter: int
    verbose: bool

    def __post_init__(self) -> None:
        check_number("tol", self.tol, least=0)
        check_count("max_iter", self.max_iter)

    def run(self, backend: Backend, method: Method) -> tuple[tuple[Array, ...], dict[str, Any]]:
        """Step until every problem is within `tol`. Returns the answer, and `status`."""
        history = []
        with progress_bar(self.verbose, method.name, None, "steps") as bar:
            for done in range(0, self.max_iter, method.every):
                n_iter = min(done + method.every, self.max_iter)
                method, (errors, scales) = method.advanced(backend, done, n_iter)
                history.append((n_iter, reached := float(np.max(errors / scales))))
                bar.set_postfix_str(f"{reached:.1e}", refresh=False)
                bar.update(n_iter - done)
                if reached <= max(self.tol, method.floor):
                    break
        return method.answer(method.state), self.status(method, np.array(history))

    def status(self, method: Method, history: np.ndarray) -> dict[str, Any]:
        """Return the fields of a `Result` that say how a run ended, and warn if it fell short."""
        n_iter, reached = int(history[-1, 0]), float(history[-1, 1])
        converged = reached <= max(self.tol, method.floor)
        if not converged:
            words = "relative duality gap" if method.measure == "gap" else "relative residual"
            warn_unconverged(method.name, n_iter, words, reached, self.tol)
        status = {"n_iter": n_iter, "converged": converged, "history": history}
        return status | {method.measure: reached}


def total(backend: Backend, V: Array) -> Array:
    """The sum of each matrix, shaped to broadcast against it."""
    return backend.xp.sum(V, axis=(-2, -1), keepdims=True)


def inner(backend: Backend, V: Array, W: Array) -> Array:
    """The inner product of each pair of matrices, shaped to broadcast against them."""
    return backend.xp.sum(backend.xp.vecdot(V, W), axis=-1, keepdims=True)[..., None]


def norm(backend: Backend, V: Array) -> Array:
    """The Frobenius norm of each matrix, shaped to broadcast against it."""
    return backend.xp.sqrt(inner(backend, V, V))


def times(backend: Backend, V: Array, A: Array) -> Array:
    """V @ A. If a stack shares one A, that is one large product and not many small ones."""
    if V.ndim == A.ndim:
        return V @ A
    product = backend.xp.reshape(V, (-1, V.shape[-1])) @ A
    return backend.xp.reshape(product, (*V.shape[:-1], -1))
