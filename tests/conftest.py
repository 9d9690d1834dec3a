"""Backends for the tests. `pytest --device cuda` runs the same suite on a GPU."""

import os
from pathlib import Path

# Before any library starts: two test processes share the cores, JAX gets a second device to check
# placement with, and it must leave GPU memory for the other libraries.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # most of its time is compiling
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import HealthCheck, settings

from subspace_gpu.backends import get_backend
from subspace_gpu.io import Options, read_dataset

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


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        first = "numpy" if metafunc.config.getoption("device") == "cpu" else "cupy"
        jax = pytest.param("jax", marks=pytest.mark.slow)  # it compiles for every shape
        metafunc.parametrize("backend", [first, "torch", jax], indirect=True)


@pytest.fixture
def backend(request):
    return get_backend(request.param, request.config.getoption("device"))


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
