"""What the report runs: checks, whole fits, peers, and on request each operator and solver."""

import functools
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_info

from .. import estimators, prox, solvers
from ..backends import Backend, peers, slices
from ..datasets import make_subspaces
from ..metrics import clustering_accuracy
from ..solvers.dictionaries import half_precision_error
from ..spectral import affinity_matrix, spectral_clustering
from ._compare import Outcome, fit_copy, outcome_of

_K = 10
_REG, _TOL = 0.05, 1e-3  # of the ℓ1 model on unit rows, for us and for its peers
_STEPS: dict[str, Any] = {"max_iter": 20, "tol": 0}  # the same number everywhere
_REAL = {"usps": 9298, "mnist": 70_000}  # and their rows
_FISTA_STEPS = 2000


class Trial(NamedTuple):
    """A call to time, the name of its data, and what to measure of its outcome afterwards."""

    data: str
    call: Callable[[], Outcome]
    quality: Callable[[Outcome], dict[str, float]] = lambda _: {}


class Task(NamedTuple):
    """`prepare` takes a device, the number of rows and their type."""

    kind: Literal["check", "fit", "peer", "part"]
    sizes: tuple[int, ...]  # on a GPU
    prepare: Callable[[Backend, int, str], Trial]
    backend: str | None = None  # that a peer runs on


@functools.lru_cache(maxsize=2)
def _samples(n: int, dtype: str, least_features: int = 1) -> tuple[str, np.ndarray, np.ndarray]:
    """Return unit rows of the smallest real set that has enough, or generated ones like them."""
    for (name, rows), p in zip(_REAL.items(), (256, 784), strict=True):
        if n <= rows and p >= least_features:
            path = Path(os.environ.get("SUBSPACE_GPU_SHARED", "../shared"), "data", f"{name}.npz")
            if not path.exists():
                return _generate(n, p, dtype)
            with np.load(path) as file:
                chosen = np.random.default_rng(0).permutation(rows)[:n]
                return name, normalize(file["X"][chosen].astype(dtype)), file["y"][chosen]
    return _generate(n, 40, dtype)


def _generate(n: int, p: int, dtype: str, K: int = _K) -> tuple[str, np.ndarray, np.ndarray]:
    X, y = make_subspaces(n, p, K, 5, noise=0.1, ordered=True, random_state=0)
    return "generated", X.astype(dtype), y


def _accuracy(y: np.ndarray, outcome: Outcome) -> dict[str, float]:
    return {"accuracy": clustering_accuracy(y, outcome.labels)}


def _on(place: Backend, model: Any) -> Any:
    seed = {"random_state": 0} if "random_state" in model.get_params() else {}
    return clone(model).set_params(**seed, **place.placement)


# Checks


def _check(model: Any, gaps: bool = False) -> Task:
    """Fit rows that are also 8 × 8 images, and tracks through 32 frames."""

    def prepare(place: Backend, n: int, dtype: str) -> Trial:
        data, X, _ = _generate(n, 64, dtype, 3)
        if gaps:
            X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
        return Trial(data, partial(fit_copy, _on(place, model), X))

    return Task("check", (240,), prepare)


