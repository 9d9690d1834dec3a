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


def _given(names, seeds=1):
    """Each score is a mean over the seeds, and so is the time."""
    peers.umap_kmeans(load("coil20")[0], 20)  # it compiles on its first call
    header("Accuracy %", "K", *METHODS)
    means = []
    for name, X, y, K in suite(names):
        runs = [[_run(f, X, y, K, seed) for f in METHODS.values()] for seed in range(seeds)]
        means.append(np.mean(runs, axis=0))
        row(name, K, *(f"{score:.0f}" for score in means[-1][:, 0]))
    row("**Mean**", "", *np.mean(means, axis=0)[:, 0])
    row("**Seconds in all**", "", *np.sum(means, axis=0)[:, 1])


def _run(method, X, y, K, seed):
    seconds, labels = timed(method, X, K, seed)
    return 100 * clustering_accuracy(y, labels), seconds


def _unknown(names, seeds=1):
    header("Accuracy %", "K", "K found", "Automatic", "Its best level", "Leiden", "Warnings")
    means, warned = [], {True: [], False: []}
    for name, X, y, K in suite(names):
        counts, said, runs = zip(*(_estimate(X, y, seed) for seed in range(seeds)), strict=True)
        means.append(np.mean(runs, axis=0))
        for count, warns in zip(counts, said, strict=True):
            warned[not K / 2 <= count <= 2 * K].append(warns)
        scores = (f"{score:.0f}" for score in means[-1][:, 0])
        row(name, K, ", ".join(map(str, counts)), *scores, sum(said))
    row("**Mean**", "", "", *np.mean(means, axis=0)[:, 0], "")
    row("**Seconds in all**", "", "", *np.sum(means, axis=0)[:, 1], "")
    far, near = (f"{sum(warned[off])} of {len(warned[off])}" for off in (True, False))
    print(f"\nIt warns of {far} estimates that are off more than twofold, and {near} others.")


def _estimate(X, y, seed):
    """Return the K found, whether it warned, and the score and seconds for each column."""
    with warnings.catch_warnings(record=True, action="always") as said:
        seconds, model = timed(sg.AutoSubspaceClustering(random_state=seed).fit, X)
    scores = {K: 100 * clustering_accuracy(y, labels) for K, labels in model.levels_.items()}
    ours = (scores[model.n_clusters_], seconds), (max(scores.values()), seconds)
    return model.n_clusters_, bool(said), (*ours, _run(peers.leiden, X, y, None, seed))


def given():
    _given(WIDE)


def unknown():
    _unknown(WIDE)


def fresh():
    _given(FRESH, seeds=3)
    _unknown(FRESH, seeds=3)


def seeds():
    X, y = load("mnist")
    header("MNIST's pixels, seed", "Accuracy %", "Seconds")
    for seed in range(6):
        seconds, labels = timed(automatic, X, 10, seed)
        row(seed, 100 * clustering_accuracy(y, labels), seconds)


if __name__ == "__main__":
    main(given, unknown, fresh, seeds)
