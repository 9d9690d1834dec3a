"""The one driver of the iterative solvers, each of which is a generator of iterates."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._warnings import warn
from ..backends import Array, Backend, stop_if_asked
from ..execution import Execution, Runner, progress_bar
from ._result import Result

GAP = "relative duality gap"


class Iterate(NamedTuple):
    """What a solver yields after a step. Nothing is computed unless the driver asks for it."""

    variables: Callable[[], Sequence[Array]]
    residuals: Callable[[], Array]  # see `relative`


def relative(backend: Backend, errors: Sequence[Array], scales: Sequence[Array]) -> Array:
    """Return a row of errors above a row of their scales, from the norms of each row of C.

    A solver has converged when every error is within `tol` of its scale, in the Frobenius norm.
    """
    xp = backend.xp
    both = xp.stack([xp.concat(list(x), axis=-1) for x in (errors, scales)])
    return xp.reshape(xp.linalg.vector_norm(both, axis=-2), (2, -1))


@dataclass
class Driver:
    """It owns `tol`, `max_iter`, the callback, the history and the warning of one solve.

    A solve is one *run* of a generator, or one for each block of rows.
    """

    backend: Backend
    name: str
    tol: float
    max_iter: int
    callback: Callable[[Result], Any] | None
    verbose: bool
    measure: str = "relative residual"
    every: int = 10  # steps between convergence checks, at which the host waits for the device
    min_iter: int = 0
    floor: float = 0.0  # a residual that rounding may not let it get below
    stopped: bool = False  # by the callback
    is_timed: bool = True
    runs: list[tuple[list[float], list[np.ndarray]]] = field(default_factory=list)
    origin: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of a Result, got {self.callback!r}.")

    def runner(
        self, X: Array, execution: Execution | None, most_rows: int | None = None, **settings: Any
    ) -> Runner:
        """Return the runner of the blocks of X. A checkpoint keeps the `settings` by name."""
        execution = execution or Execution()
        self.runs, self.is_timed = [], execution.checkpoint is None and execution.client is None
        if self.callback is not None:
            if not self.is_timed:
                raise ValueError(
                    "callback needs all rows to step together in this process, so it cannot be "
                    "combined with a checkpoint or a Dask client."
                )
            execution = replace(execution, block_size=X.shape[0])
        settings |= {"tol": self.tol, "max_iter": self.max_iter}
        runner = Runner(self.backend, X, execution, self.verbose, most_rows, **settings)
        self.verbose &= runner.block_size >= X.shape[0]  # the runner counts the blocks
        return runner

    def solve(self, iterates: Iterator[Iterate], result_of: Callable[..., Result]) -> Result:
        """Return `result_of(*variables)` at the end of one run, with its progress."""
        variables = self.run(lambda _: iterates, result_of, None)
        return self.finish(result_of(*variables), self.history())

    def run(
        self,
        iterates_of: Callable[[Any], Iterator[Iterate]],
        result_of: Any,
        rows: range | None,
        keep: Callable[..., Sequence[Array]] | None = None,
    ) -> Sequence[Array]:
        """Iterate on some rows until they converge. Return the variables.

        `result_of(*variables)` is for the callback. If there is a `keep`, it makes what is returned
        from the variables and the residuals of every check.
        """
        times, checks = [time.perf_counter() - self.origin], list[np.ndarray]()
        self.runs.append((times, checks))
        with progress_bar(self.verbose, self.name, None, "steps") as bar:
            for n_iter, iterate in enumerate(iterates_of(rows), 1):
                stop_if_asked()
                if n_iter % self.every and n_iter < self.max_iter:
                    continue
                checks.append(self._read(iterate))
                times.append(time.perf_counter() - self.origin)
                reached = np.max(checks[-1][0] / checks[-1][1])
                bar.set_postfix_str(f"{reached:.1e}", refresh=False)
                bar.update(n_iter - bar.n)
                if self.callback is not None:
                    self._call_back(iterate, result_of)
                converged = reached <= max(self.tol, self.floor) and n_iter >= self.min_iter
                if converged or self.stopped or n_iter == self.max_iter:
                    break
        return keep(*iterate.variables(), np.array(checks)) if keep else iterate.variables()

    def _read(self, iterate: Iterate) -> np.ndarray:
        (residuals,) = self.backend.read(iterate.residuals())
        if not np.isfinite(residuals).all():
            raise np.linalg.LinAlgError(
                f"{self.name} gave NaN or infinity: a factorisation failed or a value "
                "overflowed. Use float64, or scale the rows to unit length."
            )
        return residuals

    def _call_back(self, iterate: Iterate, result_of: Callable[..., Result]) -> None:
        """The callback gets copies, and its own time is not counted."""
        assert self.callback
        before = time.perf_counter()
        result = result_of(*(x + 0 for x in iterate.variables()))
        answer = self.callback(self.report(result, self.history()))
        # A callback that ends in `file.write(…)` returns a count, which is no request to stop.
        self.stopped = "bool" in str(getattr(answer, "dtype", type(answer))) and bool(answer)
        self.origin += time.perf_counter() - before

    def history(self, runs: Sequence[Any] = (), join: Callable[..., Any] = np.sum) -> np.ndarray:
        """Return each check's iteration and residual, with the runs' residuals joined."""
        runs = runs or [checks for _, checks in self.runs]
        count = max(map(len, runs))
        errors, scales = np.moveaxis(join(_to_length(runs, count), axis=0), 1, 0)
        steps = np.minimum(self.every * np.arange(1, count + 1), self.max_iter)
        return np.column_stack([steps, np.max(errors / scales, axis=1)])

    def report(self, result: Result, history: np.ndarray) -> Result:
        """Return the result with the progress that this history shows."""
        reached = float(history[-1, 1])
        return replace(
            result,
            n_iter=int(history[-1, 0]),
            converged=reached <= max(self.tol, self.floor),
            gap=reached if self.measure == GAP else None,
            residual=None if self.measure == GAP else reached,
            history=history,
            seconds=self._seconds(len(history)) if self.is_timed else None,
        )

    def finish(self, result: Result, history: np.ndarray) -> Result:
        """Return the `report`, and warn if it fell short."""
        self.warn_if_unconverged(result := self.report(result, history))
        return result

    def warn_if_unconverged(self, result: Result) -> None:
        if not result.converged and not self.stopped:
            warn(
                f"{self.name} stopped after {result.n_iter} iterations with a {self.measure} of "
                f"{result.gap or result.residual:.1e}, above tol={self.tol:g}. "
                "Raise max_iter or tol, or use float64.",
                ConvergenceWarning,
            )

    def _seconds(self, count: int) -> np.ndarray:
        """Return the time of each of so many checks, had all runs taken their steps together."""
        first, last = min(x[0] for x, _ in self.runs), max(x[-1] for x, _ in self.runs)
        times = _to_length([times for times, _ in self.runs], count + 1)
        spent = np.sum(times[:, 1:] - times[:, :1], axis=0)
        return np.asarray(first + (last - first) * spent / max(spent[-1], 1e-12))


def _to_length(runs: Sequence[Any], count: int) -> np.ndarray:
    """Stack `count` entries of each run. One that has ended keeps its last."""
    return np.array([np.asarray(x, float)[np.minimum(np.arange(count), len(x) - 1)] for x in runs])
