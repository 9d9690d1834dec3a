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


class Outcome(NamedTuple):
    state: Any
    n_iter: int
    converged: bool
    history: np.ndarray  # rows of (iteration, measure)

    def status(self, measure: str = "residual") -> dict[str, Any]:
        """The fields of a `Result` that say how the loop ended."""
        status = {"n_iter": self.n_iter, "converged": self.converged, "history": self.history}
        return status | {measure: float(self.history[-1, 1])}


@dataclass(frozen=True)
class Loop:
    tol: float
    max_iter: int
    verbose: bool

    def __post_init__(self) -> None:
        check_number("tol", self.tol, least=0)
        check_count("max_iter", self.max_iter)

    def run(
        self,
        backend: Backend,
        name: str,
        step: Callable[[Any], Any],
        review: Callable[[Any, Any, int], tuple[Any, Array]],
        state: Any,
        *,
        measure: str = "residual",
        every: int = 10,
        floor: float = 0.0,
    ) -> Outcome:
        """Step until the measure is within `tol`, or within the rounding `floor`.

        Every few steps `review(previous, state, n_iter)` gives the measure, and the state with any
        parameter adapted. That is the only time the host waits for the device.
        """
        history: list[tuple[int, float]] = []
        with progress_bar(self.verbose, name, None, "steps") as bar:
            for n_iter in range(1, self.max_iter + 1):
                previous, state = state, step(state)
                bar.update()
                if n_iter % every and n_iter < self.max_iter:
                    continue
                state, value = review(previous, state, n_iter)
                history.append((n_iter, reached := backend.scalar(value)))
                bar.set_postfix_str(f"{reached:.1e}", refresh=False)
                if not math.isfinite(reached):
                    raise np.linalg.LinAlgError(
                        f"{name} gave NaN or infinity: a factorisation failed or a value "
                        "overflowed. Use float64, or scale the rows to unit length."
                    )
                if converged := reached <= max(self.tol, floor):
                    break
        if not converged:
            warn_unconverged(name, n_iter, f"relative {measure}", reached, self.tol)
        return Outcome(state, n_iter, converged, np.array(history))


def norm(backend: Backend, V: Array) -> Array:
    """The Frobenius norm of each matrix, shaped to broadcast against it."""
    return backend.xp.sqrt(backend.xp.sum(V * V, axis=(-2, -1), keepdims=True))
