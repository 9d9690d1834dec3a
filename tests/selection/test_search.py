"""The automatic choice, and the number of clusters."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import MODELS, VARIANTS, each, easy
from numpy.testing import assert_array_equal
from ordinary import CASES, a_clump_of_outliers, near_copies
from sklearn.base import clone
from sklearn.datasets import load_wine, make_blobs

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.solvers import dictionaries
from subspace_gpu.subspaces import MixtureEM


@pytest.mark.parametrize("seed", [0, 1])
@each(CASES)
def test_ordinary_data(make, seed):
    X, y, least = make(seed)
    model, scored = sg.AutoSubspaceClustering(len(set(y) - {-1}), random_state=0).fit(X), y >= 0
    assert clustering_accuracy(y[scored], model.labels_[scored]) >= least
    assert clustering_accuracy(model.labels_[scored], model.predict(X[scored])) >= 0.95


NAMED = MODELS | {"mixture": sg.MixtureSubspaceClustering}
# These may err, or doubt labels that are right. All others must be right, and silent.
MAY_WARN = {
    near_copies: {"l1", "l1_affine", "elastic_net"},
    a_clump_of_outliers: set(NAMED) - {"auto", "mixture", "online_spectral"},
}


@pytest.mark.parametrize("case", [near_copies, a_clump_of_outliers])
@pytest.mark.parametrize("name", NAMED)
def test_a_named_model_is_right_or_warns_once(name, case):
    X, y, least = case(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = NAMED[name](3, random_state=0).fit_predict(X)
    right = clustering_accuracy(y[y >= 0], labels[y >= 0]) >= least
    assert right or caught
    assert len(caught) <= (name in MAY_WARN[case])
    assert all(re.search("doubtful.*Try", str(warning.message)) for warning in caught)


def test_a_graph_with_no_clusters_is_doubtful():
    with pytest.warns(UserWarning, match="does not show 4 clusters.*Mixture"):
        sg.ElasticNetSubspaceClustering(4).fit(np.random.default_rng(0).normal(size=(200, 30)))


@pytest.mark.parametrize("name", ["l1", "elastic_net", "thresholding"])
def test_a_right_fit_of_exact_planes_gives_no_warning(name):
    X, y = make_subspaces(900, 30, 3, 2, normalize=False, random_state=0)
    assert clustering_accuracy(y, NAMED[name](3, random_state=0).fit_predict(X)) == 1


@pytest.mark.parametrize(
    ("sizes", "K", "p", "noise"),
    [(200, 1, 30, 0), (200, 1, 30, 0.05), ([400, 40, 15], 3, 30, 0.05), (2000, 100, 60, 0.05)],
)
@pytest.mark.slow
def test_the_count_is_exact(sizes, K, p, noise):
    X, y = make_subspaces(sizes, p, K, 3, noise=noise, random_state=0)
    model = sg.AutoSubspaceClustering(random_state=0).fit(X.astype(np.float32))
    assert model.n_clusters_ == K == model.evidence_.argmax() + 1
    assert clustering_accuracy(y, model.labels_) > 0.99
    assert len(model.runners_up_) == 3 and K not in model.runners_up_


def blobs(sizes, centres, seed=0):
    return make_blobs(sizes, centers=centres, random_state=seed)


@pytest.mark.parametrize(
    ("X", "K"),
    [
        (blobs([150, 150, 150, 10], [[0, 0], [8, 0], [16, 0], [0, 40]])[0], 4),
        *((blobs([300, 50, 10], 10 * np.eye(3, 8), seed)[0], 3) for seed in (1, 2)),
        (blobs([400, 400, 12, 12], 14 * np.eye(4, 5))[0], 4),
        (np.repeat(np.random.default_rng(0).normal(size=(4, 5)), 20, axis=0), 4),
        (np.repeat(np.random.default_rng(0).normal(size=(7, 2)), 50, axis=0), 7),
        *((CASES[name](0)[0], 2) for name in ("moons", "moons_and_empty_columns")),
        *((CASES[name](0)[0], 3) for name in ("one_hot_answers", "yes_or_no_answers")),
        *((CASES[name](0)[0], 3) for name in ("three_planes", "one_feature")),
        (CASES["a_cluster_of_copies"](0)[0], 4),
    ],
)
def test_clean_data_is_counted_with_no_warning(X, K):
    assert sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_ == K


@pytest.mark.parametrize("shape", [(300, 5), (1000, 2), (200, 60)])
@pytest.mark.parametrize("draw", ["normal", "uniform"])
def test_noise_is_one_cluster(draw, shape):
    X = getattr(np.random.default_rng(0), draw)(size=shape)
    with pytest.warns(UserWarning, match="no clear cluster structure") as said:
        assert sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_ == 1
    assert len(said) == 1


def nested(n):
    """Three loose groups of four blobs each."""
    rng, y = np.random.default_rng(0), np.arange(n) % 12
    centres = rng.normal(size=(3, 40))[np.arange(12) % 3] + 0.6 * rng.normal(size=(12, 40))
    return centres[y] + 0.7 * rng.normal(size=(n, 40)) * rng.uniform(0.5, 1.5, 40), y


@pytest.mark.parametrize("search_size", [3000, 700])
def test_levels_hold_both_scales(search_size, tmp_path):
    X, y = nested(1200)
    model = sg.AutoSubspaceClustering(search_size=search_size, random_state=0).fit(X)
    assert list(model.levels_) == sorted(model.levels_) and len(model.levels_) <= 5
    assert all(set(labels) == set(range(K)) for K, labels in model.levels_.items())
    assert_array_equal(model.levels_[model.n_clusters_], model.labels_)
    assert clustering_accuracy(y % 3, model.levels_[3]) == 1
    assert max(clustering_accuracy(y, labels) for labels in model.levels_.values()) > 0.9
    sg.save(model, tmp_path / "model")
    np.testing.assert_equal(sg.load(tmp_path / "model").levels_, model.levels_)
    assert model.set_params(n_clusters=3).fit(X).levels_ is None


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("allowed", "K"), [(range(2, 9), 3), (range(5, 8), None), (range(2, 3), 2)]
)
@each(NAMED)
def test_a_range_bounds_the_estimate(make, allowed, K, tmp_path):
    model = make(allowed, random_state=0).fit(easy(150)[0])
    chosen = model.evidence_.argmax() + 1
    assert chosen in ([K] if K else allowed) and model.n_clusters_ <= chosen
    assert {chosen, *model.runners_up_, *model.levels_} - {model.n_clusters_} <= set(allowed)
    sg.save(model, tmp_path / "model")
    assert sg.load(tmp_path / "model").n_clusters == allowed


def test_a_range_for_a_graph_and_ranges_that_cannot_hold():
    W = np.kron(np.eye(3), np.ones((9, 9))) + 0.01
    assert sg.spectral.spectral_clustering(W, range(2, 6)).max() == 2
    assert sg.spectral.spectral_clustering(W, range(4, 6)).max() in (3, 4)
    for bad in (range(0), range(4), range(200, 300)):
        with pytest.raises(ValueError, match="must start between 1 and"):
            sg.AutoSubspaceClustering(bad).fit(easy()[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["auto", "elastic_net", "thresholding", "least_squares"])
def test_predict_agrees_with_the_fit(name):
    X = load_wine().data
    model = NAMED[name](3, random_state=0).fit(X)
    assert np.mean(model.predict(X) == model.labels_) >= 0.97


@pytest.mark.filterwarnings("ignore")
@each(MODELS | VARIANTS)
def test_memberships_are_shares_whose_argmax_is_the_prediction(make):
    model = make(3, random_state=0).fit(easy(noise=0.2)[0])
    new = np.random.default_rng(0).normal(size=(200, 20))
    shares = model.predict_proba(new)
    assert shares.shape == (200, 3) and shares.min() >= 0
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert_array_equal(shares.argmax(axis=1), model.predict(new))


def test_transformers_name_their_output():
    X = easy(p=64)[0]
    for model in (sg.OnlineSubspaceClustering(3), sg.ScatteringFeatures(n_components=5)):
        frame = model.set_output(transform="pandas").fit_transform(X)
        assert list(frame.columns) == list(model.get_feature_names_out())
        assert frame.columns[1] == f"{type(model).__name__.lower()}1"


def test_the_choice_carries_over_in_linear_time(monkeypatch):
    monkeypatch.setattr(dictionaries, "_LOCAL_FROM", 1000)
    monkeypatch.setattr(dictionaries, "_USUAL_SIZE", 512)
    X, y = make_subspaces([1500, 1000, 200], 30, 3, 5, noise=0.4, random_state=0)
    model = sg.AutoSubspaceClustering(3, search_size=400, random_state=0).fit(X)
    assert clustering_accuracy(y, model.labels_) > 0.99
    assert any(result["params"].get("dictionary_size") == 512 for result in model.search_results_)
    assert model.affinity_matrix_.shape == (2700, 2700)


def test_auto_reports_its_search_and_its_winner_is_reusable():
    X, y = easy(400, noise=0.2)
    model = sg.AutoSubspaceClustering(3, search_size=200, random_state=0).fit(X)
    (chosen,) = (result for result in model.search_results_ if result["chosen"])
    assert chosen is model.search_results_[0]
    assert chosen["estimator"] == type(model.best_estimator_).__name__
    assert_array_equal(clone(model.best_estimator_).fit_predict(X), model.labels_)
    assert clustering_accuracy(y, model.labels_) == 1
    results = model.set_params(search_size=400).fit(X).search_results_
    assert results[0]["chosen"] and results[0]["score"] >= max(r["score"] for r in results) - 0.01


@pytest.mark.parametrize("K", [2, 5, "auto"])
def test_auto_warns_on_noise(K):
    with pytest.warns(UserWarning, match="no clear cluster structure"):
        sg.AutoSubspaceClustering(K, random_state=0).fit(
            np.random.default_rng(0).normal(size=(300, 30))
        )


@pytest.mark.parametrize("K", [3, "auto"])
@pytest.mark.parametrize("fault", [MemoryError, RuntimeError, ValueError, KeyError])
def test_a_fault_in_a_candidate_gives_one_warning_that_names_it(fault, K, monkeypatch):
    def fail(*_, **__):
        raise fault("device lost")

    X, y = easy()
    monkeypatch.setattr(sg.solvers, "least_squares", fail)
    with pytest.warns(
        UserWarning, match=f"LeastSquaresSubspaceClustering .{fault.__name__}: .?device lost"
    ) as said:
        model = sg.AutoSubspaceClustering(K, random_state=0).fit(X)
    assert len(said) == 1 and str(said[0].message).count("device lost") == 1
    assert clustering_accuracy(y, model.labels_) == 1
    assert {r["estimator"] for r in model.search_results_ if r["error"]} == {
        "LeastSquaresSubspaceClustering"
    }
    monkeypatch.setattr("subspace_gpu.estimators._graph.build_graph", fail)
    monkeypatch.setattr(MixtureEM, "fit", fail)
    with pytest.raises(ValueError, match=r"Every candidate failed.*device lost"):
        model.fit(X)
    assert clustering_accuracy(y, model.labels_) == 1  # the last fit is intact


def test_a_candidate_that_cannot_apply_is_skipped_in_silence(monkeypatch):
    ridge = partial(sg.solvers.low_rank, reg=1e9)  # so large a weight leaves no coefficient
    monkeypatch.setattr(sg.solvers, "least_squares", lambda X, **_: ridge(X))
    results = sg.AutoSubspaceClustering(3, random_state=0).fit(easy()[0]).search_results_
    assert "every coefficient zero" in results[-1]["error"]
