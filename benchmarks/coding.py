"""The exact solvers with given atoms, and from warm starts. Needs the bench extra.

python -m benchmarks.coding [dictionary] [sweep]
"""

import warnings
from functools import partial

import numpy as np
from joblib import cpu_count
from sklearn.decomposition import sparse_encode

from subspace_gpu import solvers
from subspace_gpu.bench import import_spams

from .common import header, in_turns, load, main, row, timed, unit, worst_gap


def dictionary(n=10_000, m=2000, reg=0.05, k=10):
    """scikit-learn codes a twentieth of the rows, and its time is scaled up."""
    spams, rows = import_spams(), np.random.default_rng(0).permutation(load("mnist")[0])[: n + m]
    X, D = np.split(unit(rows).astype(np.float32), [n])
    signals, peer = np.asfortranarray(X.T), {"D": np.asfortranarray(D.T), "numThreads": cpu_count()}
    header("MNIST", "Solver", "Seconds", "Time over ours", "Gap", "Mean residual")
    for model, ours, theirs, algorithms in (
        (
            "ℓ1",
            partial(solvers.working_set, reg=reg, tol=1e-3),
            partial(spams.lasso, lambda1=reg, lambda2=0.0),
            [{"algorithm": name, "alpha": reg} for name in ("lasso_lars", "lasso_cd")],
        ),
        (
            "OMP",
            partial(solvers.omp, n_nonzero=k),
            partial(spams.omp, L=k, eps=0.0),  # with its default it returned no atom in float32
            [{"algorithm": "omp", "n_nonzero_coefs": k}],
        ),
    ):
        seconds, (result, C) = in_turns(
            partial(ours, X, dictionary=D), partial(theirs, signals, **peer)
        )
        found = {
            "ours": (seconds[0], result.coefficients.toarray()),
            "SPAMS": (seconds[1], C.T.toarray()),
        }
        for options in algorithms:
            with warnings.catch_warnings(action="ignore"):
                part, C = timed(sparse_encode, X[: n // 20], D, n_jobs=cpu_count(), **options)
            found[f"scikit-learn, {options['algorithm']}"] = 20 * part, C
        for name, (time, C) in found.items():
            gap = worst_gap(X[: len(C)], D, C, reg) if model == "ℓ1" else ""
            residual = np.linalg.norm(X[: len(C)] - C @ D, axis=1).mean()
            row(model, name, time, time / seconds[0], gap, residual)


def sweep():
    """Ten values of alpha from 2 to 50, each started from the last or from nothing."""

    def along(solve, warm):
        results = [None]
        for alpha in np.geomspace(2, 50, 10):
            results.append(solve(alpha=alpha, start=results[-1] if warm else None))
        return max(result.gap for result in results[1:])

    X = unit(np.random.default_rng(0).permutation(load("usps")[0])).astype(np.float32)
    header("USPS, ten weights", "Cold, s", "Gap", "Warm, s", "Gap", "Times faster")
    for solver, n in ((solvers.working_set, 2000), (solvers.proximal_gradient, 200)):
        solve = partial(solver, X[:n], tol=1e-3)
        (cold, warm), gaps = in_turns(*(partial(along, solve, warm) for warm in (False, True)))
        row(f"`{solver.__name__}`, {n:,} rows", cold, gaps[0], warm, gaps[1], cold / warm)


if __name__ == "__main__":
    main(dictionary, sweep)
