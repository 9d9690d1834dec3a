"""Guards against the measured peaks, running out all the same, and results that ignore memory."""

import sys
from contextlib import nullcontext
from functools import partial

import numpy as np
import psutil
import pytest
from helpers import dense, each, easy, peak_memory
from numpy.testing import assert_allclose, assert_array_equal
from optional import cupy_devices, jax, module, torch, torch_device

import subspace_gpu as sg
from mock_devices import DEVICE
from subspace_gpu.backends import Backend, _device, get_backend

pytestmark = pytest.mark.filterwarnings("ignore")  # a few steps reach the peak
L1 = partial(sg.SparseSubspaceClustering, max_iter=11)
LOW_RANK = partial(sg.LowRankSubspaceClustering, max_iter=11)
GUARDED = {
    "prox_grad": partial(L1, solver="prox_grad"),
    "prox_grad_affine": partial(L1, solver="prox_grad", affine=True),
    "admm": partial(L1, solver="admm"),
    "admm_affine": partial(L1, noise="sparse", affine=True),
    "ladm_affine": partial(L1, solver="ladm", noise="sparse", affine=True),
    "least_squares": sg.LeastSquaresSubspaceClustering,
    "least_squares_plain": partial(sg.LeastSquaresSubspaceClustering, affinity="plain"),
    "least_squares_mass": partial(sg.LeastSquaresSubspaceClustering, affinity={"mass": 0.7}),
    "low_rank": LOW_RANK,
    "low_rank_sparse_noise": partial(LOW_RANK, noise="sparse"),
    "robust": partial(LOW_RANK, noise="sparse", robust=True),
    "convex": partial(sg.LowRankSparseSubspaceClustering, penalty="convex", max_iter=11),
    "gmc": partial(sg.LowRankSparseSubspaceClustering, max_iter=3),
    "ordered": partial(sg.OrderedSubspaceClustering, penalty="l1", max_iter=11),
    "online": partial(sg.OnlineSubspaceClustering, assign="spectral", affinity="plain"),
    "online_sparse": partial(sg.OnlineSubspaceClustering, assign="spectral"),
}
MOCKS = {"torch": (torch_device, DEVICE), "cupy": (cupy_devices, "cuda")}


@each(GUARDED)
@pytest.mark.parametrize(
    ("name", "shape"),
    [("numpy", (510, 12)), ("torch", (510, 12)), ("cupy", (510, 12)), ("cupy", (100, 800))],
)
@pytest.mark.slow
def test_a_guard_covers_the_peak(make, name, shape, monkeypatch):
    class Plenty:
        """Free memory that notes each size which is compared with it."""

        def __lt__(self, size):
            asked.append(size)
            return False

    for kind in ("CPU", "GPU"):  # bounded temporaries are as small beside n² as in a large fit
        sizes = getattr(_device, kind)._replace(scores=2**17, gathered=2**15)
        monkeypatch.setattr(_device, kind, sizes)
    X, asked = easy(*shape, noise=0.3)[0].astype(np.float32), []
    with MOCKS[name][0]() if name in MOCKS else nullcontext() as ledger:
        backend = get_backend(name, MOCKS[name][1] if ledger else None)
        monkeypatch.setattr(type(backend), "free_memory", lambda _: Plenty())
        model = make(3, backend=name, device=backend.device_name)
        if ledger:
            model.fit(X)
        peak = ledger.peak if ledger else peak_memory(model.fit, X)
    assert peak <= max(asked)
    slack = 4 if make is GUARDED["online_sparse"] else 2  # SciPy mirrors a graph with no sort
    assert shape[0] < shape[1] or max(asked) < slack * peak


@pytest.mark.parametrize("name", MOCKS)
def test_running_out_of_device_memory_is_one_clear_error(name):
    mock_device, device = MOCKS[name]
    model = sg.ElasticNetSubspaceClustering(3, backend=name, device=device)
    with (
        mock_device(capacity=10**5),
        pytest.raises(MemoryError, match="ran out of memory on device"),
    ):
        model.fit(easy()[0])
    assert not hasattr(model, "n_features_in_")


def test_each_librarys_own_refusal_is_that_error(backend):
    with pytest.raises(MemoryError, match="ran out of memory"), backend.scope():
        backend.wait(backend.xp.ones((2**28, 2**28), device=backend.device))


def test_a_sort_that_runs_out_of_memory_is_that_error():
    with pytest.raises(MemoryError, match="Use dtype='float32'"), get_backend("numpy").scope():
        raise MemoryError("std::bad_alloc: cudaErrorMemoryAllocation")


def test_cupys_free_memory_is_within_the_pools_limit(monkeypatch):
    with cupy_devices():
        backend = get_backend("cupy")
        held = backend.asarray(np.ones(1000))
        assert backend.free_memory() > 2**30
        monkeypatch.setattr(
            module("mock_devices.cupy_devices")._Pool, "get_limit", lambda _: 50_000
        )
        assert backend.free_memory() == 50_000 - 8 * held.size


@pytest.mark.parametrize(("fraction", "free"), [(1.0, 620), (0.25, 170)])
def test_pytorchs_free_memory_is_within_the_process_share(fraction, free, monkeypatch):
    answers = {"mem_get_info": (600, 1000), "memory_reserved": 100, "memory_allocated": 80}
    for name, answer in (answers | {"get_per_process_memory_fraction": fraction}).items():
        monkeypatch.setattr(torch.cuda, name, lambda _, answer=answer: answer, raising=False)
    assert (
        module("subspace_gpu.backends._torch")._backend_on(torch.device("cuda:0")).free_memory()
        == free
    )


def test_the_hosts_free_memory_is_within_a_containers_limit(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    for group, limit in (("job", "9000"), ("job/step", "max")):
        (tmp_path / group / "memory.max").write_text(f"{limit}\n")
        (tmp_path / group / "memory.stat").write_text("anon 2000\nfile 5000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(_device, "_GROUPS", tmp_path)
    assert get_backend("numpy").free_memory() > 10**6
    monkeypatch.setattr(_device, "_OWN_GROUP", tmp_path / "own")
    assert get_backend("numpy").free_memory() == 7000


def test_other_errors_pass():
    with pytest.raises(jax.errors.JaxRuntimeError), get_backend("jax").scope():
        raise jax.errors.JaxRuntimeError("INTERNAL: something else")


def test_coefficients_do_not_depend_on_free_memory_or_blocks(monkeypatch):
    X = easy(700, 130, noise=0.5)[0]

    def coefficients(free, **execution):
        monkeypatch.setattr(Backend, "free_memory", lambda _: free)
        options = {"max_iter": 2, "execution": sg.solvers.Execution(**execution)}
        with torch_device():
            moved = get_backend("torch", DEVICE).asarray(X)
            return dense(sg.solvers.elastic_net(moved, **options).coefficients)

    expected = coefficients(2**34)
    assert_array_equal(coefficients(2**22), expected)
    assert_allclose(coefficients(2**34, block_size=300), expected, atol=1e-9)
    assert_allclose(dense(sg.solvers.elastic_net(X, max_iter=2).coefficients), expected, atol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits")
@pytest.mark.parametrize(("name", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_of_the_shell_is_seen_before_the_work(name, used):
    process, X = psutil.Process(), np.random.default_rng(0).normal(size=(12_000, 4))
    before = process.rlimit(kind := getattr(psutil, name))
    process.rlimit(kind, (getattr(process.memory_info(), used) + 2**29, before[1]))
    try:
        with pytest.raises(MemoryError, match="needs about"):
            sg.solvers.proximal_gradient(X, max_iter=1)
    finally:
        process.rlimit(kind, before)
