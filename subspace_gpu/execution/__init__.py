"""Runs blocks of samples: in turn, on threads or on Dask. Internal, apart from `Execution`."""

from ._batches import (
    batch_lengths,
    batch_rows,
    in_batches,
    joined,
    numbers,
    replace,
    select,
    to_width,
)
from ._runner import Execution, Runner, Shared, progress_bar

__all__ = [
    "Execution",
    "Runner",
    "Shared",
    "batch_lengths",
    "batch_rows",
    "in_batches",
    "joined",
    "numbers",
    "progress_bar",
    "replace",
    "select",
    "to_width",
]
