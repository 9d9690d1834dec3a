"""--smooth, several --key, and --method motion."""

import numpy as np
import pytest
from helpers import filmed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.sparse import csr_array
from sklearn.preprocessing import normalize, scale

import subspace_gpu as sg
from subspace_gpu.cli import main
from subspace_gpu.io import Options, read_views, smooth
from subspace_gpu.metrics import clustering_accuracy

NEIGHBOURS = "--method thresholding --metric cosine"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code, (out, err) = main(line.split()), capsys.readouterr()
        return (np.array(out.split(), int) if code == 0 else None), err

    return run


def test_the_blur_is_a_weighted_mean_of_the_pixels_that_have_data():
    rng = np.random.default_rng(0)
    X, scene = rng.normal(size=(35, 3)), rng.permutation(35).reshape(5, 7)
    X[4], X[9, 1] = np.nan, np.nan
    places = np.argwhere(scene >= 0)[np.argsort(scene, axis=None)]
    weights = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / (2 * 1.5**2))
    expected = weights @ np.nan_to_num(X) / (weights @ ~np.isnan(X)) + 0 * X
    assert_allclose(smooth(X, scene, 1.5), expected)
    assert_allclose(smooth(X, scene, 1e9), np.nanmean(X, axis=0) + 0 * X)
    assert np.isnan(X).sum() == 4


def fields(seed):
    """Two fields whose pixels are too noisy to be told apart one by one, and a dead pixel."""
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], 300)
    cube = (np.eye(2, 12)[truth] + rng.normal(size=(600, 12))).reshape(30, 20, 12)
    cube[3, 3] = np.nan
    return cube, truth


@pytest.mark.filterwarnings("ignore:The labels are doubtful")
def test_a_scene_is_blurred_and_its_saved_model_repeats_that(run):
    (cube, truth), flags = fields(0), f"--sample-axes 0,1 -k 2 {NEIGHBOURS}"
    np.save("scene.npy", cube)
    np.save("other.npy", fields(1)[0])
    np.save("pixels.npy", cube.reshape(600, 12))
    assert clustering_accuracy(truth, run(f"cluster scene.npy {flags}")[0]) < 0.85
    labels, said = run(f"cluster scene.npy {flags} --smooth 2 --save-model model")
    assert clustering_accuracy(truth, labels) > 0.95 and labels[63] == -1
    assert "--smooth 2.0" in said
    assert clustering_accuracy(truth, run("predict model other.npy --sample-axes 0,1")[0]) > 0.93
    assert "--smooth needs the pixels of a scene" in run("predict model pixels.npy")[1]
    assert clustering_accuracy(truth, run("predict model pixels.npy --smooth 0")[0]) < 0.85
    for width in ("-1", "nan", "inf"):
        assert "--smooth must be" in run(f"cluster scene.npy {flags} --smooth={width}")[1]


def two_views(n, seed=0):
    """Each view shows one half of what makes four classes, in units of its own."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 4
    A = 1e4 * (np.eye(2, 6)[y % 2].repeat(3, axis=1)[:, :8] + 0.1 * rng.normal(size=(n, 8)))
    B = 5 + 1e-3 * (np.eye(2)[y // 2].repeat(3, axis=1) + 0.1 * rng.normal(size=(n, 6)))
    return A, B, y


def test_views_are_standardised_scaled_and_joined(tmp_path):
    (A, B, y), path = two_views(40), tmp_path / "views.mat"
    words = csr_array(np.eye(4)[y] * 7)
    savemat(path, {"A": np.c_[A, np.full(40, 0.1)], "B": B.T, "words": words})
    found = read_views(path, ["A", "B", "words"], Options()).X.toarray()
    expected = np.c_[normalize(scale(A)), np.zeros(40), normalize(scale(B)), np.eye(4)[y]]
    assert_allclose(found, expected, atol=1e-9)


def test_a_saved_model_joins_new_views_in_the_units_of_its_own(run):
    A, B, y = two_views(120)
    A[5], B[7, 0] = np.nan, np.nan
    savemat("views.mat", {"X": np.array([A, B, None], object)[:2], "Y": y})
    labels, said = run(
        f"cluster views.mat --key X{{1}} --key X{{2}} -k 4 {NEIGHBOURS} --save-model m"
    )
    assert "120 samples × 14 features" in said and "joined 2 views" in said
    assert clustering_accuracy(y, labels) > 0.99
    A, B, _ = two_views(120, seed=1)
    savemat("same.mat", {"X": np.array([A, B, None], object)[:2]})
    np.savez("one_class.npz", first=A[::4], second=B[::4])
    assert_array_equal(run("predict m same.mat")[0], labels[np.arange(120) % 4])
    assert set(run("predict m one_class.npz --key first --key second")[0]) == {labels[0]}
    assert "joins 2 views" in run("predict m one_class.npz --key first")[1]
    assert "has 6 features" in run("predict m one_class.npz --key second --key first")[1]


def test_views_that_do_not_belong_together_are_refused(run):
    A, B, _ = two_views(40)
    np.savez("views.npz", A=A, B=B, short=B[:30])
    assert "'short' has 30 samples" in run("cluster views.npz --key A --key short")[1]
    assert "--key A is given twice" in run("cluster views.npz --key A --key A")[1]
    assert "no variable 'C'" in run("cluster views.npz --key A --key C")[1]
    run(f"cluster views.npz --key A -k 2 {NEIGHBOURS} --save-model model")
    assert "give --key once" in run("predict model views.npz --key A --key B")[1]


@pytest.mark.needs("matplotlib")
def test_tracks_keep_their_gaps(run):
    X, y = filmed()
    X[::3, :4] = X[1::3, -4:] = X[:, 8] = X[11] = np.nan
    np.save("tracks.npy", X)
    labels, said = run("cluster tracks.npy --method motion -k 3 --plot fit.png --save-model model")
    assert "MotionSegmentation(n_clusters=3" in said and "Filled" not in said
    assert labels[11] == -1 and clustering_accuracy(y, labels) > 0.96
    assert_array_equal(sg.load("model").labels_, np.delete(labels, 11))
    assert "gives no labels" in run("predict model tracks.npy")[1]
    assert "give --clusters" in run("cluster tracks.npy --method motion")[1]
    assert (
        "--outliers does not apply" in run("cluster tracks.npy --method motion -k 3 --outliers")[1]
    )
