"""Time and peak memory of whole fits, each in a process of its own.

python -m benchmarks.scale [growth] [million] [local] [sparse] [stream] [mnist] [covertype]
    [covertype_exact]
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.sparse
from sklearn.metrics import normalized_mutual_info_score

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy, expressed_variance

from . import common, peers
from .common import bare_scan, header, load, main, percent, row, stopping_early, timed

COLUMNS = "Data", "Model", "Seconds", "Peak GiB", "Accuracy %", "NMI", "Cluster sizes"
LOCAL = {"dictionary_size": 2048}


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _fit(model, make, *args):
    X, y = make(*args)
    with stopping_early():
        seconds, labels = timed(model.set_params(random_state=0).fit_predict, X)
    sizes = np.sort(np.bincount(labels))[::-1]
    shown = (
        f"{sizes[0]:,} to {sizes[-1]:,}" if len(sizes) > 7 else "; ".join(f"{n:,}" for n in sizes)
    )
    scores = 100 * clustering_accuracy(y, labels), normalized_mutual_info_score(y, labels)
    return seconds, peak_gib(), *scores, shown


def report(name, model, make, *args):
    title = " ".join(repr(model).split()).replace("SubspaceClustering", "")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row(name, f"`{title}`", *pool.submit(_fit, model, make, *args).result())


def _generated(n, p):
    """Ten subspaces, of which one has a thousandth of the rows."""
    sizes = [n * 111 // 1000] * 9 + [n // 1000]
    X, y = make_subspaces(sizes, p, 10, 4, noise=0.1, random_state=0)
    return X.astype(np.float32), y


def growth():
    header(*COLUMNS)
    for model in (
        sg.ElasticNetSubspaceClustering(10, **LOCAL),
        sg.SparseSubspaceClustering(10, **LOCAL),
        sg.L0SubspaceClustering(10, **LOCAL),
        sg.ThresholdingSubspaceClustering(10, **LOCAL),
    ):
        for n in (30_000, 300_000):
            report(f"{n:,} × 30", model, _generated, n, 30)


def million():
    header(*COLUMNS)
    report("1,000,000 × 40", sg.ElasticNetSubspaceClustering(10, **LOCAL), _generated, 10**6, 40)


def local(seeds=3):
    """A seed shuffles the rows, which gives other cells."""
    header("Elastic net, mean accuracy %", "Exact", "Seconds", "dictionary_size=2048", "Seconds")
    for name in ("usps", "mnist_test"):
        (X, y), runs = load(name), []
        for seed in range(seeds):
            rows = np.random.default_rng(seed).permutation(len(y))
            models = [
                sg.ElasticNetSubspaceClustering(10, random_state=seed, **o) for o in ({}, LOCAL)
            ]
            runs.append(
                [timed(percent, m, X[rows].astype(np.float32), y[rows])[::-1] for m in models]
            )
        row(name, *np.mean(runs, axis=0).ravel())


def _hashed():
    """Each row has 30 of its cluster's 100 columns, which lie anywhere among 2²⁰."""
    rng, y = np.random.default_rng(0), np.arange(3000) % 4
    words = rng.integers(100, size=(3000, 30)) + 100 * y[:, None]
    columns = rng.choice(2**20, 400, replace=False)[words]
    entries = rng.random(columns.size, np.float32), (np.arange(3000).repeat(30), columns.ravel())
    return scipy.sparse.csr_array(entries, (3000, 2**20)), y


def _wide():
    X, y = load("tdt2")
    rows = np.flatnonzero(np.isin(y, np.argsort(np.bincount(y))[10:16]))[:653]
    return X[rows].toarray(), y[rows]


def sparse():
    header(*COLUMNS)
    report("tdt2, 9,394 × 36,771, sparse", sg.AutoSubspaceClustering(30), load, "tdt2")
    report("653 of its rows, dense", sg.AutoSubspaceClustering(len(set(_wide()[1]))), _wide)
    report("3,000 × 2²⁰, hashed", sg.AutoSubspaceClustering(4), _hashed)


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
    X, y = load("mnist")
    scan = timed(bare_scan, X.astype(np.float32))[0]
    peers.umap_kmeans(X[:20_000], 10)  # it compiles on its first call of that size
    header("MNIST, 70,000 × 784", "Seconds", "Over one bare scan", "Accuracy %")
    for name, method in (
        ("Automatic", lambda X, K: sg.AutoSubspaceClustering(K, random_state=0).fit_predict(X)),
        ("UMAP, k-means", peers.umap_kmeans),
        ("Leiden", peers.leiden),
    ):
        seconds, labels = timed(method, X, 10)
        row(name, seconds, seconds / scan, 100 * clustering_accuracy(y, labels))


def covertype():
    header(*COLUMNS)
    report("Covertype", sg.ElasticNetSubspaceClustering(7, max_iter=2, **LOCAL), common.covertype)
    report("Covertype", sg.AutoSubspaceClustering(7), common.covertype)


def covertype_exact():
    header(*COLUMNS)
    report("Covertype", sg.ElasticNetSubspaceClustering(7, max_iter=2), common.covertype)


if __name__ == "__main__":
    main(growth, million, local, sparse, stream, mnist, covertype, covertype_exact)
