"""Backends for the tests. `pytest --device cuda` runs the same suite on a GPU."""

import os
import re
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

# `make test` leaves these out, to take minutes on two cores. Most of their time goes into JAX's
# compiler, or into repeating on another backend or draw what a quicker test shows.
SLOW = [
    r"^(?!.*(kymatio|jax-elastic_net\])).*[\[-]jax\b|test_jax_(compiles|stays)",
    r"test_whole_fits_on_another_device|test_host_reads|inputs_library\[numpy|the_peak\[[ct]",
    r"reaches_the_optimum(\[torch|_in_float32)|that_must_grow|no_square_array|test_dask_gives",
    r"ordinary_data\[.*-1\]|count_is_exact\[2000|count_is_found_from|test_motion_segmentation",
    r"learn_checks\[(?!Elastic|Mixture)|test_outliers_are_ranked|test_wide_data_and",
    r"test_notebooks|test_installation|test_subkit|test_every_method|test_cli\.py::test_backends",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if re.search("|".join(SLOW), item.nodeid):
            item.add_marker(pytest.mark.slow)


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="cpu, or cuda for CuPy, PyTorch and JAX")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        first = "numpy" if metafunc.config.getoption("device") == "cpu" else "cupy"
        metafunc.parametrize("backend", [first, "torch", "jax"], indirect=True)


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
