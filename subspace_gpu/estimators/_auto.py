"""Choosing a model without labels."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count
from ..backends import Array, Backend, backend_of, check_matrix
from ..execution import progress_bar
from ..spectral._clustering import check_n_clusters, random_generator
from ._base import Estimator
from ._samples import check_dtype, distinct_samples, rows_of, to_device
from ._search import FAILURES, Candidate, evaluate, explains_better, families, low_rank_candidate
from ._sparse import ThresholdingSubspaceClustering

_CLEAR_STRUCTURE = 0.25  # σ_{K+1} a quarter above those before it; Gaussian noise gives under 0.1
_SHARED = ("normalize", "backend", "device", "dtype", "verbose")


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
    normalize, backend, device, dtype, random_state, verbose
        As in the other estimators.

    Attributes
    ----------
    best_estimator_ : estimator
        Fitted, and as reusable as any other.
    search_results_ : list of dict
        For each candidate its `estimator`, `params`, `n_clusters`, `score` (NaN if it failed or
        has no graph), `error`, and whether it was `chosen`.

    Examples
    --------
    >>> from subspace_gpu.datasets import make_subspaces
    >>> X, _ = make_subspaces(200, n_clusters=4, noise=0.1, random_state=0)
    >>> AutoSubspaceClustering(random_state=0).fit(X).n_clusters_
    4
    """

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
        self.search_size = search_size
        self._store(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Search, then cluster the rows of X with the winner. `y` is ignored."""
        backend, rng = self._target(X), random_generator(self.random_state)
        seed = int(rng.integers(2**31))
        with self._all_or_nothing(afresh=True), backend.scope(), backend_of(X).scope():
            data = check_matrix(X)
            self._record_features(X, reset=True)
            n = data.shape[0]
            K = check_n_clusters(self.n_clusters, n)
            size = max(check_count("search_size", self.search_size, least=2), 50 * (K or 1))
            if n > size:
                data = rows_of(backend_of(data), data, np.sort(rng.choice(n, size, replace=False)))
            ranked = self._search(backend, data, K, n / data.shape[0], seed)
            winner = self._fit_first_that_works(X, ranked, seed)
            self.search_results_ = [
                _summary(candidate, candidate is winner) for candidate in ranked
            ]
            self._adopt_results()
        return self

    def predict(self, X: Any) -> Array:
        """The labels that `best_estimator_` gives."""
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.predict(X)

    def _search(
        self, backend: Backend, data: Array, K: int | None, growth: float, seed: int
    ) -> list[Candidate]:
        """All candidates, best first."""

        def distinct(normalize: bool, affine: bool) -> Array:
            moved = to_device(data, backend, check_dtype(self.dtype), normalize)
            return distinct_samples(backend, moved, affine).X

        X = distinct(self._normalizes(), affine=False)
        raw = distinct(self.normalize is True, affine=True)
        if X.shape[0] <= (K or 1):  # too few distinct rows for a graph to choose by
            return [Candidate(ThresholdingSubspaceClustering, {})]
        found: list[Candidate] = []
        with progress_bar(self.verbose, "search", None, "candidates") as bar:
            for family in families(backend, X, raw, growth):
                found += evaluate(backend, family, K, seed)
                bar.update(len(family.affinities))
        # Rounded, so that the order of the list and not of the last bits settles a tie.
        found.sort(key=lambda c: 1.0 if c.error else -float(f"{c.score:.3g}"))
        best = found[0]
        if best.error or K == 1 or best.structure >= _CLEAR_STRUCTURE:
            return found
        if max(candidate.structure for candidate in found) < _CLEAR_STRUCTURE:
            warnings.warn(
                f"The best graph shows no clear cluster structure with {best.n_clusters} clusters "
                f"(relative eigengap {best.structure:.2f}), so the labels may mean little.",
                UserWarning,
                stacklevel=3,
            )
        dense = low_rank_candidate(X, best.n_clusters or 1, seed)
        if not dense.error and explains_better(backend, X, dense.labels, best.labels):
            return [dense, *found]
        return [*found, dense]

    def _fit_first_that_works(self, X: Any, ranked: list[Candidate], seed: int) -> Candidate:
        for candidate in ranked:
            if candidate.error:
                continue
            K = self.n_clusters if "affinity" in candidate.params else candidate.n_clusters
            shared = self._parameters(*_SHARED) | {"n_clusters": K or self.n_clusters}
            model: Any = candidate.model(
                **copy.deepcopy(candidate.params), **shared, random_state=seed
            )
            try:
                self.best_estimator_ = model.fit(X)
                return candidate
            except FAILURES as error:
                candidate.error = f"{type(error).__name__}: {error}"
        reasons = dict.fromkeys(str(candidate.error) for candidate in ranked)
        raise ValueError("Every candidate failed. " + " ".join(reasons))

    def _adopt_results(self) -> None:
        fitted = vars(self.best_estimator_).items()
        self.__dict__.update({k: v for k, v in fitted if k.endswith("_") and not k.startswith("_")})


def _summary(candidate: Candidate, chosen: bool) -> dict[str, Any]:
    return {
        "estimator": candidate.model.__name__,
        "params": copy.deepcopy(candidate.params),
        "n_clusters": candidate.n_clusters,
        "score": candidate.score,
        "error": candidate.error,
        "chosen": chosen,
    }
