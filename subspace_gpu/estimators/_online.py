"""Online low-rank subspace clustering."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_count, check_flag, check_number
from ..backends import Array, Backend, backend_of, require_memory
from ..execution import progress_bar
from ..solvers._online import Weights
from ..spectral._affinity import recipe_of
from ..spectral._clustering import check_n_clusters, random_generator
from ._base import Affinity, Estimator, hand_back
from ._chunks import Chunks
from ._samples import check_dtype, distinct_samples
from ._stream import Learner, Stream, first_stream
from ._subspaces import costs, fit_subspaces

_SAMPLE_ENTRIES = 2**24  # of the data that `fit` runs k-means on
RANK_PER_CLUSTER = 5


class OnlineSubspaceClustering(TransformerMixin, Estimator):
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
        k-means on the coefficients, or the spectral step on C = VUᵀ, which needs n × n memory.
    fit_weight, error_weight : float
        λ₁ on the squared residual, and λ₂ on the sparse error, by default 1/√n_features.
    shuffle : bool
        Whether `fit` takes the rows in random order.
    affinity, normalize, backend, device, dtype, random_state, verbose
        As in the other estimators.

    Attributes
    ----------
    components_ : array of shape (rank, n_features)
    labels_ : array
        Of all rows after `fit`, and of the last batch after `partial_fit`.
    embedding_ : array
        Those rows' coefficients, or spectral embedding. None after `fit` on a large memory map.
    n_samples_seen_, n_iter_ : int
        Rows learned from, counted once in each epoch, and passes over the last X.
    n_clusters_, bases_, dimensions_, offsets_
        As in the other estimators, from a sample of the rows.
    """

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
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.batch_size = batch_size
        self.n_epochs = n_epochs
        self.assign = assign
        self.fit_weight = fit_weight
        self.error_weight = error_weight
        self.shuffle = shuffle
        self.affinity = affinity
        self._store(locals())

    def fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn afresh from X, which may be a memory map larger than memory.

        `dictionary` gives each row an atom other than itself, as in the paper's OLRSC2.
        """
        backend, source, rng = self._target(X), backend_of(X), random_generator(self.random_state)
        with self._all_or_nothing(afresh=True), backend.scope():
            data, atoms = self._inputs(X, dictionary, backend, check_dtype(self.dtype), reset=True)
            (n, p), spectral = data.shape, self.assign == "spectral"
            K = check_n_clusters(self.n_clusters, n)
            if spectral:
                require_memory(
                    backend, 7 * n * n * data.dtype.itemsize, f"A graph on {n:,} samples"
                )
            learner = self._learner(backend, self._first_stream(data, rng))
            U = np.zeros((n if spectral else 0, learner.rank), data.dtype)
            with progress_bar(self.verbose, "basis", n * self.n_epochs, "samples") as bar:
                for _ in range(self.n_epochs):
                    order = rng.permutation(n) if self.shuffle else np.arange(n)
                    for rows in data.split(order, self.batch_size):
                        found = learner.learn(data.read(rows), atoms and atoms.read(rows))
                        if spectral:
                            (U[rows],) = backend.read(found)
                        bar.update(len(rows))

            size = min(n, max(_SAMPLE_ENTRIES // p, 100 * (K or 1)))
            chosen = rng.choice(n, size, replace=False)
            sample = data.read(chosen)
            labels, V = backend.read(*learner.restart_from(sample))
            self._keep(source, learner)
            if spectral:
                samples = distinct_samples(backend, data.read(np.arange(n)), affine=False)
                C = learner.encode(samples.X)[0] @ backend.asarray(U[samples.kept]).mT
                self._cut(backend, source, samples, C, rng)
            else:
                self._keep_subspaces(source, fit_subspaces(backend, sample, labels, affine=False))
                if size == n:
                    self._keep_labels(source, *(x[np.argsort(chosen)] for x in (labels, V)))
                else:
                    wanted = 1 if isinstance(X, np.memmap) else 2
                    self._keep_labels(source, *data.map(lambda Z: learner.classify(Z)[:wanted]))
                self._warn_if_fewer(K)
            self.n_iter_ = self.n_epochs
        return self

    def partial_fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn from more rows, in their order. On an error the model stays exactly as it was."""
        backend, source, first = self._target(X), backend_of(X), not hasattr(self, "_stream_")
        if self.assign == "spectral" or hasattr(self, "affinity_matrix_"):
            raise ValueError(
                "partial_fit needs assign='kmeans': a graph takes all samples at once."
            )
        with self._all_or_nothing(afresh=False), backend.scope():
            dtype = check_dtype(self.dtype) if first else self._working_type(backend)
            data, atoms = self._inputs(X, dictionary, backend, dtype, reset=first)
            if first:
                self._stream_ = self._first_stream(data, random_generator(self.random_state))
            elif len(self._stream_.centres.counts) != self.n_clusters:
                raise ValueError(
                    "n_clusters has changed since the stream began: call fit, or clone."
                )
            learner = self._learner(backend, self._stream_)
            for rows in data.split(np.arange(data.shape[0]), self.batch_size):
                learner.follow(data.read(rows), atoms and atoms.read(rows))
            self._keep(source, learner)
            self._keep_labels(source, *data.map(learner.classify))
            if learner.restarted:
                sample = backend.asarray(learner.reservoir)
                (labels,) = backend.read(learner.classify(sample)[0])
                self._keep_subspaces(source, fit_subspaces(backend, sample, labels, affine=False))
            self.n_iter_ = 1
        return self

    def transform(self, X: Any) -> Array:
        """The coefficients V, with X ≈ V @ components_ + sparse_error(X) after normalisation."""
        return hand_back(self._apply(X, lambda learner, Z: learner.encode(Z)[0]), backend_of(X))

    def sparse_error(self, X: Any) -> Array:
        """The gross errors that the model finds in X, after normalisation."""
        return hand_back(self._apply(X, lambda learner, Z: learner.encode(Z)[1]), backend_of(X))

    def predict(self, X: Any) -> Array:
        """The nearest centre, or after the spectral step the subspace that explains a row best."""

        def label(learner: Learner, Z: Array) -> Array:
            if hasattr(self, "affinity_matrix_"):
                return costs(learner.backend, self._subspaces_, Z).argmin(axis=1)
            return learner.classify(Z)[0]

        return backend_of(X).export(self._apply(X, label))

    def _apply(self, X: Any, function: Callable[[Learner, Array], Array]) -> np.ndarray:
        check_is_fitted(self, "components_")
        backend = self._target(X)
        with backend.scope():
            data, _ = self._inputs(X, None, backend, self._working_type(backend), reset=False)
            learner = self._learner(backend, self._stream_)
            return data.map(lambda Z: [function(learner, Z)])[0]

    def _inputs(
        self, X: Any, dictionary: Any, backend: Backend, dtype: str | None, *, reset: bool
    ) -> tuple[Chunks, Chunks | None]:
        check_choice("assign", self.assign, ("kmeans", "spectral"))
        if self.assign == "kmeans":
            check_count("With assign='kmeans', n_clusters", self.n_clusters)
        check_count("batch_size", self.batch_size)
        check_count("n_epochs", self.n_epochs)
        check_flag("shuffle", self.shuffle)
        recipe_of(self.affinity)
        data = Chunks(X, "X", backend, dtype, self._normalizes())
        self._record_features(X, reset=reset)
        if dictionary is None:
            return data, None
        atoms = Chunks(dictionary, "dictionary", backend, data.dtype.name, self._normalizes())
        if atoms.shape != data.shape:
            raise ValueError(f"dictionary must have X's shape {data.shape}, got {atoms.shape}.")
        return data, atoms

    def _working_type(self, backend: Backend) -> str:
        return str(self._stream_.reservoir.dtype) if backend.has_float64 else "float32"

    def _first_stream(self, data: Chunks, rng: np.random.Generator) -> Stream:
        p, K = data.shape[1], 10 if self.n_clusters == "auto" else self.n_clusters
        rank = min(RANK_PER_CLUSTER * K, p) if self.rank is None else check_count("rank", self.rank)
        if rank > p:
            raise ValueError(f"rank={rank} is more than the number of features, n_features={p}.")
        rows = data.read(np.arange(0, data.shape[0], math.ceil(data.shape[0] / 256)))
        return first_stream(rng, K, rank, *data.backend.read(rows))

    def _learner(self, backend: Backend, stream: Stream) -> Learner:
        error = (
            1 / math.sqrt(self.n_features_in_) if self.error_weight is None else self.error_weight
        )
        weights = Weights(
            check_number("fit_weight", self.fit_weight, above=0),
            check_number("error_weight", error, above=0),
        )
        return Learner(backend, stream, weights, self.batch_size)

    def _keep(self, source: Backend, learner: Learner) -> None:
        self._stream_ = learner.stream()
        self.components_ = hand_back(self._stream_.basis.D.copy(), source)
        self.n_samples_seen_ = self._stream_.seen
        self.converged_ = True  # a stream has no tolerance to miss

    def _keep_labels(
        self, source: Backend, labels: np.ndarray, V: np.ndarray | None = None
    ) -> None:
        self.labels_ = source.export(labels)
        self.embedding_ = None if V is None else hand_back(V, source)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
