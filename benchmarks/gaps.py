"""Missing entries and outliers, beside scikit-learn's imputers and detectors.

python -m benchmarks.gaps [tracks] [generated] [faces] [outliers] [rows]
"""

import warnings

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces

from .common import FOR_TRACKS, header, load, main, percent, row, sequences, suite, timed, unit


def imputers(**iterative):
    warnings.simplefilter("ignore", UserWarning)  # a table shows the errors themselves
    return {
        "SubspaceImputer": sg.SubspaceImputer(dtype="float32", random_state=0),
        "KNNImputer": KNNImputer(weights="distance"),
        "IterativeImputer": IterativeImputer(random_state=0, **iterative),
    }


def hidden(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def error_of(filled, X, gappy):
    gaps = np.isnan(gappy)
    return np.linalg.norm((filled - X)[gaps]) / np.linalg.norm(X[gaps])


def cut_short(X, rng):
    """Keep a random run of 40 to 100% of each track's frames."""
    frames = np.arange(X.shape[1]) // 2
    lengths = np.ceil(rng.uniform(0.4, 1, (len(X), 1)) * (frames[-1] + 1)).astype(int)
    starts = rng.integers(frames[-1] + 2 - lengths)
    return np.where((frames >= starts) & (frames < starts + lengths), X, np.nan)


def motion_error(X, y, K):
    model = sg.SparseSubspaceClustering(K, **FOR_TRACKS, random_state=0)
    return 100 - percent(model, X, y)


def tracks():
    header("Hopkins 155, tracks cut short", "Mean error %", "Median", "Seconds to fill")
    methods, rng = imputers(), np.random.default_rng(0)
    data = [(X, cut_short(X, rng), y, K) for _, X, y, K in sequences("hopkins155")]
    errors = [motion_error(X, y, K) for X, _, y, K in data]
    row("complete tracks", np.mean(errors), np.median(errors), "")
    for name, imputer in methods.items():
        runs = [(*timed(imputer.fit_transform, gappy), y, K) for _, gappy, y, K in data]
        errors = [motion_error(*run[1:]) for run in runs]
        row(name, np.mean(errors), np.median(errors), sum(run[0] for run in runs))


def generated():
    """Twelve subspaces of dimension 5 in 60, with half missing, in five draws."""
    header("Rows", "Imputer", "Mean error", "Worst", "Seconds")
    for n in (1200, 600):
        draws = [make_subspaces(n, 60, 12, 5, random_state=seed)[0] for seed in range(10, 15)]
        pairs = [(X, hidden(X, 0.5, seed)) for seed, X in enumerate(draws)]
        for name, imputer in imputers().items():
            runs = [(*timed(imputer.fit_transform, gappy), X, gappy) for X, gappy in pairs]
            errors = [error_of(*run[1:]) for run in runs]
            row(n, name, np.mean(errors), max(errors), np.mean([run[0] for run in runs]))


def faces():
    """Four sets of ten people. Regressing each pixel on all others would take hours."""
    header("Yale B, half missing", "Error of the entries", "Accuracy %", "Each set", "Seconds")
    X, y = load("yaleb_48x42_2414")
    chosen = [(y >= first) & (y < first + 10) for first in (0, 10, 20, 28)]
    sets = [(X[rows].astype(float), y[rows]) for rows in chosen]
    model = sg.LeastSquaresSubspaceClustering(
        10, reg=0.1, affinity={"keep": 10, "scale": "sum"}, random_state=0
    )

    def report(name, fillings, error, seconds):
        found = [percent(model, X, y) for X, (_, y) in zip(fillings, sets, strict=True)]
        row(name, error, np.mean(found), ", ".join(f"{x:.1f}" for x in found), seconds)

    report("complete", [X for X, _ in sets], "", "")
    for name, imputer in imputers(n_nearest_features=50, max_iter=4).items():
        runs = [(*timed(imputer.fit_transform, hidden(X, 0.5)), X, hidden(X, 0.5)) for X, _ in sets]
        error = np.mean([error_of(*run[1:]) for run in runs])
        report(name, [run[1] for run in runs], error, np.mean([run[0] for run in runs]))


def _among_strangers(X, y, people, seed):
    """All images of some people, and one image of each of the others."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(38)
    strangers = [rng.choice(np.flatnonzero(y == person)) for person in order[people:]]
    rows = np.r_[np.flatnonzero(np.isin(y, order[:people])), strangers]
    return unit(X[rows]), np.isin(rows, strangers)


def outliers():
    detectors = {
        "SubspaceOutliers": lambda X: sg.SubspaceOutliers().fit(X).outlier_score_,
        "IsolationForest": lambda X: -IsolationForest(random_state=0).fit(X).score_samples(X),
    }
    for k in (3, 5, 20):
        detectors[f"LocalOutlierFactor, {k} neighbours"] = lambda X, k=k: (
            -LocalOutlierFactor(k).fit(X).negative_outlier_factor_
        )
    header("Yale B, mean of 20 draws", "AUC, one person", "AUC, three people", "Seconds")
    X, y = load("yaleb_48x42_2414")
    draws = [_among_strangers(X, y, people, seed) for people in (1, 3) for seed in range(100, 120)]
    for name, detector in detectors.items():
        runs = [(*timed(detector, X), truth) for X, truth in draws]
        areas = [roc_auc_score(truth, scores) for _, scores, truth in runs]
        row(name, np.mean(areas[:20]), np.mean(areas[20:]), np.mean([run[0] for run in runs]))
    header("No outliers added", "Flagged %")
    for name, X, *_ in suite():
        row(name, 100 * np.mean(sg.SubspaceOutliers().fit_predict(X) < 0))


def rows():
    header("Rows, half missing", "Seconds", "Error")
    for n in (2_000, 20_000, 200_000, 2_000_000):
        X = make_subspaces(n, 60, 12, 5, random_state=0)[0].astype(np.float32)
        gappy = hidden(X, 0.5)
        seconds, filled = timed(sg.SubspaceImputer(random_state=0).fit_transform, gappy)
        row(f"{n:,}", seconds, error_of(filled, X, gappy))


if __name__ == "__main__":
    main(tracks, generated, faces, outliers, rows)
