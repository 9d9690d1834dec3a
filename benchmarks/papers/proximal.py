"""Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering".

python -m benchmarks.papers.proximal [figure_1] … [figure_6] [table_2]
"""

from functools import partial

import numpy as np

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy, subspace_preserving_error
from subspace_gpu.spectral import affinity_matrix, spectral_clustering

from ..common import PICTURES, covertype, header, load, main, percent, row, stopping_early, timed

AS_PUBLISHED = {
    "affinity": "plain",
    "cut": "spectral",
    "normalize": False,
    "dtype": "float32",
    "random_state": 0,
}


def _error(result, y):
    labels = spectral_clustering(affinity_matrix(result.coefficients), len(set(y)), random_state=0)
    return 100 - 100 * clustering_accuracy(y, labels)


_FISTA = partial(solvers.proximal_gradient, step="fista")  # with the paper's step


def _admm(rho, **options):
    return partial(solvers.admm, rho=rho, adaptive=False, **options)


def figure_1(people=(2, 3, 3, 3), path=PICTURES / "iterations.png"):
    """Affine ℓ1 at alpha = 1.1 on raw faces, with the first group followed through 100 steps."""
    from matplotlib import pyplot

    methods = {"Proximal gradient": _FISTA}
    methods |= {f"ADMM, ρ = {times}α": _admm(1.1 * times) for times in (1, 10, 100)}
    (X, y), rng = load("yaleb_48x42"), np.random.default_rng(0)
    groups = [np.isin(y, rng.choice(38, K, replace=False)) for K in people]
    figure, axes = pyplot.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
    titles = "Objective over the optimum", "Subspace-preserving error", "Clustering error %"
    header("After 100 steps", *titles, "Error % on other groups")
    faces, truth, options = X[groups[0]].astype(float), y[groups[0]], {"alpha": 1.1, "affine": True}
    optimum = solvers.working_set(faces, **options).objective
    for name, solver in methods.items():
        seen, solve = [], partial(solver, tol=0, max_iter=100, **options)
        with stopping_early():
            solve(faces, callback=seen.append)
            others = [_error(solve(X[rows].astype(float)), y[rows]) for rows in groups[1:]]
        curves = np.array(
            [
                (
                    r.objective / optimum,
                    subspace_preserving_error(r.coefficients, truth),
                    _error(r, truth),
                )
                for r in seen
            ]
        )
        for ax, title, curve in zip(axes, titles, curves.T, strict=True):
            ax.plot([result.n_iter for result in seen], curve, marker=".", label=name)
            ax.set(title=title, xlabel="step")
        row(name, *curves[-1], ", ".join(f"{error:.1f}" for error in others))
    axes[0].legend(frameon=False)
    if path:
        figure.savefig(path, dpi=100)


def figure_2(n=400):
    """Covertype's first two classes, after 250 steps."""
    X, y = covertype()
    rng = np.random.default_rng(0)
    rows = np.concatenate(
        [rng.choice(np.flatnonzero(y == k), n, replace=False) for k in np.unique(y)[:2]]
    )
    rhos, options = (
        (0.1, 1, 10, 100, 1000),
        {"alpha": 1.1, "affine": True, "tol": 0, "max_iter": 250},
    )
    with stopping_early():
        results = [solver(X[rows], **options) for solver in (_FISTA, *map(_admm, rhos))]
    optimum = solvers.working_set(X[rows], alpha=1.1, affine=True).objective
    header("After 250 steps", "Proximal gradient", *(f"ADMM, ρ = {rho}" for rho in rhos))
    row("Clustering error %", *(_error(result, y[rows]) for result in results))
    row("Objective over the optimum", *(result.objective / optimum for result in results))


def _ten_subspaces(n, seed=0):
    return make_subspaces(n, 256, 10, 3, noise=0.1 * 16, normalize=False, random_state=seed)


