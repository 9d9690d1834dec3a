"""An exact active-set method for a batch of small elastic-net problems.

Each atom keeps one sign for a round, so with those signs folded into G a problem is
min ½cᵀGc − bᵀc over c ≥ 0, on a few dozen atoms. The worst violator *enters*: its coefficient grows
while the active ones adjust to stay optimal, until it is optimal too and becomes active, or until
an active coefficient reaches zero and leaves. Either is one pivot. Unlike first-order steps, the
number of pivots does not depend on how ill-conditioned G is, and an atom that depends on the
active ones always pushes one out first.

An atom that has left stays out until the next round: its row of the tableau is a small difference
of entries of G⁻¹, too inexact to pivot on.

The last two slots hold no atom. The last takes the writes of problems that have finished, and in
an affine problem it borders G with the constraint. The one before mends a start that is not optimal
on its own support, through rounding or because ADMM found it. With d the violations there, it adds
the variable τ and the terms (M/2)(τ − 1)² + (1 − τ)·dᵀc, for a large M. The start is optimal at
τ = 0, and τ enters like any atom until it is 1, where the terms vanish.
"""

from functools import partial
from typing import Any, NamedTuple

from ..backends import Array, Backend, compiled, overwrites
from ..execution import worth_shrinking

_DELAY = 8  # pivots whose rank-one updates are applied together, as one matrix product
_WORTH_MOVING = 0.7  # the fraction of a batch below which its unsolved problems are copied out
_FAR = 1e12  # beyond any violation, and far from overflow
_STIFF = 1e9  # the M above, so large that τ stops at 1 up to rounding
# A support from ADMM may have dependent atoms. This fraction of its largest violation is added to
# their diagonal of G, which keeps the step bounded and vanishes at the optimum.
_DAMPING = 0.03


class Tableau(NamedTuple):
    """G swept on the active set A: −G_AA⁻¹ there, G_AA⁻¹G_AI across, the Schur complement on I.

    Off its diagonal it is `matrix` + Σₖ scaled[k]·updates[k]ᵀ, over the delayed pivots so far.
    """

    matrix: Array
    diagonal: Array
    updates: Array
    scaled: Array


class Subproblem(NamedTuple):
    gram: Array
    start: Array  # the coefficients that `violations` belongs to
    violations: Array  # b − G·start
    usable: Array  # False for padding
    margin: Array  # violations smaller than this are rounding


class _State(NamedTuple):
    tableau: Tableau
    values: Array  # the coefficient of an active atom, the violation of any other
    watched: Array  # 1 if it is active or entering, so that its value must not pass zero; else 0
    bar: Array  # what a value must exceed to enter: _FAR if it may not, −_FAR while it does
    entered: Array  # the coefficient of the entering atom; 0 if none is under way


class _Constants(NamedTuple):
    """As arrays, because a GPU makes a launch to turn a number into one."""

    spare: Array
    zero: Array
    one: Array
    far: Array
    near: Array
    minus_one: Array


def signed_subproblem(
    backend: Backend,
    gram: Array,
    c: Array,
    correlations: Array,
    usable: Array,
    weight: Array,
    ridge: Array,
    margin: Array,
    affine: bool,
) -> tuple[Subproblem, Array]:
    """Return min ½cᵀGc − bᵀc + weight‖c‖₁ + (ridge/2)‖c‖² as a `Subproblem`, and the signs.

    `correlations` is b − Gc. It may overwrite `gram`.
    """
    xp, width = backend.xp, c.shape[1]
    signs = backend.sign(xp.where(c == 0, correlations, c))
    violations = xp.where(usable, (correlations - ridge * c) * signs - weight, 0.0)
    active = xp.astype(c != 0, c.dtype)
    residual = violations * active
    reach = backend.at_least(backend.max_abs(c, axis=1), 1.0)  # of a step along dependent atoms
    damping = (_DAMPING * backend.max_abs(residual, axis=1) / reach)[:, None] * active
    gram = backend.add_to_diagonal(gram, ridge + damping)
    if affine:
        # Adding a multiple of 11ᵀ changes nothing where Σc = 1, and makes G definite on affinely
        # independent atoms.
        last = backend.arange(width) == width - 1
        border = xp.astype(last[:, None] != last, c.dtype)
        gram = xp.where(last[:, None] | last, border, gram + 0.25)
        signs = xp.where(last, 1.0, signs)
    gram *= signs[:, :, None]
    gram *= signs[:, None, :]
    tau = backend.arange(width) == width - 2
    column = xp.where(tau, _STIFF, -residual)
    gram = backend.set_slice(gram, width - 2, column)
    stacked = backend.set_slice(xp.reshape(gram, (-1, width)), width - 2, xp.reshape(column, (-1,)))
    gram = xp.reshape(stacked, gram.shape)
    violations = xp.where(tau, _STIFF * xp.max(active, axis=1, keepdims=True), violations)
    return Subproblem(gram, xp.abs(c), violations, usable | tau, margin), signs


