import pickle

import numpy as np
import pytest
from helpers import easy, peak_memory, unit
from numpy.testing import assert_allclose, assert_array_equal

from subspace_gpu import OnlineSubspaceClustering
from subspace_gpu.backends import Backend, get_backend, to_host
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy, expressed_variance
from subspace_gpu.solvers.online import first_basis


def cones(n=600, p=20):
    """Halves of subspaces: k-means cannot part clusters that all have their mean at the origin."""
    rng, y = np.random.default_rng(0), np.arange(n) * 3 // n
    bases = rng.standard_normal((3, 3, p))
    return ((1 + 0.3 * rng.standard_normal((n, 1, 3))) @ bases[y])[:, 0], y


def paper(Z, Y, D):
    """The four steps, with samples as column vectors."""
    p, d = D.shape
    M, A, B = np.zeros((p, d)), np.zeros((d, d)), np.zeros((p, d))
    for t, (z, y) in enumerate(zip(Z, Y, strict=True), 1):
        l1, l2, l3 = 1, 1 / np.sqrt(p), np.sqrt(t / p)
        v, e, moving = np.zeros(d), np.zeros(p), True
        while moving:
            before = v, e
            v = np.linalg.solve(D.T @ D + np.eye(d) / l1, D.T @ (z - e))
            e = np.sign(z - D @ v) * np.maximum(np.abs(z - D @ v) - l2 / l1, 0)
            pairs = zip((v, e), before, strict=True)
            moving = any(np.linalg.norm(a - b) > 1e-3 * np.linalg.norm(a) for a, b in pairs)
        u = (D - M).T @ y / (y @ y + 1 / l3)
        M, A, B = M + np.outer(y, u), A + np.outer(v, v), B + np.outer(z - e, v)
        D = (l1 * B + l3 * M) @ np.linalg.inv(l1 * A + l3 * np.eye(d))
    return D


@pytest.mark.parametrize("own_atoms", [True, False])
def test_batches_of_one_are_the_papers_algorithm(where, own_atoms):
    Z, clean = (
        make_subspaces(40, 12, 2, 2, corruption=c, ordered=True, random_state=0)[0]
        for c in (0.1, 0)
    )
    model = OnlineSubspaceClustering(
        2, rank=5, batch_size=1, normalize=False, random_state=0, **where
    )
    model.partial_fit(Z, dictionary=None if own_atoms else clean)
    start = first_basis(np.random.default_rng(0), 5, Z).D
    assert_allclose(model.components_.T, paper(Z, Z if own_atoms else clean, start.T), atol=1e-9)


@pytest.mark.parametrize("batch_size", [16, 64])  # below and above the number of features
def test_recovers_the_subspaces_and_the_errors(batch_size):
    clean, X = (
        make_subspaces(2000, 50, 4, 2, corruption=c, ordered=True, normalize=False, random_state=0)[
            0
        ]
        for c in (0, 0.05)
    )
    model = OnlineSubspaceClustering(
        4, rank=8, batch_size=batch_size, normalize=False, random_state=0
    ).fit(X)
    assert expressed_variance(model.components_, clean) > 0.99
    V, E = model.transform(X), model.sparse_error(X)
    assert np.abs(X - V @ model.components_ - E).max() <= 1 / np.sqrt(50) + 1e-9
    assert np.corrcoef(E.ravel(), (X - clean).ravel())[0, 1] > 0.95


@pytest.mark.parametrize("dim", [1, 5])
def test_recovers_clean_subspaces_from_long_rows(dim):
    X = 30 * make_subspaces(2000, 100, 4, dim, normalize=False, random_state=0)[0]
    model = OnlineSubspaceClustering(4, rank=4 * dim, normalize=False, random_state=0).fit(X)
    assert expressed_variance(model.components_, X) > 0.99


def test_sorted_data_and_labels_from_the_final_basis():
    X, y = cones()
    model = OnlineSubspaceClustering(3, random_state=0).fit(X)
    assert clustering_accuracy(y, model.labels_) == 1
    assert_array_equal(model.labels_, model.predict(X))
    assert_allclose(model.embedding_, model.transform(X), atol=1e-12)


@pytest.mark.parametrize("shuffled", [True, False])
def test_a_stream_from_single_rows_up_keeps_a_fixed_state(shuffled):
    X, y = cones(1800)
    stream = np.random.default_rng(0).permutation(X) if shuffled else X
    model, sizes = OnlineSubspaceClustering(3, random_state=0), []
    for batch in np.split(stream, [1, 2, 3, *range(100, 1800, 100)]):
        assert len(model.partial_fit(batch).labels_) == len(batch)
        sizes.append(len(pickle.dumps(model._stream_)))
    assert np.ptp(sizes) < 16
    assert model.n_samples_seen_ == 1800
    assert clustering_accuracy(y, model.predict(X)) == 1


