"""Labels for a graph that the user brings."""

from typing import Any, get_args

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from .._checks import check_choice, check_count, check_n_clusters
from .._kmeans import by_first_appearance
from .._options import Option, documented
from .._warnings import warn
from ..backends import Array, Backend, backend_of, get_backend, random_generator
from ..samples import check_square, rescale, rows_of
from ._cuts import Cut, CutName, cut_graph
from ._embedding import NO_BOTTLENECK, count_by_gap
from ._graph import Graph

_FEW_STRAYS = 0.1
_INSPECTED = 300  # nodes


@documented(
    cut=Option(
        """How the graph becomes labels. "spectral" is k-means on the leading eigenvectors. "merge"
        makes several times as many clusters and merges them by average linkage, which keeps long
        clusters whole. "reseed" then moves their borders by random walks. "auto" is "reseed",
        unless "spectral" cuts clearly less or `n_eigenvectors` is given.""",
    ),
    n_eigenvectors=Option(
        """The size of the spectral embedding, which is never below K. By default it is K, or for
        "merge" and "reseed" the number of clusters before merging. One or two more than K help
        where a class comes in two styles, as handwritten digits do.""",
    ),
)
def spectral_clustering(
    W: Any,
    n_clusters: int | str | range,
    *,
    cut: CutName = "spectral",
    n_eigenvectors: int | None = None,
    backend: str | None = None,
    device: Any = None,
    random_state: Any = None,
) -> Array:
    """Cut a graph into clusters, and return labels that are numbered by first appearance.

    Parameters
    ----------
    W : array or SciPy sparse matrix of shape (n, n)
        Nonnegative weights. If it is not symmetric, W + Wᵀ is used. The diagonal is left out, as a
        kernel's would outweigh the edges. Weights that look like distances give a warning.
    n_clusters : int, "auto" or range
        The number of clusters, K. "auto" takes the strongest eigengap, and a range the strongest
        among its numbers. If the graph has K or more connected components, the K largest are the
        clusters, and the rest join the largest. The exception is a graph whose tiny components hold
        under a tenth of the nodes, and whose other components have a bottleneck: those are cut
        instead.
    {parameters}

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
    check_choice("cut", cut, get_args(CutName))
    n_eigenvectors = (
        None if n_eigenvectors is None else check_count("n_eigenvectors", n_eigenvectors)
    )
    with source.scope():
        W = check_square(W, "W")
        K = check_n_clusters(n_clusters, W.shape[0])
        if (W.min() if issparse(W) else source.scalar(source.xp.min(W))) < 0:
            raise ValueError("W has a negative entry, and an affinity must be nonnegative.")
        W = rescale(source, W)[0]
        W = csr_array(W + W.T) if issparse(W) else W + W.mT
        if _looks_like_distances(source, W):
            warn(
                "W looks like distances, and an affinity must be large for rows that are alike. "
                "Convert it first, for example to exp(−(W/σ)²)."
            )
        W = rescale(source, _without_loops(source, W))[0]
    with target.scope():
        graph = Graph.of(target, W)
        K = K if isinstance(K, int) else count_by_gap(graph, K, rng)
        labels = _free_if_possible(cut_graph(graph, K, rng, cut, n_eigenvectors))
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    return source.export(by_first_appearance(labels))


def _without_loops(backend: Backend, W: Any) -> Any:
    if issparse(W):
        return csr_array(W - diags_array(W.diagonal()))
    return backend.without_diagonal(W)


def _looks_like_distances(backend: Backend, W: Any) -> bool:
    """Whether W is zero only on its diagonal, and its pattern is that of a negated kernel.

    Centred distances have their dominant eigenvalues below zero, and centred affinities above.
    """
    rows = np.sort(np.random.default_rng(0).permutation(W.shape[0])[:_INSPECTED])
    part = rows_of(backend, rows_of(backend, W, rows).T, rows)
    part = part.toarray() if issparse(part) else backend.read(part)[0]
    if part.diagonal().max() > 1e-3 * part.max() or np.mean(part > 0) < 0.5:
        return False
    part = part - part.mean(axis=0)
    values = np.linalg.eigvalsh(part - part.mean(axis=1, keepdims=True))
    return bool(-values[0] > 2 * max(values[-1], np.median(np.abs(values))))


def _free_if_possible(cut: Cut) -> np.ndarray:
    K, components = cut.n_clusters, cut.spectrum.components
    if cut.points is None or components.max() + 1 < K:
        return cut.labels
    if np.mean(cut.labels < 0) < _FEW_STRAYS and cut.spectrum.eigenvalues[K - 1] < NO_BOTTLENECK:
        return cut.labels
    return np.where(components < K, components, -1)
