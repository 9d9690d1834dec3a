"""Thresholding-based subspace clustering: no optimisation, only the nearest neighbours."""

from typing import Any

from scipy.sparse import issparse

from ..._checks import check_choice, check_count
from ...backends import Array, Backend, backend_of, compiled, on_device
from ...execution import Execution, Runner
from ...samples import centred, unit_rows
from .._result import Result, SparseRows
from .._weights import significant
from ..dictionaries import (
    METRICS,
    check_dictionary_size,
    make_dictionary,
    nearest,
    subspace_neighbours,
)
from ._blocks import prepare_blocks

_FLOOR = 1e-3


@on_device
def thresholding(
    X: Any,
    *,
    n_neighbors: int = 10,
    metric: str = "angle",
    span: int | None = None,
    dictionary_size: int | None = None,
    backend: str | None = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Join each sample to its nearest neighbours.

    Parameters
    ----------
    X : array or SciPy sparse matrix of shape (n, p)
    n_neighbors : int
        The number of neighbours that each sample is joined to. By angle, orthogonal samples are
        never joined.
    metric : {"angle", "cosine", "euclidean"}
        "angle" is between lines, so x is next to −x, and an edge weighs exp(−2·angle). "cosine"
        keeps the signs, as centred data needs, and "euclidean" the lengths too. With these two an
        edge weighs its margin over the first sample that is left out.
    span : int, optional
        Take nearest subspace neighbours (NSN): each next one has the longest projection on the
        span of the sample and those before it, which grows up to this dimension. Edges weigh 1.
    dictionary_size : int, optional
        How many other samples are searched for a sample's neighbours. They are those around it, and
        some at random, so the time is linear in n. By default all are searched.
    backend, device : str, optional
        Where to work. By default, where X is.
    execution : Execution, optional
        The settings for threads, the cached XXᵀ, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`. They are a graph, and X ≈ C @ X does not hold.

    References
    ----------
    Heckel and Bölcskei, "Robust subspace clustering via thresholding", 2015, arXiv:1307.4891.

    Park, Caramanis and Sanghavi, "Greedy subspace clustering", 2014, arXiv:1410.8864.
    """
    n_neighbors = check_count("n_neighbors", n_neighbors)
    check_choice("metric", metric, METRICS)
    size = check_dictionary_size(dictionary_size)
    target, X, _ = prepare_blocks(X, backend, device, execution)
    settings: dict[str, Any] = {"n_neighbors": n_neighbors, "dictionary_size": size}
    settings |= {"metric": None if metric == "angle" else metric}
    if span is not None:
        if metric != "angle" or size is not None:
            raise ValueError("span needs metric='angle', and takes no dictionary_size.")
        settings["span"] = check_count("span", span)
    with Runner(target, X, execution, verbose, model="thresholding", **settings) as runner:
        if span is not None:
            return Result(
                coefficients=SparseRows(*subspace_neighbours(runner, X, n_neighbors, span))
            )
        if metric == "cosine":
            X = unit_rows(backend_of(X), X)[0]
        elif metric == "euclidean" and not issparse(X):
            X = centred(target, X)[0]
        dictionary = make_dictionary(runner, X, size, metric, cached=issparse(X))
        if metric == "angle":
            indices, products = nearest(runner, dictionary, n_neighbors)
            weights = _by_angle(target, indices, products, dictionary.squared_norms)
        else:
            picks = nearest(runner, dictionary, n_neighbors + 1, metric)
            indices, weights = _by_margin(target, *picks, count=n_neighbors)
    return Result(coefficients=SparseRows(indices, weights))


@compiled
def _by_margin(
    backend: Backend, indices: Array, scores: Array, *, count: int
) -> tuple[Array, Array]:
    """The nearest weighs about 1. A floor keeps neighbours that tie with the one left out."""
    count = min(count, scores.shape[1])
    margins = scores[:, :count] - scores[:, -1:]
    return indices[:, :count], margins / (margins[:, :1] + 16 * backend.eps(scores)) + _FLOOR


@compiled
def _by_angle(backend: Backend, indices: Array, products: Array, squared_norms: Array) -> Array:
    xp, norms = backend.xp, backend.xp.sqrt(squared_norms)
    products = significant(backend, products, squared_norms[:, None])
    lengths = backend.at_least(norms[:, None] * backend.rows(norms, indices), backend.tiny(norms))
    angles = xp.acos(backend.clip(products / lengths, 0.0, 1.0))
    return xp.where(products > 0, xp.exp(-2 * angles), 0.0)
