"""Scans that are skipped, or made in half precision, change no result."""

import numpy as np
import pytest
from helpers import dense, easy, unit
from numpy.testing import assert_allclose, assert_array_equal
from optional import cupy_devices, jax, jax_as_gpu, torch, torch_device

from mock_devices import DEVICE
from subspace_gpu import prox, solvers
from subspace_gpu.backends import get_backend, to_host
from subspace_gpu.solvers import Execution
from subspace_gpu.solvers.dictionaries import Query, _dense
from subspace_gpu.solvers.dictionaries._dense import DenseDictionary

UNCACHED = Execution(cache_size=0)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("noise", [0.0, 0.3, 3.0])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_l0_steps_are_those_with_every_scan(affine, noise, monkeypatch):
    X = easy(400, noise=noise)[0] * np.random.default_rng(0).uniform(0.5, 2, (400, 1))
    scanned, scan = [], DenseDictionary.scan
    monkeypatch.setattr(
        DenseDictionary, "scan", lambda D, q: scanned.append(len(q.indices)) or scan(D, q)
    )
    options = {"n_nonzero": 4, "affine": affine, "refit_after": None, "max_iter": 40, "tol": 0}
    found = solvers.l0_proximal_gradient(X, **options).coefficients

    C, step, others = (
        np.zeros((400, 400)),
        0.99 / np.linalg.norm(X, 2) ** 2,
        ~np.eye(400, dtype=bool),
    )
    for _ in range(40):
        moved = (C + step * (X - C @ X) @ X.T)[others].reshape(400, -1)
        C[others] = (prox.gshp if affine else prox.top_k)(moved, 4).ravel()
    assert_allclose(dense(found), C, atol=1e-10)
    assert sum(scanned) < 10 * len(X)


@pytest.fixture
def halving(backend, monkeypatch):
    """The backend, scanning in half precision. Where it has none, a tensor core is imitated."""
    xp, kernels = backend.xp, type(backend)

    def product(_, A, B):
        return xp.astype(xp.astype(A, xp.float32) @ xp.astype(B, xp.float32).mT, A.dtype)

    if backend.half_type is None:
        half = torch.bfloat16 if backend.name == "torch" else np.float16
        monkeypatch.setattr(kernels, "half_type", half)
        monkeypatch.setattr(kernels, "half_product", product)
    monkeypatch.setattr(_dense, "_HALF_FROM", 1)
    with backend.scope():
        yield backend


def awkward():
    rng = np.random.default_rng(0)
    X = easy(600, 130, noise=0.5)[0]
    return {
        "plain": X,
        "far_from_the_origin": X + 3,
        "of_many_lengths": X * 10 ** rng.uniform(-6, 0, (600, 1)),
        "near_copies": np.repeat(X[:6], 100, axis=0) + 1e-4 * X,
        "binary": (rng.random((600, 130)) < 0.05) * 1.0,
        "one_loud_column": X * np.r_[1e3, np.ones(129)],
        "zero_rows": X * (rng.random((600, 1)) < 0.1),
    }


@pytest.mark.parametrize("signs", [(0,), (1, -1)])
@pytest.mark.parametrize("name", awkward())
def test_half_precision_picks_the_best_scores(halving, name, signs):
    X, rng = awkward()[name].astype(np.float32), np.random.default_rng(1)
    X /= np.linalg.norm(X, axis=1).max()
    indices = np.argsort(rng.random((200, 600)), axis=1)[:, :4]
    weights, shift = np.split(rng.standard_normal((200, 5), np.float32), [4], axis=1)
    bias = None if signs == (0,) else np.sum(X * X, axis=1) / 2
    shift = None if signs == (0,) else shift / 10
    scores = np.einsum("ik,ikp->ip", weights, X[indices], dtype=float) @ X.T
    scores -= 0 if bias is None else bias + shift
    moved = [x if x is None else halving.asarray(x) for x in (indices, weights, shift, bias)]
    dictionary = DenseDictionary(halving, halving.asarray(X), 0)
    _, picks = dictionary.scan(Query(*moved[:2], 8, signs, *moved[2:]))
    assert dictionary.half.rows == 200
    for sign, (_, found) in zip(signs, picks, strict=True):
        ranks = np.abs(scores) if not sign else sign * scores
        np.put_along_axis(ranks, indices, -np.inf, axis=1)
        found = np.abs(to_host(found)) if not sign else sign * to_host(found)
        assert_allclose(found, -np.sort(-ranks, axis=1)[:, :8], atol=3e-6)
    assert name != "plain" or dictionary.half.uncertain < 10
    assert name != "near_copies" or dictionary.half.uncertain > 10


def gap_in_float64(X, result):
    X, C, t = X.astype(float), dense(result.coefficients).astype(float), result.reg
    R = X - C @ X
    G = R @ X.T - np.diag(np.sum(R * X, axis=1))
    shrink, energy = t / np.maximum(np.abs(G).max(axis=1), t), np.sum(R * R, axis=1) / 2
    penalty = t * np.abs(C).sum(axis=1)
    gaps = (1 - shrink) ** 2 * energy + penalty - shrink * np.sum(C * G, axis=1)
    return np.max(gaps / (energy + penalty))


@pytest.mark.parametrize("name", ["plain", "binary"])
def test_the_gap_holds_in_float64(halving, name):
    X = unit(awkward()[name] + 1e-3).astype(np.float32)
    result = solvers.working_set(halving.asarray(X), reg=0.1, tol=1e-3, execution=UNCACHED)
    assert gap_in_float64(X, result) <= 1.05e-3


def test_a_product_that_breaks_the_bound_is_given_up(halving, monkeypatch):
    kernels, calls = type(halving), []
    if halving.name == "jax":
        jax.clear_caches()  # or it would keep the true product
    product = kernels.half_product
    monkeypatch.setattr(kernels, "half_product", lambda *x: calls.append(1) or product(*x) * 0.9)
    X = unit(awkward()["plain"]).astype(np.float32)
    alone = Execution(cache_size=0, n_jobs=1)
    result = solvers.working_set(halving.asarray(X), reg=0.1, tol=1e-3, execution=alone)
    if halving.name == "jax":
        jax.clear_caches()
    assert len(calls) == 1
    assert gap_in_float64(X, result) <= 1.05e-3


@pytest.mark.parametrize("name", ["torch", "cupy", pytest.param("jax", marks=pytest.mark.slow)])
def test_on_the_mock_devices(name, monkeypatch):
    monkeypatch.setattr(_dense, "_HALF_FROM", 1)
    X = unit(awkward()["plain"]).astype(np.float32)
    expected = solvers.thresholding(X, metric="euclidean").coefficients.indices
    mock_device, device = {
        "torch": (torch_device, DEVICE),
        "cupy": (cupy_devices, "cuda:1"),
        "jax": (jax_as_gpu, None),
    }[name]
    with mock_device():
        backend = get_backend(name, device)
        assert "float16" in str(backend.half_type)
        result = solvers.working_set(backend.asarray(X), reg=0.1, tol=1e-3, execution=UNCACHED)
        assert gap_in_float64(X, result) <= 1.05e-3
        found = solvers.thresholding(backend.asarray(X), metric="euclidean").coefficients.indices
        assert_array_equal(np.sort(to_host(found)), np.sort(expected))
