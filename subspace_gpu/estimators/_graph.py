"""The fit that every graph-based estimator follows."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count, check_n_clusters, check_number, random_generator
from ..backends import Array, Backend, backend_of
from ..samples import Samples, check_dtype, distinct_samples, hand_back, rescale, to_device
from ..solvers import Execution, Result, SparseRows
from ..spectral import recipe_of
from ..subspaces import likeliest
from . import _stored
from ._base import Estimator, describe
from ._partition import partition


class GraphEstimator(Estimator):
    """Check, move to the device, solve, cut the graph, hand back. A model supplies `_solve`."""

    _schema = _stored.GRAPH
    _takes_sparse = False

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        return self._fit(X, X)

    def _fit(self, X: Any, values: Any) -> Self:
        """`values` is X, or a copy that is already on the device."""
        recipe_of(self.affinity)
        backend, source, rng = self._target(X), backend_of(X), random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            dtype, affine = check_dtype(self.dtype), self._is_affine()
            data = to_device(values, backend, dtype, self._normalizes(), sparse=self._takes_sparse)
            self._record_features(X, reset=True)
            K = check_n_clusters(self.n_clusters, data.shape[0])
            samples = distinct_samples(backend, data, affine)
            result = self._represent(backend, samples, K)
            found = partition(backend, samples, result.coefficients, K, self.affinity, affine, rng)

            self.labels_ = source.export(self._spread_labels(samples, found.labels))
            self.representation_matrix_ = hand_back(found.C, source)
            self.affinity_matrix_ = hand_back(found.W, source)
            self.embedding_ = hand_back(found.embedding, source)
            self.eigenvalues_ = hand_back(found.eigenvalues, source)
            self._subspaces_, self.n_clusters_ = found.subspaces, len(found.subspaces.dimensions)
            self.bases_, self.dimensions_, self.offsets_ = describe(found.subspaces, source)
            self.n_iter_, self.converged_ = result.n_iter, result.converged
            self.gap_, self.history_ = result.gap, result.history
            self._keep_extras(backend, source, samples, result)
            self._warn_if_fewer(K)
        return self

    def predict(self, X: Any) -> Array:
        """Label each row of X with the cluster whose subspace explains it best.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        labels : array of shape (m,)
        """
        check_is_fitted(self, "labels_")
        backend = self._target(X)
        with backend.scope():
            dtype = self._subspaces_.directions.dtype.name if backend.has_float64 else "float32"
            data = to_device(X, backend, dtype, self._normalizes(), sparse=True)
            self._record_features(X, reset=False)
            labels = likeliest(backend, self._subspaces_, data)
        return hand_back(labels, backend_of(X))

    def _represent(self, backend: Backend, samples: Samples, n_clusters: int | None) -> Result:
        n = len(samples.kept)
        if n > (n_clusters or 1) or (n > 1 and samples.all_distinct):
            return self._solve(samples.X, backend)
        # Each distinct row is a cluster, and none expresses another.
        zero = np.zeros((n, n), f"f{backend.itemsize(samples.X)}")
        return Result(coefficients=backend.asarray(zero))

    def _spread_labels(self, samples: Samples, labels: np.ndarray) -> np.ndarray:
        return samples.spread_labels(labels)

    def _solve(self, X: Array, backend: Backend) -> Result:
        raise NotImplementedError

    def _stopping(self) -> dict[str, Any]:
        """The solver's options. A limit that is None keeps the solver's own default."""
        limits = {k: v for k, v in self._parameters("tol", "max_iter").items() if v is not None}
        check_number("tol", limits.get("tol", 0), least=0)
        check_count("max_iter", limits.get("max_iter", 1))
        return limits | {"verbose": self.verbose}

    def _execution(self) -> Execution:
        return Execution(**self._parameters("n_jobs", "cache_size", "checkpoint", "client"))

    def _refuse_blocks(self, setting: str) -> None:
        execution = self._execution()
        if execution.checkpoint is not None or execution.client is not None:
            raise ValueError(f"checkpoint and client need blocks, and {setting} has none.")

    def _keep_extras(
        self, backend: Backend, source: Backend, samples: Samples, result: Result
    ) -> None:
        """Attributes that only some models have."""


class ErrorEstimator(GraphEstimator):
    """A model with a noise term, which exposes the error that it estimates."""

    _schema = _stored.GRAPH_WITH_ERROR

    def _keep_extras(
        self, backend: Backend, source: Backend, samples: Samples, result: Result
    ) -> None:
        E, C, X = result.error, result.coefficients, samples.X
        if E is None:
            E = X - (backend.combine(*C, X) if isinstance(C, SparseRows) else C @ X)
        E = samples.spread(backend, E)
        self.error_ = hand_back(E, source)
        E, scale = rescale(backend, E)
        self.outlier_score_ = hand_back(backend.xp.linalg.vector_norm(E, axis=1) * scale, source)
