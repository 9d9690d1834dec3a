"""The automatic choice, and the number of clusters."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import MODELS, each, easy
from numpy.testing import assert_array_equal
from ordinary import CASES, a_clump_of_outliers, near_copies
from sklearn.base import clone

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.models import _pipeline
from subspace_gpu.solvers.dictionaries import _choice
from subspace_gpu.subspaces import MixtureEM


@pytest.mark.parametrize("seed", [0, 1])
@each(CASES)
def test_ordinary_data(make, seed):
    X, y, least = make(seed)
    model, scored = sg.AutoSubspaceClustering(len(set(y) - {-1}), random_state=0).fit(X), y >= 0
    assert clustering_accuracy(y[scored], model.labels_[scored]) >= least
    assert clustering_accuracy(model.labels_[scored], model.predict(X[scored])) >= 0.95


NAMED = MODELS | {"mixture": sg.MixtureSubspaceClustering}
WRONG = {
    near_copies: {"l1", "l1_affine", "elastic_net"},
    a_clump_of_outliers: {"l1", "elastic_net", "l0", "least_squares", "gmc", "ordered"},
}
# These graphs give the right labels, but the clump leaves their spectra no gap at three.
RIGHT_BUT_DOUBTFUL = {
    near_copies: set(),
    a_clump_of_outliers: {"l1_affine", "thresholding", "low_rank"},
}


@pytest.mark.parametrize("case", [near_copies, a_clump_of_outliers])
@pytest.mark.parametrize("name", NAMED)
def test_a_named_model_is_right_or_warns_once(name, case):
    X, y, least = case(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = NAMED[name](3, random_state=0).fit_predict(X)
    right = clustering_accuracy(y[y >= 0], labels[y >= 0]) >= least
    assert right == (name not in WRONG[case])
    assert len(caught) == (name in WRONG[case] | RIGHT_BUT_DOUBTFUL[case])
    assert all(re.search("doubtful.*Try", str(warning.message)) for warning in caught)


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
@pytest.mark.slow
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


@pytest.mark.parametrize("K", [3, "auto"])
@pytest.mark.parametrize("fault", [MemoryError, RuntimeError, ValueError, KeyError])
def test_a_fault_in_a_candidate_gives_one_warning_that_names_it(fault, K, monkeypatch):
    def fail(*_, **__):
        raise fault("device lost")

    X, y = easy()
    monkeypatch.setattr(sg.solvers, "least_squares", fail)
    with pytest.warns(UserWarning, match=f"LeastSquares .{fault.__name__}: .?device lost") as said:
        model = sg.AutoSubspaceClustering(K, random_state=0).fit(X)
    assert len(said) == 1 and str(said[0].message).count("device lost") == 1
    assert clustering_accuracy(y, model.labels_) == 1
    assert {r["estimator"] for r in model.search_results_ if r["error"]} == {
        "LeastSquaresSubspaceClustering"
    }
    monkeypatch.setattr(_pipeline, "build_graph", fail)
    monkeypatch.setattr(MixtureEM, "fit", fail)
    with pytest.raises(ValueError, match=r"Every candidate failed.*device lost"):
        model.fit(X)
    assert clustering_accuracy(y, model.labels_) == 1  # the last fit is intact


def test_a_candidate_that_cannot_apply_is_skipped_in_silence(monkeypatch):
    ridge = partial(sg.solvers.low_rank, reg=1e9)  # so large a weight leaves no coefficient
    monkeypatch.setattr(sg.solvers, "least_squares", lambda X, **_: ridge(X))
    results = sg.AutoSubspaceClustering(3, random_state=0).fit(easy()[0]).search_results_
    assert "every coefficient zero" in results[-1]["error"]
