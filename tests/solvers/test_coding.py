"""Codes over a given dictionary: their width, and the independence of their rows."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from helpers import peak_memory
from numpy.testing import assert_allclose, assert_array_equal
from optional import jax, module, pd
from scipy.sparse import csr_array, random_array

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.solvers import SparseRows

CODERS = {
    "omp": partial(solvers.omp, n_nonzero=3),
    "elastic_net": partial(solvers.elastic_net, tol=1e-9),
    "alpha": partial(solvers.working_set, tol=1e-9),
    "reg": partial(solvers.working_set, reg=0.5, tol=1e-9),
    "affine": partial(solvers.working_set, affine=True, reg=0.5, tol=1e-9),
    "affine_alpha": partial(solvers.working_set, affine=True, tol=1e-9),
}
every_coder = pytest.mark.parametrize("code", CODERS.values(), ids=list(CODERS))


def signals(seed, n=12, m=40, p=15):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)), rng.normal(size=(m, p))


@pytest.mark.parametrize("seed", range(6))
def test_codes_keep_their_shape_however_they_are_rebuilt(seed):
    n, m = np.random.default_rng(seed).integers(3, 30, 2)
    X, D = signals(seed, n, m)
    C = solvers.omp(X, dictionary=D, n_nonzero=2).coefficients
    for again in (
        C._replace(values=C.values + 0),
        C._make(C),
        copy.deepcopy(C),
        pickle.loads(pickle.dumps(C)),
        jax.tree.map(lambda x: x + 0, C),
        module("torch.utils._pytree").tree_map(lambda x: x + 0, C),
    ):
        assert isinstance(again, SparseRows)
        assert again.shape == again.tocsr().shape == (n, m)
        assert_array_equal(again.toarray(), C.toarray())


@pytest.mark.parametrize(
    "use",
    [
        sg.spectral.affinity_matrix,
        partial(sg.spectral.affinity_matrix, affinity="angles"),
        partial(sg.spectral.spectral_clustering, n_clusters=2),
        lambda C: sg.metrics.subspace_preserving_error(C, np.arange(12) % 2),
        lambda C: solvers.working_set(signals(0)[0], start=C),
    ],
)
def test_what_is_no_square_matrix_is_refused(use):
    X, D = signals(0)
    C = solvers.omp(X, dictionary=D).coefficients
    for wrong, words in (
        (C, "square|shape"),
        (SparseRows(*C), "index outside 0 to 11"),
        (SparseRows(-1 - C.indices % 12, C.values), "index outside"),
        (SparseRows(C.indices % 12, C.values[:, :2]), "one shape"),
        (SparseRows(C.indices % 12 + 0.5, C.values), "integers"),
        (csr_array((C.values[:, 0], C.indices[:, 0] + 12, np.arange(13)), (12, 12)), "ind"),
    ):
        with pytest.raises(ValueError, match=words):
            use(wrong)


@every_coder
@pytest.mark.parametrize("seed", range(3))
def test_no_row_changes_anothers_code(code, seed):
    X, D = signals(seed)
    others = X[:4] * np.array([[0], [1e-6], [1e-3], [1e4]])
    alone = code(X, dictionary=D).coefficients.toarray()
    together = code(np.vstack([X, others]), dictionary=D, **_looser(code)).coefficients.toarray()
    assert_allclose(together[:12], alone, atol=1e-5)
    assert_allclose(code(X[:1], dictionary=D).coefficients.toarray(), alone[:1], atol=1e-6)


def _looser(code):
    """The longest of those rows is fitted so exactly that its gap is rounding."""
    return {"tol": 1e-6} if "tol" in code.keywords else {}


def test_all_zeros_is_a_right_answer():
    X, D = signals(0)
    result = solvers.working_set(X, dictionary=D, reg=1e3)
    assert result.converged and not result.coefficients.toarray().any()
    assert result.objective == pytest.approx((X**2).sum() / 2)


@every_coder
def test_named_columns_are_matched_by_name(code):
    X, D = (pd.DataFrame(M).add_prefix("band") for M in signals(1))
    expected = code(X, dictionary=D).coefficients.toarray()
    assert_allclose(code(X, dictionary=D[sorted(D)]).coefficients.toarray(), expected)
    with pytest.raises(ValueError, match="must each have the column 'band3'"):
        code(X, dictionary=D.rename(columns={"band3": "other"}))


@every_coder
@pytest.mark.parametrize("cache_size", [0, 512])
def test_sparse_input_gives_the_dense_codes(code, cache_size, where):
    X, D = (M * (abs(M) > 0.5) for M in signals(2))
    expected = code(X, dictionary=D)
    options = where | {"execution": solvers.Execution(cache_size=cache_size)}
    for A, B in ((csr_array(X), csr_array(D)), (X, csr_array(D))):
        found = code(A, dictionary=B, **options)
        assert_allclose(found.coefficients.toarray(), expected.coefficients.toarray(), atol=1e-6)
        assert found.objective == pytest.approx(expected.objective)


@every_coder
def test_sparse_input_stays_sparse(code):
    Y = random_array((200, 200_000), density=0.0001, random_state=0, format="csr")
    assert peak_memory(partial(code, Y[:100], dictionary=Y[100:])) < 100 * 200_000 * 8 / 2
