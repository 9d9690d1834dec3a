"""The dense and online models: speed beside the plain algorithms, and robustness.

python -m benchmarks.dense [gmc] [low_rank] [online] [noise] [ordered]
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


def twice(y, rng):
    """An order in which the second half of each action comes at the end, shuffled by action."""
    runs = np.split(np.arange(len(y)), np.flatnonzero(np.diff(y)) + 1)
    firsts, seconds = zip(*(np.array_split(run, 2) for run in runs), strict=True)
    return np.concatenate([*firsts, *(seconds[i] for i in rng.permutation(len(runs)))])


def ordered():
    header(
        "Accuracy %", "Order", "Equal slices", "Plain ℓ1", "ℓ1, defaults", "Papers' OSC", "Ordered"
    )
    options = {"noise": 1.0, "ordered": True}
    sets = {name: [s[1:] for s in sequences(name)] for name in ("keck", "mad", "ut")}
    sets["generated"] = [
        (*make_subspaces(200, 20, 5, 4, random_state=s, **options), 5) for s in range(5)
    ]
    for name in ("coil20", "umist"):  # an object or a head turns, and then the next one
        sets[name] = [(*load(name), 20)]
    shared, rng = {"dtype": "float32", "random_state": 0}, np.random.default_rng(1)

    def scores(X, y, K):
        plain = sg.SparseSubspaceClustering(K, reg=0.1, affinity="plain", **shared).fit_predict(X)
        usual = sg.SparseSubspaceClustering(K, **shared).fit_predict(X)
        model = sg.OrderedSubspaceClustering(K, **shared).fit(X)
        papers = spectral_clustering(model.affinity_matrix_, K, random_state=0)
        found = np.arange(len(y)) * K // len(y), plain, usual, papers, model.labels_
        return [100 * clustering_accuracy(y, labels) for labels in found]

    for name, data in sets.items():
        row(name, "once", *np.mean([scores(*sequence) for sequence in data], axis=0))
        moved = [(X[rows], y[rows], K) for X, y, K in data for rows in [twice(y, rng)]]
        row(name, "twice", *np.mean([scores(*sequence) for sequence in moved], axis=0))


if __name__ == "__main__":
    main(gmc, low_rank, online, noise, ordered)
