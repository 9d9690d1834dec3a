"""The models that the search tries."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from .. import solvers
from .._warnings import quiet
from ..backends import Array, Backend, backend_of
from ..execution import Runner
from ..samples import Chunks, centred
from ..solvers import decompose, prepare
from ..solvers.online import Learner, Weights, label_sample, learn_epochs, start_stream
from ..solvers.sparse import ridge
from ..spectral import build_graph, recipe_of
from ._score import Score, score_graph

FAILURES = (ValueError, MemoryError, RuntimeError, FloatingPointError)
_WIDE = {"keep": 30, "scale": "sum"}
_SHARP = {"keep": 10, "power": 2, "scale": "sum"}
_STRONGEST = {"keep": 10, "mass": 0.7, "scale": "max"}
_LOW_RANK = 20  # directions that hold all but 0.1% of the variance


@dataclass
class Candidate:
    """An estimator's name and parameters, and how it fared."""

    model: str
    params: dict[str, Any]
    score: Score = field(default_factory=Score)
    error: str | None = None


@dataclass(frozen=True)
class Family:
    """Candidates that share their coefficients and differ in the affinity."""

    model: str
    params: dict[str, Any]
    solve: Callable[[], Any]
    affinities: tuple[Any, ...]


def families(backend: Backend, X: Array, raw: Array | None, growth: float) -> Iterator[Family]:
    """From global fits to local ones. `raw` is the data for affine models, if they may be tried.

    The winner will be fitted on `growth` times as many samples.
    """

    @cache
    def factors() -> Any:  # one decomposition serves every ridge weight
        _, scaled, scale = prepare(X)
        return decompose(backend, scaled), scale

    def ridge_rows(reg: float) -> Any:
        runner, (shared, scale) = Runner(backend, X, None, False), factors()
        return ridge(runner, shared, reg / scale / scale, True, 30)

    def rows(solver: Callable[..., solvers.Result], data: Array, **params: Any) -> Any:
        return solver(data, **params).coefficients

    for reg in (0.03, 0.3, 3.0, 30.0):  # the ridge weight competes with XᵀX, which grows with n
        params: dict[str, Any] = {"reg": reg * growth, "n_nonzero": 30}
        solve = partial(ridge_rows, reg)
        yield Family("LeastSquaresSubspaceClustering", params, solve, (_SHARP, _WIDE))
    for alpha in (3.0, 10.0):
        params = {"alpha": alpha, "tol": 1e-2}
        solve = partial(rows, solvers.elastic_net, X, **params)
        yield Family("ElasticNetSubspaceClustering", params, solve, (_SHARP, _STRONGEST))
    solve = partial(rows, solvers.thresholding, X, n_neighbors=30)
    yield Family("ThresholdingSubspaceClustering", {"n_neighbors": 30}, solve, (_SHARP, _WIDE))
    if raw is not None and _nearly_low_rank(backend, raw):
        params = {"affine": True, "alpha": 800.0, "tol": 1e-3}
        solve = partial(rows, solvers.working_set, raw, **params)
        yield Family("SparseSubspaceClustering", params, solve, ("pruned",))


def _nearly_low_rank(backend: Backend, X: Array) -> bool:
    """An almost exact fit means something, and is cheap, only where there is little noise."""
    (values,) = backend.read(backend.svd(centred(backend, prepare(X)[1])[0])[1])
    return bool((values[_LOW_RANK:] ** 2).sum() <= 1e-3 * (values**2).sum())


def evaluate(
    backend: Backend, family: Family, n_clusters: int | None, seed: int
) -> list[Candidate]:
    """Score a family's candidates. A failure is recorded in them, not raised."""
    solve, found = cache(family.solve), []
    for affinity in family.affinities:
        found.append(candidate := Candidate(family.model, family.params | {"affinity": affinity}))
        try:
            with quiet():  # the winner's own fit will say
                graph = build_graph(backend, solve(), recipe_of(affinity))
                candidate.score = score_graph(graph, n_clusters, np.random.default_rng(seed))
        except FAILURES as error:
            candidate.error = f"{type(error).__name__}: {error}"
    return found


def low_rank_candidate(backend: Backend, X: Array, n_clusters: int, seed: int) -> Candidate:
    """k-means on low-rank coefficients, which needs no neighbours. It has no graph to score."""
    candidate = Candidate("OnlineSubspaceClustering", {}, Score(n_clusters=n_clusters))
    data, rng = Chunks(X, "X", backend, None, False), np.random.default_rng(seed)
    try:
        stream = start_stream(data, n_clusters, None, rng)
        learner = Learner(backend, stream, Weights(1.0, X.shape[1] ** -0.5), 128)
        learn_epochs(learner, data, rng)
        label_sample(learner, data, n_clusters, rng)
        labels = data.map(lambda Z: learner.classify(Z)[:1], backend_of(None))[0]
        candidate.score = candidate.score._replace(labels=labels)
    except FAILURES as error:
        candidate.error = f"{type(error).__name__}: {error}"
    return candidate
