"""Choosing a model without labels."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count, check_n_clusters, random_generator
from ..backends import Array, backend_of
from ..samples import check_dtype, check_matrix, distinct_samples, place, rows_of, upload
from ..search import FAILURES, Candidate, rank_candidates
from . import _stored
from ._base import Estimator
from ._public import ESTIMATORS, public

_SHARED = ("normalize", "backend", "device", "dtype", "verbose")


@public
class AutoSubspaceClustering(Estimator):
    """Try ridge, elastic-net, thresholding and affine models, and keep the clearest graph.

    Graphs are compared by their relative eigengap. If none is clear, the low-rank online model is
    tried too, and the partition whose subspaces explain the data better wins. The winner's fitted
    attributes, such as `labels_`, `n_clusters_` and `bases_`, are also this estimator's.

    Parameters
    ----------
    n_clusters : int or "auto"
    search_size : int
        Larger data is searched on a random sample of this many rows, or of 50 for each cluster if
        that is more. The winner is fitted on everything.
    {common}

    Attributes
    ----------
    {clusters}
    best_estimator_ : estimator
        Fitted, and as reusable as any other.
    search_results_ : list of dict
        For each candidate its `estimator`, `params`, `n_clusters`, `score` (NaN if it failed or
        has no graph), `error`, and whether it was `chosen`.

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
        backend, rng = self._target(X), random_generator(self.random_state)
        seed = int(rng.integers(2**31))
        with self._all_or_nothing(afresh=True), backend.scope():
            data = values = upload(check_matrix(X), backend)
            self._record_features(X, reset=True)
            n = data.shape[0]
            K = check_n_clusters(self.n_clusters, n)
            size = max(check_count("search_size", self.search_size, least=2), 50 * (K or 1))
            if n > size:
                with backend_of(data).scope():
                    data = rows_of(
                        backend_of(data), data, np.sort(rng.choice(n, size, replace=False))
                    )
            dtype, growth = check_dtype(self.dtype), n / data.shape[0]
            linear = place(data, backend, dtype, self._normalizes())
            linear = distinct_samples(backend, linear, affine=False).X
            raw = place(data, backend, dtype, self.normalize is True)
            raw = distinct_samples(backend, raw, affine=True).X
            ranked = rank_candidates(backend, linear, raw, K, growth, seed, self.verbose)
            winner = self._fit_first_that_works(X, values, ranked, seed)
            self.search_results_ = [
                _summary(candidate, candidate is winner) for candidate in ranked
            ]
            self.__dict__.update(_results_of(self.best_estimator_))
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

    def _fit_first_that_works(
        self, X: Any, values: Any, ranked: list[Candidate], seed: int
    ) -> Candidate:
        for candidate in ranked:
            if candidate.error:
                continue
            K = self.n_clusters if "affinity" in candidate.params else candidate.score.n_clusters
            shared = self._parameters(*_SHARED) | {"n_clusters": K or self.n_clusters}
            model: Any = ESTIMATORS[candidate.model](
                **copy.deepcopy(candidate.params), **shared, random_state=seed
            )
            try:
                self.best_estimator_ = model._fit(X, values)
                return candidate
            except FAILURES as error:
                candidate.error = f"{type(error).__name__}: {error}"
        reasons = dict.fromkeys(str(candidate.error) for candidate in ranked)
        raise ValueError("Every candidate failed. " + " ".join(reasons))

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        super()._check_stored(state)
        if missing := [name for name in _results_of(state["best_estimator_"]) if name not in state]:
            raise ValueError(f"{missing[0]} is missing.")


def _results_of(model: Any) -> dict[str, Any]:
    fitted = vars(model).items()
    return {name: value for name, value in fitted if name.endswith("_") and name[0] != "_"}


def _summary(candidate: Candidate, chosen: bool) -> dict[str, Any]:
    return {
        "estimator": candidate.model,
        "params": copy.deepcopy(candidate.params),
        "n_clusters": candidate.score.n_clusters,
        "score": candidate.score.value,
        "error": candidate.error,
        "chosen": chosen,
    }
