"""What the Array API standard lacks, each with a standard-only implementation.

A library's adapter overrides a method where it has a faster native routine.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

import array_api_compat
import numpy as np
import psutil
from scipy.sparse import csr_array
from threadpoolctl import ThreadpoolController

Array: TypeAlias = Any
SparseOperator: TypeAlias = Any
State = TypeVar("State")
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Mark a pure `function(backend, *arrays, **constants)` as one step to compile.

    Positional arguments are arrays, numbers or named tuples of them. Keyword-only arguments fix
    shapes or branches, and each new value compiles anew.
    """

    @functools.wraps(function)
    def run(backend: "Backend", *args: Any, **constants: Any) -> Any:
        return backend.compile(function)(backend, *args, **constants)

    return cast(Function, run)


@dataclass(frozen=True)
class Backend:
    """An array namespace and one of its devices."""

    xp: Any
    device: Any
    name: ClassVar[str] = "standard"

    # The device

    @property
    def is_gpu(self) -> bool:
        return False

    @property
    def device_name(self) -> str:
        return str(self.device)

    @property
    def hardware(self) -> str:
        return "CPU"

    @property
    def has_float64(self) -> bool:
        return "float64" in self.xp.__array_namespace_info__().dtypes(device=self.device)

    def scope(self) -> AbstractContextManager[Any]:
        """The context that all work on this device runs in. Each thread enters its own."""
        return nullcontext()

    def cores_per_thread(self, cores: int) -> AbstractContextManager[Any]:
        """Hold the library's own threads to a share of the cores while ours run."""
        return _thread_pools().limit(limits=cores, user_api="blas")

    def free_memory(self) -> int:
        return int(psutil.virtual_memory().available)

    def tile_size(self) -> int:
        """Entries in a temporary array: cache-sized on a CPU, a share of memory on a GPU."""
        return _gpu_tile_size(self) if self.is_gpu else 2**22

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
        """As `asarray`, for a result that the user will handle outside `scope`."""
        return self.asarray(x)

    def read(self, *arrays: Array) -> tuple[np.ndarray, ...]:
        """Copy arrays to the host. Every wait for the device goes through here."""
        return tuple(self._to_numpy(x) for x in arrays)

    def scalar(self, x: Array) -> float:
        return float(self.read(x)[0])

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.from_dlpack(x, device="cpu")

    def arange(self, n: int) -> Array:
        return self.xp.arange(n, device=self.device)

    def zeros(self, shape: tuple[int, ...], like: Array) -> Array:
        return self.xp.zeros(shape, dtype=like.dtype, device=self.device)

    def eye(self, n: int, like: Array) -> Array:
        return self.xp.eye(n, dtype=like.dtype, device=self.device)

    def diagonal_mask(self, n: int) -> Array:
        return self.arange(n)[:, None] == self.arange(n)

    def eps(self, x: Array) -> float:
        return float(self._limits(x).eps)

    def tiny(self, x: Array) -> float:
        """A guard for divisions whose square and reciprocal stay in range."""
        return float(self._limits(x).smallest_normal) ** 0.5

    def itemsize(self, x: Array) -> int:
        return int(self._limits(x).bits) // 8

    def _limits(self, x: Array) -> Any:
        """A sparse matrix on the host has NumPy's type on every backend."""
        return np.finfo(x.dtype) if isinstance(x.dtype, np.dtype) else self.xp.finfo(x.dtype)

    # Compilation

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function

    def padded(self, size: int, least: int = 8) -> int:
        """The length to pad an axis to, so that a compiler meets few shapes."""
        return size

    def repeat(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """Apply `step(i, state)` for i = 0 … count − 1."""
        for i in range(count):
            state = step(i, state)
        return state

    # Indexing and selection

    def at_least(self, x: Array, floor: float) -> Array:
        return self.xp.maximum(x, floor)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        return self.xp.minimum(self.xp.maximum(x, low), high)

    def take(self, x: Array, indices: Array) -> Array:
        """x[..., indices] along the last axis, with one row of indices for each row of x."""
        indices = self.xp.broadcast_to(indices, (*x.shape[:-1], indices.shape[-1]))
        return self.xp.take_along_axis(x, indices, axis=-1)

    def rows(self, table: Array, indices: Array) -> Array:
        """table[indices] for indices of any shape."""
        taken = self.xp.take(table, self.xp.reshape(indices, (-1,)), axis=0)
        return self.xp.reshape(taken, (*indices.shape, *table.shape[1:]))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        """The inverse of `take`. May overwrite x. Repeated indices must carry equal values."""
        values = self.xp.broadcast_to(values, indices.shape)
        columns = self.arange(x.shape[-1])
        for k in range(indices.shape[-1]):
            x = self.xp.where(columns == indices[..., k : k + 1], values[..., k : k + 1], x)
        return x

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        """x[:, i] = values. May overwrite x."""
        chosen = self.xp.reshape(self.arange(x.shape[1]) == i, (-1,) + (1,) * (x.ndim - 2))
        return self.xp.where(chosen, values[:, None, ...], x)

    def top_k(self, x: Array, k: int) -> Array:
        """Indices of the k largest entries along the last axis, largest first."""
        return self.xp.argsort(-x, axis=-1)[..., :k]

    def top_magnitude(self, x: Array) -> Array:
        """The index of each row's largest magnitude, of shape (rows, 1)."""
        return self.top_k(self.xp.abs(x), 1)

    def peak(self, x: Array, axis: int) -> Array:
        """The largest magnitude along an axis other than the first."""
        return self.xp.max(self.xp.abs(x), axis=axis)

    # Products

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        """Row i of the result is Σₖ weights[i, k] · table[indices[i, k]]."""
        step = max(1, 2**24 // (indices.shape[0] * table.shape[1]))
        width = indices.shape[1]
        parts = (slice(start, min(start + step, width)) for start in range(0, width, step))
        return sum(
            self.xp.sum(weights[:, part, None] * self.rows(table, indices[:, part]), axis=1)
            for part in parts
        )

    def sparse(self, W: csr_array) -> SparseOperator:
        """Move a sparse matrix to the device, for `sparse_product`."""
        # Rows are padded within groups of similar length, so a hub widens only its own group.
        lengths = np.diff(W.indptr)
        widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 8))).astype(int)
        groups = []
        for width in np.unique(widths):
            members, slots = np.flatnonzero(widths == width), np.arange(width)
            entries = np.minimum(W.indptr[members, None] + slots, W.nnz - 1)
            weights = W.data[entries] * (slots < lengths[members, None])
            groups.append(
                (self.asarray(W.indices[entries].astype(np.int64)), self.asarray(weights))
            )
        return tuple(groups), self.asarray(np.argsort(np.argsort(widths, kind="stable")))

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        groups, position = operator
        return self.rows(
            self.xp.concat([self.combine(indices, weights, V) for indices, weights in groups]),
            position,
        )

    # Factorisations. Some libraries raise on failure and some return NaN, so callers check that
    # their results are finite, and the adapters raise LinAlgError (a ValueError).

    def eigh(self, A: Array) -> tuple[Array, Array]:
        return self._factorise("eigh", A)

    def svd(self, A: Array) -> tuple[Array, Array, Array]:
        return self._factorise("svd", A, full_matrices=False)

    def qr(self, A: Array) -> tuple[Array, Array]:
        return self._factorise("qr", A)

    def solve(self, A: Array, B: Array) -> Array:
        return self._factorise("solve", A, B)

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        return getattr(self.xp.linalg, routine)(*arrays, **options)


class MutableBackend(Backend):
    """A library whose arrays can be assigned to in place."""

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        x[:, i] = values
        return x


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@functools.cache
def _gpu_tile_size(backend: Backend) -> int:
    """Measured once, so that a rerun has the same batches and so the same result."""
    return 1 << min(29, max(22, (backend.free_memory() // 128).bit_length() - 1))
