"""What solvers return."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, backend_of, compiled, csr_of_rows, require_memory

_NO_ARITHMETIC = "SparseRows has no arithmetic of its own: call tocsr() or toarray() first."


class NoSolution(ValueError):
    """The parameters are valid, but on this data the model has no solution, or only C = 0."""


class SparseRows(NamedTuple):
    """A sparse matrix on a device: row i holds `values[i]` in the columns `indices[i]`.

    It unpacks into `indices` and `values`. NumPy's functions see the dense matrix. It is square,
    unless a solver was given a dictionary, for which it has a column for each atom. That width
    survives `_replace(values=…)`, pickling, and the tree maps of JAX and PyTorch.

    Attributes
    ----------
    indices, values : arrays of shape (n, width)
        Rows are padded to one length with the value zero at any valid column.
    shape : (int, int)
        That of the matrix.
    """

    indices: Array
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], getattr(self, "n_atoms", self.values.shape[0])

    def tocsr(self) -> csr_array:
        """Return the matrix on the host, as a `scipy.sparse.csr_array`."""
        backend, (n, m) = backend_of(self.values), self.shape
        with backend.scope():
            indices, values = check_rows(backend, self)
            if n == m:
                return backend.compress(indices, values).to_host(backend, n)
            indices, values = backend.read(indices, values)
            return csr_of_rows(indices, values, m).sorted_indices()

    def toarray(self) -> np.ndarray:
        """Return the matrix on the host, dense."""
        C = self.tocsr()
        size, advice = C.shape[0] * C.shape[1] * C.dtype.itemsize, "Use tocsr() to keep it sparse."
        require_memory(backend_of(C), size, "The dense matrix", advice)
        return np.asarray(C.toarray())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.toarray(), dtype)

    # A tuple's own arithmetic would repeat or join the indices and values.

    def __mul__(self, _: Any) -> NoReturn:
        raise TypeError(_NO_ARITHMETIC)

    def __rmul__(self, _: Any) -> NoReturn:
        raise TypeError(_NO_ARITHMETIC)

    def __add__(self, _: Any) -> NoReturn:
        raise TypeError(_NO_ARITHMETIC)


class _Coded(SparseRows):
    """Codes over a dictionary. Their type has the width, as rebuilding a tuple keeps only that."""

    n_atoms: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _Coded, tuple(self), {"n_atoms": self.n_atoms}

    def __setstate__(self, state: dict[str, int]) -> None:
        self.__class__ = _with_width(state["n_atoms"])


@functools.cache
def _with_width(n_atoms: int) -> type[_Coded]:
    return type("SparseRows", (_Coded,), {"n_atoms": n_atoms})


def over_atoms(indices: Array, values: Array, n_atoms: int) -> SparseRows:
    """Return the codes with these rows, over so many atoms."""
    return _with_width(n_atoms)(indices, values)


def check_rows(backend: Backend, C: SparseRows) -> SparseRows:
    """Return the rows with no gradient, if they are a matrix. SciPy would trust any index."""
    xp, (indices, values) = backend.xp, (backend.asarray(backend.detach(x)) for x in C)
    if indices.ndim != 2 or indices.shape != values.shape:
        raise ValueError(
            "SparseRows needs indices and values of one shape (n, width), got "
            f"{tuple(indices.shape)} and {tuple(values.shape)}."
        )
    if not xp.isdtype(indices.dtype, "integral"):
        raise ValueError(f"The indices of SparseRows must be integers, got {indices.dtype}.")
    indices, m = xp.astype(indices, xp.int64, copy=False), C.shape[1]
    if backend.scalar(_is_outside(backend, indices, m)):
        raise ValueError(
            f"SparseRows of shape {C.shape} has an index outside 0 to {m - 1}. Codes over a "
            "dictionary keep their width if you change them by _replace(values=…)."
        )
    return SparseRows(indices, values)


@compiled
def _is_outside(backend: Backend, indices: Array, m: int) -> Array:
    return backend.xp.any((indices < 0) | (indices >= m))


def dense_rows(backend: Backend, C: SparseRows, n_columns: int) -> Array:
    """Return the dense rows. Padding goes to a spare column."""
    columns = backend.xp.where(C.values != 0, C.indices, n_columns)
    zeros = backend.zeros((C.values.shape[0], n_columns + 1), C.values)
    return backend.put(zeros, columns, C.values)[:, :n_columns]


def sparse_rows(backend: Backend, C: Array) -> SparseRows:
    """Return the nonzeros of a dense matrix, or of a SciPy one on the host."""
    if issparse(C):
        lengths = np.diff(C.indptr)
        used = np.arange(max(lengths.max(), 1)) < lengths[:, None]
        rows = SparseRows(np.zeros(used.shape, int), np.zeros(used.shape, C.dtype))
        rows.indices[used], rows.values[used] = C.indices, C.data
        return rows
    widest = int(backend.scalar(backend.xp.max(backend.xp.count_nonzero(C, axis=1))))
    return _largest(
        backend, C, width=min(backend.padded_size(max(widest, 1), "support"), C.shape[1])
    )


@compiled
def _largest(backend: Backend, C: Array, *, width: int) -> SparseRows:
    indices = backend.top_k(backend.xp.abs(C), width)
    return SparseRows(indices, backend.take(C, indices))


@dataclass(frozen=True, kw_only=True)
class Result:
    """A solver's answer.

    Attributes
    ----------
    coefficients : array or SparseRows
        C with X ≈ C @ X, on the device of X. The block solvers give `SparseRows`.
    objective : float or None
        The value at C of the objective in the solver's docstring, in the units of X. For a stack of
        problems it is an array. `thresholding` has none.
    reg : float, ndarray or None
        The weight of the penalty, which is what `alpha` or the default came to.
    n_iter : int
        Iterations; for a block solver, those of the slowest sample.
    mean_iter : float or None
        For the working-set solver, the rounds of an average sample.
    converged : bool
    gap : float or None
        The relative duality gap; for a block solver, that of the worst sample.
    residual : float or None
        For solvers with no gap, the relative residual or step that they stop on. Unlike a gap, it
        does not bound the distance from the optimum.
    error : array or None
        The estimate of the noise, for models that have one.
    history : ndarray of shape (checks, 2) or None
        Iteration numbers, and the gap or residual at each.
    seconds : ndarray of shape (checks,) or None
        The time from the call to each check, without that of a callback. For blocks of rows that
        run apart, it is the time at which all would have reached the check had they run together.
        It is None with a checkpoint or a Dask client.
    """

    coefficients: Array
    n_iter: int = 1
    mean_iter: float | None = None
    converged: bool = True
    gap: float | None = None
    residual: float | None = None
    error: Array = None
    history: np.ndarray | None = None
    objective: Any = None
    reg: Any = None
    seconds: np.ndarray | None = None


def error_of(backend: Backend, X: Array, result: Result) -> Array:
    """Return the solver's estimate of the noise in X, or else X − CX."""
    C = result.coefficients
    if issparse(X):
        return X - (C.tocsr() if isinstance(C, SparseRows) else backend.read(C)[0]) @ X
    if result.error is not None:
        return result.error
    return X - (backend.combine(*C, X) if isinstance(C, SparseRows) else C @ X)
