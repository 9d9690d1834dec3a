"""An exact active-set method for a batch of small elastic-net problems.

Each problem is min ½cᵀGc − bᵀc + t‖c‖₁ over a few dozen atoms. The worst violator *enters*: its
coefficient grows while the active ones adjust to stay optimal, until it is optimal too and becomes
active, or until an active coefficient reaches zero and leaves. Either is one pivot of the
symmetric sweep operator. Unlike first-order steps, the number of pivots does not depend on how
ill-conditioned G is, and an atom that depends on the active ones always pushes one out first.

An atom that has left stays out until the next round: its row of the tableau is a small difference
of entries of G⁻¹, too inexact to pivot on.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from ...backends import Array, Backend, compiled

DELAY = 8  # pivots whose rank-one updates are applied together, as one matrix product
_UNFINISHED = 0.15  # share of a batch


class Tableau(NamedTuple):
    """G swept on the active set A: −G_AA⁻¹ there, G_AA⁻¹G_AI across, the Schur complement on I.

    Off its diagonal it is `matrix` − Σₖ factors[k]·updates[k]·updates[k]ᵀ.
    """

    matrix: Array
    diagonal: Array
    updates: Array
    factors: Array


class Problem(NamedTuple):
    gram: Array
    start: Array  # the coefficients that `correlations` belongs to
    correlations: Array  # b − G·start
    weight: Array  # t
    margin: Array  # violations smaller than this are rounding
    usable: Array  # 1 for an atom, 0 for padding and for the affine constraint's slot


class State(NamedTuple):
    tableau: Tableau
    values: Array  # the coefficient of an active atom, the correlation of any other
    signs: Array  # of the active coefficients, else 0
    waiting: Array  # 1 for an atom that may enter
    entering: Array
    entered: Array  # the coefficient of the entering atom; 0 if none is under way
    moving: Array
    best: Array  # the last coefficients at which no atom was under way


@compiled
def with_ridge(backend: Backend, problem: Problem, ridge: Array) -> Problem:
    """Add (ridge/2)‖c‖². It may overwrite the Gram matrices."""
    xp, (count, width) = backend.xp, problem.start.shape
    diagonal = xp.broadcast_to(backend.arange(width) * (width + 1), (count, width))
    flat = xp.reshape(problem.gram, (count, -1))
    flat = backend.put(flat, diagonal, backend.take(flat, diagonal) + ridge)
    correlations = problem.correlations - ridge * problem.start
    return problem._replace(gram=xp.reshape(flat, problem.gram.shape), correlations=correlations)


@compiled
def with_constraint(backend: Backend, problem: Problem) -> Problem:
    """Make the last slot the border of Σc = 1.

    A multiple of 11ᵀ changes nothing there, and makes G definite on affinely independent atoms.
    """
    xp, width = backend.xp, problem.start.shape[1]
    last = backend.arange(width) == width - 1
    border = xp.astype(last[:, None] != last, problem.gram.dtype)
    return problem._replace(gram=xp.where(last[:, None] | last, border, problem.gram + 0.25))


def solve_batch(
    backend: Backend, problem: Problem, support: int, count: int, affine: bool
) -> Array:
    """Solve from a start whose nonzeros are in the first `support` slots.

    `count` rows are real and the rest pad the batch. A few slow problems are left unfinished:
    the next scan costs them less than their pivots would cost the whole batch.
    """
    width = problem.start.shape[1]
    tableau = _tableau(backend, problem, support=backend.padded(support, 16) if support else 0)
    state = _begin(backend, problem, tableau, warm=support > 0, affine=affine)
    refined = state.best
    for chunk in range(width):
        state = _pivots(backend, problem, state, min(chunk, 1))
        if backend.read(state.moving)[0][:count].mean() <= _UNFINISHED:
            break
    return _checked(backend, problem, refined, state.best)


def _row(backend: Backend, tableau: Tableau, slot: Array) -> Array:
    """One row of each tableau. Its diagonal entry is meaningless."""
    count, width = tableau.diagonal.shape
    stacked = backend.xp.reshape(tableau.matrix, (count * width, width))
    stored = backend.rows(stacked, backend.arange(count) * width + slot[:, 0])
    weights = backend.take(tableau.updates, slot[:, None, :])[:, :, 0] * tableau.factors
    return stored - (weights[:, None, :] @ tableau.updates)[:, 0, :]


def _sweep(backend: Backend, tableau: Tableau, slot: Array, direction: Array, k: Any) -> Tableau:
    """The k-th delayed pivot: `slot` joins where `direction` is 1, and leaves where it is −1."""
    xp = backend.xp
    pivot = backend.take(tableau.diagonal, slot)
    factor = _reciprocal(backend, pivot, xp.abs(direction))
    update = backend.put(_row(backend, tableau, slot), slot, pivot - direction)
    diagonal = tableau.diagonal - factor * update * update
    return Tableau(
        tableau.matrix,
        backend.put(diagonal, slot, xp.where(direction == 0, pivot, -factor)),
        backend.set_slice(tableau.updates, k, update),
        backend.set_slice(tableau.factors, k, factor[:, 0]),
    )


def _flush(backend: Backend, tableau: Tableau) -> Tableau:
    matrix = (tableau.updates * -tableau.factors[:, :, None]).mT @ tableau.updates
    matrix += tableau.matrix
    return tableau._replace(matrix=matrix, factors=backend.xp.zeros_like(tableau.factors))


@compiled
def _tableau(backend: Backend, problem: Problem, *, support: int) -> Tableau:
    """Sweep the support in, a panel at a time: G − Σ factors·updates·updatesᵀ is then LDLᵀ's."""
    xp, gram = backend.xp, problem.gram
    count, width = problem.start.shape
    # A little damping keeps the pivots of dependent atoms positive in spite of rounding.
    damping = 4 * backend.eps(gram) * xp.linalg.diagonal(gram)
    active, identity = xp.abs(xp.sign(problem.start)), backend.eye(width, gram)
    updates, factors = backend.zeros((count, 0, width), gram), backend.zeros((count, 0), gram)
    for first in range(0, support, DELAY):
        panel = slice(first, first + DELAY)
        rows = gram[:, panel, :]
        if first:
            rows = rows - (updates[:, :, panel] * factors[:, :, None]).mT @ updates
        block = rows[:, :, panel] + identity[panel, panel] * damping[:, panel, None]
        unit = identity[panel, :] * (damping[:, panel, None] - 1)
        lower, new = _eliminate(backend, block, active[:, panel])
        updates = xp.concat([updates, lower @ (rows + unit)], axis=1)
        factors = xp.concat([factors, new], axis=1)
    matrix = _flush(backend, Tableau(gram, damping, updates, factors)).matrix if support else gram
    # Subtracting the unit vectors, which inverts the active block in place, leaves 2 − G⁻¹ₖₖ.
    diagonal = xp.linalg.diagonal(matrix) + damping - 2 * active
    delayed = backend.zeros((count, DELAY, width), gram), backend.zeros((count, DELAY), gram)
    return Tableau(matrix, diagonal, *delayed)


