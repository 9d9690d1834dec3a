"""From coefficients C to a symmetric, nonnegative graph W."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array, issparse

from .._options import Option, documented, from_dict, option
from ..backends import Array, Backend, backend_of, compiled, require_finite, slices
from ..execution import join_batches
from ..samples import check_square, rescale, unit_rows
from ..solvers import (
    SparseRows,
    check_rows,
    dense_rows,
    require_squares,
    sparse_rows,
    thresholding,
    usual_dictionary_size,
)
from ._graph import Graph

Affinity = Literal["plain", "pruned", "sharp", "strongest", "angles"] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What is done to each row of |C|, in this order, before W = A + Aᵀ."""

    angles: bool = option(False, "Replace C by the cosines between its samples' eigenvectors.")
    positive: bool = option(False, "Take only the entries that were positive.")
    keep: int | None = option(None, "Keep so many of the largest.")
    mass: float | None = option(None, "Keep the largest up to this fraction.", above=0, most=1)
    power: float = option(1.0, "Raise them to this power.", above=0)
    scale: Literal["max", "sum"] | None = option(None, "Scale this to 1.")


_PRESETS = {
    "plain": Recipe(),
    "pruned": Recipe(keep=10, power=2, scale="max"),
    "sharp": Recipe(keep=10, power=2, scale="sum"),  # every row weighs the same
    "strongest": Recipe(keep=5, power=1.5, scale="sum"),
    "angles": Recipe(angles=True, keep=10, power=4),
}


def recipe_of(affinity: Affinity) -> Recipe:
    """Return what the parameter `affinity` stands for."""
    if isinstance(affinity, Mapping):
        return from_dict(Recipe, affinity, "affinity")
    if isinstance(affinity, str) and affinity in _PRESETS:
        return _PRESETS[affinity]
    names = ", ".join(map(repr, _PRESETS))
    advice = " To cut a graph of your own, call subspace_gpu.spectral.spectral_clustering(W, K)."
    raise ValueError(
        f"affinity must be {names} or a dict of options, got {affinity!r}."
        + (advice if str(affinity) == "precomputed" else "")
    )


@documented(
    affinity=Option(
        """How coefficients become a graph. "plain" is |C| + |C|ᵀ. A dict says what to do to the
        magnitudes in each row of C first, in this order: replace C by the cosines of the `angles`
        between the rows of its leading eigenvectors, which takes n × n memory and n³ time; take
        only the entries that were `positive`; `keep` the largest by count, or by their fraction of
        the `mass`; raise them to a `power`; `scale` the "max" or "sum" to 1. Pruning drops the
        diagonal. "pruned" is {"keep": 10, "power": 2, "scale": "max"}, and "sharp" the same with
        "sum". "strongest" is {"keep": 5, "power": 1.5, "scale": "sum"}. "angles", which suits
        faces, is {"angles": True, "keep": 10, "power": 4}.""",
        '"plain", "pruned", "sharp", "strongest", "angles" or dict',
    )
)
def affinity_matrix(C: Any, affinity: Affinity = "plain") -> Any:
    """Return the graph of a coefficient matrix.

    Parameters
    ----------
    C : array, SciPy sparse matrix or SparseRows, of shape (n, n)
    {parameters}

    Returns
    -------
    W : `scipy.sparse.csr_array` if C is sparse or `keep` is given, else an array like C, which
        keeps its gradient.
    """
    recipe = recipe_of(affinity)
    backend = backend_of(C.values if isinstance(C, SparseRows) else C)
    with backend.scope():
        if isinstance(C, SparseRows):
            check_square(C.tocsr(), "C")
            C = check_rows(backend, C)
        elif recipe.keep or not backend.needs_gradient(C):
            C = check_square(C, "C")
        elif recipe.angles:
            raise ValueError("The affinity of angles has no gradient. Detach C, or take another.")
        elif C.ndim != 2 or C.shape[0] != C.shape[1]:  # its numbers may be hidden by a trace
            raise ValueError(f"C must be square, got shape {tuple(C.shape)}.")
        A = edge_weights(backend, sparse_rows(backend, C) if issparse(C) else C, recipe)
        if not isinstance(A, SparseRows):
            return A + A.mT
    A = A.tocsr()
    return csr_array(A + A.T)


def build_graph(backend: Backend, C: Any, recipe: Recipe) -> Graph:
    """Return the graph of a solver's coefficients, on their device."""
    A = edge_weights(backend, C, recipe)
    if isinstance(A, SparseRows):
        return Graph(backend, backend.compress(*A, mirrored=True))
    return Graph(backend, A + A.mT)


