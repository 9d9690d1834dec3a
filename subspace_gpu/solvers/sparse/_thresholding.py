"""Thresholding-based subspace clustering: no optimisation, only the smallest angles."""

import numpy as np

from ..._checks import check_count
from ...backends import Array, on_device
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
    squares = backend.read(dictionary.squared_norms)[0][:, None]
    products, norms = significant(products, squares), np.sqrt(squares[:, 0])
    cosines = products / np.maximum(norms[:, None] * norms[indices], backend.tiny(X))
    weights = np.exp(-2 * np.arccos(np.minimum(cosines, 1))) * (products > 0)
    return Result(coefficients=SparseRows(backend.asarray(indices), backend.asarray(weights)))
