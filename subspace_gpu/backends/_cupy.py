"""CuPy on CUDA."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import array_api_compat.cupy as xp
import cupy
import cupyx
import cupyx.scipy.sparse
import numpy as np

from ._base import Backend, MutableBackend, SparseOperator
from ._device import Array, SharedSetting
from ._registry import is_older
from ._sparse import CSR

_DISALLOW_REDUCED_PRECISION_REDUCTION = 16  # a flag of cublasMath_t, which CuPy does not name
_BATCHED_LU = 256  # rows of a matrix, beyond which CuPy's solve loops over a batch in Python


class CuPyBackend(MutableBackend):
    name = "cupy"
    first_fit = (
        "CuPy compiles its kernels in the first fit on a machine, which can take a minute, and "
        "keeps them in CUPY_CACHE_DIR."
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (None,)  # a worker uses its own current GPU

    def __hash__(self) -> int:
        return hash(self.device.id)

    @property
    def is_gpu(self) -> bool:
        return True

    @property
    def device_name(self) -> str:
        return f"cuda:{self.device.id}"

    @property
    def hardware(self) -> str:
        return str(cupy.cuda.runtime.getDeviceProperties(self.device.id)["name"].decode())

    @property
    def has_float64(self) -> bool:
        return True

    @property
    def capability(self) -> str | None:
        card = cupy.cuda.runtime.getDeviceProperties(self.device.id)
        return None if cupy.cuda.runtime.is_hip else f"{card['major']}.{card['minor']}"

    @contextmanager
    def _settings(self) -> Iterator[None]:
        _warn_of_faulty_sort()
        # CuPy computes on the current device. It waits after each factorisation if asked to check.
        with cupy.cuda.Device(self.device.id), cupyx.errstate(linalg="ignore"), _full_precision():
            yield

    def free_memory(self) -> int:
        with self.scope():
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            limit = pool.get_limit()  # from CUPY_GPU_MEMORY_LIMIT; 0 if there is none
            return int(min(free, limit - pool.used_bytes()) if limit else free)

    def peak_memory(self, work: Callable[[], Any]) -> int | None:
        self.release_memory()
        with self.scope():
            pool = cupy.get_default_memory_pool()
            before = pool.total_bytes()
            work()
            return int(pool.total_bytes() - before)  # the pool only grows

    def release_memory(self) -> None:
        with self.scope():
            cupy.get_default_memory_pool().free_all_blocks()

    def wait(self, result: Any) -> None:
        with self.scope():
            cupy.cuda.runtime.deviceSynchronize()

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        with self.scope():
            return cupy.asarray(x, dtype=dtype, order="C")

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.asarray(cupy.asnumpy(x))

    # array-api-compat's `sign` and CuPy's `argpartition` wait for the device, and its
    # `take_along_axis` and `put_along_axis` make a launch for each axis.

    def sign(self, x: Array) -> Array:
        return cupy.sign(x)

    def take(self, x: Array, indices: Array) -> Array:
        return cupy.take(x, indices + self._row_starts(x.shape))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        x = cupy.ascontiguousarray(x)
        x.reshape(-1)[indices + self._row_starts(x.shape)] = values
        return x

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return cupy.argmax(x, axis=-1, keepdims=True)
        if x.ndim != 2:
            return super().top_k(x, k)
        size = max(1, self.sizes.scores // 8 // x.shape[1])  # a sort holds three int64 copies
        parts = (x[start : start + size] for start in range(0, len(x), size))
        return self.join([cupy.argsort(-part, axis=-1)[:, :k].copy() for part in parts])

    @property
    def half_type(self) -> Any:
        return cupy.float16 if self.has_tensor_cores else None

    def half_product(self, A: Array, B: Array) -> Array:
        """By default cuBLAS may add up the parts of a float16 product in float16."""
        cublas, handle = cupy.cuda.cublas, cupy.cuda.get_cublas_handle()  # one for each thread
        mode = cublas.getMathMode(handle)
        cublas.setMathMode(handle, mode | _DISALLOW_REDUCED_PRECISION_REDUCTION)
        try:
            return A @ B.mT
        finally:
            cublas.setMathMode(handle, mode)

    def add_to_diagonal(self, matrices: Array, values: Array) -> Array:
        diagonal = cupy.diagonal(matrices, axis1=1, axis2=2)  # unlike NumPy's, it is writable
        diagonal += values
        return matrices

    def _row_starts(self, shape: tuple[int, ...]) -> Array:
        return _row_starts(shape, self.device.id)

    def sparse(self, M: CSR) -> SparseOperator:
        n = len(M.starts) - 1
        parts = M.weights, M.columns, self.asarray(M.starts)
        operator = cupyx.scipy.sparse.csr_matrix(parts, shape=(n, n))
        operator.has_canonical_format = True  # or the first product would wait to check it
        return operator

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        return operator @ V

    def solve(self, A: Array, B: Array) -> Array:
        if A.ndim == 2 or A.shape[-1] <= _BATCHED_LU:
            return self._lu_solve(A, B)
        import cupyx.scipy.linalg  # which loads cuBLAS

        L = cupy.linalg.cholesky(A)
        half = cupyx.scipy.linalg.solve_triangular(L, B, lower=True)
        found = cupyx.scipy.linalg.solve_triangular(L, half, lower=True, trans="T")
        failed = ~cupy.all(cupy.diagonal(L, axis1=1, axis2=2) > 0, axis=1)
        return self._retry_by_lu(A, B, found, failed)

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        if routine not in ("eigh", "svd"):
            return super()._factorise(routine, *arrays, **options)
        with cupyx.errstate(linalg="raise"):  # an iteration that fails can leave finite numbers
            if routine == "eigh" and arrays[0].ndim > 2:
                return _eigh_of_batch(*arrays)
            return super()._factorise(routine, *arrays, **options)


@functools.lru_cache(maxsize=32)
def _row_starts(shape: tuple[int, ...], device: int) -> Array:
    return cupy.arange(0, math.prod(shape), shape[-1]).reshape(*shape[:-1], 1)


def _eigh_of_batch(A: Array) -> tuple[Array, Array]:
    """CuPy gives any batch to Jacobi's method, and a single matrix to divide and conquer."""
    with suppress(np.linalg.LinAlgError):
        return tuple(cupy.linalg.eigh(A))
    values, vectors = zip(*map(cupy.linalg.eigh, A.reshape(-1, *A.shape[-2:])), strict=True)
    return cupy.stack(values).reshape(A.shape[:-1]), cupy.stack(vectors).reshape(A.shape)


