"""The number of clusters, from the clearest evidence that the data gives.

Each graph is cut into many small clusters, the leaves of a hierarchy that merges them in pairs.
The level that counts is the one whose clusters are subspaces, or else lies at a clear gap in a
graph's spectrum, or else has the highest modularity.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._warnings import warn
from ..models import Solution
from ..spectral import (
    CLEAR_GAP,
    SHOWS_CLUSTERS,
    Hierarchy,
    gap_strengths,
    hierarchy_of,
    relative_eigengap,
    spectrum_of,
)
from ..subspaces import Products, discounted, evidence_by_level, evidence_of, flat_dimension
from ._points import Points

_FIRST_LEAVES = 128  # more cost eigenvectors, and fewer cost a second pass when K is large
_ROWS_PER_LEAF = 4  # at least; with fewer, a larger K could show, and noise would too
# Against modularity, the weights that hold back levels which only shed a few rows, and finer ones.
_EVENNESS, _COARSENESS = 1.0, 0.01
_FAR_FLATTER = 0.5  # log-likelihood for each sample; if lower, curves are counted as many lines
_FEWEST_ON_A_FLAT, _MOST_HYPERPLANES = 7, 8  # beyond these, any data looks like subspaces
_PLANE = 1.5  # the mean dimension from which linear clusters are more than blobs on a ray


class Count(NamedTuple):
    """The evidence for each number of clusters."""

    evidence: np.ndarray  # entry K − 1 is for K clusters
    clear: bool = True  # False if one cluster only means that there is no structure

    @property
    def n_clusters(self) -> int:
        """The best number, or the smallest of those that tie up to rounding."""
        best = self.evidence.max()
        return int(np.argmax(self.evidence >= best - 1e-6 * abs(best))) + 1

    @property
    def runners_up(self) -> np.ndarray:
        """The three next best numbers."""
        order = np.argsort(-self.evidence, kind="stable") + 1
        return np.asarray(order[order != self.n_clusters][:3])


class _Levels(NamedTuple):
    """The hierarchy of one graph, with a leaf for every row, and its eigenvalues."""

    hierarchy: Hierarchy
    eigenvalues: np.ndarray


class _Flats(NamedTuple):
    """The count by the likelihood of subspaces."""

    best: Count
    dimension: float | None  # the best level's mean, if its clusters are subspaces


def estimate_count(
    solutions: Sequence[Solution],
    points: Points,
    seed: int,
    others: Callable[[bool], Sequence[np.ndarray]] = lambda affine: [],
) -> Count:
    """Return the count from these graphs, with twice as many leaves until they are ample.

    `others(affine)` gives more partitions of the points, into 1, 2, … clusters.
    """
    n = min(solution.graph.n_nodes for solution in solutions)
    most, leaves = min(max(n // _ROWS_PER_LEAF, 3), n), _FIRST_LEAVES
    while True:
        leaves = min(leaves, most)
        levels = [_levels(solution, leaves, seed) for solution in solutions]
        hierarchies = [h._replace(leaves=h.leaves[points.samples.kept]) for h, _ in levels]

        def flats(affine: bool, hierarchies: Sequence[Hierarchy] = hierarchies) -> _Flats:
            return _by_flatness(hierarchies, others(affine), points.products(affine), affine)

        count = _clearest(solutions, levels, flats, points.samples.X.shape[1])
        if count.n_clusters <= leaves / 2 or leaves == most:
            break
        leaves *= 2
    if count.n_clusters == most > 8:
        warn(f"{n:,} distinct rows can show {most} clusters at most, and there may be more.")
    return count


def _levels(solution: Solution, leaves: int, seed: int) -> _Levels:
    graph, samples = solution.graph, solution.samples
    spectrum = spectrum_of(graph, None, leaves, np.random.default_rng(seed))
    sizable = int((np.bincount(spectrum.components) > _ROWS_PER_LEAF).sum())
    found = hierarchy_of(graph, spectrum, min(sizable, leaves))
    return _Levels(found._replace(leaves=found.leaves[samples.origins]), spectrum.eigenvalues)


def _clearest(
    solutions: Sequence[Solution],
    levels: Sequence[_Levels],
    flats: Callable[[bool], _Flats],
    n_features: int,
) -> Count:
    """Return the count by the first of the three tests that is decisive."""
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
    return Count(_best_of([_modularity(hierarchy, solutions) for hierarchy, _ in levels]))


def _by_gap(levels: Sequence[_Levels], n_features: int) -> Count | None:
    """Return the count at the first graph's clear eigengap, if one has any."""
    for _, eigenvalues in levels:
        # In a few features clusters are long and thin, and all their eigenvalues are smaller.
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


def _modularity(hierarchy: Hierarchy, solutions: Sequence[Solution]) -> np.ndarray:
    """Return each level's cubic mean over the graphs, so that clear ones count most, less a term
    for uneven or tiny clusters.
    """
    leaves, count = hierarchy.leaves, len(hierarchy.merges) + 1
    tables = np.zeros((len(solutions), count, count))
    for table, solution in zip(tables, solutions, strict=True):
        (found,) = solution.graph.between([leaves[solution.samples.kept]])
        table[: len(found), : len(found)] = found / max(found.sum(), 1e-300)
    shares = np.bincount(leaves[leaves >= 0], minlength=count) / (leaves >= 0).sum()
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
