"""The devices at hand, and timing work on one of them."""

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
from ..backends import Backend, available_backends, get_backend


def places_of(backends: Sequence[str] | None) -> list[Backend]:
    """Return NumPy, and then each device of these backends, or of all that are installed."""
    names = [backends] if isinstance(backends, str) else backends or ()
    wanted = {"numpy", *(get_backend(name).name for name in names)}
    return [
        get_backend(name, device)
        for name, devices in available_backends().items()
        for device in devices
        if name in wanted or not names
    ]


def timed(place: Backend, work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds until the device has finished the work, and its result."""
    place.wait(None)
    start = time.perf_counter()
    output = work()
    place.wait(output)
    return time.perf_counter() - start, output


def hardware(places: list[Backend]) -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": platform.system(),
        "devices": {f"{place.name} {place.device_name}": place.hardware for place in places},
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "subspace_gpu": __version__}
    owners = importlib.metadata.packages_distributions()
    for name in ("scipy", "array_api_compat", *available_backends()):
        found |= {owner: importlib.metadata.version(owner) for owner in owners.get(name, ())}
    return found
