"""The first-order ℓ1 solvers in blocks of rows, and the affine prox that they start warm."""

import numpy as np
import pytest
from helpers import dense, easy, peak_memory
from numpy.testing import assert_allclose, assert_array_equal
from oracles import NOISE, Model, small_data
from sklearn.exceptions import ConvergenceWarning

import subspace_gpu as sg
from subspace_gpu import prox, solvers
from subspace_gpu.backends import Backend, _device, to_host
from subspace_gpu.solvers._ordered import _solve_on_path

SEVENS = solvers.Execution(block_size=7)  # of 24 rows, so the last block is shorter
METHODS = [(solvers.proximal_gradient, "gaussian")] + [
    (solver, noise) for solver in (solvers.admm, solvers.linearized_admm) for noise in NOISE
]


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize(("solver", "noise"), METHODS)
@pytest.mark.filterwarnings("ignore:reg has no effect with noise=.none")
def test_blocks_reach_the_optimum_of_the_whole(solver, noise, affine):
    X, options = small_data(), {} if solver is solvers.proximal_gradient else {"noise": noise}
    result = solver(X, reg=0.3, affine=affine, execution=SEVENS, **options)
    excess, violation = Model(noise, 0.3, affine=affine).errors(result.coefficients)
    assert isinstance(result.coefficients, np.ndarray)
    assert result.converged
    assert excess < 1e-4
    assert violation < (1e-4 if noise == "none" else 1e-12)
    assert_array_equal(result.history[-1], [result.n_iter, result.gap or result.residual])
    if result.error is not None:
        assert_allclose(result.error, X - result.coefficients @ X, atol=1e-3)


@pytest.mark.parametrize("affine", [False, True])
def test_the_gap_is_that_of_the_whole_matrix(affine):
    """Here it is computed from the dual problem itself."""
    X, reg = small_data(), 0.05
    with pytest.warns(ConvergenceWarning, match="after 25 iterations") as caught:
        result = solvers.proximal_gradient(X, reg=reg, affine=affine, max_iter=25, execution=SEVENS)
    C, X = result.coefficients, X - affine * X.mean(axis=0)
    R = X - C @ X
    G = (R @ X.T)[~np.eye(24, dtype=bool)].reshape(24, 23)
    shrink = np.minimum(1, reg / (np.ptp(G, axis=1) / 2 if affine else np.abs(G).max(axis=1)))
    Y, multipliers = shrink[:, None] * R, affine * (shrink * G.max(axis=1) - reg)
    dual = np.sum(Y * X) - np.sum(Y**2) / 2 - multipliers.sum()
    assert result.gap == pytest.approx(1 - dual / (np.sum(R**2) / 2 + reg * np.abs(C).sum()))
    assert_array_equal(result.history[:, 0], [10, 20, 25])
    assert len(caught) == 1


def test_an_estimator_fits_where_a_dense_matrix_would_not(monkeypatch):
    X, y = easy(3000, noise=0.05)
    X, square = X.astype(np.float32), 4 * 3000**2
    monkeypatch.setattr(Backend, "free_memory", lambda _: square)
    monkeypatch.setattr(_device, "CPU", _device.CPU._replace(scores=2**18))
    monkeypatch.setattr("subspace_gpu.backends._device._FEWEST_ROWS", 64)
    model = sg.SparseSubspaceClustering(3, solver="admm", tol=1e-2, n_jobs=1, random_state=0)
    assert peak_memory(model.fit, X) < square
    assert sg.metrics.clustering_accuracy(y, model.labels_) > 0.99
    with pytest.raises(MemoryError, match="3,000 samples"):
        solvers.admm(X, execution=solvers.Execution(n_jobs=1))


@pytest.mark.parametrize("newton_steps", [0, 6])
@pytest.mark.parametrize("start", ["near", "far", "zero"])
def test_the_affine_prox_is_exact_from_any_start(backend, start, newton_steps, monkeypatch):
    monkeypatch.setattr("subspace_gpu.prox._affine._NEWTON_STEPS", newton_steps)
    rng = np.random.default_rng(0)
    V, own = rng.standard_normal((30, 1, 40)), rng.integers(40, size=(30, 1, 1))
    t, others = 3 * rng.random((30, 1, 1)), np.arange(40) != own
    expected = np.zeros_like(V)
    expected[others] = prox.affine_l1(V[others].reshape(30, 1, 39), t).ravel()
    last = {"near": expected, "far": expected[::-1], "zero": 0 * V}[start]
    with backend.scope():
        found = prox.affine(backend, *map(backend.asarray, (V, t, own, last)))
    assert_allclose(dense(found), expected, atol=1e-13)


@pytest.mark.parametrize("n", [2, 32, 33, 100])
@pytest.mark.parametrize("coupling", [1e-3, 2.5, 1e3])
def test_the_solve_along_a_path(backend, n, coupling):
    B, D = np.random.default_rng(0).standard_normal((n, 3)), np.diff(np.eye(n), axis=0)
    with backend.scope():
        X = to_host(_solve_on_path(backend, *map(backend.asarray, (np.array([[coupling]]), B))))
    assert_allclose(X + coupling * D.T @ D @ X, B, atol=1e-9)
