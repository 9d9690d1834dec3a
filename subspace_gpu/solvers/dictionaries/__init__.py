"""The atoms that the block solvers scan, and which kind a solver gets. Internal."""

import numpy as np
from scipy.sparse import issparse

from ..._warnings import warn
from ...backends import Array, Backend, compiled
from ...execution import Runner
from ...samples import in_columns
from ._base import Dictionary, Metric, Picks, Query, WholeDictionary, nearest, residual_of
from ._dense import DenseDictionary, StackedDictionary
from ._given import GivenDictionary, SparseGivenDictionary
from ._half import half_precision_error
from ._local import Cells, LocalDictionary, find_cells
from ._sparse import SparseDictionary

_MANY_MINUTES = 4e12  # multiply-adds in a scan, with 100 more for selecting each score
_GPU_SPEEDUP = 50
_WORTH_A_COPY = 0.95  # the fraction of columns in use
_LOCAL_FROM, _USUAL_SIZE = 12_000, 2048


def usual_dictionary_size(n_samples: int) -> int | None:
    """Return the size for the models that choose it themselves."""
    return _USUAL_SIZE if n_samples >= _LOCAL_FROM else None


def make_dictionary(
    runner: Runner,
    X: Array,
    size: int | None,
    metric: Metric = "angle",
    *,
    cached: bool = True,
    centred: bool = False,
) -> Dictionary:
    """Return `size` atoms for each sample, near it by `metric`. A sparse X can be `centred`."""
    backend, local = runner.backend, size is not None and size < X.shape[0]
    cache_size = runner.execution.cache_size if cached and not local else 0
    if issparse(X):
        whole: WholeDictionary = SparseDictionary(backend, X, cache_size, centred)
    else:
        whole = DenseDictionary(backend, X if local else _used_columns(backend, X), cache_size)
    if size is None:
        _warn_if_slow(backend, X)
    if size is None or not local:
        return whole
    # Rounding could give a resumed fit other cells, so a checkpoint keeps them.
    cells = runner.once("cells", lambda: find_cells(runner, X, size, metric))
    return LocalDictionary(whole, Cells(*cells))


def _used_columns(backend: Backend, X: Array) -> Array:
    """Return X without its zero columns, such as images' margins, if that is worth a copy."""
    (used,) = backend.read(_nonzero_columns(backend, X))
    return in_columns(X, np.flatnonzero(used)) if 0 < used.mean() < _WORTH_A_COPY else X


@compiled
def _nonzero_columns(backend: Backend, X: Array) -> Array:
    return backend.xp.any(X != 0, axis=0)


def _warn_if_slow(backend: Backend, X: Array) -> None:
    n = X.shape[0]
    work = n * n * (100 + (X.nnz / n if issparse(X) else X.shape[1]))
    if work > _MANY_MINUTES * (_GPU_SPEEDUP if backend.is_gpu else 1):
        warn(
            f"Comparing all pairs of {n:,} samples will take minutes or more. With "
            f"dictionary_size={_USUAL_SIZE} each draws on that many others, and the time is linear."
        )
