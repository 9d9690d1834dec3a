"""The number of clusters. The likelihood counts clean subspaces, and one criterion the rest."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import entr
from scipy.stats import entropy

from ..spectral import (
    CLEAR_GAP,
    Cut,
    gap_strengths,
    hierarchy_of,
    reseed_cut,
    spectrum_of,
)
from ..subspaces import discount, evidence_by_level, evidence_of, flat_dimension, gain_of_means
from ._stages import Points, Solution


@dataclass(frozen=True)
class Count:
    """The evidence for each number of clusters, and the partitions at a few other numbers."""

    evidence: np.ndarray  # entry K − 1 is for K clusters, and −∞ if K is not allowed
    levels: Mapping[int, np.ndarray] = field(default_factory=dict)
    has_clusters: bool = True
    most: int | None = None  # that the rows could show, if the estimate has reached it

    @property
    def n_clusters(self) -> int:
        return best_count(self.evidence)

    @property
    def runners_up(self) -> np.ndarray:
        """The three next best numbers."""
        order = np.argsort(-self.evidence, kind="stable")[: np.isfinite(self.evidence).sum()] + 1
        return np.asarray(order[order != self.n_clusters][:3])

    @property
    def warning(self) -> str | None:
        """The one warning that the estimate deserves, if any."""
        if not self.has_clusters:
            return "X shows no clear cluster structure: one cluster explains it as well as several."
        if self.most:
            K = self.n_clusters
            return f"So few distinct rows can show {K} clusters at most, and there may be more."
        return None


def best_count(evidence: np.ndarray) -> int:
    """Return the best number, or the smallest of those that tie up to rounding."""
    return int(np.argmax(evidence >= evidence.max() - 1e-6 * abs(evidence.max()))) + 1


def by_count(levels: Iterable[np.ndarray]) -> dict[int, np.ndarray]:
    """Key partitions by the clusters that they have, which may be fewer than were asked for."""
    return {int(labels.max()) + 1: labels for labels in levels}


# The levels of graphs' merge hierarchies, and one criterion that ranks them.
#
# Each graph is cut into many small clusters, the leaves of a hierarchy that merges them in pairs.

ROWS_PER_LEAF = 4  # at least; with fewer, a larger K could show, and noise would too
_THIN = 30  # about how much smaller the eigenvalues of curves and sheets are than those of blobs


class Dendrogram:
    """One graph's hierarchy, and how each of its levels cuts every graph.

    In each curve, entry K − 1 is for the level with K clusters.
    """

    def __init__(self, own: Solution, graphs: Sequence[Solution], leaves: int, seed: int) -> None:
        self.solution = own
        self.spectrum = spectrum_of(own.graph, None, leaves, np.random.default_rng(seed))
        sizable = np.bincount(self.spectrum.components, own.graph.sizes) > ROWS_PER_LEAF
        self.hierarchy = hierarchy_of(own.graph, self.spectrum, min(int(sizable.sum()), leaves))
        self.leaf_of_row = self.hierarchy.leaves[own.samples.origins]
        self.inside, self.by_chance, self.unevenness = self._curves(graphs)

    def _curves(self, graphs: Sequence[Solution]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each graph's weight inside clusters, what chance would put there, and log K less
        the entropy of the sizes.
        """
        leaves, merges = self.hierarchy
        count = len(merges) + 1
        tables = np.zeros((len(graphs), count, count))
        for table, other in zip(tables, graphs, strict=True):
            (found,) = other.graph.between([self.leaf_of_row[other.samples.kept]])
            table[: len(found), : len(found)] = found / max(found.sum(), 1e-300)
        sizes = np.bincount(leaves[leaves >= 0], self.solution.graph.sizes[leaves >= 0], count)
        fractions: np.ndarray = sizes / sizes.sum()
        inside, by_chance = np.ones((2, len(graphs), count))
        unevenness = np.zeros(count)
        for K, (kept, gone) in zip(range(count, 1, -1), merges, strict=True):
            inside[:, K - 1] = np.trace(tables, axis1=1, axis2=2)
            by_chance[:, K - 1] = np.sum(tables.sum(axis=2) ** 2, axis=1)
            unevenness[K - 1] = np.log(K) - entr(fractions).sum()
            for table in (tables.T, tables.swapaxes(0, 1), fractions):
                table[kept] += table[gone]
                table[gone] = 0
        return inside, by_chance, unevenness

    @property
    def entropies(self) -> np.ndarray:
        """The entropy of the clusters' sizes at each level."""
        return np.asarray(np.log(np.arange(1, len(self.unevenness) + 1)) - self.unevenness)

    def gap_scores(self, thin: bool) -> np.ndarray:
        """Return a score from 0 to 1 for the eigengap after each level. A clear gap has a half.

        In a few dimensions clusters are `thin`, and all their eigenvalues are smaller.
        """
        strengths = gap_strengths(self.spectrum.eigenvalues * (_THIN if thin else 1))
        strengths = np.r_[0, np.maximum(strengths[1:], 0)]
        return np.asarray(strengths / (strengths + CLEAR_GAP))

    def criterion(self, resolution: float, gap_scores: np.ndarray, graph: int | None) -> np.ndarray:
        """Return modularity + gap score − (1 − gap score)·unevenness, in one `graph` or in all.

        Over all graphs the modularity is a root mean square, so that the clear ones count most.
        """
        each = np.maximum(self.inside - resolution * self.by_chance, 0)
        modularity = np.sqrt(np.mean(each**2, axis=0)) if graph is None else each[graph]
        gap_scores = np.pad(gap_scores, (0, len(modularity)))[: len(modularity)]
        return np.asarray(
            np.r_[0, (modularity + gap_scores - (1 - gap_scores) * self.unevenness)[1:]]
        )

    def labels(self, K: int) -> np.ndarray:
        """Return the label of each row at a level, with the borders moved to the weak places."""
        cut = Cut(self.hierarchy.labels(K), K, self.spectrum, self.spectrum.vectors)
        moved = reseed_cut(cut).labels if self.spectrum.n_main < K else cut.labels
        if len(np.unique(moved[moved >= 0])) == K:
            cut = replace(cut, labels=moved)
        return self.solution.samples.expand_labels(self.solution.complete(cut).labels)


