import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from helpers import dense, easy
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from subspace_gpu import (
    LeastSquaresSubspaceClustering,
    ThresholdingSubspaceClustering,
    metrics,
    solvers,
)
from subspace_gpu._kmeans import kmeans
from subspace_gpu.backends import get_backend, to_host
from subspace_gpu.spectral import (
    Graph,
    _eigensolver,
    affinity_matrix,
    kernel_graph,
    recipe_of,
    spectral_clustering,
)
from subspace_gpu.spectral._embedding import estimate_n_clusters, spectrum_of
from subspace_gpu.spectral._segments import _likeliest


def clique(n):
    return np.ones((n, n)) - np.eye(n)


def path(n):
    return sp.eye_array(n, k=1) + sp.eye_array(n, k=-1)


def graph(parts):
    labels = np.repeat(np.arange(len(parts)), [part.shape[0] for part in parts])
    return sp.csr_array(sp.block_diag([sp.csr_array(part) for part in parts])), labels


def chained(W, nodes, weight):
    links = sp.csr_array((np.full(len(nodes) - 1, weight), (nodes[:-1], nodes[1:])), W.shape)
    return W + links + links.T


@pytest.mark.parametrize("part", [clique(20), path(300)], ids=["cliques", "paths"])
def test_exactly_k_components(where, part):
    W, y = graph([part] * 12)
    assert_array_equal(spectral_clustering(W, 12, random_state=0, **where), y)


@pytest.mark.parametrize("layout", [sp.csr_array, dense])
def test_repeated_eigenvalues_in_a_connected_graph(where, layout):
    W, y = graph([clique(50)] * 12)
    W = layout(chained(W, np.arange(0, 600, 50), 1e-4)).astype(np.float32)
    assert_array_equal(spectral_clustering(W, 12, random_state=0, **where), y)
    assert_array_equal(spectral_clustering(W, "auto", random_state=0), y)


def test_weakly_joined_paths():
    W, y = graph([path(300)] * 12)
    assert_array_equal(
        spectral_clustering(chained(W, np.arange(0, 3600, 300), 1e-5), 12, random_state=0), y
    )


@pytest.mark.parametrize("link", [0, 0.01])
def test_strays_take_no_cluster(link):
    W, y = graph([clique(2), np.zeros((1, 1))] * 3 + [clique(40)] * 3)
    labels = spectral_clustering(chained(W, [10, 50, 90], link), 3, random_state=0)
    assert metrics.clustering_accuracy(y[9:], labels[9:]) == 1


@pytest.mark.parametrize("K", [1, 2, 5, 9])
@pytest.mark.parametrize(
    "W", [clique(9), np.zeros((9, 9)), dense(graph([clique(8), clique(1)])[0])]
)
def test_k_asked_for_are_k_returned(W, K):
    assert len(set(spectral_clustering(W, K, random_state=0))) == K


@pytest.mark.parametrize("cut", ["spectral", "merge", "reseed"])
def test_no_edge_is_cut_where_a_free_cut_exists(cut):
    W = np.zeros((4, 4))
    W[1, 2] = W[2, 1] = 1
    labels = spectral_clustering(W, 2, cut=cut, random_state=0)
    assert labels[1] == labels[2] and len(set(labels)) == 2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_long_path_falls_into_runs(dtype):
    labels = spectral_clustering(sp.csr_array(path(10_000), dtype=dtype), 4, random_state=0)
    assert np.count_nonzero(np.diff(labels)) == 3
    assert np.bincount(labels).min() > 1500


@pytest.mark.parametrize("cut", ["merge", "reseed"])
def test_cuts_of_a_planted_graph(where, cut):
    rng, y = np.random.default_rng(0), np.arange(600) // 150
    A = rng.random((600, 600)) < np.where(y[:, None] == y, 0.1, 0.003)
    W = sp.csr_array(A + A.T, dtype=float)
    labels = spectral_clustering(W, 4, cut=cut, random_state=0, **where)
    assert metrics.clustering_accuracy(y, labels) > 0.99


def test_the_likeliest_labels_of_a_sequence_equal_brute_force():
    rng, every = np.random.default_rng(0), np.array(list(itertools.product(range(3), repeat=7)))
    for price in (0.1, 0.7, 2.0):
        logs = rng.standard_normal((7, 3))
        totals = logs[range(7), every].sum(axis=1) - price * np.count_nonzero(
            np.diff(every), axis=1
        )
        assert_array_equal(_likeliest(logs, price), every[totals.argmax()])


