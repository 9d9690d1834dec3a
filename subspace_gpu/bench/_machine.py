"""The devices at hand, and timing work on one of them."""

import gc
import importlib.metadata
import platform
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .. import __version__
from ..backends import NAMES, Backend, available_backends, get_backend
from ._outcome import Outcome


def places_of(backends: Sequence[str] | None) -> list[Backend]:
    """Return NumPy, and then each device of these backends, or of all that are installed."""
    names = [backends] if isinstance(backends, str) else backends or ()
    found = available_backends()  # first, as it starts JAX without its claim on the memory
    wanted = {"numpy", *(get_backend(name).name for name in names)} if names else set(found)
    return [get_backend(name, device) for name in found if name in wanted for device in found[name]]


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def tidy_up(place: Backend) -> None:
    """Leave the device's memory to the next library."""
    if place.is_gpu:
        gc.collect()
        with suppress(Exception):  # after a failed kernel, CUDA can refuse every call
            place.release_memory()


def timed(place: Backend, work: Callable[[], Outcome]) -> tuple[float, Outcome]:
    """Return the seconds until the device has finished the work, and its result."""
    place.wait(None)
    start = time.perf_counter()
    output = work()
    place.wait(output)
    return time.perf_counter() - start, output


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": platform.system(),
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "subspace_gpu": __version__}
    owners = importlib.metadata.packages_distributions()
    for name in ("scipy", "sklearn", "array_api_compat", *NAMES):
        found |= {owner: importlib.metadata.version(owner) for owner in owners.get(name, ())}
    return found
