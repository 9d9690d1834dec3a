"""`python -m mock_devices [flags]` is `subspace-gpu bench [flags]` with a mock for each GPU."""

import importlib
import sys
from contextlib import nullcontext

from subspace_gpu.bench import Survey
from subspace_gpu.cli import main

_HOMES = {
    "torch": ("torch_device", "torch_device"),
    "cupy": ("cupy_devices", "cupy_devices"),
    "jax": ("cuda_lowering", "jax_as_gpu"),
}


def mock_device(backend):
    if backend not in _HOMES:
        return nullcontext()
    module, name = _HOMES[backend]
    return getattr(importlib.import_module(f"mock_devices.{module}"), name)()


if __name__ == "__main__":
    Survey.setting = mock_device
    sys.exit(main(["bench", *sys.argv[1:]]))
