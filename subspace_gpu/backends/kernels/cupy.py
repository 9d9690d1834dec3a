"""CuPy's kernels."""

import functools
import math
from typing import Any

import cupy
import cupyx.scipy.sparse

from .._device import Array
from .._sparse import CSR
from ._standard import Kernels, SparseOperator

_DISALLOW_REDUCED_PRECISION_REDUCTION = 16  # a flag of cublasMath_t, which CuPy does not name


class CuPyKernels(Kernels):
    @property
    def half_type(self) -> Any:
        return cupy.float16 if self.backend.has_tensor_cores else None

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

    def _row_starts(self, shape: tuple[int, int]) -> Array:
        return row_starts(shape, self.backend.device.id)

    def sparse(self, M: CSR) -> SparseOperator:
        n = len(M.starts) - 1
        parts = M.weights, M.columns, self.backend.asarray(M.starts)
        operator = cupyx.scipy.sparse.csr_matrix(parts, shape=(n, n))
        operator.has_canonical_format = True  # or the first product would wait to check it
        return operator

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        return operator @ V


@functools.lru_cache(maxsize=32)
def row_starts(shape: tuple[int, ...], device: int) -> Array:
    return cupy.arange(0, math.prod(shape), shape[-1]).reshape(*shape[:-1], 1)
