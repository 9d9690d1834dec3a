"""JAX: jitted steps on padded shapes, with no global setting changed."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._base import Array, Backend, State


class JaxBackend(Backend):
    name = "jax"

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (self.device.platform,)

    @property
    def is_gpu(self) -> bool:
        return bool(self.device.platform != "cpu")

    @property
    def device_name(self) -> str:
        return _name(self.device)

    @property
    def hardware(self) -> str:
        return str(self.device.device_kind).replace("cpu", "CPU")

    @property
    def has_float64(self) -> bool:
        return True

    @contextmanager
    def scope(self) -> Iterator[None]:
        # Otherwise float64 silently becomes float32, and GPUs multiply in TF32.
        with (
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.default_device(self.device),
        ):
            yield

    def free_memory(self) -> int:
        stats = self.device.memory_stats() if self.is_gpu else None
        return int(stats["bytes_limit"] - stats["bytes_in_use"]) if stats else super().free_memory()

    def wait(self, result: Any) -> None:
        jax.block_until_ready(result)

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        with jax.enable_x64(True):
            if isinstance(x, jax.Array):
                return jax.device_put(x if dtype is None else x.astype(dtype), self.device)
            # A copy: on the CPU the array would alias memory that its owner may change.
            return jax.device_put(np.array(x, dtype=dtype), self.device)

    def export(self, x: Any) -> Array:
        return self.asarray(x, jax.dtypes.canonicalize_dtype(int) if x.dtype.kind == "i" else None)

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.array(x)

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return _jit(function)

    def padded(self, size: int, least: int = 8) -> int:
        return max(least, 1 << (size - 1).bit_length())

    def repeat(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        return jax.lax.fori_loop(0, count, step, state)

    def take(self, x: Array, indices: Array) -> Array:
        return jnp.take_along_axis(x, indices, axis=-1, mode="promise_in_bounds")

    def rows(self, table: Array, indices: Array) -> Array:
        return jnp.take(table, indices, axis=0, mode="clip")

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        if indices.shape[-1] == 1:  # a select fuses with its neighbours, and a scatter does not
            return super().put(x, indices, values)
        return jnp.put_along_axis(x, indices, values, axis=-1, inplace=False)

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(x, values, i, axis=1)

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return jnp.argmax(x, axis=-1, keepdims=True)
        return jax.lax.top_k(x, k)[1].astype(int)

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        return _combine(indices, weights, table)


@jax.jit
def _combine(indices: Array, weights: Array, table: Array) -> Array:
    def add(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        return total + slot[1][:, None] * jnp.take(table, slot[0], axis=0, mode="clip"), None

    zero = jnp.zeros((indices.shape[0], table.shape[1]), table.dtype)
    return jax.lax.scan(add, zero, (indices.T, weights.T))[0]


@functools.cache
def _jit(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    constants = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return jax.jit(function, static_argnums=0, static_argnames=constants)


def _name(device: Any) -> str:
    return f"{'cuda' if device.platform == 'gpu' else device.platform}:{device.id}"


def _by_name() -> dict[str, Any]:
    found = list(jax.devices())
    with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
        found += jax.devices("cpu")
    return {_name(device): device for device in found}


def devices() -> list[str]:
    return list(_by_name())


def create(device: Any) -> Backend:
    if device is None or isinstance(device, jax.Device):
        return JaxBackend(jnp, device or jax.devices()[0])
    name = str(device).replace("gpu", "cuda")
    found = _by_name().get(name if ":" in name else f"{name}:0")
    if found is None:
        raise ValueError(f"device {device!r} is not available to backend 'jax': {devices()}.")
    return JaxBackend(jnp, found)


def of(x: Array) -> Backend:
    if isinstance(x, jax.core.Tracer):  # an operator called inside the user's own jit
        return JaxBackend(jnp, None)
    return JaxBackend(jnp, min(x.devices(), key=lambda device: device.id))
