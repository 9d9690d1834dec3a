"""Proximal gradient for the ℓ0 model, with O(nk) memory.

A step moves an atom outside the support by at most step·‖r‖·max‖x‖. Where the projection would not
keep an entry of that size, the support stays, and the step needs only its own small Gram matrix.
So only the other samples are scanned, and after the first few steps there are hardly any.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import svds

from .._options import Option
from ..backends import Array, Backend, compiled, slices
from ..execution import Execution, batch_lengths, replace, select, table_places
from ..prox import Entries, greedy_selection, leading, without_repeats
from ..samples import without_empty_columns
from ._coding import checkpoint_settings, prepare_one, start_of_block
from ._driver import Driver, Iterate
from ._objective import squared_errors
from ._problem import in_callers_units, solver
from ._result import Result, SparseRows
from ._ridge import ridge_coefficients, ridge_weight
from .dictionaries import Dictionary, Picks, Query, make_dictionary, residual_of

N_NONZERO = Option(
    "The most nonzeros in a row of C. Choose about the subspaces' dimension, or a little more."
)


@solver(
    n_nonzero=N_NONZERO,
    affine=Option("Make each row of C sum to one. It needs projected gradient steps."),
    refit_after=Option(
        """Gradient steps after which each step also jumps to the least-squares fit on its support.
        None gives the paper's steps throughout.""",
        least=0,
    ),
    start=Option(
        """An earlier result, or coefficients, to begin from. "ridge" takes the largest coefficients
        of ridge regression.""",
        'Result, array, sparse matrix or "ridge", optional',
    ),
)
def l0_proximal_gradient(
    X: Any,
    *,
    n_nonzero: int = 10,
    affine: bool = False,
    refit_after: int | None = 30,
    tol: float = 1e-4,
    max_iter: int = 100,
    dictionary_size: int | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Find a stationary point of ½‖xᵢ − cX‖² with at most `n_nonzero` nonzeros and cᵢ = 0.

    Steps of length 0.99/‖X‖₂² start from zero, and are projected by top-k, or by GSHP if `affine`.
    They soon settle on a support, then creep towards its least-squares fit. A sample stops
    when a step changes it by less than `tol`, relatively. The result's `objective` is the sum over
    the samples.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`.

    References
    ----------
    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291.
    """
    from_ridge = isinstance(start, str) and start == "ridge"
    data, start = prepare_one(backend, X, None, dictionary_size, None if from_ridge else start)
    X, n = data.X, data.X.shape[0]
    k = min(n_nonzero, n - 1, (dictionary_size or n) - 1)
    plain = max_iter if refit_after is None else refit_after
    driver = Driver(backend, "The ℓ0 solver", tol, max_iter, callback, verbose, "relative step", 1)
    # Plain steps can be short far from the limit, so no sample stops before it is refitted.
    driver.min_iter = plain + 1 if plain < max_iter else 0
    settings = checkpoint_settings(backend, data, start, dictionary_size, execution)
    settings |= {"model": "l0", "n_nonzero": k, "affine": affine, "refit_after": plain}
    settings |= {"start": "ridge"} if from_ridge else {}

    def result_of(*arrays: Array) -> Result:
        C = SparseRows(*atoms.by_sample(arrays[:2]))
        objective = float(squared_errors(backend, data, C).sum()) / 2
        return in_callers_units(Result(coefficients=C, objective=objective), data)

    most_rows = max(backend.sizes.scores // (k + 1) ** 2, 1)  # each holds a Gram matrix
    with driver.runner(X, execution, most_rows, **settings) as runner:
        if from_ridge:
            start = ridge_coefficients(
                runner, X, ridge_weight(backend, X), True, k, dictionary_size
            )
        atoms = make_dictionary(runner, X, dictionary_size, "euclidean" if affine else "angle")
        step = 0.99 / max(_squared_norm(backend, X), backend.tiny(atoms.squared_norms))
        iterates = partial(_iterates, atoms, k, affine, step, plain, driver.min_iter, tol, start)
        found = runner.run("coefficients", partial(driver.run, iterates, callback and result_of))
    if driver.is_timed:
        return driver.finish(result_of(*found), driver.history(join=np.max))
    change, n_iter = (backend.scalar(backend.xp.max(x)) for x in found[2:])  # all that blocks keep
    return driver.finish(result_of(*found), np.array([[n_iter, change]]))


class _State(NamedTuple):
    """A row for each sample of a block."""

    diagonal: Array
    support: Array
    c: Array
    change: Array  # in the last step, relatively
    steps: Array
    gram: Array  # of the sample and then its support


def _iterates(
    dictionary: Dictionary,
    k: int,
    affine: bool,
    step: float,
    plain: int,
    min_iter: int,
    tol: float,
    start: SparseRows | None,
    block: range,
) -> Iterator[Iterate]:
    backend, active = dictionary.backend, np.arange(len(block))
    longest = backend.scalar(backend.xp.max(dictionary.squared_norms)) ** 0.5
    table = _first_state(dictionary, k, start, dictionary.samples_at(table_places(backend, block)))
    for n_iter in count(1):
        rows = backend.places(active, "rows")
        state = select(backend, table, rows)
        if n_iter > max(plain, 1):
            state = _refit(backend, state, affine=affine)
        moved, may_change = _step_within_support(backend, state, step, longest, affine=affine)
        table = replace(backend, table, rows, moved)
        unsure = np.flatnonzero(backend.read(may_change)[0][: len(active)])
        size = batch_lengths(backend, max(len(unsure), 1), dictionary.batch_size)[0]
        for part in slices(len(unsure), size):
            places = backend.places(unsure[part], "rows")
            scanned = _step_with_scan(dictionary, select(backend, state, places), step, affine)
            table = replace(backend, table, backend.places(active[unsure[part]], "rows"), scanned)
        variables = partial(_variables, backend, table, count=len(block))
        yield Iterate(variables, partial(_worst_change, backend, table.change, len(block)))
        if n_iter >= min_iter:
            active = np.flatnonzero(backend.read(table.change)[0][: len(block)] > tol)


def _first_state(
    dictionary: Dictionary, k: int, start: SparseRows | None, diagonal: Array
) -> _State:
    backend, like, m = dictionary.backend, dictionary.squared_norms, diagonal.shape[0]
    if start is None:  # an empty slot is always scanned for, so no Gram matrix is read
        support, c = diagonal + backend.zeros((m, k), diagonal), backend.zeros((m, k), like)
        gram = backend.zeros((m, k + 1, k + 1), like)
    else:
        support, c = start_of_block(dictionary, start, diagonal, k)
        gram = dictionary.inner(residual_of(backend, diagonal, support, c)[0])
    return _State(diagonal, support, c, backend.zeros((m,), like), diagonal[:, 0] * 0, gram)


@compiled
def _variables(backend: Backend, table: _State, *, count: int) -> list[Array]:
    return [x[:count, ...] for x in (table.support, table.c, table.change, table.steps)]


@compiled
def _worst_change(backend: Backend, change: Array, count: int) -> Array:
    xp = backend.xp
    worst = xp.max(xp.where(backend.arange(change.shape[0]) < count, change, 0.0), keepdims=True)
    return xp.stack([worst, xp.ones_like(worst)])


@compiled
def _step_within_support(
    backend: Backend, state: _State, step: float, longest: float, *, affine: bool
) -> tuple[_State, Array]:
    """Take the step as if the support stayed. Also return the rows in which it may not.

    Either projection keeps the k entries that are farthest from its shift, which is 0 for top-k.
    """
    xp, (diagonal, support, c, _, steps, gram) = backend.xp, state
    weights = residual_of(backend, diagonal, support, c)[1]
    scores = (gram @ weights[:, :, None])[:, :, 0]
    rounding = 8 * backend.eps(c) * (longest * xp.sum(xp.abs(weights), axis=1)) ** 2
    reach = step * longest * xp.sqrt(xp.abs(xp.vecdot(scores, weights)) + rounding)
    values = c + step * scores[:, 1:]
    if affine:
        shift = (xp.sum(values, axis=1) - 1) / c.shape[1]
        values, reach = values - shift[:, None], reach + xp.abs(shift)
    stays = xp.all((xp.abs(values) > reach[:, None]) & (support != diagonal), axis=1)
    change = _relative(backend, xp.vecdot(values - c, values - c), values)
    return state._replace(c=values, change=change, steps=steps + 1), ~stays


def _step_with_scan(dictionary: Dictionary, state: _State, step: float, affine: bool) -> _State:
    """Take the step among all atoms. Only those with the best scores can enter the support."""
    backend, (diagonal, support, c, _, steps, _) = dictionary.backend, state
    query = Query(
        *residual_of(backend, diagonal, support, c), c.shape[1], (1, -1) if affine else (0,)
    )
    support, c, change = _project(backend, diagonal, support, c, *dictionary.scan(query), step)
    gram = dictionary.inner(residual_of(backend, diagonal, support, c)[0])
    return _State(diagonal, support, c, change, steps + 1, gram)


def _relative(backend: Backend, squares: Array, values: Array) -> Array:
    return backend.xp.sqrt(squares / (backend.xp.vecdot(values, values) + backend.tiny(values)))


@compiled
def _project(
    backend: Backend,
    diagonal: Array,
    support: Array,
    c: Array,
    scores: Array,
    picks: list[Picks],
    step: float,
) -> tuple[Array, Array, Array]:
    """Project the gradient step: by magnitude for one list of picks, by GSHP for two."""
    xp, k = backend.xp, c.shape[1]

    def best(new: Picks, rank: Any) -> Entries:
        atoms = xp.concat([support, new.indices], axis=1)
        d = xp.concat([c + step * scores[:, 1:], step * new.scores], axis=1)
        d = xp.where(atoms == diagonal, 0.0, d)
        return leading(backend, d, xp.where(atoms == diagonal, -xp.inf, rank(d)), k, atoms)

    if len(picks) == 1:
        atoms, values = best(picks[0], xp.abs)
    else:
        chosen = greedy_selection(backend, best(picks[0], xp.positive), best(picks[1], xp.negative))
        atoms, values = without_repeats(backend, chosen, diagonal)
    kept = atoms[:, :, None] == support[:, None, :]
    before = xp.sum(xp.where(kept, c[:, None, :], 0.0), axis=2)
    dropped = xp.where(xp.any(kept, axis=1), 0.0, c)
    squares = xp.sum((values - before) ** 2 + dropped**2, axis=1)
    return atoms, values, _relative(backend, squares, values)


@compiled
def _refit(backend: Backend, state: _State, *, affine: bool) -> _State:
    """Return the least-squares fit on each support that is nearest to its coefficients."""
    G, c, used = state.gram[:, 1:, 1:], state.c, state.support != state.diagonal
    gradient = state.gram[:, 1:, 0] - (G @ c[:, :, None])[:, :, 0]
    return state._replace(c=c + solve_on_support(backend, G, gradient, used, affine))


def solve_on_support(backend: Backend, gram: Array, b: Array, used: Array, affine: bool) -> Array:
    """Return the least ½zᵀ·gram·z − b·z over the slots in use, and if `affine` with Σz = 0."""
    xp, mask = backend.xp, backend.xp.astype(used, b.dtype)
    G, b = gram * mask[:, :, None] * mask[:, None, :], (b * mask)[:, :, None]
    # Damping leaves alone the directions that the atoms do not span, as gradient steps do.
    damping = 8 * backend.eps(b) * xp.linalg.trace(G)[:, None, None] + backend.tiny(b)
    G = G + backend.eye(mask.shape[1], b) * damping
    if not affine:
        return backend.solve(G, b)[:, :, 0]
    both = backend.solve(G, xp.concat([b, mask[:, :, None]], axis=2))
    sums = xp.sum(both, axis=1)
    return both[:, :, 0] - both[:, :, 1] * (sums[:, :1] / sums[:, 1:])


def _squared_norm(backend: Backend, X: Array) -> float:
    """Return ‖X‖₂²."""
    if issparse(X):
        X = without_empty_columns(X)[0]
        if min(X.shape) == 1 or not X.data.any():
            return float((X * X).sum())
        start = np.random.default_rng(0).standard_normal(min(X.shape)).astype(X.dtype)
        return float(svds(X, k=1, v0=start, return_singular_vectors=False)[0]) ** 2
    gram = X.mT @ X if X.shape[0] > X.shape[1] else X @ X.mT
    return backend.scalar(backend.eigh(gram)[0][-1])
