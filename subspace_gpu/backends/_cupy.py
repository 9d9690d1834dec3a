"""CuPy on CUDA."""

from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy as xp
import cupy
import cupyx.scipy.sparse
import numpy as np
from scipy.sparse import csr_array

from ._base import Array, Backend, MutableBackend, SparseOperator


class CuPyBackend(MutableBackend):
    name = "cupy"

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

    def scope(self) -> AbstractContextManager[Any]:
        return cupy.cuda.Device(self.device.id)  # CuPy computes on the current device

    def free_memory(self) -> int:
        with self.scope():
            pooled = cupy.get_default_memory_pool().free_bytes()
            return int(cupy.cuda.runtime.memGetInfo()[0] + pooled)

    def wait(self, result: Any) -> None:
        with self.scope():
            cupy.cuda.runtime.deviceSynchronize()

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        with self.scope():
            return cupy.asarray(x, dtype=dtype, order="C")

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.asarray(cupy.asnumpy(x))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        cupy.put_along_axis(x, indices, values, axis=x.ndim - 1)
        return x

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return cupy.argmax(x, axis=-1, keepdims=True)
        best = cupy.argpartition(-x, k - 1, axis=-1)[..., :k]  # it is fast for a small kth only
        return self.take(best, cupy.argsort(-self.take(x, best), axis=-1))

    def sparse(self, W: csr_array) -> SparseOperator:
        parts = tuple(map(self.asarray, (W.data, W.indices, W.indptr)))
        return cupyx.scipy.sparse.csr_matrix(parts, shape=W.shape)

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        return operator @ V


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
