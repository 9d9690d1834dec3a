"""The host's memory, and each library's way of saying that memory has run out."""

import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_OWN_GROUP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_SIGNS = "out of memory", "resource_exhausted", "can't allocate memory", "_alloc_failed"


def free_on_host() -> int:
    """Return the bytes that this process may still take."""
    return min([int(psutil.virtual_memory().available), *_room_in_groups()])


def _room_in_groups() -> Iterator[int]:
    """Containers and batch queues limit memory by Linux's control groups, which psutil ignores."""
    with suppress(OSError):
        own = Path(_OWN_GROUP.read_text().rpartition("0::/")[2].strip())
        for group in (own, *own.parents):
            with suppress(OSError, ValueError, KeyError):  # it is "max" if there is no limit
                limit = int((_GROUPS / group / "memory.max").read_text())
                lines = (_GROUPS / group / "memory.stat").read_text().splitlines()
                yield limit - int(dict(map(str.split, lines))["anon"])


def traced_peak(work: Callable[[], Any]) -> int | None:
    """Return the most bytes that arrays take during `work`, unless the caller is tracing."""
    if tracemalloc.is_tracing():
        return None
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def is_out_of_memory(error: Exception) -> bool:
    """Whether a library says so. Our own MemoryError does not count, as it gives advice."""
    text = str(error).lower()
    if "bad_alloc" in text:  # from C++, as in Thrust's sorts
        return True
    if isinstance(error, MemoryError):
        return type(error) is not MemoryError
    return any(sign in text for sign in _SIGNS)