def _three_that_meet(n, sigma, seed):
    options = {"noise": 8 * sigma, "intersection": 5, "normalize": False}
    return make_subspaces(n, 64, 3, 10, random_state=seed, **options)


def figure_3(n=15_000, draws=1):
    """The paper's third method, AADMM, is not in the library."""
    header(f"Affine ℓ1, n = {n:,}, 50 steps", "Error %", "Paper at n = 15,000", "Seconds")
    data = [_ten_subspaces(n, seed) for seed in range(draws)]
    for name, solver, published in (
        ("Proximal gradient", {"solver": "prox_grad", "step": "fista"}, 3),
        ("ADMM, ρ = 10α", {"solver": "admm", "rho": 300, "adaptive": False}, 8),
    ):
        model = sg.SparseSubspaceClustering(
            10, alpha=30, affine=True, max_iter=50, **solver, **AS_PUBLISHED
        )
        with stopping_early():
            seconds, score = np.mean([timed(percent, model, X, y) for X, y in data], axis=0)
        row(name, 100 - score, published, seconds)


def figure_4(sizes=(1500, 3000, 6000)):
    """The paper's sizes are 6,000 to 15,000. The power is the slope between the last two."""
    header("Seconds for 50 affine steps", *(f"n = {n:,}" for n in sizes), "Power of n")
    data = [_ten_subspaces(n)[0].astype(np.float32) for n in sizes]
    for name, solver in (("Proximal gradient", _FISTA), ("ADMM", _admm(300))):
        with stopping_early():
            seconds = [
                solver(X, alpha=30, affine=True, tol=0, max_iter=50).seconds[-1] for X in data
            ]
        row(name, *seconds, np.log(seconds[-1] / seconds[-2]) / np.log(sizes[-1] / sizes[-2]))


def table_2(sample=100_000):
    """Two steps on Covertype. All of its rows would take hours without a local dictionary."""
    header("Covertype", "Rows", "Accuracy %", "Paper", "Nonzeros", "Paper", "Largest %", "Seconds")
    two_steps = {"max_iter": 2, **AS_PUBLISHED}
    l0 = {"n_nonzero": 7, "init": "zero", "refit_after": None, **two_steps}
    l1 = sg.SparseSubspaceClustering(7, alpha=0.1, solver="prox_grad", step="fista", **two_steps)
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
        data = (_three_that_meet(n, sigma, seed) for seed in range(draws))
        with stopping_early():
            return 100 - np.mean([percent(model, X, y) for X, y in data])

    sigmas = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
    header("ℓ0, error %", *(f"σ = {sigma}" for sigma in sigmas))
    for k in (10, 20):
        for name, solver in (
            ("Proximal gradient", {"init": "zero", "refit_after": None}),
            ("OMP", {"solver": "omp"}),
        ):
            model = sg.L0SubspaceClustering(3, n_nonzero=k, **solver, **AS_PUBLISHED)
            row(f"{name}, k = {k}", *(error(model, sigma) for sigma in sigmas))


def figure_6(sizes=(600, 6000, 22_500), sigma=0.2):
    """Proximal gradient takes 1, 2, 4, … steps until it errs no more than OMP. σ is our choice."""
    header("Rows", "OMP, s", "Error %", "Proximal gradient, s", "Error %", "Steps")
    for n in sizes:
        X, y = _three_that_meet(n, sigma, 0)
        peer, greedy = timed(solvers.omp, X := X.astype(np.float32))
        goal = _error(greedy, y)
        for steps in 2 ** np.arange(8):
            with stopping_early():
                seconds, result = timed(
                    solvers.l0_proximal_gradient, X, refit_after=None, max_iter=steps
                )
            if (error := _error(result, y)) <= goal:
                break
        row(f"{n:,}", peer, goal, seconds, error, steps)


if __name__ == "__main__":
    main(figure_1, figure_2, figure_3, figure_4, figure_5, figure_6, table_2)
