"""A mixture of subspaces, which needs no graph."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import ANY_COUNT, check_choice, check_count
from .._options import option, warn_of_ignored
from ..backends import Array, Backend, backend_of, random_generator, to_host
from ..samples import hand_back
from ..storage import schemas
from ..subspaces import COORDINATES, MixtureEM, log_densities, posterior
from ._base import estimator
from ._clusterer import Clusterer, Warnings
from ._n_clusters import Count, by_count, only_allowed
from ._stages import Partition, Stages


@estimator()
class MixtureSubspaceClustering(Clusterer):
    """A mixture of linear or affine subspaces, fitted by EM in linear time.

    It needs no graph, so it parts subspaces that cross or fill most of the space: planes in 3-D,
    hyperplanes, lines. A cluster is a Gaussian along its subspace, and all share one noise level.
    Wide data is fitted in its leading 32 principal components, or twice the largest `dim`.
    Its `normalize="auto"` leaves the rows as they are.

    Parameters
    ----------
    n_clusters : int, "auto" or range
        The number of clusters. "auto" tries each number from 1 up, until three in a row gain
        nothing by the Bayesian information criterion. A range bounds the choice.
    {parameters}

    Attributes
    ----------
    {clusters}
    weights_ : array of shape (n_clusters_,)
        The prior probability of each cluster.
    embedding_ : array of shape (n, n_clusters_)
        The probability that each row belongs to each cluster.
    n_iter_, converged_, history_
        As in `solvers.Result`, with the gain in place of a gap.

    References
    ----------
    Tipping and Bishop, "Mixtures of probabilistic principal component analysers", 1999,
    doi:10.1162/089976699300016728.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(300, 3, n_clusters=3, dim=2, random_state=0)
    >>> model = sg.MixtureSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_), model.dimensions_.tolist()
    (1.0, [2, 2, 2])
    """

    dim: int | Literal["auto", "full"] | Sequence[int] = option(
        "auto",
        """The subspaces' dimension, or that of each. "full" gives each cluster a whole covariance
        matrix and no shared noise, as a Gaussian mixture does.""",
        '"auto", "full", int or sequence of int',
    )
    affine: bool = option(
        False,
        "Let the subspaces miss the origin. With `dim=0` the clusters are round, as in k-means.",
    )
    init: Literal["flats", "ward"] = option(
        "flats",
        """The start. "flats" takes subspaces through the neighbours of random rows. "ward" starts
        once, from Ward's linkage of up to 2,000 rows, which also finds clusters of a few rows.""",
    )
    n_init: int = option(
        20,
        "The number of restarts. They run in one batch on a sample, and the best gets all rows.",
    )
    tol: float = option(
        1e-4, "The gain in log-likelihood, for each sample and iteration, to stop at.", least=0
    )
    max_iter: int = option(300, "The most iterations. Stopping there gives a `ConvergenceWarning`.")

    _schema = schemas.MIXTURE
    _keeps_lengths = _takes_sparse = True
    _why_fewer_clusters = (
        "X has too few distinct rows, or fewer subspaces explain it. "
        "Try a lower dim, or affine=True."
    )

    def fit(self, X: Any, y: Any = None, *, start: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        {parameters}
        start : array of shape (n,), optional
            Labels to polish in place of the restarts, such as a graph model's. −1 is unknown.
            The clusters keep their order, so labels from 0 to K − 1 keep their numbers. One that
            loses all its rows stays, with a weight of zero.
        """
        with self._fitting(X) as backend:
            changed = {"init": self.init != "flats", "n_init": self.n_init != 20}
            if start is not None:
                warn_of_ignored("a given start", **changed)
            elif self.init == "ward":
                warn_of_ignored("init='ward'", n_init=changed["n_init"])
            source, (stages, K) = backend_of(X), self._stages(X, backend)
            if start is None:
                self._check_dim(K)
                self._fit_stages(source, stages, K)
                return self
            start = _checked_start(start, stages.X.shape[0], K)
            self._check_dim(K := int(start.max()) + 1)
            partition = self._partition(stages, K, random_generator(self.random_state), start)
            self._warn(K, self._set_results(source, stages, partition))
            self._set_count(source, None)
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._dimensions()

    def _dimensions(self) -> tuple[int, ...] | None:
        """Return one dimension for all clusters or one for each, or None if they are no numbers."""
        if isinstance(self.dim, str):
            check_choice("dim, if it is not a number,", self.dim, ["auto", "full"])
            return None
        given = self.dim if isinstance(self.dim, Iterable) else [self.dim]
        return tuple(check_count("dim", dimension, 0 if self.affine else 1) for dimension in given)

    def _check_dim(self, K: int | range) -> None:
        if (dimensions := self._dimensions()) is None:
            return
        if np.iterable(self.dim) and len(dimensions) != K:
            raise ValueError(
                f"dim has {len(dimensions)} entries for n_clusters={self.n_clusters!r}."
            )
        if max(dimensions) >= (p := self.n_features_in_):
            raise ValueError(f"dim must be below n_features={p}, got {self.dim}.")

    @property
    def _em(self) -> MixtureEM:
        full, ward = str(self.dim) == "full", self.init == "ward"
        limits = self.n_init, self.tol, self.max_iter
        return MixtureEM(self._dimensions(), self.affine, *limits, full, ward)

    def _count(
        self, stages: Stages, allowed: range, rng: np.random.Generator
    ) -> tuple[Partition, Count]:
        evidence, partitions = self._partitions(stages, rng, allowed)
        reached = allowed if allowed[0] <= len(evidence) else range(len(evidence) + 1)
        count, expand = Count(only_allowed(reached, evidence)), self._samples(stages).expand_labels
        levels = by_count(expand(partitions[K - 1].labels) for K in count.runners_up)
        return partitions[count.n_clusters - 1], replace(count, levels=levels)

    def _partition(
        self, stages: Stages, K: int, rng: np.random.Generator, start: np.ndarray | None = None
    ) -> Partition:
        """`start` gives labels of all rows to improve, with −1 for those that are unknown."""
        samples, em = self._samples(stages), self._em
        usual_axes = (
            self.affine and stages.X.shape[1] > COORDINATES and not any(em.dimensions or ())
        )
        found = em.fit(
            stages.backend,
            samples.X,
            min(K, len(samples.kept)),
            rng,
            start=None if start is None else start[samples.kept],
            principal=stages.axes(self._unit_rows) if usual_axes else None,
        )
        return Partition(found.labels, mixture=found)

    def _partitions(
        self, stages: Stages, rng: np.random.Generator, allowed: range = ANY_COUNT
    ) -> tuple[np.ndarray, list[Partition]]:
        """Return the evidence and the partition for 1, 2, … clusters, until more gain nothing."""
        X = self._samples(stages).X
        evidence, fits = self._em.fit_each_count(stages.backend, X, rng, allowed)
        return evidence, [Partition(found.labels, mixture=found) for found in fits]

    def _set_results(self, source: Backend, stages: Stages, partition: Partition) -> Warnings:
        backend, samples, found = stages.backend, self._samples(stages), partition.mixture
        assert found
        labels, subspaces = samples.expand_labels(partition.labels), found.subspaces
        self._set_clusters(source, labels, subspaces, stages.used_columns)
        logs = log_densities(backend, subspaces, samples.X, found.weights)
        self.embedding_ = hand_back(samples.expand(backend, posterior(backend, logs)[0]), source)
        self.weights_ = hand_back(found.weights.astype(subspaces.directions.dtype), source)
        self.history_, (n_iter, gain) = found.history, found.history[-1]
        self.n_iter_, self.converged_ = int(n_iter), bool(gain <= self.tol)
        stopped = (
            f"The mixture stopped after {self.n_iter_} iterations, still gaining more than "
            f"tol={self.tol:g}. Raise max_iter or tol."
        )
        return () if self.converged_ else ((stopped, ConvergenceWarning),)

    def _memberships(self, X: Any, backend: Backend) -> Array:
        return posterior(backend, self._log_densities(X, backend))[0]

    def _priors(self) -> np.ndarray:
        return to_host(self.weights_).astype(float)


def _checked_start(start: Any, n: int, K: int | range) -> np.ndarray:
    labels = to_host(start)
    if labels.shape != (n,) or labels.dtype.kind not in "iu" or labels.max() < 0:
        raise ValueError(f"start must hold {n} whole labels, not all −1, got shape {labels.shape}.")
    names, numbers = np.unique(labels[labels >= 0], return_inverse=True)
    if len(names) not in ([K] if isinstance(K, int) else K):
        raise ValueError(f"start has {len(names)} clusters, and n_clusters={K}.")
    found = np.full(n, -1)
    found[labels >= 0] = numbers
    return found
