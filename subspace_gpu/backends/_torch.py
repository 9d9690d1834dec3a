"""PyTorch on the CPU, CUDA, Intel's XPU or Apple's MPS."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch
from torch.nn.functional import embedding_bag
from torch.utils._pytree import tree_map

from ._base import (
    CANNOT_TRACE,
    Backend,
    MutableBackend,
    SparseOperator,
    clip_by_cases,
    no_second_derivative,
)
from ._device import CPU, Array, SharedSetting
from ._sparse import CSR

_CARDS = ("cuda", "xpu")  # `torch.cuda` and `torch.xpu` have the same functions
# On CUDA, the LU of over 16 matrices of over 16 rows goes to MAGMA, which waits for the card twice.
_BEFORE_MAGMA = 16
_is_transformed = torch._C._functorch.is_functorch_wrapped_tensor  # by vmap or torch.func


class TorchBackend(MutableBackend):
    name = "torch"
    differentiates = True

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (self.device.type,)  # a worker uses its own current GPU

    @property
    def is_gpu(self) -> bool:
        return bool(self.device.type != "cpu")

    @property
    def _card(self) -> Any:
        """PyTorch's module for this device, if it is a card with memory of its own."""
        return getattr(torch, self.device.type) if self.device.type in _CARDS else None

    @property
    def hardware(self) -> str:
        card = self._card
        return str(card.get_device_name(self.device) if card else self.device.type.upper())

    @property
    def has_float64(self) -> bool:
        if self.device.type == "xpu":  # many of Intel's cards have none
            return bool(torch.xpu.get_device_properties(self.device).has_fp64)
        return bool(self.device.type != "mps")

    @property
    def capability(self) -> str | None:
        if self.device.type != "cuda" or torch.version.hip:
            return None
        return "{}.{}".format(*torch.cuda.get_device_capability(self.device))

    @contextmanager
    def _settings(self) -> Iterator[None]:
        kind = self.device.type
        with ExitStack() as settings:
            settings.enter_context(_full_precision())
            if kind in ("cpu", "mps", *_CARDS) and torch.is_autocast_enabled(kind):
                settings.enter_context(torch.autocast(kind, enabled=False))
            yield

    def free_memory(self) -> int:
        if self.device.type == "mps":
            allowed = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
            return min(int(allowed), super().free_memory())
        if self.device.type == "xpu":
            total = torch.xpu.get_device_properties(self.device).total_memory
            return int(total - torch.xpu.memory_allocated(self.device))
        if self.device.type != "cuda":
            return super().free_memory()
        free, limit = torch.cuda.mem_get_info(self.device)
        if hasattr(torch.cuda, "get_per_process_memory_fraction"):  # not in PyTorch 2.5
            limit *= torch.cuda.get_per_process_memory_fraction(self.device)
        reachable = min(free + torch.cuda.memory_reserved(self.device), limit)
        return int(reachable - torch.cuda.memory_allocated(self.device))

    def peak_memory(self, work: Callable[[], Any]) -> int | None:
        if not (card := self._card):
            return None
        card.reset_peak_memory_stats(self.device)
        before = card.memory_allocated(self.device)
        work()
        return int(card.max_memory_allocated(self.device) - before)

    def profile(self, work: Callable[[], Any]) -> str:
        if not self._card:
            return super().profile(work)
        with torch.profiler.profile() as trace:
            self.wait(work())
        kernels = trace.key_averages().table(sort_by="self_device_time_total", row_limit=15)
        return super().profile(work) + str(kernels)

    def release_memory(self) -> None:
        if self._card:
            self._card.empty_cache()

    def wait(self, result: Any) -> None:
        if self._card:
            self._card.synchronize(self.device)
        elif self.device.type == "mps":
            torch.mps.synchronize()

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        if not isinstance(x, torch.Tensor):
            # Tensors can be neither read-only nor reversed.
            x = np.asarray(x)
            shareable = x.flags.writeable and min(x.strides, default=0) >= 0
            x = torch.from_numpy(x if shareable else x.copy())
        if x.layout != torch.strided:
            raise TypeError("Sparse tensors are not supported: pass a SciPy sparse array.")
        # CUDA stages memory that is not pinned before it returns, so the host need not wait.
        queued = self.device.type == "cuda" and x.is_cpu and not x.is_pinned()
        return x.detach().to(self.device, dtype, non_blocking=queued).contiguous()

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.asarray(x.numpy(force=True))

    def with_derivative(
        self, function: Callable[..., Array], derivative: Callable[..., Array]
    ) -> Callable[..., Array]:
        return partial(_WithDerivative.apply, function, derivative)

    def with_gradient(
        self, value: Array, gradient: Callable[[Array], Sequence[Array]], *inputs: Array
    ) -> Array:
        return _WithGradient.apply(value, gradient, *inputs)

    def needs_gradient(self, x: Array) -> bool:
        return bool(x.requires_grad and torch.is_grad_enabled()) or _is_dual(x)

    def detach(self, x: Array) -> Array:
        if _is_transformed(x) or _is_dual(x):
            hiding = "torch.vmap, torch.func or forward-mode derivatives"
            raise TypeError(CANNOT_TRACE.format(hiding, "torch.autograd"))
        return x.detach()

    def branch(self, condition: Array, then: Callable[[], Any], other: Callable[[], Any]) -> Any:
        if not _is_transformed(condition):
            return super().branch(condition, then, other)
        return tree_map(partial(torch.where, condition), then(), other())  # it cannot be read

    # array-api-compat's `sign` waits for the device, and its `take` makes four launches.

    def sign(self, x: Array) -> Array:
        return torch.sign(x)

    def rows(self, table: Array, indices: Array) -> Array:
        if indices.ndim == 1:
            return table.index_select(0, indices)
        if table.ndim == 2:
            return torch.embedding(table, indices)
        return table.index_select(0, indices.reshape(-1)).reshape(indices.shape + table.shape[1:])

    def at_least(self, x: Array, floor: float) -> Array:
        return torch.clamp(x, min=floor)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        if isinstance(high, torch.Tensor) and self.needs_gradient(high):
            return clip_by_cases(self, x, low, high)
        if isinstance(low, torch.Tensor) == isinstance(high, torch.Tensor):
            return torch.clamp(x, low, high)
        return torch.clamp(x, min=low).clamp(max=high)

    def take(self, x: Array, indices: Array) -> Array:
        return torch.gather(x, -1, _expand(indices, (*x.shape[:-1], indices.shape[-1])))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        scatter = x.scatter if _is_transformed(x) else x.scatter_
        return scatter(-1, indices, _expand(values, indices.shape))

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return torch.max(x, dim=-1, keepdim=True).indices
        return torch.topk(x, k, dim=-1).indices

    def largest(self, x: Array) -> tuple[Array, Array]:
        return tuple(torch.max(x, dim=-1, keepdim=True))

    def max_abs(self, x: Array, axis: int) -> Array:
        return torch.maximum(torch.amax(x, axis), -torch.amin(x, axis))

    def plus_product(self, x: Array, a: Any, b: Array) -> Array:
        return torch.addcmul(x, a, b) if isinstance(a, torch.Tensor) else torch.add(x, b, alpha=a)

    @property
    def half_type(self) -> Any:
        return torch.float16 if self.has_tensor_cores else None

    def half_product(self, A: Array, B: Array) -> Array:
        with _sums_in_float32():
            return A @ B.mT

    def add_to_diagonal(self, matrices: Array, values: Array) -> Array:
        matrices.diagonal(dim1=1, dim2=2).add_(values)
        return matrices

    def row_of_each(self, matrices: Array, indices: Array) -> Array:
        return torch.gather(matrices, 1, indices[:, :, None].expand(-1, -1, matrices.shape[2]))

    def count_below(self, ordered: Array, levels: Array) -> Array:
        return torch.searchsorted(ordered.contiguous(), levels.contiguous())

    def plus_matmul(self, x: Array, A: Array, B: Array) -> Array:
        return x.baddbmm_(A, B)

    # An embedding bag is a CSR product that needs no sorted columns and runs on every device.

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        return embedding_bag(indices, table.contiguous(), mode="sum", per_sample_weights=weights)

    def sparse(self, M: CSR) -> SparseOperator:
        return M.columns, self.asarray(M.starts[:-1].astype(np.int64)), M.weights

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        columns, starts, weights = operator
        return embedding_bag(
            columns, V.contiguous(), starts, mode="sum", per_sample_weights=weights
        )

    def solve(self, A: Array, B: Array) -> Array:
        if A.ndim == 2 or min(A.shape) <= _BEFORE_MAGMA or self.device.type == "mps":
            return self._lu_solve(A, B)
        L, status = torch.linalg.cholesky_ex(A)
        half = torch.linalg.solve_triangular(L, B, upper=False)
        return self._retry_by_lu(
            A, B, torch.linalg.solve_triangular(L.mT, half, upper=True), status
        )

    def _lu_solve(self, A: Array, B: Array) -> Array:
        if self.device.type == "mps":
            return super()._lu_solve(A, B)
        return torch.linalg.solve_ex(A, B).result  # `solve` waits for the device

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        if self.device.type == "mps":  # it lacks eigh and the SVD, so the CPU tries both types
            host = _backend_on(torch.device("cpu"))
            result = getattr(host, routine)(*(x.cpu() for x in arrays))
            if isinstance(result, torch.Tensor):
                return result.to(self.device)
            return tuple(x.to(self.device) for x in result)
        if routine == "svd" and self.capability:
            options["driver"] = "gesvd"  # the default, Jacobi's, blurs the smallest values
        try:
            return getattr(torch.linalg, routine)(*arrays, **options)
        except torch.linalg.LinAlgError as error:
            raise np.linalg.LinAlgError(f"A factorisation failed: {error}") from error


