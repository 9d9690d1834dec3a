"""SciPy sparse data, which stays on the host."""

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, backend_of, require_memory, slices

_SMALL = 2**22  # entries
_FULL = 1 / 8  # the fraction of nonzeros from which a dense array is faster and hardly larger


def densify(X: csr_array) -> np.ndarray:
    size = 4 * X.shape[0] * X.shape[1] * X.dtype.itemsize  # a fit holds a few copies
    advice = "The automatic model and the block models, such as the elastic net, keep it sparse."
    require_memory(backend_of(X), size, f"A dense copy of this {X.shape} sparse matrix", advice)
    return np.asarray(X.toarray())


def without_empty_columns(X: csr_array) -> tuple[csr_array, np.ndarray]:
    """Return X without them, and the columns that remain. The empty ones cost nothing."""
    used = np.unique(X.indices) if X.nnz else np.zeros(1, int)
    return (X if len(used) == X.shape[1] else in_columns(X, used)), used


def in_columns(X: Array, used: np.ndarray | None) -> Array:
    if used is None:
        return X
    if not issparse(X):
        backend = backend_of(X)
        return backend.xp.take(X, backend.asarray(used.astype(int)), axis=1)
    places = np.minimum(np.searchsorted(used, X.indices), len(used) - 1).astype(X.indices.dtype)
    kept = used[places] == X.indices
    starts = np.r_[0, np.cumsum(kept)][X.indptr].astype(places.dtype)
    return csr_array((X.data[kept], places[kept], starts), shape=(X.shape[0], len(used)))


def compact(X: Array) -> tuple[Array, np.ndarray | None]:
    """Return checked data in its cheapest form, and the columns that it keeps if it drops any."""
    if not issparse(X):
        return X, None
    cheap = max(_SMALL, X.nnz / _FULL) / X.shape[0]  # columns
    if X.shape[1] <= cheap:
        return densify(X), None
    narrow, used = without_empty_columns(X)
    return densify(narrow) if len(used) <= cheap else narrow, None if narrow is X else used


def in_all_columns(A: Array, used: np.ndarray | None, width: int) -> Array:
    """Undo `in_columns`. A result that would be large and nearly empty is sparse."""
    if used is None:
        return A
    A = csr_array(A if issparse(A) else backend_of(A).read(A)[0])
    A = csr_array((A.data, used[A.indices], A.indptr), shape=(A.shape[0], width))
    return A if A.shape[0] * width > max(_SMALL, A.nnz / _FULL) else A.toarray()


def sparse_gram(X: csr_array) -> np.ndarray:
    """Return XXᵀ. The few full columns, which would take most of the time, go through BLAS."""
    n, columns = X.shape[0], csr_array(X.T)
    counts = np.diff(columns.indptr)
    full = np.argsort(-counts, kind="stable")[: min((counts > n / 32).sum(), n // 4)]
    head, tail = columns[full].toarray(), columns[np.setdiff1d(np.arange(len(counts)), full)]
    gram, rows = head.T @ head, csr_array(tail.T)
    for part in slices(n, _SMALL // n):
        gram[part] += (rows[part] @ tail).toarray()
    return np.asarray(gram)
