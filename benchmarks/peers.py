"""What people use in place of subspace clustering. They need the bench extra."""

import warnings

import numpy as np
from scipy.sparse import issparse
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors, kneighbors_graph
from sklearn.preprocessing import normalize


def components(X, K):
    """The leading max(40, 2K) principal components of unit rows, as unit rows again."""
    count = min(max(40, 2 * K), min(X.shape) - issparse(X))
    return normalize(PCA(count, random_state=0).fit_transform(normalize(X.astype(np.float32))))


def kmeans(X, K, seed=0):
    return KMeans(K, n_init=10, random_state=seed).fit_predict(normalize(X.astype(np.float32)))


def spectral(X, K, seed=0):
    model = SpectralClustering(K, affinity="nearest_neighbors", random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # of a graph in pieces
        return model.fit_predict(components(X, K))


def umap_kmeans(X, K, seed=0):
    """UMAP gets no seed, which would hold it to one thread, and exact neighbours where quicker."""
    from umap import UMAP

    Y, options = components(X, K), {"n_components": 10, "min_dist": 0}
    if len(Y) < 20_000:
        distances, indices = NearestNeighbors(n_neighbors=15).fit(Y).kneighbors(Y)
        options |= {"precomputed_knn": (indices, distances), "force_approximation_algorithm": True}
    with warnings.catch_warnings(action="ignore"):
        points = UMAP(**options).fit_transform(Y)
    return KMeans(K, n_init=10, random_state=seed).fit_predict(points)


def leiden(X, K=None, seed=0):
    """On ten neighbours. Its resolution is 1, or is bisected towards K clusters."""
    import igraph
    import leidenalg

    edges = kneighbors_graph(components(X, K or 1), 10, n_jobs=-1).tocoo()
    graph = igraph.Graph(X.shape[0], np.c_[edges.row, edges.col]).simplify()

    def at(power):
        options = {"resolution_parameter": 10.0**power, "seed": seed}
        kind = leidenalg.RBConfigurationVertexPartition
        return np.array(leidenalg.find_partition(graph, kind, **options).membership)

    low, high, tried = -2.0, 2.0, []
    for _ in range(10 if K else 1):
        tried.append(at(middle := (low + high) / 2))
        if not K or (found := tried[-1].max() + 1) == K:
            break
        low, high = (middle, high) if found < K else (low, middle)
    return min(tried, key=lambda labels: abs(labels.max() + 1 - (K or 0)))