def _eliminate(backend: Backend, block: Array, active: Array) -> tuple[Array, Array]:
    """L⁻¹ and 1/D of LDLᵀ on the active rows. The batch axis goes last, where loops are long."""
    xp, size = backend.xp, block.shape[1]
    identity = xp.broadcast_to(backend.eye(size, block), block.shape)
    both, active = _packed(backend, xp.concat([block, identity], axis=2), (1, 2, 0)), active.mT
    order = backend.arange(size)[:, None]

    def step(k: Any, both: Array) -> Array:
        row = both[k, ...]
        below = xp.where(order > k, both[:, k, :], 0.0)
        both -= (below * _reciprocal(backend, row[k, :], active[k, :]))[:, None, :] * row
        return both

    both = _packed(backend, backend.repeat(size - 1, step, both), (2, 0, 1))
    pivots = xp.linalg.diagonal(both[:, :, :size])
    return both[:, :, size:], _reciprocal(backend, pivots, active.mT)


def _reciprocal(backend: Backend, pivot: Array, used: Array) -> Array:
    return used / backend.xp.where(pivot == 0, math.inf, pivot)


def _packed(backend: Backend, x: Array, axes: tuple[int, ...]) -> Array:
    """Permute the axes in memory too."""
    x = backend.xp.permute_dims(x, axes)
    return backend.xp.reshape(backend.xp.reshape(x, (-1,)), x.shape)


