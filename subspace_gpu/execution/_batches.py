"""Feeding the device batches of a bounded size and of few shapes."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends import Array, Backend


def pad_rows(x: np.ndarray, size: int) -> np.ndarray:
    """Lengthen x to `size` rows by repeating its last, which keeps every index valid."""
    return x if len(x) == size else x[np.minimum(np.arange(size), len(x) - 1)]


def in_batches(
    backend: Backend,
    function: Callable[..., Sequence[Array]],
    arrays: Sequence[np.ndarray],
    size: int,
) -> list[np.ndarray]:
    """Apply a row-wise device function to host arrays, at most `size` rows at a time."""
    size = 1 << max(size, 1).bit_length() - 1
    parts = []
    for start in range(0, len(arrays[0]), size):
        count = min(size, len(arrays[0]) - start)
        length = backend.padded(count, least=min(size, 256))
        batch = (backend.asarray(pad_rows(x[start : start + size], length)) for x in arrays)
        parts.append([x[:count] for x in backend.read(*function(*batch))])
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
