"""Data that reaches the device a chunk at a time, so that it may be larger than memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, to_host
from ._checks import as_floats, check_matrix
from ._placing import place, rows_of

_CHUNK_ENTRIES = 2**22


class Chunks:
    """Checked rows, read on demand in their working type."""

    def __init__(
        self, X: Any, name: str, backend: Backend, dtype: str | None, normalize: bool
    ) -> None:
        self.backend, self.normalize = backend, normalize
        if isinstance(X, np.memmap) and X.ndim == 2 and X.size:
            self.X, self.shape = X, X.shape
            for rows in self.split(np.arange(len(X))):  # find a bad row before the work starts
                check_matrix(X[rows[0] : rows[-1] + 1], name, first_row=rows[0])
        else:
            with backend_of(X).scope():
                self.X = check_matrix(X, name)
            self.shape = tuple(self.X.shape)
        self.dtype = np.dtype(dtype or ("f8" if str(self.X.dtype).endswith("float64") else "f4"))

    def split(self, order: np.ndarray, multiple: int = 1) -> Iterator[np.ndarray]:
        size = max(_CHUNK_ENTRIES // self.shape[1] // multiple, 1) * multiple
        return (order[start : start + size] for start in range(0, len(order), size))

    def read(self, rows: np.ndarray) -> Array:
        source = backend_of(self.X)
        with source.scope():
            plain = issparse(self.X) or isinstance(self.X, np.ndarray)
            chunk = self.X[rows] if plain else rows_of(source, self.X, rows)
        if isinstance(self.X, np.memmap):
            chunk = as_floats(chunk)
        return place(chunk, self.backend, self.dtype.name, self.normalize)

    def map(self, function: Callable[[Array], Sequence[Array]]) -> list[np.ndarray]:
        """The results of a row-wise function on all rows, on the host."""
        chunks = self.split(np.arange(self.shape[0]))
        parts = [[to_host(x) for x in function(self.read(rows))] for rows in chunks]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]
