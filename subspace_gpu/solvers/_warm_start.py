"""An ADMM warm start for large supports, whose steps are only shared matrix products.

A round of pivots admits a dozen atoms or two, at a cost that grows with the cube of the support.
A few steps of ADMM cost the same whatever the support, and leave only a few signs wrong. The
pivots then mend those. A block's unconverged samples take it together, once their rounds have
shown that it will pay. They share ρ, and so one factorisation.
"""

import numpy as np

from ..backends import Array, Backend, compiled
from ..execution import replace, select
from ..prox import soft
from ._supports import (
    NEW_ATOMS,
    Queue,
    Supports,
    Weights,
    affine_multiplier,
    sizes_of,
    summing_to_one,
    support_width,
    update,
    widen,
)
from .dictionaries import Dictionary, WholeDictionary, residual_of

# Steps come in bursts, until one changes a support by a third of what a round of pivots can mend.
_BURST, _FEWEST_BURSTS, _MOST_BURSTS = 6, 3, 10
_SETTLED = NEW_ATOMS // 3
_PENALTY = 35  # ρ over the ℓ1 weight; lower drops wrong atoms sooner, and higher finds missing ones
_RELAXATION = 1.8
_BEYOND_RANK = 1.5  # a support so many times the rank shows that ADMM is far off, and is not used
_PASSES = 100  # multiply-adds that take as long as the elementwise work on one entry in a step
_ROUND = 2000  # and as long as a round of pivots with its scan, for each entry of its Gram matrix


def is_possible(dictionary: Dictionary) -> bool:
    """Whether the factorisation can be held, and a support can grow for long."""
    return bool(dictionary.hat_rank) and dictionary.n_atoms > 2 * NEW_ATOMS


def pays(
    dictionary: Dictionary, before: Array, table: Supports, among: Array, fraction: float
) -> bool:
    """Whether these samples, a `fraction` of their block, would gain by it.

    `before` has their `sizes_and_gaps` before the last round. The gap is taken to go on falling
    and the support to go on growing as they just did, until the gap is zero.
    """
    backend, rank, n = dictionary.backend, dictionary.hat_rank, dictionary.n_atoms
    means = _means(backend, before, sizes_and_gaps(backend, table), among)
    (size, gap), (growth, rise) = backend.read(means)[0].tolist()
    if growth <= 0 or rise >= 0:
        return False
    rounds = min(gap / -rise, (rank - size) / growth)
    widths = size + NEW_ATOMS + growth * np.arange(int(rounds))
    pivots = np.sum(widths**2 * (_ROUND + widths / 2))
    steps = _FEWEST_BURSTS * _BURST * n * (min(2 * rank, n) + _PASSES)
    return bool((pivots - steps) * fraction > 2 * rank**2)  # each sample's part of the factoring


def by_admm(
    dictionary: Dictionary, weights: Weights, table: Supports, queue: Queue, k: int, affine: bool
) -> Supports:
    """Give the queue's samples the supports that ADMM finds, and its k next likeliest atoms."""
    assert isinstance(dictionary, WholeDictionary)
    backend, most = dictionary.backend, _BEYOND_RANK * dictionary.hat_rank
    rho = _PENALTY * float(np.median(backend.read(weights.l1)[0]))
    length = backend.sizes.dense_rows(dictionary.n_samples)
    for _, read, write in queue.batches(backend, lambda _: length):
        diagonal = backend.rows(table.diagonal, read)
        V = _iterate(dictionary, weights, rho, diagonal, affine)
        C = _prox(backend, V, diagonal, weights.of(backend, diagonal), rho)
        write, widest = _plausible(backend, C, write, queue.order.shape[0] - 1, most)
        width = support_width(backend, int(backend.scalar(widest)) + k)
        atoms, combination = _likeliest(backend, diagonal, V, C, width=width, affine=affine)
        scores = backend.take(dictionary.scores(atoms, combination), atoms)
        table = widen(backend, table, width=width)
        batch = select(backend, table, read)
        batch = _store(backend, batch, weights, atoms, combination, scores, affine=affine)
        table = replace(backend, table, write, batch)
    return table


def _iterate(
    dictionary: WholeDictionary, weights: Weights, rho: float, diagonal: Array, affine: bool
) -> Array:
    """Return ADMM's point for these samples, each from when its support has settled."""
    backend, hat = dictionary.backend, dictionary.hat_matrix(rho)
    rows = np.arange(diagonal.shape[0])
    V = backend.zeros((len(rows), dictionary.n_samples), weights.l1)
    for done in range(1, _MOST_BURSTS + 1):
        moving = backend.asarray(np.resize(rows, V.shape[0]) if backend.keeps_shapes else rows)
        V, changes = _burst(backend, V, diagonal, moving, hat, weights, rho, affine=affine)
        if done >= _FEWEST_BURSTS:
            rows = rows[backend.read(changes)[0][: len(rows)] > _SETTLED]
        if not len(rows):
            break
    return V


