"""What a CPU can prove about a GPU run, and that the backends agree."""

import ast
import inspect
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, VARIANTS, dense, doubtful, each, easy
from numpy.testing import assert_allclose, assert_array_equal
from optional import jax, module, strict, torch
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

import subspace_gpu as sg
from subspace_gpu.backends import (
    NAMES,
    Backend,
    backend_of,
    csr_on_device,
    get_backend,
    to_host,
)

ALL = MODELS | VARIANTS
PACKAGE = Path(sg.__file__).parent


@each(ALL)
@pytest.mark.oldest
def test_backends_agree_and_answer_in_the_inputs_library(backend, make):
    X = easy(noise=0.1)[0]
    moved = backend.asarray(X)
    expected, model = make(3, random_state=0).fit(X), make(3, random_state=0).fit(moved)
    for result in (model.labels_, model.embedding_, model.bases_[0], model.predict(moved)):
        assert backend_of(result) == backend
    assert_array_equal(to_host(model.labels_), expected.labels_)
    assert_array_equal(to_host(model.predict(moved)), expected.predict(X))
    name = next(
        n for n in ("representation_matrix_", "components_", "weights_") if hasattr(model, n)
    )
    assert_allclose(dense(getattr(model, name)), dense(getattr(expected, name)), atol=1e-7)


def test_numpy_in_numpy_out(where):
    X = easy(noise=0.1)[0]
    X.flags.writeable = False
    model = sg.LowRankSubspaceClustering(3, random_state=0, **where).fit(X[::-1])
    for result in (model.labels_, model.representation_matrix_, model.error_, model.predict(X)):
        assert type(result) is np.ndarray
    assert model.representation_matrix_.dtype == np.float64
    assert where["backend"] != "jax" or not jax.config.jax_enable_x64


@each(ALL)
@pytest.mark.parametrize(("device", "dtype"), [("device1", np.float64), ("no_float64", np.float32)])
@pytest.mark.slow
def test_whole_fits_on_another_device(make, device, dtype):
    X, device = easy(noise=0.1)[0].astype(dtype), strict.Device(device)
    X[7] = X[8]
    X[5] *= getattr(make(), "affine", False)  # affine ℓ0 could express a zero row by any atoms
    moved = strict.asarray(X, device=device)
    model = make(3, random_state=0).fit(moved)
    assert model.labels_.device == model.embedding_.device == model.predict(moved).device == device
    assert_array_equal(to_host(model.labels_), make(3, random_state=0).fit_predict(X))


def test_sparse_products_with_a_hub_and_empty_rows(backend):
    rng = np.random.default_rng(0)
    M, V = rng.random((300, 300)) * (rng.random((300, 300)) < 0.05), rng.random((300, 3))
    M[0], M[5], M[-1] = 1, 0, 0
    with backend.scope():
        operator = backend.sparse(csr_on_device(backend, csr_array(M)))
        assert_allclose(to_host(backend.sparse_product(operator, backend.asarray(V))), M @ V)


@pytest.mark.parametrize("k", [1, 5, 30, 40])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_top_k_ranks_every_kind_of_number(backend, k, dtype):
    x = np.random.default_rng(0).standard_normal((2, 40, 3)).astype(dtype).mT
    x[..., :6] = 0, -0.0, np.inf, -np.inf, 1e-30, -1e30
    x[0] = np.round(x[0])
    with backend.scope():
        (best,) = backend.read(backend.top_k(backend.xp.asarray(x), k))
    assert_array_equal(np.take_along_axis(x, best, -1), -np.sort(-x)[..., :k])
    assert (np.diff(np.sort(best)) > 0).all()


@pytest.mark.parametrize("least", [1.0, -1e-3], ids=["definite", "spoilt by rounding"])
def test_batches_of_definite_systems(backend, least):
    rng = np.random.default_rng(0)
    Q, B = np.linalg.qr(rng.normal(size=(3, 5, 5)))[0], rng.normal(size=(3, 5, 7))
    A = Q * np.array([[2, 2, 3, 4, 5], [least, 2, 3, 4, 5], [9, 2, 3, 4, 5]])[:, None] @ Q.mT
    with backend.scope():
        moved = backend.asarray(A), backend.asarray(B)
        assert_allclose(to_host(backend.solve_definite(*moved)), np.linalg.solve(A, B))


