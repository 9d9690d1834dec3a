"""How far the automatic model says that it can be trusted, and its choice on faces."""

from pathlib import Path

import numpy as np
import pytest
from helpers import easy, unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score
from sklearn.metrics.cluster import contingency_matrix

import subspace_gpu as sg
from subspace_gpu.backends import backend_of, get_backend
from subspace_gpu.estimators._score import Rival, agreement, confidence
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.samples import principal_axes
from subspace_gpu.subspaces import misfits


def test_both_measures_by_hand():
    labels, everyone = np.array([0, 0, 0, 1, 1, 1]), np.arange(6)
    other = Rival(everyone, np.array([1, 1, 0, 0, 0, 0]), lead=0.0)
    assert agreement(labels, [other]) == pytest.approx(5 / 6)
    assert_allclose(confidence(labels, [other]), [2 / 3, 2 / 3, 1 / 6, 3 / 4, 3 / 4, 3 / 4])
    assert agreement(labels, [other._replace(lead=np.log(2))]) == pytest.approx(11 / 12)
    assert agreement(labels, [other] + 5 * [Rival(everyone, 1 - labels, 0.0)]) == 1
    sampled = Rival(np.array([0, 2, 3]), np.array([0, 1, 1]), 0.0)
    assert_allclose(confidence(labels, [sampled]), [1 / 2, 5 / 12, 1 / 3, 1 / 2, 1 / 2, 1 / 2])


def test_the_misfit_is_that_of_each_cluster_s_svd():
    X, y = easy(noise=0.3)
    X, partitions, backend = unit(X + 0.2), [y, np.arange(len(y)) % 4], get_backend("numpy")
    tails = [[np.linalg.svd(X[p == k])[1][3:] for k in set(p)] for p in partitions]
    expected = [np.sum(np.concatenate(tail) ** 2) / len(X) for tail in tails]
    found = misfits(backend, X, principal_axes(backend, X).projection, partitions, 3)
    assert_allclose(found, expected)


def test_clean_data_is_agreed_on_and_saved(tmp_path):
    model = sg.AutoSubspaceClustering(3, backend="numpy", random_state=0).fit(easy()[0])
    assert model.agreement_ > 0.99 and model.confidence_.min() > 0.8
    sg.save(model, tmp_path / "model")
    again = sg.load(tmp_path / "model")
    assert again.agreement_ == model.agreement_
    assert_array_equal(again.confidence_, model.confidence_)


@pytest.mark.needs("torch")
def test_the_confidence_is_in_the_library_of_the_data():
    torch = get_backend("torch")
    model = sg.AutoSubspaceClustering(3, random_state=0).fit(torch.asarray(easy()[0]))
    assert backend_of(model.confidence_) == torch


@pytest.mark.parametrize("release", ["v1", "v2", "v2_74b3a8d"])
def test_a_model_of_an_earlier_release_has_neither(release):
    model = sg.load(Path(__file__).parents[1] / "stored" / release / "Auto.npz")
    assert model.agreement_ is None and model.confidence_ is None


@pytest.mark.parametrize("search_size", [3000, 600])
def test_the_confidence_finds_the_wrong_labels(search_size):
    X, y = load_digits(return_X_y=True)
    model = sg.AutoSubspaceClustering(10, search_size=search_size, random_state=0).fit(X)
    right = linear_sum_assignment(-contingency_matrix(model.labels_, y))[1][model.labels_] == y
    assert 0 <= model.confidence_.min() <= model.confidence_.max() <= 1
    assert roc_auc_score(right, model.confidence_) > 0.75


@pytest.mark.parametrize(("K", "ending"), [(8, "agree on.$"), ("auto", "the levels with [0-9]")])
def test_an_arbitrary_partition_warns_once(K, ending):
    rng = np.random.default_rng(0)
    curved_sheet = np.sin(rng.normal(size=(600, 5)) @ rng.normal(size=(5, 30)) / 2)
    with pytest.warns(UserWarning, match=f"other models find different.*{ending}") as said:
        model = sg.AutoSubspaceClustering(K, random_state=0).fit(curved_sheet)
    assert len(said) == 1 and model.agreement_ < 0.85


@pytest.mark.filterwarnings("ignore:The labels are doubtful")
@pytest.mark.parametrize(("form", "size"), [(np.asarray, 3000), (csr_array, 3000), (np.asarray, 0)])
def test_the_first_ten_faces(shared, form, size):
    """With a size of 0 the search has 50 rows for each person, and carries its choice over."""
    with np.load(shared / "data" / "yaleb_48x42_2414.npz") as file:
        X, y = file["X"][file["y"] < 10], file["y"][file["y"] < 10]
    model = sg.AutoSubspaceClustering(10, search_size=size or 100, random_state=0)
    assert clustering_accuracy(y, model.fit_predict(form(X.astype(np.float32)))) > 0.95
