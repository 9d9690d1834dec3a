"""From coefficients over the distinct samples to results over all rows."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend
from ..samples import Samples
from ..solvers import SparseRows
from ..spectral import build_graph, cut_graph, recipe_of
from ..subspaces import Subspaces, complete_labels


class Partition(NamedTuple):
    """`labels` is over the distinct samples, and the matrices over all rows."""

    labels: np.ndarray
    subspaces: Subspaces
    C: Any
    W: Any
    embedding: Array
    eigenvalues: np.ndarray


def partition(
    backend: Backend,
    samples: Samples,
    C: Any,
    n_clusters: int | None,
    affinity: Any,
    affine: bool,
    rng: np.random.Generator,
) -> Partition:
    """Build the graph, cut it, and fit a subspace to each cluster."""
    if n_clusters is not None:
        n_clusters = min(n_clusters, len(samples.kept))
    graph = build_graph(backend, C, recipe_of(affinity))
    cut = cut_graph(graph, n_clusters, rng)
    labels, subspaces = complete_labels(backend, samples.X, cut, affine)
    like = C.values if isinstance(C, SparseRows) else C
    dtype = subspaces.directions.dtype
    return Partition(
        labels,
        subspaces,
        samples.square(backend, C.tocsr() if isinstance(C, SparseRows) else C, symmetric=False),
        samples.square(backend, graph.matrix, symmetric=True),
        samples.spread(backend, cut.embedding(backend, like), samples.ratios != 0),
        cut.spectrum.eigenvalues.astype(dtype),
    )
