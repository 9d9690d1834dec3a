"""What every estimator shares, and the fit that every graph-based one follows."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_choice, check_count, check_number
from ..backends import Array, Backend, backend_of, get_backend, move, rescale, to_host
from ..solvers import Execution, Result, SparseRows
from ..spectral._affinity import build_graph, recipe_of
from ..spectral._clustering import (
    check_n_clusters,
    cut_graph,
    random_generator,
)
from ._samples import Samples, check_dtype, distinct_samples, to_device
from ._subspaces import Subspaces, complete_labels, costs

Affinity = str | Mapping[str, Any]

SHARED_DOC = """
    Other Parameters
    ----------------
    n_clusters : int or "auto"
        "auto" reads it from the gap in the graph's eigenvalues.
    affinity : "pruned", "plain" or dict
        How coefficients become a graph; see `spectral.affinity_matrix`.
    normalize : bool or "auto"
        Scale rows to unit length. "auto" does so unless the model is affine.
    backend : {"numpy", "cupy", "torch", "jax", "auto"}, optional
        By default the input's own library. "auto" takes a GPU if one works.
    device : str, optional
        Such as "cpu", "cuda" or "cuda:1".
    dtype : {"float32", "float64"}, optional
        By default float64 for float64 input, and float32 for any other.
    random_state : int or Generator, optional
    verbose : bool
        Show progress bars.
    n_jobs, cache_size, checkpoint, client
        On the estimators that work in blocks; see `solvers.Execution`.

    Attributes
    ----------
    labels_, embedding_ : arrays with a row for each sample
    n_clusters_ : int
    eigenvalues_ : array
        The smallest of the normalised Laplacian, ascending.
    representation_matrix_, affinity_matrix_ : arrays or csr_arrays of shape (n, n)
        C with X ≈ C @ X after normalisation, and the graph.
    bases_, dimensions_, offsets_
        For each cluster, orthonormal rows that span it, their number, and a point on it.
    n_iter_, converged_, gap_, history_
        See `solvers.Result`.
    """


class Estimator(ClusterMixin, BaseEstimator):
    """Backends, types and scikit-learn's conventions."""

    n_clusters: Any
    affinity: Affinity
    normalize: bool | str
    backend: str | None
    device: Any
    dtype: Any
    random_state: Any
    verbose: bool

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep `__init__`'s arguments as they are, which is scikit-learn's rule."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _parameters(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _is_affine(self) -> bool:
        return bool(getattr(self, "affine", False))

    def _normalizes(self) -> bool:
        check_choice("normalize", self.normalize, ("auto", True, False))
        return not self._is_affine() if self.normalize == "auto" else bool(self.normalize)

    def _target(self, X: Any) -> Backend:
        return get_backend(self.backend, self.device, like=X)

    def _record_features(self, X: Any, *, reset: bool) -> None:
        """Record, or compare, the number and names of the features."""
        shaped = X if hasattr(X, "shape") else np.asarray(X)
        validate_data(self, shaped, skip_check_array=True, reset=reset)

    @contextmanager
    def _all_or_nothing(self, *, afresh: bool) -> Iterator[None]:
        """An error or an interrupt leaves the estimator exactly as it was."""
        before = dict(vars(self))
        if afresh:
            for name in [name for name in before if name.endswith("_")]:
                delattr(self, name)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _keep_subspaces(self, source: Backend, subspaces: Subspaces) -> None:
        self._subspaces_, self.n_clusters_ = subspaces, len(subspaces.dimensions)
        pairs = zip(subspaces.directions, subspaces.dimensions, strict=True)
        self.bases_ = [hand_back(directions[:d].copy(), source) for directions, d in pairs]
        self.dimensions_ = source.export(subspaces.dimensions)
        offsets = subspaces.offsets.astype(float) * subspaces.scale
        self.offsets_ = hand_back(offsets.astype(subspaces.offsets.dtype), source)

    def _warn_if_fewer(self, n_clusters: int | None) -> None:
        if n_clusters is not None and self.n_clusters_ < n_clusters:
            warnings.warn(
                f"Found {self.n_clusters_} clusters, not n_clusters={n_clusters}: X has too few "
                "distinct rows once zero rows, copies and multiples are set aside.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _cut(
        self, backend: Backend, source: Backend, samples: Samples, C: Any, rng: np.random.Generator
    ) -> None:
        """The spectral step, from coefficients over the distinct samples to every result."""
        K = check_n_clusters(self.n_clusters, len(samples.origins))
        W = build_graph(backend, C, recipe_of(self.affinity))
        cut = cut_graph(backend, W, K and min(K, len(samples.kept)), rng)
        labels, subspaces = complete_labels(backend, samples.X, cut, self._is_affine())
        self.labels_ = source.export(self._spread_labels(samples, labels))
        self._keep_subspaces(source, subspaces)
        self._warn_if_fewer(K)
        C = samples.square(backend, C.tocsr() if isinstance(C, SparseRows) else C, symmetric=False)
        self.representation_matrix_ = hand_back(C, source)
        self.affinity_matrix_ = hand_back(samples.square(backend, W, symmetric=True), source)
        dtype = subspaces.directions.dtype
        embedding = samples.spread(
            backend_of(None), cut.embedding.astype(dtype), samples.ratios != 0
        )
        self.embedding_ = hand_back(embedding, source)
        self.eigenvalues_ = hand_back(cut.eigenvalues.astype(dtype), source)

    def _spread_labels(self, samples: Samples, labels: np.ndarray) -> np.ndarray:
        """Copies follow their origin. Zero rows, which lie in every subspace, join the largest."""
        return np.where(samples.ratios != 0, labels[samples.origins], np.bincount(labels).argmax())

    def __sklearn_clone__(self) -> Self:
        shared = {"client": self.client} if hasattr(self, "client") else {}  # a live connection
        own = {name: value for name, value in self.get_params().items() if name not in shared}
        return type(self)(
            **{name: clone(value, safe=False) for name, value in own.items()}, **shared
        )

    def __getstate__(self) -> dict[str, Any]:
        state = copy.copy(super().__getstate__())
        return state | {"client": None} if "client" in state else state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class GraphEstimator(Estimator):
    """Validate, move to the device, solve, cut the graph, hand back. A model supplies `_solve`."""

    _takes_sparse = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = (cls.__doc__ or "").rstrip() + "\n" + SHARED_DOC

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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X. `y` is ignored."""
        recipe_of(self.affinity)
        backend, source, rng = self._target(X), backend_of(X), random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            samples = self._samples(X, backend)
            n, K = len(samples.kept), 1 if self.n_clusters == "auto" else self.n_clusters
            if n > K or (n > 1 and samples.all_distinct):
                result = self._solve(samples.X, backend)
            else:  # each distinct row is a cluster, and none expresses another
                zero = np.zeros((n, n), f"f{backend.itemsize(samples.X)}")
                result = Result(coefficients=backend.asarray(zero))
            self._cut(backend, source, samples, result.coefficients, rng)
            self.n_iter_, self.converged_ = result.n_iter, result.converged
            self.gap_, self.history_ = result.gap, result.history
            self._keep_extras(backend, source, samples, result)
        return self

    def predict(self, X: Any) -> Array:
        """Label each row of X with the cluster whose subspace explains it best."""
        check_is_fitted(self, "labels_")
        backend = self._target(X)
        with backend.scope():
            dtype = self._subspaces_.directions.dtype.name if backend.has_float64 else "float32"
            data = to_device(X, backend, dtype, self._normalizes(), sparse=True)
            self._record_features(X, reset=False)
            return backend_of(X).export(costs(backend, self._subspaces_, data).argmin(axis=1))

    def _samples(self, X: Any, backend: Backend) -> Samples:
        dtype = check_dtype(self.dtype)
        data = to_device(X, backend, dtype, self._normalizes(), sparse=self._takes_sparse)
        self._record_features(X, reset=True)
        check_n_clusters(self.n_clusters, data.shape[0])
        return distinct_samples(backend, data, self._is_affine())

    def _keep_extras(
        self, backend: Backend, source: Backend, samples: Samples, result: Result
    ) -> None:
        """Attributes that only some models have."""


class ErrorEstimator(GraphEstimator):
    """A model with a noise term, which exposes the error that it estimates."""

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


def hand_back(x: Any, source: Backend) -> Any:
    """A result in the input's library and on its device. Sparse matrices stay SciPy's."""
    if issparse(x):
        return x
    if not source.has_float64 and backend_of(x).itemsize(x) == 8:
        x = to_host(x).astype(np.float32)
    return move(x, source)
