"""Input that a fit must not change behind the user's back."""

import numpy as np
import pytest
from helpers import doubtful, easy
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.datasets import make_blobs
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import rbf_kernel

import subspace_gpu as sg
from subspace_gpu.metrics import clustering_accuracy

BLOBS, y = make_blobs(300, centers=[[0, 0], [10, 0], [4, 9]], random_state=0)
FAR = {
    "metres": BLOBS + np.array([5e5, 5.4e6]),
    "degrees": 3e-5 * BLOBS + [35.68, 139.69],
    "seconds": 1.7e9 + 100 * BLOBS[:, :1] + 3000 * y[:, None],
    "whole milliseconds": (1.7e12 + 1000 * BLOBS).astype(int),
}


@doubtful
@pytest.mark.parametrize("name", FAR)
@pytest.mark.parametrize(
    "model",
    [
        sg.AutoSubspaceClustering(3),
        sg.ThresholdingSubspaceClustering(3, metric="euclidean", n_neighbors=25),
        sg.MixtureSubspaceClustering(3, affine=True, dim=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_rows_far_from_the_origin_stay_distinct(name, model):
    labels = model.set_params(random_state=0).fit_predict(FAR[name])
    assert clustering_accuracy(y, labels) == clustering_accuracy(y, model.predict(FAR[name])) == 1


@doubtful
@pytest.mark.parametrize("copies", [60, 500])
@pytest.mark.parametrize(
    "make",
    [
        sg.AutoSubspaceClustering,
        sg.ElasticNetSubspaceClustering,
        sg.ThresholdingSubspaceClustering,
        sg.LowRankSubspaceClustering,
        sg.MixtureSubspaceClustering,
    ],
)
def test_many_copies_of_a_row_are_a_cluster(make, copies):
    X, truth = easy(180)
    X = np.r_[X, np.tile(np.random.default_rng(0).normal(size=20), (copies, 1))]
    assert (
        clustering_accuracy(np.r_[truth, [3] * copies], make(4, random_state=0).fit_predict(X)) == 1
    )


@doubtful
@pytest.mark.parametrize("make", [sg.ElasticNetSubspaceClustering, sg.MixtureSubspaceClustering])
def test_many_copies_of_a_row_in_a_subspace_stay_in_it(make):
    X, truth = easy(180)
    rows = np.r_[np.arange(180), [5] * 40]
    assert clustering_accuracy(truth[rows], make(3, random_state=0).fit_predict(X[rows])) == 1


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("make", [sg.LowRankSubspaceClustering, sg.SparseSubspaceClustering])
def test_denoised_is_in_the_units_of_the_data(make, normalize, tmp_path):
    clean, rng = (
        100 * sg.datasets.make_subspaces(120, 30, 3, random_state=0)[0],
        np.random.default_rng(0),
    )
    X, hit = clean.copy(), (rng.choice(120, 20, replace=False), rng.integers(30, size=20))
    X[hit] += 50
    model = make(3, noise="sparse", normalize=normalize, random_state=0).fit(np.r_[X, X[:2]])
    assert_allclose(np.median((X - model.denoised_[:120])[hit]), 50, atol=5)
    assert np.linalg.norm(model.denoised_[:120] - clean) < 0.5 * np.linalg.norm(X - clean)
    sg.save(model, tmp_path / "model")
    assert_allclose(sg.load(tmp_path / "model").denoised_[120:], model.denoised_[:2])


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cosine", "manhattan"])
def test_distances_given_as_an_affinity_warn(metric, form):
    with pytest.warns(UserWarning, match="looks like distances"):
        sg.spectral.spectral_clustering(form(pairwise_distances(BLOBS, metric=metric)), 3)


@pytest.mark.parametrize("gamma", [1e-3, 0.1, 1])
def test_kernels_with_no_diagonal_do_not(gamma):
    W = rbf_kernel(BLOBS, gamma=gamma) - np.eye(300)
    assert clustering_accuracy(y, sg.spectral.spectral_clustering(W, 3, random_state=0)) == 1
