"""Online low-rank subspace clustering."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import (
    check_choice,
    check_count,
    check_flag,
    check_n_clusters,
    check_number,
    random_generator,
)
from ..backends import Array, Backend, backend_of, require_memory
from ..samples import Chunks, check_dtype, distinct_samples, hand_back, rows_of
from ..search import Count, Solved
from ..solvers import Result
from ..solvers.online import (
    Learner,
    Stream,
    Weights,
    label_sample,
    learn_epochs,
    reservoir_size,
    start_stream,
)
from ..spectral import build_graph, kernel_graph, recipe_of
from ..subspaces import fit_subspaces, likeliest
from . import _stored
from ._base import Affinity
from ._cutting import CuttingEstimator
from ._public import public

_CLUSTERS_IF_UNKNOWN = 10  # that the basis makes room for
_ENTRIES_PER_ROW = 20_000  # that building the sparse graph holds at its peak


@public
class OnlineSubspaceClustering(TransformerMixin, CuttingEstimator):
    """Learn a basis for the union of subspaces from a stream (Shen, Li and Xu's OLRSC).

    Parameters
    ----------
    n_clusters : int
        With `assign="spectral"`, also "auto".
    rank : int, optional
        Rows of the basis, at most the number of features. By default 5·n_clusters, capped.
    batch_size : int
        Samples for each update of the basis. 1 is the paper's algorithm.
    n_epochs : int
        Passes that `fit` makes.
    assign : {"kmeans", "spectral"}
        k-means on the coefficients V, or a cut of the graph of their squared cosines, which also
        parts subspaces around the origin. With an `affinity` that has no `keep`, such as "plain",
        the graph is the paper's, from C = VUᵀ, and needs n × n memory.
    fit_weight, error_weight : float
        λ₁ on the squared residual, and λ₂ on the sparse error, by default 1/√n_features.
    shuffle : bool
        Whether `fit` takes the rows in random order.
    {affinity}
    {common}

    Attributes
    ----------
    components_ : array of shape (rank, n_features)
    {clusters}
    embedding_ : array of shape (n, rank) or (n, n_clusters_)
        The coefficients, or the spectral embedding. None after `fit` on a large memory map.
        After `partial_fit`, it and `labels_` are of the last batch.
    n_samples_seen_, n_iter_ : int
        Rows learned from, counted once in each epoch, and passes over the last X.
    converged_ : bool
        Always True.
    representation_matrix_, affinity_matrix_, eigenvalues_
        With `assign="spectral"`, as in the other estimators. The first is an n × n array, which
        is formed when it is first read.

    References
    ----------
    Shen, Li and Xu, "Online low-rank subspace clustering by basis dictionary pursuit", ICML 2016.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(400, 30, random_state=0)
    >>> model = sg.OnlineSubspaceClustering(3, rank=12).partial_fit(X[:200]).partial_fit(X[200:])
    >>> model.transform(X).shape
    (400, 12)
    """

    _schema = _stored.ONLINE

    rank: int | None
    batch_size: int
    n_epochs: int
    assign: str
    fit_weight: float
    error_weight: float | None
    shuffle: bool

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        rank: int | None = None,
        batch_size: int = 128,
        n_epochs: int = 2,
        assign: str = "kmeans",
        fit_weight: float = 1.0,
        error_weight: float | None = None,
        shuffle: bool = True,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn afresh from X, which may be a memory map larger than memory.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored
        dictionary : array of shape (n, p), optional
            An atom for each row other than itself, as in the paper's OLRSC2.

        Returns
        -------
        self
        """
        backend, source = self._target_of_fit(X), backend_of(X)
        rng = random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            data, atoms = self._inputs(X, dictionary, backend, check_dtype(self.dtype))
            self._record_features(X, reset=True)
            n, spectral = data.shape[0], self.assign == "spectral"
            K = check_n_clusters(self.n_clusters, n)
            if spectral:
                self._require_room_for_graph(data)
            stream = start_stream(data, K or _CLUSTERS_IF_UNKNOWN, self.rank, rng)
            learner = self._learner(backend, stream)
            passes = self._parameters("n_epochs", "shuffle", "verbose")
            U = learn_epochs(learner, data, rng, atoms=atoms, keep_atoms=spectral, **passes)
            sample = label_sample(learner, data, K or 1, rng)

            if spectral:
                count = self._cut_coefficients(source, learner, data, U, K, rng)
                labels, embedding = self.labels_, self.embedding_
            else:
                count, subspaces = None, fit_subspaces(backend, sample.X, sample.labels, False)
                self._keep_subspaces(source, subspaces)
                if len(sample.places) == n:
                    order = np.argsort(sample.places)
                    labels, embedding = sample.labels[order], rows_of(backend, sample.V, order)
                elif isinstance(X, np.memmap):
                    labels, embedding = data.map(lambda Z: learner.classify(Z)[:1], source)[0], None
                else:
                    labels, embedding = data.map(learner.classify, source)
            self._keep(source, learner, labels, embedding)
            self._keep_count(source, count)
            self.n_iter_ = self.n_epochs
            self._warn_if_fewer(K)
        return self

    def partial_fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn from more rows, in their order. On an error the model stays exactly as it was.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored
        dictionary : array of shape (n, p), optional
            An atom for each row other than itself, as in the paper's OLRSC2.

        Returns
        -------
        self
        """
        source, first = backend_of(X), not hasattr(self, "_stream_")
        backend = self._target_of_fit(X) if first else self._target(X)
        if self.assign == "spectral" or hasattr(self, "affinity_matrix_"):
            raise ValueError(
                "partial_fit needs assign='kmeans': a graph takes all samples at once."
            )
        with self._all_or_nothing(afresh=False), backend.scope():
            dtype = check_dtype(self.dtype) if first else self._working_type(backend)
            data, atoms = self._inputs(X, dictionary, backend, dtype)
            self._record_features(X, reset=first)
            if first:
                rng = random_generator(self.random_state)
                self._stream_ = start_stream(data, self.n_clusters, self.rank, rng)
            elif len(self._stream_.centres.counts) != self.n_clusters:
                raise ValueError(
                    "n_clusters has changed since the stream began: call fit, or clone."
                )
            learner = self._learner(backend, self._stream_)
            for rows in data.split(np.arange(data.shape[0]), self.batch_size):
                learner.follow(data.read(rows), None if atoms is None else atoms.read(rows))
            self._keep(source, learner, *data.map(learner.classify, source))
            if learner.restarted:
                sample = backend.asarray(learner.reservoir)
                (labels,) = backend.read(learner.classify(sample)[0])
                self._keep_subspaces(source, fit_subspaces(backend, sample, labels, affine=False))
            self.n_iter_ = 1
        return self

    def transform(self, X: Any) -> Array:
        """The coefficients V, with X ≈ V @ components_ + sparse_error(X) after normalisation.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        V : array of shape (m, rank)
        """
        return self._apply(X, lambda learner, Z: learner.encode(Z)[0])

    def sparse_error(self, X: Any) -> Array:
        """The gross errors that the model finds in X, after normalisation.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        E : array of shape (m, p)
        """
        return self._apply(X, lambda learner, Z: learner.encode(Z)[1])

    def predict(self, X: Any) -> Array:
        """The nearest centre, or after the spectral step the subspace that explains a row best.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (m, p)

        Returns
        -------
        labels : array of shape (m,)
        """

        def label(learner: Learner, Z: Array) -> Array:
            if hasattr(self, "affinity_matrix_"):
                return likeliest(learner.backend, self._subspaces_, Z)
            return learner.classify(Z)[0]

        return hand_back(self._apply(X, label), backend_of(X))

    @cached_property
    def representation_matrix_(self) -> Array:
        if (factors := vars(self).get("_factors_")) is None:
            raise AttributeError("representation_matrix_ needs a fit with assign='spectral'.")
        source, (V, U) = backend_of(self.labels_), factors
        require_memory(source, len(V) ** 2 * V.itemsize, "representation_matrix_")
        with source.scope():
            return hand_back(source.asarray(V) @ source.asarray(U).mT, source)

    def _require_room_for_graph(self, data: Chunks) -> None:
        (n, p), dense = data.shape, not recipe_of(self.affinity).keep
        entries = (5 * n if dense else _ENTRIES_PER_ROW) + 12 * p
        require_memory(data.backend, entries * n * data.dtype.itemsize, f"A graph on {n:,} samples")

    def _cut_coefficients(
        self,
        source: Backend,
        learner: Learner,
        data: Chunks,
        U: Array,
        K: int | None,
        rng: np.random.Generator,
    ) -> Count | None:
        backend, recipe, n = learner.backend, recipe_of(self.affinity), data.shape[0]
        samples = distinct_samples(backend, data.read(np.arange(n)), affine=False)
        V, U = learner.encode(samples.X)[0], rows_of(backend, U, samples.kept)
        if recipe.keep:
            graph = kernel_graph(backend, V, recipe, rng)
        else:
            graph = build_graph(backend, V @ U.mT, recipe)
        solved = Solved(samples, None, samples.X, Result(coefficients=None), graph)
        cut, count = self._cut(solved, K, rng)
        self._warn_if_doubtful(cut, self._keep_cut(source, solved, cut))
        used = np.isin(np.arange(n), samples.kept)  # a copy takes no part in other rows' fits
        factors = samples.spread(backend, V), samples.spread(backend, U, used)
        self._factors_ = np.stack(backend.read(*factors))
        return count

    def _apply(self, X: Any, function: Callable[[Learner, Array], Array]) -> Array:
        check_is_fitted(self, "components_")
        backend = self._target(X)
        with backend.scope():
            data, _ = self._inputs(X, None, backend, self._working_type(backend))
            self._record_features(X, reset=False)
            learner = self._learner(backend, self._stream_)
            return data.map(lambda Z: [function(learner, Z)], backend_of(X))[0]

    def _inputs(
        self, X: Any, dictionary: Any, backend: Backend, dtype: str | None
    ) -> tuple[Chunks, Chunks | None]:
        check_choice("assign", self.assign, ("kmeans", "spectral"))
        if self.assign == "kmeans":
            check_count("With assign='kmeans', n_clusters", self.n_clusters)
        check_count("batch_size", self.batch_size)
        check_count("n_epochs", self.n_epochs)
        check_flag("shuffle", self.shuffle)
        recipe_of(self.affinity)
        self._check_cut()
        data = Chunks(X, "X", backend, dtype, self._normalizes())
        if dictionary is None:
            return data, None
        atoms = Chunks(dictionary, "dictionary", backend, data.dtype.name, self._normalizes())
        if atoms.shape != data.shape:
            raise ValueError(f"dictionary must have X's shape {data.shape}, got {atoms.shape}.")
        return data, atoms

    def _working_type(self, backend: Backend) -> str:
        return str(self._stream_.reservoir.dtype) if backend.has_float64 else "float32"

    def _learner(self, backend: Backend, stream: Stream) -> Learner:
        error = (
            1 / math.sqrt(self.n_features_in_) if self.error_weight is None else self.error_weight
        )
        weights = Weights(
            check_number("fit_weight", self.fit_weight, above=0),
            check_number("error_weight", error, above=0),
        )
        return Learner(backend, stream, weights, self.batch_size)

    def _keep(self, source: Backend, learner: Learner, labels: Array, embedding: Array) -> None:
        self._stream_ = learner.stream()
        self.components_ = hand_back(self._stream_.basis.D.copy(), source)
        self.n_samples_seen_ = self._stream_.seen
        self.converged_ = True  # a stream has no tolerance to miss
        self.labels_ = source.export(labels)
        self.embedding_ = None if embedding is None else hand_back(embedding, source)

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        graph = {"representation_matrix_", "affinity_matrix_", "eigenvalues_"} & set(state)
        if "internal/factors" in state:
            _stored.ONLINE_WITH_FACTORS.check(state)
        else:
            (_stored.ONLINE_WITH_GRAPH if graph else _stored.ONLINE).check(state)
        stream = state["internal/stream"]
        rank, K = len(stream["basis"]["D"]), len(stream["centres"]["counts"])
        if len(stream["reservoir"]) != reservoir_size(rank, K):
            raise ValueError("internal/stream.reservoir has the wrong number of rows.")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
