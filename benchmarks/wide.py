"""The automatic model on real sets, beside its peers. Labels only score a result.

python -m benchmarks.wide [given] [unknown] [fresh] [seeds]

The wide suite chose the model's rules and weights. The fresh suite must never choose one.
"""

import warnings

import numpy as np

import subspace_gpu as sg
from subspace_gpu.metrics import clustering_accuracy

from . import peers
from .common import SUITE, header, load, main, row, suite, timed

WIDE = [
    *SUITE,
    *("alphadigits", "agnews_minilm", "banking77_minilm", "cub10_googlenet"),
    *("office_dslr_caffenet", "stackoverflow_minilm", "ar", "msra25", "umist", "yale_a"),
    *("lymphoma", "tox171", "indian_pines_sub", "coil100_17", "pendigits", "buettner", "pbmc700"),
    *("texture", "cnae9", "news4", "tr11", "tr41"),
]
FRESH = [
    *("ami_xvectors", "cifar10_dinov2", "scene15_dinov2", "re0", "hitech", "cstr"),
    *("mouse_bladder", "yeoh_leukemia", "mice_protein", "feret100", "jasper", "gas_drift6"),
    *("ucr_faces", "ucr_ecg5000", "spambase"),
]


def automatic(X, K, seed=0):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return sg.AutoSubspaceClustering(K, random_state=seed).fit_predict(X)


METHODS = {
    "Automatic": automatic,
    "k-means": peers.kmeans,
    "UMAP, k-means": peers.umap_kmeans,
    "Leiden": peers.leiden,
}


def _given(names):
    peers.umap_kmeans(load("coil20")[0], 20)  # it compiles on its first call
    header("Accuracy %", "K", *METHODS)
    scores, seconds = [], []
    for name, X, y, K in suite(names):
        runs = [timed(method, X, K) for method in METHODS.values()]
        scores.append([100 * clustering_accuracy(y, labels) for _, labels in runs])
        seconds.append([t for t, _ in runs])
        row(name, K, *(f"{score:.0f}" for score in scores[-1]))
    row("**Mean**", "", *np.mean(scores, axis=0))
    row("**Seconds in all**", "", *np.sum(seconds, axis=0))


def _unknown(names):
    header("Accuracy % (K found)", "K", "Automatic", "Its best level", "Leiden", "Warns")
    scores, seconds, warned = [], [], {True: [], False: []}
    for name, X, y, K in suite(names):
        with warnings.catch_warnings(record=True, action="always") as said:
            ours, model = timed(sg.AutoSubspaceClustering(random_state=0).fit, X)
        theirs, by_leiden = timed(peers.leiden, X)
        best = max(model.levels_.values(), key=lambda labels: clustering_accuracy(y, labels))
        found = model.labels_, best, by_leiden
        scores.append([100 * clustering_accuracy(y, labels) for labels in found])
        seconds.append([ours, theirs])
        warned[not K / 2 <= model.n_clusters_ <= 2 * K].append(bool(said))
        cells = (f"{s:.0f} ({x.max() + 1})" for s, x in zip(scores[-1], found, strict=True))
        row(name, K, *cells, "yes" if said else "")
    row("**Mean**", "", *np.mean(scores, axis=0), "")
    ours, theirs = np.sum(seconds, axis=0)
    row("**Seconds in all**", "", ours, "", theirs, "")
    far, near = (f"{sum(warned[off])} of {len(warned[off])}" for off in (True, False))
    print(f"\nIt warns of {far} estimates that are off more than twofold, and {near} others.")


def given():
    _given(WIDE)


def unknown():
    _unknown(WIDE)


def fresh():
    _given(FRESH)
    _unknown(FRESH)


def seeds():
    X, y = load("mnist")
    header("MNIST's pixels, seed", "Accuracy %", "Seconds")
    for seed in range(6):
        seconds, labels = timed(automatic, X, 10, seed)
        row(seed, 100 * clustering_accuracy(y, labels), seconds)


if __name__ == "__main__":
    main(given, unknown, fresh, seeds)
