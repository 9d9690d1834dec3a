import numpy as np
import pytest
import scipy.sparse
from helpers import MODELS, dense, doubtful, each, easy, unit
from numpy.testing import assert_allclose, assert_array_equal
from optional import pd
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import subspace_gpu as sg
from subspace_gpu.backends import Backend
from subspace_gpu.metrics import clustering_accuracy

LINEAR = {name: make for name, make in MODELS.items() if name != "l1_affine"}
ALL = MODELS | {"online": sg.OnlineSubspaceClustering}


@each(LINEAR)
def test_zero_rows_and_copies(make):
    X, y = easy()
    origins, factors = np.arange(0, 90, 3), np.resize([1, 1, 2.5, -0.3], (30, 1))
    model = make(3, random_state=0).fit(np.vstack([X, factors * X[origins], np.zeros((4, 20))]))
    assert clustering_accuracy(np.r_[y, y[origins]], model.labels_[:120]) == 1
    assert set(model.labels_) == {0, 1, 2}
    for result in (model.embedding_, model.representation_matrix_, model.affinity_matrix_):
        assert np.isfinite(dense(result)).all()
        assert result.shape[0] == 124


@pytest.mark.parametrize(
    "options", [{}, {"normalize": False}, {"affine": True}, {"solver": "admm"}]
)
def test_coefficients_and_error_describe_copies_too(options):
    X = easy()[0]
    X = np.vstack([X[:2], X, -2 * X[5:7], np.zeros((2, 20))])
    model = sg.SparseSubspaceClustering(3, **options).fit(X)
    if not {"normalize", "affine"} & set(options):
        X[:-2] = unit(X[:-2])
    C, W = dense(model.representation_matrix_), dense(model.affinity_matrix_)
    assert_allclose(X - C @ X, model.error_, atol=1e-12)
    assert np.median(model.outlier_score_) < 0.1
    assert not C.diagonal().any()
    assert_array_equal(W, W.T)
    assert "affine" not in options or np.allclose(C.sum(axis=1), 1)


@each(ALL)
@pytest.mark.parametrize("scale", [1e-37, 1e38])
def test_scale_does_not_matter(make, scale):
    X = easy()[0].astype(np.float32)
    expected, model = (
        make(3, random_state=0).fit(X),
        make(3, random_state=0).fit(X * np.float32(scale)),
    )
    assert_array_equal(model.labels_, expected.labels_)
    assert_array_equal(model.predict(X * np.float32(scale)), expected.predict(X))


@each(
    {
        name: make
        for name, make in LINEAR.items()
        if name not in ("least_squares", "online_spectral")
    }
)
def test_default_weights_follow_the_scale_of_raw_rows(make):
    X = easy(noise=0.1)[0]
    found = [
        make(3, normalize=False, random_state=0).fit_predict((X * s).astype("f"))
        for s in (1, 1e-35, 1e36)
    ]
    assert_array_equal(found[1:], [found[0]] * 2)


def test_sparse_input_on_every_backend(where):
    X, y = easy()
    model = sg.L0SubspaceClustering(3, **where).fit(scipy.sparse.csr_array(np.vstack([X, X[:2]])))
    assert_array_equal(model.labels_[:90], y)
    assert_array_equal(model.predict(scipy.sparse.csr_array(X)), y)


@pytest.mark.parametrize("scale", [1e-36, 1e38])
@pytest.mark.parametrize("normalize", [True, False])
def test_scale_does_not_matter_on_any_backend(backend, scale, normalize):
    X, y = easy()
    model = sg.LowRankSubspaceClustering(3, normalize=normalize)
    assert clustering_accuracy(y, model.fit_predict(backend.asarray((X * scale).astype("f")))) == 1


@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (lambda X: (X * 1000).astype(int), np.float32),
        (lambda X: X.astype(np.float16), np.float32),
        (lambda X: X.astype(">f8"), np.float64),
        (np.ndarray.tolist, np.float64),
        (lambda X: pd.DataFrame(X).add_prefix("f"), np.float64),
        (lambda X: pd.DataFrame(X).convert_dtypes(), np.float64),
        (lambda X: X[:, ::-1], np.float64),
        (lambda X: np.broadcast_to(X, X.shape), np.float64),
        (scipy.sparse.coo_matrix, np.float64),
        (lambda X: np.tile(X, 12), np.float64),
    ],
)
@each({name: MODELS[name] for name in ("l1_affine", "l0", "low_rank", "online_spectral")})
def test_kinds_of_input(make, convert, dtype):
    X, y = easy()
    data = convert(X)
    before = dense(data).copy()
    model = make(3, random_state=0).fit(data)
    assert clustering_accuracy(y, model.labels_) == clustering_accuracy(y, model.predict(data)) == 1
    assert model.embedding_.dtype == dtype
    assert_array_equal(dense(data), before)


def test_dtype_overrides_the_input():
    X, y = easy()
    model = sg.ElasticNetSubspaceClustering(3, dtype="float32").fit(X * 1e300)
    assert model.representation_matrix_.dtype == np.float32
    assert clustering_accuracy(y, model.labels_) == 1
    assert model.set_params(dtype=np.float64).fit(X.astype("f")).embedding_.dtype == np.float64


