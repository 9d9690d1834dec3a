"""JAX: jitted steps on padded shapes, with no global setting changed."""

import functools
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.lax.linalg import cholesky, triangular_solve

from . import _numpy
from ._base import CANNOT_TRACE, Backend, State, clip_by_cases, no_second_derivative
from ._device import SHORTEST, Array, Axis
from ._sparse import CSR, csr_on_device

_CALLERS_INTEGER: ContextVar[Any] = ContextVar("integer", default=None)  # outside every scope
_TRACING = ContextVar("tracing", default=False)  # a step within a step is part of it
_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # moved in 0.8
# The option that spares a gather its test for negative indices, where JAX has it.
_NO_WRAP = dict.fromkeys(
    {"wrap_negative_indices"} & inspect.signature(jnp.take_along_axis).parameters.keys(), False
)
_HOST = _numpy.create(None)
_UNROLLED = 16  # XLA fuses so many slices into one vectorised loop; more are slow to compile
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class JaxBackend(Backend):
    name = "jax"
    keeps_shapes = differentiates = True
    first_fit = (
        "JAX compiles for each new shape of data, which takes 10 to 30 s in a first fit. To keep "
        "that between runs, set JAX_COMPILATION_CACHE_DIR to a folder and "
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS to 0."
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (self.device.platform,)

    @property
    def _platform(self) -> str:
        """A traced array has no device."""
        return str(self.device.platform if self.device else jax.default_backend())

    @property
    def is_gpu(self) -> bool:
        return self._platform != "cpu"

    @property
    def device_name(self) -> str:
        return _name(self.device)

    @property
    def hardware(self) -> str:
        return str(self.device.device_kind).replace("cpu", "CPU")

    @property
    def has_float64(self) -> bool:
        return self._platform in ("cpu", "gpu")  # a TPU and Apple's Metal have none

    @property
    def capability(self) -> str | None:
        found = getattr(self.device, "compute_capability", "")
        return found if "." in found else None  # AMD's cards give a name there

    @contextmanager
    def _settings(self) -> Iterator[None]:
        token = _CALLERS_INTEGER.set(_callers_integer())
        try:
            # Otherwise float64 silently becomes float32, and GPUs multiply in TF32.
            with (
                _enable_x64(True),
                jax.default_matmul_precision("highest"),
                jax.numpy_rank_promotion("allow"),
                jax.numpy_dtype_promotion("standard"),
                jax.default_device(self.device),
            ):
                yield
        finally:
            _CALLERS_INTEGER.reset(token)

    def free_memory(self) -> int:
        stats = self.device.memory_stats() or {}
        if "bytes_limit" not in stats:  # on a CPU, or with the platform's own allocator
            return super().free_memory()
        return int(stats["bytes_limit"] - stats["bytes_in_use"])

    def peak_memory(self, work: Callable[[], Any]) -> int | None:
        """JAX keeps only the peak of the whole process, which the work has already set."""
        peak: int | None = (self.device.memory_stats() or {}).get("peak_bytes_in_use")
        return peak

    def wait(self, result: Any) -> None:
        jax.block_until_ready(result)

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        with _enable_x64(True):
            if isinstance(x, jax.Array):
                return jax.device_put(x if dtype is None else x.astype(dtype), self.device)
            # A copy: on the CPU the array would alias memory that its owner may change.
            return jax.device_put(np.array(x, dtype=dtype), self.device)

    def export(self, x: Any) -> Array:
        return self.asarray(x, _callers_integer() if x.dtype.kind == "i" else None)

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.array(x)

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function if _TRACING.get() else _jit(function, self.is_gpu)

    def with_derivative(
        self, function: Callable[..., Array], derivative: Callable[..., Array]
    ) -> Callable[..., Array]:
        custom = jax.custom_jvp(function)
        custom.defjvp(lambda arrays, changes: (custom(*arrays), derivative(*arrays, *changes)))
        return cast(Callable[..., Array], custom)

    def with_gradient(
        self, value: Array, gradient: Callable[[Array], Sequence[Array]], *inputs: Array
    ) -> Array:
        known = jax.custom_vjp(lambda *_: value)
        backward = jax.custom_jvp(lambda _, G: tuple(gradient(G)))  # of the inputs, and of G
        backward.defjvp(no_second_derivative)
        known.defvjp(lambda *inputs: (known(*inputs), inputs), backward)
        return known(*inputs)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        if self.needs_gradient(high) and not _TRACING.get():
            return clip_by_cases(self, x, low, high)
        return super().clip(x, low, high)

    def needs_gradient(self, x: Array) -> bool:
        return isinstance(x, jax.core.Tracer)

    def detach(self, x: Array) -> Array:
        x = x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x
        # Under jit, whatever is computed from a constant is traced too.
        if x is None or isinstance(jnp.zeros(()), jax.core.Tracer):
            raise TypeError(CANNOT_TRACE.format("jax.jit or jax.vmap", "jax.grad"))
        return x

    def padded_size(self, size: int, axis: Axis = "short") -> int:
        return max(SHORTEST[axis], 1 << (size - 1).bit_length())

    def repeat(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        return cast(State, jax.lax.fori_loop(0, count, step, state))

    def repeat_while(
        self,
        count: int,
        going: Callable[[State], Array],
        step: Callable[[State], State],
        state: State,
        *,
        wait: bool = False,
    ) -> State:
        _, state = jax.lax.while_loop(
            lambda pair: (pair[0] < count) & going(pair[1]),
            lambda pair: (pair[0] + 1, step(pair[1])),
            (0, state),
        )
        return state

    def branch(
        self, condition: Array, then: Callable[[], State], other: Callable[[], State]
    ) -> State:
        if isinstance(condition, jax.core.Tracer):
            return cast(State, jax.lax.cond(condition, then, other))
        return super().branch(condition, then, other)

    def take(self, x: Array, indices: Array) -> Array:
        return jnp.take_along_axis(x, indices, axis=-1, mode="promise_in_bounds", **_NO_WRAP)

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
        if k < x.shape[-1]:
            return jax.lax.top_k(x, k)[1].astype(int)
        # Asked for all, XLA would take a sort that is slower. The last index is the one left over.
        first = self.top_k(x, k - 1)
        return jnp.concat([first, k * (k - 1) // 2 - first.sum(axis=-1, keepdims=True)], axis=-1)

    @property
    def half_type(self) -> Any:
        is_card = self.has_tensor_cores and self.has_float64  # and not a TPU
        return jnp.float16 if is_card else None

    def half_product(self, A: Array, B: Array) -> Array:
        return jnp.matmul(A, B.T, precision="default", preferred_element_type=jnp.float32)

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        combine = _combine_at_once if self.is_gpu else _combine_in_turn
        return combine(indices, weights, table)

    def compress(self, indices: Array, values: Array, *, mirrored: bool = False) -> CSR:
        if self.is_gpu:
            return super().compress(indices, values, mirrored=mirrored)
        # XLA's sort on a CPU takes many times as long as SciPy's whole conversion.
        M = _HOST.compress(*self.read(indices, values), mirrored=mirrored)
        return csr_on_device(self, M.to_host(_HOST, len(values)))

    # On a CPU, XLA spreads a batch of factorisations over its own threads, and two such calls at
    # once deadlock. So there they take one matrix after another.

    def solve(self, A: Array, B: Array) -> Array:
        return super().solve(A, B) if A.ndim == 2 or self.is_gpu else _solve_in_turn(A, B)

    def solve_definite(self, A: Array, B: Array) -> Array:
        return self.solve(A, B) if A.ndim == 2 or self.is_gpu else _cholesky_solve_in_turn(A, B)

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        # On a GPU the default, Jacobi's, blurs the smallest values. A TPU offers no choice.
        if routine == "svd" and self.is_gpu and self.has_float64:
            return jax.lax.linalg.svd(*arrays, **options, algorithm=jax.lax.linalg.SvdAlgorithm.QR)
        return super()._factorise(routine, *arrays, **options)


@jax.jit
def _solve_in_turn(A: Array, B: Array) -> Array:
    return jax.lax.map(lambda pair: jnp.linalg.solve(*pair), (A, B))


@jax.jit
def _cholesky_solve_in_turn(A: Array, B: Array) -> Array:
    def solve(pair: tuple[Array, Array]) -> Array:
        factor = cholesky(pair[0].T, symmetrize_input=False)  # transposed, as LAPACK stores them
        half = triangular_solve(factor, pair[1].T, lower=True, transpose_a=True)
        return triangular_solve(factor, half, lower=True).T

    found = jax.lax.map(solve, (A, B))
    failed = jnp.isnan(found[:, -1:, :1])  # rounding has made it indefinite
    return jax.lax.cond(
        failed.any(), lambda: jnp.where(failed, _solve_in_turn(A, B), found), lambda: found
    )


@jax.jit
def _combine_in_turn(indices: Array, weights: Array, table: Array) -> Array:
    """Add one slot after another, which keeps the rows vectorised."""

    def add(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        return total + slot[1][:, None] * table.at[slot[0]].get(mode="promise_in_bounds"), None

    zero = jnp.zeros((indices.shape[0], table.shape[1]), table.dtype)
    # With no loop left, XLA would fuse this into its users and compute it again for each.
    unroll = max(indices.shape[1] // 2, 1) if indices.shape[1] <= _UNROLLED else 1
    return jax.lax.scan(add, zero, (indices.T, weights.T), unroll=unroll)[0]


@jax.jit
def _combine_at_once(indices: Array, weights: Array, table: Array) -> Array:
    """XLA fuses the gather into the sum, as one kernel."""
    return jnp.sum(weights[:, :, None] * jnp.take(table, indices, axis=0, mode="clip"), axis=1)


@contextmanager
def _as_one_step() -> Iterator[None]:
    token = _TRACING.set(True)
    try:
        yield
    finally:
        _TRACING.reset(token)


@functools.cache
def _jit(function: Callable[..., Any], is_gpu: bool) -> Callable[..., Any]:
    @functools.wraps(function)
    def traced(*args: Any, **options: Any) -> Any:
        with _as_one_step():
            return function(*args, **options)

    parameters = inspect.signature(function).parameters.values()
    constants = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    overwritten = vars(function).get("overwritten")
    options = None if is_gpu else _quick_compilation(bool(overwritten))
    step: Callable[..., Any] = jax.jit(
        traced,
        static_argnums=0,
        static_argnames=constants,
        donate_argnames=overwritten,
        compiler_options=options,
    )
    return step


@functools.cache
def _quick_compilation(in_place: bool) -> dict[str, Any] | None:
    """Return options that shorten compiling and cost no time in a run, if XLA has them.

    Its older emitters are the quicker, but they do not vectorise an update `in_place`.
    """
    options = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": in_place}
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
    """JAX starts when first asked for its devices, and by default then claims 75% of each GPU.

    Whoever lists the devices may go on to use another library, so JAX starts without that claim.
    """
    if _PREALLOCATE in os.environ:
        return list(_by_name())
    os.environ[_PREALLOCATE] = "false"
    try:
        return list(_by_name())
    finally:
        os.environ.pop(_PREALLOCATE, None)


def create(device: Any) -> Backend:
    if device is None or isinstance(device, jax.Device):
        return JaxBackend(jnp, device or jax.devices()[0])
    name = str(device).replace("gpu", "cuda")
    found = _by_name().get(name if ":" in name else f"{name}:0")
    if found is None:
        raise ValueError(f"device {device!r} is not available to backend 'jax': {devices()}.")
    return JaxBackend(jnp, found)


def _callers_integer() -> Any:
    known = _CALLERS_INTEGER.get()
    return jax.dtypes.canonicalize_dtype(int) if known is None else known


def of(x: Array) -> Backend:
    if isinstance(x, jax.core.Tracer):
        x = x.to_concrete_value()  # which is None under jit, and may be NumPy's under grad
    if not isinstance(x, jax.Array):
        return JaxBackend(jnp, None)
    return JaxBackend(jnp, min(x.devices(), key=lambda device: device.id))
