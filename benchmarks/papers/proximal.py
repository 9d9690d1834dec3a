"""Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering".

python -m benchmarks.papers.proximal [figure_3] [table_2] [figure_5]
"""

import numpy as np

import subspace_gpu as sg
from subspace_gpu.datasets import make_subspaces

from ..common import covertype, header, main, percent, row, stopping_early, timed

AS_PUBLISHED = {"affinity": "plain", "normalize": False, "dtype": "float32", "random_state": 0}


def figure_3(n=15_000, draws=1):
    """The paper's third method, AADMM, is not in the library."""
    header(f"Affine ℓ1, n = {n:,}, 50 steps", "Error %", "Paper at n = 15,000", "Seconds")
    options = {"noise": 0.1 * 16, "normalize": False}
    data = [make_subspaces(n, 256, 10, 3, random_state=seed, **options) for seed in range(draws)]
    for name, solver, published in (
        ("Proximal gradient", {"solver": "prox_grad"}, 3),
        ("ADMM, ρ = 10α", {"solver": "admm", "rho": 300, "adaptive": False}, 8),
    ):
        model = sg.SparseSubspaceClustering(
            10, alpha=30, affine=True, max_iter=50, **solver, **AS_PUBLISHED
        )
        with stopping_early():
            seconds, score = np.mean([timed(percent, model, X, y) for X, y in data], axis=0)
        row(name, 100 - score, published, seconds)


def table_2(sample=100_000):
    """Two steps on Covertype. All of its rows would take hours without a local dictionary."""
    header("Covertype", "Rows", "Accuracy %", "Paper", "Nonzeros", "Paper", "Largest %", "Seconds")
    two_steps = {"max_iter": 2, **AS_PUBLISHED}
    l0 = {"n_nonzero": 7, "refit_after": None, **two_steps}
    l1 = sg.SparseSubspaceClustering(7, alpha=0.1, solver="prox_grad", **two_steps)
    for name, n, model, accuracy, nonzeros in (
        ("ℓ1", sample, l1, "42.24", 35),
        ("ℓ0", sample, sg.L0SubspaceClustering(7, **l0), "41.41", 7),
        ("Affine ℓ0", sample, sg.L0SubspaceClustering(7, affine=True, **l0), "43.66", 7),
        ("ℓ0, local", None, sg.L0SubspaceClustering(7, dictionary_size=2048, **l0), "43.41", 7),
    ):
        X, y = covertype(n)
        with stopping_early():
            seconds, score = timed(percent, model, X, y)
        ours = model.representation_matrix_.nnz / len(y)
        largest = 100 * np.bincount(model.labels_).max() / len(y)
        row(name, f"{len(y):,}", score, accuracy, ours, nonzeros, largest, seconds)


def figure_5(draws=20, n=600):
    """The paper has a plot only, in which proximal gradient beats OMP, and by more at k = 20."""

    def error(model, sigma):
        options = {"noise": 8 * sigma, "intersection": 5, "normalize": False}
        data = (make_subspaces(n, 64, 3, 10, random_state=seed, **options) for seed in range(draws))
        with stopping_early():
            return 100 - np.mean([percent(model, X, y) for X, y in data])

    sigmas = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
    header("ℓ0, error %", *(f"σ = {sigma}" for sigma in sigmas))
    for k in (10, 20):
        for name, solver in (("Proximal gradient", "prox_grad"), ("OMP", "omp")):
            model = sg.L0SubspaceClustering(
                3, n_nonzero=k, solver=solver, refit_after=None, **AS_PUBLISHED
            )
            row(f"{name}, k = {k}", *(error(model, sigma) for sigma in sigmas))


if __name__ == "__main__":
    main(figure_3, table_2, figure_5)
