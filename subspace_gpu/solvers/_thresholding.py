"""Thresholding-based subspace clustering: no optimisation, only the nearest neighbours."""

from functools import partial
from typing import Any

from scipy.sparse import issparse

from .._options import Option
from ..backends import Array, Backend, backend_of, compiled
from ..execution import Execution, Runner, in_batches
from ..samples import centred, densify, unit_rows
from ._objective import significant
from ._problem import prepare, solver
from ._result import Result, SparseRows
from .dictionaries import Metric, make_dictionary, nearest

_FLOOR = 1e-3


@solver(
    n_neighbors=Option(
        """The number of neighbours that each sample is joined to. By angle, orthogonal samples are
        never joined."""
    ),
    metric=Option(
        """How nearness is measured. "angle" is between lines, so x is next to −x, and an edge
        weighs exp(−2·angle). "cosine" keeps the signs, as centred data needs. "euclidean" keeps the
        lengths too, for blobs and curves, and counts as affine. With these two an edge weighs its
        margin over the first sample that is left out."""
    ),
    span=Option(
        """Take nearest subspace neighbours (NSN), in a span of up to this dimension. Each next one
        has the longest projection on the span of the sample and those before it. Edges weigh 1."""
    ),
)
def thresholding(
    X: Any,
    *,
    n_neighbors: int = 10,
    metric: Metric = "angle",
    span: int | None = None,
    dictionary_size: int | None = None,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Join each sample to its nearest neighbours.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`. They are a graph, and X ≈ C @ X does not hold.

    References
    ----------
    Heckel and Bölcskei, "Robust subspace clustering via thresholding", 2015, arXiv:1307.4891.

    Park, Caramanis and Sanghavi, "Greedy subspace clustering", 2014, arXiv:1410.8864.
    """
    if span is not None and (metric != "angle" or dictionary_size is not None):
        raise ValueError("span needs metric='angle', and takes no dictionary_size.")
    X = prepare(backend, X, sparse=True).X
    settings: dict[str, Any] = {"n_neighbors": n_neighbors, "span": span, "model": "thresholding"}
    settings |= {
        "metric": None if metric == "angle" else metric,
        "dictionary_size": dictionary_size,
    }
    with Runner(backend, X, execution, verbose, **settings) as runner:
        if span is not None:
            return Result(coefficients=_subspace_neighbours(runner, X, n_neighbors, span))
        if metric == "cosine":
            X = unit_rows(backend_of(X), X)[0]
        elif metric == "euclidean" and not issparse(X):
            X = centred(backend, X)[0]
        dictionary = make_dictionary(runner, X, dictionary_size, metric, cached=issparse(X))
        if metric == "angle":
            indices, products = nearest(runner, dictionary, n_neighbors)
            weights = _by_angle(backend, indices, products, dictionary.squared_norms)
        else:
            picks = nearest(runner, dictionary, n_neighbors + 1, metric)
            indices, weights = _by_margin(backend, *picks, count=n_neighbors)
    return Result(coefficients=SparseRows(indices, weights))


@compiled
def _by_margin(
    backend: Backend, indices: Array, scores: Array, *, count: int
) -> tuple[Array, Array]:
    """Weigh the nearest about 1. A floor keeps neighbours that tie with the one left out."""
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


def _subspace_neighbours(runner: Runner, X: Array, count: int, span: int) -> SparseRows:
    """Return each sample's neighbours in the order of their choice."""
    backend, count = runner.backend, min(count, X.shape[0] - 1)
    X = unit_rows(backend, backend.asarray(densify(X)) if issparse(X) else X)[0]
    span = min(span, count)
    size = max(1, backend.sizes.scores // max(X.shape[0], span * X.shape[1]))
    greedy = partial(_greedy, backend, X, count=count, span=span)
    return SparseRows(*runner.run("neighbours", partial(in_batches, backend, greedy, size=size)))


@compiled
def _greedy(
    backend: Backend, X: Array, diagonal: Array, *, count: int, span: int
) -> tuple[Array, Array]:
    """`energy` is each atom's squared projection on the span, and −2 or less once it is taken."""
    xp, rounding = backend.xp, 16 * backend.eps(X)
    taken = backend.zeros(diagonal.shape, X) - 4

    def grow(k: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, energy, chosen = state
        last = backend.take(chosen, 0 * diagonal + k)
        x = backend.rows(X, last)
        for _ in range(2):  # once more makes it orthogonal up to rounding
            x = x - x @ basis.mT @ basis
        square = xp.sum(x * x, axis=2)
        direction = x[:, 0, :] / xp.sqrt(xp.where(square > rounding, square, xp.inf))
        energy = backend.put(energy + (direction @ X.mT) ** 2, last, taken)
        chosen = backend.set_slice(chosen, k + 1, backend.top_k(energy, 1)[:, 0])
        return backend.set_slice(basis, k, direction), energy, chosen

    basis = backend.zeros((diagonal.shape[0], span, X.shape[1]), X)
    start = (
        basis,
        backend.zeros((diagonal.shape[0], X.shape[0]), X),
        xp.concat([diagonal] * (span + 1), axis=1),
    )
    _, energy, chosen = backend.repeat(span, grow, start)
    # The span is now fixed, so the rest are chosen at once.
    rest = backend.top_k(energy, count - span + 1)
    indices = xp.concat([chosen[:, 1:span], rest], axis=1)
    return indices, xp.ones_like(indices, dtype=X.dtype)
