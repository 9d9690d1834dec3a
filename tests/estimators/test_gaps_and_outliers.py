import pickle

import numpy as np
import pytest
from helpers import easy, peak_memory, unit
from numpy.testing import assert_allclose, assert_array_equal
from optional import pd
from scipy.sparse import csr_array
from scipy.stats import multivariate_normal
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import subspace_gpu as sg
from subspace_gpu.backends import backend_of, to_host
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.samples import Gappy
from subspace_gpu.subspaces import Union, complete


def hidden(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def error(filled, X, gappy):
    gaps = np.isnan(gappy)
    return np.linalg.norm((to_host(filled) - X)[gaps]) / np.linalg.norm(X[gaps])


def with_outliers(count, seed=0):
    X = make_subspaces(300, 40, 4, 4, noise=0.05, random_state=seed)[0]
    return np.r_[X, np.random.default_rng(seed).normal(size=(count, 40))], np.arange(
        300 + count
    ) >= 300


CHECKS = parametrize_with_checks([sg.SubspaceImputer(), sg.SubspaceOutliers(0.1)])


@pytest.mark.filterwarnings("ignore")  # its inputs are tiny, or have no structure
@pytest.mark.parametrize(CHECKS.args[0], list(CHECKS.args[1]), **CHECKS.kwargs)  # it may be lazy
@pytest.mark.slow
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_filling_is_the_conditional_mean_of_a_gaussian_mixture():
    rng = np.random.default_rng(0)
    union = Union([rng.normal(size=(q, 6)) for q in (3, 2)], np.array([0.5, 0.8]), np.r_[0.3, 0.7])
    X = hidden(rng.normal(size=(20, 6)), 0.3)
    filled, labels = complete(backend_of(None), union, Gappy(np.nan_to_num(X), 1.0 * (X == X)))
    for x, found, label in zip(X, filled, labels, strict=True):
        seen, densities, means = x == x, [], []
        for W, noise, weight in zip(*union, strict=True):
            S = W[1:].T @ W[1:] + noise * np.eye(6)
            inner = S[seen][:, seen]
            densities.append(weight * multivariate_normal(W[0, seen], inner).pdf(x[seen]))
            means.append(W[0] + S[:, seen] @ np.linalg.solve(inner, (x - W[0])[seen]))
        assert_allclose(found, np.average(means, axis=0, weights=densities))
        assert label == np.argmax(densities)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_subspaces_that_span_the_space_are_filled(backend, dtype):
    if backend.name == "jax" and dtype == "float64":
        pytest.skip("one type is enough to compile")
    X = make_subspaces(600, 12, 6, 2, random_state=0)[0].astype(dtype)
    gappy = hidden(X, 0.25).astype(dtype)
    determined = np.sum(gappy == gappy, axis=1) > 3  # a row needs more entries than a plane has
    X, gappy = X[determined], gappy[determined]
    assert np.linalg.matrix_rank(X) == 12
    model = sg.SubspaceImputer(random_state=0).fit(backend.asarray(gappy[:500]))
    filled = model.transform(backend.asarray(gappy))
    assert backend_of(filled) == backend and to_host(filled).dtype == dtype
    assert_array_equal(to_host(filled)[gappy == gappy], X[gappy == gappy])
    assert error(filled, X, gappy) < 0.05
    assert error(filled[500:], X[500:], gappy[500:]) < 0.05


def test_units_and_far_origins_do_not_matter():
    X = easy(200, affine=True)[0]
    scales, offsets = np.logspace(-4, 4, 20), 1e6 * np.logspace(-4, 4, 20)
    gappy = hidden(X, 0.2)
    filled = sg.SubspaceImputer(dtype="float32", random_state=0).fit_transform(
        gappy * scales + offsets
    )
    assert error((filled - offsets) / scales, X, gappy) < 0.05


def test_a_pipeline_with_an_imputer_is_saved_whole(tmp_path):
    X, y = easy(150)
    frame = pd.DataFrame(hidden(X, 0.3)).add_prefix("f")
    with pytest.raises(ValueError, match="SubspaceImputer"):
        sg.ElasticNetSubspaceClustering(3).fit(frame)
    imputer = sg.SubspaceImputer(random_state=0).set_output(transform="pandas")
    pipeline = make_pipeline(imputer, sg.ElasticNetSubspaceClustering(3))
    assert clustering_accuracy(y, pipeline.fit_predict(frame)) == 1
    assert list(imputer.transform(frame).columns) == list(frame.columns)
    sg.save(imputer, tmp_path / "model")
    for copy in (sg.load(tmp_path / "model"), pickle.loads(pickle.dumps(imputer))):
        assert_array_equal(copy.transform(frame), imputer.transform(frame))


def test_the_imputer_says_what_it_cannot_do():
    X = easy(100)[0]
    with pytest.warns(UserWarning, match="Too much is missing"):
        sg.SubspaceImputer(random_state=0).fit(hidden(make_subspaces(200, 30, 8, 4)[0], 0.7))
    X[:, 3], X[:, 5], X[7], X[9, 5] = np.nan, 2.5, np.nan, np.nan
    with pytest.warns(UserWarning, match="first column 3"), pytest.warns(match="first row 7"):
        filled = sg.SubspaceImputer(random_state=0).fit_transform(X)
    assert_array_equal(filled[:, [3, 5]], [[0, 2.5]] * 100)
    for bad, cause in ((X * np.nan, "Every entry"), (X + np.inf, "infinity in row 0, column 0")):
        with pytest.raises(ValueError, match=cause):
            sg.SubspaceImputer().fit(bad)


def test_the_imputers_memory_is_a_few_copies_of_the_data():
    X = hidden(easy(400_000)[0], 0.1)
    model = sg.SubspaceImputer(max_samples=300, random_state=0)
    assert peak_memory(model.fit_transform, X) < 6 * X.nbytes


def test_the_score_is_the_mean_mass_of_the_walk(where):
    X = with_outliers(20)[0]
    C = sg.ElasticNetSubspaceClustering(4, alpha=5, l1_ratio=0.95, tol=1e-3, cut="merge")
    C = abs(C.fit(X).representation_matrix_.toarray())
    mass, masses = np.ones(320), []
    for _ in range(1000):
        masses.append(mass)
        mass = mass @ (C / C.sum(axis=1, keepdims=True))
    scores = sg.SubspaceOutliers(**where).fit(X).outlier_score_
    assert_allclose(scores, -np.log10(np.mean(masses, axis=0)), atol=1e-3)


@pytest.mark.parametrize("count", [0, 10, 300])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_outliers_are_flagged_and_inliers_are_not(count, form):
    X, planted = with_outliers(count, seed=count)
    model = sg.SubspaceOutliers()
    verdicts = model.fit_predict(form(X))
    assert np.mean(verdicts != np.where(planted, -1, 1)) <= 0.01
    assert_array_equal(model.predict(form(X)), verdicts)


def test_a_share_a_local_dictionary_and_new_rows(tmp_path):
    X, planted = with_outliers(40)
    model = sg.SubspaceOutliers(20 / 170, dictionary_size=128)
    assert_array_equal(model.fit_predict(X[::2]) < 0, planted[::2])
    sg.save(model, tmp_path / "model")
    new = sg.load(tmp_path / "model").decision_function(X[1::2])
    assert roc_auc_score(planted[1::2], -new) > 0.99
    assert_array_equal(new < 0, model.predict(X[1::2]) < 0)
    for bad in (0, 0.6, "all"):
        with pytest.raises(ValueError, match="contamination"):
            sg.SubspaceOutliers(bad).fit(X)


@pytest.mark.parametrize(
    ("X", "copies", "jitter"),
    [
        (load_digits().data[:600], 1, 1e-4),
        (load_digits().data[600:900], 3, 0.03),
        (make_subspaces(300, 60, 4, 9, noise=0.1, random_state=1)[0], 1, 0.15),
        (make_subspaces(300, 40, 3, 6, noise=0.05, random_state=2)[0], 25, 0.01),
    ],
)
def test_near_copies_turn_no_inlier_into_an_outlier(X, copies, jitter):
    twins = np.repeat(unit(X[: 60 // copies]), copies, axis=0)
    twins += jitter * unit(np.random.default_rng(0).normal(size=twins.shape))
    assert np.mean(sg.SubspaceOutliers().fit_predict(np.r_[X, twins]) < 0) <= 0.01


def test_a_few_near_copies_of_an_outlier_are_outliers_and_many_are_a_line():
    X, rng = with_outliers(0)[0], np.random.default_rng(0)
    few, many = (rng.normal(size=40) + 0.02 * rng.normal(size=(n, 40)) for n in (4, 60))
    flagged = np.flatnonzero(sg.SubspaceOutliers().fit_predict(np.r_[few, many, X]) < 0)
    assert flagged[:4].tolist() == [0, 1, 2, 3] and len(flagged) <= 6


def test_slipped_decimal_points_in_a_small_table_are_outliers():
    X, rows = load_iris().data.copy(), [3, 40, 77, 101, 140]
    X[rows, [0, 1, 1, 2, 3]] *= 100
    assert np.flatnonzero(sg.SubspaceOutliers().fit_predict(X) < 0).tolist() == rows


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_new_rows_score_depends_on_no_other(form, where):
    X, rng = with_outliers(0)[0], np.random.default_rng(1)
    alike = rng.normal(size=40) + 0.05 * rng.normal(size=(20, 40))
    new = np.r_[X[200:], alike, rng.normal(size=(1000, 40)), np.zeros((1, 40))]
    model = sg.SubspaceOutliers(**where).fit(form(X[:200]))
    scores, some = model.score_samples(form(new)), [1120, 500, 101, 100, 3]
    assert_allclose(model.score_samples(new[some]), scores[some], atol=1e-9)
    assert np.mean(scores[:100] < model.offset_) <= 0.02
    assert np.mean(scores[100:-1] < model.offset_) >= 0.99 and scores[-1] == 0


def test_new_rows_among_wide_sparse_ones():
    X = np.pad(with_outliers(3)[0], ((0, 0), (0, 30_000)))
    model = sg.SubspaceOutliers().fit(csr_array(X[:250]))
    X[299, -1] = 50  # most of it is then in a column that the fit never saw
    assert np.flatnonzero(model.predict(csr_array(X[290:])) < 0).tolist() == [9, 10, 11, 12]


@pytest.mark.parametrize(("count", "copies", "flagged"), [(90, 1, 20), (1, 20, 20), (4, 6, 18)])
def test_ties_do_not_defeat_contamination(count, copies, flagged):
    """Most outliers tie for the least mass, and copies always do."""
    X = with_outliers(count)[0]
    X = np.r_[X[:300], np.repeat(X[300:], copies, axis=0)]
    found = np.flatnonzero(sg.SubspaceOutliers(0.05).fit_predict(X) < 0)
    assert len(found) == flagged and found.min() >= 300


def test_a_share_that_copies_rule_out_gives_a_warning():
    with pytest.warns(UserWarning, match="asks for 4 outliers, and 0 were flagged"):
        sg.SubspaceOutliers(0.1).fit(np.ones((40, 3)))


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (np.s_[0, 3], -9999),
        (np.s_[::12, 5], 1e20),
        (np.s_[7, :], -999),
        (np.s_[[4, 9], [0, 1]], 65),
    ],
)
def test_wild_cells_fill_no_gap(cells, value):
    X = easy(200, noise=0.05)[0]
    gappy = hidden(X, 0.2)
    gappy[cells] = np.nan
    expected = sg.SubspaceImputer(random_state=0).fit(gappy)
    gappy[cells] = value
    with pytest.warns(UserWarning, match="far outside the rest of their column"):
        filled = sg.SubspaceImputer(random_state=0).fit_transform(gappy)
    assert np.all(filled[cells] == value)
    assert error(filled, X, gappy) < 1.2 * expected.validation_error_


@pytest.mark.parametrize("kind", ["far cluster", "borders", "long tails"])
def test_what_is_only_far_or_rare_is_not_wild(kind):
    rng = np.random.default_rng(0)
    X = {
        "far cluster": easy(200)[0] + 100 * (np.arange(200) < 30)[:, None],
        "borders": load_digits().data[:200],
        "long tails": np.exp(1.5 * rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 10))),
    }[kind]
    gappy = hidden(X, 0.1)  # the suite turns a warning into an error
    assert error(sg.SubspaceImputer(random_state=0).fit_transform(gappy), X, gappy) < 0.7


