"""Runs blocks of samples: in turn, on threads or on Dask. Internal, apart from `Execution`."""

from ._batches import in_batches, pad_rows
from ._runner import Execution, Runner, Shared, progress_bar

__all__ = ["Execution", "Runner", "Shared", "in_batches", "pad_rows", "progress_bar"]
