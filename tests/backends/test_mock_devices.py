"""The GPU code paths, on the mock devices."""

import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, VARIANTS, assert_same_motion_graph, dense, each, easy, filmed
from numpy.testing import assert_allclose, assert_array_equal
from optional import cuda_lowering, cupy_devices, jax_as_gpu, torch, torch_device
from scipy.sparse import csr_array

import subspace_gpu as sg
from mock_devices import DEVICE
from subspace_gpu.backends import _device, backend_of, get_backend, to_host
from subspace_gpu.solvers import _gradients
from subspace_gpu.subspaces import fit_subspaces

ALL = MODELS | VARIANTS
QUICK = {  # the same steps on a GPU as on a CPU, so a few will do
    "proximal_gradient": {"max_iter": 12},
    "admm": {"max_iter": 12},
    "linearized_admm": {"max_iter": 12},
    "ordered": {"max_iter": 12},
}
SOLVERS = {
    name: partial(getattr(sg.solvers, name), **QUICK.get(name, {}))
    for name in sg.solvers.__all__
    if name.islower()
}
few_steps = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def briefly(model):
    dense_loop = model.get_params().get("solver") in ("prox_grad", "ladm") or any(
        word in repr(model) for word in ("noise=", "Ordered", "convex")
    )
    return model.set_params(max_iter=32) if dense_loop else model


@pytest.fixture(params=["torch", "cupy"])
def gpu(request):
    """A backend whose device, for CuPy, is not the current one."""
    mock_device, device = {"torch": (torch_device, DEVICE), "cupy": (cupy_devices, "cuda:1")}[
        request.param
    ]
    with mock_device():
        yield get_backend(request.param, device)


@few_steps
@each(ALL)
def test_every_estimator_matches_numpy(gpu, make):
    X = easy(noise=0.1)[0]
    X[7] = X[8]
    moved = gpu.asarray(X)
    expected, model = (briefly(make(3, random_state=0)).fit(data) for data in (X, moved))
    labels = model.predict(moved)
    for result in (model.labels_, model.embedding_, model.bases_[0], labels):
        assert backend_of(result) == gpu
    assert_array_equal(to_host(model.labels_), expected.labels_)
    assert_array_equal(to_host(labels), expected.predict(X))
    for name in ("representation_matrix_", "components_", "error_", "weights_"):
        if hasattr(expected, name):
            assert_allclose(dense(getattr(model, name)), dense(getattr(expected, name)), atol=1e-7)


@few_steps
@each(SOLVERS)
def test_every_solver_matches_numpy(gpu, make):
    X = easy(60, noise=0.1)[0]
    assert_allclose(
        dense(make(gpu.asarray(X)).coefficients), dense(make(X).coefficients), atol=1e-7
    )


def test_motion_segmentation_matches_numpy(gpu):
    X = filmed((30, 20), frames=4)[0]
    X[::3, :2] = np.nan
    expected, found = (sg.MotionSegmentation(random_state=0).fit(x) for x in (X, gpu.asarray(X)))
    assert backend_of(found.labels_) == gpu
    assert_array_equal(to_host(found.labels_), expected.labels_)
    assert_same_motion_graph(found, expected)


def test_scattering_matches_numpy(gpu):
    X, model = easy(9, 64)[0], sg.ScatteringFeatures(scales=2, n_components=None)
    found = model.fit_transform(gpu.asarray(X))
    assert backend_of(found) == gpu
    assert_allclose(to_host(found), model.fit_transform(X), atol=1e-9)


def test_the_block_eigensolver(gpu):
    X = easy(700, noise=0.5)[0]
    model = sg.ElasticNetSubspaceClustering(3, alpha=3, random_state=0)
    expected = model.fit(X).eigenvalues_, model.labels_
    model.fit(gpu.asarray(X))
    assert_allclose(to_host(model.eigenvalues_), expected[0], atol=1e-6)
    assert_array_equal(to_host(model.labels_), expected[1])


def test_a_long_graph_starts_from_a_coarse_one(gpu):
    W = csr_array(np.eye(3000, k=1, dtype="f") + np.eye(3000, k=-1, dtype="f"))
    where = {"backend": gpu.name, "device": gpu.device}
    labels = sg.spectral.spectral_clustering(W, 3, **where, random_state=0)
    assert_allclose(np.flatnonzero(np.diff(to_host(labels))), [1000, 2000], atol=200)


