"""Cutting a graph into many pieces, and merging them two at a time."""

from typing import Any, NamedTuple

import numpy as np

from .._kmeans import refine
from ..backends import Array, Backend, compiled
from ._embedding import Spectrum, on_sphere
from ._graph import Graph


class Hierarchy(NamedTuple):
    pieces: np.ndarray  # of each node; −1 for the strays
    merges: list[tuple[int, int]]  # in order; the second piece takes the first's number

    def labels(self, n_clusters: int) -> np.ndarray:
        """With that many clusters, or as many as there are pieces."""
        groups = np.arange(len(self.merges) + 1)
        for kept, gone in self.merges[: max(len(groups) - n_clusters, 0)]:
            groups[groups == gone] = kept
        groups = np.unique(groups, return_inverse=True)[1]
        return np.where(self.pieces >= 0, groups[self.pieces], -1)


def hierarchy_of(graph: Graph, spectrum: Spectrum, kept: int = 0) -> Hierarchy:
    """From one piece for each of the spectrum's vectors, or for each component if it has none.

    The `kept` largest components get a piece even if they are strays.
    """
    backend, main = graph.backend, spectrum.main
    pieces = np.where(spectrum.components < spectrum.n_main, spectrum.components, -1)
    if spectrum.vectors is not None:
        points = on_sphere(backend, spectrum.vectors, count=spectrum.vectors.shape[1])
        found = refine(backend, points, _far_apart(backend, spectrum.vectors, points))[0]
        # Whatever k-means does, no piece spans two components.
        pieces[main] = np.unique(found * spectrum.n_main + pieces[main], return_inverse=True)[1]
    strays = spectrum.components - spectrum.n_main
    pieces = np.where(
        (strays >= 0) & (spectrum.components < kept), pieces.max() + 1 + strays, pieces
    )
    return Hierarchy(pieces, _average_linkage(graph.between([pieces])[0]))


@compiled
def _far_apart(backend: Backend, vectors: Array, points: Array) -> Array:
    """The points at the pivots of a QR factorisation, which leave no cluster without a centre."""
    xp, count = backend.xp, vectors.shape[1]

    def add(k: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        centres, basis, rest = state
        pivot = xp.argmax(rest, keepdims=True)
        row = backend.rows(vectors, pivot)
        row = row - (row @ basis[0, ...].mT) @ basis[0, ...]
        row = row / (xp.linalg.vector_norm(row) + backend.tiny(row))
        centres = backend.set_slice(centres, k, backend.rows(points, pivot))
        return centres, backend.set_slice(basis, k, row), rest - (vectors @ row.mT)[:, 0] ** 2

    centres, basis = (backend.zeros((1, count, count), vectors) for _ in range(2))
    # The slope settles ties, which rounding would settle differently on each backend.
    slope = 1 - 1e-3 * xp.astype(backend.arange(vectors.shape[0]), vectors.dtype) / vectors.shape[0]
    return backend.repeat(count, add, (centres, basis, xp.sum(vectors**2, axis=1) * slope))[0]


def _average_linkage(between: np.ndarray) -> list[tuple[int, int]]:
    """Join the pair with the most weight between them for their volumes, or else the smallest."""
    between = between / max(between.sum(), 1e-300) + 1e-30
    volumes, merges = between.sum(axis=1), []
    np.fill_diagonal(between, -np.inf)
    linkage = between / np.outer(volumes, volumes)
    for _ in range(len(between) - 1):
        kept, gone = sorted(divmod(int(linkage.argmax()), len(linkage)))
        merges.append((kept, gone))
        volumes[kept] += volumes[gone]
        between[kept] = between[:, kept] = between[kept] + between[gone]
        linkage[kept] = linkage[:, kept] = between[kept] / volumes / volumes[kept]
        between[gone] = between[:, gone] = linkage[gone] = linkage[:, gone] = -np.inf
    return merges