def worst_gap(X: np.ndarray, C: Any, reg: float) -> float:
    """Return the ℓ1 model's largest relative duality gap of any row, in float64."""
    X, C, worst = X.astype(float), csr_array(C, dtype=float), 0.0
    for rows in slices(len(X), 2**24 // len(X)):
        R = X[rows] - C[rows] @ X
        G = R @ X.T
        np.fill_diagonal(G[:, rows], 0)
        shrink, loss = reg / np.maximum(np.abs(G).max(axis=1), reg), np.sum(R * R, axis=1) / 2
        penalty = reg * abs(C[rows]).sum(axis=1)
        gaps = (1 - shrink) ** 2 * loss + penalty - shrink * (C[rows] * G).sum(axis=1)
        worst = np.maximum(worst, np.max(gaps / (loss + penalty)))
    return float(worst)


def _l1(place: Backend, n: int, dtype: str, cache_size: float = 512, features: int = 1) -> Trial:
    """The exact solver must reach the gap that it claims. NumPy's result would add nothing."""
    data, X, _ = _samples(n, dtype, features)
    options = {"execution": solvers.Execution(cache_size=cache_size), **place.placement}

    def quality(outcome: Outcome) -> dict[str, float]:
        if not (gap := worst_gap(X, outcome.values, _REG)) <= 1.1 * _TOL:
            raise ArithmeticError(f"The duality gap is {gap:.1e} in float64, and tol={_TOL}.")
        return {"gap": gap}

    solve = partial(solvers.working_set, X, reg=_REG, tol=_TOL, **options)
    return Trial(data, lambda: outcome_of(solve()), quality)


def _half_products(place: Backend, n: int, dtype: str) -> Trial:
    """A scan that saw its bound broken would only fall back to float32, so the bound is tried here.

    Few rows with many features invite a library to split its sums.
    """
    rng = np.random.default_rng(0)
    A, B = (normalize(rng.random((rows, 8192), np.float32)) for rows in (8, n))

    def quality(_: Outcome) -> dict[str, float]:
        if place.half_type is None:
            return {}
        if not (fraction := half_precision_error(place, A, B)) <= 1:
            raise ArithmeticError(f"A half-precision product errs {fraction:.1f} times its bound.")
        return {"error_over_bound": fraction}

    return Trial("generated", Outcome, quality)


_CHECKS = {
    **{
        f"check_{name}": _check(model)
        for name, model in {
            "elastic_net": estimators.ElasticNetSubspaceClustering(3, tol=1e-5),
            "sparse": estimators.SparseSubspaceClustering(3, affine=True, tol=1e-5),
            "l0": estimators.L0SubspaceClustering(3, n_nonzero=5),
            "thresholding": estimators.ThresholdingSubspaceClustering(3),
            "least_squares": estimators.LeastSquaresSubspaceClustering(3),
            "low_rank": estimators.LowRankSubspaceClustering(3, noise="outliers", **_STEPS),
            "low_rank_sparse": estimators.LowRankSparseSubspaceClustering(3, max_iter=3),
            "ordered": estimators.OrderedSubspaceClustering(3, **_STEPS),
            "mixture": estimators.MixtureSubspaceClustering(3),
            "online": estimators.OnlineSubspaceClustering(3, assign="spectral"),
            "auto": estimators.AutoSubspaceClustering(3),
            "motion": estimators.MotionSegmentation(3),
            "outliers": estimators.SubspaceOutliers(),
            "scattering": estimators.ScatteringFeatures(scales=2, n_components=None),
        }.items()
    },
    "check_imputer": _check(estimators.SubspaceImputer(), gaps=True),
    # Wide float32 data is scanned in half precision from 8,192 rows on, unless XXᵀ is cached.
    "check_gap_half": Task("check", (20_000,), partial(_l1, cache_size=0, features=784)),
    "check_gap_float32": Task("check", (8000,), partial(_l1, cache_size=0, features=784)),
    "check_half_products": Task("check", (2000,), _half_products),
}


# Whole fits, from data on the host to labels on the host


def _fit(model: Any, *sizes: int, generated: int | None = None) -> Task:
    """Fit real data, or data with so many `generated` features."""

    def prepare(place: Backend, n: int, dtype: str) -> Trial:
        data, X, y = _generate(n, generated, dtype) if generated else _samples(n, dtype)
        fitted = _on(place, model)
        if n > max(_REAL.values()) and "dictionary_size" in model.get_params():
            fitted.set_params(dictionary_size=2048)
        return Trial(data, partial(fit_copy, fitted, X), partial(_accuracy, y))

    return Task("fit", sizes, prepare)


@functools.lru_cache(maxsize=2)
def _graph(place: Backend, n: int, dtype: str) -> tuple[str, csr_array, np.ndarray]:
    """Weak edges at random join the clusters, so that the eigensolver and k-means both run."""
    data, X, y = _samples(n, dtype)
    W = affinity_matrix(solvers.thresholding(X, **place.placement).coefficients)
    order = np.random.default_rng(0).permutation(n)
    return data, W + W[order][:, order] / 100, y


def _spectral(place: Backend, n: int, dtype: str) -> Trial:
    data, W, y = _graph(place, n, dtype)
    cut = partial(spectral_clustering, W, _K, random_state=0, **place.placement)
    return Trial(data, lambda: outcome_of(cut()), partial(_accuracy, y))


# Peers


def _fista(place: Backend, n: int, dtype: str) -> Trial:
    data, X, _ = _samples(n, dtype)
    solve = partial(peers.torch_fista, X, _REG, min(_FISTA_STEPS, n // 4), place.device)
    return Trial(data, lambda: Outcome(values=solve()), partial(_gap, X))


def _gap(X: np.ndarray, outcome: Outcome) -> dict[str, float]:
    return {"gap": worst_gap(X, outcome.values, _REG)}


def import_spams() -> Any:
    """Return SPAMS, with the BLAS kernels that NumPy chose.

    SPAMS ships an old OpenBLAS. On a newer processor it falls back to SSE3 kernels, which are
    slower and have given wrong results.
    """
    for library in threadpool_info():
        if library["internal_api"] == "openblas":
            os.environ.setdefault("OPENBLAS_CORETYPE", library["architecture"])
    import spams

    return spams


def _spams(place: Backend, n: int, dtype: str) -> Trial:
    """SPAMS cannot leave one sample out, so each quarter is coded over the other three.

    That is a smaller problem than ours, and its gap in ours would mean nothing.
    """
    (data, X, _), lasso = _samples(n, dtype), import_spams().lasso

    def solve() -> Outcome:
        for rows in np.array_split(np.arange(n), 4):
            signals, atoms = (np.asfortranarray(x.T) for x in (X[rows], np.delete(X, rows, 0)))
            lasso(signals, D=atoms, lambda1=_REG, numThreads=-1)
        return Outcome()

    return Trial(data, solve)


def _eigensolver(solve: Callable[..., np.ndarray], place: Backend, n: int, dtype: str) -> Trial:
    """Its time leaves out the k-means that ours includes."""
    data, W, y = _graph(place, n, dtype)
    scaling = diags_array(W.sum(axis=1) ** -0.5)
    A = csr_array(scaling @ W @ scaling)

    def quality(outcome: Outcome) -> dict[str, float]:
        labels = KMeans(_K, n_init=20, random_state=0).fit_predict(normalize(outcome.values))
        return _accuracy(y, Outcome(labels))

    return Trial(data, lambda: Outcome(values=solve(A, _K, place.device)), quality)


_AFFINE = estimators.SparseSubspaceClustering(_K, affine=True, solver="prox_grad", **_STEPS)
_FITS = {  # those that matter most come first, in case time runs out
    "fit_elastic_net": _fit(estimators.ElasticNetSubspaceClustering(_K), 2000, 9298, 70_000, 10**6),
    "fit_affine_prox_grad": _fit(_AFFINE, 15_000, generated=256),
    "fit_low_rank_sparse": _fit(estimators.LowRankSparseSubspaceClustering(_K, max_iter=3), 2000),
    "fit_gshp": _fit(estimators.L0SubspaceClustering(_K, affine=True, **_STEPS), 9298),
    "fit_spectral": Task("fit", (70_000,), _spectral),
    "peer_lobpcg": Task("peer", (70_000,), partial(_eigensolver, peers.torch_lobpcg), "torch"),
    "peer_eigsh": Task("peer", (70_000,), partial(_eigensolver, peers.cupy_eigsh), "cupy"),
    "fit_l1": Task("fit", (9298,), _l1),
    "peer_fista": Task("peer", (9298,), _fista, "torch"),
    "peer_spams": Task("peer", (9298,), _spams, "numpy"),
}


# Parts, on data that is already on the device


def _part(function: Callable[..., Any], square: bool = False, **options: Any) -> Task:
    def prepare(place: Backend, n: int, dtype: str) -> Trial:
        X = (
            np.random.default_rng(0).standard_normal((n, n))
            if square
            else _generate(n, 64, dtype)[1]
        )
        moved = place.asarray(X.astype(dtype))
        return Trial("generated", lambda: outcome_of(function(moved, **options)))

    return Task("part", (500, 2000), prepare)


def _online(X: Any) -> Any:
    return estimators.OnlineSubspaceClustering(_K, random_state=0).fit(X).components_


_SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    **{name: {} for name in ("working_set", "thresholding", "least_squares")},
    "elastic_net": {"tol": 1e-5},
    "omp": {"n_nonzero": 5},
    "low_rank": {"noise": "outliers", **_STEPS},
    "low_rank_sparse": {"max_iter": 3},
}
_PARTS = {
    **{
        name: _part(
            getattr(prox, name), True, **{"k": 10} if name in ("top_k", "gshp") else {"t": 0.1}
        )
        for name in filter(str.islower, prox.__all__)
    },
    **{
        name: _part(getattr(solvers, name), **_SOLVER_OPTIONS.get(name, _STEPS))
        for name in filter(str.islower, solvers.__all__)
    },
    "online": _part(_online),
    "spectral": Task("part", (500, 2000), _spectral),
}
TASKS = _CHECKS | _FITS | _PARTS
