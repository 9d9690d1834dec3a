"""The field's own benchmarks: faces, tracked motion and hyperspectral scenes.

python -m benchmarks.field [faces] [kt3d] [hopkins] [scenes]
"""

import warnings
from functools import partial

import numpy as np
from scipy.io import loadmat

import subspace_gpu as sg
from subspace_gpu.io import smooth
from subspace_gpu.metrics import clustering_accuracy

from .common import SHARED, header, load, main, people, percent, row, sequences, timed
from .gaps import motion_error

AS_PUBLISHED = {
    "noise": "sparse",
    "alpha": 20,
    "normalize": False,
    "affinity": "plain",
    "cut": "spectral",
}


def faces(draws=20):
    """The draws are of the 64 images of each person, damaged ones too, as in SSC's paper."""
    header("Yale B, error %", "People", "Draws", "Mean", "Worst", "Seconds for each")
    ssc = partial(sg.SparseSubspaceClustering, tol=1e-2, **AS_PUBLISHED)
    ridge = partial(sg.LeastSquaresSubspaceClustering, reg=0.1, cut="spectral")
    angles = partial(ridge, affinity="angles")
    for name, make, data, sizes in (
        ("Ridge regression, angles", angles, "yaleb_48x42_2414", (10, 38)),
        ("Ridge regression, pruned", ridge, "yaleb_48x42_2414", (10, 38)),
        ("SSC as published", ssc, "yaleb_48x42", (5, 10)),
    ):
        for K in sizes:
            groups = people([K] * (draws if K < 38 else 1), data)
            runs = [timed(percent, make(K, random_state=0), X, y) for X, y in groups]
            seconds, scores = np.transpose(runs)
            row(name, K, len(runs), 100 - scores.mean(), 100 - scores.min(), seconds.mean())


def _by_geometry(X, y, K, seed):
    return 100 - percent(sg.MotionSegmentation(K, dtype="float32", random_state=seed), X, y)


def _by_filling(X, y, K, seed):
    if np.isnan(X).any():
        X = sg.SubspaceImputer(dtype="float32", random_state=seed).fit_transform(X)
    return motion_error(X, y, K)


def _motions(title, name, seeds):
    """A track that is never seen is left out. Any other that gets no label counts as an error."""
    warnings.simplefilter("ignore", UserWarning)
    clips = [
        (X[seen], y[seen], K)
        for _, X, y, K in sequences(name)
        for seen in [~np.isnan(X).all(axis=1)]
    ]
    header(f"{title}, error %", "Mean", "Median", "Mean of each seed", "Seconds")
    for method, error, count in (
        ("`MotionSegmentation`", _by_geometry, seeds),
        ("Affine ℓ1, with any gaps filled", _by_filling, 1),
        ("One cluster", lambda X, y, *_: 100 - 100 * clustering_accuracy(y, 0 * y), 1),
    ):
        runs = np.array([[timed(error, *clip, seed) for clip in clips] for seed in range(count)])
        seconds, errors = runs[..., 0], runs[..., 1]
        each = ", ".join(f"{x:.1f}" for x in errors.mean(axis=1))
        row(method, errors.mean(), np.median(errors), each, round(seconds.sum() / count))


def kt3d(seeds=5):
    _motions("KT3DMoSeg", "kt3d", seeds)


def hopkins(seeds=1):
    _motions("Hopkins 155", "hopkins155", seeds)


def _scenes():
    """Yield each as its name, pixels with NaN where it has no data, their labels and their map."""
    cube = loadmat(SHARED / "data/files/SalinasA_corrected.mat")["salinasA_corrected"]
    truth = loadmat(SHARED / "data/files/SalinasA_gt.mat")["salinasA_gt"].ravel().astype(int) - 1
    X, scene = cube.reshape(-1, cube.shape[2]).astype("f"), np.arange(truth.size).reshape(83, 86)
    yield "Salinas-A, labelled pixels", np.where(truth[:, None] < 0, np.nan, X), truth, scene
    yield "Salinas-A, all pixels", X, truth, scene
    X, y = load("jasper")
    yield "Jasper Ridge", X, y, np.arange(len(y)).reshape(-1, 60)


def scenes(widths=(0, 1, 2, 3), seeds=3):
    """The automatic model is given K. Only labelled pixels are scored."""
    warnings.simplefilter("ignore", UserWarning)
    header("Accuracy %", *(f"`--smooth {width}`" for width in widths))
    for name, X, y, scene in _scenes():
        rows, scores = ~np.isnan(X).all(axis=1), []
        known, K = y[rows] >= 0, len(set(y) - {-1})
        for width in widths:
            pixels = (smooth(X, scene, width) if width else X)[rows]
            models = (sg.AutoSubspaceClustering(K, random_state=seed) for seed in range(seeds))
            found = [model.fit_predict(pixels)[known] for model in models]
            scores.append(100 * np.mean([clustering_accuracy(y[rows][known], x) for x in found]))
        row(name, *scores)


if __name__ == "__main__":
    main(faces, kt3d, hopkins, scenes)
