"""Which backend is chosen, and what a user is told of it before a fit."""

from unittest import mock

import numpy as np
import pytest
from helpers import easy
from numpy.testing import assert_array_equal
from optional import cupy_devices, jax, jax_as_gpu, module, pd, torch, torch_device

import subspace_gpu as sg
from subspace_gpu.backends import Backend, _registry, get_backend

ADAPTER = "subspace_gpu.backends._torch"


def test_auto_prefers_the_backend_that_compiles_least(monkeypatch):
    monkeypatch.setattr(_registry, "_works", lambda _: True)
    with jax_as_gpu(), cupy_devices():
        with torch_device():
            assert get_backend("auto").name == "torch"
        with mock.patch.object(module(ADAPTER), "devices", lambda: ["cpu"]):
            assert get_backend("auto").name == "cupy"


@pytest.mark.parametrize("verbose", [True, False])
def test_a_verbose_fit_names_its_backend_and_the_cache(verbose, capsys, monkeypatch):
    monkeypatch.setattr(_registry, "_SOONEST_FIRST", ["cupy"])
    with cupy_devices():
        sg.ThresholdingSubspaceClustering(3, backend="auto", verbose=verbose).fit(easy()[0])
    said = capsys.readouterr().err
    assert said.count("backend='auto' chose cupy on cuda:0 (Mock device)") == verbose
    assert said.count("CUPY_CACHE_DIR") == verbose


@pytest.mark.parametrize(
    ("capability", "layout", "dtype", "warns"),
    [
        ("8.6", np.asarray, None, True),
        ("12.0", lambda X: pd.DataFrame(X), None, True),
        ("8.0", np.asarray, None, False),
        ("8.6", np.asarray, "float64", False),
        ("8.6", np.float32, None, False),
        ("8.6", lambda X: X[:200], None, False),
    ],
)
def test_float64_on_a_consumer_card_is_pointed_out(capability, layout, dtype, warns, monkeypatch):
    monkeypatch.setattr(Backend, "capability", capability)
    model, X = sg.ThresholdingSubspaceClustering(3, dtype=dtype), layout(easy(1000)[0])
    if warns:
        with pytest.warns(UserWarning, match="32 to 64 times slower.*dtype='float32'"):
            model.fit(X)
    else:
        model.fit(X)  # the suite turns a warning into an error


def test_pytorch_takes_the_precise_svd_on_cuda(monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 6))
    with mock.patch.object(torch.linalg, "svd", return_value=()) as svd:
        module(ADAPTER)._backend_on(torch.device("cuda:0")).svd(torch.eye(2, dtype=torch.float64))
    assert svd.call_args.kwargs["driver"] == "gesvd"


def test_jax_takes_the_precise_svd_on_cuda():
    with jax_as_gpu(), (backend := get_backend("jax")).scope():
        traced = jax.jit(backend.svd).trace(np.eye(9, dtype=np.float32))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver_gesvd_ffi" in text and "gesvdj" not in text


class LikeMLX:
    """It has a namespace and no device."""

    def __init__(self, X):
        self.X, self.shape = X, X.shape

    def __array_namespace__(self):
        raise NotImplementedError

    def __array__(self, *_, **__):
        return self.X


@pytest.mark.parametrize("backend_name", [None, "numpy", "torch"])
def test_an_array_with_no_device_is_taken_as_numpys(backend_name):
    X, model = easy()[0], sg.ThresholdingSubspaceClustering(3, backend=backend_name, random_state=0)
    assert_array_equal(model.fit(LikeMLX(X)).labels_, model.fit(X).labels_)
    assert_array_equal(model.predict(LikeMLX(X)), model.predict(X))
