"""Online low-rank subspace clustering: a basis from a stream, and clusters of the codes in it."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count, check_dictionary_shape, check_n_clusters
from .._options import option, warn_of_ignored
from .._warnings import quiet
from ..backends import Array, Backend, backend_of, move, random_generator, require_memory
from ..samples import Chunks, check_dtype, hand_back, in_order_of, rows_of, unit_rows
from ..solvers import Result
from ..solvers.online import (
    Learner,
    Sample,
    Stream,
    Weights,
    label_sample,
    learn_epochs,
    reservoir_size,
    start_stream,
)
from ..spectral import CutName, build_graph, kernel_graph, recipe_of
from ..storage import schemas
from ..subspaces import Subspaces, fit_subspaces, memberships
from ._base import estimator
from ._graph import GraphClusterer
from ._sparse import ElasticNetSubspaceClustering
from ._stages import Points, Solution, Stages

_CLUSTERS_IF_UNKNOWN = 10  # that the basis makes room for; more would slow every update
_REFIT_GROWTH = 1.1  # of a stream, after which subspaces are fitted to its sample again
_SAMPLE_PER_CLUSTER = 200  # rows, of which subspaces around the origin are found
_ENTRIES_PER_ROW = 20_000  # that building the sparse graph holds at its peak


@estimator()
class OnlineSubspaceClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, GraphClusterer):
    """Learn a basis for the union of subspaces from a stream (Shen, Li and Xu's OLRSC).

    Parameters
    ----------
    n_clusters : int, "auto" or range
        The number of clusters. `partial_fit` and `assign="kmeans"` need a number.
    {parameters}

    Attributes
    ----------
    components_ : array of shape (rank, n_features)
        The learned basis, with a vector in each row.
    {clusters}
    embedding_ : array of shape (n, rank) or (n, n_clusters_)
        The coefficients, or the spectral embedding. None after `fit` on a large memory map.
        After `partial_fit`, it and `labels_` are of the last batch.
    n_samples_seen_, n_iter_ : int
        Rows learned from, counted once in each epoch, and passes over the last X.
    converged_ : bool
        It is always True, as a stream has no tolerance to miss.
    representation_matrix_, affinity_matrix_, eigenvalues_
        With `assign="spectral"`, as in the other estimators. The first is an n × n array, which
        is formed when it is first read.

    References
    ----------
    Shen, Li and Xu, "Online low-rank subspace clustering by basis dictionary pursuit", ICML 2016,
    arXiv:1503.08356.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(400, 30, random_state=0)
    >>> model = sg.OnlineSubspaceClustering(3, rank=12).partial_fit(X[:200]).partial_fit(X[200:])
    >>> model.transform(X).shape
    (400, 12)
    """

    rank: int | None = option(
        None,
        """The number of vectors in the basis, by default 5 for each cluster. It cannot exceed the
        number of features.""",
    )
    batch_size: int = option(
        128, "The number of samples in each update of the basis. 1 is the paper's algorithm."
    )
    n_epochs: int = option(2, "The number of passes that a fit makes over the data.")
    assign: Literal["auto", "kmeans", "spectral"] = option(
        "auto",
        """How rows get their labels. "kmeans" parts the means of the coefficients V. "auto" does so
        too, unless the clusters lie around the origin and have none: it then finds subspaces in a
        sample, and gives each row to the nearest. "spectral", which an estimate of K also takes,
        cuts the graph of the squared cosines of all of V. With an `affinity` that has no `keep`,
        such as the paper's {"scale": "max"}, or has `angles`, that graph is from C = VUᵀ, and needs
        n × n memory.""",
    )
    fit_weight: float = option(1.0, "The weight λ₁ of the squared residual.", above=0)
    error_weight: float | None = option(
        None,
        """The weight λ₂ of the sparse error. The default, 1/√n_features, suits unit rows. With
        `normalize=False`, set it to about the size of the smallest gross error.""",
        above=0,
    )
    self_expression: bool = option(
        True, "Tie the basis to the samples. False is Feng, Xu and Yan's online robust PCA."
    )
    shuffle: bool = option(True, "Have a fit take the rows in random order.")
    cut: CutName = "spectral"

    _schema = schemas.ONLINE
    _keeps_signs = False

    def fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn afresh from X, which may be a memory map larger than memory.

        Parameters
        ----------
        {parameters}
        dictionary : array of shape (n, p), optional
            Rows that express X in place of X's own, one for each, as in the paper's OLRSC2.
        """
        with self._fitting(X) as backend:
            source, rng = backend_of(X), random_generator(self.random_state)
            data, atoms = self._chunks(X, dictionary, backend, check_dtype(self.dtype), first=True)
            (n, p), K = data.shape, check_n_clusters(self.n_clusters, data.shape[0])
            given = K if isinstance(K, int) else None
            spectral = self.assign == "spectral" or not given
            if spectral:
                size = ((_ENTRIES_PER_ROW if self._is_kernel else 5 * n) + 12 * p) * n
                require_memory(backend, size * data.dtype.itemsize, f"A graph on {n:,} samples")
            stream = start_stream(data, given or _CLUSTERS_IF_UNKNOWN, self.rank, rng)
            learner = self._learner(backend, stream)
            U = learn_epochs(
                learner, data, atoms, self.n_epochs, self.shuffle, spectral, rng, self.verbose
            )
            sample = label_sample(learner, data, given or 1, rng)
            if spectral:
                stages = Stages(backend, data.read(np.arange(n)))
                self._set_graph(stages, learner, U, rng)
                self._fit_stages(source, stages, K, rng)
                self._by_subspaces_ = False
            else:
                self._set_centres(source, learner, data, sample)
                self._warn(K)
            self._set_stream(source, learner.stream(), self.n_epochs)
        return self

    def partial_fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Learn from more rows, in their order. On an error the model stays exactly as it was.

        Parameters
        ----------
        {parameters}
        dictionary : array of shape (n, p), optional
            Rows that express X in place of X's own, one for each, as in the paper's OLRSC2.
        """
        source, first = backend_of(X), not hasattr(self, "_stream_")
        if self.assign == "spectral" or hasattr(self, "affinity_matrix_"):
            raise ValueError(
                "partial_fit cannot follow assign='spectral': a graph takes all samples at once."
            )
        with self._fitting(X, afresh=first) as backend:
            dtype = check_dtype(self.dtype) if first else self._working_type(backend)
            data, atoms = self._chunks(X, dictionary, backend, dtype, first)
            K = check_count("For partial_fit, n_clusters", self.n_clusters)
            if first:
                self._stream_ = start_stream(
                    data, K, self.rank, random_generator(self.random_state)
                )
            elif len(self._stream_.centres.counts) != K:
                raise ValueError(
                    "n_clusters has changed since the stream began: call fit, or clone."
                )
            learner = self._learner(backend, self._stream_)
            for rows in data.split(np.arange(data.shape[0]), self.batch_size):
                learner.follow(data.read(rows), None if atoms is None else atoms.read(rows))
            # Centres follow each batch, and subspaces only when they are fitted anew.
            then, now = np.log([self._stream_.seen + 1, learner.seen + 1]) // np.log(_REFIT_GROWTH)
            if learner.restarted or (self._by_subspaces_ and then < now):
                self._set_subspaces(learner, backend.asarray(learner.reservoir), first)
            labels, self.embedding_ = data.map(partial(self._classify, learner), source)
            self._set_stream(source, learner.stream(), 1)
            self._set_clusters(source, labels, self._subspaces_)
            self._set_count(source, None)
        return self

    def transform(self, X: Any) -> Array:
        """Return V, with X ≈ V @ components_ + sparse_error(X) after normalisation.

        {parameters}

        Returns
        -------
        V : array of shape (n, rank)
        """
        return self._apply(X, lambda learner, Z: learner.encode(Z)[0])

    def sparse_error(self, X: Any) -> Array:
        """Return the gross errors that the model finds in X, after normalisation.

        {parameters}

        Returns
        -------
        E : array of shape (n, p)
        """
        return self._apply(X, lambda learner, Z: learner.encode(Z)[1])

    def predict(self, X: Any) -> Array:
        """Label each row by the nearest centre, or if a graph was cut by its subspace.

        With centres, `predict_proba` is in proportion to one over the squared distance from each.

        {parameters}

        Returns
        -------
        labels : array of shape (n,)
        """

        def label(learner: Learner, Z: Array) -> Array:
            return learner.backend.xp.argmax(self._memberships_of(learner, Z), axis=1)

        return hand_back(self._apply(X, label), backend_of(X))

    @property
    def _n_features_out(self) -> int:
        return int(self.components_.shape[0])

    @cached_property
    def representation_matrix_(self) -> Array:
        if (factors := getattr(self, "_factors_", None)) is None:
            raise AttributeError("representation_matrix_ needs a fit with assign='spectral'.")
        source, (V, U) = backend_of(self.labels_), factors
        require_memory(source, len(V) ** 2 * V.itemsize, "representation_matrix_")
        with source.scope():
            return hand_back(source.asarray(V) @ source.asarray(U).mT, source)

    def _chunks(
        self, X: Any, dictionary: Any, backend: Backend, dtype: str | None, first: bool
    ) -> tuple[Chunks, Chunks | None]:
        """Return the checked rows, and their atoms if those are not the rows themselves."""
        if self.assign == "kmeans":
            check_count("With assign='kmeans', n_clusters", self.n_clusters)
        if self.assign != "spectral" and isinstance(self.n_clusters, Integral) and first:
            changed = {"affinity": self.affinity != "pruned", "cut": self.cut != "spectral"}
            warn_of_ignored(
                f"assign={self.assign!r}", **changed, n_eigenvectors=self.n_eigenvectors
            )
        data = Chunks(X, "X", backend, dtype, self._unit_rows)
        self._record_features(X, reset=first)
        if dictionary is None:
            return data, None
        if not self.self_expression:
            raise ValueError("A dictionary needs self_expression=True.")
        atoms = Chunks(
            in_order_of(X, dictionary), "dictionary", backend, data.dtype.name, self._unit_rows
        )
        check_dictionary_shape("dictionary", atoms.shape, data.shape)
        return data, atoms

    def _learner(self, backend: Backend, stream: Stream) -> Learner:
        """Return the learner that goes on from the state of a stream."""
        error_weight = self.error_weight or 1 / math.sqrt(stream.reservoir.shape[1])
        weights = Weights(self.fit_weight, error_weight)
        return Learner(backend, stream, weights, self.batch_size, self.self_expression)

    def _set_centres(self, source: Backend, learner: Learner, data: Chunks, sample: Sample) -> None:
        """Take the clusters of a sample, and label all rows on the `source`, chunk by chunk."""
        self._set_subspaces(learner, sample.X, first=True, labels=sample.labels)
        classify = partial(self._classify, learner)
        if len(sample.places) == data.shape[0] and not self._by_subspaces_:
            order = np.argsort(sample.places)
            labels, V = sample.labels[order], rows_of(data.backend, sample.V, order)
        elif isinstance(data.X, np.memmap) and len(sample.places) < data.shape[0]:
            labels, V = data.map(lambda Z: classify(Z)[:1], source)[0], None  # V might not fit
        else:
            labels, V = data.map(classify, source)
        self._set_clusters(source, labels, self._subspaces_)
        self._set_count(source, None)
        self.embedding_ = None if V is None else hand_back(V, source)

    def _set_subspaces(
        self, learner: Learner, sample: Array, first: bool, labels: np.ndarray | None = None
    ) -> None:
        """Fit the clusters' subspaces to a sample, and choose whether they or the centres label."""
        backend, K = learner.backend, learner.centres.counts.shape[0]
        few = sample[: min(sample.shape[0], _SAMPLE_PER_CLUSTER * K), :]
        around_origin = (
            self.assign == "auto" and few.shape[0] > 4 * K and _lie_around_origin(backend, few)
        )
        if around_origin:
            model = ElasticNetSubspaceClustering(K, alpha=5.0, tol=1e-2, backend=backend)
            stages, sample = Stages(backend, few - learner.encode(few)[1]), few
            with quiet():
                found = model._partition(stages, K, learner.rng).labels
            labels = model._samples(stages).expand_labels(found)
            if not first:  # the clusters keep their numbers
                (before,) = backend.read(self._classify(learner, few)[0])
                labels = _numbered_like(before, labels)
        elif labels is None:
            (labels,) = backend.read(learner.classify(sample)[0])
        self._by_subspaces_ = around_origin
        self._subspaces_ = fit_subspaces(backend, sample, labels, affine=False)

    def _classify(self, learner: Learner, Z: Array) -> tuple[Array, Array]:
        """Return labels and coefficients."""
        if not self._by_subspaces_:
            return learner.classify(Z)
        labels = learner.backend.xp.argmax(self._memberships_of(learner, Z), axis=1)
        return labels, learner.encode(Z)[0]

    # With assign="spectral", the graph is that of the coefficients V, or the paper's, from C = VUᵀ.

    @property
    def _is_kernel(self) -> bool:
        """Whether the graph is that of V alone, in linear memory."""
        return bool((recipe := recipe_of(self.affinity)).keep) and not recipe.angles

    def _points(self, stages: Stages) -> Points:
        return Points(stages, unit=False, signed=False)  # `Chunks` has scaled the rows

    def _set_graph(
        self, stages: Stages, learner: Learner, U: Array, rng: np.random.Generator
    ) -> None:
        """Keep V and U of all rows, and make the graph a stage. A copy expresses no other row."""
        backend, samples, recipe = stages.backend, self._samples(stages), recipe_of(self.affinity)
        V, U = learner.encode(samples.X)[0], rows_of(backend, U, samples.kept)
        used = np.isin(np.arange(stages.X.shape[0]), samples.kept)
        self._factors_ = np.stack(
            backend.read(samples.expand(backend, V), samples.expand(backend, U, used))
        )
        if self._is_kernel:
            graph = kernel_graph(backend, V, recipe, rng)
        else:
            graph = build_graph(backend, V @ U.mT, recipe)
        looped, nothing = graph.with_copies(samples.surplus), Result(coefficients=None)
        stages.done["graph"] = Solution(samples, None, samples.X, nothing, looped, graph, False)

    def _solution(self, stages: Stages, K: int = 1) -> Solution:
        solution: Solution = stages.done["graph"]
        return solution

    def _set_coefficients(self, source: Backend, stages: Stages, solution: Solution) -> None:
        """C is formed when it is first read."""

    def _landmarks(self, solution: Solution, labels: np.ndarray, subspaces: Subspaces) -> None:
        return None

    def _apply(self, X: Any, function: Callable[[Learner, Array], Array]) -> Array:
        check_is_fitted(self, "components_")
        with (backend := self._target(X)).scope():
            data = Chunks(X, "X", backend, self._working_type(backend), self._unit_rows)
            self._record_features(X, reset=False)
            learner = self._learner(backend, self._stream_)
            return data.map(lambda Z: [function(learner, Z)], backend_of(X))[0]

    def _memberships(self, X: Any, backend: Backend) -> Array:
        return move(self._apply(X, self._memberships_of), backend)

    def _memberships_of(self, learner: Learner, Z: Array) -> Array:
        if hasattr(self, "affinity_matrix_") or self._by_subspaces_:
            return memberships(learner.backend, self._subspaces_, Z)
        return learner.memberships(Z)[:, : self.n_clusters_]

    def _working_type(self, backend: Backend) -> str:
        return str(self._stream_.reservoir.dtype) if backend.has_float64 else "float32"

    def _set_stream(self, source: Backend, stream: Stream, passes: int) -> None:
        self._stream_ = stream
        self.components_ = hand_back(self._stream_.basis.D.copy(), source)
        self.n_samples_seen_, self.n_iter_ = self._stream_.seen, passes
        self.converged_ = True  # a stream has no tolerance to miss

    def _check_stored(self, state: Mapping[str, Any]) -> None:
        graph = {"representation_matrix_", "affinity_matrix_", "eigenvalues_"} & set(state)
        if "internal/factors" in state:
            schemas.ONLINE_WITH_FACTORS.check(state)
        else:
            (schemas.ONLINE_WITH_GRAPH if graph else schemas.ONLINE).check(state)
        stream = state["internal/stream"]
        rank, K = len(stream["basis"]["D"]), len(stream["centres"]["counts"])
        if len(stream["reservoir"]) != reservoir_size(rank, K):
            raise ValueError("internal/stream.reservoir has the wrong number of rows.")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _lie_around_origin(backend: Backend, X: Array) -> bool:
    """Whether the row nearest to each one's line is often opposite to it.

    It is for half of the rows of subspaces with no mean, which k-means cannot part, and for hardly
    any of clusters that have one.
    """
    xp, X = backend.xp, unit_rows(backend, X)[0]
    cosines = backend.without_diagonal(X @ X.mT)
    opposite = xp.count_nonzero(-xp.min(cosines, axis=1) > xp.max(cosines, axis=1))
    return bool(backend.scalar(opposite) > X.shape[0] / 4)


def _numbered_like(before: np.ndarray, labels: np.ndarray) -> np.ndarray:
    overlap = np.zeros((labels.max() + 1,) * 2)
    known = before <= labels.max()
    np.add.at(overlap, (labels[known], before[known]), 1)
    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1][labels])
