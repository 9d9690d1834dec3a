"""Thresholding-based subspace clustering: no optimisation, only the smallest angles."""

from ..._checks import check_count
from ...backends import Array, Backend, compiled, on_device
from ...execution import Execution, Runner
from .._data import prepare
from .._result import Result, SparseRows
from .._weights import significant
from ._dictionary import Dictionary
from ._neighbors import nearest


@on_device
def thresholding(
    X: Array, *, n_neighbors: int = 10, execution: Execution | None = None, verbose: bool = False
) -> Result:
    """Join each sample to those most correlated with it, with the weight exp(−2·angle).

    Parameters
    ----------
    X : array of shape (n, p)
    n_neighbors : int
        Samples that each is joined to. Orthogonal ones are never joined.
    execution : Execution, optional
        Threads, the cache, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`. They are a graph, and X ≈ C @ X does not hold.

    References
    ----------
    Heckel and Bölcskei, "Robust subspace clustering via thresholding", 2015.
    """
    n_neighbors = check_count("n_neighbors", n_neighbors)
    backend, X, _ = prepare(X)
    with Runner(
        backend, X, execution, verbose, model="thresholding", n_neighbors=n_neighbors
    ) as runner:
        dictionary = Dictionary(backend, X, 0)
        indices, products = nearest(runner, dictionary, n_neighbors)
    weights = _by_angle(backend, indices, products, dictionary.squared_norms)
    return Result(coefficients=SparseRows(indices, weights))


@compiled
def _by_angle(backend: Backend, indices: Array, products: Array, squared_norms: Array) -> Array:
    xp, norms = backend.xp, backend.xp.sqrt(squared_norms)
    products = significant(backend, products, squared_norms[:, None])
    lengths = backend.at_least(norms[:, None] * backend.rows(norms, indices), backend.tiny(norms))
    angles = xp.acos(backend.clip(products / lengths, 0.0, 1.0))
    return xp.where(products > 0, xp.exp(-2 * angles), 0.0)
