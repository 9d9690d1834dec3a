"""From coefficients C to a symmetric, nonnegative graph W."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from scipy.sparse import csr_array, issparse

from .._checks import check_choice, check_count, check_flag, check_number
from ..backends import Array, Backend, backend_of, compiled
from ..samples import check_square
from ..solvers import SparseRows, require_squares, sparse_rows
from ._graph import Graph


@dataclass(frozen=True)
class Recipe:
    """What is done to each row of |C|, in this order, before W = A + Aᵀ."""

    positive: bool = False
    keep: int | None = None
    mass: float | None = None
    power: float = 1.0
    scale: str | None = None

    def __post_init__(self) -> None:
        check_flag("affinity's positive", self.positive)
        if self.keep is not None:
            check_count("affinity's keep", self.keep)
        if self.mass is not None:
            check_number("affinity's mass", self.mass, above=0, most=1)
        check_number("affinity's power", self.power, above=0)
        check_choice("affinity's scale", self.scale, (None, "max", "sum"))


PRESETS = {"plain": Recipe(), "pruned": Recipe(keep=10, power=2, scale="max")}
# As "pruned", but every row weighs the same.
SHARP: dict[str, Any] = {"keep": 10, "power": 2, "scale": "sum"}


def recipe_of(affinity: Any) -> Recipe:
    if isinstance(affinity, Mapping):
        for option in affinity:
            check_choice("An affinity option", option, [field.name for field in fields(Recipe)])
        return Recipe(**affinity)
    if isinstance(affinity, str) and affinity in PRESETS:
        return PRESETS[affinity]
    names = ", ".join(map(repr, PRESETS))
    advice = " To cut a graph of your own, call subspace_gpu.spectral.spectral_clustering(W, K)."
    raise ValueError(
        f"affinity must be {names} or a dict of options, got {affinity!r}."
        + (advice if isinstance(affinity, str) and affinity == "precomputed" else "")
    )


def affinity_matrix(C: Any, affinity: str | Mapping[str, Any] = "plain") -> Any:
    """Return the graph of a coefficient matrix.

    Parameters
    ----------
    C : array, SciPy sparse matrix or SparseRows, of shape (n, n)
    affinity : "plain", "pruned" or dict
        "plain" is |C| + |C|ᵀ, and "pruned" is {"keep": 10, "power": 2, "scale": "max"}.
        A dict says what to do to each row of |C| first, in this order:
        take only the entries that were `positive`; `keep` its largest by count, or by their share
        of its `mass`; raise them to a `power`; `scale` its "max" or "sum" to 1. Pruning drops the
        diagonal.

    Returns
    -------
    W : `scipy.sparse.csr_array` if C is sparse or `keep` is given, else an array like C.
    """
    recipe = recipe_of(affinity)
    backend = backend_of(C.values if isinstance(C, SparseRows) else C)
    with backend.scope():
        if not isinstance(C, SparseRows):
            C = check_square(C, "C")
        A = weighed(backend, sparse_rows(backend, C) if issparse(C) else C, recipe)
        if not isinstance(A, SparseRows):
            return A + A.mT
    A = A.tocsr()
    return csr_array(A + A.T)


def build_graph(backend: Backend, C: Any, recipe: Recipe) -> Graph:
    """The graph of a solver's coefficients, on their device."""
    A = weighed(backend, C, recipe)
    if isinstance(A, SparseRows):
        return Graph(backend, backend.compress(*A, mirrored=True))
    return Graph(backend, A + A.mT)


def weighed(backend: Backend, C: Any, recipe: Recipe) -> Any:
    indices, values = C if isinstance(C, SparseRows) else (None, C)
    if indices is None and recipe.mass and not recipe.keep:
        require_squares(backend, values, 6.5, "An affinity with `mass` and no `keep`", copies=0)
    indices, A = _weigh(backend, indices, values, recipe=recipe)
    return A if indices is None else SparseRows(indices, A)


@compiled
def _weigh(
    backend: Backend, indices: Array, values: Array, *, recipe: Recipe
) -> tuple[Array, Array]:
    xp = backend.xp
    A = backend.at_least(values, 0.0) if recipe.positive else xp.abs(values)
    columns = backend.arange(A.shape[1]) if indices is None else indices
    if recipe.keep or recipe.mass:
        A = xp.where(columns == backend.arange(A.shape[0])[:, None], 0.0, A)
    if recipe.keep:
        kept = backend.top_k(A, min(recipe.keep, A.shape[1]))
        indices, A = kept if indices is None else backend.take(indices, kept), backend.take(A, kept)
    if recipe.mass:  # the fewest largest entries that reach the share
        ordered = -xp.sort(-A, axis=1)
        sums = xp.cumulative_sum(ordered, axis=1)
        needed = sums - ordered < recipe.mass * sums[:, -1:]
        A = xp.where(xp.min(xp.where(needed, ordered, xp.inf), axis=1, keepdims=True) <= A, A, 0.0)
    if recipe.scale:  # first, so that the power cannot underflow
        peak = xp.max(A, axis=1, keepdims=True)
        A = A / xp.where(peak > 0, peak, 1.0)
    if recipe.power != 1:
        A = A**recipe.power
    if recipe.scale == "sum":
        A = A / backend.at_least(xp.sum(A, axis=1, keepdims=True), 1.0)
    return indices, A
