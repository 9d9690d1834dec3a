"""Time and peak memory of whole fits, each in a process of its own.

python -m benchmarks.scale [growth] [sparse] [stream] [mnist] [covertype]
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.sparse

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy, expressed_variance

from .common import header, load, main, row, stopping_early, timed

COLUMNS = "Data", "Model", "Seconds", "Peak GiB", "Accuracy %", "Worst gap"


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _fit(model, make, *args):
    X, y = make(*args)
    with stopping_early():
        seconds, _ = timed(model.set_params(random_state=0).fit, X)
    return (
        round(seconds, 1),
        peak_gib(),
        100 * clustering_accuracy(y, model.labels_),
        model.gap_ or "",
    )


def report(name, model, make, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row(name, f"`{model!r}`", *pool.submit(_fit, model, make, *args).result())


def _generated(n):
    X, y = make_subspaces(n, 30, 10, 4, noise=0.1, random_state=0)
    return X.astype(np.float32), y


def growth():
    header(*COLUMNS)
    for n in (6000, 60_000):
        report(f"{n:,} × 30", sg.ElasticNetSubspaceClustering(10), _generated, n)


def _documents():
    """Each row has 50 of its cluster's 5,000 columns."""
    rng, y = np.random.default_rng(0), np.arange(20_000) % 10
    columns = rng.integers(5000, size=(20_000, 50)) + 5000 * y[:, None]
    entries = rng.random(columns.size, np.float32), (np.arange(20_000).repeat(50), columns.ravel())
    return scipy.sparse.csr_array(entries, (20_000, 50_000)), y


def sparse():
    header(*COLUMNS)
    report("20,000 × 50,000 at 0.1%", sg.L0SubspaceClustering(10), _documents)


def stream():
    header("Samples seen", "Seconds", "Peak GiB", "Expressed variance")
    rng, model, seconds = (
        np.random.default_rng(0),
        sg.OnlineSubspaceClustering(4, random_state=0),
        0,
    )
    bases = rng.standard_normal((4, 5, 50), np.float32)
    for step in range(1, 501):
        X = (rng.standard_normal((10_000, 1, 5), np.float32) @ bases[rng.integers(4, size=10_000)])[
            :, 0
        ]
        seconds += timed(model.partial_fit, X + 0.02 * rng.standard_normal(X.shape, np.float32))[0]
        if step in (50, 100, 250, 500):
            variance = expressed_variance(model.components_, bases.reshape(20, 50))
            row(f"{model.n_samples_seen_:,}", seconds, peak_gib(), f"{variance:.4f}")


def mnist():
    header(*COLUMNS)
    report("MNIST", sg.ElasticNetSubspaceClustering(10, max_iter=2), load, "mnist")


def _covertype():
    X, y = load("covtype")
    X = X.astype(np.float32)
    return (X - X.mean(axis=0, dtype=float).astype("f")) / X.std(axis=0, dtype=float).astype("f"), y


def covertype():
    header(*COLUMNS)
    report("Covertype", sg.ElasticNetSubspaceClustering(7, max_iter=2), _covertype)
    report("Covertype", sg.L0SubspaceClustering(7, n_nonzero=7, max_iter=2), _covertype)


if __name__ == "__main__":
    main(growth, sparse, stream, mnist, covertype)
