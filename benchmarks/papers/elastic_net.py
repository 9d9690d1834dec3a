"""You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net subspace
clustering". These are two rows of its Table 2, at the settings of its Table F.1.

python -m benchmarks.papers.elastic_net [mnist] [causes] [covertype]
"""

import numpy as np

import subspace_gpu as sg
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.spectral import spectral_clustering

from .. import common
from ..common import header, load, main, percent, row, stopping_early, timed

AS_PUBLISHED = {"affinity": "plain", "cut": "spectral", "dtype": "float32", "random_state": 0}


def _tsc(K, count, **options):
    return sg.ThresholdingSubspaceClustering(K, n_neighbors=count, **options)


def _omp(K, count, **options):
    return sg.L0SubspaceClustering(K, solver="omp", n_nonzero=count, **options)


def _ensc(K, alpha, ratio=0.95, rounds=2, **options):
    return sg.ElasticNetSubspaceClustering(
        K, alpha=alpha, l1_ratio=ratio, max_iter=rounds, **options
    )


def _header(name, K):
    accuracies = f"Accuracy %, {K} eigenvectors", f"With {K + 1}", "Paper"
    header(name, "Rows", *accuracies, "Nonzeros", "Paper", "Largest %", "Seconds")


def _compare(name, model, X, y, accuracy, nonzeros):
    """The paper does not say how many eigenvectors it takes, so each graph is cut twice."""
    with stopping_early():
        seconds, score = timed(percent, model.set_params(**AS_PUBLISHED), X, y)
    K = model.n_clusters
    labels = spectral_clustering(model.affinity_matrix_, K, n_eigenvectors=K + 1, random_state=0)
    scores = (f"{x:.2f}" for x in (score, 100 * clustering_accuracy(y, labels), accuracy))
    ours, largest = model.representation_matrix_.nnz, np.bincount(model.labels_).max()
    row(name, f"{len(y):,}", *scores, ours / len(y), nonzeros, 100 * largest / len(y), seconds)


def mnist(n=None):
    """The paper's SSC weighs each sample as its elastic net does, and solves to the optimum."""
    X, y = (part[:n] for part in load("mnist"))
    X = sg.ScatteringFeatures(dtype="float32", random_state=0).fit_transform(X)
    _header("MNIST", 10)
    _compare("Elastic net", _ensc(10, 120), X, y, 93.79, 26.6)
    _compare("TSC", _tsc(10, 8), X, y, 85.00, 8)
    _compare("OMP", _omp(10, 10), X, y, 46.84, 10)
    _compare("NSN", _tsc(10, 12, span=12), X, y, 85.82, 12)
    _compare("SSC", _ensc(10, 120, ratio=1, rounds=None, tol=1e-2), X, y, 92.46, 25.4)


def causes(n=20_000):
    """What the two misses on MNIST come from: the cut, and for OMP the scaling of the rows."""
    X, y = (part[:n] for part in load("mnist"))
    X = sg.ScatteringFeatures(dtype="float32", random_state=0).fit_transform(X)
    header(f"{n:,} of MNIST, accuracy %", '`cut="spectral"`', '`cut="reseed"`', "Paper, on all")
    for name, model, paper in (
        ("SSC", _ensc(10, 120, ratio=1, rounds=None, tol=1e-2), 92.46),
        ("OMP, unit rows", _omp(10, 10), 46.84),
        ("OMP, `normalize=False`", _omp(10, 10, normalize=False), 46.84),
    ):
        score = percent(model.set_params(**AS_PUBLISHED), X, y)
        labels = spectral_clustering(model.affinity_matrix_, 10, cut="reseed", random_state=0)
        row(name, score, 100 * clustering_accuracy(y, labels), paper)


def covertype(n=None, sample=50_000):
    """All pairs of rows would take hours. NSN has no local dictionary, so it gets a sample."""
    (X, y), local = common.covertype(n), {"dictionary_size": 2048}
    _header("Covertype", 7)
    _compare("Elastic net, local", _ensc(7, 50, **local), X, y, 53.52, 34.9)
    _compare("TSC, local", _tsc(7, 20, **local), X, y, 35.45, 20)
    _compare("OMP, local", _omp(7, 15, **local), X, y, 48.76, 15)
    _compare("NSN", _tsc(7, 10, span=10), *common.covertype(sample), 38.04, 10)


if __name__ == "__main__":
    main(mnist, causes, covertype)
