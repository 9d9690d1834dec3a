"""Feeding the device batches of a bounded size and of few shapes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..backends import Array, Backend, compiled, overwrites

Table = TypeVar("Table", bound=tuple[Any, ...])  # a named tuple of arrays with the same rows


def batch_lengths(backend: Backend, count: int, size: int) -> list[int]:
    """Return lengths of at most `size` that cover `count` rows. The last may be padded."""
    if backend.padded_size(size, "any") > size:
        size = backend.padded_size(size, "any") // 2
    whole, rest = divmod(count, size)
    return [size] * whole + ([min(backend.padded_size(rest, "rows"), size)] if rest else [])


def table_places(backend: Backend, rows: range) -> Array:
    """Return a column with a block's places, then room for a spare row."""
    length = backend.padded_size(len(rows), "rows") + 1
    return numbers(backend, rows.start, rows.stop, length=length)


def worth_shrinking(backend: Backend, n_unconverged: int, count: int, fraction: float) -> bool:
    """Whether to copy the unconverged rows out: it pays below this fraction of the batch."""
    return n_unconverged <= fraction * count and not backend.keeps_shapes


def in_batches(
    backend: Backend, function: Callable[[Array], Sequence[Array]], rows: range, size: int
) -> list[Array]:
    """Join a row-wise function's results. It gets the rows' numbers in a column."""
    parts, start = [], rows.start
    for length in batch_lengths(backend, len(rows), size):
        parts.append(function(numbers(backend, start, rows.stop, length=length)))
        start += length
    return join_batches(backend, parts, count=len(rows))


@compiled
def numbers(backend: Backend, start: int, stop: int, *, length: int) -> Array:
    """Return a column of start, start + 1, …, in which stop − 1 repeats to fill it."""
    found = start + backend.arange(length)[:, None]
    return backend.xp.where(found < stop, found, stop - 1)


@compiled
def join_batches(backend: Backend, parts: list[Sequence[Array]], *, count: int) -> list[Array]:
    """Return the first `count` rows of each array of the parts, padded to the widest."""
    found = []
    for arrays in map(list, zip(*parts, strict=True)):
        if arrays[0].ndim == 2:
            width = max(x.shape[1] for x in arrays)
            arrays = [to_width(backend, x, width) for x in arrays]
        found.append(backend.join(arrays)[:count, ...])
    return found


def to_width(backend: Backend, x: Array, width: int) -> Array:
    """Cut x, or pad it with zeros, to `width` columns."""
    if width <= x.shape[1]:
        return x[:, :width]
    return backend.xp.concat([x, backend.zeros((x.shape[0], width - x.shape[1]), x)], axis=1)


@compiled
def batch_rows(
    backend: Backend, order: Array, start: int, count: int, *, length: int
) -> tuple[Array, Array]:
    """Return the rows of a table to read and to write for a batch of `order[:count]`.

    Those that only pad the batch read a real row, and write to the table's last, which is spare.
    """
    rows = backend.rows(order, numbers(backend, start, count, length=length)[:, 0])
    real = start + backend.arange(length) < count
    return rows, backend.xp.where(real, rows, order.shape[0] - 1)


@compiled
def select(backend: Backend, table: Table, rows: Array) -> Table:
    return type(table)(*(backend.rows(x, rows) for x in table))


@compiled
@overwrites("x")
def overwrite_rows(backend: Backend, x: Array, rows: Array, new: Array) -> Array:
    return backend.set_rows(x, rows, new)


@compiled
@overwrites("table")
def replace(backend: Backend, table: Table, rows: Array, new: Table) -> Table:
    pairs = zip(table, new, strict=True)
    return type(table)(*(backend.set_rows(x, rows, part) for x, part in pairs))