def test_fillings_keep_their_bounds(tmp_path):
    gappy, most = hidden(easy()[0], 0.2), np.linspace(0.1, 0.3, 20)
    free = sg.SubspaceImputer(random_state=0).fit_transform(gappy)
    sg.save(
        sg.SubspaceImputer(min_value=0, max_value=most, random_state=0).fit(gappy), tmp_path / "m"
    )
    expected = np.where(np.isnan(gappy), free.clip(0, most), gappy)
    assert_allclose(sg.load(tmp_path / "m").transform(gappy), expected)
    for bad in ({"min_value": [0, 1]}, {"max_value": "high"}, {"min_value": 1, "max_value": 0}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            sg.SubspaceImputer(**bad).fit(gappy)


@pytest.mark.parametrize("rank", [35, 50, 70])
@pytest.mark.slow
def test_a_matrix_of_high_rank_is_completed(rank):
    rng = np.random.default_rng(rank)
    X = rng.normal(size=(400, rank)) @ rng.normal(size=(rank, 120))
    filled = sg.SubspaceImputer(dtype="float32", random_state=0).fit_transform(hidden(X, 0.05))
    assert np.abs(filled - X).max() < 0.05 * X.std()


def test_the_limit_on_the_dimension_is_named(monkeypatch):
    monkeypatch.setattr("subspace_gpu.estimators._imputer._DIMENSIONS", (31,))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 50)) @ rng.normal(size=(50, 100))
    with pytest.warns(UserWarning, match="limit of 31"):
        sg.SubspaceImputer(dtype="float32", random_state=0).fit(hidden(X, 0.05))