@compiled
def sizes_and_gaps(backend: Backend, table: Supports) -> Array:
    """Return each sample's number of nonzeros, beside its gap."""
    xp = backend.xp
    return xp.concat([xp.astype(sizes_of(backend, table), table.gap.dtype), table.gap], axis=1)


@compiled
def _means(backend: Backend, before: Array, now: Array, among: Array) -> Array:
    xp = backend.xp
    sums = xp.sum(xp.where(among[:, None], xp.stack([now, now - before]), 0.0), axis=1)
    return sums / xp.sum(xp.astype(among, now.dtype))


@compiled
def _prox(backend: Backend, V: Array, diagonal: Array, weights: Weights, rho: float) -> Array:
    threshold = weights.l1 / rho
    C = soft(backend, V, threshold)
    C *= rho / (rho + weights.ridge)
    return backend.put(C, diagonal, backend.xp.zeros_like(threshold))


@compiled
def _burst(
    backend: Backend,
    points: Array,
    samples: Array,
    rows: Array,
    hat: tuple[Array, ...],
    weights: Weights,
    rho: float,
    *,
    affine: bool,
) -> tuple[Array, Array]:
    """Take Douglas–Rachford steps in some `rows`. Also returns how many atoms came or went in each.

    With H = XXᵀ(XXᵀ + ρI)⁻¹, the prox of the squared error moves a point P to P − (P − I)H.
    """
    xp, start, diagonal = backend.xp, backend.rows(points, rows), backend.rows(samples, rows)
    weights = weights.of(backend, diagonal)

    def step(_: int, V: Array) -> Array:
        C = _prox(backend, V, diagonal, weights, rho)
        move = C - V
        C += move
        pull = backend.put(C, diagonal, backend.take(C, diagonal) - 1)
        if affine:  # X is centred, so H leaves the sums of the rows to this
            move -= xp.mean(pull, axis=1, keepdims=True)
        for factor in hat:
            pull = pull @ factor
        move -= pull
        move *= _RELAXATION
        move += V
        return move

    V, threshold = backend.repeat(_BURST, step, start), weights.l1 / rho
    changes = xp.count_nonzero((xp.abs(V) > threshold) != (xp.abs(start) > threshold), axis=1)
    return backend.set_rows(points, rows, V), changes


@compiled
def _plausible(
    backend: Backend, C: Array, write: Array, spare: int, most: float
) -> tuple[Array, Array]:
    """Send rows with more than `most` nonzeros to the spare row. Also returns the rest's widest."""
    xp = backend.xp
    sizes = xp.count_nonzero(C, axis=1)
    kept = xp.astype(sizes, C.dtype) <= most
    return xp.where(kept, write, spare), xp.max(xp.where(kept, sizes, 0))


@compiled
def _likeliest(
    backend: Backend, diagonal: Array, V: Array, C: Array, *, width: int, affine: bool
) -> tuple[Array, Array]:
    """Return the residual as a combination of the support, then of the atoms next to enter."""
    xp = backend.xp
    ranks = backend.put(xp.abs(V), diagonal, xp.full_like(V[:, :1], -1.0))
    atoms = backend.top_k(ranks, min(width, V.shape[1] - 1))
    c = backend.take(C, atoms)
    return residual_of(backend, diagonal, atoms, summing_to_one(backend, c) if affine else c)


@compiled
def _store(
    backend: Backend,
    batch: Supports,
    weights: Weights,
    atoms: Array,
    combination: Array,
    scores: Array,
    *,
    affine: bool,
) -> Supports:
    xp, c = backend.xp, -combination[:, 1:]
    if affine:
        scores = scores - affine_multiplier(
            backend, scores, c, weights.of(backend, batch.diagonal).l1
        )
    new = xp.count_nonzero(c, axis=1, keepdims=True) + 1 + backend.arange(batch.new_scores.shape[1])
    new = xp.where(new < atoms.shape[1], new, 0)  # where atoms run out, the sample itself pads
    return update(
        backend,
        batch,
        indices=atoms[:, 1:],
        values=c,
        scores=scores[:, 1:],
        new_indices=backend.take(atoms, new),
        new_scores=backend.take(scores, new),
    )
