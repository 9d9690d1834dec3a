"""The models that compete in the automatic search, and the record of each one's entry."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..samples import USUAL_COMPONENTS
from ..solvers import NoSolution
from ..spectral import cut_graph, propagate_labels
from ..subspaces import COORDINATES
from ._clusterer import Clusterer
from ._dense import LeastSquaresSubspaceClustering, LowRankSubspaceClustering
from ._graph import GraphClusterer
from ._mixture import MixtureSubspaceClustering
from ._sparse import (
    ElasticNetSubspaceClustering,
    SparseSubspaceClustering,
    ThresholdingSubspaceClustering,
)
from ._stages import Partition, Points, Solution, Stages


@dataclass(eq=False)
class Candidate:
    """A model on some rows, with its partition and score, or the error that it met."""

    model: Clusterer
    stages: Stages
    partition: Partition | None = None
    score: float = math.nan
    error: str | None = None
    faulty: bool = False  # whether the error is more than a model that does not apply to the data

    @property
    def labels(self) -> np.ndarray:
        """The label of each row."""
        assert self.partition
        return self.model._samples(self.stages).expand_labels(self.partition.labels)

    @property
    def solution(self) -> Solution | None:
        """Its coefficients and graph, if it is a graph model that has not failed."""
        return self.partition.solution if self.partition and not self.error else None

    @property
    def family(self) -> str:
        """A name for its model, which is the same for all the cuts of one graph."""
        return (
            self.model._graph_name
            if isinstance(self.model, GraphClusterer)
            else repr(self.model._model_parameters())
        )

    def cut_by_k_means(self, K: int, rng: np.random.Generator) -> Partition:
        """Return the spectral cut of its graph, from the eigenvectors that it already has."""
        assert self.partition
        _, solution, cut, _ = self.partition
        assert solution and cut
        return solution.complete(cut_graph(solution.graph, K, rng, known=cut.spectrum))

    def propagate(self, start: np.ndarray) -> Partition:
        """Return the labels of some rows, with −1 for the others, extended over its graph."""
        assert self.partition
        _, solution, cut, _ = self.partition
        assert solution and cut
        known = np.full(len(solution.samples.kept), -1)
        known[solution.samples.origins[start >= 0]] = start[start >= 0]
        labels = propagate_labels(solution.graph, known, int(start.max()) + 1)
        return solution.complete(replace(cut, labels=labels))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record a failure, so that the search can go on and then report it."""
        try:
            yield
        except Exception as error:  # a fault on a device can raise anything
            self.error = f"{type(error).__name__}: {error}"
            self.faulty = not isinstance(error, NoSolution)


# Which models compete. An earlier one wins a tie.

FEW_DIMENSIONS = 10  # up to which subspaces often cross, and a close fit to them means much
MOST_FOR_DENSE = 1000  # rows, for the models that take n³ time
_ROUGH, _FINE = 1e-2, 1e-3  # tolerances; mixtures and the exact affine fit need the finer
_CLUSTERS_IN_A_BATCH = 60  # of a mixture's restarts: surer optima against time
_USUAL_K = 7  # for the coarse view, while K is unknown

_HALF_WHITE = {"whiten": 0.5}  # weak directions count for more, but not as much as strong ones
_NEIGHBOURS = ThresholdingSubspaceClustering(metric="cosine", affinity={"scale": "sum"})
FINE_NEIGHBOURS = replace(_NEIGHBOURS, view=_HALF_WHITE)
QUICK_MIXTURE = MixtureSubspaceClustering(tol=_FINE)
ROBUST_MODEL = LowRankSubspaceClustering(noise="sparse", tol=_ROUGH)


def graph_models(points: Points, K: int | None, is_sample: bool) -> Iterator[GraphClusterer]:
    """Yield the graph models. The coarse views rest on K means spanning about K directions."""
    by_angle = points.has_angles
    if by_angle:
        yield ElasticNetSubspaceClustering(alpha=3.0, tol=_ROUGH, affinity="sharp")
        yield LeastSquaresSubspaceClustering(reg=0.03, n_nonzero=10, affinity="sharp")
        yield FINE_NEIGHBOURS
    if by_angle and points.effective_rank <= min(FEW_DIMENSIONS, points.samples.X.shape[1] / 2):
        yield SparseSubspaceClustering(affine=True, alpha=800.0, tol=_FINE)
    wide = points.samples.X.shape[1] > USUAL_COMPONENTS
    yield replace(
        _NEIGHBOURS, metric="euclidean", view={"components": USUAL_COMPONENTS} if wide else None
    )
    if by_angle and K:
        yield replace(_NEIGHBOURS, view={"components": K + 2})
        yield _angles(points, K, is_sample)
    if by_angle:
        coarse = {**_HALF_WHITE, "components": 2 * (K or _USUAL_K) + 2}
        yield replace(_NEIGHBOURS, n_neighbors=30, view=coarse)


def _angles(points: Points, K: int, is_sample: bool) -> GraphClusterer:
    """Return the graph of angles, which parts subspaces that lie close together.

    The leading eigenvectors of ridge coefficients are the data's whitened principal components.
    So for many rows their graph of neighbours stands in, with no n × n array.
    """
    if len(points.samples.kept) <= MOST_FOR_DENSE and not is_sample:
        return LeastSquaresSubspaceClustering(reg=0.1, affinity="angles")
    components = min(FEW_DIMENSIONS * K + 1, max(len(points.samples.kept) // 3, 2))
    return replace(_NEIGHBOURS, view={"components": components, "whiten": 0.75})


def mixture_models(points: Points, K: int) -> Iterator[MixtureSubspaceClustering]:
    """Yield mixtures of affine subspaces and of points, and in few dimensions two more kinds."""
    restarted = replace(QUICK_MIXTURE, n_init=max(2, _CLUSTERS_IN_A_BATCH // K))
    yield replace(restarted, affine=True)
    yield replace(QUICK_MIXTURE, affine=True, dim=0, init="ward")
    if 1 < points.rank <= COORDINATES:
        yield restarted
        yield replace(QUICK_MIXTURE, affine=True, dim="full", init="ward")
