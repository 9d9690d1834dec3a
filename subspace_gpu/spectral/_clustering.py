"""Cutting a graph: Ng, Jordan and Weiss's embedding, then k-means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._checks import check_n_clusters, random_generator
from .._kmeans import kmeans
from ..backends import Array, Backend, backend_of, get_backend, move
from ..samples import check_square, rescale
from ._eigengap import MOST_CLUSTERS, estimate_n_clusters
from ._embedding import Spectrum, spectrum_of


@dataclass(frozen=True)
class Cut:
    """All on the host. Samples that the graph does not place have label −1 and a zero embedding."""

    labels: np.ndarray
    embedding: np.ndarray
    eigenvalues: np.ndarray
    components: np.ndarray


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
        W = W if issparse(W) else move(W, target)
        spectrum = spectrum_of(target, W, K, K, rng) if K else analyse(target, W, K, rng)
        labels = cut_spectrum(target, spectrum, K, rng).labels
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    return source.export(by_first_appearance(labels))


def by_first_appearance(labels: np.ndarray) -> np.ndarray:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def analyse(backend: Backend, W: Any, n_clusters: int | None, rng: np.random.Generator) -> Spectrum:
    """Enough of the spectrum to see the gap after `n_clusters`, or to look for one."""
    most = n_clusters or max(2, min(MOST_CLUSTERS, W.shape[0] // 4))
    return spectrum_of(backend, W, n_clusters, most + 1, rng)


def cut_graph(backend: Backend, W: Any, n_clusters: int | None, rng: np.random.Generator) -> Cut:
    return cut_spectrum(backend, analyse(backend, W, n_clusters, rng), n_clusters, rng)


def cut_spectrum(
    backend: Backend, spectrum: Spectrum, n_clusters: int | None, rng: np.random.Generator
) -> Cut:
    K = n_clusters or estimate_n_clusters(spectrum.eigenvalues, spectrum.n_main)
    components = spectrum.components
    if spectrum.n_main >= K:  # the K largest components, exactly
        labels = np.where(components < K, components, -1)
        embedding = (labels[:, None] == np.arange(K)).astype(np.float32)
    else:
        xp, points = backend.xp, spectrum.vectors[:, :K]
        lengths = xp.linalg.vector_norm(points, axis=1, keepdims=True)
        points = points / backend.at_least(lengths, backend.tiny(points))
        labels = np.full(len(components), -1)
        labels[spectrum.main] = kmeans(backend, points, K, rng)[0]
        embedding = np.zeros((len(components), K), f"f{backend.itemsize(points)}")
        embedding[spectrum.main] = backend.read(points)[0]
    return Cut(labels, embedding, spectrum.eigenvalues, components)
