import math
import os
import signal
import subprocess
import sys
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import MODELS, each, easy, posix
from numpy.testing import assert_array_equal
from optional import distributed, torch
from sklearn.base import clone

import subspace_gpu as sg
from subspace_gpu.backends import backend_of
from subspace_gpu.execution import _checkpoint, _runner
from subspace_gpu.solvers.dictionaries._dense import DenseDictionary

X = easy(1200, noise=0.1)[0].astype(np.float32)
BLOCKS = {name: MODELS[name] for name in ("l1_affine", "elastic_net", "l0", "thresholding")}
BLOCKS["admm"] = partial(sg.SparseSubspaceClustering, noise="outliers", affine=True, tol=1e-2)


def assert_same(model, expected):
    assert (model.representation_matrix_ != expected.representation_matrix_).nnz == 0
    assert_array_equal(model.labels_, expected.labels_)


@pytest.fixture
def blocks_run(monkeypatch):
    """The blocks that are written to a checkpoint."""
    spans, store = [], _checkpoint.Checkpoint.store
    monkeypatch.setattr(_checkpoint.Checkpoint, "store", lambda *x: spans.append(x[2]) or store(*x))
    return spans


@each(BLOCKS)
def test_threads_and_checkpoints_change_nothing(make, tmp_path, blocks_run):
    expected = make(3, random_state=0, n_jobs=1).fit(X)
    model = make(3, random_state=0, n_jobs=3, checkpoint=tmp_path / "new")
    assert_same(model.fit(X), expected)
    blocks_run.clear()
    assert_same(model.fit(X), expected)
    assert not blocks_run


KILLED = """
import os, signal, sys, numpy as np, subspace_gpu as sg
from subspace_gpu.execution._checkpoint import Checkpoint
store = Checkpoint.store
def store_then_die(self, stage, span, block):
    store(self, stage, span, block)
    if stage == "coefficients" and span[0] == 512:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.store = store_then_die
sg.ElasticNetSubspaceClustering(3, n_jobs=1, checkpoint="saved").fit(np.load("X.npy"))
"""


@posix
def test_a_killed_fit_resumes_and_ignores_a_half_written_block(tmp_path, blocks_run):
    np.save(tmp_path / "X.npy", X)
    assert (
        subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    damaged = tmp_path / "saved" / "coefficients-0-256.npz"
    damaged.write_bytes(damaged.read_bytes()[:2000])
    model = sg.ElasticNetSubspaceClustering(3, random_state=0, checkpoint=tmp_path / "saved").fit(X)
    assert sorted(blocks_run) == [(0, 256), (768, 1024), (1024, 1200)]
    assert_same(model, clone(model).set_params(checkpoint=None).fit(X))


def test_a_checkpoint_of_another_fit_is_refused(tmp_path):
    model = sg.ElasticNetSubspaceClustering(3, checkpoint=tmp_path).fit(X[:100])
    with pytest.raises(ValueError, match="differs in data"):
        model.fit(X[1:101])
    with pytest.raises(ValueError, match="differs in alpha"):
        model.set_params(alpha=5).fit(X[:100])
    with pytest.raises(ValueError, match=r"differs in .*method"):
        sg.SparseSubspaceClustering(3, solver="admm", checkpoint=tmp_path).fit(X[:100])
    with pytest.raises(ValueError, match="need blocks"):
        sg.ElasticNetSubspaceClustering(3, l1_ratio=0, checkpoint=tmp_path).fit(X)


def die_once_at_the_second_block(marker):
    """Runs on each worker: the first to start that block of coefficients is killed."""
    from subspace_gpu.solvers._driver import Driver

    run = Driver.run

    def run_or_die(self, iterates, result_of, rows, **options):
        if rows[0] == 256 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run(self, iterates, result_of, rows, **options)

    run_or_die.__name__, Driver.run = "run", run_or_die


@pytest.mark.slow
@pytest.mark.needs("distributed", "torch")
@posix
def test_dask_gives_the_local_result_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    sent, pack = [], DenseDictionary.__reduce__
    monkeypatch.setattr(DenseDictionary, "__reduce__", lambda self: sent.append(1) or pack(self))
    monkeypatch.setattr("subspace_gpu.execution._dask._PIECE", 2**16)  # as for data of 4 GiB
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    cluster = distributed.LocalCluster(n_workers=2, processes=True, **options)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        for model in (
            sg.L0SubspaceClustering(3, backend="torch", device="cpu"),
            sg.SparseSubspaceClustering(3, solver="prox_grad", tol=0.1),
            sg.SparseSubspaceClustering(3),
        ):
            expected = model.set_params(random_state=0).fit(X)
            if model.solver == "auto":
                client.run(die_once_at_the_second_block, tmp_path / "killed")
            with monkeypatch.context() as patch:
                patch.delattr("subspace_gpu.solvers._driver.progress_bar")  # no block can run here
                assert_same(clone(clone(model).set_params(client=client)).fit(X), expected)
        assert len(sent) == 3  # ℓ0's, its ridge start's, and ℓ1's, though that makes two passes
        assert (tmp_path / "killed").exists()
        left = client.run(lambda dask_worker: list(dask_worker.plugins))
        assert not any("subspace" in name for names in left.values() for name in names)


@pytest.mark.parametrize(("n", "workers"), [(20_000, 8), (70_000, 4), (10**6, 16)])
@pytest.mark.needs("distributed")
def test_every_gpu_worker_gets_blocks(n, workers):
    client = Mock(nthreads=lambda: dict.fromkeys(range(workers), 1))
    data = torch.empty((n, 3), device="meta")
    runner = _runner.Runner(backend_of(data), data, sg.solvers.Execution(client=client), False)
    assert 2 * workers <= math.ceil(n / runner.block_size) <= 4 * workers
