"""What every estimator shares: backends, types, storage and scikit-learn's conventions."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_choice
from .._warnings import warn
from ..backends import Array, Backend, get_backend, to_host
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
from ..storage import FORMAT_VERSION, Schema, upgrade
from ..subspaces import Subspaces, log_densities, posterior

Affinity = str | Mapping[str, Any]


class Estimator(ClusterMixin, BaseEstimator):
    """The base of all estimators."""

    n_clusters: Any
    affinity: Affinity
    normalize: bool | str
    backend: str | None
    device: Any
    dtype: Any
    random_state: Any
    verbose: bool
    labels_: Array
    n_clusters_: int

    _schema: ClassVar[Schema]  # what a fit leaves; see `_stored.py`

    def _set_parameters(self, arguments: dict[str, Any]) -> None:
        """Keep `__init__`'s arguments as they are, which is scikit-learn's rule."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def _parameters(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _is_affine(self) -> bool:
        return bool(getattr(self, "affine", False))

    def _is_signed(self) -> bool:
        """Whether x and −x differ."""
        return self._is_affine()

    def _normalizes(self) -> bool:
        check_choice("normalize", self.normalize, ("auto", True, False))
        return not self._is_affine() if self.normalize == "auto" else bool(self.normalize)

    def _target(self, X: Any) -> Backend:
        return get_backend(self.backend, self.device, like=X)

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

    def _warn_if_fewer(self, n_clusters: int | None) -> None:
        if n_clusters is not None and self.n_clusters_ < n_clusters:
            warn(
                f"Found {self.n_clusters_} clusters, not n_clusters={n_clusters}: X has too few "
                "distinct rows once zero rows, copies and multiples are set aside.",
                ConvergenceWarning,
            )

    def __sklearn_clone__(self) -> Self:
        shared = {"client": self.client} if hasattr(self, "client") else {}  # a live connection
        own = {name: value for name, value in self.get_params().items() if name not in shared}
        return type(self)(
            **{name: clone(value, safe=False) for name, value in own.items()}, **shared
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        self._schema.check(state)

    def __getstate__(self) -> dict[str, Any]:
        state = self._schema.to_stored(super().__getstate__())
        if "client" in state:
            state["client"] = None
        return state | {"format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        state = upgrade(state, state.pop("format_version", 1))
        super().__setstate__(self._defaults() | self._schema.from_stored(state))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        """For the parameters that an earlier release lacked, also in a user's subclass."""
        ours = (kind for kind in cls.__mro__ if kind.__module__ == "subspace_gpu")
        found = (p for kind in ours for p in inspect.signature(kind).parameters.values())
        return {parameter.name: parameter.default for parameter in found}
