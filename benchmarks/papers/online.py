"""The source papers' experiments, printed beside their figures.

python -m benchmarks.papers [proximal_l1] [proximal_l0] [lrssc] [online] [recovery]
"""

from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy, expressed_variance
from subspace_gpu.spectral import affinity_matrix, spectral_clustering

from .common import header, load, main, percent, row, stopping_early, timed, unit

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "recovery.png"
AS_PUBLISHED = {"affinity": "plain", "normalize": False, "dtype": "float32", "random_state": 0}


def proximal_l1(n=6000):
    """Pourkamali-Anaraki, Folberth and Becker, 4.3. Their text gives errors for n = 15,000 only."""
    header(f"Affine ℓ1, n = {n:,}, 50 steps", "Error %", "Seconds", "Paper's error % at n = 15,000")
    X, y = make_subspaces(n, 256, 10, 3, noise=0.1 * 16, normalize=False, random_state=0)
    for name, options, published in (
        ("proximal gradient", {"solver": "prox_grad"}, 3),
        ("ADMM, ρ = 10α", {"solver": "admm", "rho": 300, "adaptive": False}, 8),
        ("adaptive ADMM", {"solver": "admm", "rho": 300}, 7),
    ):
        model = sg.SparseSubspaceClustering(
            10, alpha=30, affine=True, max_iter=50, **options, **AS_PUBLISHED
        )
        with stopping_early():
            seconds, score = timed(percent, model, X, y)
        row(name, 100 - score, seconds, published)


def proximal_l0(draws=20, n=600):
    """Their 4.5. It has a plot only: proximal gradient beats OMP, and by more at k = 20."""
    sigmas = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
    header("ℓ0, error %", *(f"σ = {sigma}" for sigma in sigmas))
    options = {"intersection": 5, "normalize": False}
    for k in (10, 20):
        for solver in ("prox_grad", "omp"):
            model = sg.L0SubspaceClustering(
                3, n_nonzero=k, solver=solver, refit_after=None, **AS_PUBLISHED
            )
            with stopping_early():
                scores = [
                    [
                        percent(
                            model,
                            *make_subspaces(
                                n, 64, 3, 10, noise=8 * sigma, random_state=seed, **options
                            ),
                        )
                        for sigma in sigmas
                    ]
                    for seed in range(draws)
                ]
            row(f"{solver}, k = {k}", *(100 - np.mean(scores, axis=0)))


# Brbić and Kopriva, Tables II to IV: (α, μ, γ), (λ, μ), and each row's errors for GMC and S0/ℓ0.
LRSSC = {
    "yaleb_48x42": ((1000, 3, 1), (0.5, 1), {5: (3.97, 3.52), 10: (4.00, 4.45)}),
    "mnist_test": (
        (0.1, 20, 0.6),
        (0.3, 20),
        {"24689": (27.40, 27.20), "01357": (29.80, 27.85), "0123456789": (38.01, 34.89)},
    ),
    "usps": (
        (0.1, 1, 0.1),
        (0.3, 5),
        {"24689": (15.37, 13.38), "01357": (24.76, 10.89), "0123456789": (20.46, 22.45)},
    ),
    "isolet1": ((0.01, 20, 0.1), (0.7, 20), {5: (7.07, 6.87), 10: (13.92, 13.81)}),
}


def _draw(rng, y, classes):
    """Whole classes at random, or 50 images of each of the given digits."""
    if isinstance(classes, int):
        return np.flatnonzero(np.isin(y, rng.choice(y.max() + 1, classes, replace=False)))
    return np.concatenate(
        [rng.choice(np.flatnonzero(y == int(d)), 50, replace=False) for d in classes]
    )


