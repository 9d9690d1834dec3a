"""The scattering transform's speed, and clustering on its features. Needs the bench extra.

python -m benchmarks.images [transform] [digits] [mnist]
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from joblib import cpu_count

import subspace_gpu as sg

from .common import PICTURES, header, load, main, percent, row, timed

COLUMNS = "Data", "Features, s", "Clustering, s", "Mean accuracy %", "Least"


def transform(n=1024):
    """Each of Kymatio's front ends gets all the cores, and its best size of batch."""
    import torch
    from kymatio.scattering2d.frontend.numpy_frontend import ScatteringNumPy2D
    from kymatio.scattering2d.frontend.torch_frontend import ScatteringTorch2D

    X = np.pad(load("mnist_test")[0][:n].reshape(n, 28, 28), ((0, 0), (2, 2), (2, 2))).astype("f")
    on_numpy, on_torch = ScatteringNumPy2D(3, (32, 32)), ScatteringTorch2D(3, (32, 32))

    def in_threads(size):
        with ThreadPoolExecutor(cpu_count()) as pool:
            return np.concatenate(list(pool.map(on_numpy, np.split(X, n // size))))

    def in_torch(size):
        return np.concatenate([on_torch(part).numpy() for part in torch.asarray(X).split(size)])

    header("32 × 32 images", "ms for each", "Times faster", "Largest relative difference")
    best = {}
    for name, peer in (("Kymatio, NumPy", in_threads), ("Kymatio, PyTorch", in_torch)):
        best[name], expected = min((timed(peer, size) for size in (32, 256)), key=lambda r: r[0])
    for name, seconds in best.items():
        row(name, 1000 * seconds / n, min(best.values()) / seconds, "")
    for backend in sg.available_backends():
        model = sg.ScatteringFeatures(normalize=False, n_components=None, backend=backend).fit(X)
        seconds, found = timed(model.transform, X, repeats=3)
        difference = np.abs(found - expected.reshape(n, -1)).max(axis=1) / np.abs(found).max(axis=1)
        row(f"ours, {backend}", 1000 * seconds / n, min(best.values()) / seconds, difference.max())


def _clustered(name, seeds=3):
    (X, y), features = load(name), sg.ScatteringFeatures(dtype="float32", random_state=0)
    seconds, Z = timed(features.fit_transform, X)
    models = [sg.AutoSubspaceClustering(10, random_state=seed) for seed in range(seeds)]
    times, scores = np.transpose([timed(percent, model, Z, y) for model in models])
    row(name, seconds, times.mean(), scores.mean(), scores.min())
    return models[0], X


def digits():
    header(*COLUMNS)
    for name in ("usps", "mnist_test"):
        _clustered(name)


def mnist(path=PICTURES / "mnist.png"):
    header(*COLUMNS)
    ax = sg.plot.samples(*_clustered("mnist"), (28, 28))
    ax.set_title("")
    ax.figure.savefig(path, dpi=80, bbox_inches="tight")


if __name__ == "__main__":
    main(transform, digits, mnist)