@compiled
def _begin(
    backend: Backend, problem: Problem, tableau: Tableau, *, warm: bool, affine: bool
) -> State:
    xp = backend.xp
    start, weight = problem.start, problem.weight
    signs = xp.sign(start)
    values = xp.where(signs == 0, problem.correlations, start)
    origin = backend.arange(start.shape[0])[:, None] * 0
    if warm:
        if affine:  # the multiplier has the last slot, and is always active
            last = origin + (start.shape[1] - 1)
            tableau = _flush(backend, _sweep(backend, tableau, last, xp.ones_like(weight), 0))
        # One Newton step on the support removes the rounding that earlier rounds left.
        defect = (problem.correlations - weight * signs) * xp.abs(signs)
        step = (defect[:, None, :] @ tableau.matrix)[:, 0, :]
        step += defect * (tableau.diagonal - xp.linalg.diagonal(tableau.matrix))
        rate = step * signs / (xp.abs(values) + backend.tiny(values))
        length = 1 / backend.at_least(xp.max(rate, axis=1, keepdims=True), 1.0)
        values = xp.where(rate * length >= 1 - 4 * backend.eps(rate), 0.0, values - length * step)
    waiting = problem.usable - xp.abs(signs)
    return State(
        tableau,
        values,
        signs,
        waiting,
        origin,
        xp.zeros_like(weight),
        weight > 0,
        _coefficients(backend, values, signs),
    )


def _coefficients(backend: Backend, values: Array, signs: Array) -> Array:
    return signs * backend.at_least(values * signs, 0.0)


def _pivot(backend: Backend, problem: Problem, k: Any, state: State) -> State:
    xp, tiny = backend.xp, backend.tiny(state.values)
    tableau, values, signs = state.tableau, state.values, state.signs
    sizes = xp.abs(values)

    # The entering atom is the one whose full step would gain most: violation² / pivot.
    excess = (sizes - (problem.weight + problem.margin)) * state.waiting
    gain = excess * xp.abs(excess) / (xp.abs(tableau.diagonal) + tiny)
    under_way = state.entered != 0
    slot = xp.where(under_way, state.entering, backend.top_k(gain, 1))
    moving = under_way | (backend.take(excess, slot) > 0)
    correlation, curvature = backend.take(values, slot), backend.take(tableau.diagonal, slot)
    sign = xp.sign(correlation)

    # Per unit of its coefficient, every other value falls by the tableau's row.
    row = backend.put(_row(backend, tableau, slot), slot, curvature)
    rates = row * (signs * sign) / (sizes + tiny)
    blocker = backend.top_k(rates, 1)
    room = 1 / backend.at_least(backend.take(rates, blocker), tiny)
    violation = backend.at_least(xp.abs(correlation) - problem.weight, 0.0)
    full = violation / backend.at_least(curvature, tiny)
    blocked = room < full
    length = xp.minimum(room, full)
    moving = moving & (length < 1 / backend.eps(values))  # beyond that it is a ray of rounding
    step = xp.where(moving, sign * length, 0.0)
    values = values - step * row
    entered = state.entered + step

    slot_swept = xp.where(blocked, blocker, slot)
    old_value, old_sign = backend.take(values, slot_swept), backend.take(signs, slot_swept)
    value = xp.where(blocked, problem.weight * old_sign, entered)
    joins = xp.astype(moving & ~blocked, values.dtype)
    leaves = xp.astype(moving & blocked, values.dtype)
    return State(
        _sweep(backend, tableau, slot_swept, joins - leaves, k),
        backend.put(values, slot_swept, xp.where(moving, value, old_value)),
        backend.put(signs, slot_swept, xp.where(moving, sign * joins, old_sign)),
        backend.put(state.waiting, slot, backend.take(state.waiting, slot) * (1 - joins)),
        slot,
        entered * (1 - joins),
        moving,
        state.best,
    )


@compiled
def _pivots(backend: Backend, problem: Problem, state: State, flushes: int) -> State:
    xp = backend.xp
    tableau = backend.repeat(flushes, lambda _, tableau: _flush(backend, tableau), state.tableau)
    state = state._replace(tableau=tableau)
    state = backend.repeat(DELAY, partial(_pivot, backend, problem), state)
    coefficients = _coefficients(backend, state.values, state.signs)
    return state._replace(best=xp.where(state.entered == 0, coefficients, state.best))


@compiled
def _checked(backend: Backend, problem: Problem, *candidates: Array) -> Array:
    """The last candidate that does not raise the objective, or else the start.

    Pivots can raise it if rounding spoilt the tableau, or a sign change cut the Newton step short.
    """
    xp, best = backend.xp, problem.start
    sizes = xp.abs(problem.start)
    slack = problem.margin * xp.sum(sizes, axis=1, keepdims=True)
    for coefficients in candidates:
        change = coefficients - problem.start
        slope = (change[:, None, :] @ problem.gram)[:, 0, :] / 2 - problem.correlations
        terms = change * slope + problem.weight * (xp.abs(coefficients) - sizes)
        best = xp.where(xp.sum(terms, axis=1, keepdims=True) <= slack, coefficients, best)
    return best
