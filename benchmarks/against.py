"""The working tree beside an earlier commit, in turns, each measurement in a process of its own.

python -m benchmarks.against COMMIT [CASE ...]

A case yields a name, a cost such as seconds, and what shows that the result is as good.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
import warnings
import zlib
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import subspace_gpu as sg
from subspace_gpu import solvers
from subspace_gpu.datasets import make_subspaces

from .common import SHARED, header, load, percent, row, sequences, suite, timed, unit, worst_gap
from .gaps import error_of, hidden
from .speed import ordinary_sets

ROOT = Path(__file__).resolve().parents[1]


def _shuffled(name, n=None):
    return unit(np.random.default_rng(0).permutation(load(name)[0])[:n]).astype(np.float32)


def _traced(work):
    """The seconds and the peak MiB of a call, and its result."""
    tracemalloc.start()
    seconds, result = timed(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20, result


def l0():
    X = _shuffled("usps")
    for affine in (False, True):
        seconds, result = timed(
            solvers.l0_proximal_gradient, X - affine * X.mean(axis=0), affine=affine
        )
        supports = zlib.crc32(result.coefficients.tocsr().indices.tobytes())
        yield f"ℓ0, {affine=}, s", seconds, f"supports {supports:x}"


def ordinary():
    for name, X, reg in ordinary_sets():
        with threadpool_limits(1):
            alone = solvers.Execution(n_jobs=1)
            seconds, result = timed(solvers.working_set, X, reg=reg, tol=1e-3, execution=alone)
        yield f"ℓ1, {name}, one thread, s", seconds, f"gap {result.gap:.1e}"


def half():
    """It gains only on a processor with bfloat16 products."""
    X, rows = _shuffled("mnist", 30_000), np.arange(1000)
    seconds, result = timed(solvers.elastic_net, X, tol=1e-3, backend="torch")
    weight = np.sort(X[rows].astype(float) @ X.T, axis=1)[:, -2:-1] / 20
    gap = worst_gap(
        X[rows], X, result.coefficients.tocsr()[rows].toarray(), weight, weight / 9, rows
    )
    yield "Elastic net, 30,000 rows of MNIST, PyTorch, s", seconds, f"gap in float64 {gap:.1e}"


def _hopkins(convert, **options):
    """Solve sixteen sequences, in one call where the library can."""
    data = [convert(X) for _, X, *_ in list(sequences("hopkins155"))[::10]]
    options |= {"affine": True, "alpha": 800}
    if "start" in solvers.working_set.__doc__:
        return solvers.working_set(data, **options)
    return [solvers.working_set(X, **options) for X in data]


def _norm_of(results):
    return f"ℓ1 norm {sum(abs(result.coefficients.tocsr()).sum() for result in results):.1f}"


def launches():
    import torch

    from mock_devices.torch_device import DEVICE, torch_device

    X = torch.asarray(_shuffled("usps", 1000))
    with torch_device() as ledger:
        result = solvers.proximal_gradient(X.to(DEVICE), affine=True, max_iter=50)
        yield "50 affine steps, launches", ledger.launches, f"gap {result.gap:.4g}"
    with torch_device() as ledger:
        results = _hopkins(lambda X: torch.asarray(X).to(DEVICE))
        yield "16 Hopkins sequences, launches", ledger.launches, _norm_of(results)


def first_fits():
    seconds, results = timed(_hopkins, np.asarray, backend="jax")
    yield "16 Hopkins sequences, JAX, s", seconds, _norm_of(results)


def clusters():
    X, y = make_subspaces(8000, 40, 400, 3, noise=0.1, random_state=0)
    for cut in ("spectral", "merge"):
        model = sg.ThresholdingSubspaceClustering(400, cut=cut, random_state=0)
        seconds, peak, score = _traced(lambda model=model: percent(model, X.astype(np.float32), y))
        yield f"K = 400, {cut}, s", seconds, f"{score:.1f}%, {peak:.0f} MiB"


def dense_memory():
    X, y = make_subspaces(15_000, 256, 10, 3, noise=1.6, normalize=False, random_state=0)
    model = sg.SparseSubspaceClustering(10, solver="prox_grad", affine=True, alpha=30, max_iter=5)
    _, peak, score = _traced(lambda: percent(model.set_params(random_state=0), X, y))
    yield "Five affine steps on 15,000 rows, GiB", peak / 2**10, f"{score:.1f}%"


def automatic():
    X, y = load("mnist")
    seconds, score = timed(percent, sg.AutoSubspaceClustering(10, random_state=0), X, y)
    yield "The automatic model on MNIST, s", seconds, f"{score:.1f}%"


def search():
    fits = [
        timed(percent, sg.AutoSubspaceClustering(K, random_state=0), *Xy) for _, *Xy, K in suite()
    ]
    seconds, scores = np.transpose(fits)
    yield "The automatic model on eight sets, s", seconds.sum(), f"{scores.mean():.1f}%"


def imputer():
    X = make_subspaces(2000, 60, 12, 5, random_state=0)[0].astype(np.float32)
    seconds, filled = timed(sg.SubspaceImputer(random_state=0).fit_transform, hidden(X, 0.5))
    yield "The imputer, 2,000 × 60, s", seconds, f"error {error_of(filled, X, hidden(X, 0.5)):.1e}"
    X = make_subspaces(150, 2000, 3, 4, noise=0.1, random_state=0)[0]
    X[0, 0] = np.nan
    peak = _traced(lambda: sg.SubspaceImputer(random_state=0).fit(X))[1]
    yield "The imputer, 150 × 2,000, memory over the data's", peak * 2**20 / X.nbytes, ""


CASES = (
    *(l0, ordinary, half, launches, first_fits, clusters),
    *(dense_memory, automatic, search, imputer),
)


def _measured(folder, case):
    command = sys.executable, "-m", "benchmarks.against", "--here", case
    environment = os.environ | {"SUBSPACE_GPU_SHARED": str(SHARED.resolve())}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def compare(commit, *cases):
    """Each cost is the least of as many turns as TURNS says, by default two."""
    packed = subprocess.check_output(["git", "archive", commit, "subspace_gpu"], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(packed)) as archive,
    ):
        archive.extractall(folder, filter="data")
        for name in ("benchmarks", "mock_devices"):
            shutil.copytree(ROOT / name, Path(folder) / name)
        header("Case", commit, "Result", "Now", "Result", "Ratio")
        for case in cases or [case.__name__ for case in CASES]:
            turns = [
                [_measured(tree, case) for tree in (folder, ROOT)]
                for _ in range(int(os.environ.get("TURNS", 2)))
            ]
            then, now = (map(min, zip(*runs, strict=True)) for runs in zip(*turns, strict=True))
            for (name, *old), (_, *new) in zip(then, now, strict=True):
                row(name, *old, *new, old[0] / new[0])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--here":
        warnings.simplefilter("ignore")
        print(json.dumps(list(globals()[sys.argv[2]]())))
    else:
        compare(*sys.argv[1:])
