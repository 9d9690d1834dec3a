"""The online model, which learns a basis from a stream and clusters the coefficients in it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import check_choice, check_count, check_flag, check_number
from ..backends import Array, Backend, require_memory
from ..samples import Chunks, rows_of
from ..solvers import Result
from ..solvers.online import Learner, Sample, Stream, Weights, learn_epochs, start_stream
from ..spectral import build_graph, check_cut, check_eigenvectors, kernel_graph, recipe_of
from ..subspaces import Subspaces, fit_subspaces
from ._model import Fit, Model, Partition, Solution
from ._pipeline import Affinity, GraphModel
from ._stages import Stages

_CLUSTERS_IF_UNKNOWN = 10  # that the basis makes room for; more would slow every update
_ENTRIES_PER_ROW = 20_000  # that building the sparse graph holds at its peak


@dataclass(frozen=True, kw_only=True)
class Online(Model):
    """The online model. It reads `Chunks` and not `Stages`, as the rows may not fit in memory."""

    rank: int | None = None
    batch_size: int = 128
    n_epochs: int = 2
    assign: str = "kmeans"
    fit_weight: float = 1.0
    error_weight: float | None = None
    self_expression: bool = True
    shuffle: bool = True
    affinity: Affinity = "pruned"
    cut: str = "spectral"
    n_eigenvectors: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("assign", self.assign, ("kmeans", "spectral"))
        check_count("batch_size", self.batch_size)
        check_count("n_epochs", self.n_epochs)
        check_flag("self_expression", self.self_expression)
        check_flag("shuffle", self.shuffle)
        recipe_of(self.affinity)
        check_cut(self.cut)
        check_eigenvectors(self.n_eigenvectors)

    def learner(self, backend: Backend, stream: Stream) -> Learner:
        """Return the learner that goes on from the state of a stream."""
        usual = 1 / math.sqrt(stream.reservoir.shape[1])
        error = usual if self.error_weight is None else self.error_weight
        fit = check_number("fit_weight", self.fit_weight, above=0)
        weights = Weights(fit, check_number("error_weight", error, above=0))
        return Learner(backend, stream, weights, self.batch_size, self.self_expression)

    def learn(
        self,
        data: Chunks,
        atoms: Chunks | None,
        K: int | None,
        rng: np.random.Generator,
        verbose: bool,
    ) -> tuple[Learner, Array]:
        """Return a learner after all epochs, and for a graph each row's atom coefficients U."""
        (n, p), spectral = data.shape, self.assign == "spectral"
        if spectral:
            entries = (_ENTRIES_PER_ROW if recipe_of(self.affinity).keep else 5 * n) + 12 * p
            size = entries * n * data.dtype.itemsize
            require_memory(data.backend, size, f"A graph on {n:,} samples")
        stream = start_stream(data, K or _CLUSTERS_IF_UNKNOWN, self.rank, rng)
        learner = self.learner(data.backend, stream)
        passes: dict[str, Any] = {"n_epochs": self.n_epochs, "shuffle": self.shuffle}
        passes |= {"keep_atoms": spectral, "verbose": verbose}
        return learner, learn_epochs(learner, data, rng, atoms=atoms, **passes)

    def record_centres(
        self, learner: Learner, data: Chunks, sample: Sample, target: Backend
    ) -> Fit:
        """Return the record of k-means on the coefficients, joined on `target` chunk by chunk."""
        if len(sample.places) == data.shape[0]:
            order = np.argsort(sample.places)
            labels, V = sample.labels[order], rows_of(data.backend, sample.V, order)
        elif isinstance(data.X, np.memmap):  # the coefficients might not fit in memory either
            labels, V = data.map(lambda Z: learner.classify(Z)[:1], target)[0], None
        else:
            labels, V = data.map(learner.classify, target)
        subspaces = fit_subspaces(data.backend, sample.X, sample.labels, affine=False)
        return Fit(labels=labels, subspaces=subspaces, progress={}, embedding=V)

    def graph_model(self, learner: Learner, U: Array, rng: np.random.Generator) -> "OnlineGraph":
        """Return the model that cuts the graph of what has been learned, for the same rows."""
        cutting = {name: vars(self)[name] for name in ("affinity", "cut", "n_eigenvectors")}
        return OnlineGraph(learner=learner, U=U, rng=rng, normalize=False, **cutting)


@dataclass(frozen=True, kw_only=True)
class OnlineGraph(GraphModel):
    """The graph of the coefficients V in a learned basis, or the paper's, from C = VUᵀ."""

    learner: Learner = field(repr=False)
    U: Array = field(repr=False)
    rng: np.random.Generator = field(repr=False)

    keeps_signs = False

    def _factors(self, stages: Stages) -> tuple[Array, Array]:
        samples = self.samples(stages)
        V = stages.once("coefficients", lambda: self.learner.encode(samples.X)[0])
        return V, rows_of(stages.backend, self.U, samples.kept)

    def factors(self, stages: Stages) -> np.ndarray:
        """Return V and U of all rows, stacked on the host. A copy takes no part in others' fits."""
        backend, samples, (V, U) = stages.backend, self.samples(stages), self._factors(stages)
        used = np.isin(np.arange(stages.X.shape[0]), samples.kept)
        return np.stack(backend.read(samples.expand(backend, V), samples.expand(backend, U, used)))

    def solve(self, stages: Stages, K: int = 1) -> Solution:
        return stages.once(self.graph_name, lambda: self._graph_of_factors(stages))

    def _graph_of_factors(self, stages: Stages) -> Solution:
        backend, samples, recipe = stages.backend, self.samples(stages), recipe_of(self.affinity)
        V, U = self._factors(stages)
        if recipe.keep:
            graph = kernel_graph(backend, V, recipe, self.rng)
        else:
            graph = build_graph(backend, V @ U.mT, recipe)
        looped = graph.with_copies(samples.surplus)
        return Solution(samples, None, samples.X, Result(coefficients=None), looped, graph)

    def _landmarks(self, solution: Solution, labels: np.ndarray, subspaces: Subspaces) -> None:
        return None

    def record(self, stages: Stages, partition: Partition) -> Fit:
        return replace(super().record(stages, partition), progress={})
