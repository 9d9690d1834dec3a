"""What a fit asks of a GPU. It runs on the stand-in, so the times on the card are estimates.

python -m benchmarks.device [counts] [large] [embeddings]
"""

import numpy as np
import torch

from standins.ledger import A100
from standins.torch_device import DEVICE, torch_device

from .common import every_model, header, load, main, row, stopping_early, timed

COLUMNS = (
    *("Launches", "Waits", "MB up", "MB down", "GFLOP", "Host, s"),
    *(f"Estimate on {A100.name}, s", "Host's share", "NumPy, s", "Estimated times faster"),
)
_ROWS = 3000  # for all but the elastic net; the stand-in is slow
_TURNS = 7


def _on_stand_in(work, X, tape):
    """The data starts on the device. Returns the ledger, and the seconds outside the stand-in."""
    with torch_device(tape) as ledger:
        data = torch.asarray(X).to(DEVICE)
        ledger.bytes_up = ledger.own_seconds = 0
        seconds = timed(work, data)[0]
    return ledger, seconds - ledger.own_seconds


def host_seconds(work, X, tape):
    """Of a replay, in which the device answers at once, less the cost of entering the stand-in.

    That cost is what the stand-in adds to as many tiny additions, which take turns with it.
    """

    def additions(x):
        for _ in tape:
            x + x

    one, theirs, turns = torch.ones(1), [], []
    _on_stand_in(additions, one, theirs)
    for _ in range(_TURNS):
        entering = _on_stand_in(additions, one, theirs)[1] - timed(additions, one)[0]
        turns.append(_on_stand_in(work, X, tape)[1] - entering)
    return np.median(turns)


def estimate(name, model, X):
    tape = []
    with stopping_early():
        plain, _ = timed(model.set_params(random_state=0).fit, X)
        ledger, _ = _on_stand_in(model.fit, X, tape)
        host = host_seconds(model.fit, X, tape)
    seconds = host + ledger.device_seconds
    traffic = ledger.launches, ledger.waits, ledger.bytes_up / 1e6, ledger.bytes_down / 1e6
    times = host, seconds, host / seconds, plain, plain / seconds
    row(f"{name}, {len(X):,} rows", *traffic, ledger.flops / 1e9, *times)


def counts():
    header("USPS", *COLUMNS)
    X = np.random.default_rng(0).permutation(load("usps")[0]).astype(np.float32)
    for name, (model, rows) in every_model(10).items():
        estimate(name, model, X[: rows if name == "elastic net" else min(rows or _ROWS, _ROWS)])


def large():
    header("MNIST", *COLUMNS)
    estimate("elastic net", every_model(10)["elastic net"][0], load("mnist")[0].astype(np.float32))


def embeddings():
    header("AG News", *COLUMNS)
    X = load("agnews_minilm")[0].astype(np.float32)
    estimate("elastic net", every_model(4)["elastic net"][0], X)


if __name__ == "__main__":
    main(counts, large, embeddings)
