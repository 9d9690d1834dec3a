"""Local dictionaries, and sparse data that stays sparse."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from helpers import MODELS, VARIANTS, dense, each, easy, peak_memory, unit
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, orthogonal_mp

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.backends import get_backend
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.execution import Runner
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.solvers import dictionaries
from subspace_gpu.solvers.dictionaries._local import find_cells

SOLVERS = {
    "l1": partial(solvers.working_set, tol=1e-8),
    "affine": partial(solvers.working_set, affine=True, tol=1e-8),
    "elastic_net": partial(solvers.elastic_net, alpha=5, tol=1e-8),
    "l0": partial(solvers.l0_proximal_gradient, n_nonzero=3),
    "omp": partial(solvers.omp, n_nonzero=3),
    "thresholding": solvers.thresholding,
    "euclidean": partial(solvers.thresholding, metric="euclidean"),
    "ridge": partial(solvers.least_squares, n_nonzero=5),
}
BLOCKS = {
    name: (MODELS | VARIANTS)[name]
    for name in (
        "l1",
        "l1_affine",
        "elastic_net",
        "l0",
        "omp",
        "thresholding",
        "least_squares_blocks",
    )
}


@each(SOLVERS)
def test_zero_columns_change_nothing(make):
    X = easy(noise=0.3)[0]
    padded = np.insert(X, [0, 0, 3, 20], 0, axis=1)
    assert_allclose(dense(make(padded).coefficients), dense(make(X).coefficients), atol=1e-6)


def test_a_local_fit_is_the_exact_fit_on_its_atoms(backend):
    X, n = unit(easy(300, noise=0.3)[0]), 300
    cells = find_cells(Runner(get_backend("numpy"), X, None, False), X, 64, "angle")
    options = {"dictionary_size": 64}
    lasso = dense(
        solvers.working_set(backend.asarray(X), reg=0.05, tol=1e-9, **options).coefficients
    )
    pursuit = dense(solvers.omp(backend.asarray(X), n_nonzero=4, **options).coefficients)
    for i in range(0, n, 13):
        atoms = cells.keys[cells.of[i]] % n
        assert len(set(atoms)) == 64 and i in atoms
        atoms, expected = atoms[atoms != i], np.zeros((2, n))
        peer = Lasso(0.05 / 20, fit_intercept=False, tol=1e-12, max_iter=10**6)
        expected[0, atoms] = peer.fit(X[atoms].T, X[i]).coef_
        expected[1, atoms] = orthogonal_mp(X[atoms].T, X[i], n_nonzero_coefs=4)
        assert_allclose([lasso[i], pursuit[i]], expected, atol=1e-5)


@each(SOLVERS)
def test_a_dictionary_of_all_samples_is_exact(make):
    X = easy(noise=0.3)[0]
    assert_array_equal(dense(make(X, dictionary_size=90).coefficients), dense(make(X).coefficients))


@each(BLOCKS)
def test_local_models_cluster_and_resume(make, tmp_path):
    X, y = make_subspaces(900, 60, 3, 6, noise=0.02, random_state=0)
    model = make(3, dictionary_size=200, checkpoint=tmp_path, random_state=0)
    first = model.fit(X).representation_matrix_
    assert clustering_accuracy(y, model.labels_) > 0.99
    next(tmp_path.glob("co*-0-*.npz")).unlink()
    assert (model.fit(X).representation_matrix_ != first).nnz == 0
    with pytest.raises(ValueError, match="differs in dictionary_size"):
        model.set_params(dictionary_size=100).fit(X)


def test_a_cluster_of_a_thousandth_survives():
    X, y = make_subspaces([6000, 6000, 7980, 20], 40, 4, 4, noise=0.1, random_state=0)
    model = sg.ElasticNetSubspaceClustering(4, alpha=5, dictionary_size=1024, random_state=0)
    labels = model.fit_predict(X.astype(np.float32))
    assert clustering_accuracy(y, labels) > 0.999
    smallest = y[labels == np.bincount(labels).argmin()]
    assert set(smallest) == {3} and len(smallest) >= 18


def test_a_long_exact_fit_says_that_the_option_exists(monkeypatch):
    monkeypatch.setattr(dictionaries, "_MANY_MINUTES", 1e5)
    with pytest.warns(UserWarning, match="dictionary_size=2048"):
        solvers.thresholding(easy()[0])
    solvers.thresholding(easy()[0], dictionary_size=50)


@pytest.mark.parametrize("cache_size", [0, 512])
@each(SOLVERS)
def test_sparse_equals_dense(make, cache_size):
    X = scipy.sparse.random_array((60, 100), density=0.3, random_state=0, format="csr")
    found = make(X, execution=solvers.Execution(cache_size=cache_size)).coefficients
    assert_allclose(dense(found), dense(make(X.toarray()).coefficients), atol=1e-5)


def documents(n, vocabulary, width):
    """Each row has 20 of its cluster's columns, which are scattered as by a hash."""
    rng, y = np.random.default_rng(0), np.arange(n) * 3 // n
    words = rng.integers(vocabulary, size=(n, 20)) + vocabulary * y[:, None]
    columns = rng.choice(width, 3 * vocabulary, replace=False)[words]
    entries = rng.random(columns.size, np.float32), (np.arange(n).repeat(20), columns.ravel())
    return scipy.sparse.csr_array(entries, (n, width)), y


@each(BLOCKS | {"auto": sg.AutoSubspaceClustering})
def test_hashed_documents(make, tmp_path):
    X, y = documents(240, 40, 2**20)
    model = make(3, random_state=0)
    assert peak_memory(model.fit, X) < 2**27  # a dense X takes 2³⁰
    sg.save(model, tmp_path / "model")
    assert_array_equal(model.labels_, y)
    assert_array_equal(sg.load(tmp_path / "model").predict(X), y)
    assert model.bases_[0].shape[1] == 2**20


@each({name: MODELS[name] for name in ("l1_affine", "elastic_net", "auto")})
def test_wide_sparse_data_is_never_dense(make, monkeypatch):
    X, y = documents(240, 150, 1000)
    monkeypatch.setattr("subspace_gpu.samples._sparse._SMALL", 2**10)
    monkeypatch.setattr("subspace_gpu.samples._sparse.require_memory", pytest.fail)
    assert_array_equal(make(3, random_state=0).fit_predict(X), y)
