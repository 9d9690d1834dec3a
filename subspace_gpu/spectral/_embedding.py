"""A graph's components and the bottom of its normalised Laplacian's spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import connected_components

from ..backends import Array, Backend, backend_of
from ._eigensolver import leading_eigenvectors


@dataclass(frozen=True)
class Spectrum:
    """The spectrum of a graph without its strays: components too small to deserve a cluster."""

    components: np.ndarray  # of every sample, numbered from the largest
    n_main: int  # components that are not strays
    eigenvalues: np.ndarray  # ascending
    vectors: Array  # one row for each sample of the main components; None if they are indicators

    @property
    def main(self) -> np.ndarray:
        return np.flatnonzero(self.components < self.n_main)


def components_of(W: Any) -> np.ndarray:
    """Each sample's connected component. The largest is 0, and equal sizes go by first sample."""
    edges = W > 0
    if not issparse(W):
        (edges,) = backend_of(W).read(edges)
        if edges.sum(axis=1).min() > len(edges) / 2:  # any two samples share a neighbour
            return np.zeros(len(edges), int)
    labels = connected_components(csr_array(edges), directed=False)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def spectrum_of(
    backend: Backend, W: Any, n_clusters: int | None, count: int, rng: np.random.Generator
) -> Spectrum:
    """The `count` smallest eigenvalues, for a graph that will be cut into `n_clusters`."""
    components = components_of(W)
    sizes = np.bincount(components)
    n_main = _count_main(sizes, n_clusters)
    main = np.flatnonzero(components < n_main)
    count = min(count, len(main))
    if n_main >= count:
        return Spectrum(components, n_main, np.zeros(count), None)
    S, roots = _normalised(backend, W, main)
    known = roots[:, None] * (components[main, None] == np.arange(n_main))
    values, vectors = leading_eigenvectors(
        backend, S, count, n_clusters or 0, known / np.linalg.norm(known, axis=0), rng
    )
    eigenvalues = np.maximum(1 - values.astype(float), 0)
    eigenvalues[:n_main] = 0
    return Spectrum(components, n_main, eigenvalues, vectors)


def _count_main(sizes: np.ndarray, n_clusters: int | None) -> int:
    """A stray has at most the square root of an average cluster's size."""
    if len(sizes) == n_clusters:
        return len(sizes)
    if n_clusters is None:  # the average is then that of the component a sample finds itself in
        average = min(float(sizes @ sizes.astype(float)) / sizes.sum(), sizes.sum() / 2)
    else:
        average = sizes.sum() / n_clusters
    large = int((sizes > math.sqrt(average)).sum())
    enough = int(np.searchsorted(np.cumsum(sizes), n_clusters or 1)) + 1
    return max(large, enough)


def _normalised(backend: Backend, W: Any, main: np.ndarray) -> tuple[Any, np.ndarray]:
    """D^(−1/2)·W·D^(−1/2) on the main samples, and √degree. A lone sample gets a loop."""
    own = backend_of(W) if issparse(W) else backend
    xp = own.xp
    if len(main) < W.shape[0]:
        kept = own.asarray(main)
        W = W[main][:, main] if issparse(W) else xp.take(own.rows(W, kept), kept, axis=1)
    degrees = W @ (own.zeros((len(main),), W) + 1)
    lone = degrees == 0
    roots = xp.sqrt(xp.where(lone, 1.0, degrees))
    S = W * (1 / roots) * (1 / roots)[:, None]
    roots, lone = own.read(roots, lone)
    if lone.any():
        loops = csr_array((np.ones(lone.sum(), roots.dtype), (np.flatnonzero(lone),) * 2), S.shape)
        S = S + (loops if issparse(S) else own.asarray(loops.toarray()))
    return csr_array(S) if issparse(S) else S, roots