def test_a_stream_on_every_backend(backend):
    X = np.random.default_rng(0).permutation(cones(128)[0])
    models = [OnlineSubspaceClustering(3, random_state=0) for _ in range(2)]
    for batch in np.split(X, 2):
        models[0].partial_fit(batch)
        models[1].partial_fit(backend.asarray(batch))
    assert_allclose(
        to_host(models[1].transform(backend.asarray(X))), models[0].transform(X), atol=1e-9
    )
    assert_array_equal(to_host(models[1].labels_), models[0].labels_)


def test_a_stream_has_no_estimate_of_the_count():
    model = OnlineSubspaceClustering(3).partial_fit(cones()[0])
    assert model.levels_ is model.evidence_ is model.runners_up_ is None


def test_a_bad_batch_leaves_the_model_as_it_was():
    X = cones()[0]
    model = OnlineSubspaceClustering(3, normalize=False, random_state=0).partial_fit(X[::2])
    before = pickle.dumps(model)
    for batch, cause in ((np.vstack([X, X[0] * np.nan]), "row 600"), (X[:, 1:], "19 features")):
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(batch)
    with pytest.raises(ValueError, match="overflowed"), np.errstate(all="ignore"):
        model.partial_fit(X * 1e200)
    assert pickle.dumps(model) == before


def test_rank():
    X = easy(p=9)[0]
    assert OnlineSubspaceClustering(3).fit(X).components_.shape == (9, 9)
    with pytest.raises(ValueError, match="rank=10"):
        OnlineSubspaceClustering(3, rank=10).fit(X)


def test_a_memory_map_is_never_loaded_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(Backend, "sizes", get_backend("numpy").sizes._replace(scores=2**15))
    monkeypatch.setattr("subspace_gpu.solvers.online._SAMPLE_ENTRIES", 2**15)
    monkeypatch.setattr("subspace_gpu.solvers.online._FIRST_ENTRIES", 2**15)
    X, y = cones(30_000, 100)
    np.save(tmp_path / "X.npy", unit(X))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = OnlineSubspaceClustering(3, n_epochs=1, random_state=0)
    assert peak_memory(model.fit, mapped) < X.nbytes / 4
    assert clustering_accuracy(y, model.labels_) > 0.999


def test_the_graph_parts_subspaces_around_the_origin_in_linear_memory():
    X, y = make_subspaces(6000, 30, 3, 4, noise=0.2, random_state=0)
    model = OnlineSubspaceClustering(3, assign="spectral", dtype="float32", random_state=0)
    few, many = (peak_memory(model.fit, X[:n]) for n in (2000, 6000))
    assert many < 3.3 * few
    assert clustering_accuracy(y, model.labels_) > 0.99


def test_the_papers_graph_is_that_of_the_coefficients():
    model = OnlineSubspaceClustering(3, assign="spectral", affinity="plain", n_epochs=10)
    C = np.abs(model.fit(easy()[0]).representation_matrix_)
    assert_allclose(model.affinity_matrix_, C + C.T, atol=1e-12)


def test_kmeans_does_not_depend_on_the_order_of_dna(shared):
    data = np.load(shared / "data" / "dna.npz")
    rows = np.argsort(data["y"], kind="stable")
    for seed in (41, 51):
        model = OnlineSubspaceClustering(3, normalize=False, random_state=seed)
        assert clustering_accuracy(data["y"][rows], model.fit_predict(data["X"][rows])) > 0.81


@pytest.mark.parametrize("self_expression", [True, False])
def test_long_repeated_rows_in_float32(self_expression):
    X = np.repeat(1e4 * make_subspaces(100, 200, 2, 2, random_state=0)[0], 4, axis=0)
    model = OnlineSubspaceClustering(2, normalize=False, self_expression=self_expression)
    D = model.set_params(dtype="float32", random_state=0).fit(X).components_
    assert expressed_variance(D, X) > 0.999


@pytest.mark.parametrize(("normalize", "shuffle"), [(False, True), (True, False)])
def test_sorted_mushrooms_whose_two_best_splits_nearly_tie(shared, normalize, shuffle):
    with np.load(shared / "data" / "mushrooms.npz") as file:
        X, y = file["X"][np.argsort(file["y"], kind="stable")], np.sort(file["y"])
    model = OnlineSubspaceClustering(2, normalize=normalize, shuffle=shuffle, dtype="float32")
    for seed in (0, 4):
        assert clustering_accuracy(y, model.set_params(random_state=seed).fit_predict(X)) > 0.87


def test_each_epoch_expresses_the_whole_basis_by_the_samples():
    """With M kept, the second epoch's U was a correction, and CX explained next to nothing."""
    X = easy(300)[0]
    model = OnlineSubspaceClustering(3, assign="spectral", affinity="plain", random_state=0)
    C = model.fit(X).representation_matrix_
    assert np.linalg.norm(X - C @ X) < 0.3 * np.linalg.norm(X)
