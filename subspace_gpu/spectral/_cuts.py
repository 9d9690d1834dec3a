"""The ways in which a graph becomes labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from .._kmeans import kmeans, refine
from ..backends import Array, Backend, compiled, uniform
from ..samples import rows_of, with_surplus
from ._embedding import (
    SHOWS_CLUSTERS,
    Spectrum,
    on_sphere,
    relative_eigengap,
    spectrum_of,
)
from ._graph import Graph, normalised, product

CutName = Literal["auto", "spectral", "merge", "reseed"]

_LEAVES_PER_CLUSTER, _MOST_EXTRA_LEAVES = 3, 60
_EVEN_FAVOUR = 1.1  # how much more the reseeded cut may cut, as k-means's splits off clumps
_LARGE = 2000  # nodes in a cluster, from which it gets one leaf more


@dataclass(frozen=True)
class Cut:
    """Samples that the graph does not place have label −1."""

    labels: np.ndarray
    n_clusters: int
    spectrum: Spectrum
    points: Array  # the main samples' embedding; None if their components are the clusters

    def embedding(self, backend: Backend, like: Array) -> Array:
        """Return it on the device, with a zero row for each sample that is not placed."""
        xp, n, main = backend.xp, len(self.labels), self.spectrum.main
        if self.points is None:
            members = backend.asarray(self.labels)[:, None] == backend.arange(self.n_clusters)
            return xp.astype(members, like.dtype)
        if len(main) == n:
            return self.points
        everyone = backend.zeros((n, self.points.shape[1]), self.points)
        return backend.set_rows(everyone, backend.asarray(main), self.points)


def cut_graph(
    graph: Graph,
    K: int,
    rng: np.random.Generator,
    cut: CutName = "spectral",
    n_eigenvectors: int | None = None,
    known: Spectrum | None = None,
) -> Cut:
    """Cut with at least K eigenvectors, perhaps `known` already. The spectrum has more."""
    if cut == "auto" and n_eigenvectors is None:
        merged = cut_graph(graph, K, rng, "merge")
        both = cut_graph(graph, K, rng, known=merged.spectrum), reseed_cut(merged)
        first, second = relative_cuts(graph, [x.labels for x in both])
        return both[int(second < _EVEN_FAVOUR * first + 1e-9)]
    if cut == "reseed":
        return reseed_cut(cut_graph(graph, K, rng, "merge", n_eigenvectors))
    width = max(K, n_eigenvectors or K)
    count = max(width, K + 1)
    if cut == "merge" and n_eigenvectors is None:
        leaves = _LEAVES_PER_CLUSTER + (graph.n_nodes >= _LARGE * K)
        count = K + max(min((leaves - 1) * K, _MOST_EXTRA_LEAVES, graph.n_nodes // 3 - K), 1)
    spectrum = known or spectrum_of(graph, K, count, rng, accurate=width)
    components = spectrum.components
    if spectrum.n_main >= K:  # the K largest components, exactly
        return Cut(np.where(components < K, components, -1), K, spectrum, None)
    points = on_sphere(graph.backend, spectrum.vectors, count=min(width, spectrum.vectors.shape[1]))
    if cut == "merge":
        return Cut(hierarchy_of(graph, spectrum).labels(K), K, spectrum, points)
    labels = np.full(len(components), -1)
    weighed = points
    if graph.surplus is not None:
        weighed = rows_of(graph.backend, points, with_surplus(graph.surplus[spectrum.main]))
    guess = partial(far_apart, graph.backend, spectrum.vectors[:, :K], points)
    found = kmeans(graph.backend, weighed, K, rng, guess=guess)[0]
    labels[spectrum.main] = found[: len(spectrum.main)]
    return Cut(labels, K, spectrum, points)


def relative_cuts(graph: Graph, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Return the weight that each partition cuts, over what chance would cut with the same sizes.

    Unlike the normalised cut, it does not favour clusters of even sizes.
    """
    tables = [table / max(table.sum(), 1e-300) for table in graph.between(partitions)]
    cuts = np.array([[T.sum() - T.trace(), 1 - np.sum(T.sum(axis=1) ** 2)] for T in tables])
    return np.asarray((np.maximum(cuts[:, 0], 0) + 1e-12) / (np.maximum(cuts[:, 1], 0) + 1e-12))


