"""The number of clusters. The likelihood counts clean subspaces, and one criterion the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..models import GraphModel, Solution
from ..spectral import SHOWS_CLUSTERS, relative_eigengap
from ..subspaces import discounted, evidence_by_level, evidence_of, flat_dimension
from ._competitors import has_angles
from ._levels import ROWS_PER_LEAF, Dendrogram, envelope
from ._points import Points

_FIRST_LEAVES = 128  # more cost eigenvectors, and fewer cost a second pass when K is large
_FAR_FLATTER = 0.5  # log-likelihood for each sample; if lower, curves are counted as many lines
_FEW = 7  # so few rows are always flat, and more hyperplanes than this can fit any rows
_TWOFOLD = 2  # how much finer and coarser the other levels are sought, and how far off is unsure
_MOST_LEVELS = 5

Others = Callable[[bool], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Count:
    """The evidence for each number of clusters, and the partitions at a few other numbers."""

    evidence: np.ndarray  # entry K − 1 is for K clusters, and −∞ if K is not allowed
    levels: Mapping[int, np.ndarray] = field(default_factory=dict)
    has_clusters: bool = True
    is_sure: bool = True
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
    def doubt(self) -> str | None:
        """The one warning that the estimate deserves, if any."""
        K, others = self.n_clusters, ", ".join(map(str, sorted(self.levels)))
        if not self.has_clusters:
            return "X shows no clear cluster structure: one cluster explains it as well as several."
        if self.most:
            return f"So few distinct rows can show {K} clusters at most, and there may be more."
        if not self.is_sure and others:
            return (
                f"The number of clusters is uncertain: {K} were chosen, and X also has levels with "
                f"{others}. See levels_, or give n_clusters."
            )
        return None


def best_count(evidence: np.ndarray) -> int:
    """Return the best number, or the smallest of those that tie up to rounding."""
    return int(np.argmax(evidence >= evidence.max() - 1e-6 * abs(evidence.max()))) + 1


def only_allowed(allowed: range, evidence: np.ndarray) -> np.ndarray:
    """Return the evidence, with −∞ for the numbers that are not allowed."""
    return np.where([K in allowed for K in range(1, len(evidence) + 1)], evidence, -np.inf)


class _Flats(NamedTuple):
    """The count by the likelihood of subspaces."""

    evidence: np.ndarray
    dimension: float | None  # the best level's mean, if its clusters are subspaces


def estimate_count(
    graphs: Sequence[tuple[GraphModel, Solution]],
    points: Points,
    allowed: range,
    seed: int,
    others: Others = lambda affine: [],
) -> Count:
    """Return the count from these graphs, with twice as many leaves until they are ample.

    `others(affine)` gives more partitions of the points, into 1, 2, … clusters.
    """
    solutions = [solution for _, solution in graphs]
    smallest = min((solution.graph for solution in solutions), key=lambda graph: graph.n_nodes)
    most = min(max(smallest.sizes.sum() // ROWS_PER_LEAF, 2, allowed[0]), smallest.n_nodes)
    leaves = max(_FIRST_LEAVES, 2 * allowed[0])
    while True:
        leaves = min(leaves, most)
        dendrograms = [Dendrogram(model, own, solutions, leaves, seed) for model, own in graphs]
        counter = _Counter(dendrograms, points, allowed, others)
        count = counter.count()
        if count.n_clusters <= leaves / 2 or leaves >= min(most, allowed[-1]):
            break
        leaves *= 2
    limited = _FEW < count.n_clusters == most < min(allowed[-1], smallest.n_nodes)
    return replace(count, levels=counter.levels(count.n_clusters), most=most if limited else None)


class _Counter:
    """The rule for K on one set of hierarchies."""

    def __init__(
        self, dendrograms: Sequence[Dendrogram], points: Points, allowed: range, others: Others
    ):
        self.dendrograms, self.points, self.others = dendrograms, points, others
        finest = max(len(dendrogram.unevenness) for dendrogram in dendrograms)
        self.allowed = allowed if allowed[0] <= finest else range(finest, finest + 1)
        thin = not has_angles(points)
        self.own_gap_scores = [dendrogram.gap_scores(thin) for dendrogram in dendrograms]
        self.gap_scores = envelope(self.own_gap_scores)

    def count(self) -> Count:
        """Count subspaces if the clusters are subspaces, and otherwise take the best level."""
        curves = [d.criterion(1.0, self.gap_scores, None) for d in self.dendrograms]
        criterion = only_allowed(self.allowed, envelope(curves))
        K = best_count(criterion)
        is_clear = self.gap_scores[K - 1 : K].sum() > 1 / 2
        if subspaces := self._subspaces(K if is_clear else None):
            return subspaces
        if is_clear:
            return Count(criterion)
        best = self.dendrograms[int(np.argmax([curve[K - 1 : K].sum() for curve in curves]))]
        spectra = [dendrogram.spectrum.eigenvalues for dendrogram in self.dendrograms]
        if not shows_clusters(self.points, best.labels(K), spectra):
            return Count(only_allowed(self.allowed, -np.arange(len(criterion))), has_clusters=False)
        ratios = [max(level / K, K / level) for level, _ in self._proposals()]
        return Count(criterion, is_sure=bool(np.median(ratios or 1) < _TWOFOLD))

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
        if rival and evidence.max() < flats.evidence[rival - 1] + _FAR_FLATTER:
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
        for resolution in (1 / _TWOFOLD, _TWOFOLD):
            for i, dendrogram in enumerate(self.dendrograms):
                curve = dendrogram.criterion(resolution, self.own_gap_scores[i], i)
                criterion = only_allowed(self.allowed, curve)
                if np.isfinite(criterion).any():
                    yield best_count(criterion), dendrogram

    def _flats(self, affine: bool) -> _Flats:
        products, kept = self.points.products(affine), self.points.samples.kept
        hierarchies = [d.hierarchy._replace(leaves=d.leaf_of_row[kept]) for d in self.dendrograms]
        curves = [evidence_by_level(products, hierarchy, affine) for hierarchy in hierarchies]
        if others := self.others(affine):
            curves.append(evidence_of(products, others, affine))
        curves = [discounted(curve) for curve in curves]
        evidence, best = envelope(curves), int(np.argmax([curve.max() for curve in curves]))
        K, (n, q) = best_count(evidence), products.Y.shape
        labels = hierarchies[best].labels(K) if best < len(hierarchies) else others[K - 1]
        dimension = flat_dimension(products, labels, affine)
        # Tiny clusters are always flat, and so are many clusters that each lack one direction.
        hyperplanes = K > _FEW and (dimension or 0) > q - 2
        return _Flats(evidence, None if n < _FEW * K or hyperplanes else dimension)


def shows_clusters(points: Points, labels: np.ndarray, spectra: Sequence[np.ndarray]) -> bool:
    """Whether a spectrum has a gap at the rows' clusters, or they explain more than one does."""
    K, labels = int(labels.max()) + 1, labels[points.samples.kept]
    if len(labels) < _FEW or K == 1:
        return True
    if any(relative_eigengap(eigenvalues, K) >= SHOWS_CLUSTERS for eigenvalues in spectra):
        return True
    apart, together = evidence_of(points.products(True), [labels, 0 * labels], affine=True)
    return bool(apart > together)
