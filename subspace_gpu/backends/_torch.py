"""PyTorch on the CPU, CUDA or Apple's MPS."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch
from scipy.sparse import csr_array
from torch.nn.functional import embedding_bag

from ._base import Array, Backend, MutableBackend, SparseOperator


class TorchBackend(MutableBackend):
    name = "torch"

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (self.device.type,)  # a worker uses its own current GPU

    @property
    def is_gpu(self) -> bool:
        return bool(self.device.type != "cpu")

    @property
    def hardware(self) -> str:
        on_cuda = self.device.type == "cuda"
        return torch.cuda.get_device_name(self.device) if on_cuda else self.device.type.upper()

    @property
    def has_float64(self) -> bool:
        return bool(self.device.type != "mps")

    def scope(self) -> AbstractContextManager[Any]:
        return torch.no_grad()

    @contextmanager
    def cores_per_thread(self, cores: int) -> Iterator[None]:
        threads = torch.get_num_threads()
        torch.set_num_threads(cores)
        try:
            yield
        finally:
            torch.set_num_threads(threads)

    def free_memory(self) -> int:
        if self.device.type != "cuda":
            return super().free_memory()
        pooled = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return int(torch.cuda.mem_get_info(self.device)[0] + pooled)

    def wait(self, result: Any) -> None:
        if self.is_gpu:
            torch.accelerator.synchronize(self.device)

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        if not isinstance(x, torch.Tensor):
            # Tensors can be neither read-only nor reversed.
            x = np.asarray(x)
            shareable = x.flags.writeable and min(x.strides, default=0) >= 0
            x = torch.from_numpy(x if shareable else x.copy())
        if x.layout != torch.strided:
            raise TypeError("Sparse tensors are not supported: pass a SciPy sparse array.")
        return x.detach().to(device=self.device, dtype=dtype).contiguous()

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.asarray(x.numpy(force=True))

    def at_least(self, x: Array, floor: float) -> Array:
        return torch.clamp(x, min=floor)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        return torch.clamp(x, min=low).clamp_(max=high)

    def take(self, x: Array, indices: Array) -> Array:
        return torch.gather(x, -1, indices.expand(*x.shape[:-1], -1))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        return x.scatter_(-1, indices, values.expand(indices.shape))

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return torch.max(x, dim=-1, keepdim=True).indices
        return torch.topk(x, k, dim=-1).indices

    def peak(self, x: Array, axis: int) -> Array:
        return torch.maximum(torch.amax(x, axis), -torch.amin(x, axis))

    # An embedding bag is a CSR product that needs no sorted columns and runs on every device.

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        return embedding_bag(indices, table.contiguous(), mode="sum", per_sample_weights=weights)

    def sparse(self, W: csr_array) -> SparseOperator:
        parts = W.indices.astype(np.int64), W.indptr[:-1].astype(np.int64), W.data
        return tuple(map(self.asarray, parts))

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        columns, starts, weights = operator
        return embedding_bag(
            columns, V.contiguous(), starts, mode="sum", per_sample_weights=weights
        )

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        if self.device.type == "mps":  # it lacks eigh and the SVD
            arrays = tuple(x.cpu() for x in arrays)
        try:
            result = getattr(torch.linalg, routine)(*arrays, **options)
        except torch.linalg.LinAlgError as error:
            if routine in ("eigh", "svd") and arrays[0].dtype == torch.float32 and self.has_float64:
                # Single precision can fail to converge on a matrix with many zero rows.
                wide = self._factorise(routine, arrays[0].double(), **options)
                return tuple(x.float() for x in wide)
            raise np.linalg.LinAlgError(f"A factorisation failed: {error}") from error
        if isinstance(result, torch.Tensor):
            return result.to(self.device)
        return tuple(x.to(self.device) for x in result)


def devices() -> list[str]:
    found = ["cpu", *(f"cuda:{i}" for i in range(torch.cuda.device_count()))]
    return [*found, "mps"] if torch.backends.mps.is_available() else found


def create(device: Any) -> Backend:
    name = "cpu" if device is None else str(device)
    if name in ("cuda", "gpu") and torch.cuda.is_available():
        name = f"cuda:{torch.cuda.current_device()}"
    name = {"cpu:0": "cpu", "mps:0": "mps"}.get(name, name)
    if name not in devices():
        raise ValueError(f"device {device!r} is not available to backend 'torch': {devices()}.")
    return TorchBackend(xp, torch.device(name))


def of(x: Array) -> Backend:
    return TorchBackend(xp, x.device)