class _WithDerivative(torch.autograd.Function):
    """A function with a given linear map for its derivative, whose transpose is the gradient."""

    generate_vmap_rule = True

    @staticmethod
    def forward(function: Callable[..., Array], _: Any, *arrays: Array) -> Array:
        return function(*arrays)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Array) -> None:
        _, context.derivative, *arrays = inputs
        context.save_for_backward(*arrays)
        context.save_for_forward(*arrays)

    @staticmethod
    def jvp(context: Any, *changes: Array) -> Array:
        return context.derivative(*context.saved_tensors, *changes[2:])

    @staticmethod
    def backward(context: Any, gradient: Array) -> tuple[Array, ...]:
        arrays = context.saved_tensors
        linear = partial(context.derivative, *arrays)
        return None, None, *torch.func.vjp(linear, *map(torch.zeros_like, arrays))[1](gradient)


class _WithGradient(torch.autograd.Function):
    """A value that is already known, with a given map from its gradient to those of its inputs."""

    @staticmethod
    def forward(context: Any, value: Array, gradient: Callable[..., Any], *inputs: Array) -> Array:
        context.gradient = gradient
        context.save_for_backward(*inputs)
        return value.clone()

    @staticmethod
    def backward(context: Any, gradient: Array) -> tuple[Array, ...]:
        with torch.no_grad():
            found = context.gradient(gradient.detach())
        inputs = gradient, *context.saved_tensors  # on which the gradient depends in its turn
        return None, None, *(_WithGradient.apply(x, no_second_derivative, *inputs) for x in found)


