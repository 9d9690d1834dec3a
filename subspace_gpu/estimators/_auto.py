"""Choosing a model without labels."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_count, check_n_clusters, random_generator
from .._warnings import warn
from ..backends import Array, backend_of
from ..samples import check_dtype
from ..search import Candidate, Search, SearchData, carry_over
from . import _stored
from ._base import Estimator
from ._public import ESTIMATORS, public

_SHARED = ("normalize", "backend", "device", "dtype", "verbose")
_OF_THE_GRAPH = "representation_matrix_", "affinity_matrix_", "eigenvalues_", "gap_"
_ROWS_PER_CLUSTER = 50


@public
class AutoSubspaceClustering(Estimator):
    """Try several views of the data, graphs, cuts and mixtures, and keep the best partition.

    A partition scores well if it cuts little of every graph, has no tiny cluster, and lies on
    subspaces. The winner's fitted attributes, such as `labels_` and `bases_`, are also this
    estimator's. If a mixture wins, the matrices and `eigenvalues_` are those of the best graph.

    Parameters
    ----------
    n_clusters : int or "auto"
    search_size : int
        Larger data is searched on a random sample of this many rows, or of 50 for each cluster if
        that is more. The winner is then fitted on everything, in linear time.
    {common}

    Attributes
    ----------
    {clusters}
    best_estimator_ : estimator
        Fitted, and as reusable as any other.
    search_results_ : list of dict
        For each candidate its `estimator`, `params`, `n_clusters`, `score` (NaN if it failed),
        `error`, and whether it was `chosen`. Those on all rows come before those on a sample.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(200, n_clusters=4, noise=0.1, random_state=0)
    >>> sg.AutoSubspaceClustering(random_state=0).fit(X).n_clusters_
    4
    """

    _schema = _stored.AUTO

    search_size: int

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        search_size: int = 3000,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Search, then cluster the rows of X with the winner.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        backend, source = self._target_of_fit(X), backend_of(X)
        rng = random_generator(self.random_state)
        seed, count = int(rng.integers(2**31)), None
        check_choice("normalize", self.normalize, ("auto", True, False))
        with self._all_or_nothing(afresh=True), backend.scope():
            values = self._checked(X, backend)
            K = check_n_clusters(self.n_clusters, values.shape[0])
            whole = SearchData(backend, values, check_dtype(self.dtype), self.normalize)
            shuffled, size = rng.permutation(values.shape[0]), self._sample_size(K or 1)
            search = Search(whole.among(shuffled[:size]), seed, self.verbose)
            if K is None:
                count = search.count()
                K = count.n_clusters
                if size < min(self._sample_size(K), len(shuffled)):
                    size = self._sample_size(K)
                    search = Search(whole.among(shuffled[:size]), seed, self.verbose)
            order = search.choose(K)
            clear = search.shows_clusters(order, K) and (count is None or count.clear)
            if search.data is not whole:
                order = carry_over(order, whole, np.sort(shuffled[:size]), K, seed) + order

            winner = self._keep_first_that_works(X, order, whole, K, seed)
            self.search_results_ = [_summary(c, K, c is winner) for c in order]
            self._keep_count(source, count)
            if not clear:
                warn(
                    f"X shows no clear cluster structure with {K} clusters, "
                    "so the labels may mean little."
                )
        return self

    def predict(self, X: Any) -> Array:
        """The labels that `best_estimator_` gives.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        labels : array of shape (m,)
        """
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.predict(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The score that `best_estimator_` gives: a mean log-likelihood. Higher is better.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)
        y : ignored

        Returns
        -------
        score : float
        """
        check_is_fitted(self, "best_estimator_")
        return float(self.best_estimator_.score(X))

    def _sample_size(self, K: int) -> int:
        return max(check_count("search_size", self.search_size, least=2), _ROWS_PER_CLUSTER * K)

    def _keep_first_that_works(
        self, X: Any, order: list[Candidate], whole: SearchData, K: int, seed: int
    ) -> Candidate:
        for candidate in order:
            if candidate.error:
                continue
            with candidate.attempt():
                self.best_estimator_ = self._fitted(X, candidate, whole, K, seed)
                graphs = (c for c in order if c.source and c.source.data is whole and not c.error)
                if candidate.mixture and (graph := next(graphs, None)):
                    found = _results_of(self._fitted(X, graph, whole, K, seed))
                    self.__dict__.update({name: found[name] for name in _OF_THE_GRAPH})
                self.__dict__.update(_results_of(self.best_estimator_))
                return candidate
        reasons = dict.fromkeys(str(candidate.error) for candidate in order)
        raise ValueError("Every candidate failed. " + " ".join(reasons))

    def _fitted(self, X: Any, candidate: Candidate, whole: SearchData, K: int, seed: int) -> Any:
        """The candidate's estimator. It takes over the search's work, if that was on all rows."""
        shared = self._parameters(*_SHARED) | {"n_clusters": K, "random_state": seed}
        model = ESTIMATORS[candidate.model](**copy.deepcopy(candidate.params), **shared)
        if len(candidate.labels) < whole.shape[0]:
            return model.fit(X)
        model._record_features(X, reset=True)
        model._used_columns_, source = self._used_columns_, backend_of(X)
        model._keep_count(source, None)
        if candidate.source:
            model._keep(source, candidate.source.solved, candidate.cut)
        else:
            model._keep(whole.backend, source, whole.points, candidate.mixture)
        return model

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        super()._check_stored(state)
        if missing := [name for name in _results_of(state["best_estimator_"]) if name not in state]:
            raise ValueError(f"{missing[0]} is missing.")


def _results_of(model: Any) -> dict[str, Any]:
    fitted = vars(model).items()
    return {name: value for name, value in fitted if name.endswith("_") and name[0] != "_"}


def _summary(candidate: Candidate, K: int, chosen: bool) -> dict[str, Any]:
    return {
        "estimator": candidate.model,
        "params": copy.deepcopy(candidate.params),
        "n_clusters": K,
        "score": candidate.score,
        "error": candidate.error,
        "chosen": chosen,
    }