def reseed_cut(merged: Cut) -> Cut:
    spectrum, labels = merged.spectrum, merged.labels.copy()
    if merged.points is not None and spectrum.normalised:
        labels[spectrum.main] = reseed(
            spectrum.normalised, labels[spectrum.main], merged.n_clusters
        )
    return replace(merged, labels=labels)


# Cutting a graph into many small clusters, the leaves, and merging them two at a time.


class Hierarchy(NamedTuple):
    leaves: np.ndarray  # of each node; −1 for the strays
    merges: list[tuple[int, int]]  # in order; the second leaf takes the first's number

    def labels(self, n_clusters: int) -> np.ndarray:
        """Return labels with that many clusters, or as many as there are leaves."""
        groups = np.arange(len(self.merges) + 1)
        for kept, gone in self.merges[: max(len(groups) - n_clusters, 0)]:
            groups[groups == gone] = kept
        groups = np.unique(groups, return_inverse=True)[1]
        return np.where(self.leaves >= 0, groups[self.leaves], -1)


def hierarchy_of(graph: Graph, spectrum: Spectrum, kept: int = 0) -> Hierarchy:
    """Merge from a leaf for each of the spectrum's vectors, or else for each component.

    The `kept` largest components get a leaf even if they are strays.
    """
    backend, main = graph.backend, spectrum.main
    leaves = np.where(spectrum.components < spectrum.n_main, spectrum.components, -1)
    if spectrum.vectors is not None:
        points = on_sphere(backend, spectrum.vectors, count=spectrum.vectors.shape[1])
        found = refine(backend, points, far_apart(backend, spectrum.vectors, points))[0]
        # Whatever k-means does, no leaf spans two components.
        leaves[main] = np.unique(found * spectrum.n_main + leaves[main], return_inverse=True)[1]
    strays = spectrum.components - spectrum.n_main
    leaves = np.where(
        (strays >= 0) & (spectrum.components < kept), leaves.max() + 1 + strays, leaves
    )
    return Hierarchy(leaves, _average_linkage(graph.between([leaves])[0]))


