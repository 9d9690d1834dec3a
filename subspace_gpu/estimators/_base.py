"""What every clusterer shares: its input, its subspaces and its score."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._warnings import warn
from ..backends import Array, Backend, to_host
from ..samples import (
    check_matrix,
    compact,
    hand_back,
    in_all_columns,
    in_columns,
    to_device,
    upload,
)
from ..search import Count
from ..subspaces import Subspaces, log_densities, posterior
from ._fitted import Fittable

Affinity = str | Mapping[str, Any]


class Estimator(ClusterMixin, Fittable):
    """The base of all clusterers."""

    n_clusters: Any
    affinity: Affinity
    normalize: bool | str
    labels_: Array
    n_clusters_: int

    def _is_affine(self) -> bool:
        return bool(getattr(self, "affine", False))

    def _is_signed(self) -> bool:
        """Whether x and −x differ."""
        return self._is_affine()

    def _normalizes(self) -> bool:
        check_choice("normalize", self.normalize, ("auto", True, False))
        return not self._is_affine() if self.normalize == "auto" else bool(self.normalize)

    def _checked(self, X: Any, backend: Backend) -> Array:
        """X for a fit, on the device if it is dense. Sparse X loses its empty columns."""
        values = check_matrix(X)
        self._record_features(X, reset=True)
        values, self._used_columns_ = self._compacted(values)
        return upload(values, backend)

    def _compacted(self, X: Array) -> tuple[Array, np.ndarray | None]:
        return compact(X)

    def _new_rows(self, X: Any, backend: Backend) -> Array:
        """X as the fitted subspaces saw the data."""
        dtype = self._subspaces_.directions.dtype.name if backend.has_float64 else "float32"
        data = to_device(X, backend, dtype, self._normalizes(), sparse=True)
        self._record_features(X, reset=False)
        return in_columns(data, getattr(self, "_used_columns_", None))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-likelihood of X's rows under the clusters' subspaces. Higher is better.

        It is of the rows after normalisation, so compare models that normalise alike.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)
        y : ignored

        Returns
        -------
        score : float
        """
        check_is_fitted(self, "labels_")
        backend = self._target(X)
        with backend.scope():
            likelihoods = posterior(backend, self._log_densities(X, backend))[1]
            return backend.scalar(backend.xp.mean(likelihoods))

    def _log_densities(self, X: Any, backend: Backend) -> Array:
        return log_densities(backend, self._subspaces_, self._new_rows(X, backend), self._weights())

    def _weights(self) -> np.ndarray:
        K = len(self._subspaces_.dimensions)
        sizes = np.bincount(to_host(self.labels_), minlength=K)[:K] + 1
        return np.asarray(sizes / sizes.sum())

    def _keep_subspaces(self, source: Backend, subspaces: Subspaces) -> None:
        """With the clusters' bases, dimensions and offsets in the input's library."""
        used, p = getattr(self, "_used_columns_", None), self.n_features_in_
        pairs = zip(subspaces.directions, subspaces.dimensions, strict=True)
        bases = [in_all_columns(directions[:d].copy(), used, p) for directions, d in pairs]
        offsets = (subspaces.offsets.astype(float) * subspaces.scale).astype(
            subspaces.offsets.dtype
        )
        self._subspaces_, self.n_clusters_ = subspaces, len(bases)
        self.bases_ = [hand_back(basis, source) for basis in bases]
        self.dimensions_ = source.export(subspaces.dimensions)
        self.offsets_ = hand_back(in_all_columns(offsets, used, p), source)

    def _keep_count(self, source: Backend, count: Count | None) -> None:
        self.evidence_ = None if count is None else hand_back(count.evidence, source)
        self.runners_up_ = None if count is None else source.export(count.runners_up)

    def _warn_if_fewer(self, n_clusters: int | None) -> None:
        if n_clusters is not None and self.n_clusters_ < n_clusters:
            warn(
                f"Found {self.n_clusters_} clusters, not n_clusters={n_clusters}: X has too few "
                "distinct rows once zero rows, copies and multiples are set aside.",
                ConvergenceWarning,
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