def stack_curves(curves: Sequence[np.ndarray]) -> np.ndarray:
    """Return curves that may differ in length as rows, which go on with −∞."""
    length = max(map(len, curves))
    return np.stack([np.pad(x, (0, length - len(x)), constant_values=-np.inf) for x in curves])


def envelope(curves: Sequence[np.ndarray]) -> np.ndarray:
    """Return their upper envelope."""
    return np.asarray(stack_curves(curves).max(axis=0))


_FIRST_LEAVES = 128  # more cost eigenvectors, and fewer cost a second pass when K is large
_FAR_FLATTER = 0.5  # log-likelihood for each sample; if lower, curves are counted as many lines
_FEWEST_ROWS = 7  # in a cluster; fewer are always flat
_MANY_CLUSTERS = 7  # more hyperplanes than this can fit any rows, and more leaves may be a limit
_RESOLUTIONS = (1 / 2, 2)  # of the modularity, at which the coarser and finer levels are sought
_MOST_LEVELS = 5

Others = Callable[[bool], Sequence[np.ndarray]]


def only_allowed(allowed: range, evidence: np.ndarray) -> np.ndarray:
    """Return the evidence, with −∞ for the numbers that are not allowed."""
    return np.where([K in allowed for K in range(1, len(evidence) + 1)], evidence, -np.inf)


class _Flats(NamedTuple):
    """The count by the likelihood of subspaces."""

    evidence: np.ndarray
    dimension: float | None  # the best level's mean, if its clusters are subspaces
    entropies: np.ndarray  # of the clusters' sizes, in the best partition of each level
    n_rows: int

    def margin_over(self, rival: int) -> float:
        """Return the lead that the best level needs. It is less if only few rows are set apart."""
        K = best_count(self.evidence)
        split = float(self.entropies[K - 1] - self.entropies[rival - 1])
        # A cluster of a row or two is always flat, so each new one counts as a few rows at least.
        least = (K - rival) * float(entr(_FEWEST_ROWS / self.n_rows))
        return _FAR_FLATTER * (min(max(split, least), 1) if split > 0 else 1)


