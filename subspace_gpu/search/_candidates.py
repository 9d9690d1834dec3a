"""The partitions that compete: each graph's cuts, and mixtures of subspaces."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from ..spectral import Cut, cut_graph, reseeded, spread
from ..subspaces import COORDINATES, Mixture, MixtureModel, complete_labels
from ._data import SearchData
from ._graphs import Source

MIXTURE = "MixtureSubspaceClustering"
FAILURES = (ValueError, MemoryError, RuntimeError, FloatingPointError)
_MOST_RESTARTS, _CLUSTERS_IN_A_BATCH = 20, 60
_MIXTURE_TOL, _MIXTURE_ITERATIONS = 1e-3, 60


@dataclass
class Candidate:
    """An estimator's name and parameters, what it found, and how that fared."""

    model: str
    params: dict[str, Any]
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # of all the rows
    source: Source | None = None
    cut: Cut | None = None
    mixture: Mixture | None = None
    score: float = math.nan
    error: str | None = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A failure is recorded, not raised."""
        try:
            yield
        except FAILURES as error:
            self.error = f"{type(error).__name__}: {error}"

    def take(self, source: Source, cut: Cut) -> None:
        labels = complete_labels(source.data.backend, source.solved.seen, cut, source.signed)
        self.cut, self.labels = cut, source.samples.spread_labels(labels)


def cut_candidates(source: Source, K: int, cuts: Iterable[str], seed: int) -> list[Candidate]:
    @cache
    def cut_by(name: str) -> Cut:
        if name == "reseed":
            return reseeded(cut_by("merge"))
        return cut_graph(source.solved.graph, K, name, np.random.default_rng(seed))

    found = [Candidate(source.model, source.params | {"cut": cut}, source=source) for cut in cuts]
    for candidate in found:
        with candidate.attempt():
            candidate.take(source, cut_by(candidate.params["cut"]))
    return found


def carried_candidate(like: Candidate, start: np.ndarray) -> Candidate:
    """The labels of some rows, with −1 for the others, spread over the graph that `like` cuts."""
    found = Candidate(like.model, like.params, source=like.source, error=like.error)
    if like.source and like.cut:
        with found.attempt():
            samples, K = like.source.samples, like.cut.n_clusters
            known = np.full(len(samples.kept), -1)
            known[samples.origins[start >= 0]] = start[start >= 0]
            labels = spread(like.source.solved.graph, known, K)
            found.take(like.source, replace(like.cut, labels=labels))
    return found


def mixtures(data: SearchData, K: int) -> Iterator[dict[str, Any]]:
    """Affine subspaces; points, as in k-means; and in few dimensions linear subspaces."""
    restarts = max(2, min(_MOST_RESTARTS, _CLUSTERS_IN_A_BATCH // K))
    shared = {"n_init": restarts, "tol": _MIXTURE_TOL, "max_iter": _MIXTURE_ITERATIONS}
    yield {"affine": True, "dim": "auto"} | shared
    yield {"affine": True, "dim": 0} | shared
    if 1 < data.shape[1] <= COORDINATES:
        yield {"affine": False, "dim": "auto"} | shared


def mixture_candidate(
    data: SearchData, params: dict[str, Any], K: int, seed: int, start: np.ndarray | None = None
) -> Candidate:
    found, points, affine = Candidate(MIXTURE, params), data.points, params["affine"]
    dimensions = None if params["dim"] == "auto" else (params["dim"],)
    model = MixtureModel(dimensions, affine, params["n_init"], params["tol"], params["max_iter"])
    with found.attempt():
        found.mixture = model.fit(
            data.backend,
            points.X,
            K,
            np.random.default_rng(seed),
            start=None if start is None else start[points.kept],
            principal=data.axes if affine else None,
        )
        found.labels = points.spread_labels(found.mixture.labels)
    return found
