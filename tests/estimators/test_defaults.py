"""The right labels with no option given."""

import numpy as np
import pytest
from helpers import MODELS, each
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy

NAMES = "l1", "elastic_net", "l0", "thresholding", "least_squares", "low_rank"
NAMED = {name: MODELS[name] for name in NAMES}


def accuracy(make, X, y, **options):
    return clustering_accuracy(y, make(len(set(y)), random_state=0, **options).fit_predict(X))


@each(NAMED | {"mixture": sg.MixtureSubspaceClustering, "online": sg.OnlineSubspaceClustering})
def test_a_named_model_estimates_the_number_of_clusters(make):
    X, y = make_subspaces(200, 30, 4, 3, noise=0.02, random_state=2)
    assert clustering_accuracy(y, make(random_state=0).fit_predict(X)) > 0.98


@pytest.mark.parametrize(("p", "least"), [(2, 0.3), (10, 0.1), (50, 0.05)])
def test_one_stretched_gaussian_is_one_cluster(p, least):
    X = np.random.default_rng(p + 1).normal(size=(400, p)) * np.geomspace(1, least, p)
    with pytest.warns(UserWarning, match="no clear cluster structure"):
        assert sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_ == 1


@pytest.mark.parametrize("seed", range(1, 4))
def test_exact_planes_are_counted(seed):
    X = make_subspaces(60 * (seed + 2), 30, seed + 2, 2, normalize=False, random_state=seed)[0]
    assert sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_ == seed + 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:The labels are doubtful")
def test_noisy_subspaces_of_uneven_sizes(seed):
    X, y = make_subspaces([300, 90, 25], 60, 3, 5, noise=1.0, random_state=seed)
    assert accuracy(sg.AutoSubspaceClustering, X, y) > 0.9


@each(NAMED)
@pytest.mark.parametrize("dims", [[1, 1, 1, 2], [1, 1, 3, 3]])
def test_exact_lines_beside_other_subspaces(make, dims):
    sizes = [6 if d == 1 else 60 for d in dims]
    assert accuracy(make, *make_subspaces(sizes, 20, 4, dims, normalize=False, random_state=3)) == 1


@each(NAMED)
def test_multiples_of_ordinary_rows_are_no_lines(make):
    X, y = make_subspaces(150, 30, 3, 4, noise=0.05, random_state=0)
    rows = np.r_[:150, np.repeat(range(5), 6)]
    assert accuracy(make, X[rows] * np.linspace(1, 3, 180)[:, None], y[rows]) == 1


@pytest.mark.parametrize("dim", [3, 10])
def test_the_online_model_finds_subspaces_around_the_origin(dim, where, tmp_path):
    X, y = make_subspaces(900, 50, 3, dim, noise=0.1, random_state=1)
    assert accuracy(sg.OnlineSubspaceClustering, X, y, **where) > 0.98
    model, seen = sg.OnlineSubspaceClustering(3, random_state=0, **where), []
    for batch in np.split(X, 9):
        seen.append(model.partial_fit(batch).predict(X))
    assert clustering_accuracy(y, seen[-1]) > 0.98
    assert np.mean(seen[3] == seen[-1]) > 0.95  # the clusters keep their numbers
    sg.save(model, tmp_path / "model")
    assert_array_equal(sg.load(tmp_path / "model").predict(X), seen[-1])


def test_a_small_far_cluster_is_filled_from_itself():
    X = make_blobs([290, 10], centers=[[0] * 6, [-200] * 6], random_state=1)[0]
    gaps = np.random.default_rng(0).random(X.shape) < 0.1
    filled = sg.SubspaceImputer(random_state=0).fit_transform(np.where(gaps, np.nan, X))
    assert np.abs(filled - X).max() < 10


@pytest.mark.parametrize("dim", [1, 2])
def test_short_rows_are_outliers_only_if_they_are_further_than_noise(dim):
    X = make_subspaces(600, 30, 3, dim, noise=0.02, normalize=False, random_state=1)[0]
    X[:3] = 0.04 * np.random.default_rng(0).normal(size=(3, 30))
    model = sg.SubspaceOutliers(random_state=0)
    flagged, new = model.fit_predict(X[:300]) < 0, model.predict(X[300:]) < 0
    assert flagged[:3].all() and flagged[3:].mean() < 0.02 and new.mean() < 0.03


def real(shared, name, prefix=""):
    with np.load(shared / "data" / f"{name}.npz") as file:
        return file[f"{prefix}X"].astype(np.float32), file[f"{prefix}y"]


@pytest.mark.filterwarnings("ignore:The labels are doubtful")
@pytest.mark.parametrize(
    ("make", "name", "classes", "least"),
    [
        (sg.AutoSubspaceClustering, "yaleb_48x42_2414", [0, 2], 0.9),
        (sg.AutoSubspaceClustering, "ar", range(120), 0.88),
        (sg.LowRankSubspaceClustering, "ar", range(120), 0.8),
        (sg.L0SubspaceClustering, "yaleb_48x42_2414", range(20, 25), 0.8),
    ],
)
@pytest.mark.slow
def test_faces(shared, make, name, classes, least):
    X, y = real(shared, name)
    assert accuracy(make, X[np.isin(y, classes)], y[np.isin(y, classes)]) > least


@pytest.mark.slow
def test_two_motions_whose_merged_cut_is_the_cheaper(shared):
    assert accuracy(sg.MotionSegmentation, *real(shared, "kt3d", "Seq009_Clip01/")) > 0.85
