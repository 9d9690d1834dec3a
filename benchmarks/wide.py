"""The models on real sets, beside their peers. Labels only score a result.

python -m benchmarks.wide [given] [unknown] [draws] [named] [fresh] [faces] [seeds]

The wide suite chose the model's rules and weights. The fresh suite must never choose one.
"""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score
from sklearn.metrics.cluster import contingency_matrix

import subspace_gpu as sg
from subspace_gpu.metrics import clustering_accuracy

from . import peers
from .common import SUITE, header, load, main, people, percent, row, sequences, suite, timed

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


PEERS = {"k-means": peers.kmeans, "UMAP, k-means": peers.umap_kmeans, "Leiden": peers.leiden}


class Run(NamedTuple):
    """A fit of the automatic model."""

    accuracy: float
    seconds: float
    K: int
    best_level: float
    agreement: float
    auc: float  # of its confidence, for telling right labels from wrong
    warned: bool


def automatic(X, y, K, seed=0):
    with warnings.catch_warnings(record=True, action="always") as said:
        seconds, model = timed(sg.AutoSubspaceClustering(K, random_state=seed).fit, X)
    classes = np.unique(y, return_inverse=True)[1]
    matches = dict(zip(*linear_sum_assignment(-contingency_matrix(model.labels_, y)), strict=True))
    right = np.array([matches.get(label) for label in model.labels_]) == classes
    auc = np.nan if right.all() else roc_auc_score(right, model.confidence_)
    best = max((clustering_accuracy(y, x) for x in (model.levels_ or {}).values()), default=0)
    found = model.n_clusters_, 100 * best, model.agreement_
    return Run(100 * right.mean(), seconds, *found, auc, bool(said))


def _peer(method, X, y, K, seed):
    seconds, labels = timed(method, X, K, seed)
    return 100 * clustering_accuracy(y, labels), seconds


def _given(names, seeds=1):
    """Each score is a mean over the seeds, and so is the time."""
    peers.umap_kmeans(load("coil20")[0], 20)  # it compiles on its first call
    header("Accuracy %", "K", "Automatic", *PEERS)
    means, fits = [], []
    for name, X, y, K in suite(names):
        fits += (ours := [automatic(X, y, K, seed) for seed in range(seeds)])
        theirs = [[_peer(f, X, y, K, seed) for seed in range(seeds)] for f in PEERS.values()]
        means.append(np.mean([[run[:2] for run in ours], *theirs], axis=1))
        row(name, K, *(f"{score:.0f}" for score in means[-1][:, 0]))
    row("**Mean**", "", *np.mean(means, axis=0)[:, 0])
    row("**Seconds in all**", "", *np.sum(means, axis=0)[:, 1])
    return fits


def _unknown(names, seeds=1):
    header("Accuracy %", "K", "K found", "Automatic", "Its best level", "Leiden", "Warnings")
    means, fits = [], []
    for name, X, y, K in suite(names):
        fits += (ours := [automatic(X, y, "auto", seed) for seed in range(seeds)])
        levels = [(run.best_level, run.seconds) for run in ours]
        leiden = [_peer(peers.leiden, X, y, None, seed) for seed in range(seeds)]
        means.append(np.mean([[run[:2] for run in ours], levels, leiden], axis=1))
        counts, scores = ", ".join(str(run.K) for run in ours), means[-1][:, 0]
        row(name, K, counts, *(f"{x:.0f}" for x in scores), sum(run.warned for run in ours))
    row("**Mean**", "", "", *np.mean(means, axis=0)[:, 0], "")
    row("**Seconds in all**", "", "", *np.sum(means, axis=0)[:, 1], "")
    return fits


def _trust(**groups):
    names = "Rank correlation of `agreement_` with accuracy", "Mean AUC of `confidence_`"
    header("K", *names, "Fits under 70% that warn", "Other fits that warn")
    for name, fits in groups.items():
        accuracy, *_, agreement, auc, warned = np.transpose(fits)
        warns = (
            f"{x.sum():.0f} of {len(x)}" for x in (warned[accuracy < 70], warned[accuracy >= 70])
        )
        row(name, spearmanr(agreement, accuracy).statistic, np.nanmean(auc), *warns)


