"""A penalty or a callback of the user's own cannot steer a solver by accident."""

import gc
import inspect
import tracemalloc
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from helpers import easy
from optional import cp

from subspace_gpu import prox, solvers

FIRST_ORDER = [solvers.proximal_gradient, solvers.admm, solvers.linearized_admm]
ITERATIVE = [
    *FIRST_ORDER,
    solvers.working_set,
    solvers.elastic_net,
    solvers.l0_proximal_gradient,
    solvers.ordered,
    solvers.low_rank_sparse,
    partial(solvers.admm, noise="sparse", tol=1e-3),
    partial(solvers.low_rank, noise="outliers", tol=1e-3),
    partial(solvers.low_rank, noise="sparse", robust=True, tol=1e-3),
]


class Untidy:
    """The ℓ1 norm, by code that spoils its arguments and returns one buffer every time."""

    def __init__(self, separable):
        self.separable, self.buffers = separable, {}

    def prox(self, V, step, rows):
        out = self.buffers.setdefault(V.shape, np.empty_like(V))
        out[:] = prox.L1().prox(V, step, rows)
        V[:], step[:], rows[:] = 7, 7, 0
        return out

    def value(self, C, rows):
        return np.abs(C, out=C).sum(axis=1)


class ColumnLengths:
    """Σⱼ ‖C[:, j]‖, which couples the rows."""

    def prox(self, V, step, rows):
        V = np.where(np.arange(V.shape[1]) == rows[:, None], 0.0, V)
        return V * np.maximum(1 - step[0] / np.maximum(np.linalg.norm(V, axis=0), 1e-300), 0)

    def value(self, C, rows):
        return np.linalg.norm(C, axis=0).sum()


@pytest.mark.parametrize("solver", FIRST_ORDER)
@pytest.mark.parametrize("seed", range(2))
def test_a_penalty_that_couples_rows_reaches_its_optimum(solver, seed):
    X, C = easy(24, 8, noise=0.2, random_state=seed)[0], cp.Variable((24, 24))
    objective = cp.sum_squares(X - C @ X) / 2 + 0.5 * cp.sum(cp.norm(C, axis=0))
    best = cp.Problem(cp.Minimize(objective), [cp.diag(C) == 0]).solve()
    found = solver(X, reg=0.5, penalty=ColumnLengths(), execution=solvers.Execution(block_size=5))
    assert found.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("solver", FIRST_ORDER)
@pytest.mark.parametrize("separable", [False, True])
def test_a_penalty_may_write_into_its_arrays(solver, separable):
    X = easy(24, 8, noise=0.2)[0]
    found, expected = solver(X, reg=0.1, penalty=Untidy(separable)), solvers.working_set(X, reg=0.1)
    assert found.objective == pytest.approx(expected.objective, rel=1e-3)
    assert found.coefficients.min() < 0


@pytest.mark.parametrize("penalty", [prox.L1(), Untidy(True), ColumnLengths()])
def test_a_penalty_that_leaves_no_coefficient_is_refused(penalty):
    with pytest.raises(ValueError, match="every coefficient zero"):
        solvers.admm(easy(24)[0], reg=50, penalty=penalty)


@pytest.mark.parametrize("solver", ITERATIVE)
def test_a_callback_that_spoils_its_result_and_returns_a_count_changes_nothing(solver):
    def spoil(result):
        C = result.coefficients
        for array in (*(C if isinstance(C, tuple) else [C]), *vars(result).values()):
            with suppress(TypeError, ValueError, IndexError):
                array[...] = 1
        return 17

    X = easy(30, noise=0.2)[0]
    watched, alone = solver(X, callback=spoil), solver(X, callback=lambda _: None)
    assert (watched.objective, watched.n_iter) == (alone.objective, alone.n_iter)


@pytest.mark.parametrize("solver", [solvers.proximal_gradient, solvers.admm])
def test_a_prox_is_at_most_eight_frames_below_its_solver(solver):
    depths = []

    class Deep(Untidy):
        def prox(self, V, step, rows):
            depths.append([frame.function for frame in inspect.stack(0)].index(solver.__name__))
            return super().prox(V, step, rows)

    solver(easy(30)[0], reg=0.1, penalty=Deep(False), tol=0.1)
    assert max(depths) <= 8


@pytest.mark.parametrize("solver", [*ITERATIVE, solvers.omp, solvers.thresholding])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_finished_solve_holds_no_memory_for_the_collector(solver):
    X = easy(200, 100, noise=0.2)[0]
    few = {"max_iter": 3} if "max_iter" in inspect.signature(solver).parameters else {}
    solver(X, **few)
    gc.disable()
    tracemalloc.start()
    try:
        solver(X, **few)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < X.nbytes / 2