def test_block_eigensolver_equals_lapack(backend):
    rng, y = np.random.default_rng(0), np.arange(700) % 4
    A = rng.random((700, 700)) < np.where(y[:, None] == y, 0.05, 0.002)
    A[0] = True  # a hub
    W = (A + A.T).astype(float)
    values, vectors = np.linalg.eigh(W / np.sqrt(np.outer(W.sum(0), W.sum(0))))
    with backend.scope():
        found = spectrum_of(Graph.of(backend, sp.csr_array(W)), 4, 5, rng)
    assert_allclose(found.eigenvalues[:4], 1 - values[:-5:-1], atol=1e-4)
    assert found.eigenvalues[4] == pytest.approx(1 - values[-5], rel=0.05)  # its stopping rule
    assert scipy.linalg.subspace_angles(to_host(found.vectors)[:, :4], vectors[:, -4:]).max() < 0.01


def torus(rows, columns):
    """Its graph in float32, and the eigenvalues of its normalised Laplacian."""
    rings = [chained(path(n), [0, n - 1], 1) for n in (rows, columns)]
    a, b = (np.cos(2 * np.pi * np.arange(n) / n) for n in (rows, columns))
    return sp.csr_array(sp.kronsum(*rings), dtype="f"), np.sort(1 - np.add.outer(a, b) / 2, None)


def test_eigenvalues_of_a_long_graph_from_a_coarse_start(backend):
    W, values = torus(3, 2000)
    with backend.scope():
        found = spectrum_of(Graph.of(backend, W), 3, 9, np.random.default_rng(0))
    assert_allclose(found.eigenvalues, values[:9], rtol=0.05)
    waves = np.exp(2j * np.pi * (np.arange(6000) // 3) / 2000)
    exact = np.column_stack([np.ones(6000), waves.real, waves.imag])
    assert scipy.linalg.subspace_angles(to_host(found.vectors)[:, :3], exact).max() < 0.02


def test_a_large_long_graph_takes_few_products(monkeypatch):
    (W, values), degrees, filtered = torus(100, 230), [], _eigensolver._chebyshev

    def counted(S, V, degree, cut):
        degrees.append(degree * (S.n_nodes == W.shape[0]))
        return filtered(S, V, degree, cut)

    monkeypatch.setattr(_eigensolver, "_chebyshev", counted)
    found = spectrum_of(Graph.of(get_backend("numpy"), W), None, 21, np.random.default_rng(0))
    assert_allclose(found.eigenvalues, values[:21], rtol=0.05)
    assert 0 < sum(degrees) < 200


@pytest.mark.parametrize("n", [300, 5000])
def test_kmeans_is_as_good_as_scikit_learn(backend, n):
    X = make_blobs(n, 4, centers=8, cluster_std=2.5, random_state=0)[0]
    with backend.scope():
        labels, centres = kmeans(backend, backend.asarray(X), 8, np.random.default_rng(0))
    inertia = np.sum((X - to_host(centres)[labels]) ** 2)
    assert inertia <= 1.002 * KMeans(8, n_init=20, random_state=0).fit(X).inertia_


@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("recipe", "row"),
    [
        ("plain", [0, 6, 3, 1]),
        ("pruned", [0, 1, 1 / 4, 1 / 36]),
        ({"keep": 2}, [0, 6, 3, 0]),
        ({"mass": 0.5}, [0, 6, 0, 0]),
        ({"mass": 0.7, "scale": "sum"}, [0, 2 / 3, 1 / 3, 0]),
        ({"power": 2}, [0, 36, 9, 1]),
    ],
)
def test_affinity_by_hand(layout, recipe, row):
    C, A = np.zeros((4, 4)), np.zeros((4, 4))
    C[0], A[0] = [0, -6, 3, 1], row
    assert_allclose(dense(affinity_matrix(layout(C), recipe)), A + A.T)


def test_tied_gaps_give_the_smaller_count():
    values = np.array([0, 0.001, 0.019, 0.199, 0.2])  # each of two steps is ninefold
    assert {estimate_n_clusters(values * [1, 1, 1, 1 + e, 1], 1) for e in (-1e-6, 0, 1e-6)} == {2}


@pytest.mark.parametrize(
    ("W", "K", "cause"),
    [
        (-clique(4), 2, "negative"),
        (sp.csr_array(-clique(4)), 2, "negative"),
        (np.ones((3, 4)), 2, "square"),
        (clique(4), 5, "more than"),
        (clique(4) * np.nan, 2, "row 0"),
    ],
)
def test_bad_graphs(W, K, cause):
    with pytest.raises(ValueError, match=cause):
        spectral_clustering(W, K)


def test_metrics_by_hand():
    assert metrics.clustering_accuracy(list("aabbc"), [7, 7, 7, 1, 1]) == 0.6
    C = np.array([[0, 3, -1], [2, 0, 0], [0, 0, 0]])
    assert metrics.subspace_preserving_error(C, [0, 0, 1]) == pytest.approx(0.25 / 3)
    W, y = graph([clique(5), path(4)])
    assert metrics.connectivity(W, y) == pytest.approx(1 - np.cos(np.pi / 3))
    assert metrics.connectivity(W, np.zeros(9)) == 0
    assert metrics.expressed_variance([[2, 0, 0], [4, 0, 0]], [[1, 1, 0]]) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="2 labels"):
        metrics.clustering_accuracy([0, 1], [0])


