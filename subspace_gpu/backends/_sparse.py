"""Sparse matrices on a device, with the standard's functions alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

if TYPE_CHECKING:
    from ._base import Backend

_PIECE, _PIECES = 16, 4  # entries that are summed at once, and such sums that are


class CSR(NamedTuple):
    """Row i has `weights` in `columns`, from `starts[i]` up to `starts[i + 1]`.

    `starts` is on the host, where it decides shapes. The others are on the device, and may end in
    zeros that pad them.
    """

    weights: Any
    columns: Any
    starts: np.ndarray

    def to_host(self, backend: Backend, n_columns: int) -> csr_array:
        xp = backend.xp
        small = max(n_columns, self.starts[-1]) < 2**31  # scikit-learn wants 32 bits
        columns = xp.astype(self.columns, xp.int32 if small else xp.int64, copy=False)
        weights, columns = backend.read(self.weights, columns)
        count = self.starts[-1]
        parts = weights[:count], columns[:count], self.starts.astype(columns.dtype)
        return csr_array(parts, shape=(len(self.starts) - 1, n_columns))

    def row_of_each(self, backend: Backend) -> Any:
        """Return each entry's row. The padding is in the row after the last."""
        ends = backend.asarray(self.starts[1:].astype(np.int64))
        return backend.compile(_rows_ending_at)(backend, ends, count=self.weights.shape[0])


def _rows_ending_at(backend: Backend, ends: Any, *, count: int) -> Any:
    return backend.xp.searchsorted(ends, backend.arange(count), side="right")


def csr_on_device(backend: Backend, M: csr_array) -> CSR:
    padding = 0, backend.padded_size(M.nnz, "entries") - M.nnz
    parts = M.data, M.indices.astype(np.int64)
    weights, columns = (backend.asarray(np.pad(x, padding)) for x in parts)
    return CSR(weights, columns, M.indptr)


def compress(backend: Backend, indices: Any, values: Any, mirrored: bool) -> CSR:
    keys, weights, starts = backend.compile(_sorted_entries)(
        backend, indices, values, mirrored=mirrored
    )
    (starts,) = backend.read(starts)
    count = min(backend.padded_size(int(starts[-1]), "entries"), keys.shape[0])
    return CSR(weights[:count], keys[:count], starts)


def _sorted_entries(backend: Backend, indices: Any, values: Any, *, mirrored: bool) -> Any:
    """Return columns, weights and starts. Zeros get the last key, and so are sorted to the end."""
    xp, n = backend.xp, values.shape[0]
    rows = backend.arange(n)[:, None]

    def ordered(keys: Any, weights: Any) -> tuple[Any, Any]:
        keys = xp.where(weights == 0, n * n, keys)
        order = xp.argsort(keys, stable=True)
        return backend.rows(keys, order), backend.rows(weights, order)

    keys, weights = xp.reshape(rows * n + indices, (-1,)), xp.reshape(values, (-1,))
    if mirrored:
        keys = xp.concat([keys, xp.reshape(indices * n + rows, (-1,))])
        keys, weights = ordered(keys, xp.concat([weights, weights]))
        # An entry and its mirror image are now neighbours. The first takes both weights.
        same = keys[1:] == keys[:-1]
        none = xp.zeros_like(same[:1])
        added = xp.where(xp.concat([same, none]), xp.roll(weights, -1), 0.0)
        weights = xp.where(xp.concat([none, same]), 0.0, weights + added)
    keys, weights = ordered(keys, weights)
    return keys % n, weights, xp.searchsorted(keys, backend.arange(n + 1) * n)


def sum_tree(backend: Backend, M: CSR) -> tuple[tuple[Any, Any], ...]:
    """Return M as a product of matrices with padded rows, which are applied in turn.

    The first sums short pieces of each row, and the others add those up. So a hub widens nothing,
    and graphs of one size have few shapes among them.
    """
    levels, starts, width = [], M.starts.astype(np.int64), _PIECE
    weights, columns, n = M.weights, M.columns, len(starts) - 1
    while True:
        pieces = np.maximum(-(-np.diff(starts) // width), 1)
        firsts, count = np.r_[0, np.cumsum(pieces)], int(pieces.sum())
        length = n if count == n else n * backend.padded_size(-(-4 * count // n), "any") // 4
        bounds = backend.asarray(starts), backend.asarray(firsts)
        pad = backend.compile(_pieces)
        levels.append(pad(backend, weights, columns, *bounds, length=length, width=width))
        if count == n:
            return tuple(levels)
        starts, width = firsts, _PIECES
        weights, columns = backend.compile(_identity)(backend, weights, length=length)


def _identity(backend: Backend, like: Any, *, length: int) -> tuple[Any, Any]:
    return backend.zeros((length,), like) + 1, backend.arange(length)


def _pieces(
    backend: Backend,
    weights: Any,
    columns: Any,
    starts: Any,
    firsts: Any,
    *,
    length: int,
    width: int,
) -> tuple[Any, Any]:
    """Row i's pieces are numbered from `firsts[i]`."""
    xp, pieces = backend.xp, backend.arange(length)
    rows = xp.searchsorted(firsts[1:-1], pieces, side="right")
    begin = backend.rows(starts, rows) + width * (pieces - backend.rows(firsts, rows))
    entries = begin[:, None] + backend.arange(width)
    used = entries < backend.rows(starts, rows + 1)[:, None]
    entries = xp.where(used, entries, 0)
    return backend.rows(columns, entries), xp.where(used, backend.rows(weights, entries), 0.0)


def csr_of_rows(indices: np.ndarray, values: np.ndarray, n_columns: int) -> csr_array:
    """Return the matrix with the nonzero `values[i]` of row i in the columns `indices[i]`."""
    used = values != 0
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    index = np.int32 if max(n_columns, starts[-1]) < 2**31 else np.int64  # as scikit-learn wants
    columns = indices.astype(index, copy=False)[used]
    return csr_array((values[used], columns, starts.astype(index)), shape=(len(values), n_columns))
