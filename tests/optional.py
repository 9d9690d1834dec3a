"""The packages that the tests can do without. A test that touches a missing one is skipped."""

import functools

import pytest

module = functools.cache(pytest.importorskip)


class Lazy:
    """A module that is imported when one of its names is first used."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, name):
        if name.startswith(("__", "_pytest")):  # pytest looks at every global as it collects
            raise AttributeError(name)
        return getattr(module(self._name), name)


def _mock(home, name):
    return lambda *args, **options: getattr(module(f"mock_devices.{home}"), name)(*args, **options)


anndata = Lazy("anndata")
cp = Lazy("cvxpy")
distributed = Lazy("distributed")
envi = Lazy("spectral.io.envi")
h5py = Lazy("h5py")
Image = Lazy("PIL.Image")
jax = Lazy("jax")
kymatio = Lazy("kymatio.scattering2d.frontend.numpy_frontend")
pd = Lazy("pandas")
pyplot = Lazy("matplotlib.pyplot")
safetensors = Lazy("safetensors.numpy")
strict = Lazy("array_api_strict")
tifffile = Lazy("tifffile")
torch = Lazy("torch")

cuda_lowering = _mock("cuda_lowering", "cuda_lowering")
cupy_devices = _mock("cupy_devices", "cupy_devices")
jax_as_gpu = _mock("cuda_lowering", "jax_as_gpu")
torch_device = _mock("torch_device", "torch_device")
