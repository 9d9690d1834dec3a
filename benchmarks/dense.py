"""The dense and online models: speed beside the plain algorithms, and robustness.

python -m benchmarks.dense [gmc] [low_rank] [online] [noise] [keck]
"""

import time

import numpy as np

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.spectral import affinity_matrix, spectral_clustering

from . import plain
from .common import header, load, main, percent, row, sequences, timed, unit


def gmc():
    X, y = load("yaleb_48x42_2414")
    X, y, options = unit(X[y < 20]), y[y < 20], {"rank_weight": 1 / 1001, "mu": 3, "gamma": 1}

    def accuracy(C):
        return 100 * clustering_accuracy(
            y, spectral_clustering(affinity_matrix(C), 20, random_state=0)
        )

    header(
        "GMC, Yale B, 20 people", "Seconds", "Times faster", "Accuracy %", "Largest difference in C"
    )
    peer, expected = timed(plain.gmc, X, repeats=3, **options)
    row("plain, float64", peer, 1.0, accuracy(expected), "")
    for dtype in ("float32", "float64"):
        seconds, result = timed(solvers.low_rank_sparse, X.astype(dtype), repeats=3, **options)
        C = result.coefficients
        row(f"ours, {dtype}", seconds, peer / seconds, accuracy(C), np.abs(C - expected).max())


def low_rank():
    """The plain form gets 20 times our time. If it is still short, that is a lower bound."""
    X, reg = unit(load("usps")[0][:2000]), 5.0

    def objective(C, nuclear):
        return np.linalg.norm(X - C @ X, axis=1).sum() + reg * nuclear

    header("Low rank with outliers, 2,000 USPS rows", "Seconds", "Iterations", "Objective")
    for dtype in ("float32", "float64"):
        ours, result = timed(
            solvers.low_rank, X.astype(dtype), reg=reg, noise="outliers", repeats=3
        )
        best = objective(result.coefficients, np.linalg.norm(result.coefficients, "nuc"))
        row(f"ours, {dtype}", ours, result.n_iter, f"{best:.2f}")
    start = time.perf_counter()
    for steps, state in enumerate(plain.low_rank_outliers(X, reg), 1):
        seconds, value = time.perf_counter() - start, objective(*state)
        if value <= best * (1 + 1e-4) or seconds > 20 * ours:
            row("plain, float64", seconds, steps, f"{value:.2f}")
            break


def online():
    header("Online, USPS", "Seconds", "Accuracy %")
    X, y = load("usps")
    for size in (128, 1):
        models = (
            sg.OnlineSubspaceClustering(10, batch_size=size, random_state=s) for s in range(3)
        )
        seconds, scores = zip(*(timed(percent, model, X, y) for model in models), strict=True)
        row(f"batch_size={size}", np.median(seconds), np.mean(scores))


def noise():
    header("10% of entries corrupted, accuracy %", "gaussian", "sparse")
    draws = [make_subspaces(150, 40, 5, 4, corruption=0.1, random_state=seed) for seed in range(5)]
    for make in (sg.SparseSubspaceClustering, sg.LowRankSubspaceClustering):
        models = [make(5, noise=kind, random_state=0) for kind in ("gaussian", "sparse")]
        row(
            make.__name__, *(np.mean([percent(model, *draw) for draw in draws]) for model in models)
        )


def keck():
    header("Sequences, accuracy %", "ℓ1", "OSC", "SpatSC")
    generated = [
        (*make_subspaces(200, 20, 5, 4, noise=1.0, ordered=True, random_state=seed), 5)
        for seed in range(5)
    ]
    for name, data in (("generated", generated), ("Keck", [s[1:] for s in sequences("keck")])):
        models = (
            sg.SparseSubspaceClustering(reg=0.1, affinity="plain"),
            sg.OrderedSubspaceClustering(tol=1e-2),
            sg.OrderedSubspaceClustering(penalty="l1", tol=1e-2),
        )
        shared = {"dtype": "float32", "random_state": 0}
        scores = [
            [percent(m.set_params(n_clusters=K, **shared), X, y) for m in models]
            for X, y, K in data
        ]
        row(name, *np.mean(scores, axis=0))


if __name__ == "__main__":
    main(gmc, low_rank, online, noise, keck)
