"""The search for a model: on a sample of the rows first, and then among its finalists on all."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._warnings import quiet, warn
from ..execution import progress_bar
from ..models import ElasticNet, Fit, GraphModel, Mixture, Model, Stages, Thresholding
from ..spectral import SHOWS_CLUSTERS, propagate_labels, relative_eigengap
from ..subspaces import evidence_of, has_gross_errors
from . import _competitors
from ._candidates import Candidate
from ._count import Count, estimate_count
from ._points import Points
from ._score import ranked

_ROWS_PER_CLUSTER = 50  # in the sample at least; with fewer, a cluster's graph falls apart
_FEW_FEATURES = 10  # in which subspaces may cross so often that no graph parts them
_MOST_FOR_ROBUST = 1000  # rows; its solver is dense
_FEWEST_TO_COUNT = 4  # distinct rows; fewer are a cluster each
_CLOSE = 0.15  # in the score; if wider, a second graph of all rows is built more often


def fit_model(
    stages: Stages, model: Model, K: int | None, rng: np.random.Generator
) -> tuple[Fit, Count | None]:
    """Return the record of one model's fit, and the estimate of K if none is given."""
    if K is not None:
        return model.record(stages, model.partition(stages, K, rng)), None
    if isinstance(model, Mixture):
        evidence, partitions = model.partitions(stages, rng)
        count = Count(evidence)
        return model.record(stages, partitions[count.n_clusters - 1]), count
    assert isinstance(model, GraphModel)
    count = estimate_count([model.solve(stages)], Points(stages, model), int(rng.integers(2**31)))
    return fit_model(stages, model, count.n_clusters, rng)[0], count


class Automatic(Model):
    """A stand-in for whichever model the search will choose, while the data is prepared."""

    takes_sparse = True


