"""A user's own penalty, and the ready one."""

import functools

import numpy as np
import pytest
from array_api_compat import array_namespace, device
from helpers import dense, each, easy
from numpy.testing import assert_allclose
from optional import cp, distributed
from oracles import small_data

from subspace_gpu import prox, solvers
from subspace_gpu.solvers import Execution

X, REG = small_data(), 0.05
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, (24, 24))
METHODS = {
    name: getattr(solvers, name) for name in ("proximal_gradient", "admm", "linearized_admm")
}


class Weighted:
    """The weighted ℓ1 norm of coefficients that are at least 0, as a user would write it."""

    separable = True

    def __init__(self, weights):
        self.weights = weights

    def of(self, V, rows):
        xp = array_namespace(V)
        return xp.take(xp.asarray(self.weights, device=device(V)), rows, axis=0)

    def prox(self, V, step, rows):
        xp = array_namespace(V)
        C = V - step * self.of(V, rows)
        is_own = xp.arange(V.shape[1], device=device(V)) == rows[:, None]
        return xp.where(is_own | (C < 0), 0.0, C)

    def value(self, C, rows):
        return array_namespace(C).sum(C * self.of(C, rows), axis=1)


@functools.cache
def optimum(weighted, positive, affine):
    C = cp.Variable((24, 24), nonneg=positive)
    norm = cp.sum(cp.multiply(WEIGHTS if weighted else 1, cp.abs(C)))
    constraints = [cp.diag(C) == 0] + [cp.sum(C, axis=1) == 1] * affine
    objective = cp.Minimize(cp.sum_squares(X - C @ X) / 2 + REG * norm)
    return cp.Problem(objective, constraints).solve(cp.CLARABEL)


def check(result, weighted, positive, affine):
    C = dense(result.coefficients)
    value = np.sum((X - C @ X) ** 2) / 2 + REG * np.sum((WEIGHTS if weighted else 1) * np.abs(C))
    assert value == pytest.approx(optimum(weighted, positive, affine), rel=1e-4)
    assert result.objective == pytest.approx(value)
    assert not C.diagonal().any()
    assert not positive or C.min() >= 0
    assert not affine or np.allclose(C.sum(axis=1), 1)


@each(METHODS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("affine", [False, True])
def test_the_ready_penalty_reaches_the_optimum(make, weighted, positive, affine):
    penalty = prox.L1(WEIGHTS if weighted else None, positive, affine)
    result = make(X, reg=REG, penalty=penalty)
    check(result, weighted, positive, affine)
    assert (result.gap is not None) == (make is solvers.proximal_gradient)


@each(METHODS)
@pytest.mark.parametrize("penalty", [prox.L1(WEIGHTS, positive=True), Weighted(WEIGHTS)], ids=type)
def test_on_every_backend(make, backend, penalty):
    check(make(backend.asarray(X), reg=REG, penalty=penalty), True, True, False)


@pytest.mark.parametrize("penalty", [Weighted(WEIGHTS), prox.L1(np.triu(WEIGHTS))], ids=type)
def test_a_penalty_with_no_dual_has_a_residual_and_no_gap(penalty):
    result = solvers.proximal_gradient(X, reg=REG, penalty=penalty, tol=1e-2)
    assert result.gap is None
    assert result.residual <= 1e-2


@each(METHODS)
def test_through_blocks_and_threads(make):
    blocks = Execution(block_size=5, n_jobs=2)
    check(make(X, reg=REG, penalty=Weighted(WEIGHTS), execution=blocks), True, True, False)


@pytest.mark.slow
def test_through_dask():
    with distributed.Client(processes=False, dashboard_address="127.0.0.1:0") as client:
        remote = Execution(block_size=7, client=client)
        for penalty in (Weighted(WEIGHTS), prox.L1(WEIGHTS, positive=True)):
            check(solvers.admm(X, reg=REG, penalty=penalty, execution=remote), True, True, False)
        with pytest.raises(ValueError, match=r"callback.*Dask"):
            solvers.admm(X, callback=print, execution=remote)


def test_the_plain_norm_as_a_penalty_is_the_default():
    Y = easy(noise=0.1)[0]
    for affine in (False, True):
        found = solvers.proximal_gradient(Y, penalty=prox.L1(affine=affine), tol=1e-2)
        expected = solvers.proximal_gradient(Y, affine=affine, tol=1e-2)
        assert found.reg == pytest.approx(expected.reg)
        assert found.objective == pytest.approx(expected.objective, rel=1e-3)


def changed(**methods):
    return type("Changed", (Weighted,), methods)(WEIGHTS)


@pytest.mark.parametrize(
    "penalty",
    [
        "l1",
        prox.L1,
        prox.L1(np.ones((3, 3))),
        changed(prox=lambda _, V, step, rows: V[:, 1:]),
        changed(prox=lambda _, V, step, rows: V * np.nan),
        changed(value=lambda _, C, rows: 1.0),
    ],
)
def test_a_bad_penalty_is_named(penalty):
    with pytest.raises((TypeError, ValueError), match="penalty"):
        solvers.admm(X, penalty=penalty)


def test_other_mistakes():
    with pytest.raises(ValueError, match="weights"):
        prox.L1(-WEIGHTS)
    with pytest.raises(ValueError, match=r"penalty.*affine"):
        solvers.admm(X, penalty=prox.L1(), affine=True)
    with pytest.warns(match="own coefficient"):
        solvers.admm(X, penalty=changed(prox=lambda _, V, step, rows: V / (1 + step)), tol=0.1)


def test_a_checkpoint_resumes_only_under_its_own_penalty(tmp_path):
    solve = functools.partial(solvers.admm, X, tol=1e-2, execution=Execution(checkpoint=tmp_path))
    assert_allclose(*(solve(penalty=Weighted(WEIGHTS.copy())).coefficients for _ in range(2)))
    for other in (None, Weighted(WEIGHTS.T), prox.L1(WEIGHTS)):
        with pytest.raises(ValueError, match="differs in penalty"):
            solve(penalty=other)
