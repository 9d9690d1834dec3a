"""The search for a model: on a sample of the rows first, and then among its finalists on all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import issparse

from .._warnings import quiet, warn
from ..execution import progress_bar
from ..samples import of_every_row
from ..spectral import SHOWS_CLUSTERS, CutName, relative_eigengap
from ..subspaces import COORDINATES, has_gross_errors
from ._candidates import (
    FEW_DIMENSIONS,
    FINE_NEIGHBOURS,
    MOST_FOR_DENSE,
    QUICK_MIXTURE,
    ROBUST_MODEL,
    Candidate,
    graph_models,
    mixture_models,
)
from ._clusterer import Clusterer, Normalize
from ._dense import LeastSquaresSubspaceClustering
from ._graph import BlockClusterer, GraphClusterer
from ._mixture import MixtureSubspaceClustering
from ._n_clusters import ROWS_PER_LEAF, Count, by_count, estimate_count, shows_clusters
from ._score import Rival, rank_candidates
from ._sparse import (
    ThresholdingSubspaceClustering,
)
from ._stages import Points, Stages

Kind = TypeVar("Kind", bound=Clusterer)

_ROWS_PER_CLUSTER = 50  # in the sample at least; with fewer, a cluster's graph falls apart
_LEAST_AGREEMENT = 0.85  # below which the labels are called doubtful
_CUTS: tuple[CutName, ...] = "spectral", "merge", "reseed"


class Outcome(NamedTuple):
    """What a search found."""

    order: list[Candidate]  # best first
    K: int
    estimate: Count | None
    has_clusters: bool
    rows: np.ndarray  # of the sample
    points: Points  # of the sample

    def rivals(self, winner: Candidate, n: int) -> list[Rival]:
        """Return the partitions of the other models, of the sample and of all n rows."""
        scored = [c for c in self.order if c.partition and not c.error]
        return [
            Rival(
                self.rows if c.stages is self.points.stages else np.arange(n),
                c.labels,
                max(other.score for other in scored if other.stages is c.stages) - c.score,
            )
            for c in scored
            if c.family != winner.family
        ]


class Search:
    """The search that ranks the candidates for the rows of `whole`, and estimates K if need be."""

    def __init__(self, whole: Stages, normalize: Normalize, seed: int, verbose: bool) -> None:
        self.whole, self.normalize, self.seed, self.verbose = whole, normalize, seed, verbose
        self._tried: list[Candidate] = []

    def run(self, K: int | range, size: int, rng: np.random.Generator) -> Outcome:
        """Search on at least `size` random rows, and carry the result over to the others."""
        shuffled, count = rng.permutation(self.whole.X.shape[0]), None
        rows = counted = np.sort(shuffled[:size])
        points = self._points(self.whole.among(rows))
        with quiet():
            if isinstance(K, range):
                count = self._count(points, K)
                K = count.n_clusters
            if len(rows) < min(_ROWS_PER_CLUSTER * K, len(shuffled)):
                rows = np.sort(shuffled[: _ROWS_PER_CLUSTER * K])
                points = self._points(self.whole.among(rows))
            order = self._choose(points, K)
            has_clusters = count.has_clusters if count else _has_clusters(points, order, K)
            if points.stages is not self.whole:
                order = self._carry_over(order, rows, K) + order
            if count and len(counted) < len(shuffled):
                count = replace(count, levels=self._levels_of_all(count, counted, order))
        return Outcome(order, K, count, has_clusters, rows, points)

    def report(self, found: Outcome, labels: np.ndarray, agreement: float) -> None:
        """Warn of the candidates that failed, and of an unreliable result."""
        failed = (f"{type(c.model).__name__} ({c.error})" for c in self._tried if c.faulty)
        if failures := "; ".join(dict.fromkeys(failed)):
            warn(
                "The search went on without candidates that failed, so its result may be "
                f"worse: {failures}."
            )
        if found.estimate and found.estimate.warning:
            warn(found.estimate.warning)
        elif not found.has_clusters:
            warn(
                f"X shows no clear cluster structure with {found.K} clusters, "
                "so the labels may mean little."
            )
        elif agreement < _LEAST_AGREEMENT and not found.points.lie_on_subspaces(labels[found.rows]):
            levels = ", ".join(map(str, sorted(found.estimate.levels))) if found.estimate else ""
            warn(
                f"The labels are doubtful: other models find different clusters (agreement_ is "
                f"{agreement:.2f}). See confidence_ for the rows that they agree on"
                + (f", and levels_ for the levels with {levels}." if levels else ".")
            )

    def _as_asked(self, model: Kind) -> Kind:
        """Return the model that scales its rows, and runs, as the user has asked."""
        return replace(model, normalize=self.normalize, backend=self.whole.backend)

    def _candidate(self, model: Clusterer, stages: Stages) -> Candidate:
        self._tried.append(Candidate(self._as_asked(model), stages))
        return self._tried[-1]

    def _points(self, stages: Stages) -> Points:
        """A mixture merges only true copies, so all partitions can be compared on its samples."""
        return self._as_asked(MixtureSubspaceClustering())._points(stages)

    def _plainest(self, stages: Stages) -> Clusterer:
        """Return the model for data that leaves no choice. One feature has no directions."""
        has_one = stages.X.shape[1] == 1
        return self._as_asked(
            ThresholdingSubspaceClustering(metric="euclidean" if has_one else "angle")
        )

    def _partition(self, model: Clusterer, stages: Stages, K: int, **start: Any) -> Candidate:
        with (candidate := self._candidate(model, stages)).attempt():
            rng = np.random.default_rng(self.seed)
            candidate.partition = candidate.model._partition(stages, K, rng, **start)
        return candidate

    def _each_cut(self, model: GraphClusterer, stages: Stages, K: int) -> list[Candidate]:
        return [self._partition(replace(model, cut=cut), stages, K) for cut in _CUTS]

    def _graphs(self, points: Points, K: int | None) -> list[GraphClusterer]:
        """Return the graph models that tell enough rows apart."""
        models = map(self._as_asked, graph_models(points, K, points.stages is not self.whole))
        return [model for model in models if len(model._samples(points.stages).kept) > (K or 1)]

    def _count(self, points: Points, allowed: range) -> Count:
        stages, graphs = points.stages, []
        distinct = len(self._plainest(stages)._samples(stages).kept)
        if distinct < ROWS_PER_LEAF:  # each is a cluster
            return Count(np.eye(min(distinct, allowed[-1]))[-1])
        for model in self._graphs(points, None):
            with self._candidate(model, stages).attempt():
                graphs.append(model._solution(stages))
        if not graphs:
            return Count(np.ones(1))

        @cache
        def by_mixtures(affine: bool) -> list[np.ndarray]:
            model = self._as_asked(replace(QUICK_MIXTURE, affine=affine))
            if 1 < points.rank <= FEW_DIMENSIONS:  # no graph parts subspaces that cross
                with self._candidate(model, stages).attempt():
                    found = model._partitions(stages, np.random.default_rng(self.seed))[1]
                    return [partition.labels for partition in found]
            return []

        return estimate_count(graphs, points, allowed, self.seed, by_mixtures)

    def _choose(self, points: Points, K: int) -> list[Candidate]:
        stages, found = points.stages, []
        plainest = self._plainest(stages)
        if K == 1 or len(plainest._samples(stages).kept) <= K:  # there is nothing to choose
            return [self._candidate(plainest, stages)]
        graphs = self._graphs(points, K)
        with progress_bar(self.verbose, "search", len(graphs) + 1, "models") as bar:
            for model in graphs:
                found += self._each_cut(model, stages, K)
                bar.update()
            found += [self._partition(m, stages, K) for m in mixture_models(points, K)]
            order = rank_candidates(points, found, K)
            if _needs_robust_model(points, order[0]):
                found.append(self._partition(ROBUST_MODEL, stages, K))
                order = rank_candidates(points, found, K)
            bar.update()
        return order

    def _carry_over(self, order: Sequence[Candidate], rows: np.ndarray, K: int) -> list[Candidate]:
        """Return the finalists of the sample at `rows`, fitted to all rows and ranked again.

        A graph of more rows has other weak places. So its cuts compete again, with each other and
        with the sample's own labels, propagated over it.
        """
        winner, whole, found = order[0], self.whole, []
        if not winner.partition:
            return []
        start = of_every_row(winner.labels, rows, whole.X.shape[0])
        if winner.partition.mixture:
            found.append(self._partition(winner.model, whole, K, start=start))
        for model in _finalists(order):
            model = replace(model._for_more_rows(len(rows), len(start)), cut="spectral")
            merged, reseeded = (
                self._partition(replace(model, cut=cut), whole, K) for cut in ("merge", "reseed")
            )
            if merged.solution:
                with (spectral := self._candidate(model, whole)).attempt():
                    spectral.partition = merged.cut_by_k_means(K, np.random.default_rng(self.seed))
                with (propagated := self._candidate(model, whole)).attempt():
                    propagated.partition = merged.propagate(start)
                found += [spectral, merged, reseeded, propagated]
        # Of two models, the worse would gain from agreeing with the better.
        return rank_candidates(self._points(whole), found, K, by_consensus=False)

    def _levels_of_all(
        self, count: Count, rows: np.ndarray, order: Sequence[Candidate]
    ) -> dict[int, np.ndarray]:
        """Return the levels of the sample at `rows`, propagated over the best graph of all rows."""
        best = next((c for c in order if c.solution and c.stages is self.whole), None)
        if not best:
            return {}
        n = self.whole.X.shape[0]
        found = (best.propagate(of_every_row(x, rows, n)) for x in count.levels.values())
        expand = best.model._samples(self.whole).expand_labels
        return by_count(expand(level.labels) for level in found)


def _has_clusters(points: Points, order: Sequence[Candidate], K: int) -> bool:
    """Whether a graph has a gap at the K that was given, or the clusters explain the rows."""
    cuts = [c.partition.cut for c in order if c.partition and c.partition.cut]
    has_gap = any(relative_eigengap(cut.spectrum.eigenvalues, K) >= SHOWS_CLUSTERS for cut in cuts)
    return not cuts or has_gap or shows_clusters(points, order[0].labels)


def _needs_robust_model(points: Points, best: Candidate) -> bool:
    """Whether the data has gross errors, which leave it far from low rank, and few enough rows."""
    (n, p), samples = points.stages.X.shape, points.samples
    if best.error or not 2 * p <= n <= MOST_FOR_DENSE or points.rank < min(p / 2, COORDINATES):
        return False
    return has_gross_errors(points.stages.backend, samples.X, best.labels[samples.kept])


def _finalists(order: Sequence[Candidate]) -> list[BlockClusterer]:
    """Return the best graph, and that of fine neighbours, which gains most from more rows."""
    models = [c.model for c in order if c.solution and isinstance(c.model, BlockClusterer)]
    if issparse(order[0].stages.X):  # then ridge regression needs an n × n array
        models = [m for m in models if not isinstance(m, LeastSquaresSubspaceClustering)]
    fine = [m for m in models if m._view == FINE_NEIGHBOURS._view]
    return models[:1] + ([] if fine[:1] == models[:1] else fine[:1])
