"""The symmetric sweep operator on a batch of small Gram matrices, with delayed updates."""

from typing import Any, NamedTuple

from ...backends import Array, Backend

DELAY = 8  # pivots whose rank-one updates are applied together, as one matrix product


class Tableau(NamedTuple):
    """G swept on the active set A: −G_AA⁻¹ there, G_AA⁻¹G_AI across, the Schur complement on I.

    Off its diagonal it is `matrix` + Σₖ scaled[k]·updates[k]ᵀ, over the delayed pivots so far.
    """

    matrix: Array
    diagonal: Array
    updates: Array
    scaled: Array


def swept(backend: Backend, gram: Array, active: Array) -> Tableau:
    """The tableau of `active`, a mask of zeros and ones over the first slots."""
    xp, (count, width, _), size = backend.xp, gram.shape, active.shape[1]
    matrix, diagonal = gram, xp.linalg.diagonal(gram)
    # A little damping keeps the pivots of dependent atoms positive in spite of rounding.
    damping = 4 * backend.eps(gram) * diagonal
    if size:
        rows = gram[:, :size, :] * active[:, :, None]
        block = add_to_diagonal(
            backend,
            rows[:, :, :size] * active[:, None, :],
            xp.where(active > 0, damping[:, :size], 1.0),
        )
        # Subtracting the unit vectors inverts the active block in place, and leaves 2 − G⁻¹ₖₖ.
        rows = add_to_diagonal(backend, rows, (damping[:, :size] - 1) * active)
        matrix = gram - backend.quadratic(block, rows)
        rest = backend.zeros((count, width - size), gram)
        diagonal = xp.linalg.diagonal(matrix) - 2 * xp.concat([active, rest], axis=1)
    delayed = (backend.zeros((count, DELAY, width), gram) for _ in range(2))
    return Tableau(matrix, diagonal + damping, *delayed)


def add_to_diagonal(backend: Backend, matrices: Array, values: Array) -> Array:
    """It may overwrite the matrices."""
    xp, (count, height, width) = backend.xp, matrices.shape
    places = xp.broadcast_to(backend.arange(height) * (width + 1), (count, height))
    flat = xp.reshape(matrices, (count, -1))
    return xp.reshape(
        backend.put(flat, places, backend.take(flat, places) + values), matrices.shape
    )


def first_rows(backend: Backend, tableau: Tableau) -> Array:
    """Where each matrix starts, if they are stacked."""
    count, width = tableau.diagonal.shape
    return backend.arange(count)[:, None] * width


def row(backend: Backend, tableau: Tableau, starts: Array, slot: Array) -> Array:
    """One row of each tableau. Its diagonal entry is meaningless."""
    stacked = backend.xp.reshape(tableau.matrix, (-1, tableau.matrix.shape[2]))
    weights = backend.take(tableau.scaled, slot[:, None, :]).mT
    return backend.plus_matmul(backend.rows(stacked, starts + slot), weights, tableau.updates)[
        :, 0, :
    ]


def sweep(
    backend: Backend, tableau: Tableau, starts: Array, slot: Array, minus_one: Array, k: Any
) -> Tableau:
    """The k-th delayed pivot, where `minus_one` is −1; where it is 0 only the slot is spoilt.

    It joins an inactive slot or removes an active one, whose own row is then of no further use.
    """
    pivot = backend.take(tableau.diagonal, slot)
    factor = minus_one / (pivot + backend.tiny(pivot))
    update = backend.put(row(backend, tableau, starts, slot), slot, pivot - 1)
    scaled = update * factor
    return Tableau(
        tableau.matrix,
        backend.put(backend.plus_product(tableau.diagonal, scaled, update), slot, factor),
        backend.set_slice(tableau.updates, k, update),
        backend.set_slice(tableau.scaled, k, scaled),
    )


def flush(backend: Backend, tableau: Tableau) -> Tableau:
    matrix = backend.plus_matmul(tableau.matrix, tableau.scaled.mT, tableau.updates)
    return tableau._replace(matrix=matrix, scaled=backend.xp.zeros_like(tableau.scaled))
