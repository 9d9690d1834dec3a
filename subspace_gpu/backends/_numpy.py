"""NumPy, with SciPy's single-precision LAPACK."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from ._base import Backend, MutableBackend, SparseOperator
from ._device import Array, slices, traced_peak
from ._sparse import CSR, csr_of_rows

_BEYOND_CACHE = 40_000  # rows of a block of vectors


class NumPyBackend(MutableBackend):
    name = "numpy"

    def __reduce__(self) -> tuple[Any, ...]:
        return create, (None,)

    @property
    def has_float64(self) -> bool:
        return True

    def peak_memory(self, work: Callable[[], Any]) -> int | None:
        return traced_peak(work)

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        return np.asarray(x, dtype=dtype, order="C")

    def _to_numpy(self, x: Array) -> np.ndarray:
        return np.asarray(x)

    def clip(self, x: Array, low: Any, high: Any) -> Array:
        return x.clip(low, high)

    def at_least(self, x: Array, floor: float) -> Array:
        return x.clip(floor, np.inf)  # it is vectorised, and maximum with a scalar is not

    def take(self, x: Array, indices: Array) -> Array:
        # Flat indices are several times faster than take_along_axis.
        if not x.flags.c_contiguous:
            return super().take(x, indices)
        return x.take(indices + _row_starts(x.shape))

    def rows(self, table: Array, indices: Array) -> Array:
        return table.take(indices, axis=0)

    def put(self, x: Array, indices: Array, values: Array) -> Array:
        x = np.ascontiguousarray(x)
        x.reshape(-1)[indices + _row_starts(x.shape)] = values
        return x

    def top_k(self, x: Array, k: int) -> Array:
        if k == 1:
            return x.argmax(axis=-1, keepdims=True)
        if x.dtype == np.float32:
            return np.concatenate([_top_by_keys(piece, k) for piece in _pieces(x)])
        if 2 * k >= x.shape[-1]:
            return np.argsort(-x, axis=-1)[..., :k]
        best = np.ascontiguousarray(np.argpartition(x, -k, axis=-1)[..., -k:])
        return self.take(best, np.argsort(-self.take(x, best), axis=-1))

    def max_abs(self, x: Array, axis: int) -> Array:
        return np.concatenate([np.abs(piece).max(axis=axis) for piece in _pieces(x)])

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        return csr_of_rows(indices, weights, len(table)) @ table

    def compress(self, indices: Array, values: Array, *, mirrored: bool = False) -> CSR:
        M = csr_of_rows(indices, values, len(values))
        M.sort_indices()
        if mirrored:
            M = csr_array(M + M.T)
        return CSR(M.data, M.indices, M.indptr)

    def sparse(self, M: CSR) -> SparseOperator:
        return M.to_host(self, len(M.starts) - 1)

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        return operator @ V

    def solve_definite(self, A: Array, B: Array) -> Array:
        if A.ndim == 2:
            return self.solve_definite(A[None], B[None])[0]
        # NumPy's own solve is an LU in double precision, and takes three times as long.
        potrf = scipy.linalg.get_lapack_funcs("potrf", (A,))
        trsm = scipy.linalg.get_blas_funcs("trsm", (A,))
        found = np.empty(B.shape, B.dtype)
        for i, (matrix, right) in enumerate(zip(A, B, strict=True)):
            factor, failed = potrf(matrix.T, lower=True, clean=False)
            if failed:  # rounding has made it indefinite
                found[i] = self.solve(matrix, right)
                continue
            half = trsm(1, factor, right.T, side=1, lower=True, trans_a=1)
            found[i] = trsm(1, factor, half, side=1, lower=True, overwrite_b=True).T
        return found

    def add_to_diagonal(self, matrices: Array, values: Array) -> Array:
        np.einsum("kii->ki", matrices[:, :, : matrices.shape[1]])[...] += values
        return matrices

    def _row_starts(self, shape: tuple[int, int]) -> Array:
        return _row_starts(shape)

    def _factorise(self, routine: str, *arrays: Array, **options: Any) -> Any:
        # numpy.linalg always computes in double precision. SciPy has a BLAS of its own, whose
        # threads compete with NumPy's, so it only pays on large matrices.
        A = arrays[0]
        single = A.dtype == np.float32 and A.size == math.prod(A.shape[-2:])
        if single and routine == "eigh" and A.shape[-1] > 512:
            values, V = scipy.linalg.eigh(A.reshape(A.shape[-2:]), driver="evd", check_finite=False)
            return values.reshape(A.shape[:-1]), V.reshape(A.shape)
        if single and routine == "qr" and len(A) > _BEYOND_CACHE:
            return scipy.linalg.qr(A, mode="economic", check_finite=False)
        return super()._factorise(routine, *arrays, **options)


def _pieces(x: np.ndarray) -> list[np.ndarray]:
    """Return whole rows of x, few enough to stay in cache."""
    if x.ndim == 1 or not x.size:
        return [x]
    return [x[part] for part in slices(len(x), 2**16 * len(x) // x.size)]


@functools.lru_cache(maxsize=32)
def _row_starts(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(0, math.prod(shape), shape[-1]).reshape(*shape[:-1], 1)


def _top_by_keys(x: np.ndarray, k: int) -> np.ndarray:
    """Integers with a float32's rank above its index sort several times faster than the pairs."""
    bits = x.view(np.int32)
    ranks = bits >> 31
    ranks &= 0x7FFFFFFF  # the bits of a negative number count the other way
    ranks ^= bits
    keys = np.multiply(~ranks, 2**32, dtype=np.int64)
    keys |= np.arange(x.shape[-1])
    if 2 * k < x.shape[-1]:
        keys.partition(k - 1, axis=-1)
        keys = keys[..., :k]
    return np.asarray(np.sort(keys, axis=-1)[..., :k] & 0xFFFFFFFF)


def devices() -> list[str]:
    return ["cpu"]


def create(device: Any) -> Backend:
    if device not in (None, "cpu"):
        raise ValueError(
            f"device {device!r} is not available to backend 'numpy', which runs on 'cpu' only. "
            "For a GPU choose backend 'cupy', 'torch' or 'jax'."
        )
    return NumPyBackend(_namespace(), "cpu")


@functools.cache
def _namespace() -> ModuleType:
    """Return NumPy itself, or for NumPy 2.0 a copy with what it lacks of the standard."""
    if hasattr(np, "cumulative_sum"):
        return np
    import array_api_compat.numpy as standard

    completed = ModuleType("numpy")
    vars(completed).update(vars(standard) | vars(np) | {"astype": vars(standard)["astype"]})
    return completed