class Search:
    """The search that ranks the candidates for the rows of `whole`, and estimates K if need be.

    After `run`, `order` has the candidates, best first, and `clear` says if there are clusters.
    """

    def __init__(self, whole: Stages, normalize: bool | str, seed: int, verbose: bool) -> None:
        self.whole, self.normalize, self.seed, self.verbose = whole, normalize, seed, verbose
        self._tried: list[Candidate] = []

    def run(self, K: int | None, size: int, rng: np.random.Generator) -> None:
        """Search on at least `size` random rows, and carry the result over to the others."""
        shuffled, self.count = rng.permutation(self.whole.X.shape[0]), None
        rows = np.sort(shuffled[: max(size, _ROWS_PER_CLUSTER * (K or 1))])
        points = self._points(self.whole.among(rows))
        if K is None:
            self.count = self._count(points)
            K = self.count.n_clusters
            if len(rows) < min(_ROWS_PER_CLUSTER * K, len(shuffled)):
                rows = np.sort(shuffled[: _ROWS_PER_CLUSTER * K])
                points = self._points(self.whole.among(rows))
        self.K = K
        with quiet():
            self.order = self._choose(points)
            self.clear = self._shows_clusters(points) and (not self.count or self.count.clear)
            if points.stages is not self.whole:
                self.order = self._carry_over(rows) + self.order

    def report_failures(self) -> None:
        """Give one warning that names every model which failed."""
        failed = [c for c in self._tried if c.faulty]
        if reasons := dict.fromkeys(f"{type(c.model).__name__} ({c.error})" for c in failed):
            warn(
                "The search went on without candidates that failed, so its result may be worse: "
                f"{'; '.join(reasons)}."
            )

    def _points(self, stages: Stages) -> Points:
        """A mixture merges only true copies, so all partitions can be compared on its samples."""
        return Points(stages, Mixture(normalize=self.normalize))

    def _enter(self, model: Model, stages: Stages) -> Candidate:
        self._tried.append(Candidate(replace(model, normalize=self.normalize), stages))
        return self._tried[-1]

    def _partitioned(self, model: Model, stages: Stages, **start: Any) -> Candidate:
        with (candidate := self._enter(model, stages)).attempt():
            rng = np.random.default_rng(self.seed)
            candidate.partition = candidate.model.partition(stages, self.K, rng, **start)
        return candidate

    def _each_cut(self, model: GraphModel, stages: Stages, cuts: Iterable[str]) -> list[Candidate]:
        return [self._partitioned(replace(model, cut=cut), stages) for cut in cuts]

    def _n_distinct(self, model: Model, stages: Stages) -> int:
        return len(replace(model, normalize=self.normalize).samples(stages).kept)

    def _count(self, points: Points) -> Count:
        stages, p, solutions = points.stages, points.stages.X.shape[1], []
        if (distinct := self._n_distinct(_plainest(p), stages)) < _FEWEST_TO_COUNT:
            return Count(np.eye(distinct)[-1])
        for model in (*_competitors.usual_graphs(points), *_competitors.coarse_graphs(p, None)):
            with quiet(), self._enter(model, stages).attempt():
                solutions.append(replace(model, normalize=self.normalize).solve(stages))

        @cache
        def by_mixtures(affine: bool) -> list[np.ndarray]:
            model = replace(_competitors.QUICK_MIXTURE, affine=affine, normalize=self.normalize)
            if 1 < p <= _FEW_FEATURES:
                with self._enter(model, stages).attempt():
                    found = model.partitions(stages, np.random.default_rng(self.seed))[1]
                    return [partition.labels for partition in found]
            return []

        if not solutions:
            return Count(np.ones(1))
        return estimate_count(solutions, points, self.seed, by_mixtures)

    def _choose(self, points: Points) -> list[Candidate]:
        stages, K, p = points.stages, self.K, points.stages.X.shape[1]
        if K == 1 or self._n_distinct(_plainest(p), stages) <= K:  # there is nothing to choose
            return [self._enter(_plainest(p), stages)]
        graphs = [*_competitors.usual_graphs(points), *_competitors.coarse_graphs(p, K)]
        graphs, found = [model for model in graphs if self._n_distinct(model, stages) > K], []
        with progress_bar(self.verbose, "search", len(graphs) + 1, "models") as bar:
            for model in graphs:
                found += self._each_cut(model, stages, _competitors.cuts_of(model))
                bar.update()
            found += [self._partitioned(model, stages) for model in _competitors.mixtures(p, K)]
            order = ranked(points, found, K)
            if _needs_robust_model(points, order[0]):
                order = ranked(
                    points, [*found, self._partitioned(_competitors.ROBUST_MODEL, stages)], K
                )
            bar.update()
        return order

    def _shows_clusters(self, points: Points) -> bool:
        """Whether some graph has a gap at K, or the winner explains more than one cluster does."""
        cuts = [c.partition.cut for c in self.order if c.partition and c.partition.cut]
        gaps = [relative_eigengap(cut.spectrum.eigenvalues, self.K) for cut in cuts]
        if not gaps or max(gaps) >= SHOWS_CLUSTERS:
            return True
        labels = self.order[0].labels[points.samples.kept]
        apart, together = evidence_of(points.products(True), [labels, 0 * labels], affine=True)
        return bool(apart > together)

    def _carry_over(self, rows: np.ndarray) -> list[Candidate]:
        """Return the finalists of the sample at `rows`, fitted to all rows and ranked again.

        A graph of more rows has other weak places. So its cuts compete again, with each other and
        with the sample's own labels, propagated over it.
        """
        winner, whole, found = self.order[0], self.whole, []
        if not winner.partition:
            return []
        start = np.full(whole.X.shape[0], -1)
        start[rows] = winner.labels
        if isinstance(winner.model, Mixture):
            found.append(self._partitioned(winner.model, whole, start=start))
        for finalist in _finalists(self.order):
            model = _competitors.for_more_rows(finalist.model, len(rows), len(start))
            cuts = self._each_cut(model, whole, dict.fromkeys([model.cut, "merge", "reseed"]))
            found += [*cuts, self._propagated(cuts[0], start)]
        return ranked(self._points(whole), found, self.K)

    def _propagated(self, like: Candidate, start: np.ndarray) -> Candidate:
        """Return the labels of some rows, with −1 for the others, extended over `like`'s graph."""
        found = self._enter(like.model, like.stages)
        found.error = like.error
        if like.partition and isinstance(like.model, GraphModel):
            with found.attempt():
                _, solution, cut, _ = like.partition
                assert solution and cut
                known = np.full(len(solution.samples.kept), -1)
                known[solution.samples.origins[start >= 0]] = start[start >= 0]
                labels = propagate_labels(solution.graph, known, cut.n_clusters)
                found.partition = like.model.completed(solution, replace(cut, labels=labels))
        return found


def _plainest(n_features: int) -> Model:
    """Return the model for data that leaves no choice. One feature has no directions to compare."""
    return Thresholding(metric="euclidean" if n_features == 1 else "angle")


def _needs_robust_model(points: Points, best: Candidate) -> bool:
    (n, p), samples = points.stages.X.shape, points.samples
    if best.error or not 2 * p <= n <= _MOST_FOR_ROBUST:
        return False
    return has_gross_errors(points.stages.backend, samples.X, best.labels[samples.kept])


def _finalists(order: Sequence[Candidate]) -> list[Candidate]:
    """Return the best graph, and one of fine neighbours if it is close behind.

    The elastic net then gives way, as it finds the same at many times the cost.
    """
    graphs = [c for c in order if c.has_graph and _competitors.scales(c.model, c.stages)]
    if not graphs or isinstance(order[0].model, Mixture):
        return graphs[:1]
    best = graphs[0]
    fine = [c for c in graphs if _competitors.has_fine_neighbours(c.model)]
    if not fine or fine[0] is best or fine[0].score <= best.score - _CLOSE:
        return [best]
    return fine[:1] if isinstance(best.model, ElasticNet) else [best, fine[0]]
