"""Accuracy on real data. Labels only score a result.

python -m benchmarks.accuracy [hopkins] [affinity] [cuts] [count] [predict]
"""

import numpy as np

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy
from subspace_gpu.spectral import affinity_matrix, spectral_clustering

from .common import FOR_TRACKS, SUITE, header, load, main, percent, row, sequences, suite, timed


def hopkins(seeds=1):
    header("Hopkins 155", "Mean error %", "Median", "2 motions", "3 motions", "Seconds")
    data = list(sequences("hopkins155"))
    motions = np.array([K for *_, K in data])
    models = {
        "affine=True, alpha=800": lambda K: sg.SparseSubspaceClustering(K, **FOR_TRACKS),
        "automatic": sg.AutoSubspaceClustering,
    }

    def errors_of(make, seed):
        return [100 - percent(make(K).set_params(random_state=seed), X, y) for _, X, y, K in data]

    for name, make in models.items():
        runs = [timed(errors_of, make, seed) for seed in range(seeds)]
        seconds, errors = (np.mean(part, axis=0) for part in zip(*runs, strict=True))
        by_motions = [np.mean(errors, where=motions == K) for K in (2, 3)]
        row(name, np.mean(errors), np.median(errors), *by_motions, seconds)


def affinity():
    """The elastic net's coefficients on the suite and affine ℓ1's on Hopkins, under each recipe."""
    fits = [
        [(sg.ElasticNetSubspaceClustering(K).fit(X), y) for _, X, y, K in suite()],
        [
            (sg.SparseSubspaceClustering(K, affine=True, alpha=800).fit(X), y)
            for _, X, y, K in sequences("hopkins155")
        ],
    ]

    def score(model, y, recipe):
        W = affinity_matrix(model.representation_matrix_, recipe)
        labels = spectral_clustering(W, model.n_clusters, cut="spectral", random_state=0)
        return 100 * clustering_accuracy(y, labels)

    header("Affinity", "Suite, mean accuracy %", "Hopkins, mean error %")
    for recipe in (
        "plain",
        {"scale": "max"},
        {"power": 2, "scale": "max"},
        {"keep": 10, "scale": "max"},
        {"mass": 0.7, "scale": "max"},
        {"keep": 10, "mass": 0.7, "scale": "max"},
        {"keep": 10, "mass": 0.9, "scale": "max"},
        {"keep": 10, "power": 2, "scale": "max"},
    ):
        means = [np.mean([score(*fit, recipe) for fit in group]) for group in fits]
        row(f"`{recipe!r}`", means[0], 100 - means[1])


def cuts():
    """Of the elastic net's graph."""
    header("Cut, accuracy %", *SUITE, "Mean")
    fits = [(sg.ElasticNetSubspaceClustering(K, alpha=3).fit(X), y) for _, X, y, K in suite()]
    for cut in ("spectral", "merge", "reseed"):
        options = {"cut": cut, "random_state": 0}
        found = [
            (y, spectral_clustering(m.affinity_matrix_, m.n_clusters, **options)) for m, y in fits
        ]
        scores = [100 * clustering_accuracy(*pair) for pair in found]
        row(cut, *scores, np.mean(scores))


def count():
    header("Generated subspaces", "Share of 70 draws in which K is exact")
    for make in (sg.AutoSubspaceClustering, sg.ElasticNetSubspaceClustering):
        found = [
            make("auto", random_state=0).fit(X).n_clusters_ == K
            for K in range(2, 16)
            for seed in range(5)
            for X, _ in [make_subspaces(50 * K, 40, K, 3 + seed, noise=0.1, random_state=seed)]
        ]
        row(make.__name__, np.mean(found))


def predict():
    header("Data", "Estimator", "Fitted half %", "Other half %", "`predict` repeats `labels_` %")
    for name in ("usps", "coil20"):
        X, y = load(name)
        fitted, other = np.array_split(np.random.default_rng(0).permutation(len(X)), 2)
        for make in (sg.AutoSubspaceClustering, sg.ElasticNetSubspaceClustering):
            model = make(y.max() + 1, random_state=0)
            score = percent(model, X[fitted], y[fitted])
            new = 100 * clustering_accuracy(y[other], model.predict(X[other]))
            same = 100 * np.mean(model.predict(X[fitted]) == model.labels_)
            row(name, make.__name__, score, new, same)


if __name__ == "__main__":
    main(hopkins, affinity, cuts, count, predict)
