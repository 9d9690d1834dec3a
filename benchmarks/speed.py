"""Speed as ratios in one run, with the quality reached beside each time. Needs the bench extra.

python -m benchmarks.speed [lasso] [ordinary] [omp] [affine] [spectral]
"""

import warnings
from functools import partial

import numpy as np
from joblib import cpu_count
from scipy.sparse import csr_array, issparse
from scipy.stats import gmean
from sklearn.cluster import spectral_clustering as sklearn_spectral_clustering
from threadpoolctl import threadpool_limits

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.bench import import_spams
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy

from .common import (
    REPEATS,
    bare_scan,
    header,
    load,
    main,
    row,
    speed_sets,
    stopping_early,
    timed,
    unit,
    worst_gap,
)

# The ordinary suite: embeddings, text, cells and digits, each with its ℓ1 weight.
ORDINARY = {
    "agnews_minilm": 0.02,
    "cifar10_dinov2": 0.025,
    "re0": 0.02,
    "mouse_bladder": 0.025,
    "usps": 0.04,
    "worm_cells": 0.025,
}


def beside_spams(code, X, ours, threads=None, **options):
    """Seconds for SPAMS, ours and a bare scan, SPAMS's coefficients by quarter, and our result.

    SPAMS cannot leave one sample out, so each quarter is coded over the other three. The quarters
    are its four repeats, and take turns with ours.
    """
    seconds, parts = [], []
    for rows in np.array_split(np.arange(len(X)), 4):
        signals, atoms = np.asfortranarray(X[rows].T), np.asfortranarray(np.delete(X, rows, 0).T)
        peer, C = timed(code, signals, D=atoms, numThreads=threads or cpu_count(), **options)
        own, result = timed(ours, X)
        seconds.append((4 * peer, own, timed(bare_scan, X)[0]))
        parts.append((rows, C.T))
    return *np.median(seconds, axis=0), parts, result


def spams_gap(X, parts, weight, ridge):
    """The worst relative duality gap in its first quarter."""
    rows, C = parts[0]
    return worst_gap(X[rows], np.delete(X, rows, axis=0), C.toarray(), weight, ridge)


def lasso():
    spams = import_spams()
    header(
        "Model",
        "Data",
        "SPAMS, s",
        "Its gap",
        "Ours, s",
        "Gap",
        "Times faster",
        "float64, s",
        "Scans",
        "Time over bare scans",
    )
    models = {
        "elastic net": (solvers.elastic_net, {"alpha": 20, "l1_ratio": 0.9}, 0.045, 0.005),
        "ℓ1": (solvers.working_set, {"reg": 0.05}, 0.05, 0.0),
    }
    for model, (solver, options, weight, ridge) in models.items():
        ratios = []
        for name, wide in speed_sets():
            X = wide.astype(np.float32)
            solve = partial(solver, tol=1e-3, **options)
            peer, ours, scan, parts, result = beside_spams(
                spams.lasso, X, solve, lambda1=weight, lambda2=ridge
            )
            double = timed(solve, wide)[0]
            ratios.append(peer / ours)
            scans = 1 + result.mean_iter
            gap = spams_gap(X, parts, weight, ridge)
            row(
                model,
                name,
                peer,
                gap,
                ours,
                result.gap,
                ratios[-1],
                double,
                scans,
                ours / scan / scans,
            )
        row(model, "geometric mean", *[""] * 4, gmean(ratios), *[""] * 3)


def ordinary_sets():
    """At most 2,000 distinct rows of each set, dense, with its weight."""
    for name, reg in ORDINARY.items():
        X = load(name)[0]
        X = np.unique((X.toarray() if issparse(X) else X).astype(np.float32), axis=0)
        yield name, unit(np.random.default_rng(0).permutation(X)[:2000]).astype(np.float32), reg


def ordinary():
    spams = import_spams()
    for threads in (2, 1):
        names = "Nonzeros", "SPAMS, s", "Its gap", "Ours, s", "Gap", "Times faster", "Rounds"
        header(f"Threads: {threads}", *names)
        ratios, execution = [], solvers.Execution(n_jobs=threads)
        for name, X, reg in ordinary_sets():
            solve = partial(solvers.working_set, reg=reg, tol=1e-3, execution=execution)
            with threadpool_limits(threads):
                peer, ours, _, parts, result = beside_spams(
                    spams.lasso, X, solve, threads, lambda1=reg, lambda2=0.0
                )
            ratios.append(peer / ours)
            size = f"{name}, {len(X):,} × {X.shape[1]:,}", result.coefficients.tocsr().nnz // len(X)
            gap = spams_gap(X, parts, reg, 0.0)
            row(*size, peer, gap, ours, result.gap, ratios[-1], result.mean_iter)
        row("geometric mean", *[""] * 5, gmean(ratios), "")


