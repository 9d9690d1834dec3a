"""What every estimator shares: parameters, docs, backends, storage and scikit-learn's rules."""

import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .. import __all__ as _PUBLIC_NAMES
from .._options import check_fields, documented
from .._warnings import warn
from ..backends import Backend, get_backend, random_generator
from ..samples import check_dtype
from ..storage import FORMAT_VERSION, Schema, blank_estimator, upgrade, upgrade_parameters

ESTIMATORS: dict[str, type["Fittable"]] = {}  # the package's own, by name
_ROWS_TO_MATTER = 1000  # with fewer, a GPU spends its time on launches


@dataclass(eq=False, repr=False, kw_only=True)
class Fittable(BaseEstimator):
    """The base of all estimators. Their fields are their parameters."""

    backend: Any = None
    device: Any = None
    dtype: Any = None
    random_state: Any = None
    verbose: bool = False

    _schema: ClassVar[Schema]  # what a fit leaves; see `storage/_estimators.py`

    def __init_subclass__(cls, **options: Any) -> None:
        """Fill in the docstrings of its methods."""
        super().__init_subclass__(**options)
        for method in cls.__dict__.values():
            if inspect.isfunction(method) and "{parameters}" in (method.__doc__ or ""):
                documented()(method)

    def _check_parameters(self) -> None:
        """Refuse what a fit to any data would refuse."""
        check_fields(self)
        check_dtype(self.dtype)
        random_generator(self.random_state)

    def _target(self, X: Any) -> Backend:
        return get_backend(self.backend, self.device, like=X)

    def _announce(self, backend: Backend, X: Any) -> None:
        """Tell the user what will be slow in a fit of X there."""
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

    def _record_features(self, X: Any, *, reset: bool) -> None:
        """Record, or compare, the number and names of the features."""
        shaped = X if hasattr(X, "shape") else np.asarray(X)
        validate_data(self, shaped, skip_check_array=True, reset=reset)

    @contextmanager
    def _fitting(self, X: Any, *, afresh: bool = True) -> Iterator[Backend]:
        """Give the backend to fit X on. An error or an interrupt leaves the estimator as it was."""
        self._check_parameters()
        backend, before = self._target(X), dict(self.__dict__)
        if afresh:
            self._announce(backend, X)
            for name in [name for name in before if name.endswith("_")]:
                delattr(self, name)
        try:
            with backend.scope():
                yield backend
        except BaseException:
            self.__dict__ = before
            raise

    def __sklearn_clone__(self) -> Self:
        """A Dask client and a library's device object cannot be copied, so a clone shares them."""
        given, shared = self.get_params(deep=False).items(), ("client", "device")
        return type(self)(**{k: v if k in shared else clone(v, safe=False) for k, v in given})

    def __sklearn_tags__(self) -> Tags:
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
        state = upgrade_parameters(upgrade(state, state.pop("format_version", 1)))
        super().__setstate__(self._schema.from_stored(state))

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A pickle names the estimator as users do, so that its code is free to move."""
        if type(self) not in ESTIMATORS.values():
            return super().__reduce_ex__(protocol)
        return blank_estimator, (type(self).__name__,), self.__getstate__()


def check_parameters(estimator: Fittable) -> None:
    """Refuse an estimator's bad parameters now, for a caller that has work to do before its fit."""
    estimator._check_parameters()


def _is_large_float64(X: Any) -> bool:
    """Whether X would be fitted in float64, and has rows enough for arithmetic to take the time."""
    types = X.dtypes if hasattr(X, "columns") else [getattr(X, "dtype", "float64")]
    rows = X.shape[0] if getattr(X, "shape", ()) else len(X) if isinstance(X, list) else 0
    return rows >= _ROWS_TO_MATTER and any("float64" in str(kind).lower() for kind in types)


Kind = TypeVar("Kind", bound=Fittable)

# An estimator's docstring includes one of these by a line with its name in braces.
_SHARED = {
    "clusters": """
        labels_ : array of shape (n,)
            The cluster of each row, numbered from 0.
        n_clusters_ : int
            The number of clusters that were found.
        bases_ : list of arrays of shape (dimensions_[k], p)
            For each cluster, orthonormal rows that span it.
        dimensions_ : array of shape (n_clusters_,)
            The dimension of each cluster's subspace.
        offsets_ : array of shape (n_clusters_, p)
            A point on each subspace. It is zero if the model takes x and −x for one sample.
        levels_ : dict or None
            The labels for up to five values of K, from coarse to fine, with `labels_` among them.
            It is None unless K was estimated, as are the next two.
        evidence_, runners_up_ : arrays or None
            Entry K − 1 of `evidence_` is the evidence for K clusters, in the units of the rule that
            decided, and −∞ outside a given range. `runners_up_` has the three next best K.
        n_features_in_, feature_names_in_
            As in scikit-learn.""",
    "graph": """
        representation_matrix_, affinity_matrix_ : arrays or csr_arrays of shape (n, n)
            The coefficients C, with X ≈ C @ X after normalisation, and the graph made from them.
        embedding_ : array of shape (n, n_clusters_), or (n, n_eigenvectors)
            The spectral embedding: the graph's leading eigenvectors, with rows of unit length.
        eigenvalues_ : array
            The smallest eigenvalues of the graph's normalised Laplacian, in ascending order.
        n_iter_, converged_, gap_, history_
            The solver's progress; see `solvers.Result`.""",
    "error": """
        error_ : array of shape (n, p)
            The estimate of the noise, in the units of the rows after `normalize`. So unless that
            is off, X − `error_` is not the cleaned data.
        outlier_score_ : array of shape (n,)
            The length of each row of `error_`. `SubspaceOutliers` finds outliers more surely.
        denoised_ : array of shape (n, p)
            X less its estimated noise, in X's own units. It is absent with Gaussian noise.""",
    "example": """
        Examples
        --------
        >>> import subspace_gpu as sg
        >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
        >>> model = sg.ESTIMATOR(3, random_state=0).fit(X)
        >>> sg.metrics.clustering_accuracy(y, model.labels_)
        1.0""",
}


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def estimator(*sources: Any) -> Callable[[type[Kind]], type[Kind]]:
    """Make a class a dataclass, whose generated signature scikit-learn reads.

    The meaning and bounds of a parameter come from its `option`, or else from the `sources`, which
    are the solvers that it is passed to. A public class can also be saved.
    """

    def decorate(kind: type[Kind]) -> type[Kind]:
        def shared(line: re.Match[str]) -> str:
            text = textwrap.dedent(_SHARED[line[2]]).strip().replace("ESTIMATOR", kind.__name__)
            return textwrap.indent(text, line[1])

        kind = documented(*sources)(dataclass(eq=False, repr=False, kw_only=True)(kind))
        kind.__doc__ = re.sub(r"^( *)\{(\w+)\}$", shared, kind.__doc__ or "", flags=re.M)
        if kind.__name__ in _PUBLIC_NAMES:
            ESTIMATORS[kind.__name__] = kind
        return kind

    return decorate
