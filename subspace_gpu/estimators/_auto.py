"""Choosing a model without labels."""

import copy
from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, Self

from .._options import option
from ..backends import Array, Backend, backend_of, random_generator, to_host
from ..samples import hand_back
from ..storage import schemas
from ._base import estimator
from ._candidates import Candidate
from ._clusterer import Clusterer
from ._score import agreement, confidence
from ._search import Outcome, Search

_OF_A_GRAPH = ("representation_matrix_", "affinity_matrix_", "eigenvalues_", "gap_")


@estimator()
class AutoSubspaceClustering(Clusterer):
    """Try several graphs, cuts and mixtures of subspaces, and keep the best partition.

    A partition scores well if it cuts little of every graph, has no tiny cluster, and lies on
    subspaces. The winner's fitted attributes, such as `labels_` and `bases_`, and its predictions
    are this estimator's. If a mixture wins, the matrices and `eigenvalues_` are the best graph's.

    {parameters}

    Attributes
    ----------
    {clusters}
    agreement_ : float
        How far the five most similar partitions of other models agree with `labels_`, from 0 to 1.
        Below 0.85 the fit warns, unless the clusters are clean subspaces. A model of version 0.2 or
        earlier has None.
    confidence_ : array of shape (n,)
        How far each row's cluster is the same in the other models, from 0 to 1. It ranks the rows
        by how likely their labels are right, and is no probability.
    best_estimator_ : estimator
        The winner. It is fitted, and can be used as any other estimator can.
    search_results_ : list of dict
        Each candidate has its `estimator`, `params`, `n_clusters`, `score` (NaN if it failed),
        `error`, and whether it was `chosen`. Those fitted to all rows come before those fitted to a
        sample. A failure also gives a warning, unless the model merely has no solution for this
        data.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(200, n_clusters=4, noise=0.1, random_state=0)
    >>> sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_
    4
    """

    n_clusters: int | str | range = field(default="auto", kw_only=False)
    search_size: int = option(
        3000,
        """Larger data is searched on a random sample of this many rows. It has at least 50 for each
        cluster. The winner is then fitted on everything, in linear time.""",
        least=2,
    )

    _schema = schemas.AUTO
    _takes_sparse = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X.

        {parameters}
        """
        with self._fitting(X) as backend:
            source, rng = backend_of(X), random_generator(self.random_state)
            stages, K = self._stages(X, backend)
            search = Search(stages, self.normalize, int(rng.integers(2**31)), self.verbose)
            found = search.run(K, self.search_size, rng)
            winner = self._set_winner(X, search, found)
            self._used_columns_, self._landmarks_ = stages.used_columns, None
            self.search_results_ = [_summary(c, found.K, c is winner) for c in found.order]
            self._set_count(source, found.estimate)
            labels, dtype = to_host(self.labels_), self.best_estimator_._subspaces_.directions.dtype
            rivals = found.rivals(winner, len(labels))
            self.agreement_ = agreement(labels, rivals)
            self.confidence_ = hand_back(confidence(labels, rivals).astype(dtype), source)
            self.best_estimator_._warn(K)
            search.report(found, labels, self.agreement_)
        return self

    def _set_winner(self, X: Any, search: Search, found: Outcome) -> Candidate:
        """Take the results of the best candidate that can give them."""
        graphs = [c for c in found.order if c.solution and c.stages is search.whole]
        for candidate in (c for c in found.order if not c.error):
            with candidate.attempt():
                best = self._as_estimator(candidate, X, search, found.K)
                results = _results_of(best)
                if graphs and "affinity_matrix_" not in results:
                    graph = self._as_estimator(graphs[0], X, search, found.K)
                    results |= {name: getattr(graph, name) for name in _OF_A_GRAPH}
                self.best_estimator_: Clusterer = best
                self.__dict__.update(results)
                return candidate
        reasons = dict.fromkeys(str(candidate.error) for candidate in found.order)
        raise ValueError("Every candidate failed. " + " ".join(reasons))

    def _as_estimator(self, candidate: Candidate, X: Any, search: Search, K: int) -> Clusterer:
        """Return a candidate as an estimator of X, refitted if it has seen only a sample."""
        model = replace(
            candidate.model,
            **copy.deepcopy(candidate.model._model_parameters()),
            n_clusters=K,
            backend=self.backend,
            device=self.device,
            dtype=self.dtype,
            random_state=search.seed,
            verbose=self.verbose,
        )
        model._record_features(X, reset=True)
        if candidate.partition and candidate.stages is search.whole:
            model._set_results(backend_of(X), search.whole, candidate.partition)
            model._set_count(backend_of(X), None)
        else:
            model._fit_stages(backend_of(X), replace(search.whole), K)
        return model

    def _memberships(self, X: Any, backend: Backend) -> Array:
        return self.best_estimator_._memberships(X, backend)

    def _log_densities(self, X: Any, backend: Backend) -> Array:
        return self.best_estimator_._log_densities(X, backend)

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        super()._check_stored(state)
        if missing := [name for name in _results_of(state["best_estimator_"]) if name not in state]:
            raise ValueError(f"{missing[0]} is missing.")


def _results_of(model: Clusterer) -> dict[str, Any]:
    fitted = model.__dict__.items()
    return {name: value for name, value in fitted if name.endswith("_") and name[0] != "_"}


def _summary(candidate: Candidate, K: int, chosen: bool) -> dict[str, Any]:
    given = copy.deepcopy(candidate.model._model_parameters()).items()
    return {
        "estimator": type(candidate.model).__name__,
        "params": {name: x for name, x in given if x is not None and name != "normalize"},
        "n_clusters": K,
        "score": candidate.score,
        "error": candidate.error,
        "chosen": chosen,
    }
