"""The products and factorisations that the Array API standard lacks, in its own terms.

A library's adapter overrides a method where it has a faster native routine.
"""

from typing import Any, TypeAlias

import numpy as np

from ._arrays import Array, ArrayBackend
from ._sizes import slices
from ._sparse import CSR, compress, sum_tree

SparseOperator: TypeAlias = Any
_SMALL = 64  # rows of a matrix whose factorisation is nearly all latency


class Backend(ArrayBackend):
    """All that an algorithm may ask of an array library, beside the standard's functions."""

    # Products

    def plus_product(self, x: Array, a: Any, b: Array) -> Array:
        """x + a·b, entry by entry. `a` may be a number."""
        product = a * b
        product += x
        return product

    def plus_matmul(self, x: Array, A: Array, B: Array) -> Array:
        """x + A @ B, for batches of matrices with a short inner axis. May overwrite x."""
        product = A @ B
        product += x
        return product

    def times_transpose(self, A: Array, B: Array) -> Array:
        """ABᵀ, for the large products that score atoms."""
        return A @ B.mT

    def gram(self, X: Array) -> Array:
        """XXᵀ."""
        return X @ X.mT

    def combine(self, indices: Array, weights: Array, table: Array) -> Array:
        """Row i of the result is Σₖ weights[i, k] · table[indices[i, k]]."""
        count, width = indices.shape
        parts = slices(count, self.sizes.gathered // (width * table.shape[1]))
        found = [weights[part, None, :] @ self.rows(table, indices[part, :]) for part in parts]
        return self.join(found)[:, 0, :]

    def join(self, parts: list[Array]) -> Array:
        """Concatenate rows, with no copy of a single part."""
        return parts[0] if len(parts) == 1 else self.xp.concat(parts)

    def compress(self, indices: Array, values: Array, *, mirrored: bool = False) -> CSR:
        """The square A with these padded rows, or A + Aᵀ, with sorted columns and no zeros."""
        return compress(self, indices, values, mirrored)

    def sparse(self, M: CSR) -> SparseOperator:
        """A square matrix in the form that `sparse_product` takes."""
        return sum_tree(self, M)

    def sparse_product(self, operator: SparseOperator, V: Array) -> Array:
        for indices, weights in operator:
            V = self.combine(indices, weights, V)
        return V

    # Factorisations. One that fails either raises LinAlgError (a ValueError) or returns NaN, so
    # callers check that their results are finite.

    def eigh(self, A: Array) -> tuple[Array, Array]:
        return self._with_retry("eigh", A)

    def svd(self, A: Array) -> tuple[Array, Array, Array]:
        return self._with_retry("svd", A, full_matrices=False)

    def qr(self, A: Array) -> tuple[Array, Array]:
        return self._factorise("qr", A)

    def solve(self, A: Array, B: Array) -> Array:
        return self._factorise("solve", A, B)

    def solve_definite(self, A: Array, B: Array) -> Array:
        """A⁻¹B for a positive definite A, or a batch of them."""
        return self.solve(A, B)

    def quadratic(self, A: Array, B: Array) -> Array:
        """BᵀA⁻¹B for a batch of small positive definite A."""
        return B.mT @ self.solve_definite(A, B)

    def path(self, n: int, like: Array) -> Any:
        """Prepare `solve_path` for n rows: the DCT-II basis, and the eigenvalues of DᵀD in it."""
        angles = np.pi * np.arange(n)[:, None] / n
        basis = np.cos(angles * (np.arange(n) + 0.5))
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        dtype = f"f{self.itemsize(like)}"
        return tuple(self.asarray(x.astype(dtype)) for x in (basis, 2 - 2 * np.cos(angles)))

    def solve_path(self, path: Any, diagonal: Any, coupling: Array, B: Array) -> Array:
        """(diagonal + coupling·DᵀD)⁻¹B, where D takes the differences of consecutive rows.

        `diagonal` is positive, and one number or a row with one for each column of B.
        """
        basis, eigenvalues = path
        return basis.mT @ (basis @ B / (diagonal + coupling * eigenvalues))

    def _with_retry(self, routine: str, A: Array, **options: Any) -> Any:
        """These iterate, and float32 can fail to converge on a matrix with many zero rows."""
        xp = self.xp
        if self.itemsize(A) == 8 or not self.has_float64:
            return tuple(self._factorise(routine, A, **options))

        def in_float64() -> Any:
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


class MutableBackend(Backend):
    """A library whose arrays can be assigned to in place."""

    def set_slice(self, x: Array, i: Any, values: Array) -> Array:
        x[:, i] = values
        return x

    def set_rows(self, x: Array, rows: Array, values: Array) -> Array:
        x[rows] = values
        return x
