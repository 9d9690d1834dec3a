"""Runs blocks of samples: in turn, on threads or on Dask. Internal, apart from `Execution`."""

from ._batches import (
    batch_lengths,
    batch_rows,
    in_batches,
    join_batches,
    numbers,
    overwrite_rows,
    replace,
    select,
    table_places,
    to_width,
    worth_shrinking,
)
from ._checkpoint import digest_of
from ._runner import Execution, Runner, Shared, progress_bar
