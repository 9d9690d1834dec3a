"""What every estimator shares: backends, types, storage and scikit-learn's conventions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from .._checks import check_choice
from .._warnings import warn
from ..backends import Array, Backend, get_backend
from ..samples import hand_back
from ..storage import FORMAT_VERSION, Schema, upgrade
from ..subspaces import Subspaces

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
        super().__setstate__(self._schema.from_stored(state))


def describe(subspaces: Subspaces, source: Backend) -> tuple[list[Array], Array, Array]:
    """The clusters' bases, dimensions and offsets, in the input's library."""
    pairs = zip(subspaces.directions, subspaces.dimensions, strict=True)
    bases = [hand_back(directions[:d].copy(), source) for directions, d in pairs]
    offsets = (subspaces.offsets.astype(float) * subspaces.scale).astype(subspaces.offsets.dtype)
    return bases, source.export(subspaces.dimensions), hand_back(offsets, source)
