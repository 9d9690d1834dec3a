"""Cutting a graph: Ng, Jordan and Weiss's embedding, then k-means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._checks import check_n_clusters, random_generator
from .._kmeans import by_first_appearance, kmeans
from ..backends import Array, Backend, backend_of, compiled, get_backend
from ..samples import check_square, rescale
from ._eigengap import MOST_CLUSTERS, estimate_n_clusters
from ._embedding import Spectrum, spectrum_of
from ._graph import Graph


@dataclass(frozen=True)
class Cut:
    """Samples that the graph does not place have label −1."""

    labels: np.ndarray
    n_clusters: int
    spectrum: Spectrum
    points: Array  # the main samples' embedding; None if their components are the clusters

    def embedding(self, backend: Backend, like: Array) -> Array:
        """On the device, with a zero row for each sample that is not placed."""
        xp, n, main = backend.xp, len(self.labels), self.spectrum.main
        if self.points is None:
            members = backend.asarray(self.labels)[:, None] == backend.arange(self.n_clusters)
            return xp.astype(members, like.dtype)
        if len(main) == n:
            return self.points
        everyone = backend.zeros((n, self.n_clusters), self.points)
        return backend.set_rows(everyone, backend.asarray(main), self.points)


def spectral_clustering(
    W: Any,
    n_clusters: int | str,
    *,
    backend: str | None = None,
    device: Any = None,
    random_state: Any = None,
) -> Array:
    """Labels for a graph, numbered by first appearance.

    Parameters
    ----------
    W : array or SciPy sparse matrix of shape (n, n)
        Nonnegative weights. If it is not symmetric, W + Wᵀ is used.
    n_clusters : int or "auto"
        With exactly that many components, they are the clusters. With more, the small ones join
        the largest cluster.
    backend, device : str, optional
        Where to work. By default, where W is.
    random_state : int or Generator, optional

    Returns
    -------
    labels : array of shape (n,)

    Examples
    --------
    >>> import numpy as np
    >>> spectral_clustering(np.kron(np.eye(2), np.ones((3, 3))), 2)
    array([0, 0, 0, 1, 1, 1])
    """
    source, target = backend_of(W), get_backend(backend, device, like=W)
    rng = random_generator(random_state)
    with source.scope():
        W = check_square(W, "W")
        K = check_n_clusters(n_clusters, W.shape[0])
        if (W.min() if issparse(W) else source.scalar(source.xp.min(W))) < 0:
            raise ValueError("W has a negative entry, and an affinity must be nonnegative.")
        W = rescale(source, W)[0]
        W = csr_array(W + W.T) if issparse(W) else W + W.mT
    with target.scope():
        graph = Graph.of(target, W)
        spectrum = spectrum_of(graph, K, K, rng) if K else analyse(graph, K, rng)
        labels = cut_spectrum(target, spectrum, K, rng).labels
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    return source.export(by_first_appearance(labels))


def analyse(graph: Graph, n_clusters: int | None, rng: np.random.Generator) -> Spectrum:
    """Enough of the spectrum to see the gap after `n_clusters`, or to look for one."""
    most = n_clusters or max(2, min(MOST_CLUSTERS, graph.n_nodes // 4))
    return spectrum_of(graph, n_clusters, most + 1, rng)


def cut_graph(graph: Graph, n_clusters: int | None, rng: np.random.Generator) -> Cut:
    return cut_spectrum(graph.backend, analyse(graph, n_clusters, rng), n_clusters, rng)


def cut_spectrum(
    backend: Backend, spectrum: Spectrum, n_clusters: int | None, rng: np.random.Generator
) -> Cut:
    K = n_clusters or estimate_n_clusters(spectrum.eigenvalues, spectrum.n_main)
    components = spectrum.components
    if spectrum.n_main >= K:  # the K largest components, exactly
        return Cut(np.where(components < K, components, -1), K, spectrum, None)
    points = _on_sphere(backend, spectrum.vectors, count=K)
    labels = np.full(len(components), -1)
    labels[spectrum.main] = kmeans(backend, points, K, rng)[0]
    return Cut(labels, K, spectrum, points)


@compiled
def _on_sphere(backend: Backend, vectors: Array, *, count: int) -> Array:
    lengths = backend.xp.linalg.vector_norm(vectors[:, :count], axis=1, keepdims=True)
    return vectors[:, :count] / backend.at_least(lengths, backend.tiny(vectors))