def _solve_batch(
    backend: Backend, problem: Subproblem, support: int, pivots: int, affine: bool
) -> Array:
    """Solve from a start whose nonzeros are in the first `support` slots.

    A problem that needs more than `pivots` is left unfinished, whatever the others in its batch
    do: the next scan costs it less than its pivots would cost them.
    """
    state, fixed = _begin(backend, problem, support=support, affine=affine)
    return _finish(backend, fixed, state, pivots // _DELAY, 0)


def _finish(backend: Backend, fixed: _Constants, state: _State, chunks: int, flushes: int) -> Array:
    """Pivot until no problem has a violator. Those that do go on alone once they are few."""
    count = state.values.shape[0]
    for left in reversed(range(chunks)):
        state, finished, n_unsolved = _pivots(backend, fixed, state, flushes)
        if not left or not (n_unsolved := int(backend.scalar(n_unsolved))):
            break
        flushes = 1
        if worth_shrinking(backend, n_unsolved, count, _WORTH_MOVING):
            rows, rest = _unsolved_rows(backend, state, finished, n_unsolved)
            found = _finish(backend, fixed, rest, left, flushes)
            return backend.set_rows(_coefficients(backend, state), rows, found)
    return _coefficients(backend, state)


def _unsolved_rows(
    backend: Backend, state: _State, finished: Array, length: int
) -> tuple[Array, _State]:
    """Return `length` rows that include all the unsolved problems, and their state."""
    xp = backend.xp
    rows = xp.argsort(xp.astype(finished, xp.int8), stable=True)[:length]
    tableau = Tableau(*(backend.rows(x, rows) for x in state.tableau))
    return rows, _State(tableau, *(backend.rows(x, rows) for x in state[1:]))


@compiled
def _begin(
    backend: Backend, problem: Subproblem, *, support: int, affine: bool
) -> tuple[_State, _Constants]:
    xp, start, (count, width) = backend.xp, problem.start, problem.start.shape
    zero, spare = backend.zeros((1, 1), start), xp.full((1, 1), width - 1, device=backend.device)
    fixed = _Constants(spare, zero, zero + 1, zero + _FAR, zero - _FAR, zero - 1)
    active = start > 0
    watched = xp.astype(active, start.dtype)
    tableau = _tableau_of(backend, problem.gram, watched[:, :support])
    values = xp.where(active, start, problem.violations)
    if affine:  # the multiplier is always active
        tableau = _sweep(backend, tableau, xp.broadcast_to(spare, (count, 1)), fixed.minus_one, 0)
        tableau = _flush(backend, tableau)
    bar = xp.where(problem.usable & ~active, problem.margin, fixed.far)
    return _State(tableau, values, watched, bar, backend.zeros((count, 1), start)), fixed


@compiled
def _coefficients(backend: Backend, state: _State) -> Array:
    values = backend.xp.where(state.bar < 0, state.entered, state.values)
    return backend.xp.where((state.watched > 0) & (values > 0), values, 0.0)


def _pivot(backend: Backend, fixed: _Constants, k: Any, state: _State) -> _State:
    xp, tiny, (tableau, values, watched, bar, _) = backend.xp, backend.tiny(state.values), state

    # The entering atom is the one whose full step would gain most: violation² / pivot.
    gain = (values - bar) / xp.sqrt(backend.at_least(tableau.diagonal, tiny))
    gain, slot = backend.largest(gain)
    violates = gain > 0
    slot = xp.where(violates, slot, fixed.spare)

    # Per unit of its coefficient every value falls by the tableau's row, its own violation too.
    # The first to reach zero is swept.
    slopes = _row(backend, tableau, slot)
    slopes = backend.put(slopes, slot, backend.take(tableau.diagonal, slot))
    watched = backend.put(watched, slot, fixed.one)
    rates = watched * slopes / backend.at_least(values, tiny)
    rate, first = backend.largest(rates)
    moving = violates & (rate > backend.eps(rate))  # a longer step is a ray of rounding
    first = xp.where(moving, first, slot)
    minus_one = xp.where(moving, fixed.minus_one, fixed.zero)
    back = minus_one / backend.at_least(rate, tiny)
    entered = state.entered - back

    done = first == slot
    return _State(
        _sweep(backend, tableau, first, minus_one, k),
        backend.put(backend.plus_product(values, back, slopes), first, entered),
        backend.put(watched, first, xp.astype(done & moving, watched.dtype)),
        backend.put(bar, slot, xp.where(done, fixed.far, fixed.near)),
        xp.where(done, fixed.zero, entered),
    )


@compiled
@overwrites("state")
def _pivots(
    backend: Backend, fixed: _Constants, state: _State, flushes: int
) -> tuple[_State, Array, Array]:
    """Take a chunk of pivots. Also return which problems have finished, and how many have not."""
    xp = backend.xp
    tableau = backend.repeat(flushes, lambda _, tableau: _flush(backend, tableau), state.tableau)
    step = partial(_pivot, backend, fixed)
    state = backend.repeat(_DELAY, step, state._replace(tableau=tableau))
    unsolved = xp.any(state.values > state.bar, axis=1)
    return state, ~unsolved, xp.count_nonzero(unsolved)


# The symmetric sweep operator, with delayed updates


def _tableau_of(backend: Backend, gram: Array, active: Array) -> Tableau:
    """Return the tableau of `active`, a mask of zeros and ones over the first slots."""
    xp, (count, width, _), size = backend.xp, gram.shape, active.shape[1]
    diagonal = xp.linalg.diagonal(gram)
    # A little damping keeps the pivots of dependent atoms positive in spite of rounding.
    damping = 4 * backend.eps(gram) * diagonal
    if not size:
        matrix = gram + 0  # a copy, as `_flush` overwrites it
    else:
        rows = gram[:, :size, :] * active[:, :, None]
        block = backend.add_to_diagonal(
            rows[:, :, :size] * active[:, None, :], xp.where(active > 0, damping[:, :size], 1.0)
        )
        # Subtracting the unit vectors inverts the active block in place, and leaves 2 − G⁻¹ₖₖ.
        rows = backend.add_to_diagonal(rows, (damping[:, :size] - 1) * active)
        matrix = gram - rows.mT @ backend.solve(block, rows)
        rest = backend.zeros((count, width - size), gram)
        diagonal = xp.linalg.diagonal(matrix) - 2 * xp.concat([active, rest], axis=1)
    delayed = (backend.zeros((count, _DELAY, width), gram) for _ in range(2))
    return Tableau(matrix, diagonal + damping, *delayed)


def _row(backend: Backend, tableau: Tableau, slot: Array) -> Array:
    """Return one row of each tableau. Its diagonal entry is meaningless."""
    stored = backend.row_of_each(tableau.matrix, slot)
    weights = backend.take(tableau.scaled, slot[:, None, :]).mT
    return backend.plus_matmul(stored, weights, tableau.updates)[:, 0, :]


def _sweep(backend: Backend, tableau: Tableau, slot: Array, minus_one: Array, k: Any) -> Tableau:
    """Take the k-th delayed pivot where `minus_one` is −1. Where it is 0, the slot is spoilt.

    It joins an inactive slot or removes an active one, whose own row is then of no further use.
    """
    pivot = backend.take(tableau.diagonal, slot)
    factor = minus_one / (pivot + backend.tiny(pivot))
    update = backend.put(_row(backend, tableau, slot), slot, pivot - 1)
    scaled = update * factor
    return Tableau(
        tableau.matrix,
        backend.put(backend.plus_product(tableau.diagonal, scaled, update), slot, factor),
        backend.set_slice(tableau.updates, k, update),
        backend.set_slice(tableau.scaled, k, scaled),
    )


def _flush(backend: Backend, tableau: Tableau) -> Tableau:
    """Apply the delayed pivots to the matrix, which it may overwrite."""
    matrix = backend.plus_matmul(tableau.matrix, tableau.scaled.mT, tableau.updates)
    return tableau._replace(matrix=matrix, scaled=backend.xp.zeros_like(tableau.scaled))


# The largest coefficients of a support are *stable*: they seldom reach zero within one round. One
# linear solve eliminates them, and leaves a problem of a fixed, small width for the pivots. That
# takes a fraction of the work of a tableau for the whole support.


def solve_around(
    backend: Backend, problem: Subproblem, stable: int, support: int, pivots: int, affine: bool
) -> tuple[Array, Array]:
    """Solve as `_solve_batch` does, with `stable` slots of such atoms before the `support`.

    Returns the coefficients, and those that the step aimed at. They differ where a stable one would
    have changed sign, which cuts the step short.
    """
    if not stable:
        return _line_search(
            backend, problem, _solve_batch(backend, problem, support, pivots, affine)
        )
    rest, response = _eliminate(backend, problem, stable=stable)
    found = _solve_batch(backend, rest, support, pivots, affine)
    return _line_search(
        backend, problem, _restore(backend, problem, response, found, affine=affine)
    )


@compiled
def _eliminate(backend: Backend, problem: Subproblem, *, stable: int) -> tuple[Subproblem, Array]:
    """Return the Schur complement's problem, and how stable coefficients fall as others rise."""
    xp, gram = backend.xp, problem.gram
    used = xp.astype(problem.start[:, :stable] > 0, gram.dtype)
    across = gram[:, :stable, stable:] * used[:, :, None]
    block = gram[:, :stable, :stable] * used[:, :, None]
    block *= used[:, None, :]
    # Padding gets a row of the identity. A little damping allows for dependent atoms.
    damping = 4 * backend.eps(gram) * xp.linalg.diagonal(block)
    response = backend.solve_definite(backend.add_to_diagonal(block, damping + (1 - used)), across)
    complement = gram[:, stable:, stable:] - across.mT @ response
    start, violations = problem.start[:, stable:], problem.violations[:, stable:]
    usable = problem.usable[:, stable:]
    return Subproblem(complement, start, violations, usable, problem.margin), response


@compiled
def _restore(
    backend: Backend, problem: Subproblem, response: Array, found: Array, *, affine: bool
) -> Array:
    """Return all the coefficients, from those `found` for the atoms that are not stable."""
    xp, stable = backend.xp, response.shape[1]
    change = found - problem.start[:, stable:]
    fall = (response @ change[:, :, None])[:, :, 0]
    if affine:  # the multiplier has moved by as much as keeps the sum at one
        signs, along = problem.gram[:, -1, :], response[:, :, -1]
        excess = xp.vecdot(signs[:, stable:], change) - xp.vecdot(signs[:, :stable], fall)
        fall += (
            along * (excess / (xp.vecdot(signs[:, :stable], along) + backend.tiny(fall)))[:, None]
        )
    return xp.concat([problem.start[:, :stable] - fall, found], axis=1)


@compiled
def _line_search(backend: Backend, problem: Subproblem, aim: Array) -> tuple[Array, Array]:
    """Step towards `aim` until a coefficient is zero. Stay, if rounding has spoilt the tableau."""
    xp, start = backend.xp, problem.start
    atoms = backend.arange(start.shape[1]) < start.shape[1] - 2
    change = xp.where(atoms, aim - start, 0.0)
    rates = -change / (start + backend.tiny(start))
    fraction = 1 / backend.at_least(xp.max(rates, axis=1, keepdims=True), 1.0)
    change *= fraction
    moved = xp.where(rates * fraction < 1 - 4 * backend.eps(start), start + change, 0.0)
    slope = (change[:, None, :] @ problem.gram)[:, 0, :] / 2 - problem.violations
    slack = problem.margin * xp.sum(start, axis=1, keepdims=True)
    lowers = xp.sum(change * slope, axis=1, keepdims=True) <= slack
    return xp.where(lowers, moved, start), xp.where(lowers, aim, start)