@each(ALL)
def test_bad_data_names_its_cause(make):
    X = easy()[0]
    for data, cause in [
        (np.where(np.arange(90)[:, None] == 17, np.nan, X), "row 17"),
        (scipy.sparse.csr_array(np.where(np.arange(90)[:, None] == 18, np.inf, X)), "row 18"),
        (X * 1j, "Complex"),
        (X[:0], "empty"),
        (X[:2], "more than the number of samples"),
        (X[0], "2-dimensional"),
        ([["a", "b"]] * 5, "numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make(3).fit(data)
    with pytest.raises(NotFittedError):
        make(3).predict(X)
    with pytest.raises(ValueError, match="expecting 20 features"):
        make(3, random_state=0).fit(X).predict(X[:, :5])


@each(ALL)
def test_every_parameter_is_checked(make):
    X = easy(30)[0]
    for name in set(make().get_params()) - {"verbose", "checkpoint"}:
        for value in ("nonsense", -3.5):
            model = make(3).set_params(**{name: value})
            with pytest.raises(ValueError, match=name if name != "device" else "not available"):
                model.fit(X)
            assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize(
    "model",
    [
        sg.SparseSubspaceClustering(3, alpha=0.5),
        sg.SparseSubspaceClustering(3, reg=2.0),
        sg.SparseSubspaceClustering(3, alpha=0.5, noise="sparse"),
        sg.ElasticNetSubspaceClustering(3, alpha=1),
        sg.LowRankSubspaceClustering(3, reg=1e3),
        sg.LowRankSparseSubspaceClustering(3, penalty="convex", mu=100),
        sg.OrderedSubspaceClustering(3, reg=2.0),
    ],
)
def test_a_weight_that_leaves_nothing_is_refused(model):
    with pytest.raises(ValueError, match="every coefficient zero"):
        model.fit(easy()[0])


def test_an_exact_fit_that_cannot_exist_is_refused():
    with pytest.raises(ValueError, match="no solution"):
        sg.SparseSubspaceClustering(3, noise="none").fit(easy(15, 20)[0])


@each({name: MODELS[name] for name in ("l1", "l0", "gmc", "ordered")})
def test_stopping_unconverged_warns(make):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = make(3, max_iter=1).fit(easy(300, noise=0.3)[0])
    assert (model.converged_, model.n_iter_) == (False, 1)


@each(LINEAR)
@pytest.mark.parametrize("count", [1, 2])
def test_fewer_distinct_rows_than_clusters(make, count):
    X = np.eye(4)[np.arange(12) % count] * np.arange(1, 13)[:, None]
    with pytest.warns(ConvergenceWarning, match="too few distinct rows"):
        assert_array_equal(make(3, random_state=0).fit_predict(X), np.arange(12) % count)


@doubtful
def test_a_stray_pair_joins_the_subspace_nearest_to_it():
    X, y = easy(noise=0)
    X = np.pad(X, ((0, 0), (0, 2)))
    pair = 0.15 * X[-1] + [[0] * 21 + [1], [0] * 20 + [0.1, 1]]
    model = sg.ThresholdingSubspaceClustering(3, n_neighbors=5, affinity={"mass": 0.6})
    labels = model.fit_predict(np.vstack([X, pair]))
    assert model.affinity_matrix_[90:, :90].nnz == 0
    assert clustering_accuracy(np.r_[y, y[-1], y[-1]], labels) == 1


@each(
    {
        name: MODELS[name]
        for name in ("least_squares", "low_rank", "gmc", "ordered", "online_spectral")
    }
    | {"admm": lambda K: sg.SparseSubspaceClustering(K, solver="admm")}
)
def test_dense_models_refuse_what_will_not_fit(make, monkeypatch):
    monkeypatch.setattr(Backend, "free_memory", lambda _: 2**28)  # too little for a single thread
    with pytest.raises(MemoryError, match=r"needs about [\d.]+ GiB.*ElasticNet"):
        make(3).fit(easy(20_000)[0])


def test_sparse_input_is_densified_only_if_it_fits(monkeypatch):
    monkeypatch.setattr(Backend, "free_memory", lambda _: 2**27)
    X = scipy.sparse.random_array((1000, 10**5), density=5e-4, random_state=0, format="csr")
    with pytest.raises(MemoryError, match="keep it sparse"):
        sg.LowRankSubspaceClustering(3).fit(X)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_column_of_dates_is_named(zone):
    table = pd.DataFrame(easy()[0]).add_prefix("f")
    table["visited"] = pd.date_range("2020-01-01", periods=len(table), tz=zone)
    with pytest.raises(ValueError, match="column 'visited' has dates or times"):
        sg.ElasticNetSubspaceClustering(3).fit(table)


def test_batches_and_results_are_refused_with_the_way_on():
    X = easy()[0]
    with pytest.raises(TypeError, match="partial_fit"):
        sg.OnlineSubspaceClustering(3).fit(iter(np.split(X, 3)))
    with pytest.raises(TypeError, match="pass its coefficients"):
        sg.spectral.affinity_matrix(sg.solvers.omp(X))
