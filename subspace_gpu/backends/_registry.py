"""Finding a backend, by name or from an array. A library is imported when it is first used."""

import functools
import importlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

import array_api_compat as compat
import numpy as np
from packaging.version import Version

from .._checks import check_choice, import_extra
from ._base import Backend, Function
from ._device import Array

NAMES = ("numpy", "cupy", "torch", "jax")
# PyTorch ships its kernels, CuPy compiles them once on a machine, and JAX in every process.
_SOONEST_FIRST = ("torch", "cupy", "jax")
_OWNERS: dict[str, Any] = {
    "cupy": compat.is_cupy_array,
    "torch": compat.is_torch_array,
    "jax": compat.is_jax_array,
}
# The oldest release of each library that works. `pyproject.toml` has the same floors.
OLDEST = {
    "array_api_compat": "1.16",
    "numpy": "2.0",
    "scipy": "1.13",
    "sklearn": "1.6",
    "cupy": "14.0",
    "torch": "2.5",
    "jax": "0.5.3",
}


def is_older(version: str, than: str) -> bool:
    """Compare by the leading numbers, so that a vendor's build such as 2.5.0a0+nv24 is 2.5.0."""
    return Version(version).release < Version(than).release


def require_version(name: str) -> None:
    """Refuse a library that is too old, which would otherwise fail in the middle of a fit."""
    installed = str(importlib.import_module(name).__version__)
    if is_older(installed, OLDEST[name]):
        raise ImportError(
            f"subspace_gpu needs {name} {OLDEST[name]} or later, and {installed} is installed."
        )


for _dependency in OLDEST.keys() - _OWNERS.keys():
    require_version(_dependency)


def _adapter(name: str) -> Any:
    if (module := f"{__package__}._{name}") not in sys.modules:
        import_extra(name, f"backend {name!r}", name)
        require_version(name)
    return importlib.import_module(module)


def available_backends() -> dict[str, list[str]]:
    """Return the backends that are installed and have a device.

    Returns
    -------
    devices : dict
        For each backend's name, the names of its devices.

    Examples
    --------
    >>> available_backends()["numpy"]
    ['cpu']
    """
    return {name: devices for name in NAMES if (devices := available_devices(name))}


def backend_of(x: Any) -> Backend:
    """Return the library and device of an array. Lists and SciPy matrices are NumPy's."""
    if not isinstance(x, np.ndarray | np.generic):
        for name, owns in _OWNERS.items():
            if owns(x):
                return cast(Backend, _adapter(name).of(x))
        # MLX's arrays have a namespace but no device, and NumPy takes them as they are.
        if hasattr(x, "__array_namespace__") and hasattr(x, "device"):
            return Backend(x.__array_namespace__(), x.device)
    return cast(Backend, _adapter("numpy").create(None))


def holds_matrices(x: Any) -> bool:
    """Whether x is a list of matrices, and not one matrix that is a list of rows."""
    if not isinstance(x, list | tuple) or not x:
        return False
    return getattr(x[0], "ndim", 0) == 2 or (isinstance(x[0], list) and np.ndim(x[0][:1]) == 2)


def get_backend(name: str | Backend | None, device: Any = None, like: Any = None) -> Backend:
    """Return the backend that a user asked for. With no name, it is that of the array `like`."""
    if isinstance(name, Backend):
        return name
    check_choice("backend", name, (*NAMES, "auto", None))
    source = backend_of(like[0] if holds_matrices(like) else like)
    if name == "auto":
        if device is None and source.is_gpu:
            return source
        if str(device) != "cpu" and (gpu := next(_working_gpus(device), None)):
            return gpu
        name = "numpy"
    if name in (None, source.name) and device is None:
        return source
    if name is None and source.name not in NAMES:
        return Backend(source.xp, device)
    return cast(Backend, _adapter(name or source.name).create(device))


def _working_gpus(device: Any) -> Iterator[Backend]:
    for name in _SOONEST_FIRST:
        for wanted in available_devices(name) if device is None else [device]:
            with suppress(Exception):  # a broken installation can raise anything
                backend: Backend = _adapter(name).create(wanted)
                if backend.is_gpu and _works(backend):
                    yield backend


def available_devices(name: str) -> list[str]:
    try:
        return list(_adapter(name).devices())
    except Exception:  # it is missing, too old, or broken in any way
        return []


def _works(backend: Backend) -> bool:
    """A driver can be present while its BLAS, kernel compiler or LAPACK is not."""
    with backend.scope():
        A = backend.asarray(np.array([[2, 1], [1, 2]], np.float32))
        values = backend.eigh(backend.xp.abs(A @ A) + 1)[0]
        return bool(np.allclose(backend.read(values)[0], [1, 11], atol=1e-3))


def to_host(x: Any) -> np.ndarray:
    """Return any library's array, or a list, as a NumPy array."""
    return backend_of(x).read(x)[0]


def move(x: Array, backend: Backend) -> Array:
    """Put any library's array on a backend's device. Between libraries it passes the host."""
    return backend.asarray(x if backend_of(x).name == backend.name else to_host(x))


def on_device(function: Function) -> Function:
    """Run a public function in the scope of its first argument's device, or of the one it names."""

    @functools.wraps(function)
    def run(*args: Array, **options: Any) -> Any:
        first = args[0] if args else options.get(function.__code__.co_varnames[0])
        with get_backend(options.get("backend"), options.get("device"), like=first).scope():
            return function(*args, **options)

    return cast(Function, run)
