import numpy as np
import pytest
import scipy.sparse
from helpers import dense, easy, unit
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import orthogonal_mp

from benchmarks import plain
from benchmarks.common import stopping_early
from subspace_gpu import solvers
from subspace_gpu.solvers.dictionaries import Query, _dense

LRSSC = {
    "gmc_isolet": ("isolet1", {"rank_weight": 1 / 1.01, "mu": 20, "gamma": 0.1}),
    "gmc_usps": ("usps", {"rank_weight": 1 / 1.1, "mu": 1, "gamma": 0.1}),
    "gmc_mnist": ("mnist_test", {"rank_weight": 1 / 1.1, "mu": 20, "gamma": 0.6}),
    "gmc_yaleb": ("yaleb_48x42", {"rank_weight": 1 / 1001, "mu": 3, "gamma": 1}),
    "s0l0_usps": ("usps", {"penalty": "l0", "rank_weight": 0.3, "mu": 5}),
    "s0l0_yaleb": ("yaleb_48x42", {"penalty": "l0", "rank_weight": 0.5, "mu": 1}),
}


def authors(shared, case, data):
    reference = np.load(shared / "reference" / "authors_outputs.npz")
    X = np.load(shared / "data" / f"{data}.npz")["X"][reference[f"{case}/rows"]]
    return unit(X.astype(float)), reference[f"{case}/coef"]


@pytest.mark.parametrize("case", LRSSC)
def test_low_rank_sparse_matches_the_authors(backend, shared, case):
    X, expected = authors(shared, case, LRSSC[case][0])
    result = solvers.low_rank_sparse(backend.asarray(X), **LRSSC[case][1])
    assert_allclose(dense(result.coefficients), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["linear", "affine"])
def test_l0_matches_the_authors(backend, shared, kind):
    X, expected = authors(shared, f"l0_{kind}_usps", "usps")
    with pytest.warns(ConvergenceWarning):
        result = solvers.l0_proximal_gradient(
            backend.asarray(X), n_nonzero=5, affine=kind == "affine", max_iter=30
        )
    assert_allclose(dense(result.coefficients), expected, atol=1e-12)


@pytest.mark.parametrize("penalty", ["gmc", "l0", "convex"])
def test_a_stack_equals_its_problems_alone(backend, penalty):
    stack = np.stack([unit(easy(30, noise=noise)[0]) for noise in (0.2, 0.3, 0.5)])
    tol = 1e-6 if penalty == "convex" else 1e-4
    together = solvers.low_rank_sparse(backend.asarray(stack), penalty=penalty, tol=tol)
    alone = [solvers.low_rank_sparse(X, penalty=penalty, tol=tol).coefficients for X in stack]
    assert_allclose(dense(together.coefficients), alone, atol=1e-3 if penalty == "convex" else 1e-9)


@pytest.mark.parametrize("gamma", [0.5, 1])
def test_gmc_on_rank_deficient_data_with_a_zero_row(gamma):
    X = easy(30, noise=0)[0]
    X[4] = 0
    C = solvers.low_rank_sparse(X, mu=1, gamma=gamma).coefficients
    others = np.arange(30) != 4
    assert not C[4].any()
    assert_allclose(C[others][:, others], plain.gmc(X[others], 0.5, 1, gamma), atol=1e-6)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("options", "program"),
    [
        ({"rank_weight": 0.9, "mu": 1, "gamma": 0.1}, plain.gmc),
        ({"rank_weight": 0.1, "mu": 3, "gamma": 1}, plain.gmc),
        ({"rank_weight": 0.3, "mu": 5}, plain.s0_l0),
        ({"rank_weight": 0.7, "mu": 20}, plain.s0_l0),
    ],
)
def test_low_rank_sparse_equals_the_papers_programs(backend, options, program, seed):
    X, penalty = easy(45, noise=0.2, random_state=seed)[0], "gmc" if "gamma" in options else "l0"
    result = solvers.low_rank_sparse(backend.asarray(X), penalty=penalty, **options)
    assert_allclose(dense(result.coefficients), program(X, **options), atol=1e-7)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("k", [1, 4, 29])
