"""The fit that every graph-based estimator follows."""

from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count, check_n_clusters, check_number, random_generator
from ..backends import Array, Backend, backend_of
from ..execution import begun_by_first_release
from ..samples import (
    Samples,
    View,
    check_dtype,
    compact,
    densify,
    distinct_samples,
    hand_back,
    in_all_columns,
    place,
    principal_axes,
    rescale,
    rows_of,
    seen_through,
    view_of,
)
from ..search import Solved
from ..solvers import Execution, Result, SparseRows
from ..spectral import Cut, build_graph, recipe_of
from ..subspaces import Landmarks, landmarks_of, likeliest, vote
from . import _stored
from ._cutting import CuttingEstimator

_CHECKED, _FAITHFUL = 1000, 0.7  # rows, and the share of them that the subspaces must label alike


class GraphEstimator(CuttingEstimator):
    """Check, move to the device, solve, cut the graph, hand back. A model supplies `_solve`."""

    _schema = _stored.GRAPH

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
        self._check_cut()
        backend, source = self._target_of_fit(X), backend_of(X)
        rng = random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            values = self._checked(X, backend)
            K = check_n_clusters(self.n_clusters, values.shape[0])
            solved = self._solved(backend, values, K)
            cut, count = self._cut(solved, K, rng)
            labels = self._keep(source, solved, cut)
            self._keep_count(source, count)
            self._warn_if_fewer(K)
            self._warn_if_doubtful(cut, labels)
        return self

    def predict(self, X: Any) -> Array:
        """Label each row of X with the cluster whose subspace explains it best.

        The nearest fitted rows vote instead if there is a `view` or a `metric`, or if the clusters
        are so far from flat that their subspaces mislabel three in ten of the fitted rows.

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
            data = self._new_rows(X, backend)
            if landmarks := getattr(self, "_landmarks_", None):
                labels = vote(backend, landmarks, data)
            else:
                labels = likeliest(backend, self._subspaces_, data)
        return hand_back(labels, backend_of(X))

    def _solved(self, backend: Backend, values: Array, K: int | None) -> Solved:
        view, normalize, recipe = self._view(), self._normalizes(), recipe_of(self.affinity)
        data = place(values, backend, check_dtype(self.dtype), normalize, sparse=True)
        samples = distinct_samples(backend, data, self._is_signed())
        projection, seen, n = None, samples.X, len(samples.kept)
        if view:
            principal = principal_axes(backend, samples.X, view.axes_needed)
            projection = principal.leading(view.components, view.whiten)
            seen = seen_through(backend, projection, samples.X, normalize)
        if n > (K or 1) or (n > 1 and samples.all_distinct):
            result = self._solve(seen, backend)
        else:  # each distinct row is a cluster, and none expresses another
            nothing = np.zeros((n, n), f"f{backend.itemsize(seen)}")
            result = Result(coefficients=backend.asarray(nothing))
        graph = build_graph(backend, result.coefficients, recipe)
        return Solved(samples, projection, seen, result, graph)

    def _keep(self, source: Backend, solved: Solved, cut: Cut) -> np.ndarray:
        """Returns the distinct samples' labels."""
        backend, result = solved.graph.backend, solved.result
        labels = self._keep_cut(source, solved, cut)
        self.n_iter_, self.converged_ = result.n_iter, result.converged
        self.gap_, self.history_ = result.gap, result.history
        self._landmarks_ = self._voters(solved, labels)
        self._keep_extras(backend, source, solved.samples, result)
        return labels

    def _voters(self, solved: Solved, labels: np.ndarray) -> Landmarks | None:
        """For `predict`, where subspaces would not do."""
        backend, X = solved.graph.backend, solved.samples.X
        if solved.projection:
            return landmarks_of(backend, solved.projection, self._normalizes(), X, labels)
        if getattr(self, "metric", "angle") == "angle":
            rows = np.arange(0, len(labels), len(labels) // _CHECKED + 1)
            subspaces = self._subspaces_.trimmed()
            (found,) = backend.read(likeliest(backend, subspaces, rows_of(backend, X, rows)))
            if np.mean(found == labels[rows]) >= _FAITHFUL:
                return None
        return landmarks_of(backend, principal_axes(backend, X).projection, False, X, labels)

    def _view(self) -> View | None:
        return view_of(getattr(self, "view", None))

    def _is_signed(self) -> bool:
        return self._is_affine() or bool(self._view()) or recipe_of(self.affinity).positive

    def _compacted(self, X: Array) -> tuple[Array, np.ndarray | None]:
        if not issparse(X):
            return X, None
        if hasattr(self, "checkpoint") and begun_by_first_release(self._execution().checkpoint):
            return self._as_first_released(X), None
        X, used = compact(X)
        return densify(X) if issparse(X) and not self._runs_in_blocks() else X, used

    def _as_first_released(self, X: Array) -> Array:
        return densify(X)

    def _runs_in_blocks(self) -> bool:
        return False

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

    def _blocks(self, X: Array, backend: Backend) -> dict[str, Any]:
        """A block solver's options. A sparse X is on the host, and cannot say where to work."""
        options = self._parameters("dictionary_size") | {"execution": self._execution()}
        return options | backend.placement if issparse(X) else options

    def _refuse_blocks(self, setting: str) -> None:
        self._execution()  # checks them
        given = self._parameters("checkpoint", "client", "dictionary_size")
        if any(value is not None for value in given.values()):
            raise ValueError(
                f"checkpoint, client and dictionary_size need blocks, and {setting} has none."
            )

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
        if issparse(X):
            E = X - (C.tocsr() if isinstance(C, SparseRows) else backend.read(C)[0]) @ X
        elif E is None:
            E = X - (backend.combine(*C, X) if isinstance(C, SparseRows) else C @ X)
        own = backend_of(E)
        E = samples.spread(own, E)
        self.error_ = hand_back(in_all_columns(E, self._used_columns_, self.n_features_in_), source)
        E, scale = rescale(own, E)
        lengths = (
            np.sqrt((E * E).sum(axis=1)) if issparse(E) else own.xp.linalg.vector_norm(E, axis=1)
        )
        self.outlier_score_ = hand_back(lengths * scale, source)
