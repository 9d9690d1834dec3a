"""Data, timing and tables for the benchmarks. Run each as `python -m benchmarks.NAME`."""

import os
import statistics
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy

SHARED = Path(os.environ.get("SUBSPACE_GPU_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = DOCS / "pictures"
REPEATS = 3
FOR_TRACKS = {"affine": True, "alpha": 800, "affinity": "pruned", "cut": "spectral"}
SUITE = [
    "yaleb_48x42_2414",
    "coil20",
    "isolet1",
    "usps",
    "mnist_test",
    "dna",
    "mushrooms",
    "salinas_a",
]


def load(name):
    with np.load(SHARED / "data" / f"{name}.npz") as file:
        if "X" in file:
            return file["X"], file.get("y")
        parts = (file[f"X_{part}"] for part in ("data", "indices", "indptr"))
        return csr_array(tuple(parts), shape=tuple(file["X_shape"])), file["y"]


def suite(names=SUITE):
    """Real sets as (name, X, y, K), with large ones cut to 3,000 rows."""
    for name in names:
        X, y = load(name)
        rows = np.random.default_rng(0).permutation(len(y))[:3000] if len(y) > 3200 else slice(None)
        yield name, X[rows], y[rows], len(np.unique(y))


def sequences(name):
    """Hopkins 155, in calibrated coordinates K⁻¹·(x, y, 1), or Keck, as (name, X, y, K)."""
    with np.load(SHARED / "data" / f"{name}.npz") as file:
        for key in sorted({entry.split("/")[0] for entry in file.files if entry.endswith("/X")}):
            X, y = file[f"{key}/X"], file[f"{key}/y"]
            if f"{key}/K" in file.files:
                inverse = np.linalg.inv(file[f"{key}/K"])
                X = (X.reshape(len(X), -1, 2) @ inverse[:2, :2].T + inverse[:2, 2]).reshape(X.shape)
            yield key, X, y, len(np.unique(y))


def people(sizes, name="yaleb_48x42_2414"):
    """All images of random groups of so many of Yale B's people, as (X, y)."""
    (X, y), rng = load(name), np.random.default_rng(0)
    for K in sizes:
        rows = np.isin(y, rng.choice(38, K, replace=False))
        yield X[rows], y[rows]


def covertype(n=None):
    """Covertype with standardised columns: all of its rows, or n at random."""
    X, y = load("covtype")
    X = X.astype(np.float32)
    X = (X - X.mean(axis=0, dtype=float).astype("f")) / X.std(axis=0, dtype=float).astype("f")
    rows = np.random.default_rng(0).permutation(len(y))[:n] if n else slice(None)
    return X[rows], y[rows]


def speed_sets():
    """The three sets that solvers are timed on, shuffled, with unit rows."""
    generated = make_subspaces(20_000, 100, 10, 8, noise=0.1, random_state=0)[0]
    sets = {"usps": load("usps")[0], "mnist_test": load("mnist_test")[0], "generated": generated}
    for name, X in sets.items():
        yield name, unit(np.random.default_rng(0).permutation(X))


def every_model(K):
    """Each with the most rows that it is given."""
    return {
        "elastic net": (sg.ElasticNetSubspaceClustering(K), None),
        "elastic net, local": (sg.ElasticNetSubspaceClustering(K, dictionary_size=2048), None),
        "ℓ1": (sg.SparseSubspaceClustering(K), None),
        "ℓ0": (sg.L0SubspaceClustering(K), None),
        "OMP": (sg.L0SubspaceClustering(K, solver="omp"), None),
        "thresholding": (sg.ThresholdingSubspaceClustering(K), None),
        "least squares": (sg.LeastSquaresSubspaceClustering(K), None),
        "mixture": (sg.MixtureSubspaceClustering(K, tol=1e-3), None),
        "online": (sg.OnlineSubspaceClustering(K), None),
        "automatic": (sg.AutoSubspaceClustering(K), None),
        "low rank": (sg.LowRankSubspaceClustering(K), 1000),
        "low-rank sparse": (sg.LowRankSparseSubspaceClustering(K), 500),
        "ordered": (sg.OrderedSubspaceClustering(K, tol=1e-2), 500),
    }


def unit(X):
    X = np.asarray(X, float)
    return X / np.maximum(np.linalg.norm(X, axis=-1, keepdims=True), 1e-300)


def percent(model, X, y):
    return 100 * clustering_accuracy(y, model.fit_predict(X))


def timed(function, *args, repeats=1, **options):
    """The median seconds of a call, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*args, **options)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def in_turns(*functions):
    """Median seconds and last results. Taking turns spreads the machine's slow spells evenly."""
    seconds = [[timed(function)[0] for function in functions] for _ in range(REPEATS - 1)]
    last, results = zip(*map(timed, functions), strict=True)
    return np.median([*seconds, last], axis=0), results


@contextmanager
def stopping_early():
    """For protocols that fix the number of iterations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def _cell(value):
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def row(*cells):
    print(
        "| " + " | ".join(map(_cell, cells)) + " |",
        flush=True,
    )


def main(*sections):
    """Run the sections named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown section {', '.join(unknown)}: choose from {', '.join(by_name)}.")
    warnings.filterwarnings("ignore", "The labels are doubtful|Comparing all pairs")
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def bare_scan(X):
    for start in range(0, len(X), 512):
        X[start : start + 512] @ X.T


def worst_gap(X, atoms, C, weight, ridge=0.0, own=None):
    """The largest relative duality gap of a row, in float64. Each may not use its `own` atom."""
    atoms, C = atoms.astype(float), C.astype(float)
    residual = X - C @ atoms
    slopes = residual @ atoms.T - ridge * C
    if own is not None:
        slopes[np.arange(len(X)), own] = 0
    shrink = np.minimum(1, np.ravel(weight) / np.abs(slopes).max(axis=1))
    energy = (residual**2).sum(axis=1) + (ridge * C**2).sum(axis=1)
    penalty = (weight * np.abs(C)).sum(axis=1)
    gap = (1 - shrink) ** 2 * energy / 2 + penalty - shrink * (C * slopes).sum(axis=1)
    return (gap / (energy / 2 + penalty)).max()
