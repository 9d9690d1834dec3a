"""The papers' own algorithms beside the work that they cannot avoid.

python -m benchmarks.floors [steps] [operators] [memory] [waits]
"""

from functools import partial

import numpy as np

import subspace_gpu as sg
from subspace_gpu import prox, solvers
from subspace_gpu.datasets import make_subspaces

from . import scale
from .common import header, in_turns, load, main, percent, row, sequences, stopping_early, timed

N, P = 5000, 256
FEW, MANY = 10, 40  # steps; the difference leaves out the set-up


def _noisy(n):
    """The noise gives it full rank, so that no solver can work in fewer columns."""
    return make_subspaces(n, P, 10, 4, noise=0.2, random_state=0)


def steps():
    X, C = _noisy(N)[0].astype(np.float32), np.ones((N, N), np.float32)

    def products():
        for _ in range(FEW):
            C @ X @ X.T

    header("One step", "Seconds", "Over its two bare products")
    for affine in (False, True):
        for solver in (solvers.proximal_gradient, solvers.admm, solvers.linearized_admm):
            runs = (partial(solver, X, affine=affine, tol=0, max_iter=n) for n in (FEW, MANY))
            with stopping_early():
                (bare, short, long), _ = in_turns(products, *runs)
            step = (long - short) / (MANY - FEW)
            row(f"`{solver.__name__}`" + ", affine" * affine, step, step / (bare / FEW))


def operators():
    header("Operator", "Seconds", "Beside", "Its seconds", "Ratio")
    for dtype in ("float32", "float64"):
        d = np.random.default_rng(0).standard_normal((N, N), dtype) / 100
        for name, ours, other, floor in (
            ("affine_l1", partial(prox.affine_l1, d, 0.02), "numpy.sort", partial(np.sort, d)),
            ("gshp", partial(prox.gshp, d, 10), "top_k", partial(prox.top_k, d, 10)),
        ):
            (seconds, bare), _ = in_turns(ours, floor)
            row(f"`{name}`, {dtype}", seconds, f"`{other}`", bare, seconds / bare)


def _proximal_papers_data(n):
    return make_subspaces(n, P, 10, 3, noise=0.1 * 16, normalize=False, random_state=0)


def memory(n=15_000):
    """The proximal paper's experiment. Its 50 steps leave more nonzeros than the optimum has."""
    header(*scale.COLUMNS)
    options = {"alpha": 30, "max_iter": 50, "affinity": "plain", "normalize": False}
    model = sg.SparseSubspaceClustering(10, solver="prox_grad", affine=True, **options)
    scale.report(f"{n:,} × {P}, float64", model, _proximal_papers_data, n)


def waits():
    header("Default fit", "Seconds", "Iterations", "Accuracy %")
    _, frames, actions, K = next(sequences("keck"))
    for name, model, X, y in (
        ("Elastic net, hitech", sg.ElasticNetSubspaceClustering(6), *load("hitech")),
        ("Ordered, Keck", sg.OrderedSubspaceClustering(K), frames.astype(float), actions),
    ):
        seconds, score = timed(percent, model.set_params(random_state=0), X, y)
        row(name, seconds, model.n_iter_, score)


if __name__ == "__main__":
    main(steps, operators, memory, waits)
