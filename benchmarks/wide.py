"""The automatic model on thirty real sets, beside its peers. Labels only score a result.

python -m benchmarks.wide [given] [unknown] [fresh]
"""

import warnings

import numpy as np
from sklearn import datasets
from sklearn.preprocessing import StandardScaler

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
PARTS = {
    "Mean": np.s_[:],
    "Odd rows": np.s_[::2],
    "Even rows": np.s_[1::2],
    "First eight": np.s_[:8],
}


def automatic(X, K="auto"):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return sg.AutoSubspaceClustering(K, random_state=0).fit_predict(X)


METHODS = {
    "Automatic": automatic,
    "k-means": peers.kmeans,
    "UMAP, k-means": peers.umap_kmeans,
    "Leiden": peers.leiden,
}


def _compare(sets, methods, parts, *, knowing=True):
    header("Accuracy %" if knowing else "Accuracy % (K found)", "K", *methods)
    scores, seconds = [], []
    for name, X, y, K in sets:
        runs = [timed(method, X, K) if knowing else timed(method, X) for method in methods.values()]
        scores.append([100 * clustering_accuracy(y, labels) for _, labels in runs])
        seconds.append([t for t, _ in runs])
        counts = ["" if knowing else f" ({labels.max() + 1})" for _, labels in runs]
        row(name, K, *(f"{s:.0f}{count}" for s, count in zip(scores[-1], counts, strict=True)))
    for name, rows in parts.items():
        row(f"**{name}**", "", *np.mean(scores[rows], axis=0))
    row("**Seconds in all**", "", *np.sum(seconds, axis=0))


def given():
    peers.umap_kmeans(load("coil20")[0], 20)  # it compiles on its first call
    _compare(suite(WIDE), METHODS, PARTS)


def unknown():
    _compare(suite(WIDE), {"Automatic": automatic, "Leiden": peers.leiden}, PARTS, knowing=False)


def _other_sets():
    """Other data, and other classes and rows of the larger sets, that no rule was chosen on."""
    yield "digits, 8 × 8", *datasets.load_digits(return_X_y=True)
    X, y = load("covtype")
    rows = np.concatenate([np.flatnonzero(y == k)[:2700:9] for k in range(7)])
    yield "covtype, even classes", StandardScaler().fit_transform(X[rows].astype(float)), y[rows]
    rng = np.random.default_rng(1)
    for name, K in (
        *(("tdt2", 6), ("tdt2", 15), ("mnist", 5), ("usps", 6), ("yaleb_48x42", 10), ("ar", 30)),
        *(("banking77_minilm", 20), ("stackoverflow_minilm", 8), ("isolet1", 8), ("texture", 6)),
    ):
        X, y = load(name)
        rows = rng.permutation(np.flatnonzero(np.isin(y, rng.permutation(y.max() + 1)[:K])))[:1500]
        yield f"{name}, {K} classes", X[rows], y[rows]


def fresh():
    sets = ((name, X, y, len(np.unique(y))) for name, X, y in _other_sets())
    _compare(sets, METHODS, {"Mean": np.s_[:]})


if __name__ == "__main__":
    main(given, unknown, fresh)