def lrssc(draws=20, names=tuple(LRSSC)):
    header("Data", "Classes", "GMC error %", "Paper", "S0/ℓ0 error %", "Paper")
    for name in names:
        (X, y), ((alpha, mu, gamma), (weight, mu0), published) = load(name), LRSSC[name]
        for classes, figures in published.items():
            rng = np.random.default_rng(0)
            rows = np.stack([_draw(rng, y, classes) for _ in range(draws)])
            stack, K, errors = unit(X[rows]).astype(np.float32), len(set(y[rows[0]])), []
            for options in (
                {"rank_weight": 1 / (1 + alpha), "mu": mu, "gamma": gamma},
                {"penalty": "l0", "rank_weight": weight, "mu": mu0},
            ):
                with stopping_early():
                    found = solvers.low_rank_sparse(stack, **options).coefficients
                labels = [spectral_clustering(affinity_matrix(C), K, random_state=0) for C in found]
                errors.append(100 - 100 * np.mean(list(map(clustering_accuracy, y[rows], labels))))
            row(name, classes, errors[0], f"{figures[0]:.2f}", errors[1], f"{figures[1]:.2f}")


# Shen, Li and Xu, Table 2: whether rows are normalised here, and accuracy by k-means and spectral.
ONLINE = {
    "dna": (False, 83.08, 67.11),
    "mushrooms": (False, 89.36, 85.09),
    "usps": (True, 70.29, 65.95),
    "mnist": (True, 55.50, 57.74),
}


def online(seeds=3, names=tuple(ONLINE)):
    """The paper's graph, from |VUᵀ|, needs n × n memory, and gets one seed."""
    header(
        *("Data", "Unit rows", "k-means %", "Paper", "Spectral %", "Paper"),
        *("Single k-means starts", "With the paper's graph"),
    )
    for name in names:
        (X, y), (normalize, *published) = load(name), ONLINE[name]
        rows = np.random.default_rng(0).permutation(len(X))[:20_000]
        found = _online_scores(X[rows], y[rows], normalize, seeds)
        row(
            name,
            normalize,
            found[0],
            f"{published[0]:.2f}",
            found[1],
            f"{published[1]:.2f}",
            *found[2:],
        )


def _online_scores(X, y, normalize, seeds):
    K = y.max() + 1
    model = sg.OnlineSubspaceClustering(K, normalize=normalize, dtype="float32")

    def mean(count, **options):
        return np.mean(
            [percent(model.set_params(random_state=s, **options), X, y) for s in range(count)]
        )

    kmeans, spectral = mean(seeds), mean(seeds, assign="spectral")
    starts = [percent(KMeans(K, n_init=1, random_state=s), model.embedding_, y) for s in range(20)]
    return kmeans, spectral, f"{min(starts):.0f} to {max(starts):.0f}", mean(1, affinity="plain")


def recovery(dims=range(1, 11), shares=(0, 0.1, 0.2, 0.3, 0.4, 0.5), path=PICTURE):
    """Their 4.2.2, one draw for each cell: four subspaces of 1,000 samples in 100 dimensions."""
    from matplotlib import pyplot

    def variance(dim, share):
        rng = np.random.default_rng(1)  # not the model's seed, whose first draws would be the same
        bases = rng.standard_normal((4, dim, 100))
        X = (rng.standard_normal((4, 1000, dim)) @ bases).reshape(-1, 100)
        X += rng.uniform(-2, 2, X.shape) * (rng.random(X.shape) < share)
        model = sg.OnlineSubspaceClustering(
            4, rank=4 * dim, n_epochs=1, normalize=False, dtype="float32", random_state=0
        )
        return expressed_variance(model.fit(X).components_, bases.reshape(-1, 100))

    found = np.array([[variance(dim, share) for dim in dims] for share in shares])
    header("Corrupted share", "Least expressed variance over the ranks")
    for share, values in zip(shares, found, strict=True):
        row(share, f"{values.min():.4f}")
    figure, ax = pyplot.subplots(figsize=(5, 3), layout="constrained")
    figure.colorbar(ax.pcolormesh(4 * np.array(dims), shares, found), label="expressed variance")
    ax.set(xlabel="rank of the union", ylabel="share of entries corrupted")
    if path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(proximal_l1, proximal_l0, lrssc, online, recovery)