def test_l0_equals_the_papers_program(backend, affine, k):
    X, options = easy(30, noise=0.3)[0], {"n_nonzero": k, "affine": affine, "max_iter": 25}
    with stopping_early():
        result = solvers.l0_proximal_gradient(backend.asarray(X), **options)
    assert_allclose(dense(result.coefficients), plain.l0(X, k, affine, 25), atol=1e-12)


@pytest.mark.parametrize("affine", [False, True])
def test_l0_ends_at_the_best_fit_on_its_support(affine):
    X = easy(noise=0.3)[0]
    C = dense(solvers.l0_proximal_gradient(X, n_nonzero=4, affine=affine).coefficients)
    slopes = ((X - C @ X) @ X.T)[C != 0].reshape(90, 4)
    assert_allclose(slopes - affine * slopes.mean(axis=1, keepdims=True), 0, atol=1e-6)
    assert not affine or np.allclose(C.sum(axis=1), 1)


def test_omp_equals_scikit_learn(backend):
    X = unit(easy(40, noise=0.3)[0])
    expected = [
        np.insert(orthogonal_mp(np.delete(X, i, 0).T, X[i], n_nonzero_coefs=6), i, 0)
        for i in range(40)
    ]
    assert_allclose(
        dense(solvers.omp(backend.asarray(X), n_nonzero=6).coefficients), expected, atol=1e-9
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_omp_stops_once_the_residual_is_zero(dtype):
    X = easy(noise=0)[0].astype(dtype)
    C = dense(solvers.omp(X, n_nonzero=15).coefficients)
    assert np.count_nonzero(C, axis=1).max() <= 9  # the rank of X
    assert_allclose(C @ X, X, atol=1e-3)


def test_thresholding_equals_brute_force(backend):
    X = unit(easy(noise=0.3)[0])
    cosines = np.abs(X @ X.T - np.eye(90))
    expected = np.exp(-2 * np.arccos(cosines)) * (cosines >= np.sort(cosines)[:, [-4]])
    assert_allclose(
        dense(solvers.thresholding(backend.asarray(X), n_neighbors=4).coefficients), expected
    )


@pytest.mark.parametrize("solver", [solvers.omp, solvers.l0_proximal_gradient])
def test_sparse_input_equals_dense(where, solver, monkeypatch):
    X = scipy.sparse.random_array((60, 100), density=0.3, random_state=0, format="csr")
    expected = dense(solver(X.toarray(), n_nonzero=4).coefficients)
    monkeypatch.delattr(solvers._problem, "densify")
    assert_allclose(dense(solver(X, n_nonzero=4, **where).coefficients), expected, atol=1e-8)


@pytest.mark.parametrize("route", ["plain", "cached"])
@pytest.mark.parametrize("k", [1, 5])
def test_every_route_of_the_scan_equals_brute_force(backend, route, k):
    rng = np.random.default_rng(0)
    X, indices = rng.standard_normal((1507, 130)), rng.integers(1507, size=(9, 3))
    weights, shift, bias = (
        rng.standard_normal((9, 3)),
        rng.standard_normal((9, 1)),
        rng.random(1507),
    )
    with backend.scope():
        dictionary = _dense.DenseDictionary(backend, backend.asarray(X), 100 * (route == "cached"))
        arrays = [backend.asarray(x) for x in (indices, weights, shift, bias)]
        own, picks = dictionary.scan(Query(*arrays[:2], k, (0, 1, -1), *arrays[2:]))
    assert (dictionary.gram is not None) == (route == "cached")
    scores = np.einsum("ik,ikp->ip", weights, X[indices]) @ X.T - shift - bias
    assert_allclose(dense(own), np.take_along_axis(scores, indices, 1))
    for rank, found in zip((np.abs(scores), scores.copy(), -scores), picks, strict=True):
        np.put_along_axis(rank, indices, -np.inf, 1)
        best = np.argsort(-rank)[:, :k]
        assert (dense(found.indices) == best).all()
        assert_allclose(dense(found.scores), np.take_along_axis(scores, best, 1))