def _is_dual(x: Array) -> bool:
    return torch.autograd.forward_ad.unpack_dual(x).tangent is not None


class _TorchOnCPU(TorchBackend):
    row_of_each = Backend.row_of_each  # it copies whole rows, where a gather takes entries
    # An operation costs several times NumPy's overhead, so more problems pivot at once.
    sizes = CPU._replace(tableaux=2 * CPU.tableaux)

    @property
    def half_type(self) -> Any:
        tests = "_is_avx512_bf16_supported", "_is_amx_tile_supported"
        is_native = any(getattr(torch.cpu, test, bool)() for test in tests)
        return torch.bfloat16 if is_native and torch.backends.mkldnn.is_available() else None

    @contextmanager
    def cores_per_thread(self, cores: int) -> Iterator[None]:
        with _threads(cores), super().cores_per_thread(cores):
            yield


def _backend_on(device: Any) -> Backend:
    return (_TorchOnCPU if device.type == "cpu" else TorchBackend)(xp, device)


def _expand(x: Array, shape: tuple[int, ...]) -> Array:
    """A view costs the host about as much as a launch, so none is made in vain."""
    return x if x.shape == shape else x.expand(shape)


@SharedSetting
@contextmanager
def _full_precision() -> Iterator[None]:
    """Products in TF32 or bfloat16 would make the duality gaps untrue."""
    legacy, before = "highest", []
    with suppress(RuntimeError):  # it raises if the caller used the newer switches
        legacy = torch.get_float32_matmul_precision()
    if hasattr(torch.backends, "fp32_precision"):  # the newer switches came in PyTorch 2.9
        libraries = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul
        before = [(library, library.fp32_precision) for library in libraries]
    if legacy == "highest" and all(precision in ("none", "ieee") for _, precision in before):
        yield
        return
    torch.set_float32_matmul_precision("highest")  # both kinds of switch, which must agree
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(legacy)
        for library, precision in before:
            inherited = precision == torch.backends.fp32_precision and legacy == "highest"
            library.fp32_precision = "none" if inherited else precision


@SharedSetting
@contextmanager
def _sums_in_float32() -> Iterator[None]:
    """By default cuBLAS may add up the parts of a float16 product in float16."""
    switches = torch.backends.cuda.matmul
    names = "allow_fp16_reduced_precision_reduction", "allow_fp16_accumulation"
    allowed = []
    for name in names:
        with suppress(AttributeError, AssertionError):  # the second came in PyTorch 2.7
            allowed += [name] * getattr(switches, name)
    for name in allowed:
        setattr(switches, name, False)
    try:
        yield
    finally:
        for name in allowed:
            setattr(switches, name, True)


@SharedSetting
@contextmanager
def _threads(cores: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(cores)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def devices() -> list[str]:
    cards = [f"{kind}:{i}" for kind in _CARDS for i in range(getattr(torch, kind).device_count())]
    return ["cpu", *cards, "mps"] if torch.backends.mps.is_available() else ["cpu", *cards]


def create(device: Any) -> Backend:
    name = "cpu" if device is None else str(device)
    for kind in _CARDS:
        if name in (kind, "gpu") and getattr(torch, kind).is_available():
            name = f"{kind}:{getattr(torch, kind).current_device()}"
    name = {"cpu:0": "cpu", "mps:0": "mps"}.get(name, name)
    if name not in devices():
        raise ValueError(f"device {device!r} is not available to backend 'torch': {devices()}.")
    return _backend_on(torch.device(name))


def of(x: Array) -> Backend:
    return _backend_on(x.device)
