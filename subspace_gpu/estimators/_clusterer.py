"""What every clusterer shares: it partitions the distinct rows, and fits a subspace to each."""

from dataclasses import field, fields
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import check_dictionary_shape, check_n_clusters
from .._options import option
from .._warnings import warn
from ..backends import Array, Backend, backend_of, random_generator, to_host
from ..samples import (
    Samples,
    check_dtype,
    check_matrix,
    compact,
    densify,
    hand_back,
    in_all_columns,
    in_columns,
    in_order_of,
    to_device,
    upload,
)
from ..storage import rows_as_begun, schemas
from ..subspaces import Landmarks, Subspaces, log_densities, memberships, posterior, votes
from ._base import Fittable, estimator
from ._n_clusters import Count
from ._stages import Partition, Points, Stages

Normalize = Literal["auto", True, False]
Warnings = tuple[tuple[str, type[Warning]], ...]

# The parameters that say how to run a model, and not which model it is.
_OF_THE_RUN = {"n_clusters", "n_jobs", "cache_size", "checkpoint", "client"}
_OF_THE_RUN |= {x.name for x in fields(Fittable)}


@estimator()
class Clusterer(ClusterMixin, Fittable):
    """The base of all clusterers.

    A fit has two halves, `_partition` and `_set_results`, so that the automatic model can compare
    many partitions and pay for the results of only one.
    """

    n_clusters: int | str | range = field(default="auto", kw_only=False)
    normalize: Normalize = option(
        "auto",
        "Scale rows to unit length, which is the default unless the model is affine.",
        'bool or "auto"',
    )

    _schema = schemas.GRAPH
    _why_fewer_clusters: ClassVar[str] = (
        "X has too few distinct rows once zero rows, copies and multiples are set aside."
    )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X.

        {parameters}
        """
        with self._fitting(X) as backend:
            self._fit_stages(backend_of(X), *self._stages(X, backend))
        return self

    def predict(self, X: Any) -> Array:
        """Label each row of X with the cluster whose subspace explains it best.

        The nearest fitted rows vote instead if there is a `view` or a `metric`, or if the clusters
        are so far from flat that such a vote gives the fitted rows their labels more often. A
        mixture never votes, and weighs each cluster by its prior probability.

        {parameters}

        Returns
        -------
        labels : array of shape (n,)
        """
        check_is_fitted(self, "labels_")
        with (backend := self._target(X)).scope():
            labels = backend.xp.argmax(self._memberships(X, backend), axis=1)
        return hand_back(labels, backend_of(X))

    def predict_proba(self, X: Any) -> Array:
        """Return each row's membership of each cluster. Its argmax is `predict(X)`.

        It is the posterior under the clusters' subspaces, or the fraction of the neighbours' votes.
        With many features the posterior is close to 0 or 1, and surer than it should be. The
        automatic model's `confidence_` says far better which fitted rows to doubt.

        {parameters}

        Returns
        -------
        probabilities : array of shape (n, n_clusters_)
        """
        check_is_fitted(self, "labels_")
        with (backend := self._target(X)).scope():
            found = self._memberships(X, backend)
        return hand_back(found, backend_of(X))

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-likelihood of X's rows under the subspaces. Higher is better.

        It is of the rows after normalisation, so compare models that normalise alike.

        {parameters}

        Returns
        -------
        score : float
        """
        check_is_fitted(self, "labels_")
        with (backend := self._target(X)).scope():
            likelihoods = posterior(backend, self._log_densities(X, backend))[1]
            return backend.scalar(backend.xp.mean(likelihoods))

    # What a subclass says of its model

    @property
    def _keeps_lengths(self) -> bool:
        """Whether the rows' lengths mean something, as they do for affine subspaces."""
        return False

    @property
    def _keeps_signs(self) -> bool:
        """Whether x and −x differ."""
        return self._keeps_lengths

    @property
    def _takes_sparse(self) -> bool:
        """Whether it can work on a sparse matrix without making it dense."""
        return False

    def _partition(self, stages: Stages, K: int, rng: np.random.Generator) -> Partition:
        """Split the samples into K clusters, or into fewer if there are too few samples."""
        raise NotImplementedError

    def _count(
        self, stages: Stages, allowed: range, rng: np.random.Generator
    ) -> tuple[Partition, Count]:
        """Estimate the number of clusters, and split the samples into so many."""
        raise NotImplementedError

    def _set_results(self, source: Backend, stages: Stages, partition: Partition) -> Warnings:
        """Set the fitted attributes, on the `source` of X. Return the warnings that are due."""
        raise NotImplementedError

    # The fit

    @property
    def _unit_rows(self) -> bool:
        return not self._keeps_lengths if self.normalize == "auto" else bool(self.normalize)

    def _model_parameters(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self) if x.name not in _OF_THE_RUN}

    def _points(self, stages: Stages) -> Points:
        """Return the rows that the model tells apart, ready for comparing partitions of them."""
        return Points(stages, self._unit_rows, self._keeps_signs)

    def _samples(self, stages: Stages) -> Samples:
        return self._points(stages).samples

    def _stages(
        self, X: Any, backend: Backend, dictionary: Any = None
    ) -> tuple[Stages, int | range]:
        """Return the checked data, and the number of clusters or the range to estimate it in."""
        given = check_matrix(X)
        self._record_features(X, reset=True)
        if dictionary is not None:
            dictionary = check_matrix(in_order_of(X, dictionary), "dictionary")
            check_dictionary_shape("dictionary", dictionary.shape, given.shape)
        narrow, used = compact(given)
        rows = rows_as_begun(getattr(self, "checkpoint", None), given, narrow)
        used = used if rows is narrow else None
        rows = upload(densify(rows) if issparse(rows) and not self._takes_sparse else rows, backend)
        stages = Stages(backend, rows, check_dtype(self.dtype), used, dictionary)
        return stages, check_n_clusters(self.n_clusters, rows.shape[0])

    def _fit_stages(
        self,
        source: Backend,
        stages: Stages,
        K: int | range,
        rng: np.random.Generator | None = None,
    ) -> None:
        rng, count = rng or random_generator(self.random_state), None
        if isinstance(K, range):
            partition, count = self._count(stages, K, rng)
        else:
            partition = self._partition(stages, K, rng)
        warnings = self._set_results(source, stages, partition)
        self._set_count(source, count)
        self._warn(K, warnings, count)

    def _warn(self, K: int | range, warnings: Warnings = (), count: Count | None = None) -> None:
        """A warning about the count stands in for any about its cut."""
        if self.n_clusters_ < (K if isinstance(K, int) else K[0]):
            message = f"Found {self.n_clusters_} clusters, not n_clusters={K}: "
            warn(message + self._why_fewer_clusters, ConvergenceWarning)
        if of_count := count and count.warning:
            warn(of_count)
        for message, category in warnings:
            if not of_count or category is not UserWarning:
                warn(message, category)

    def _set_clusters(
        self,
        source: Backend,
        labels: Array,
        subspaces: Subspaces,
        used: np.ndarray | None = None,
        landmarks: Landmarks | None = None,
    ) -> None:
        """`used` are the columns of sparse data, if the fit left out empty ones."""
        p, dtype = self.n_features_in_, subspaces.offsets.dtype
        pairs = zip(subspaces.directions, subspaces.dimensions, strict=True)
        bases = [in_all_columns(directions[:d].copy(), used, p) for directions, d in pairs]
        offsets = (subspaces.offsets.astype(float) * subspaces.scale).astype(dtype)
        self._subspaces_, self._used_columns_, self._landmarks_ = subspaces, used, landmarks
        self.labels_, self.n_clusters_ = source.export(labels), len(bases)
        self.bases_ = [hand_back(basis, source) for basis in bases]
        self.dimensions_ = source.export(subspaces.dimensions)
        self.offsets_ = hand_back(in_all_columns(offsets, used, p), source)

    def _set_count(self, source: Backend, count: Count | None) -> None:
        self.evidence_ = None if count is None else hand_back(count.evidence, source)
        self.runners_up_ = None if count is None else source.export(count.runners_up)
        self.levels_ = None
        if count:
            levels = {K: source.export(labels) for K, labels in count.levels.items()}
            self.levels_ = dict(sorted((levels | {self.n_clusters_: self.labels_}).items()))

    # New rows

    def _memberships(self, X: Any, backend: Backend) -> Array:
        data = self._new_rows(X, backend)
        if self._landmarks_:
            return votes(backend, self._landmarks_, data)
        return memberships(backend, self._subspaces_, data)

    def _new_rows(self, X: Any, backend: Backend) -> Array:
        """Return X as the fitted subspaces saw the data."""
        dtype = self._subspaces_.directions.dtype.name if backend.has_float64 else "float32"
        data = to_device(X, backend, dtype, self._unit_rows, sparse=True)
        self._record_features(X, reset=False)
        return in_columns(data, self._used_columns_)

    def _log_densities(self, X: Any, backend: Backend) -> Array:
        return log_densities(backend, self._subspaces_, self._new_rows(X, backend), self._priors())

    def _priors(self) -> np.ndarray:
        """Return each cluster's prior probability."""
        K = len(self._subspaces_.dimensions)
        sizes = np.bincount(to_host(self.labels_), minlength=K)[:K] + 1
        return np.asarray(sizes / sizes.sum())
