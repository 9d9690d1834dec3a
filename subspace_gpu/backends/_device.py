"""A device: the sizes of work that suit it, its settings, its memory, and transfers."""

import cProfile
import functools
import io
import math
import pstats
import threading
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import array_api_compat
import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

# The kinds of axis that are padded for a compiler, and the least length that each then has.
Axis = Literal["any", "short", "tiles", "rounds", "atoms", "sample", "support", "rows", "entries"]
SHORTEST: dict[Axis, int] = {
    "any": 1,
    "short": 8,  # clusters, directions or eigenvectors
    "tiles": 16,  # of a local dictionary, and the samples in each
    "rounds": 32,  # of the working-set solver
    "atoms": 64,  # in a working set, or new to it
    "sample": 64,  # a few rows, such as a cluster's
    "support": 128,  # the nonzeros in a row of C
    "rows": 256,  # of a block or batch
    "entries": 4096,  # of a sparse matrix
}
_FEWEST_ROWS = 256  # with fewer, a product spends its time reading the matrix that they share


# How much work goes into one step.
#
# The sizes depend on the kind of device alone, never on its free memory, so that a fit has the same
# batches and the same result wherever it runs.


class Sizes(NamedTuple):
    """Entries in each kind of temporary array, and the lengths of some loops."""

    scores: int  # a batch of rows against all atoms, or any other pass over rows
    short_rows: int  # the fewest in a step that holds only a support for each
    tableaux: int  # the small Gram matrices that pivot in step
    gathered: int  # atoms copied out of a table for a product
    revisited: int  # rows that an iteration goes over many times
    filter_degree: int  # of a large graph's eigensolver, beyond which the host coarsens the graph
    probes: int  # in each round of a search of sorted rows; more take more work and fewer launches
    worth_a_wait: int  # an array that takes far longer to sort than the host takes to read a number

    def dense_rows(self, n: int) -> int:
        """Return how many rows of n entries an iteration takes at once."""
        return max(self.revisited // n, _FEWEST_ROWS)


# On a CPU a temporary should stay in cache. On a GPU it should outlast its launch many times
# over, while a few of them fit a card of 4 GiB.
CPU = Sizes(2**22, 128, 3 * 2**19, 2**19, 2**15, 80, 1, 0)
GPU = Sizes(2**27, 2**15, 2**26, 2**27, 2**25, 400, 255, 2**22)


def slices(count: int, size: int) -> list[slice]:
    """Return slices of at most `size`, or 1. The standard allows none to end beyond `count`."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


# What calls in several threads share: process-wide settings, and a signal to stop.

_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def stop_on(signal: threading.Event) -> None:
    """Have this thread's work end at its next step once `signal` is set."""
    _STOP.set(signal)


def stop_if_asked() -> None:
    if (signal := _STOP.get()) and signal.is_set():
        raise CancelledError


class SharedSetting:
    """The first call to enter makes the change, and the last to leave undoes it.

    If each call saved and restored for itself, one would restore what another had set.
    """

    def __init__(self, change: Callable[..., AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(self._change(*arguments))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


# The host's memory, and each library's way of saying that memory has run out.

_OWN_GROUP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_SIGNS = "out of memory", "resource_exhausted", "can't allocate memory", "_alloc_failed"


def free_on_host() -> int:
    """Return the bytes that this process may still take."""
    return min([int(psutil.virtual_memory().available), *_room_in_groups(), *_room_in_limits()])


def _room_in_limits() -> Iterator[int]:
    """`ulimit -v` and `ulimit -d`, which some batch queues set, and only some systems have."""
    process = psutil.Process()
    for name, used in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            yield limit - getattr(process.memory_info(), used)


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


# A device: what it is, its memory, and the way to it and back.

Array: TypeAlias = Any


@dataclass(frozen=True)
class Device:
    """An array namespace and one of its devices."""

    xp: Any
    device: Any
    name: ClassVar[str] = "standard"
    first_fit: ClassVar[str] = ""  # why a process's first fit is slow, if it is

    @property
    def is_gpu(self) -> bool:
        return False

    @property
    def device_name(self) -> str:
        return str(self.device)

    @property
    def placement(self) -> dict[str, Any]:
        """The arguments that name it."""
        return {"backend": self.name, "device": self.device}

    @property
    def hardware(self) -> str:
        return "CPU"

    @property
    def has_float64(self) -> bool:
        return "float64" in self.xp.__array_namespace_info__().dtypes(device=self.device)

    @property
    def capability(self) -> str | None:
        """CUDA's compute capability, such as "8.6". Other devices have none."""
        return None

    @property
    def slow_in_float64(self) -> bool:
        """Whether it is a card with one float64 unit for every 32 or more of float32."""
        return self.capability not in (None, "6.0", "7.0", "8.0", "9.0", "10.0")

    @property
    def has_tensor_cores(self) -> bool:
        """Whether it is a GPU that is made for 16-bit products, as all since CUDA's 7.0 are."""
        return self.is_gpu and float(self.capability or "inf") >= 7

    @property
    def sizes(self) -> Sizes:
        return GPU if self.is_gpu else CPU

    @property
    def reads_are_free(self) -> bool:
        """Whether the host can look at a result at no cost. A GPU's queue would first run dry."""
        return not self.is_gpu

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Give the context that all work on this device runs in. Each thread enters its own."""
        try:
            # The caller may have silenced NumPy, but must not make it raise.
            silent = np.geterr()["over"] == "ignore"
            with np.errstate(all="ignore" if silent else "warn", under="ignore"), self._settings():
                yield
        except (MemoryError, RuntimeError, ValueError) as error:
            if not is_out_of_memory(error):
                raise
            raise MemoryError(
                f"Backend {self.name!r} ran out of memory on device {self.device_name}. Use "
                "dtype='float32', a lower cache_size, fewer rows, or a model that needs no "
                "n × n array, such as ElasticNetSubspaceClustering."
            ) from error

    def _settings(self) -> AbstractContextManager[Any]:
        """Give the current device and full precision, whatever the caller has set."""
        return nullcontext()

    def cores_per_thread(self, cores: int) -> AbstractContextManager[Any]:
        """Hold the library's own threads to a fraction of the cores while ours run."""
        return _blas_limit(cores)

    def free_memory(self) -> int:
        return free_on_host()

    def peak_memory(self, work: Callable[[], Any]) -> int | None:
        """Run `work` and return the most bytes that it held, if the library can tell."""
        return None

    def profile(self, work: Callable[[], Any]) -> str:
        """Run `work` and return a table of where its time went."""
        with cProfile.Profile() as profile:
            self.wait(work())
        pstats.Stats(profile, stream=(text := io.StringIO())).strip_dirs().sort_stats(
            "tottime"
        ).print_stats(15)
        return text.getvalue()

    def release_memory(self) -> None:
        """Give back what the library has freed but keeps in its pool."""

    def wait(self, result: Any) -> None:
        """Return once the device has computed `result`."""

    # Moving data

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        """Put a NumPy array, or one of this library's, on the device."""
        if isinstance(x, np.ndarray):
            x = self.xp.asarray(np.ascontiguousarray(x).reshape(x.shape), device=self.device)
        x = array_api_compat.to_device(x, self.device)
        return x if dtype is None else self.xp.astype(x, dtype, copy=False)

    def export(self, x: Any) -> Array:
        """Do as `asarray` does, for a result that the user will handle outside `scope`."""
        return self.asarray(x)

    def read(self, *arrays: Array) -> tuple[np.ndarray, ...]:
        """Copy arrays to the host, as a tuple. Every wait for the device goes through here."""
        return tuple(self._to_numpy(x) for x in arrays)

    def scalar(self, x: Array) -> float:
        return float(self.read(x)[0])

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.from_dlpack(x, device="cpu")

    def eps(self, x: Array) -> float:
        return float(self._limits(x).eps)

    def tiny(self, x: Array) -> float:
        """Return a guard for divisions whose square and reciprocal stay in range."""
        return math.sqrt(self._limits(x).smallest_normal)

    def itemsize(self, x: Array) -> int:
        return int(self._limits(x).bits) // 8

    def _limits(self, x: Array) -> Any:
        """A sparse matrix on the host has NumPy's type on every backend."""
        return np.finfo(x.dtype) if isinstance(x.dtype, np.dtype) else self.xp.finfo(x.dtype)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@SharedSetting
def _blas_limit(cores: int) -> Any:
    return _thread_pools().limit(limits=cores, user_api="blas")
