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
from ..spectral import (
    CLEAR_GAP,
    SHOWS_CLUSTERS,
    Graph,
    Hierarchy,
    gap_strengths,
    hierarchy_of,
    relative_eigengap,
    spectrum_of,
)
from ..subspaces import Products, discounted, evidence_by_level, evidence_of, flat_dimension

_FIRST_PIECES, _ROWS_PER_PIECE = 128, 4
_EVENNESS, _COARSENESS = 1.0, 0.01  # against levels that only shed strays, and finer ones
_FAR_FLATTER = 0.5  # in log-likelihood for each sample
_FEWEST_ON_A_FLAT, _MOST_HYPERPLANES = 7, 8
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


class _Flats(NamedTuple):
    best: Count
    dimension: float | None  # the best level's mean, if its clusters are subspaces


def estimate_count(
    witnesses: Sequence[Witness],
    points: Samples,
    products: Callable[[bool], Products],
    seed: int,
    others: Callable[[bool], Sequence[np.ndarray]] = lambda affine: [],
) -> Count:
    """The pieces double until they are ample.

    `products(affine)` are the points', and `others(affine)` more partitions of them, from 1 up.
    """
    n = min(graph.n_nodes for graph, _ in witnesses)
    most, pieces = min(max(n // _ROWS_PER_PIECE, 3), n), _FIRST_PIECES
    while True:
        pieces = min(pieces, most)
        levels = [_levels(*witness, pieces, seed) for witness in witnesses]
        hierarchies = [h._replace(pieces=h.pieces[points.kept]) for h, _ in levels]

        def flats(affine: bool, hierarchies: Sequence[Hierarchy] = hierarchies) -> _Flats:
            return _by_flatness(hierarchies, others(affine), products(affine), affine)

        count = _clearest(witnesses, levels, flats, points.X.shape[1])
        if count.n_clusters <= pieces / 2 or pieces == most:
            break
        pieces *= 2
    if count.n_clusters == most > 8:
        warn(f"{n:,} distinct rows can show {most} clusters at most, and there may be more.")
    return count


def _levels(graph: Graph, samples: Samples, pieces: int, seed: int) -> _Levels:
    spectrum = spectrum_of(graph, None, pieces, np.random.default_rng(seed))
    sizable = int((np.bincount(spectrum.components) > _ROWS_PER_PIECE).sum())
    found = hierarchy_of(graph, spectrum, min(sizable, pieces))
    return _Levels(found._replace(pieces=found.pieces[samples.origins]), spectrum.eigenvalues)


def _clearest(
    witnesses: Sequence[Witness],
    levels: Sequence[_Levels],
    flats: Callable[[bool], _Flats],
    n_features: int,
) -> Count:
    linear = flats(False)
    is_linear = linear.dimension is not None and linear.dimension >= _PLANE
    if is_linear and linear.best.n_clusters > 1:
        return linear.best
    affine, gap = flats(True), _by_gap(levels, n_features)
    if gap:  # a curve is also many short lines, but they explain little more than it does
        evidence = affine.best.evidence
        gain = evidence.max() - evidence[min(gap.n_clusters, len(evidence)) - 1]
        return affine.best if affine.dimension is not None and gain > _FAR_FLATTER else gap
    if is_linear:
        return linear.best
    if affine.dimension is not None and (affine.dimension or affine.best.n_clusters > 1):
        return affine.best
    if not any(_has_bottleneck(eigenvalues) for _, eigenvalues in levels):
        return Count(np.r_[1.0, np.zeros(len(affine.best.evidence) - 1)], clear=False)
    return Count(_best_of([_modularity(hierarchy, witnesses) for hierarchy, _ in levels]))


def _by_gap(levels: Sequence[_Levels], n_features: int) -> Count | None:
    """In a few features clusters are long and thin, and all their eigenvalues are smaller."""
    for _, eigenvalues in levels:
        strengths = np.r_[0, gap_strengths(eigenvalues * (30 if n_features < 4 else 1))[1:]]
        if strengths.max() >= CLEAR_GAP:
            return Count(strengths)
    return None


def _has_bottleneck(eigenvalues: np.ndarray) -> bool:
    gaps = (relative_eigengap(eigenvalues, K) for K in range(2, min(len(eigenvalues), 12)))
    return max(gaps, default=0.0) >= SHOWS_CLUSTERS or not eigenvalues[1:2].all()


def _best_of(curves: Sequence[np.ndarray]) -> np.ndarray:
    length = max(map(len, curves))
    padded = [np.pad(curve, (0, length - len(curve)), constant_values=-np.inf) for curve in curves]
    return np.asarray(np.max(padded, axis=0))


def _by_flatness(
    hierarchies: Sequence[Hierarchy], others: Sequence[np.ndarray], products: Products, affine: bool
) -> _Flats:
    curves = [evidence_by_level(products, hierarchy, affine) for hierarchy in hierarchies]
    curves += [evidence_of(products, others, affine)] if others else []
    curves = [discounted(curve) for curve in curves]
    count, best = Count(_best_of(curves)), int(np.argmax([curve.max() for curve in curves]))
    K = count.n_clusters
    labels = hierarchies[best].labels(K) if best < len(hierarchies) else others[K - 1]
    dimension, (n, q) = flat_dimension(products, labels, affine), products.Y.shape
    # Tiny clusters are always flat, and so are many clusters that each lack only one direction.
    trivial = n < _FEWEST_ON_A_FLAT * K or (K > _MOST_HYPERPLANES and (dimension or 0) > q - 2)
    return _Flats(count, None if trivial else dimension)


def _modularity(hierarchy: Hierarchy, witnesses: Sequence[Witness]) -> np.ndarray:
    """At each level: its cubic mean, in which clear graphs count most, and a term for the sizes."""
    pieces, count = hierarchy.pieces, len(hierarchy.merges) + 1
    tables = np.zeros((len(witnesses), count, count))
    for table, (graph, samples) in zip(tables, witnesses, strict=True):
        (found,) = graph.between([pieces[samples.kept]])
        table[: len(found), : len(found)] = found / max(found.sum(), 1e-300)
    shares = np.bincount(pieces[pieces >= 0], minlength=count) / (pieces >= 0).sum()
    curve = np.zeros(count)
    for K, (kept, gone) in zip(range(count, 1, -1), hierarchy.merges, strict=True):
        entropy = entr(shares).sum()
        each = np.trace(tables, axis1=1, axis2=2) - (tables.sum(axis=2) ** 2).sum(axis=1)
        modularity = np.cbrt(np.mean(np.maximum(each, 0) ** 3))
        curve[K - 1] = modularity + _EVENNESS * (entropy - np.log(K)) - _COARSENESS * entropy
        for table in (tables.T, tables.swapaxes(0, 1), shares):
            table[kept] += table[gone]
            table[gone] = 0
    return curve