def estimate_count(
    solutions: Sequence[Solution],
    points: Points,
    allowed: range,
    seed: int,
    others: Others = lambda affine: [],
) -> Count:
    """Return the count from these graphs, with twice as many leaves until they are ample.

    `others(affine)` gives more partitions of the points, into 1, 2, … clusters.
    """
    smallest = min((solution.graph for solution in solutions), key=lambda graph: graph.n_nodes)
    most = min(max(smallest.sizes.sum() // ROWS_PER_LEAF, 2, allowed[0]), smallest.n_nodes)
    leaves = max(_FIRST_LEAVES, 2 * allowed[0])
    while True:
        leaves = min(leaves, most)
        dendrograms = [Dendrogram(own, solutions, leaves, seed) for own in solutions]
        counter = _Counter(dendrograms, points, allowed, others)
        count = counter.count()
        if count.n_clusters <= leaves / 2 or leaves >= min(most, allowed[-1]):
            break
        leaves *= 2
    limited = _MANY_CLUSTERS < count.n_clusters == most < min(allowed[-1], smallest.n_nodes)
    return replace(count, levels=counter.levels(count.n_clusters), most=most if limited else None)


class _Counter:
    """The rule for K on one set of hierarchies."""

    def __init__(
        self, dendrograms: Sequence[Dendrogram], points: Points, allowed: range, others: Others
    ):
        self.dendrograms, self.points, self.others = dendrograms, points, others
        finest = max(len(dendrogram.unevenness) for dendrogram in dendrograms)
        self.allowed = allowed if allowed[0] <= finest else range(finest, finest + 1)
        thin = not points.has_angles
        self.own_gap_scores = [dendrogram.gap_scores(thin) for dendrogram in dendrograms]
        self.gap_scores = envelope(self.own_gap_scores)

    def count(self) -> Count:
        """Count subspaces if the clusters are subspaces, and otherwise take the best level."""
        curves = [d.criterion(1.0, self.gap_scores, None) for d in self.dendrograms]
        criterion = only_allowed(self.allowed, envelope(curves))
        K = best_count(criterion)
        if self.gap_scores[K - 1 : K].sum() > 1 / 2:  # a clear eigengap
            return self._subspaces(K) or Count(criterion)
        return self._subspaces(None) or self._level_with_no_gap(K, criterion, curves)

    def _level_with_no_gap(self, K: int, criterion: np.ndarray, curves: list[np.ndarray]) -> Count:
        """Return the count at a level with no clear gap, or one cluster if it shows none."""
        best = self.dendrograms[int(np.argmax([curve[K - 1 : K].sum() for curve in curves]))]
        if not shows_clusters(self.points, best.labels(K)):
            return Count(only_allowed(self.allowed, -np.arange(len(criterion))), has_clusters=False)
        return Count(criterion)

    def _subspaces(self, rival: int | None) -> Count | None:
        """Return the count of subspaces, or None if the clusters are not subspaces.

        `rival` is a K with a clear eigengap, if there is one. The subspaces must fit far better.
        """
        flats = self._flats(affine=False)
        if (flats.dimension or 0) <= 1:  # lines through the origin may be only blobs
            flats = self._flats(affine=True)
        if flats.dimension is None:
            return None
        evidence = only_allowed(self.allowed, flats.evidence)
        # A curve is also many short lines, but they explain little more than it does.
        if rival and evidence.max() < flats.evidence[rival - 1] + flats.margin_over(rival):
            return None
        spans_less = flats.dimension > 0 or self.points.rank < self.points.samples.X.shape[1]
        return Count(evidence, has_clusters=best_count(flats.evidence) > 1 or spans_less)

    def levels(self, K: int) -> dict[int, np.ndarray]:
        """Return the partitions at a few other counts than K."""
        found: dict[int, np.ndarray] = {}
        for level, dendrogram in self._proposals():
            if level not in (1, K, *found) and len(found) < _MOST_LEVELS - 1:
                found[level] = dendrogram.labels(level)
        return found

    def _proposals(self) -> Iterator[tuple[int, Dendrogram]]:
        """Yield the levels that single graphs like best, the coarser ones first."""
        for resolution in _RESOLUTIONS:
            for i, dendrogram in enumerate(self.dendrograms):
                curve = dendrogram.criterion(resolution, self.own_gap_scores[i], i)
                criterion = only_allowed(self.allowed, curve)
                if np.isfinite(criterion).any():
                    yield best_count(criterion), dendrogram

    def _flats(self, affine: bool) -> _Flats:
        products, kept = self.points.products(affine), self.points.samples.kept
        hierarchies = [d.hierarchy._replace(leaves=d.leaf_of_row[kept]) for d in self.dendrograms]
        curves = [evidence_by_level(products, hierarchy, affine) for hierarchy in hierarchies]
        entropies = [dendrogram.entropies for dendrogram in self.dendrograms]
        if others := self.others(affine):
            curves.append(evidence_of(products, others, affine))
            entropies.append(np.array([entropy(np.bincount(labels)) for labels in others]))
        curves = list(map(discount, curves, entropies))
        evidence, best = envelope(curves), int(np.argmax([curve.max() for curve in curves]))
        K, (n, q) = best_count(evidence), products.Y.shape
        labels = hierarchies[best].labels(K) if best < len(hierarchies) else others[K - 1]
        dimension = flat_dimension(products, labels, affine)
        # Tiny clusters are always flat, and so are many clusters that each lack one direction.
        hyperplanes = K > _MANY_CLUSTERS and (dimension or 0) > q - 2
        is_flat = n >= _FEWEST_ROWS * K and not hyperplanes
        entropy_of_best = stack_curves(entropies)[
            stack_curves(curves).argmax(axis=0), range(len(evidence))
        ]
        return _Flats(evidence, dimension if is_flat else None, entropy_of_best, n)


def shows_clusters(points: Points, labels: np.ndarray) -> bool:
    """Whether the rows' clusters explain them better than one Gaussian does.

    They may do so as subspaces, or as Gaussians with one covariance.
    """
    labels, products = labels[points.samples.kept], points.products(True)
    if len(labels) < _FEWEST_ROWS or not labels.any():
        return True
    apart, together = evidence_of(products, [labels, 0 * labels], affine=True)
    return bool(apart > together) or gain_of_means(products, labels) > 0