def edge_weights(backend: Backend, C: Any, recipe: Recipe) -> Any:
    """Return the A of W = A + Aᵀ, as `SparseRows` if C is such or the recipe has `keep`."""
    C = _cosines(backend, C) if recipe.angles else C
    indices, values = C if isinstance(C, SparseRows) else (None, C)
    if indices is None and not recipe.keep:
        squares = 6.5 if recipe.mass else 4.8
        require_squares(backend, values, squares, "An affinity with no `keep`", copies=0)
    n, width = values.shape
    parts: list[Sequence[Array]] = []
    weigh = _weigh if backend.needs_gradient(values) else backend.compile(_weigh)
    for rows in slices(n, backend.sizes.scores // width if recipe.keep else n):
        columns = None if indices is None else indices[rows, :]
        parts.append(weigh(backend, columns, values[rows, :], rows.start, recipe=recipe))
    indices, A = join_batches(backend, parts, count=n) if len(parts) > 1 else parts[0]
    return A if indices is None else SparseRows(indices, A)


def _cosines(backend: Backend, C: Any) -> Array:
    """Return the cosines between the rows of V√Λ, for the positive eigenvalues Λ of C + Cᵀ.

    With a zero diagonal only the leading ones are positive, so no rank has to be chosen.
    """
    values = C.values if isinstance(C, SparseRows) else C
    require_squares(backend, values, 7, "The affinity of angles", copies=0)
    if isinstance(C, SparseRows):
        C = dense_rows(backend, SparseRows(*map(backend.asarray, C)), values.shape[0])
    C = rescale(backend, C)[0]
    eigenvalues, V = backend.eigh(C + C.mT)
    require_finite(backend, eigenvalues, "The eigendecomposition of the coefficients")
    return _cosines_of_rows(backend, V, eigenvalues)


@compiled
def _cosines_of_rows(backend: Backend, V: Array, eigenvalues: Array) -> Array:
    xp, rounding = backend.xp, 16 * backend.eps(V) * backend.xp.max(backend.xp.abs(eigenvalues))
    V = V * xp.sqrt(xp.where(eigenvalues > rounding, eigenvalues, 0.0))
    squares = xp.vecdot(V, V)[:, None]
    V = V / xp.sqrt(xp.where(squares > rounding, squares, xp.inf))  # a lone sample has no angle
    return V @ V.mT


def _weigh(
    backend: Backend, indices: Array, values: Array, first_row: int, *, recipe: Recipe
) -> tuple[Array, Array]:
    xp = backend.xp
    A = backend.at_least(values, 0.0) if recipe.positive else xp.abs(values)
    columns = backend.arange(A.shape[1]) if indices is None else indices
    if recipe.keep or recipe.mass:
        A = xp.where(columns == first_row + backend.arange(A.shape[0])[:, None], 0.0, A)
    if recipe.keep:
        kept = backend.top_k(A, min(recipe.keep, A.shape[1]))
        indices, A = kept if indices is None else backend.take(indices, kept), backend.take(A, kept)
    if recipe.mass:  # the fewest largest entries that reach the fraction
        ordered = -xp.sort(-A, axis=1)
        sums = xp.cumulative_sum(ordered, axis=1)
        needed = sums - ordered < recipe.mass * sums[:, -1:]
        A = xp.where(xp.min(xp.where(needed, ordered, xp.inf), axis=1, keepdims=True) <= A, A, 0.0)
    if recipe.scale:  # first, so that the power cannot underflow
        peak = xp.max(A, axis=1, keepdims=True)
        A = A / xp.where(peak > 0, peak, 1.0)
    if recipe.power < 1:  # its slope at zero is infinite
        A = xp.where(A > 0, xp.where(A > 0, A, 1.0) ** recipe.power, 0.0)
    elif recipe.power > 1:
        A = A**recipe.power
    if recipe.scale == "sum":
        A = A / backend.at_least(xp.sum(A, axis=1, keepdims=True), 1.0)
    return indices, A


# A graph of squared cosines in linear memory.
#
# Among coefficients in a learned basis, the cosines within a cluster are only a little larger than
# those across. Many weak edges show that where a few strong ones do not, and a fixed set of rows
# stands in for all of them. Each counts for the rows nearest to it, as in Zhang and Kwok's
# density-weighted Nyström method, so that the luck of the draw matters little.

_LANDMARKS = 384
_NEIGHBOURS_FRACTION = 0.05  # of the graph's weight; they follow a cluster that curves


def kernel_graph(backend: Backend, V: Array, recipe: Recipe, rng: np.random.Generator) -> Graph:
    """Join each row of V to the landmarks, and to the neighbours that `recipe` keeps."""
    V, n = unit_rows(backend, V)[0], V.shape[0]
    if n == 1:
        return Graph(backend, V @ V.mT)
    size = usual_dictionary_size(n)
    nearest = thresholding(V, n_neighbors=recipe.keep or 1, dictionary_size=size).coefficients
    landmarks = backend.asarray(np.sort(rng.permutation(n)[:_LANDMARKS]))
    edges = _edges(backend, V, landmarks, *edge_weights(backend, nearest, recipe))
    return Graph(backend, backend.compress(*edges, mirrored=True))


@compiled
def _edges(
    backend: Backend, V: Array, landmarks: Array, neighbours: Array, weights: Array
) -> SparseRows:
    xp, tiny = backend.xp, backend.tiny(V)
    squares = (V @ backend.rows(V, landmarks).mT) ** 2
    closest = backend.top_k(squares, 1) == backend.arange(landmarks.shape[0])
    squares *= xp.sum(xp.astype(closest, V.dtype), axis=0)
    squares = xp.where(landmarks == backend.arange(V.shape[0])[:, None], 0.0, squares)
    weights = weights * (_NEIGHBOURS_FRACTION * xp.sum(squares) / (xp.sum(weights) + tiny))
    # A neighbour that is also a landmark has its edge already.
    places = xp.searchsorted(landmarks, neighbours) % landmarks.shape[0]
    weights = xp.where(backend.rows(landmarks, places) == neighbours, 0.0, weights)
    indices = xp.concat([xp.broadcast_to(landmarks, squares.shape), neighbours], axis=1)
    return SparseRows(indices, xp.concat([squares, weights], axis=1))
