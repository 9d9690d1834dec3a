"""What a fit asks of a GPU. It runs on the mock device, so the times on the card are estimates.

python -m benchmarks.device [counts] [papers] [large] [embeddings]
"""

import numpy as np
import torch

import subspace_gpu as sg
from mock_devices import DEVICE
from mock_devices.cupy_devices import cupy_devices
from mock_devices.ledger import A100
from mock_devices.torch_device import torch_device
from subspace_gpu.backends import get_backend

from .common import every_model, header, load, main, row, stopping_early, timed

COLUMNS = (
    *("Launches", "Waits", "CuPy's launches", "CuPy's waits", "Factorisations"),
    *("MB up", "MB down", "GFLOP", "Host, s"),
    *(f"Estimate on {A100.name}, s", "Host's share", "NumPy, s", "Estimated times faster"),
)
_ROWS = 3000  # for all but the elastic net; the mock device is slow
_TURNS = 7


def _on_mock_device(work, X, tape):
    """The data starts on the device. Returns the ledger, and the seconds outside the mock."""
    with torch_device(tape) as ledger:
        data = torch.asarray(X).to(DEVICE)
        ledger.bytes_up = ledger.own_seconds = 0
        seconds = timed(work, data)[0]
    return ledger, seconds - ledger.own_seconds


def _on_cupy(work, X):
    with cupy_devices() as ledger:
        work(get_backend("cupy").asarray(X))
    return ledger.launches, ledger.waits


def host_seconds(work, X, tape):
    """Of a replay, in which the device answers at once, less the cost of entering the mock device.

    That cost is what the mock device adds to as many tiny additions, which take turns with it.
    """

    def additions(x):
        for _ in tape:
            x + x

    one, theirs, turns = torch.ones(1), [], []
    _on_mock_device(additions, one, theirs)
    for _ in range(_TURNS):
        entering = _on_mock_device(additions, one, theirs)[1] - timed(additions, one)[0]
        turns.append(_on_mock_device(work, X, tape)[1] - entering)
    return np.median(turns)


def estimate(name, model, X, peers=True):
    tape, model = [], model.set_params(random_state=0)
    with stopping_early():
        plain = timed(model.fit, X)[0] if peers else None
        ledger, _ = _on_mock_device(model.fit, X, tape)
        host = host_seconds(model.fit, X, tape)
        on_cupy = _on_cupy(model.fit, X) if peers else ("", "")
    seconds = host + ledger.device_seconds
    calls = ledger.launches, ledger.waits, *on_cupy, ledger.factorisations
    work = ledger.bytes_up / 1e6, ledger.bytes_down / 1e6, ledger.flops / 1e9
    times = host, seconds, host / seconds, *((plain, plain / seconds) if peers else ("", ""))
    row(f"{name}, {len(X):,} rows", *calls, *work, *times)


def counts():
    header("USPS", *COLUMNS)
    X = np.random.default_rng(0).permutation(load("usps")[0]).astype(np.float32)
    for name, (model, rows) in every_model(10).items():
        estimate(name, model, X[: rows if name == "elastic net" else min(rows or _ROWS, _ROWS)])


def papers():
    """The papers' own algorithms, for as many steps as the proximal paper takes."""
    header("USPS, at most 50 steps", *COLUMNS)
    X = np.random.default_rng(0).permutation(load("usps")[0]).astype(np.float32)[:_ROWS]
    for solver in ("prox_grad", "admm", "ladm"):
        affine = solver != "ladm"
        model = sg.SparseSubspaceClustering(10, solver=solver, affine=affine, max_iter=50)
        estimate(f"{'affine ' * affine}ℓ1 by {solver}", model, X)
    estimate("affine ℓ0 by GSHP", sg.L0SubspaceClustering(10, affine=True, max_iter=50), X)
    estimate("elastic net, two rounds", sg.ElasticNetSubspaceClustering(10, max_iter=2), X)


def large():
    header("MNIST", *COLUMNS)
    X = load("mnist")[0].astype(np.float32)
    estimate("elastic net", every_model(10)["elastic net"][0], X, peers=False)  # they are too slow


def embeddings():
    header("AG News", *COLUMNS)
    X = load("agnews_minilm")[0].astype(np.float32)
    estimate("elastic net", every_model(4)["elastic net"][0], X)


if __name__ == "__main__":
    main(counts, papers, large, embeddings)
