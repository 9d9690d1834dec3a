"""A device: what it is, its memory, and the way to it and back."""

import cProfile
import functools
import io
import math
import pstats
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import array_api_compat
import numpy as np
from threadpoolctl import ThreadpoolController

from ._memory import free_on_host, is_out_of_memory
from ._settings import SharedSetting
from ._sizes import CPU, GPU, Sizes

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
        """Hold the library's own threads to a share of the cores while ours run."""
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


def blas_threads() -> int:
    """Return how many threads the caller's limits allow now."""
    libraries = _thread_pools().select(user_api="blas").info()
    return int(min((library["num_threads"] for library in libraries), default=1))


@SharedSetting
def _blas_limit(cores: int) -> Any:
    return _thread_pools().limit(limits=cores, user_api="blas")
