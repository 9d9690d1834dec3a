"""A mixture of subspaces."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import (
    check_choice,
    check_count,
    check_flag,
    check_n_clusters,
    check_number,
    random_generator,
)
from .._warnings import warn
from ..backends import Array, Backend, backend_of, to_host
from ..samples import Samples, check_dtype, distinct_samples, hand_back, place
from ..search import Count
from ..subspaces import Mixture, MixtureModel, log_densities, posterior
from . import _stored
from ._base import Estimator
from ._public import public


@public
class MixtureSubspaceClustering(Estimator):
    """A mixture of linear or affine subspaces, fitted by EM in linear time.

    It needs no graph, so it parts subspaces that cross or fill most of the space: planes in 3-D,
    hyperplanes, lines. A cluster is a Gaussian along its subspace, and all share one noise level.
    Wide data is fitted in its leading 32 principal components, or twice the largest `dim`.
    Its `normalize="auto"` leaves the rows as they are.

    Parameters
    ----------
    n_clusters : int or "auto"
        "auto" tries each number from 1 up, until three in a row gain nothing by BIC.
    dim : "auto", int or sequence of int
        The subspaces' dimension, or that of each.
    affine : bool
        Let the subspaces miss the origin. With `dim=0` the clusters are round, as in k-means.
    n_init : int
        Restarts, which run in one batch on a sample. The best goes on with all rows.
    tol : float
        The gain in log-likelihood, for each sample and iteration, to stop at.
    max_iter : int
    {common}

    Attributes
    ----------
    {clusters}
    weights_ : array of shape (n_clusters_,)
        The clusters' shares.
    embedding_ : array of shape (n, n_clusters_)
        Each row's probabilities.
    n_iter_, converged_, history_
        As in `solvers.Result`, with the gain in place of a gap.

    References
    ----------
    Tipping and Bishop, "Mixtures of probabilistic principal component analysers", 1999.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(300, 3, n_clusters=3, dim=2, random_state=0)
    >>> model = sg.MixtureSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_), model.dimensions_.tolist()
    (1.0, [2, 2, 2])
    """

    _schema = _stored.MIXTURE

    dim: Any
    affine: bool
    n_init: int
    tol: float
    max_iter: int

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        dim: int | str | Sequence[int] = "auto",
        affine: bool = False,
        n_init: int = 20,
        tol: float = 1e-4,
        max_iter: int = 300,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Any, y: Any = None, *, start: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored
        start : array of shape (n,), optional
            Labels to polish in place of the restarts, such as a graph model's. −1 is unknown.

        Returns
        -------
        self
        """
        backend, source = self._target_of_fit(X), backend_of(X)
        rng = random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            values = self._checked(X, backend)
            K, count = check_n_clusters(self.n_clusters, values.shape[0]), None
            data = place(values, backend, check_dtype(self.dtype), self._normalizes(), sparse=True)
            samples = distinct_samples(backend, data, affine=True)
            if start is not None:
                start = _checked_start(start, data.shape[0], K)
                K, start = int(start.max()) + 1, start[samples.kept]
            model = self._model(K)
            if K is None:
                evidence, fits = model.fit_each_count(backend, samples.X, rng)
                count = Count(evidence)
                mixture = fits[count.n_clusters - 1]
            else:
                mixture = model.fit(backend, samples.X, min(K, len(samples.kept)), rng, start=start)
            self._keep(backend, source, samples, mixture)
            self._keep_count(source, count)
            self._warn_if_short(K)
        return self

    def predict(self, X: Any) -> Array:
        """The most probable cluster of each row.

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
            labels = backend.xp.argmax(self._log_densities(X, backend), axis=1)
        return hand_back(labels, backend_of(X))

    def predict_proba(self, X: Any) -> Array:
        """The probability that each row belongs to each cluster.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        probabilities : array of shape (m, n_clusters_)
        """
        check_is_fitted(self, "labels_")
        backend = self._target(X)
        with backend.scope():
            probabilities = posterior(backend, self._log_densities(X, backend))[0]
        return hand_back(probabilities, backend_of(X))

    def _normalizes(self) -> bool:
        return super()._normalizes() and self.normalize != "auto"

    def _weights(self) -> np.ndarray:
        return to_host(self.weights_).astype(float)

    def _model(self, K: int | None) -> MixtureModel:
        affine, dimensions = check_flag("affine", self.affine), None
        if isinstance(self.dim, str):
            check_choice("dim, if it is not a number,", self.dim, ["auto"])
        else:
            each = np.iterable(self.dim)
            dimensions = tuple(
                check_count("dim", d, 0 if affine else 1)
                for d in (self.dim if each else [self.dim])
            )
            if each and len(dimensions) != K:
                raise ValueError(
                    f"dim has {len(dimensions)} entries for n_clusters={self.n_clusters!r}."
                )
            if max(dimensions) >= self.n_features_in_:
                raise ValueError(
                    f"dim must be below n_features={self.n_features_in_}, got {self.dim}."
                )
        limits = check_number("tol", self.tol, least=0), check_count("max_iter", self.max_iter)
        return MixtureModel(dimensions, affine, check_count("n_init", self.n_init), *limits)

    def _keep(self, backend: Backend, source: Backend, samples: Samples, mixture: Mixture) -> None:
        self._keep_subspaces(source, mixture.subspaces)
        logs = log_densities(backend, mixture.subspaces, samples.X, mixture.weights)
        self.labels_ = source.export(samples.spread_labels(mixture.labels))
        self.embedding_ = hand_back(samples.spread(backend, posterior(backend, logs)[0]), source)
        self.weights_ = hand_back(
            mixture.weights.astype(mixture.subspaces.directions.dtype), source
        )
        self.history_, (n_iter, gain) = mixture.history, mixture.history[-1]
        self.n_iter_, self.converged_ = int(n_iter), bool(gain <= self.tol)

    def _warn_if_short(self, K: int | None) -> None:
        if K is not None and self.n_clusters_ < K:
            advice = (
                "X has too few distinct rows, or fewer subspaces explain it. "
                "Try a lower dim, or affine=True."
            )
            warn(
                f"Found {self.n_clusters_} clusters, not n_clusters={K}: {advice}",
                ConvergenceWarning,
            )
        elif not self.converged_:
            advice = f"still gaining more than tol={self.tol:g}. Raise max_iter or tol."
            warn(
                f"The mixture stopped after {self.n_iter_} iterations, {advice}", ConvergenceWarning
            )


def _checked_start(start: Any, n: int, K: int | None) -> np.ndarray:
    labels = to_host(start)
    if labels.shape != (n,) or labels.dtype.kind not in "iu" or labels.max() < 0:
        raise ValueError(f"start must hold {n} whole labels, not all −1, got shape {labels.shape}.")
    names, numbers = np.unique(labels[labels >= 0], return_inverse=True)
    if K not in (None, len(names)):
        raise ValueError(f"start has {len(names)} clusters, and n_clusters={K}.")
    found = np.full(n, -1)
    found[labels >= 0] = numbers
    return found
