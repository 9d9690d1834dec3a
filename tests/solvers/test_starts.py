"""A start may change a convex solver's time, and never its answer."""

from functools import partial

import numpy as np
import pytest
from helpers import dense

from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces

ATOMS = np.random.default_rng(0).normal(size=(33, 8))
SOLVERS = {
    "working_set": partial(solvers.working_set, reg=0.05),
    "affine": partial(solvers.working_set, reg=0.05, affine=True),
    "elastic_net": solvers.elastic_net,
    "coding": partial(solvers.working_set, reg=0.05, dictionary=ATOMS),
    "affine_coding": partial(solvers.working_set, reg=0.05, dictionary=ATOMS, affine=True),
    "prox_grad": partial(solvers.proximal_gradient, reg=0.05, affine=True),
    "admm": partial(solvers.admm, reg=0.05),
    "ladm": partial(solvers.linearized_admm, reg=0.2),
    "low_rank": partial(solvers.low_rank, noise="outliers", tol=1e-4),
    "ordered": solvers.ordered,
    "convex": partial(solvers.low_rank_sparse, penalty="convex"),
}


def starts(X, cold, rng):
    n, null = len(X), np.linalg.svd(X)[0][:, X.shape[1] :]
    yield "linear", solvers.working_set(X, reg=0.05)
    yield "nearly exact", solvers.working_set(X, reg=1e-3, tol=1e-2)
    yield "negated", -cold
    yield "halved", cold / 2
    yield "identity", np.eye(n)
    for size in (0.1, 1e4, 1e30):
        yield f"noise of {size}", size * rng.normal(size=(n, n))
        yield f"times {size}", size * cold
        yield f"{size} in the null space", cold + size * rng.normal(size=null.shape) @ null.T


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", SOLVERS)
def test_from_any_finite_start_the_objective_is_the_cold_one(name, dtype):
    solve = SOLVERS[name]
    for seed in range(4 if solve in list(SOLVERS.values())[:5] else 1):
        X = make_subspaces(33, 8, 3, 2, noise=0.1, random_state=seed)[0].astype(dtype)
        cold = solve(X)
        for kind, start in starts(X, dense(cold.coefficients), np.random.default_rng(seed)):
            warm = solve(X, start=start)
            assert warm.converged, (seed, kind)
            assert warm.objective == pytest.approx(cold.objective, rel=1e-3), (seed, kind)
