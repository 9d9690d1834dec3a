"""Every convex model, with every solver offered for it, against CVXPY."""

from functools import partial

import numpy as np
import pytest
from helpers import dense, easy, unit
from numpy.testing import assert_allclose
from oracles import NOISE, Model, largest_correlations, robust_pca, small_data
from sklearn.exceptions import ConvergenceWarning

from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces

STEPS = ("accelerated", "plain", "backtracking")


def cases():
    for affine in (False, True):
        model, options = Model(l1=0.05, affine=affine), {"reg": 0.05, "affine": affine}
        yield model, partial(solvers.working_set, **options)
        yield model, partial(solvers.admm, adaptive=False, **options)
        for step in STEPS:
            yield model, partial(solvers.proximal_gradient, step=step, **options)
        for noise in NOISE:
            for solver in (solvers.admm, solvers.linearized_admm):
                yield (
                    Model(noise, 0.3, affine=affine),
                    partial(solver, reg=0.3, affine=affine, noise=noise),
                )
    for ratio in (0, 0.1, 0.9, 1):
        yield Model(l1_ratio=ratio), partial(solvers.elastic_net, l1_ratio=ratio)
    low_rank = partial(solvers.low_rank, reg=1.5)
    for noise in NOISE:
        for solver in ["admm", "ladm"] + ["closed_form"] * (noise in ("gaussian", "none")):
            yield Model(noise, nuclear=1.5), partial(low_rank, noise=noise, solver=solver)
    for step in STEPS:
        yield Model(nuclear=1.5), partial(low_rank, solver="prox_grad", step=step)
    yield (
        Model(l1=0.07, nuclear=0.03),
        partial(solvers.low_rank_sparse, penalty="convex", mu=0.1, rank_weight=0.3),
    )
    for penalty, norm in (("l12", "outliers"), ("l1", "sparse")):
        model = Model(l1=0.05, smooth=0.1, smooth_norm=norm)
        yield model, partial(solvers.ordered, reg=0.05, smoothness=0.1, penalty=penalty)


every_case = pytest.mark.parametrize(
    ("model", "solve"),
    [
        pytest.param(m, f, id="-".join([f.func.__name__, *map(str, f.keywords.values())]))
        for m, f in cases()
    ],
)


@every_case
@pytest.mark.filterwarnings("ignore:reg has no effect with noise=.none")
def test_reaches_the_optimum(backend, model, solve):
    result = solve(backend.asarray(small_data()))
    excess, violation = model.errors(dense(result.coefficients))
    assert result.converged
    assert excess < 1e-4
    assert violation < (1e-4 if model.noise == "none" else 1e-12)


@every_case
@pytest.mark.filterwarnings("ignore:reg has no effect with noise=.none")
@pytest.mark.slow
def test_reaches_the_optimum_in_float32(model, solve):
    C = dense(solve(small_data().astype(np.float32)).coefficients)
    assert C.dtype == np.float32
    assert max(model.errors(C)) < 1e-4


@pytest.mark.parametrize(
    ("noise", "solver"),
    [("gaussian", "auto"), ("gaussian", "admm"), ("sparse", "auto"), ("outliers", "auto")],
)
def test_robust_form_solves_robust_pca(backend, noise, solver):
    X, reg = small_data(), {"gaussian": 0.5, "sparse": 4.0, "outliers": 2.0}[noise]
    result = solvers.low_rank(backend.asarray(X), reg=reg, noise=noise, robust=True, solver=solver)
    clean, C = X - dense(result.error), dense(result.coefficients)
    value, best = robust_pca(X, clean, noise, reg)
    assert value == pytest.approx(best, rel=1e-4)
    assert_allclose(C @ clean, clean, atol=1e-4)
    assert np.trace(C) == pytest.approx(np.linalg.matrix_rank(clean, tol=1e-3))


@pytest.mark.parametrize("solver", [solvers.working_set, solvers.admm])
@pytest.mark.parametrize("affine", [False, True])
def test_alpha_follows_mu_and_ignores_orthogonal_samples(solver, affine):
    X = np.pad(small_data(), ((0, 1), (0, 1)))
    X[-1, -1] = 1
    mu = (
        largest_correlations(X - X.mean(axis=0)) if affine else largest_correlations(X)[:-1]
    ).min()
    found = [
        dense(solver(3 * X, affine=affine, **weight).coefficients)
        for weight in ({"alpha": 5}, {"reg": 9 * mu / 5})
    ]
    assert_allclose(*found, atol=1e-8)


@pytest.mark.parametrize("noise", ["gaussian", "sparse", "outliers"])
def test_weights_are_in_the_units_of_the_data(noise):
    factor = 100.0 ** (2 if noise == "gaussian" else 1)
    for solver, model in (
        (solvers.admm, Model(noise, 0.3)),
        (solvers.low_rank, Model(noise, nuclear=1.5)),
    ):
        result = solver(100 * small_data(), reg=factor * (model.l1 or model.nuclear), noise=noise)
        assert model.errors(result.coefficients)[0] < 1e-4


