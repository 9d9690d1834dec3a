"""The versions and devices that users' machines come with."""

import re
import sys
import tomllib
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import easy
from numpy.testing import assert_allclose
from optional import cupy_devices, jax, module, torch

import subspace_gpu as sg
from subspace_gpu.backends import _registry, get_backend, to_host

ROOT = Path(__file__).parents[2]


def test_the_floors_are_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = " ".join(project["dependencies"] + extras["torch"] + extras["jax"] + extras["cupy"])
    pinned = (ROOT / "tests" / "oldest.txt").read_text("utf-8")
    for name, floor in _registry.OLDEST.items():
        name = {"sklearn": "scikit-learn", "cupy": "cupy-cuda12x"}.get(name, name.replace("_", "-"))
        assert f"{name}>={floor}" in listed.split()
        if name in ("numpy", "scipy", "scikit-learn", "jax"):
            assert re.search(rf"^{name}=={floor}(\.0)?(;|$)", pinned, re.M)


@pytest.mark.parametrize(
    ("name", "old", "floor"),
    [("torch", "2.4.1+cu121", "2.5"), ("jax", "0.5.2", "0.5.3"), ("cupy", "13.6.0", "14.0")],
)
def test_an_older_library_is_an_error_that_auto_passes_over(name, old, floor, monkeypatch):
    monkeypatch.setattr(module(name), "__version__", old)
    monkeypatch.delitem(sys.modules, f"subspace_gpu.backends._{name}", raising=False)
    monkeypatch.setattr(_registry, "_SOONEST_FIRST", [name])
    with pytest.raises(ImportError, match=re.escape(f"{floor} or later, and {old} is installed")):
        get_backend(name)
    assert get_backend("auto").name == "numpy"
    assert _registry.available_devices(name) == []


@pytest.mark.parametrize("version", ["2.5", "2.5.0a0+872d972e41.nv24.08", "2.11.0", "10.0.0rc1"])
def test_versions_are_compared_as_numbers(version):
    assert not _registry.is_older(version, "2.5")


@pytest.mark.parametrize(("version", "count"), [("14.0.1", 1), ("14.1.0", 0)])
def test_cupys_faulty_sort_gives_one_warning(version, count, monkeypatch):
    with cupy_devices(), warnings.catch_warnings(record=True, action="always") as caught:
        monkeypatch.setattr("cupy.__version__", version)
        sys.modules[type(get_backend("cupy")).__module__]._warn_of_faulty_sort.cache_clear()
        for _ in range(2):
            sg.ThresholdingSubspaceClustering(3, backend="cupy").fit(easy()[0])
    assert ["sorts wrongly" in str(warning.message) for warning in caught] == [True] * count


@pytest.mark.parametrize(
    ("side", "fails", "axes"), [(32, False, [3]), (32, True, [3, 2, 2]), (33, False, [3])]
)
def test_cupy_takes_jacobis_method_only_where_it_works(side, fails, axes, monkeypatch):
    A = np.random.default_rng(0).normal(size=(2, side, side))
    A, seen = A + A.mT, []
    with cupy_devices(), (backend := get_backend("cupy")).scope():
        import cupy

        def eigh(A, original=cupy.linalg.eigh):
            seen.append(A.ndim)
            if fails and A.ndim == 3 and module("mock_devices.cupy_devices").reports_failures():
                raise np.linalg.LinAlgError("devInfo")
            return original(A)

        monkeypatch.setattr(cupy.linalg, "eigh", eigh)
        values, vectors = map(to_host, backend.eigh(backend.asarray(A)))
    assert seen == axes
    assert_allclose(vectors * values[:, None, :] @ vectors.mT, A, atol=1e-12)


def test_a_tpu_gets_only_what_it_has(monkeypatch):
    backend = get_backend("jax", "cpu")
    monkeypatch.setattr(type(backend), "_platform", "tpu")
    with pytest.raises(ValueError, match="has no float64"):
        sg.LowRankSubspaceClustering(3, backend="jax").fit(easy()[0])
    with backend.scope():
        traced = jax.jit(backend.svd).trace(np.eye(9, dtype=np.float32))
        assert "cusolver" not in traced.lower(lowering_platforms=("tpu",)).as_text()


@pytest.mark.parametrize("has_float64", [True, False])
def test_intels_cards_are_listed(has_float64, monkeypatch):
    card = SimpleNamespace(has_fp64=has_float64, total_memory=1000)
    answers = {"device_count": 2, "is_available": True, "current_device": 1, "memory_allocated": 80}
    for name, answer in (answers | {"get_device_properties": card}).items():
        monkeypatch.setattr(torch.xpu, name, lambda *_, answer=answer: answer)
    backend = get_backend("torch", "xpu")
    assert "xpu:0" in sg.available_backends()["torch"]
    assert (backend.device_name, backend.is_gpu) == ("xpu:1", True)
    assert (backend.has_float64, backend.free_memory()) == (has_float64, 920)


def test_the_mock_device_leaves_a_real_gpu_alone(monkeypatch):
    mock_device = module("mock_devices.torch_device")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with pytest.raises(mock_device.SkipTest, match="real GPU"):
        mock_device._register.__wrapped__()