@compiled
def far_apart(backend: Backend, vectors: Array, points: Array) -> Array:
    """Return the points at the pivots of a QR factorisation, which miss no cluster."""
    xp, count = backend.xp, vectors.shape[1]

    def add(k: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Both are negated: the projector off the rows so far, and what it leaves of each row.
        pivots, projector, rest = state
        pivot = xp.argmin(rest, axis=0)
        row = backend.rows(vectors, pivot) @ projector
        row = row / (xp.linalg.vector_norm(row) + backend.tiny(row))
        along = vectors @ row.mT
        return (
            backend.set_slice(pivots, k, pivot),
            backend.plus_product(projector, row.mT, row),
            backend.plus_product(rest, along, along),
        )

    # The slope settles ties, which rounding would settle differently on each backend.
    places = backend.arange(vectors.shape[0])
    slope = 1e-3 * xp.astype(places[:, None], vectors.dtype) / vectors.shape[0] - 1
    rest = xp.sum(vectors**2, axis=1, keepdims=True) * slope
    start = backend.zeros((1, count), places), -backend.eye(count, vectors), rest
    return backend.rows(points, backend.repeat(count, add, start)[0])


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


# Incremental reseeding, after Bresson, Hu, Laurent, Szlam and von Brecht (2016).
#
# Each round plants random seeds in every cluster, lets them spread by a random walk, and gives each
# node to the strongest. The borders move to the graph's weak places.
# Every cluster's seeds have the same total weight, which favours even sizes.

_ROUNDS, _STEPS = 8, 10
_TRACE = 1e-18  # of each node's own label: it keeps the unreached, and subnormal numbers out


def reseed(S: Graph, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Improve `labels` on a normalised graph."""
    backend, found = S.backend, S.backend.asarray(labels)
    rng, average = np.random.default_rng(0), S.n_nodes / n_clusters
    draws = uniform(backend, (S.n_nodes, 1), S.entries, rng, repeats=_ROUNDS) + 0.5
    options: dict[str, Any] = {"count": n_clusters, "sparse": S.is_sparse}
    for i, seeds in enumerate(np.maximum(np.linspace(average / 4, average / 2, _ROUNDS), 1)):
        found = _round(backend, S.operator, found, draws[i, ...], float(seeds), **options)
    (found,) = backend.read(found)
    return found if len(np.unique(found)) == n_clusters else labels


@compiled
def _round(
    backend: Backend,
    operator: Any,
    labels: Array,
    draws: Array,
    seeds: float,
    *,
    count: int,
    sparse: bool,
) -> Array:
    xp = backend.xp
    members = xp.astype(labels[:, None] == backend.arange(count), draws.dtype)
    tickets = draws + (1 - members)  # an empty cluster draws a node of another
    chance = backend.clip(seeds / backend.at_least(xp.sum(members, axis=0), 1.0), 0.0, 1.0)
    planted = xp.astype(tickets <= xp.maximum(chance, xp.min(tickets, axis=0)), draws.dtype)
    start = planted / xp.sum(planted, axis=0) + _TRACE * (1 + members)
    spread = backend.repeat(_STEPS, lambda _, F: product(backend, operator, F, sparse), start)
    return xp.argmax(spread + start * _TRACE**0.5, axis=1)


def propagate_labels(graph: Graph, known: np.ndarray, n_clusters: int) -> np.ndarray:
    """Spread the labels that are not −1 by diffusion. Nodes that it does not reach keep −1."""
    backend, S = graph.backend, normalised(graph)[0]
    like = backend.zeros((1,), S.entries)
    found = _diffuse(
        backend, S.operator, backend.asarray(known), like, count=n_clusters, sparse=S.is_sparse
    )
    (labels,) = backend.read(found)
    return labels if len(np.unique(labels[labels >= 0])) == n_clusters else known


@compiled
def _diffuse(
    backend: Backend, operator: Any, labels: Array, like: Array, *, count: int, sparse: bool
) -> Array:
    xp = backend.xp
    start = xp.astype(labels[:, None] == backend.arange(count), like.dtype) + _TRACE
    # A lazy walk does not swing between two sides.
    F = backend.repeat(4 * _STEPS, lambda _, F: F + product(backend, operator, F, sparse), start)
    reached = xp.max(F, axis=1) > 1.001 * xp.min(F, axis=1)
    return xp.where(reached, xp.argmax(F, axis=1), -1)


# Signs that the cut of a graph is not the clustering that the user wants.

# Raising either of these catches more bad cuts, and more good ones too.
_SMALL = 0.25  # of an average cluster's size
_NEARLY_FREE = 2e-3  # an eigenvalue


def warnings_about(
    cut: Cut, sizes: np.ndarray, dimensions: np.ndarray, are_subspaces: Callable[[], bool]
) -> tuple[tuple[str, type[Warning]], ...]:
    """Return the one warning that a cut deserves, or none."""
    warning = _warning(cut, sizes, dimensions, are_subspaces)
    message = f"The labels are doubtful: {warning}, or AutoSubspaceClustering."
    return ((message, UserWarning),) if warning else ()


def _warning(
    cut: Cut, sizes: np.ndarray, dimensions: np.ndarray, are_subspaces: Callable[[], bool]
) -> str | None:
    K, values = len(sizes), cut.spectrum.eigenvalues
    if K == 1 or sizes.mean() < 4:
        return None
    if (apart := np.mean(cut.labels < 0)) > _SMALL and not are_subspaces():
        return (
            f"{apart:.0%} of the rows are in clumps that the graph leaves apart, which near copies "
            "cause. Try a denser graph such as LeastSquaresSubspaceClustering's"
        )
    if len(values) <= K:
        return None
    small = sizes < _SMALL * sizes.mean()
    tight = dimensions <= min(1, np.median(dimensions[~small]) - 1)
    no_last_cut = values[K] < 3 * values[K - 1] + _NEARLY_FREE
    if (suspect := small & (tight | no_last_cut)).any():
        return (
            f"a clump of {sizes[suspect].min()} rows has taken a whole cluster, which near copies "
            "and outliers cause. Try removing them"
        )
    # The graph of an exact plane is a ring, whose own eigenvalues are as small as a gap.
    if (gap := relative_eigengap(values, K)) < SHOWS_CLUSTERS and not are_subspaces():
        return (
            f"the graph does not show {K} clusters (relative eigengap {gap:.2f}). Try "
            "n_clusters='auto', MixtureSubspaceClustering for subspaces that cross"
        )
    return None