def test_the_reported_gap_bounds_the_true_one():
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        result = solvers.proximal_gradient(small_data(), reg=0.05, max_iter=20)
    excess = Model(l1=0.05).errors(result.coefficients)[0]
    assert 1e-4 < excess / (1 + excess) <= result.gap
    assert not result.converged


def l1_objectives(X, C, reg):
    return np.sum((X - C @ X) ** 2, axis=1) / 2 + reg * np.abs(C).sum(axis=1)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.slow
def test_working_sets_that_must_grow(backend, affine):
    """Supports here exceed the first working set. The dense solver is checked by CVXPY above."""
    X = unit(np.random.default_rng(0).standard_normal((130, 45)))
    result = solvers.working_set(backend.asarray(X), reg=0.01, affine=affine)
    C = dense(result.coefficients)
    best = solvers.admm(X, reg=0.01, affine=affine, tol=1e-7).coefficients
    assert np.count_nonzero(C, axis=1).max() > 32
    assert result.gap <= 1e-4
    assert_allclose(l1_objectives(X, C, 0.01), l1_objectives(X, best, 0.01), rtol=1e-4)
    with pytest.warns(ConvergenceWarning):
        early = solvers.working_set(X, reg=0.01, affine=affine, max_iter=2)
    excess = 1 - l1_objectives(X, best, 0.01) / l1_objectives(X, dense(early.coefficients), 0.01)
    assert 1e-3 < excess.max() <= early.gap


@pytest.mark.parametrize("affine", [False, True])
def test_float32_converges_on_ill_conditioned_rows(affine):
    rng = np.random.default_rng(0)
    X = (easy(200, noise=1e-3)[0] * np.exp(rng.standard_normal((200, 1))) + 3).astype(np.float32)
    X[:20] = X[20:40]
    single, double = (solvers.working_set(Z, reg=0.01, affine=affine) for Z in (X, X.astype(float)))
    values = [
        l1_objectives(X.astype(float), dense(r.coefficients), 0.01).sum() for r in (single, double)
    ]
    assert single.gap <= 1e-4
    assert values[0] == pytest.approx(values[1], rel=1e-4)


@pytest.mark.parametrize("p", [8, 60])
@pytest.mark.parametrize("reg", [1e-6, 0.5])
def test_least_squares_equals_one_regression_for_each_sample(backend, p, reg):
    X = make_subspaces(24, p, noise=0.3, random_state=0)[0]
    expected = np.zeros((24, 24))
    for i in range(24):
        others = np.arange(24) != i
        gram = X[others] @ X[others].T + reg * np.eye(23)
        expected[i, others] = np.linalg.solve(gram, X[others] @ X[i])
    solve = partial(solvers.least_squares, backend.asarray(X), reg=reg)
    assert_allclose(dense(solve().coefficients), expected, atol=1e-7)
    largest = np.where(np.abs(expected) >= np.sort(np.abs(expected))[:, [-5]], expected, 0)
    assert_allclose(dense(solve(n_nonzero=5).coefficients), largest, atol=1e-7)
    with_self = np.linalg.solve(X @ X.T + reg * np.eye(24), X @ X.T)
    assert_allclose(dense(solve(exclude_self=False).coefficients), with_self, atol=1e-7)


@pytest.mark.parametrize("solver", [solvers.admm, solvers.linearized_admm])
@pytest.mark.parametrize("scale", [1, 255])
def test_alpha_with_sparse_noise_is_over_the_largest_l1_norm(solver, scale):
    """As in Elhamifar and Vidal's program, a nearly black image has no say in it."""
    X = scale * easy(24, 8)[0]
    X[0] *= 1e-3
    reg = np.linalg.norm(X, np.inf) / 20
    by_alpha, by_reg = (
        solver(X, noise="sparse", tol=1e-2, **x) for x in ({"alpha": 20}, {"reg": reg})
    )
    assert by_alpha.reg == pytest.approx(reg)
    np.testing.assert_allclose(by_alpha.coefficients, by_reg.coefficients, atol=1e-9)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("size", [-9999999, 1e3, 1e18])
def test_robust_pca_removes_errors_of_any_size(size, dtype):
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 80))
    X = np.where(rng.random(clean.shape) < 0.05, size, clean).astype(dtype)
    C = solvers.low_rank(X, robust=True, noise="sparse").coefficients
    assert_allclose(C, clean @ np.linalg.pinv(clean, rcond=1e-9), atol=1e-3)


def test_robust_pca_keeps_large_values_that_are_no_errors():
    rng = np.random.default_rng(0)
    X = np.outer(rng.normal(size=40), rng.normal(size=30) * np.where(np.arange(30) < 10, 1e3, 1))
    result = solvers.low_rank(X, robust=True, noise="sparse", reg=3)
    assert np.linalg.norm(result.error) < 1e-3 * np.linalg.norm(X)