@functools.cache
def _warn_of_faulty_sort() -> None:
    if is_older(cupy.__version__, "14.1"):
        warnings.warn(
            f"CuPy {cupy.__version__} sorts wrongly, with no error, if the GPU runs out of memory "
            "(CuPy's issue 9894). Leave memory to spare, or upgrade to CuPy 14.1 or later.",
            stacklevel=1,
        )


@SharedSetting
@contextmanager
def _full_precision() -> Iterator[None]:
    """CUPY_TF32=1 would make the duality gaps untrue."""
    before = cupy._core.get_compute_type(np.float32)
    cupy._core.set_compute_type(np.float32, cupy._core._routines_linalg.COMPUTE_TYPE_DEFAULT)
    try:
        yield
    finally:
        cupy._core.set_compute_type(np.float32, before)


def devices() -> list[str]:
    try:
        return [f"cuda:{i}" for i in range(cupy.cuda.runtime.getDeviceCount())]
    except cupy.cuda.runtime.CUDARuntimeError:  # no driver, or no GPU
        return []


def create(device: Any) -> Backend:
    name = "cuda" if device is None else str(device)
    if isinstance(device, int | cupy.cuda.Device):
        name = f"cuda:{int(device)}"
    if name in ("cuda", "gpu") and devices():
        name = f"cuda:{cupy.cuda.runtime.getDevice()}"
    if name not in devices():
        found = devices() or "it finds no CUDA GPU"
        raise ValueError(f"device {name!r} is not available to backend 'cupy': {found}.")
    return CuPyBackend(xp, cupy.cuda.Device(int(name.removeprefix("cuda:"))))


def of(x: Array) -> Backend:
    return CuPyBackend(xp, x.device)
