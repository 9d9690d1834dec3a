"""The working-set solver on supports of a hundred atoms, which it reaches by ADMM."""

import numpy as np
import pytest
from helpers import dense, unit
from numpy.testing import assert_allclose
from optional import cp
from oracles import largest_correlations
from scipy.sparse import csr_array

from subspace_gpu import solvers
from subspace_gpu.backends import to_host
from subspace_gpu.solvers.dictionaries import GivenDictionary

REG = 0.004
SHAPES = {"narrow": (260, 120), "wide": (160, 200)}


def gaussian(shape):
    return unit(np.random.default_rng(0).standard_normal(shape))


def excess(X, C, row, l1, ridge=0.0, affine=False):
    """Of one row's objective over CVXPY's optimum, relatively."""
    c = cp.Variable(len(X))
    value = cp.sum_squares(X[row] - c @ X) / 2 + l1 * cp.norm1(c) + ridge * cp.sum_squares(c) / 2
    constraints = [c[row] == 0] + [cp.sum(c) == 1] * affine
    best = cp.Problem(cp.Minimize(value), constraints).solve(solver=cp.CLARABEL)
    c.value = C[row]
    assert C[row, row] == 0
    assert not affine or C[row].sum() == pytest.approx(1, abs=1e-5)
    return value.value / best - 1


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_few_rounds_reach_the_optimum(backend, shape, affine):
    X = gaussian(shape)
    result = solvers.working_set(backend.asarray(X), reg=REG, affine=affine)
    C = dense(result.coefficients)
    assert np.count_nonzero(C) > 100 * len(X)
    assert result.mean_iter < 4.5  # pivots alone admit at most 24 atoms in a round
    assert max(abs(excess(X, C, row, REG, affine=affine)) for row in (0, 77)) < 1e-4


@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_the_elastic_net_in_float32(layout):
    X = unit(gaussian((200, 2000)) * (np.random.default_rng(1).random((200, 2000)) < 0.1))
    result = solvers.elastic_net(layout(X.astype(np.float32)))
    C, l1 = dense(result.coefficients).astype(float), largest_correlations(X) / 20
    assert np.count_nonzero(C) > 120 * len(X)
    assert result.mean_iter < 4.5
    assert max(abs(excess(X, C, row, l1[row], l1[row] / 9)) for row in (0, 77)) < 1e-4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("affine", [False, True])
def test_copies_among_the_atoms(affine, dtype):
    """ADMM shares a coefficient among copies, so the pivots start from dependent atoms."""
    X = gaussian((200, 120))
    X = np.vstack([X, X[:30], X[30:60] + 1e-5 * X[60:90]])
    result = solvers.working_set(X.astype(dtype), reg=REG, affine=affine)
    C = dense(result.coefficients).astype(float)
    assert result.converged
    assert max(abs(excess(X, C, row, REG, affine=affine)) for row in (40, 150)) < 1e-4


def test_small_supports_take_no_factorisation(monkeypatch):
    monkeypatch.setattr("subspace_gpu.solvers._warm_start.by_admm", None)
    assert solvers.working_set(gaussian((300, 100)), reg=0.15).converged


def test_a_definite_solve_survives_a_matrix_that_is_not(backend):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((3, 70, 70)), rng.standard_normal((3, 70, 4))
    A = A @ A.mT + np.eye(70)
    A[1, 5, 5] = -1
    with backend.scope():
        moved = backend.asarray(A.copy()), backend.asarray(B.copy())
        assert_allclose(A @ to_host(backend.solve_definite(*moved)), B, atol=1e-9)


def test_a_support_that_is_merely_large_stays_in_float32(monkeypatch):
    monkeypatch.setattr(GivenDictionary, "to_float64", None)
    X = gaussian((460, 1000)).astype(np.float32)
    result = solvers.working_set(X[:6], dictionary=X[6:], reg=0.002, tol=1e-3)
    assert result.converged
    assert result.n_iter > 12
