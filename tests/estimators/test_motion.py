"""Motion segmentation, on bodies that are filmed under perspective."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from helpers import assert_same_motion_graph, filmed, peak_memory
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.sparse import csr_array

import subspace_gpu as sg
from subspace_gpu.backends import _device, backend_of, get_backend, to_host
from subspace_gpu.estimators import _motion
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.subspaces import MINIMAL_SAMPLE, squared_distances


def with_gaps(X, seed=0):
    """Each track keeps a run of at least half of the frames."""
    rng, frames = np.random.default_rng(seed), np.arange(X.shape[1]) // 2
    half = X.shape[1] // 4
    start = rng.integers(half + 1, size=(len(X), 1))
    stop = start + half + rng.integers(half, size=start.shape)
    return np.where((frames >= start) & (frames < stop), X, np.nan)


X, y = filmed()
GAPPY = with_gaps(X)


def fitted(X, K=3, **options):
    return sg.MotionSegmentation(K, random_state=0, **options).fit(X)


@pytest.mark.parametrize(("sizes", "least"), [((80, 50), 0.95), ((80, 50, 30), 0.9)])
def test_bodies_are_told_apart_despite_gaps(sizes, least):
    """Two of three random bodies are sometimes mixed up, so the median draw counts."""
    draws = [filmed(sizes, frames=12, seed=seed) for seed in range(5)]
    found = [clustering_accuracy(y, fitted(with_gaps(X), len(sizes)).labels_) for X, y in draws]
    assert np.median(found) >= least


def test_every_backend_has_the_same_graph(backend):
    expected, found = fitted(GAPPY), fitted(backend.asarray(GAPPY))
    assert backend_of(found.labels_) == backend_of(found.affinity_matrix_) == backend
    assert_array_equal(to_host(found.labels_), expected.labels_)
    assert_same_motion_graph(found, expected)


def test_units_types_and_batches_do_not_matter(monkeypatch):
    expected = fitted(GAPPY)
    assert_array_equal(fitted(GAPPY, dtype="float32").labels_, expected.labels_)
    monkeypatch.setattr(_device, "CPU", _device.CPU._replace(scores=2**18))
    for same in (GAPPY * 1e-200, GAPPY * 3 - 1e4):
        assert_same_motion_graph(fitted(same), expected)


def plain_distances(a, b, picks, geometry):
    """Hartley and Zisserman's formulas, for homogeneous points."""
    if geometry == "epipolar":
        F = null_space([np.kron(b[i], a[i]) for i in picks]).reshape(3, 3)
        slopes = np.c_[(a @ F.T)[:, :2], (b @ F)[:, :2]]
        return np.einsum("ij,jk,ik->i", b, F, a) ** 2 / (slopes**2).sum(axis=1)
    if geometry == "affine":
        H = np.linalg.solve(a[picks], b[picks]).T
    else:
        H = null_space(np.vstack([np.kron(np.cross(b[i], np.eye(3)), a[i]) for i in picks]))
    mapped = a @ H.reshape(3, 3).T
    return ((mapped / mapped[:, 2:] - b) ** 2).sum(axis=1)


@pytest.mark.parametrize("geometry", MINIMAL_SAMPLE)
def test_the_distances_are_those_of_the_textbook(geometry):
    points = np.stack([X[:, :2], X[:, 6:8]])
    points -= points.mean(axis=1, keepdims=True)
    points *= 2**0.5 / np.linalg.norm(points, axis=2).mean(axis=1)[:, None, None]
    picks, ones = np.arange(MINIMAL_SAMPLE[geometry]) * 13, np.ones((1, len(X), 1))
    found = squared_distances(
        get_backend("numpy"), *points[:, None], ones, picks[None, None], geometry=geometry
    )
    a, b = (np.c_[x, ones[0]] for x in points)
    assert_allclose(found[0, :, 0], plain_distances(a, b, picks, geometry), rtol=1e-6, atol=1e-15)


def test_minimal_samples_are_distinct_seen_and_uniform():
    matched = np.tile([True, False, True, True, False, True, True], (20, 1))
    picks = _motion._minimal_samples(matched, 3, np.random.default_rng(0)).reshape(-1, 3)
    sets, counts = np.unique(np.sort(picks), axis=0, return_counts=True)
    assert list(map(tuple, sets)) == list(combinations([0, 2, 3, 5, 6], 3))
    assert_allclose(counts, len(picks) / 10, rtol=0.08)


def test_memory_does_not_grow_with_the_models_of_all_frames(monkeypatch):
    monkeypatch.setattr(_device, "CPU", _device.CPU._replace(scores=2**17))
    videos = (np.tile(filmed((20, 20), 4)[0], count) for count in (2, 20))
    short, long = (peak_memory(fitted, X, 2) for X in videos)
    assert long < 1.2 * short


@pytest.mark.parametrize(
    ("tracks", "K", "words"),
    [
        (X[:, :-1], 3, "x1, y1, x2, y2.*has 15 feature"),
        (X[:, :2], 3, "two frames or more"),
        (X[:9], 2, "too few tracks.*at least 10"),
        (X[:12], 13, "too few tracks.*at least 13"),
        (np.where(np.arange(16) % 4 < 2, X, np.nan), 3, "too few tracks.*consecutive"),
        (X * np.nan, 3, "too few tracks"),
        (X + np.inf, 3, "infinity"),
        (csr_array(X), 3, "must be dense"),
        (X, "auto", "n_clusters"),
    ],
)
def test_what_is_no_set_of_tracks_is_refused(tracks, K, words):
    with pytest.raises(ValueError, match=words):
        fitted(tracks, K)


def test_a_track_with_no_match_gets_no_label_and_can_be_saved(tmp_path):
    tracks = X.copy()
    tracks[3], tracks[80, 0::4], tracks[120, 2:] = np.nan, np.nan, np.nan
    with pytest.warns(UserWarning, match="3 track.s. are never seen.*first row 3"):
        model = fitted(tracks)
    known = model.labels_ >= 0
    assert np.flatnonzero(~known).tolist() == [3, 80, 120]
    assert clustering_accuracy(y[known], model.labels_[known]) >= 0.97
    sg.save(model, tmp_path / "model")
    for again in (sg.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_equal(vars(again), vars(model))


def test_separate_shots_get_a_warning():
    shots = np.block([[X[::2], X[::2] * np.nan], [X[1::2] * np.nan, X[1::2]]])
    with pytest.warns(UserWarning, match="2 groups that are never seen together"):
        fitted(shots)


def test_a_still_camera_and_still_points():
    tracks = filmed((60, 40), noise=0)[0]
    tracks[:60] = np.tile(tracks[:60, :2], 8)
    assert clustering_accuracy(np.arange(100) < 60, fitted(tracks, 2).labels_) > 0.95
    assert fitted(np.ones((20, 6)), 1).labels_.tolist() == [0] * 20


def test_a_real_clip(shared):
    """Affine ℓ1 on its filled tracks gets 57%."""
    with np.load(shared / "data" / "kt3d.npz") as file:
        tracks, truth = file["Seq020_Clip01/X"], file["Seq020_Clip01/y"]
    assert clustering_accuracy(truth, fitted(tracks, 2, dtype="float32").labels_) > 0.95