def omp():
    spams = import_spams()
    header(
        "Data",
        "SPAMS, s",
        "Its residual",
        "Ours, s",
        "Residual",
        "Times faster",
        "float64, s",
        "Time over 10 bare scans",
    )
    for name, wide in speed_sets():
        X = wide.astype(np.float32)
        peer, ours, scan, parts, result = beside_spams(spams.omp, X, solvers.omp, L=10, eps=0.0)
        double = timed(solvers.omp, wide)[0]
        theirs = np.vstack([X[rows] - C @ np.delete(X, rows, axis=0) for rows, C in parts])
        errors = [
            np.linalg.norm(E, axis=1).mean() for E in (theirs, X - result.coefficients.tocsr() @ X)
        ]
        row(name, peer, errors[0], ours, errors[1], peer / ours, double, ours / scan / 10)


def affine():
    """ADMM gets a fixed number of steps. If it is still short, the ratio is a lower bound."""
    header(
        "Noise",
        "Working set, s",
        "Gap",
        "ADMM steps",
        "ADMM, s",
        "Its objective, relative excess",
        "Times faster",
    )
    for noise in (0.0, 0.1):
        X = make_subspaces(6000, 256, 10, 3, noise=noise, affine=True, random_state=0)[0]
        X, options = X.astype(np.float32), {"reg": 0.05, "affine": True}
        ours, result = timed(solvers.working_set, X, tol=1e-3, repeats=REPEATS, **options)
        with stopping_early():
            peer, dense = timed(solvers.admm, X, max_iter=20, **options)
        values = [
            np.sum((X - C @ X) ** 2, dtype=float) / 2 + 0.05 * abs(C).sum(dtype=float)
            for C in (result.coefficients.tocsr(), dense.coefficients)
        ]
        row(noise, ours, result.gap, dense.n_iter, peer, values[1] / values[0] - 1, peer / ours)


def spectral():
    """A planted graph: ten edges from each sample, one in twenty to a random other cluster."""
    n, K, rng = 50_000, 10, np.random.default_rng(0)
    y, sources = np.arange(n) % K, np.repeat(np.arange(n), 10)
    planted = rng.integers(n // K, size=10 * n) * K + y[sources]
    planted = np.where(rng.random(10 * n) < 0.05, rng.integers(n, size=10 * n), planted)
    A = csr_array(
        (np.ones(10 * n, np.float32), (sources.astype("i4"), planted.astype("i4"))), (n, n)
    )
    X, truth = make_subspaces(n, 30, K, 6, noise=0.4, random_state=0)
    fitted = sg.ElasticNetSubspaceClustering(K, alpha=5, tol=1e-2).fit(X.astype(np.float32))
    graphs = {"planted": (A + A.T, y), "elastic net": (fitted.affinity_matrix_, truth)}
    header("Graph", "Method", "Seconds", "Accuracy", "Time over ours")
    for name, (W, labels) in graphs.items():
        ours, found = timed(sg.spectral.spectral_clustering, W, K, random_state=0, repeats=REPEATS)
        row(name, "ours", ours, clustering_accuracy(labels, found), 1.0)
        # ARPACK is left out: its shift-invert factorisation fills in on graphs of this size.
        for solver, tol in (("lobpcg", "auto"), ("lobpcg", 1e-2), ("amg", 1e-2)):
            options = {"eigen_solver": solver, "eigen_tol": tol, "assign_labels": "cluster_qr"}
            with warnings.catch_warnings(action="ignore"):
                seconds, found = timed(
                    sklearn_spectral_clustering,
                    W.astype(float),
                    n_clusters=K,
                    random_state=0,
                    repeats=REPEATS,
                    **options,
                )
            row(
                name,
                f"scikit-learn {solver}, tol {tol}",
                seconds,
                clustering_accuracy(labels, found),
                seconds / ours,
            )


if __name__ == "__main__":
    main(lasso, ordinary, omp, affine, spectral)