def test_the_block_eigensolver_on_another_device():
    X, y = easy(600, noise=0.6)
    model = sg.ThresholdingSubspaceClustering(3, n_neighbors=30, random_state=0)
    model.fit(strict.asarray(X, device=strict.Device("device1")))
    assert to_host(model.eigenvalues_)[2] > 0
    assert sg.metrics.clustering_accuracy(y, model.labels_) > 0.99


def scalar_reads():
    class ScalarReads(module("torch.utils._python_dispatch").TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            self.count += "_local_scalar_dense" in str(function)
            return function(*args, **(kwargs or {}))

    return ScalarReads()


@doubtful
@each({name: make for name, make in ALL.items() if name != "auto"})
@pytest.mark.slow
def test_host_reads_are_few_and_go_through_one_helper(make, monkeypatch):
    reads, read = [], Backend.read

    def counted(self, *arrays):
        reads.append(self.name)
        return read(self, *arrays)

    monkeypatch.setattr(Backend, "read", counted)
    if make is ALL["prox_grad"]:  # its affine prox looks at its progress where that is no wait
        cpu = get_backend("torch")
        monkeypatch.setattr(type(cpu), "sizes", cpu.sizes._replace(worth_a_wait=2**22))
    with scalar_reads() as stray:
        model = make(3, random_state=0).fit(torch.asarray(easy(240, noise=0.1)[0]))
    assert stray.count == 0
    if isinstance(model, sg.OnlineSubspaceClustering):
        allowed = 6 * 2 * model.n_epochs  # for each of two batches
    elif model.history_ is not None and model.history_[0, 0] == 10:
        allowed = model.n_iter_ / 10
    else:
        allowed = 8 * model.n_iter_
    if isinstance(model, sg.OrderedSubspaceClustering):
        allowed += 45  # its segments take a second graph
    assert 0 < reads.count("torch") <= 45 + allowed


@pytest.mark.slow
def test_jax_compiles_a_bounded_number_of_steps():
    events = []

    def listen(event, *_, **__):
        events.append(event.endswith("backend_compile_duration"))

    def compilations(model, X):
        events.clear()
        model.set_params(backend="jax", device="cpu", random_state=0).fit(X)
        return sum(events)

    jax.monitoring.register_event_duration_secs_listener(listen)
    X = easy(333, 17, noise=0.2)[0]
    assert 0 < compilations(sg.ElasticNetSubspaceClustering(3), X) <= 100
    assert compilations(sg.ElasticNetSubspaceClustering(3), X) == 0
    admm = sg.SparseSubspaceClustering(3, solver="admm", tol=0, max_iter=30)
    with pytest.warns(ConvergenceWarning):
        compilations(admm, X)
        assert compilations(admm.set_params(max_iter=90), X) <= 6  # the width of the sparse result
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
def test_jax_stays_on_the_inputs_device():
    device = jax.devices("cpu")[1]
    model = sg.LowRankSubspaceClustering(3).fit(jax.device_put(easy()[0], device))
    assert model.labels_.devices() == model.representation_matrix_.devices() == {device}


def test_tensors_that_require_gradients():
    X, y = easy()
    labels = sg.ElasticNetSubspaceClustering(3).fit_predict(torch.tensor(X, requires_grad=True))
    assert sg.metrics.clustering_accuracy(y, labels) == 1


@pytest.mark.parametrize("routine", ["eigh", "svd"])
def test_a_factorisation_that_returns_nan_is_an_error(where, routine, monkeypatch):
    kind = type(get_backend(where["backend"], where["device"]))
    original = getattr(kind, routine)
    X = easy(47, 11, noise=0.1)[0]  # a shape of its own, as JAX keeps what it compiles
    monkeypatch.setattr(kind, routine, lambda self, A: [x * np.nan for x in original(self, A)])
    with pytest.raises(np.linalg.LinAlgError, match="factorisation failed"):
        # So low a weight needs the SVD of X, and the graph needs eigh.
        sg.LowRankSubspaceClustering(3, reg=1e-7, affinity="plain", **where).fit(X)


@pytest.mark.parametrize("routine", ["eigh", "svd"])
@pytest.mark.parametrize("fault", ["raises", "returns NaN"])
def test_a_failed_factorisation_is_retried_in_float64(backend, routine, fault, monkeypatch):
    factorise = type(backend)._factorise

    def fragile(self, name, A, **options):
        if self.itemsize(A) == 4 and fault == "raises":
            raise np.linalg.LinAlgError("failed to converge")
        result = factorise(self, name, A, **options)
        return result if self.itemsize(A) == 8 else [x * np.nan for x in result]

    def spectrum(backend, A):
        return backend.xp.sort(getattr(backend, routine)(A)[routine == "svd"])

    monkeypatch.setattr(type(backend), "_factorise", fragile)
    with backend.scope():
        A = backend.asarray(np.eye(65, dtype=np.float32) + 1)  # smaller ones go straight to float64
        for values in (spectrum(backend, A), backend.compile(spectrum)(backend, A)):
            assert values.dtype == A.dtype
            assert_allclose(to_host(values), [1] * 64 + [66])


def test_a_matrix_on_which_pytorchs_float32_eigh_returns_nan(backend, shared):
    A = np.load(shared / "gpu" / "eigh_returns_nan.npy")
    with backend.scope():
        values = to_host(backend.eigh(backend.asarray(A))[0])
    assert_allclose(values, np.linalg.eigvalsh(A.astype(float)), atol=1e-5 * abs(A).sum(1).max())


def cupy_uses():
    """Every dotted name from CuPy in its adapter, and the call that uses it."""
    tree = ast.parse((PACKAGE / "backends" / "_cupy.py").read_text("utf-8"))
    calls = {node.func: node for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        name = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
        if name.startswith(("cupy.", "cupyx.")) and "(" not in name:
            yield name, calls.get(node)


def signature(function):
    """Compiled functions give theirs in the docstring's first line, with C types."""
    if not inspect.isbuiltin(function):
        return inspect.signature(function)
    listed = function.__doc__.partition("(")[2].partition(")")[0].split(",")
    names = [item.split()[-1] for item in listed if item]
    return inspect.Signature(
        [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    )


def test_cupy_names_and_signatures_are_real(monkeypatch):
    import cupy
    import cupyx.scipy.sparse

    if not sg.available_backends().get("cupy"):  # without CUDA, cuBLAS cannot be loaded
        monkeypatch.setitem(vars(cupy.cuda), "cublas", None)
    import cupyx.scipy.linalg

    bound = 0
    for name, call in cupy_uses():
        found = {"cupy": cupy, "cupyx": cupyx}[name.split(".")[0]]
        for part in name.split(".")[1:]:
            found = getattr(found, part)
        unsigned = found is cupy.cuda.Device or isinstance(found, cupy.ufunc)  # C types
        if call is not None and not unsigned:
            signature(found).bind(*call.args, **{k.arg: k for k in call.keywords})
            bound += 1
    assert bound >= 10
    pool = module("mock_devices.cupy_devices")._Pool
    assert all(hasattr(cupy.cuda.MemoryPool, name) for name in vars(pool) if name[0] != "_")
    assert all(hasattr(cupy.cuda.Device, name) for name in ("id", "__enter__", "__int__"))


def test_cupys_namespace_has_every_function_that_the_algorithms_use():
    import array_api_compat.cupy as xp

    used = {
        name.partition("xp.")[2]
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and "(" not in (name := ast.unparse(node))
        and ".xp." in f".{name}"
    }
    assert len(used) > 30
    for name in used | {"linalg.eigh", "linalg.svd", "linalg.qr", "linalg.solve"}:
        assert hasattr(xp.linalg if "." in name else xp, name.rpartition(".")[2]), name


def test_missing_backends_and_devices_are_errors(monkeypatch):
    with pytest.raises(ValueError, match="backend must be one of"):
        get_backend("tensorflow")
    for name in (*filter(find_spec, NAMES), "auto"):
        with pytest.raises(ValueError, match="device 'cuda:99' is not available"):
            get_backend(name, "cuda:99")
    monkeypatch.delitem(sys.modules, "subspace_gpu.backends._torch", raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"subspace-gpu\[torch\]"):
        get_backend("torch")


def test_auto_takes_a_gpu_only_if_there_is_one():
    devices = [device for found in sg.available_backends().values() for device in found]
    assert get_backend("auto").is_gpu == any("cpu" not in device for device in devices)


def test_a_numpy_fit_imports_no_optional_library():
    script = (
        "import sys, subspace_gpu as sg;"
        "sg.ElasticNetSubspaceClustering(3).fit(sg.datasets.make_subspaces()[0]);"
        "assert not {'torch', 'jax', 'cupy', 'dask', 'matplotlib', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
