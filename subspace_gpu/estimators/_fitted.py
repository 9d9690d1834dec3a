"""What all that can be fitted shares: backends, storage and scikit-learn's conventions."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import validate_data

from .._warnings import warn
from ..backends import Backend, get_backend
from ..storage import FORMAT_VERSION, Schema, upgrade

_ROWS_TO_MATTER = 1000  # with fewer, a GPU spends its time on launches


class Fittable(BaseEstimator):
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

    def _target(self, X: Any) -> Backend:
        return get_backend(self.backend, self.device, like=X)

    def _target_of_fit(self, X: Any) -> Backend:
        """Return where to fit X, and tell the user what will be slow there."""
        backend = self._target(X)
        if self.verbose and self.backend == "auto":
            place = f"{backend.name} on {backend.device_name} ({backend.hardware})"
            print(f"backend='auto' chose {place}.", file=sys.stderr)
        if self.verbose and backend.first_fit:
            print(backend.first_fit, file=sys.stderr)
        if self.dtype is None and backend.slow_in_float64 and _is_large_float64(X):
            warn(
                f"X is float64, whose arithmetic is 32 to 64 times slower than float32's on "
                f"{backend.hardware}. Pass dtype='float32', or dtype='float64' to keep it."
            )
        return backend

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

    def __sklearn_clone__(self) -> Self:
        shared = {"client": self.client} if hasattr(self, "client") else {}  # a live connection
        own = {name: value for name, value in self.get_params().items() if name not in shared}
        return type(self)(
            **{name: clone(value, safe=False) for name, value in own.items()}, **shared
        )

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


def _is_large_float64(X: Any) -> bool:
    """Whether X would be fitted in float64, and has rows enough for arithmetic to take the time."""
    types = X.dtypes if hasattr(X, "columns") else [getattr(X, "dtype", "float64")]
    rows = X.shape[0] if getattr(X, "shape", ()) else len(X) if isinstance(X, list) else 0
    return rows >= _ROWS_TO_MATTER and any("float64" in str(kind).lower() for kind in types)
