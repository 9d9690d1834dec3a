"""The block solvers with given atoms, and with many problems in one call."""

from functools import partial

import numpy as np
import pytest
from helpers import dense, each, easy, unit
from numpy.testing import assert_allclose
from optional import cp, torch, torch_device
from scipy.sparse import csr_array
from sklearn.linear_model import orthogonal_mp

from mock_devices import DEVICE
from subspace_gpu import solvers
from subspace_gpu.solvers import Execution

EXACT = {
    "l1": solvers.working_set,
    "affine": partial(solvers.working_set, affine=True),
    "elastic_net": solvers.elastic_net,
}
SHAPES = {
    "narrow": (9, 70, 12),
    "wide": (30, 40, 200),
    "one_sample": (1, 5, 8),
    "one_atom": (4, 1, 3),
}


def samples_and_atoms(n, m, p):
    rng = np.random.default_rng(0)
    return 300 * rng.standard_normal((n, p)) + 50, 0.02 * rng.standard_normal((m, p))


@each(EXACT)
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_dictionary_of_another_scale(make, shape):
    X, D = samples_and_atoms(*shape)
    X = X / 1e4 if make is EXACT["affine"] else X
    result, C = make(X, dictionary=D, tol=1e-7), cp.Variable(shape[:2])
    if make is solvers.elastic_net:
        assert_allclose(1 / result.reg, 18 / np.abs(X @ D.T).max(axis=1))
        fit = cp.sum_squares(cp.multiply(result.reg[:, None] ** -0.5, X - C @ D))
        value = fit / 2 + 0.9 * cp.sum(cp.abs(C)) + 0.05 * cp.sum_squares(C)
    else:
        value = cp.sum_squares(X - C @ D) / 2 + cp.sum(
            cp.multiply(result.reg, cp.sum(cp.abs(C), axis=1))
        )
    constraints = [cp.sum(C, axis=1) == 1] * (make is EXACT["affine"])
    best = cp.Problem(cp.Minimize(value / result.objective), constraints).solve(cp.CLARABEL)
    C.value = dense(result.coefficients)
    assert value.value == pytest.approx(result.objective)
    assert best == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("shape", [(9, 70, 12), (30, 40, 200)])
def test_omp_over_a_dictionary_is_scikit_learns(where, shape):
    X, D = samples_and_atoms(*shape)
    found = solvers.omp(X, dictionary=unit(D), n_nonzero=5, **where).coefficients
    assert_allclose(dense(found), orthogonal_mp(unit(D).T, X.T, n_nonzero_coefs=5).T, atol=1e-7)


@each(EXACT)
def test_a_dictionary_on_each_backend_in_blocks_from_a_start(make, where):
    X, D = np.split(easy(150, 130, noise=0.3)[0][np.random.default_rng(0).permutation(150)], [60])
    expected = make(X, dictionary=D, tol=1e-8)
    start = make(X, dictionary=D, alpha=5)
    blocks = Execution(block_size=32)
    found = make(X, dictionary=csr_array(D), tol=1e-8, start=start, execution=blocks, **where)
    assert_allclose(dense(found.coefficients), dense(expected.coefficients), atol=1e-5)


def test_no_entry_is_held_at_zero():
    X = unit(easy(noise=0.3)[0])
    C = solvers.working_set(X, dictionary=X, reg=0.1).coefficients
    assert_allclose(dense(C), 0.9 * np.eye(len(X)), atol=1e-9)


@each(EXACT | {"omp": solvers.omp})
def test_a_bad_dictionary_is_named(make, tmp_path):
    X, D = samples_and_atoms(9, 20, 12)
    for bad in ({"dictionary": D[:, 1:]}, {"dictionary": D * np.nan}, {"dictionary": D[0]}):
        with pytest.raises(ValueError, match="dictionary"):
            make(X, **bad)
    with pytest.raises(ValueError, match="dictionary_size"):
        make(X, dictionary=D, dictionary_size=5)
    solve = partial(make, X, execution=Execution(checkpoint=tmp_path))
    assert_allclose(*(dense(solve(dictionary=D).coefficients) for _ in range(2)))
    for other in (None, D[::-1], 2 * D):
        with pytest.raises(ValueError, match=r"differs in .*dictionary"):
            solve(dictionary=other)


def problems():
    sizes = (90, 20), (6, 9), (48, 130), (33, 20)
    found = [10.0**k * easy(n, p, noise=0.2, random_state=k)[0] for k, (n, p) in enumerate(sizes)]
    return [*found, found[1][:2]]


@each(EXACT)
def test_each_problem_of_a_list_is_solved_as_it_is_alone(make, where):
    for X, found in zip(problems(), make(problems(), tol=1e-8, **where), strict=True):
        alone = make(X, tol=1e-8)
        assert_allclose(dense(found.coefficients), dense(alone.coefficients), atol=1e-5)
        assert_allclose(found.reg, alone.reg)
        assert found.objective == pytest.approx(alone.objective)
        assert len(found.history) == len(found.seconds) == found.n_iter


@each(EXACT)
@pytest.mark.parametrize("cache_size", [0, 0.05, 512])
def test_a_list_of_mixed_kinds_from_starts(make, cache_size):
    first, second, third, *others = problems()
    mixed = [first.astype(np.float32), csr_array(second), third.tolist(), *others]
    cold = make(mixed, execution=Execution(cache_size=cache_size))
    for X, result, warm in zip(problems(), cold, make(mixed, start=cold), strict=True):
        assert result.objective == pytest.approx(make(X).objective, rel=1e-3)
        assert warm.n_iter == 1


def test_an_error_names_the_matrix():
    X = easy()[0]
    with pytest.raises(ValueError, match=r"matrix 1 of the list.*NaN"):
        solvers.elastic_net([X, X * np.nan])
    with pytest.raises(ValueError, match=r"matrix 1 of the list.*every coefficient zero"):
        solvers.working_set([X, X / 100], reg=0.1)
    with pytest.raises(ValueError, match="start must be a list"):
        solvers.working_set([X, X], start=np.zeros((90, 90)))


def test_a_list_takes_few_more_launches_than_one_problem():
    launches = []
    for count in (1, 12):
        with torch_device() as ledger:
            data = [easy(60 + 3 * k, noise=0.1, random_state=k)[0] for k in range(count)]
            solvers.working_set([torch.asarray(X).to(DEVICE) for X in data], affine=True)
        launches.append(ledger.launches)
    assert launches[1] < 2.5 * launches[0]