@pytest.mark.parametrize("layout", [np.asarray, csr_array, "cuda:0"])
@each({name: ALL[name] for name in ("auto", "omp", "l0", "online")})
def test_cupy_computes_on_the_device_that_was_asked_for(make, layout):
    X = easy()[0]
    expected = make(3, random_state=0).fit_predict(X)
    with cupy_devices():
        data = get_backend("cupy", layout).asarray(X) if layout == "cuda:0" else layout(X)
        model = make(3, backend="cupy", device="cuda:1", random_state=0).fit(data)
        assert backend_of(model.labels_) == backend_of(model.predict(data)) == backend_of(data)
        assert_array_equal(to_host(model.labels_), expected)


@each({name: SOLVERS[name] for name in ("omp", "l0_proximal_gradient")})
def test_solvers_move_between_cupy_devices(make):
    X = easy()[0]
    with cupy_devices():
        C = make(get_backend("cupy", "cuda:0").asarray(X), device="cuda:1").coefficients
        assert C.values.device.id == 1
        assert_allclose(dense(C), dense(make(X).coefficients), atol=1e-7)


def test_the_mock_devices_refuse_what_a_gpu_would():
    with torch_device(), pytest.raises(RuntimeError, match="same device"):
        torch.ones(2, device=DEVICE) + torch.ones(2)
    with cupy_devices():
        x = get_backend("cupy", "cuda:1").asarray(np.ones(2))
        with pytest.raises(ValueError, match="different from the current device"):
            x + x
        with pytest.raises(TypeError, match="Implicit conversion"):
            np.asarray(x)


@each({name: SOLVERS[name] for name in ("working_set", "elastic_net")})
def test_a_round_scans_its_batch_in_parts(gpu, make, monkeypatch):
    monkeypatch.setattr(_device, "GPU", _device.GPU._replace(scores=2**10))
    X, options = easy(600, noise=0.1)[0], {"affine": True} if make is SOLVERS["working_set"] else {}
    found, expected = (make(data, **options).coefficients for data in (gpu.asarray(X), X))
    assert_allclose(dense(found), dense(expected), atol=1e-7)


def compiled_steps():
    return {
        f"{name}.{step}"
        for name, module in sys.modules.items()
        if name.startswith("subspace_gpu.") and getattr(module, "__file__", None)
        for step in re.findall(
            r"@compiled\n(?:@.*\n)?def (\w+)", Path(module.__file__).read_text("utf-8")
        )
    }


@few_steps
@pytest.mark.slow
def test_every_jax_step_lowers_for_cuda(monkeypatch):
    X = easy(noise=0.1)[0].astype(np.float32)
    with cuda_lowering() as lowered:
        for make in ALL.values():
            briefly(make(3, random_state=0)).fit(X).predict(X)
        for step in ("plain", "backtracking"):
            sg.solvers.proximal_gradient(X, step=step, max_iter=1)
        first, _ = sg.solvers.working_set([X, X[:50]], affine=True)
        sg.solvers.working_set(X, affine=True, start=first, dictionary=X)
        host = get_backend("numpy")  # which has no gradients, and no half precision of its own
        C = first.coefficients
        _gradients._adjoints(host, X, *C, X[:, :1], C.values, affine=True)
        monkeypatch.setattr(type(host), "half_type", np.float16)
        monkeypatch.setattr("subspace_gpu.solvers.dictionaries._dense._HALF_FROM", 200)
        sg.solvers.thresholding(easy(200, 130)[0].astype(np.float32))
        sg.SparseSubspaceClustering(3, affine=True).fit(easy(600, noise=0.5)[0])
        sg.ElasticNetSubspaceClustering(3, alpha=3).fit(easy(100, 130, noise=0.5)[0])
        sg.solvers.working_set(easy(150, 130, noise=1.0)[0], alpha=100)
        sg.AutoSubspaceClustering(3, search_size=150).fit(easy(180)[0])
        sg.ScatteringFeatures(scales=2, n_components=2).fit(X[:3, :16])
        sg.SubspaceImputer().fit(np.where(X > 0.4, np.nan, X))
        sg.SubspaceOutliers().fit(X)
        sg.MotionSegmentation().fit(filmed((20, 20), frames=2)[0])
        for assign in ("auto", "kmeans"):
            sg.OnlineSubspaceClustering(3, assign=assign).fit(X).predict_proba(X)
    assert compiled_steps() - set(lowered) == set()
    texts = "".join(lowered.values())
    assert "cusolver" in texts
    assert "lapack" not in texts and "callback" not in texts
    for name, text in lowered.items():  # XLA's GPU compiler would drop such a pair of conversions
        narrowed = re.findall(r"(%\w+) = stablehlo.convert \S+ : \S*f32>\) -> \S*f16>", text)
        assert not any(re.search(rf"convert {x} : .*f16.*f32>", text) for x in narrowed), name


