"""The automatic choice, and the number of clusters."""

import warnings

import numpy as np
import pytest
from helpers import MODELS, each, easy
from numpy.testing import assert_array_equal
from ordinary import CASES, a_clump_of_outliers, near_copies
from sklearn.base import clone

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.search import _graphs
from subspace_gpu.solvers.dictionaries import _choice
from subspace_gpu.subspaces import MixtureModel


@pytest.mark.parametrize("seed", [0, 1])
@each(CASES)
def test_ordinary_data(make, seed):
    X, y, least = make(seed)
    model, scored = sg.AutoSubspaceClustering(len(set(y) - {-1}), random_state=0).fit(X), y >= 0
    assert clustering_accuracy(y[scored], model.labels_[scored]) >= least
    assert clustering_accuracy(model.labels_[scored], model.predict(X[scored])) >= 0.95


@pytest.mark.parametrize("case", [near_copies, a_clump_of_outliers])
@each(MODELS | {"mixture": sg.MixtureSubspaceClustering})
def test_a_named_model_is_right_or_warns_once(make, case):
    X, y, least = case(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = make(3, random_state=0).fit_predict(X)
    doubts = [str(w.message) for w in caught if "doubtful" in str(w.message)]
    if clustering_accuracy(y[y >= 0], labels[y >= 0]) < least:
        assert len(doubts) == 1 and "Try" in doubts[0]


def test_a_graph_with_no_clusters_is_doubtful():
    with pytest.warns(UserWarning, match="does not show 4 clusters.*Mixture"):
        sg.ElasticNetSubspaceClustering(4).fit(np.random.default_rng(0).normal(size=(200, 30)))


def test_splitting_clear_clusters_is_doubtful():
    X = make_subspaces(900, 30, 3, 5, noise=0.1, random_state=0)[0]
    with pytest.warns(UserWarning, match="clearly shows 3 clusters, and no more"):
        sg.ThresholdingSubspaceClustering(4, random_state=0).fit(X)


@pytest.mark.parametrize(
    ("sizes", "K", "p", "noise"),
    [(200, 1, 30, 0), (200, 1, 30, 0.05), ([400, 40, 15], 3, 30, 0.05), (2000, 100, 60, 0.05)],
)
def test_the_count_is_exact(sizes, K, p, noise):
    X, y = make_subspaces(sizes, p, K, 3, noise=noise, random_state=0)
    model = sg.AutoSubspaceClustering(random_state=0).fit(X.astype(np.float32))
    assert model.n_clusters_ == K == model.evidence_.argmax() + 1
    assert clustering_accuracy(y, model.labels_) > 0.99
    assert len(model.runners_up_) == 3 and K not in model.runners_up_


def test_the_choice_carries_over_in_linear_time(monkeypatch):
    monkeypatch.setattr(_choice, "_LOCAL_FROM", 1000)
    monkeypatch.setattr(_choice, "_USUAL_SIZE", 512)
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


def test_auto_skips_failed_candidates(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("no room")

    X, y = easy()
    monkeypatch.setitem(_graphs._SOLVERS, _graphs.RIDGE, fail)
    model = sg.AutoSubspaceClustering(3, random_state=0).fit(X)
    assert clustering_accuracy(y, model.labels_) == 1
    assert {r["estimator"] for r in model.search_results_ if r["error"]} == {
        "LeastSquaresSubspaceClustering"
    }
    monkeypatch.setattr(_graphs, "build_graph", fail)
    monkeypatch.setattr(MixtureModel, "fit", fail)
    with pytest.raises(ValueError, match=r"Every candidate failed.*no room"):
        model.fit(X)
    assert clustering_accuracy(y, model.labels_) == 1  # the last fit is intact
