"""The search: on a sample first, and then among its finalists on all rows."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from .._warnings import quiet
from ..execution import progress_bar
from ..spectral import SHOWS_CLUSTERS, relative_eigengap
from ..subspaces import MixtureModel, evidence_of, has_gross_errors
from ._candidates import (
    FAILURES,
    Candidate,
    carried_candidate,
    cut_candidates,
    mixture_candidate,
    mixtures,
)
from ._count import Count, estimate_count
from ._data import SearchData
from ._graphs import NEIGHBOURS, NET, Source, coarse_sources, robust_source, sources, sources_for
from ._score import ranked

_FEW_FEATURES = 10  # in which subspaces may cross so often that no graph parts them
_MOST_FOR_ROBUST = 1000  # rows; its solver is dense
_FEWEST_TO_COUNT = 4
_CLOSE = 0.15  # in the score


class Search:
    """On one set of rows. Its graphs serve both the count and the choice."""

    def __init__(self, data: SearchData, seed: int, verbose: bool) -> None:
        self.data, self.seed, self.verbose = data, seed, verbose
        self.sources = list(sources(data))

    def count(self) -> Count:
        data, witnesses = self.data, []
        if (distinct := self._distinct()) < _FEWEST_TO_COUNT:
            return Count(np.eye(distinct)[-1])
        for source in (*self.sources, *coarse_sources(data)):
            with quiet(), suppress(*FAILURES):  # the choice will report it
                witnesses.append((source.solved.graph, source.samples))
        if not witnesses:
            return Count(np.ones(1))
        return estimate_count(witnesses, data.points, data.products, self.seed, cache(self._mixed))

    def _mixed(self, affine: bool) -> list[np.ndarray]:
        data, rng = self.data, np.random.default_rng(self.seed)
        if not 1 < data.shape[1] <= _FEW_FEATURES:
            return []
        model = MixtureModel(None, affine, restarts=20, tol=1e-3, max_iter=60)
        return [fit.labels for fit in model.fit_each_count(data.backend, data.points.X, rng)[1]]

    def _distinct(self) -> int:
        data = self.data
        return len((data.points if data.shape[1] == 1 else data.samples(data.unit, False)).kept)

    def choose(self, K: int) -> list[Candidate]:
        """All candidates, best first."""
        data, found = self.data, []
        if self._distinct() <= K or K == 1:  # there is nothing to choose
            return [Candidate(NEIGHBOURS, {"metric": "euclidean"} if data.shape[1] == 1 else {})]
        offered = [s for s in (*self.sources, *sources_for(data, K)) if len(s.samples.kept) > K]
        with quiet(), progress_bar(self.verbose, "search", len(offered) + 1, "models") as bar:
            for source in offered:
                found += cut_candidates(source, K, source.cuts, self.seed)
                bar.update()
            found += [mixture_candidate(data, params, K, self.seed) for params in mixtures(data, K)]
            order = ranked(data, _judges(found), found, K)
            if self._needs_robust_model(order[0]):
                robust = robust_source(data)
                found += cut_candidates(robust, K, robust.cuts, self.seed)
                order = ranked(data, _judges(found), found, K)
            bar.update()
        return order

    def _needs_robust_model(self, best: Candidate) -> bool:
        data = self.data
        if best.error or not 2 * data.shape[1] <= data.shape[0] <= _MOST_FOR_ROBUST:
            return False
        return has_gross_errors(data.backend, data.points.X, best.labels[data.points.kept])

    def shows_clusters(self, order: Sequence[Candidate], K: int) -> bool:
        """Whether some graph has a gap there, or the winner explains more than one cluster does."""
        cuts = [candidate.cut for candidate in order if candidate.cut]
        gaps = [relative_eigengap(cut.spectrum.eigenvalues, K) for cut in cuts]
        if not gaps or order[0].error or max(gaps) >= SHOWS_CLUSTERS:
            return True
        labels = order[0].labels[self.data.points.kept]
        apart, together = evidence_of(self.data.products(True), [labels, 0 * labels], affine=True)
        return bool(apart > together)


def _judges(candidates: Sequence[Candidate]) -> list[Source]:
    return list({id(c.source): c.source for c in candidates if c.source and not c.error}.values())


def carry_over(
    order: Sequence[Candidate], data: SearchData, rows: np.ndarray, K: int, seed: int
) -> list[Candidate]:
    """The winner on the sample at `rows`, for all of the data, best first.

    A graph of more rows has other weak places. So its cuts compete again, with each other and with
    the sample's own labels, spread over it.
    """
    winner, start = order[0], np.full(data.shape[0], -1)
    if winner.error or not len(winner.labels):
        return []
    start[rows], found = winner.labels, []
    with quiet():
        if winner.mixture:
            found.append(mixture_candidate(data, winner.params, K, seed, start))
        for finalist, source in _finalists(order):
            cuts = dict.fromkeys([finalist.params["cut"], "merge", "reseed"])
            own = cut_candidates(source.on(data), K, cuts, seed)
            found += [*own, carried_candidate(own[0], start)]
        return ranked(data, _judges(found), found, K)


def _finalists(order: Sequence[Candidate]) -> list[tuple[Candidate, Source]]:
    """The best graph, and close behind it one of fine neighbours, which gains most from more rows.

    The elastic net then gives way, as it finds the same at many times the cost.
    """
    graphs = [(c, c.source) for c in order if c.source and not c.error and c.source.scales]
    if not graphs or order[0].mixture:
        return graphs[:1]
    best = graphs[0][0]
    fine = [(c, source) for c, source in graphs if source.fine and c.score > best.score - _CLOSE]
    if not fine or fine[0][0] is best:
        return graphs[:1]
    return fine[:1] if best.model == NET else [graphs[0], fine[0]]