def given():
    _trust(given=_given(WIDE))


def unknown():
    _trust(estimated=_unknown(WIDE))


def _draw(X, y, seed, ratio):
    """Rows of three to eight random classes, whose sizes fall from up to 300 by this ratio."""
    rng, y = np.random.default_rng(seed), np.unique(y, return_inverse=True)[1]
    classes = rng.permutation(np.flatnonzero(np.bincount(y) >= 39))[: rng.integers(3, 9)]
    if len(classes) < 2:
        return None
    most = min(300 if ratio > 1 else 120, np.sum(y == classes[0]))
    sizes = np.maximum(np.geomspace(most, most / ratio, len(classes)), 8).astype(int)
    rows = [
        rng.permutation(np.flatnonzero(y == k))[:m] for k, m in zip(classes, sizes, strict=True)
    ]
    rows = rng.permutation(np.concatenate(rows))
    return X[rows], y[rows], len(classes)


def draws(names=WIDE):
    """Groups of classes, of even sizes and of sizes 10 to 1. Other seeds tuned the score."""
    header("Accuracy %, K given", "Draws", "Automatic", "scikit-learn's spectral")
    for title, ratio, seeds in (("Even", 1, [14]), ("10 to 1", 10, [15, 16, 17])):
        found = filter(None, (_draw(*load(name), seed, ratio) for name in names for seed in seeds))
        scores = [
            (automatic(X, y, K)[0], _peer(peers.spectral, X, y, K, 0)[0]) for X, y, K in found
        ]
        row(title, len(scores), *np.mean(scores, axis=0))


def _at_most(X, y, n=1000):
    """Whole classes are dropped if each would keep under 40 rows."""
    rng, classes = np.random.default_rng(1), np.unique(y)
    kept = rng.permutation(classes)[: int(n / min(len(y) / len(classes), 40))]
    rows = rng.permutation(np.flatnonzero(np.isin(y, kept)))[:n]
    return X[rows], y[rows]


def named():
    """Each named model at its defaults, given K, in float32."""
    groups = {
        "Wide suite, up to 1,000 rows": [_at_most(*load(name)) for name in WIDE],
        "Yale B, 15 groups": list(people([2, 3, 5, 8, 10] * 3)),
        "Hopkins 155, every third": [x[1:3] for x in sequences("hopkins155")][1::3],
    }
    models = {
        "Sparse": sg.SparseSubspaceClustering,
        "Elastic net": sg.ElasticNetSubspaceClustering,
        "OMP": partial(sg.L0SubspaceClustering, solver="omp"),
        "ℓ0": sg.L0SubspaceClustering,
        "Thresholding": sg.ThresholdingSubspaceClustering,
        "Ridge": sg.LeastSquaresSubspaceClustering,
        "Low rank": sg.LowRankSubspaceClustering,
    }
    header("Mean accuracy %", *groups)
    for name, make in models.items():
        make = partial(make, dtype="float32", random_state=0)
        row(
            name,
            *(np.mean([percent(make(len(set(y))), X, y) for X, y in g]) for g in groups.values()),
        )


def fresh():
    _trust(given=_given(FRESH, seeds=3), estimated=_unknown(FRESH, seeds=3))


def faces(draws=20):
    """Random groups of 3 to 15 of Yale B's people, given K. Other draws tuned the score."""
    groups = people(np.random.default_rng(1).integers(3, 16, draws))
    accuracy, seconds, *_, warned = np.transpose([automatic(X, y, len(set(y))) for X, y in groups])
    header("Yale B", "Mean accuracy %", "Least", "Warnings", "Seconds for each")
    row(f"{draws} groups", accuracy.mean(), accuracy.min(), int(warned.sum()), seconds.mean())


def seeds():
    X, y = load("mnist")
    header("MNIST's pixels, seed", "Accuracy %", "Seconds", "`agreement_`", "AUC of `confidence_`")
    for seed in range(6):
        run = automatic(X, y, 10, seed)
        row(seed, run.accuracy, run.seconds, run.agreement, run.auc)


if __name__ == "__main__":
    main(given, unknown, draws, named, fresh, faces, seeds)