def test_landmarks_weigh_as_the_rows_that_they_stand_for(backend, monkeypatch):
    """On orthogonal lines, the whole kernel joins each row to the rest of its line."""
    monkeypatch.setattr("subspace_gpu.spectral._affinity._NEIGHBOURS_FRACTION", 0.0)
    sizes, rng = np.array([1000, 400, 100]), np.random.default_rng(0)
    V = np.eye(3)[np.repeat(np.arange(3), sizes)]
    with backend.scope():
        W = kernel_graph(backend, backend.asarray(V), recipe_of("pruned"), rng).matrix
    assert_allclose(V.T @ W @ V, np.diag(2 * sizes * (sizes - 1)))


@pytest.mark.filterwarnings("ignore:The labels are doubtful")
@pytest.mark.parametrize("n", [200, 900])
def test_the_embedding_has_the_eigenvectors_that_are_asked_for(n):
    X = make_blobs(n, 2, centers=5, cluster_std=2.5, random_state=0)[0]
    options = {"metric": "euclidean", "n_neighbors": 30, "n_eigenvectors": 5, "random_state": 0}
    model = ThresholdingSubspaceClustering(3, **options).fit(X)
    W = dense(model.affinity_matrix_)
    vectors = np.linalg.eigh(W / np.sqrt(np.outer(W.sum(0), W.sum(0))))[1][:, -5:]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    assert_allclose(model.embedding_ @ model.embedding_.T, vectors @ vectors.T, atol=0.02)
    labels = spectral_clustering(W, 3, n_eigenvectors=5, random_state=0)
    assert metrics.clustering_accuracy(model.labels_, labels) > 0.98
    assert model.set_params(n_eigenvectors=2).fit(X).embedding_.shape == (n, 3)
    with pytest.raises(ValueError, match="n_eigenvectors"):
        spectral_clustering(W, 3, n_eigenvectors=0)


@pytest.mark.parametrize("solver", [solvers.least_squares, solvers.elastic_net])
def test_the_angles_are_those_of_the_positive_part(solver, backend):
    """The positive semidefinite part of S is (S + √(S²))/2, which the polar decomposition gives."""
    X = np.r_[easy(60, noise=0.3)[0], np.zeros((1, 20))]
    C = solver(backend.asarray(X)).coefficients
    S = dense(C) + dense(C).T
    G = (S + scipy.linalg.polar(S)[1])[:60, :60]
    cosines = np.pad(G / np.sqrt(np.outer(np.diag(G), np.diag(G))), (0, 1))
    assert_allclose(dense(affinity_matrix(C, {"angles": True})), 2 * np.abs(cosines), atol=1e-6)
    np.fill_diagonal(cosines, 0)
    A = np.where(abs(cosines) >= np.sort(abs(cosines))[:, -10:-9], cosines**4, 0)
    assert_allclose(dense(affinity_matrix(C, "angles")), A + A.T, atol=1e-6)


def test_angles_part_ten_faces(shared):
    with np.load(shared / "data" / "yaleb_48x42_2414.npz") as file:
        X, y = file["X"][file["y"] < 10], file["y"][file["y"] < 10]
    model = LeastSquaresSubspaceClustering(
        10, reg=0.1, affinity="angles", cut="spectral", random_state=0
    )
    assert metrics.clustering_accuracy(y, model.fit_predict(X)) > 0.97