def test_gaps_and_outliers_on_a_torch_device():
    X = easy()[0].astype(np.float32)
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    expected = sg.SubspaceOutliers().fit(X).outlier_score_
    with torch_device():
        filled = sg.SubspaceImputer(random_state=0).fit_transform(torch.tensor(gappy).to(DEVICE))
        scores = sg.SubspaceOutliers().fit(torch.tensor(X).to(DEVICE)).outlier_score_
        assert filled.device.type == scores.device.type == torch.device(DEVICE).type
        assert np.linalg.norm(to_host(filled) - X) < 0.05 * np.linalg.norm(X)
        assert_allclose(to_host(scores), expected, atol=0.05)


@few_steps
@each({name: ALL[name] for name in ("elastic_net", "l0", "prox_grad", "low_rank", "mixture")})
@pytest.mark.slow
def test_jax_runs_its_gpu_branches(make, monkeypatch):
    """With rows enough for the block eigensolver, and features enough for a cached XXᵀ."""
    monkeypatch.setattr("subspace_gpu.subspaces._mixture._FEW_SUMS", 0)
    X = easy(520, 130, noise=0.3)[0] if make is ALL["elastic_net"] else easy(noise=0.1)[0]
    expected, model = (briefly(make(3, random_state=0)) for _ in range(2))
    if make is ALL["prox_grad"]:
        expected.affine = model.affine = True
    expected.fit(X)
    with jax_as_gpu():
        assert get_backend("jax").sizes == _device.GPU
        model.set_params(backend="jax").fit(X)
    assert_array_equal(model.labels_, expected.labels_)
    for name in ("representation_matrix_", "weights_"):
        if hasattr(expected, name):
            assert_allclose(dense(getattr(model, name)), dense(getattr(expected, name)), atol=1e-7)


def test_the_mixture_is_the_same_wherever_its_m_step_runs(gpu, monkeypatch):
    X, model = easy(noise=0.3)[0], sg.MixtureSubspaceClustering(3, random_state=0)
    expected = model.fit(X).predict_proba(X)
    monkeypatch.setattr("subspace_gpu.subspaces._mixture._FEW_SUMS", 0)
    assert_allclose(to_host(model.fit(gpu.asarray(X)).predict_proba(X)), expected, atol=1e-7)


def test_the_clusters_are_decomposed_in_one_batch():
    X, y = sg.datasets.make_subspaces(600, 20, 12, 3, random_state=0)
    with torch_device() as ledger:
        backend = get_backend("torch", DEVICE)
        found = fit_subspaces(backend, backend.asarray(X), y, False)
    assert ledger.factorisations == 1
    assert ledger.waits <= 6
    for k, directions in enumerate(found.directions):
        assert_allclose(X[y == k] @ directions[:3].T @ directions[:3], X[y == k], atol=1e-9)


def definite(count, side):
    A = np.random.default_rng(0).standard_normal((count, side, side))
    return A @ A.mT + np.eye(side)


def test_the_mock_devices_count_hidden_waits_and_loops():
    A = definite(17, 17)
    with torch_device() as ledger:
        torch.linalg.solve_ex(*[torch.asarray(A).to(DEVICE)] * 2)
    assert ledger.waits == 2
    with cupy_devices() as ledger:
        backend = get_backend("cupy")
        backend.xp.linalg.solve(*[backend.asarray(definite(5, 257))] * 2)
    assert ledger.launches == 5


@pytest.mark.parametrize("mock_device", [torch_device, cupy_devices])
def test_large_systems_are_solved_in_one_batch_even_if_one_is_indefinite(mock_device):
    A, counts = definite(40, 260), []
    for sign in (1, -1):
        A[3] *= sign
        with mock_device() as ledger, (backend := backend_on(mock_device)).scope():
            found = backend.solve(backend.asarray(A), backend.asarray(A[:, :, :2]))
            counts.append((ledger.waits, ledger.launches))
            assert_allclose(
                to_host(found), np.broadcast_to(np.eye(260, 2), (40, 260, 2)), atol=1e-9
            )
    assert all(waits == 1 and launches < 20 for waits, launches in counts)


