"""The transformer that fills missing entries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count
from .._warnings import quiet, warn
from ..backends import Array, Backend, backend_of, random_generator, slices, to_host
from ..execution import progress_bar
from ..samples import (
    Gappy,
    check_dtype,
    check_matrix,
    clip_to_fences,
    densify,
    fences_of,
    hand_back,
    has_data,
    rows_of,
    standardise,
    units_of,
    with_gaps_from,
)
from ..solvers import NoSolution
from ..storage import schemas
from ..subspaces import Union, complete, fit_union, is_cramped
from ._base import Fittable, estimator
from ._sparse import ElasticNetSubspaceClustering
from ._stages import Stages

_MOST_GUESSWORK = 0.2  # of the filled data's variance, that may be error with no warning
_DIMENSIONS = (31, 63, 127)  # limits on a subspace's; the next is tried if one leaves much error


@estimator()
class SubspaceImputer(OneToOneFeatureMixin, TransformerMixin, Fittable):
    """Fill NaN from a union of affine subspaces, and leave the other entries as they are.

    It fits a mixture of probabilistic PCA to the observed entries alone. Each subspace finds its
    own dimension, up to 31, and entries that are held out choose how many subspaces there are. So
    it also fills data whose subspaces together span the space, which low-rank completion cannot.

    A cell that lies over ten times its column's range outside it, such as a mark of −9999, gives a
    warning. It stays as it is, and has no part in any filling.

    Parameters
    ----------
    max_samples : int
        The subspaces are fitted to at most this many random rows, so that the time and memory are
        linear in n. Raise it if a subspace would have fewer than about 100 of them.
    min_value, max_value : float or array of shape (p,)
        The bounds on what is filled in, for all columns or for each. By default there are none.
    {parameters}

    Attributes
    ----------
    n_subspaces_ : int
        The number of subspaces that fill the gaps, which may exceed that of the clusters.
    validation_error_ : float
        The error on the held-out entries, as a fraction of the error of the column means.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Tipping and Bishop, "Mixtures of probabilistic principal component analysers", 1999,
    doi:10.1162/089976699300016728.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.outer(np.arange(40.0), [1, 2, 3])
    >>> X[10, 2] = np.nan
    >>> SubspaceImputer(random_state=0).fit_transform(X)[10].round(2)
    array([10., 20., 30.])
    """

    max_samples: int = 5000
    min_value: Any = -np.inf
    max_value: Any = np.inf

    _schema = schemas.IMPUTER

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the subspaces. It warns if too much is missing for a filling to mean much.

        Parameters
        ----------
        X : array or DataFrame of shape (n, p), with NaN for missing entries
        {parameters}
        """
        rng = random_generator(self.random_state)
        size = check_count("max_samples", self.max_samples)
        with self._fitting(X) as backend, (source := backend_of(X)).scope():
            values = self._check(X, reset=True)
            self._bounds()
            rows = rng.permutation(np.flatnonzero(has_data(values)))
            if not len(rows):
                raise ValueError("Every entry of X is missing, so there is nothing to fill from.")
            self._fences_ = fences_of(to_host(rows_of(source, values, rows[:size])))
            values = self._clip(values)
            self._units_, counts = units_of(values)
            sample = self._standardise(rows_of(source, values, rows[:size]), backend)
            with backend.scope():
                self._union_, error = fit_imputation(backend, sample, rng, self.verbose)
            self.n_subspaces_, self.validation_error_ = len(self._union_.weights), error
            self._warn(counts, len(rows))
        return self

    def transform(self, X: Any) -> Array:
        """Return X with each NaN replaced by its expected value, given the rest of its row.

        Parameters
        ----------
        X : array or DataFrame of shape (m, p)

        Returns
        -------
        filled : array of shape (m, p)
        """
        check_is_fitted(self, "n_subspaces_")
        backend, source, parts = self._target(X), backend_of(X), []
        with source.scope():
            values, bounds = self._check(X, reset=False), self._bounds()
            usable = self._clip(values)
            if len(empty := np.flatnonzero(~has_data(values))):
                warn(
                    f"{len(empty):,} row(s) have no entry at all, first row {empty[0]} (counting "
                    "from 0). They were filled with the mean, so their clusters mean nothing."
                )
            for rows in slices(values.shape[0], backend.sizes.scores // values.shape[1]):
                with backend.scope():
                    data = self._standardise(usable[rows, :], backend)
                    filled = complete(backend, self._union_, data)[0]
                parts.append(with_gaps_from(values[rows, :], filled, self._units_, bounds))
            return hand_back(source.join(parts), source)

    def _check(self, X: Any, *, reset: bool) -> Array:
        values = check_matrix(X, gaps=True)
        self._record_features(X, reset=reset)
        return densify(values) if issparse(values) else values

    def _bounds(self) -> np.ndarray:
        """Return two rows, with the least and the greatest filling of each column."""
        bounds = np.empty((2, self.n_features_in_))
        usual = {"min_value": -np.inf, "max_value": np.inf}
        for row, (name, given) in zip(
            bounds, {x: getattr(self, x) for x in usual}.items(), strict=True
        ):
            try:
                row[:] = usual[name] if given is None else to_host(given)
            except (ValueError, TypeError) as error:
                raise ValueError(
                    f"{name} must be a number, or one for each of the {len(row)} columns."
                ) from error
        if not np.all(bounds[0] < bounds[1]):
            raise ValueError("min_value must be below max_value in every column.")
        return bounds

    def _clip(self, values: Array) -> Array:
        if self._fences_ is None:
            return values
        usable, wild = clip_to_fences(values, self._fences_)
        if wild:
            warn(f"{wild}. They are kept, but fill no gap. If they mark no data, make them NaN.")
        return usable

    def _standardise(self, values: Array, backend: Backend) -> Gappy:
        dtype = check_dtype(self.dtype) if backend.has_float64 else "float32"
        return standardise(values, self._units_, backend, dtype)

    def _warn(self, counts: np.ndarray, n: int) -> None:
        """`counts` has the entries of each column, in the n rows that have any."""
        if len(empty := np.flatnonzero(counts == 0)):
            warn(
                f"{len(empty):,} column(s) have no entry at all, first column {empty[0]} (counting "
                "from 0). They are filled with 0."
            )
        missing = 1 - counts[counts > 0].mean() / n
        if missing * self.validation_error_**2 > _MOST_GUESSWORK:
            warn(
                f"Too much is missing for the filling to mean much: {missing:.0%} of the entries, "
                f"and held-out ones had {self.validation_error_:.0%} of the column means' error."
            )
        if is_cramped(self._union_, self.validation_error_, _DIMENSIONS[-1]):
            warn(
                f"A subspace needs more dimensions than the limit of {_DIMENSIONS[-1]}, "
                f"so held-out entries had {self.validation_error_:.0%} of the column means' error. "
                "scikit-learn's IterativeImputer has no such limit."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


# Filling missing entries from a union of subspaces, whose number held-out entries choose.

_HELD_OUT = 0.1  # of the observed entries
_ROWS_PER_CLUSTER = 15  # at least, in the mean
_ALWAYS_TRIED = 32  # clusters; subspaces that span the space gain nothing until they are parted
_GAIN = 0.98  # the fraction of the best error so far below which a fit is better
_CLUSTERED = 0.9  # the fraction of one subspace's error below which the clusters are real
_EXACT = 0.01  # the fraction of the column means' error that ends the search
_GRAPH = ElasticNetSubspaceClustering(alpha=5.0, tol=1e-2, affinity="sharp", cut="merge")


class _Effort(NamedTuple):
    rounds: int  # of moving each row to its likeliest subspace
    checks: int  # of each subspace's fit in a round
    dimensions: int = _DIMENSIONS[0]


_ROUGH, _FINE = _Effort(2, 2), _Effort(4, 10)


@dataclass
class _Filling:
    """The rows as one mixture fills and labels them."""

    backend: Backend
    union: Union
    filled: Array
    labels: np.ndarray
    dimensions: int  # the limit that it was fitted with

    @cached_property
    def _stages(self) -> Stages:
        """A constant column makes affine subspaces linear."""
        xp, filled = self.backend.xp, self.filled
        return Stages(self.backend, xp.concat([filled, xp.ones_like(filled[:, :1])], axis=1))

    def cut(self, K: int, rng: np.random.Generator) -> np.ndarray:
        """Return the labels of K clusters of the filled rows."""
        try:
            with quiet():
                labels = _GRAPH._partition(self._stages, K, rng).labels
        except NoSolution:
            return self.labels
        return _GRAPH._samples(self._stages).expand_labels(labels)


class _Trials:
    """The best filling so far, judged on observed entries that the fits do not see."""

    def __init__(self, backend: Backend, data: Gappy, rng: np.random.Generator) -> None:
        held = backend.asarray(rng.random(data.values.shape, np.float32) < _HELD_OUT)
        self.backend, self.data, self.rng = backend, data, rng
        self.seen = Gappy(*(backend.xp.where(held, 0.0, x) for x in data))
        together = np.zeros(data.values.shape[0], int)
        self.best = _refine(backend, self.seen, self.seen.values, together, _FINE)
        self.K, self.error = 1, self._error_of(self.best)

    def attempt(self, K: int, effort: _Effort) -> None:
        """Cluster the best filling, and fit a subspace to each cluster."""
        if self.error > _EXACT:
            self._try(self.best.cut(K, self.rng), K, effort)

    def deepen(self) -> None:
        """Raise the limit on the best filling's dimensions while that is what leaves error."""
        for limit in _DIMENSIONS[_DIMENSIONS.index(self.best.dimensions) + 1 :]:
            if is_cramped(self.best.union, self.error, self.best.dimensions):
                self._try(self.best.labels, self.K, _FINE._replace(dimensions=limit))

    def _try(self, labels: np.ndarray, K: int, effort: _Effort) -> None:
        found = _refine(self.backend, self.seen, self.best.filled, labels, effort)
        if (error := self._error_of(found)) < _GAIN * self.error:
            self.best, self.K, self.error = found, K, error

    def _error_of(self, filling: _Filling) -> float:
        xp, held = self.backend.xp, self.data.observed - self.seen.observed
        values = self.data.values * held
        sums = xp.stack([xp.sum((filling.filled * held - values) ** 2), xp.sum(values**2)])
        misses, baseline = self.backend.read(sums)[0].tolist()
        return float(np.sqrt(misses / baseline)) if baseline else 0.0


def fit_imputation(
    backend: Backend, data: Gappy, rng: np.random.Generator, verbose: bool
) -> tuple[Union, float]:
    """Return the mixture for standardised rows in a random order, and its held-out error.

    One subspace gives a first filling. Then 2, 4, 8, … subspaces are tried, and as a better filling
    has a better graph, the numbers around the best are tried again for as long as that helps.
    """
    n = data.values.shape[0]
    with progress_bar(verbose, "imputation", None, "fits") as bar:
        trials, K = _Trials(backend, data, rng), 2
        trials.deepen()
        single, single_error, before = trials.best, trials.error, np.inf
        while n >= K * _ROWS_PER_CLUSTER and max(_ALWAYS_TRIED, 4 * trials.K) >= K:
            trials.attempt(K, _ROUGH)
            bar.update()
            K *= 2
        if trials.error >= _CLUSTERED * single_error:  # false clusters would stay in the filling
            trials.best, trials.K, trials.error = single, 1, single_error
        while trials.K > 1 and trials.error < before:
            before = trials.error
            for K in (3 * trials.K // 4, trials.K, 3 * trials.K // 2):
                trials.attempt(K, _FINE)
                bar.update()
        if trials.K > 1:
            trials.deepen()
    filled = backend.xp.where(data.observed > 0, data.values, trials.best.filled)
    effort = _FINE._replace(dimensions=trials.best.dimensions)
    return _refine(backend, data, filled, trials.best.labels, effort).union, trials.error


def _refine(
    backend: Backend, data: Gappy, filled: Array, labels: np.ndarray, effort: _Effort
) -> _Filling:
    """Fit the clusters' subspaces and move each row to its likeliest, in turns."""
    for _ in range(effort.rounds):
        union, before = fit_union(backend, data, filled, labels, *effort[1:]), labels
        filled, labels = complete(backend, union, data)
        (labels,) = backend.read(labels)
        if np.mean(labels != before) < 0.01:
            break
    return _Filling(backend, union, filled, labels, effort.dimensions)
