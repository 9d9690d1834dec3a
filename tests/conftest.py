"""Backends for the tests. `pytest --device cuda` runs the same suite on a GPU.

What needs a package beyond the core, pytest and hypothesis is skipped if that is missing.
"""

import os
import sys
from pathlib import Path
from unittest import mock

# Before any library starts: two test processes share the cores, JAX gets a second device to check
# placement with, and it must leave GPU memory for the other libraries.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # most of its time is compiling
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import HealthCheck, settings
from optional import module

from subspace_gpu import available_backends
from subspace_gpu.backends import get_backend
from subspace_gpu.io import Options, read_dataset

# scikit-learn 1.6's checks cannot be imported beside SciPy 1.14 without this variable. SciPy has
# read it already, so it behaves as it does for users.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    import sklearn.utils.estimator_checks  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="cpu, or cuda for CuPy, PyTorch and JAX")
    parser.addoption("--all-packages", action="store_true", help="fail where one is missing")


def backends_with(device):
    """Return the names of the backends that have such a device."""
    found = available_backends().items()
    return [name for name, devices in found if any(d.startswith(device) for d in devices)]


def pytest_configure(config):
    if (device := config.getoption("device")) != "cpu" and not backends_with(device):
        raise pytest.UsageError(f"No backend has the device {device!r}: {available_backends()}.")


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        for name in mark.args:
            module(name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test if the library itself finds that a package is missing."""
    try:
        return (yield)
    except ImportError as error:
        cause = error.__cause__ or error
        if isinstance(cause, ModuleNotFoundError) and not cause.name.startswith("subspace_gpu"):
            module(cause.name)
        raise


def _failed_if_a_package_is_missing(report, config):
    missing = report.skipped and "could not import" in str(report.longrepr)
    exists = sys.platform != "darwin" or "'cupy'" not in str(report.longrepr)  # not for macOS
    if missing and exists and config.getoption("all_packages"):
        report.outcome, report.longrepr = "failed", report.longrepr[-1]
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _failed_if_a_package_is_missing((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failed_if_a_package_is_missing((yield), collector.config)


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        first = "numpy" if metafunc.config.getoption("device") == "cpu" else "cupy"
        jax = pytest.param("jax", marks=pytest.mark.slow)  # it compiles for every shape
        metafunc.parametrize("backend", [first, "torch", jax], indirect=True)


@pytest.fixture
def backend(request):
    name, device = request.param, request.config.getoption("device")
    module(name)
    if device != "cpu" and name not in backends_with(device):
        pytest.skip(f"{name} has no device {device!r}")
    return get_backend(name, device)


@pytest.fixture
def where(backend):
    return {"backend": backend.name, "device": backend.device_name}


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("SUBSPACE_GPU_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the benchmark data is absent; see SUBSPACE_GPU_SHARED")
    return folder


@pytest.fixture
def read(tmp_path):
    """Write a file, from its content or by a function, and read it as the command line does."""

    def read(content, name="data.csv", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dataset(path, Options(**options))

    return read