def test_cupy_decomposes_many_clusters_with_one_wait():
    with cupy_devices() as ledger, (backend := get_backend("cupy")).scope():
        backend.eigh(backend.asarray(definite(100, 40)))
    assert ledger.waits == 1


def test_cupys_half_precision_sums_are_in_float32():
    A = np.full((2, 2**15), 2**-7, np.float16)  # float16 sums of its squares stall below 2
    with cupy_devices(), (backend := get_backend("cupy")).scope():
        A = backend.asarray(A)
        assert_array_equal(to_host(backend.half_product(A, A)), np.full((2, 2), 2))
        assert to_host(A @ A.mT).max() < 2


@few_steps
@pytest.mark.parametrize("mock_device", [torch_device, cupy_devices])
def test_large_affine_steps_seldom_sort_their_rows(mock_device):
    X = easy(2100, noise=0.1)[0].astype(np.float32)
    with mock_device() as ledger:
        sg.solvers.proximal_gradient(backend_on(mock_device).asarray(X), affine=True, max_iter=20)
    assert ledger.sorted_entries < 5 * len(X) ** 2


def test_the_gradient_takes_no_dense_product_and_holds_no_square():
    X = easy(2000, 9, noise=0.01)[0]
    with torch_device() as ledger:
        X = torch.asarray(X).to(DEVICE).requires_grad_()
        loss = (
            sg.solvers.working_set(X, alpha=2, differentiable=True)
            .coefficients.values.square()
            .sum()
        )
        ledger.flops, ledger.peak = 0, ledger.live
        with torch.autograd.set_multithreading_enabled(False):
            loss.backward()
    assert 0 < ledger.flops < 2 * 2000**2 * 9
    assert ledger.peak < 8 * 2000**2 / 2


def test_a_small_factorisation_has_a_latency():
    with torch_device() as ledger:
        torch.linalg.eigh(torch.eye(64).expand(3, 64, 64).to(DEVICE))
    assert 3e-3 < ledger.device_seconds < 6e-3


def backend_on(mock_device):
    return get_backend("torch", DEVICE) if mock_device is torch_device else get_backend("cupy")


def traffic(model, X, mock_device=torch_device):
    with mock_device() as ledger:
        model.set_params(**backend_on(mock_device).placement, random_state=0).fit(X)
    return ledger


@pytest.mark.parametrize("mock_device", [torch_device, cupy_devices])
@pytest.mark.parametrize(("cut", "waits", "down"), [("spectral", 70, 1.3), ("auto", 85, 1.4)])
def test_a_fit_stays_on_the_device(mock_device, cut, waits, down):
    X = easy(1500, 60, noise=0.4)[0].astype(np.float32)
    model = sg.ElasticNetSubspaceClustering(3, alpha=10, cut=cut)
    ledger = traffic(model, X, mock_device)
    results = 8 * (model.representation_matrix_.nnz + model.affinity_matrix_.nnz)
    assert ledger.launches <= 11_000
    assert ledger.waits <= waits
    assert ledger.bytes_up <= 1.3 * X.nbytes
    assert ledger.bytes_down <= down * results


def test_a_replay_gives_the_same_fit_with_no_arithmetic():
    X, tape = easy(noise=0.1)[0], []
    first, again = (sg.ElasticNetSubspaceClustering(3) for _ in range(2))
    for model, computes in ((first, True), (again, False)):
        with torch_device(tape) as ledger:
            model.set_params(backend="torch", device=DEVICE, random_state=0).fit(X)
        assert bool(ledger.flops) == computes
    assert_array_equal(dense(again.representation_matrix_), dense(first.representation_matrix_))


def test_the_search_uploads_its_data_once():
    X = easy(400, 2000, noise=0.4)[0].astype(np.float32)
    assert traffic(sg.AutoSubspaceClustering(3), X).bytes_up <= 1.3 * X.nbytes


def test_the_online_model_waits_a_few_times_an_epoch():
    X = easy(2000, noise=0.1)[0].astype(np.float32)
    short, long = (traffic(sg.OnlineSubspaceClustering(3, n_epochs=n), X).waits for n in (1, 7))
    assert long - short <= 3 * 6
