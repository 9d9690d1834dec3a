"""JAX: jitted steps on padded shapes, with no global setting changed."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._base import Array, Backend, State

_TRACING = ContextVar("tracing", default=False)  # a step within a step is part of it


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
    def _settings(self) -> Iterator[None]:
        # Otherwise float64 silently becomes float32, and GPUs multiply in TF32.
        with (
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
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
        return function if _TRACING.get() else _jit(function, self.is_gpu)

    def padded(self, size: int, least: int = 8) -> int:
        return max(least, 1 << (size - 1).bit_length())

    def repeat(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        return jax.lax.fori_loop(0, count, step, state)

    def repeat_while(
        self,
        count: int,
        going: Callable[[State], Array],
        step: Callable[[State], State],
        state: State,
    ) -> State:
        return jax.lax.while_loop(
            lambda pair: (pair[0] < count) & going(pair[1]),
            lambda pair: (pair[0] + 1, step(pair[1])),
            (0, state),
        )[1]

    def branch(
        self, condition: Array, then: Callable[[], State], other: Callable[[], State]
    ) -> State:
        if isinstance(condition, jax.core.Tracer):
            return jax.lax.cond(condition, then, other)
        return super().branch(condition, then, other)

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

    def set_rows(self, x: Array, rows: Array, values: Array) -> Array:
        return x.at[rows].set(values)

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return jnp.argmax(x, axis=-1, keepdims=True)
        return jax.lax.top_k(x, k)[1].astype(int)

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        return (_combine_at_once if self.is_gpu else _combine_by_slot)(indices, weights, table)

    def solve(self, A: Array, B: Array) -> Array:
        # On a CPU, XLA spreads a batch over its own threads, and two such calls at once deadlock.
        return _solve_in_turn(A, B) if A.ndim == 3 and not self.is_gpu else super().solve(A, B)


@jax.jit
def _solve_in_turn(A: Array, B: Array) -> Array:
    return jax.lax.map(lambda pair: jnp.linalg.solve(*pair), (A, B))


@jax.jit
def _combine_at_once(indices: Array, weights: Array, table: Array) -> Array:
    """XLA fuses the gather into the sum, as one kernel."""
    return jnp.sum(weights[:, :, None] * jnp.take(table, indices, axis=0, mode="clip"), axis=1)


@jax.jit
def _combine_by_slot(indices: Array, weights: Array, table: Array) -> Array:
    """On a CPU a loop costs nothing, and keeps the rows vectorised."""

    def add(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        return total + slot[1][:, None] * jnp.take(table, slot[0], axis=0, mode="clip"), None

    zero = jnp.zeros((indices.shape[0], table.shape[1]), table.dtype)
    return jax.lax.scan(add, zero, (indices.T, weights.T))[0]


@functools.cache
def _jit(function: Callable[..., Any], is_gpu: bool) -> Callable[..., Any]:
    @functools.wraps(function)
    def traced(*args: Any, **options: Any) -> Any:
        token = _TRACING.set(True)
        try:
            return function(*args, **options)
        finally:
            _TRACING.reset(token)

    parameters = inspect.signature(function).parameters.values()
    constants = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    options = None if is_gpu else _quick_compilation()
    return jax.jit(traced, static_argnums=0, static_argnames=constants, compiler_options=options)


@functools.cache
def _quick_compilation() -> dict[str, Any] | None:
    """XLA's older CPU emitters compile in two thirds of the time, if this version has them."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except RuntimeError:
        return None
    return options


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
