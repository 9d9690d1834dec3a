"""Candidate models, and how they are scored without labels."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .. import solvers
from ..backends import Array, Backend, to_host
from ..execution import Runner
from ..solvers._data import centred, decompose, prepare
from ..solvers._least_squares import ridge
from ..spectral._affinity import build_graph, recipe_of
from ..spectral._clustering import analyse, cut_spectrum
from ..spectral._eigengap import relative_eigengap
from ._base import Estimator
from ._dense import LeastSquaresSubspaceClustering
from ._online import RANK_PER_CLUSTER, OnlineSubspaceClustering
from ._sparse import (
    ElasticNetSubspaceClustering,
    SparseSubspaceClustering,
    ThresholdingSubspaceClustering,
)
from ._subspaces import fit_subspaces

FAILURES = (ValueError, MemoryError, RuntimeError, FloatingPointError)
_WIDE = {"keep": 30, "scale": "sum"}
_SHARP = {"keep": 10, "power": 2, "scale": "sum"}
_STRONGEST = {"keep": 10, "mass": 0.7, "scale": "max"}
_LOW_RANK = 20  # directions that hold all but 0.1% of the variance


@dataclass
class Candidate:
    """An estimator's class and parameters, and how it fared."""

    model: type[Estimator]
    params: dict[str, Any]
    score: float = math.nan
    structure: float = 0.0  # as the score, but near 0 if the cut after K is also nearly free
    n_clusters: int | None = None
    error: str | None = None
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


@dataclass(frozen=True)
class Family:
    """Candidates that share their coefficients and differ in the affinity."""

    model: type[Estimator]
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
        yield Family(LeastSquaresSubspaceClustering, params, solve, (_SHARP, _WIDE))
    for alpha in (3.0, 10.0):
        params = {"alpha": alpha, "tol": 1e-2}
        solve = partial(rows, solvers.elastic_net, X, **params)
        yield Family(ElasticNetSubspaceClustering, params, solve, (_SHARP, _STRONGEST))
    solve = partial(rows, solvers.thresholding, X, n_neighbors=30)
    yield Family(ThresholdingSubspaceClustering, {"n_neighbors": 30}, solve, (_SHARP, _WIDE))
    if raw is not None and _nearly_low_rank(backend, raw):
        params = {"affine": True, "alpha": 800.0, "tol": 1e-3}
        solve = partial(rows, solvers.working_set, raw, **params)
        yield Family(SparseSubspaceClustering, params, solve, ("pruned",))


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
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the winner's own fit will say
                W = build_graph(backend, solve(), recipe_of(affinity))
                _score(backend, candidate, W, n_clusters, np.random.default_rng(seed))
        except FAILURES as error:
            candidate.error = f"{type(error).__name__}: {error}"
    return found


def _score(
    backend: Backend, candidate: Candidate, W: Any, K: int | None, rng: np.random.Generator
) -> None:
    """The relative eigengap, discounted for uneven clusters: cutting off a few samples is cheap."""
    spectrum = analyse(backend, W, K, rng)
    cut = cut_spectrum(backend, spectrum, K, rng)
    K, n = cut.embedding.shape[1], len(cut.labels)
    sizes = np.bincount(cut.labels[cut.labels >= 0], minlength=K)
    evenness = np.exp(np.log(np.maximum(sizes, 1e-9)).mean()) * K / n
    gaps = [relative_eigengap(spectrum.eigenvalues, K, floor) for floor in (1e-6, 2e-3)]
    if sizes.min() <= math.sqrt(n / K) / 2:  # a gap that a stray group makes says nothing
        gaps = [0.1 * gap / (1 + gap) for gap in gaps]
    candidate.score, candidate.structure = (float(gap * evenness) for gap in gaps)
    candidate.n_clusters, candidate.labels = K, cut.labels


def low_rank_candidate(X: Array, n_clusters: int, seed: int) -> Candidate:
    """k-means on low-rank coefficients, which needs no neighbours. It has no graph to score."""
    candidate = Candidate(OnlineSubspaceClustering, {}, n_clusters=n_clusters)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = OnlineSubspaceClustering(n_clusters, normalize=False, random_state=seed)
            candidate.labels = to_host(model.fit(X).labels_)
    except FAILURES as error:
        candidate.error = f"{type(error).__name__}: {error}"
    return candidate


def explains_better(backend: Backend, X: Array, labels: np.ndarray, other: np.ndarray) -> bool:
    """Whether `labels` leave less of X outside their clusters' subspaces than `other` do."""
    if len(labels) != len(other):  # an affine candidate, which kept multiples apart
        return False
    fits = [fit_subspaces(backend, X, partition, affine=False) for partition in (labels, other)]
    # Both get the dimension that the low-rank model allows a cluster, or the lower one of `other`.
    dimension = min(RANK_PER_CLUSTER, max(1, int(fits[1].dimensions.max())))
    held = [
        np.bincount(partition[partition >= 0])
        @ fit.variances[:, :dimension].sum(axis=1)
        / (partition >= 0).sum()
        for partition, fit in zip((labels, other), fits, strict=True)
    ]
    return bool(held[0] > held[1])
