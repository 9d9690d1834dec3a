"""A backend: a device, and the operations that the Array API lacks, in the standard's terms.

A library's adapter overrides one where it has a faster native routine.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

import numpy as np

from .._checks import check_count
from ._device import Array, Axis, Device, slices, stop_if_asked
from ._sparse import CSR, compress, sum_tree

State = TypeVar("State")
SparseOperator: TypeAlias = Any
CANNOT_TRACE = (
    "A solver cannot run under {}, because its steps and shapes depend on the data's values. Call "
    "it outside. With differentiable=True, least_squares, working_set and elastic_net work under "
    "{}, and the operators of subspace_gpu.prox work under every transformation."
)
_SMALL = 64  # rows of a matrix whose factorisation is nearly all latency


class Backend(Device):
    """A device with what any algorithm may need, beside the functions of `xp`."""

    # New arrays

    def arange(self, n: int) -> Array:
        return self.xp.arange(n, device=self.device)

    def zeros(self, shape: tuple[int, ...], like: Array) -> Array:
        return self.xp.zeros(shape, dtype=like.dtype, device=self.device)

    def eye(self, n: int, like: Array) -> Array:
        return self.xp.eye(n, dtype=like.dtype, device=self.device)

    def without_diagonal(self, M: Array) -> Array:
        """Return a copy of square matrices with zeros on their diagonals."""
        places = self.arange(M.shape[-1])
        return self.xp.where(places[:, None] == places, 0.0, M)

    # Compilation and control

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return the function as one compiled step, if the library compiles."""
        return function

    @property
    def keeps_shapes(self) -> bool:
        """Whether each new shape costs a compilation, so that a batch should not shrink."""
        return False

    def with_derivative(
        self, function: Callable[..., Array], derivative: Callable[..., Array]
    ) -> Callable[..., Array]:
        """Return `function`, to be differentiated as `derivative(*arrays, *changes)` says."""
        return function

    def with_gradient(
        self, value: Array, gradient: Callable[[Array], Sequence[Array]], *inputs: Array
    ) -> Array:
        """Return `value` as a function of `inputs`, for which `gradient` maps its gradient back."""
        return value

    @property
    def differentiates(self) -> bool:
        """Whether the library has gradients at all."""
        return False

    def needs_gradient(self, x: Array) -> bool:
        """Whether the library is following x in order to differentiate."""
        return False

    def detach(self, x: Array) -> Array:
        """Return the numbers of x alone, or say that the caller's transformation hides them."""
        return x

    def padded_size(self, size: int, axis: Axis = "short") -> int:
        """Return the length to pad an axis of this kind to, so that a compiler meets few shapes."""
        return size

    def fitting(self, entries: int, each: int, axis: Axis = "any") -> int:
        """Return how many items of `each` entries to take at once, for about so many in all."""
        return self.padded_size(max(1, entries // each), axis)

    def places(self, rows: np.ndarray, axis: Axis) -> Array:
        """Return these numbers on the device, repeated to a padded length."""
        return self.asarray(np.resize(rows, self.padded_size(len(rows), axis)))

    def repeat(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """Apply `step(i, state)` for i = 0 … count − 1."""
        for i in range(count):
            state = step(i, state)
        return state

    def repeat_while(
        self,
        count: int,
        going: Callable[[State], Array],
        step: Callable[[State], State],
        state: State,
        *,
        wait: bool = False,
    ) -> State:
        """Apply `step` up to `count` times. Once `going` is false, steps must change nothing.

        A GPU skips them only if they cost more than a `wait` for its answer.
        """
        for _ in range(count):
            state = step(state)
            if (wait or self.reads_are_free) and not self.scalar(going(state)):
                break
        return state

    def branch(
        self, condition: Array, then: Callable[[], State], other: Callable[[], State]
    ) -> State:
        return then() if self.scalar(condition) else other()

    # Arithmetic, indexing and selection

    def plus_product(self, x: Array, a: Any, b: Array) -> Array:
        """Return x + a·b, entry by entry. `a` may be a number."""
        product = a * b
        product += x
        return product

    def join(self, parts: list[Array]) -> Array:
        """Concatenate rows, with no copy of a single part."""
        return parts[0] if len(parts) == 1 else self.xp.concat(parts)

    def sign(self, x: Array) -> Array:
        return self.xp.sign(x)

    def at_least(self, x: Array, floor: float) -> Array:
        return self.xp.maximum(x, floor)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        return self.xp.minimum(self.xp.maximum(x, low), high)

    def take(self, x: Array, indices: Array) -> Array:
        """Return x[..., indices] along the last axis, with one row of indices for each row of x."""
        indices = self.xp.broadcast_to(indices, (*x.shape[:-1], indices.shape[-1]))
        return self.xp.take_along_axis(x, indices, axis=-1)

    def rows(self, table: Array, indices: Array) -> Array:
        """Return table[indices] for indices of any shape."""
        taken = self.xp.take(table, self.xp.reshape(indices, (-1,)), axis=0)
        return self.xp.reshape(taken, (*indices.shape, *table.shape[1:]))

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        """Do the inverse of `take`, perhaps in place. Repeated indices must carry equal values."""
        values = self.xp.broadcast_to(values, indices.shape)
        columns = self.arange(x.shape[-1])
        for k in range(indices.shape[-1]):
            x = self.xp.where(columns == indices[..., k : k + 1], values[..., k : k + 1], x)
        return x

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        """Set x[:, i] = values, perhaps in place."""
        chosen = self.xp.reshape(self.arange(x.shape[1]) == i, (-1,) + (1,) * (x.ndim - 2))
        return self.xp.where(chosen, values[:, None, ...], x)

    def set_rows(self, x: Array, rows: Array, values: Array) -> Array:
        """Set x[rows] = values, perhaps in place. A row that is named twice gets either value."""
        xp, places, order = self.xp, self.arange(x.shape[0]), self.xp.argsort(rows, stable=True)
        found = xp.searchsorted(self.rows(rows, order), places)
        source = self.rows(order, xp.minimum(found, rows.shape[0] - 1))
        named = xp.reshape(self.rows(rows, source) == places, (-1,) + (1,) * (x.ndim - 1))
        return xp.where(named, self.rows(values, source), x)

    def top_k(self, x: Array, k: int) -> Array:
        """Return the indices of the k largest entries along the last axis, largest first."""
        return self.xp.argsort(-x, axis=-1, stable=True)[..., :k]

    def largest(self, x: Array) -> tuple[Array, Array]:
        """Return each row's largest entry and its index, both of shape (rows, 1)."""
        index = self.top_k(x, 1)
        return self.take(x, index), index

    def max_abs(self, x: Array, axis: int) -> Array:
        """Return the largest magnitude along an axis other than the first."""
        return self.xp.max(self.xp.abs(x), axis=axis)

    # Larger operations that a few algorithms spend their time in

    def plus_matmul(self, x: Array, A: Array, B: Array) -> Array:
        """Return x + A @ B, perhaps in x, for batches of matrices with a short inner axis."""
        product = A @ B
        product += x
        return product

    @property
    def half_type(self) -> Any:
        """The 16-bit type in which products are far faster on this device, or None."""
        return None

    def half_product(self, A: Array, B: Array) -> Array:
        """Return ABᵀ of that type, with its sums in float32. The result may have either type."""
        return A @ B.mT

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        """Row i of the result is Σₖ weights[i, k] · table[indices[i, k]]."""
        count, width = indices.shape
        parts = slices(count, self.sizes.gathered // (width * table.shape[1]))
        found = [weights[part, None, :] @ self.rows(table, indices[part, :]) for part in parts]
        return self.join(found)[:, 0, :]

    def compress(self, indices: Array, values: Array, *, mirrored: bool = False) -> CSR:
        """Return the square A with these padded rows, or A + Aᵀ, sorted and with no zeros."""
        return compress(self, indices, values, mirrored)

    def sparse(self, M: CSR) -> SparseOperator:
        """Return a square matrix in the form that `sparse_product` takes."""
        return sum_tree(self, M)

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        for indices, weights in operator:
            V = self.combine(indices, weights, V)
        return V

    def add_to_diagonal(self, matrices: Array, values: Array) -> Array:
        """Add a row of `values` to the diagonal of each of a batch of matrices. May overwrite."""
        on_diagonal = self.arange(matrices.shape[1])[:, None] == self.arange(matrices.shape[2])
        return self.xp.where(on_diagonal, matrices + values[:, :, None], matrices)

    def row_of_each(self, matrices: Array, indices: Array) -> Array:
        """Return matrices[i, indices[i, 0]] for each i, of shape (batch, 1, columns)."""
        count, height, width = matrices.shape
        stacked = self.xp.reshape(matrices, (-1, width))
        return self.rows(stacked, self._row_starts((count, height)) + indices)

    def _row_starts(self, shape: tuple[int, int]) -> Array:
        return self.arange(shape[0])[:, None] * shape[1]

    def count_below(self, ordered: Array, levels: Array) -> Array:
        """Return how many entries of each ascending row are below each of that row's levels."""
        xp, n = self.xp, ordered.shape[-1]
        # Whole runs are counted first, then one. Its places must take less memory than the rows.
        run = max(min(math.isqrt(n), n // (2 * levels.shape[-1])), 1)
        levels = levels[..., None]
        passed = run * xp.count_nonzero(ordered[..., None, run - 1 :: run] < levels, axis=-1)
        first = self.clip(passed, 0, n - run)
        places = first[..., None] + self.arange(run)
        inside = self.take(ordered, xp.reshape(places, (*places.shape[:-2], -1)))
        return first + xp.count_nonzero(xp.reshape(inside, places.shape) < levels, axis=-1)

    # Factorisations. One that fails either raises LinAlgError (a ValueError) or returns NaN, so
    # callers check that their results are finite.

    def eigh(self, A: Array) -> tuple[Array, ...]:
        return self._with_retry("eigh", A)

    def svd(self, A: Array) -> tuple[Array, ...]:
        return self._with_retry("svd", A, full_matrices=False)

    def eigvalsh(self, A: Array) -> Array:
        return self._factorise("eigvalsh", A)

    def svdvals(self, A: Array) -> Array:
        return self._factorise("svdvals", A)

    def qr(self, A: Array) -> tuple[Array, ...]:
        return tuple(self._factorise("qr", A))

    def solve(self, A: Array, B: Array) -> Array:
        """Return A⁻¹B for a positive definite A, or a batch of them."""
        return self._lu_solve(A, B)

    def solve_definite(self, A: Array, B: Array) -> Array:
        """Do as `solve` does, for a B so wide that Cholesky's method pays on a CPU too."""
        return self.solve(A, B)

    def _lu_solve(self, A: Array, B: Array) -> Array:
        return self._factorise("solve", A, B)

    def _retry_by_lu(self, A: Array, B: Array, found: Array, failed: Array) -> Array:
        """Solve again those systems of a batch that rounding has made indefinite."""
        if not (rows := np.flatnonzero(self.read(failed)[0])).size:
            return found
        places = self.asarray(rows)
        again = self._lu_solve(self.rows(A, places), self.rows(B, places))
        return self.set_rows(found, places, again)

    def _with_retry(self, routine: str, A: Array, **options: Any) -> tuple[Array, ...]:
        """These iterate, and float32 can fail to converge on a matrix with many zero rows."""
        xp = self.xp
        if self.itemsize(A) == 8 or not self.has_float64:
            return tuple(self._factorise(routine, A, **options))

        def in_float64() -> tuple[Array, ...]:
            wide = self._factorise(routine, xp.astype(A, xp.float64), **options)
            return tuple(xp.astype(part, A.dtype) for part in wide)

        if routine == "eigh" and A.shape[-1] <= _SMALL:  # a check would cost more than float64
            return in_float64()
        try:
            result = tuple(self._factorise(routine, A, **options))
        except np.linalg.LinAlgError:
            return in_float64()
        finite = xp.isfinite(sum(xp.sum(part) for part in result))
        return self.branch(finite, lambda: result, in_float64)

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        return getattr(self.xp.linalg, routine)(*arrays, **options)


def clip_by_cases(backend: Backend, x: Array, low: Any, high: Any) -> Array:
    """Where the bounds meet, as at a threshold of zero, the libraries mix up their derivatives."""
    return backend.xp.where(x < low, low, backend.xp.where(x > high, high, x))


def no_second_derivative(*_: Any) -> NoReturn:
    raise RuntimeError(
        "A solver with differentiable=True has only first derivatives, in reverse mode. For "
        "others, unroll a solver of your own from the operators of subspace_gpu.prox."
    )


Function = TypeVar("Function", bound=Callable[..., Any])


class MutableBackend(Backend):
    """A library whose arrays can be assigned to in place."""

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        x[:, i] = values
        return x

    def set_rows(self, x: Array, rows: Array, values: Array) -> Array:
        x[rows] = values
        return x


def compiled(function: Function) -> Function:
    """Mark a pure `function(backend, *arrays, **constants)` as one step to compile.

    Positional arguments are arrays, numbers or named tuples of them. Keyword-only arguments fix
    shapes or branches, and each new value compiles anew.
    """

    @functools.wraps(function)
    def run(backend: Backend, *args: Any, **constants: Any) -> Any:
        stop_if_asked()
        return backend.compile(function)(backend, *args, **constants)

    return cast(Function, run)


def overwrites(name: str) -> Callable[[Function], Function]:
    """Say that a compiled step may reuse this argument's memory, so its caller must drop it."""

    def mark(function: Function) -> Function:
        vars(function)["overwritten"] = name
        return function

    return mark


def require_memory(backend: Backend, size: float, purpose: str, advice: str = "") -> None:
    """Refuse, before allocating, work that needs `size` bytes more than are free."""
    free = backend.free_memory()
    if size > free:
        advice = advice or (
            "ElasticNetSubspaceClustering, L0SubspaceClustering and OnlineSubspaceClustering "
            "(with assign='kmeans') need no n × n array."
        )
        raise MemoryError(
            f"{purpose} needs about {size / 2**30:,.1f} GiB, and {free / 2**30:,.1f} GiB is free. "
            + advice
        )


@compiled
def all_finite(backend: Backend, x: Array) -> Array:
    return backend.xp.all(backend.xp.isfinite(x))


def require_finite(backend: Backend, x: Array, purpose: str) -> None:
    """JAX and CuPy report a failed factorisation only by NaN."""
    if not backend.scalar(all_finite(backend, x)):
        raise np.linalg.LinAlgError(
            f"{purpose} gave NaN or infinity: a factorisation failed or a value overflowed. "
            "Use float64, or scale the rows to unit length."
        )


_PRIME = 2**31 - 1  # products of two residues fit 64 bits


def random_generator(random_state: Any) -> np.random.Generator:
    """Return the generator that a user's seed, generator or None stands for."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    if not isinstance(random_state, np.random.Generator | None):
        check_count("random_state", random_state, least=0)
    return np.random.default_rng(random_state)


def uniform(
    backend: Backend,
    shape: tuple[int, ...],
    like: Array,
    rng: np.random.Generator,
    repeats: int | None = None,
) -> Array:
    """Return numbers in (−½, ½) from a hash of their places, which will do for a start.

    With `repeats`, it stacks what so many calls would return.
    """
    keys = backend.asarray(rng.integers(2**20, _PRIME, size=(repeats or 1, 3)))
    shape = shape if repeats is None else (repeats, *shape)
    return _hash(backend, backend.zeros((1,), like), keys, shape=shape)


@compiled
def _hash(backend: Backend, zero: Array, keys: Array, *, shape: tuple[int, ...]) -> Array:
    x = backend.arange(math.prod(shape) // keys.shape[0]) * keys[:, :1] % _PRIME
    for key in (keys[:, 1:2], keys[:, 2:]):
        x = (x * x + key) % _PRIME
    return backend.xp.reshape(backend.xp.astype(x, zero.dtype) / _PRIME - 0.5, shape)
