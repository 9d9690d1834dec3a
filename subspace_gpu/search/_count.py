"""The number of clusters, from the clearest evidence that the data gives.

Each graph is cut into many pieces, which are merged one pair at a time. The level that counts is
the one whose clusters are subspaces, or else lies at a clear gap in a graph's spectrum, or else
has the highest modularity.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._warnings import warn
from ..samples import Samples
from ..spectral import CLEAR_GAP, Graph, Hierarchy, gap_strengths, hierarchy_of, spectrum_of
from ..subspaces import Products, evidence_by_level, flat_dimension

_FIRST_PIECES, _ROWS_PER_PIECE = 64, 4
_EVENNESS, _DETAIL = 2.0, 0.04  # against levels that only shed strays, and for finer ones
_PLANE = 1.5  # the mean dimension from which linear clusters are more than blobs on a ray

Witness = tuple[Graph, Samples]


class Count(NamedTuple):
    evidence: np.ndarray  # entry K − 1 is for K clusters
    clear: bool = True  # False if one cluster only means that there is no structure

    @property
    def n_clusters(self) -> int:
        """Of those that tie up to rounding, the smallest."""
        best = self.evidence.max()
        return int(np.argmax(self.evidence >= best - 1e-6 * abs(best))) + 1

    @property
    def runners_up(self) -> np.ndarray:
        order = np.argsort(-self.evidence, kind="stable") + 1
        return np.asarray(order[order != self.n_clusters][:3])


class _Levels(NamedTuple):
    """Of one graph, with pieces for all rows."""

    hierarchy: Hierarchy
    eigenvalues: np.ndarray


def estimate_count(
    witnesses: Sequence[Witness], points: Samples, products: Callable[[bool], Products], seed: int
) -> Count:
    """`products(affine)` are those of the points. The pieces double until they are ample."""
    n = min(graph.n_nodes for graph, _ in witnesses)
    most, pieces = min(max(n // _ROWS_PER_PIECE, 3), n), _FIRST_PIECES
    while True:
        pieces = min(pieces, most)
        levels = [_levels(*witness, pieces, seed) for witness in witnesses]
        count = _clearest(witnesses, levels, points, products)
        if count.n_clusters <= pieces / 2 or pieces == most:
            break
        pieces *= 2
    if count.n_clusters == most > 8:
        warn(f"{n:,} distinct rows can show {most} clusters at most, and there may be more.")
    return count


def _levels(graph: Graph, samples: Samples, pieces: int, seed: int) -> _Levels:
    spectrum = spectrum_of(graph, None, pieces, np.random.default_rng(seed))
    found = hierarchy_of(graph, spectrum)
    return _Levels(found._replace(pieces=found.pieces[samples.origins]), spectrum.eigenvalues)


def _clearest(
    witnesses: Sequence[Witness],
    levels: Sequence[_Levels],
    points: Samples,
    products: Callable[[bool], Products],
) -> Count:
    hierarchies = [h._replace(pieces=h.pieces[points.kept]) for h, _ in levels]
    linear, dimension = _by_flatness(hierarchies, products(False), affine=False)
    is_linear = dimension is not None and dimension >= _PLANE
    if is_linear and linear.n_clusters > 1:
        return linear
    for _, eigenvalues in levels:
        strengths = np.r_[0, gap_strengths(eigenvalues)[1:]]
        if strengths.max() >= CLEAR_GAP:
            return Count(strengths)
    if is_linear:
        return linear
    affine, dimension = _by_flatness(hierarchies, products(True), affine=True)
    if dimension is not None:
        return affine._replace(clear=dimension > 0 or affine.n_clusters > 1)
    return Count(_best_of([_modularity(hierarchy, witnesses) for hierarchy, _ in levels]))


def _best_of(curves: Sequence[np.ndarray]) -> np.ndarray:
    length = max(map(len, curves))
    padded = [np.pad(curve, (0, length - len(curve)), constant_values=-np.inf) for curve in curves]
    return np.asarray(np.max(padded, axis=0))


def _by_flatness(
    hierarchies: Sequence[Hierarchy], products: Products, affine: bool
) -> tuple[Count, float | None]:
    """The levels' evidence, and the best one's mean dimension if its clusters are subspaces."""
    curves = [evidence_by_level(products, hierarchy, affine) for hierarchy in hierarchies]
    count, best = Count(_best_of(curves)), int(np.argmax([curve.max() for curve in curves]))
    return count, flat_dimension(products, hierarchies[best].labels(count.n_clusters), affine)


def _modularity(hierarchy: Hierarchy, witnesses: Sequence[Witness]) -> np.ndarray:
    """At each level: its mean over the graphs, with a term for the clusters' sizes."""
    pieces, count = hierarchy.pieces, len(hierarchy.merges) + 1
    tables = np.zeros((len(witnesses), count, count))
    for table, (graph, samples) in zip(tables, witnesses, strict=True):
        (found,) = graph.between([pieces[samples.kept]])
        table[: len(found), : len(found)] = found / max(found.sum(), 1e-300)
    inside, volumes = tables.mean(axis=0), tables.sum(axis=2)
    shares = np.bincount(pieces[pieces >= 0], minlength=count) / (pieces >= 0).sum()
    curve = np.zeros(count)
    for K, (kept, gone) in zip(range(count, 1, -1), hierarchy.merges, strict=True):
        entropy = entr(shares).sum()
        modularity = np.trace(inside) - (volumes**2).sum(axis=1).mean()
        curve[K - 1] = modularity + _EVENNESS * (entropy - np.log(K)) + _DETAIL * entropy
        for table in (inside, inside.T, volumes.T, shares):
            table[kept] += table[gone]
            table[gone] = 0
    return curve
