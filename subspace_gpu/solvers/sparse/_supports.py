"""The host's record of a block's sparse coefficients."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Supports:
    """A block's coefficients on the host: nonzeros first, then zeros at the sample's own index."""

    rows: np.ndarray
    sizes: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def empty(cls, rows: np.ndarray, dtype: np.dtype) -> "Supports":
        return cls(rows, np.zeros_like(rows), rows[:, None].copy(), np.zeros((len(rows), 1), dtype))

    def load(self, which: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        values = to_width(self.values[which], width)
        indices = np.where(
            values != 0, to_width(self.indices[which], width), self.rows[which, None]
        )
        return indices, values

    def store(self, which: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
        self.sizes[which] = np.count_nonzero(values, axis=1)
        width = max(self.values.shape[1], self.sizes.max())
        self.indices, self.values = to_width(self.indices, width), to_width(self.values, width)
        order = np.argsort(values == 0, axis=1, kind="stable")[:, :width]
        self.indices[which] = to_width(np.take_along_axis(indices, order, axis=1), width)
        self.values[which] = to_width(np.take_along_axis(values, order, axis=1), width)


def to_width(x: np.ndarray, width: int) -> np.ndarray:
    """Cut x, or pad it with zeros, to `width` columns."""
    if width <= x.shape[1]:
        return x[:, :width]
    return np.hstack([x, np.zeros((len(x), width - x.shape[1]), x.dtype)])
