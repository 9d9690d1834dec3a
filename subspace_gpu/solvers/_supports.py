"""The two halves of a working-set round, solve and scan, and the table of supports between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled, overwrites, slices
from ..execution import batch_lengths, batch_rows, replace, select, to_width
from ._coding import start_of_block
from ._pivoting import Subproblem, signed_subproblem, solve_around
from ._result import SparseRows
from .dictionaries import Dictionary, Picks, Query, residual_of

FIRST_SET = 32  # nearest atoms in the first working set
NEW_ATOMS = 24  # in a usual round, which is also the fewest pivots that a problem may take
# The smallest coefficients of a support, which may leave it; the rest are stable. With the new
# atoms and two spare slots they make a tableau 64 wide, which fills whole vector registers.
_UNSTABLE = 64 - NEW_ATOMS - 2


class Weights(NamedTuple):
    """Columns with a row for each sample of the dictionary."""

    l1: Array  # t
    ridge: Array  # ρ
    size: Array  # ‖x‖²

    def of(self, backend: Backend, diagonal: Array) -> "Weights":
        return Weights(*(backend.rows(x, diagonal[:, 0]) for x in self))

    def in_float64(self, backend: Backend) -> "Weights":
        return Weights(*(backend.xp.astype(x, backend.xp.float64) for x in self))


class Supports(NamedTuple):
    """A row for each sample, and a spare last one; see `execution.batch_rows`."""

    diagonal: Array  # (m, 1), the sample's index in the dictionary
    indices: Array  # (m, width), the nonzeros first, from the most stable to the most unstable
    values: Array
    scores: Array  # (m, width), the residual's products with those atoms
    new_indices: Array  # (m, k), the worst violators outside the support
    new_scores: Array
    gap: Array  # (m, 1), the last relative duality gap
    rounding: Array  # (m, 1), how much of it may be rounding
    rounds: Array  # (m, 1)


def widen(backend: Backend, table: Supports, *, width: int = 1, k: int = 1) -> Supports:
    """Return the table with room for at least `width` nonzeros and k new atoms."""
    width, k = backend.padded_size(width, "support"), backend.padded_size(k, "atoms")
    wanted = {"indices": width, "values": width, "scores": width}
    wanted |= {"new_indices": k, "new_scores": k}
    old = table._asdict()
    short = {name: size for name, size in wanted.items() if size > old[name].shape[1]}
    return table._replace(
        **{name: to_width(backend, old[name], size) for name, size in short.items()}
    )


def support_width(backend: Backend, size: int) -> int:
    """Return the slots that hold a support of this size in a table."""
    return backend.padded_size(max(size, 1), "support")


def working_width(backend: Backend, size: int) -> int:
    """Return the slots that hold so many atoms in a step."""
    return backend.padded_size(max(size, 1), "atoms")


def sizes_of(backend: Backend, table: Supports) -> Array:
    """Return a column with each support's size."""
    return backend.xp.count_nonzero(table.values, axis=1, keepdims=True)


def for_float64(
    backend: Backend, table: Supports, among: Array, tol: float, rounds: int
) -> tuple[Supports, Array]:
    """Return the table in float64, and the samples whose gap exceeds tol after so many rounds."""
    xp = backend.xp
    left = among & (table.gap[:, 0] > tol)
    table = table._replace(rounds=xp.where(left[:, None], rounds, table.rounds))
    return Supports(
        *(xp.astype(x, xp.float64) if x.dtype == xp.float32 else x for x in table)
    ), left


def support_of(backend: Backend, table: Supports, width: int) -> tuple[Array, Array]:
    """Return indices and values of the first slots. The sample's own index pads them."""
    values = to_width(backend, table.values, width)
    return backend.xp.where(
        values != 0, to_width(backend, table.indices, width), table.diagonal
    ), values


def update(backend: Backend, table: Supports, **fields: Array) -> Supports:
    """Return the table with new fields, padded to the widths of the old."""
    old = table._asdict()
    return table._replace(
        **{name: to_width(backend, x, old[name].shape[1]) for name, x in fields.items()}
    )


def with_support(
    backend: Backend, table: Supports, indices: Array, values: Array, stability: Array
) -> Supports:
    """Return the table with the nonzeros moved to the front, the most stable first."""
    xp = backend.xp
    order = backend.top_k(xp.where(values != 0, stability, -xp.inf), values.shape[1])
    return update(
        backend, table, indices=backend.take(indices, order), values=backend.take(values, order)
    )


@dataclass(frozen=True)
class Queue:
    """The unconverged samples, those with the largest supports first."""

    order: Array  # rows of the table, on the device
    at_least: np.ndarray  # entry s is the number with at least s nonzeros

    @property
    def count(self) -> int:
        return int(self.at_least[0])

    def size_at(self, place: int) -> int:
        return int((self.at_least[1:] > place).sum())

    def batches(
        self, backend: Backend, length_for: Callable[[int], int]
    ) -> Iterator[tuple[int, Array, Array]]:
        """Yield each batch's largest support, and the rows of the table to read and to write."""
        start = 0
        while start < self.count:
            size = self.size_at(start)
            length = batch_lengths(backend, self.count - start, length_for(size))[0]
            yield size, *batch_rows(backend, self.order, start, self.count, length=length)
            start += length


def queue_of(backend: Backend, table: Supports, among: Array) -> Queue:
    order, at_least = _rank(backend, table.values, among)
    return Queue(order, *backend.read(at_least))


@compiled
def _rank(backend: Backend, values: Array, among: Array) -> tuple[Array, Array]:
    xp = backend.xp
    sizes = xp.where(among, xp.sum(xp.astype(values != 0, xp.int32), axis=1), -1)
    order = xp.argsort(-sizes, stable=True)
    levels = -backend.arange(values.shape[1] + 1)
    return order, xp.searchsorted(-backend.rows(sizes, order), levels, side="right")


@compiled
def unconverged(
    backend: Backend, table: Supports, among: Array, tol: float, patience: int
) -> Array:
    """Return the samples whose gap exceeds max(tol, rounding error), while `patience` lasts."""
    in_time = table.rounds < patience + sizes_of(backend, table) // NEW_ATOMS
    return among & ((table.gap > backend.at_least(table.rounding, tol)) & in_time)[:, 0]


def solve(
    dictionary: Dictionary,
    weights: Weights,
    table: Supports,
    queue: Queue,
    k: int,
    affine: bool,
    tol: float,
) -> Supports:
    """Solve each of the queue's problems on its support and its k new atoms."""
    backend = dictionary.backend
    table = widen(backend, table, width=queue.size_at(0) + k)

    def length_for(size: int) -> int:
        return max(1, backend.sizes.tableaux // working_width(backend, size + k + 2) ** 2)

    for size, read, write in queue.batches(backend, length_for) if k else ():
        batch = _solve_batch(
            dictionary, select(backend, table, read), weights, size, k, affine, tol
        )
        table = replace(backend, table, write, batch)
    return table


def _solve_batch(
    dictionary: Dictionary,
    batch: Supports,
    weights: Weights,
    size: int,
    k: int,
    affine: bool,
    tol: float,
) -> Supports:
    backend, width = dictionary.backend, working_width(dictionary.backend, size + k + 2)
    # A padded problem allows for all the slots that a support of its width could fill.
    support = size if width == size + k + 2 or not size else width - 2 - min(k, NEW_ATOMS)
    # The many new atoms of a late round may push out any of the old.
    unstable = min(support, _UNSTABLE) if k <= NEW_ATOMS else support
    stable = support - unstable
    atoms, c, scores = _working_set(backend, batch, k, stable, unstable, width=width)
    gram = dictionary.inner(atoms)
    problem, signs = _problem(backend, batch, weights, atoms, c, scores, gram, tol, affine=affine)
    pivots = max(k, NEW_ATOMS)
    sizes, aims = solve_around(backend, problem, stable, unstable, pivots, affine)
    return _store_solution(backend, batch, atoms, signs, sizes, aims, affine=affine)


@compiled
def _working_set(
    backend: Backend, batch: Supports, k: int, stable: int, unstable: int, *, width: int
) -> tuple[Array, Array, Array]:
    """Return atoms, their coefficients and their scores. The sample itself is the padding.

    The first slots hold the `stable` atoms. The rest of the support follows, then k new atoms.
    """
    xp, slots = backend.xp, backend.arange(width)
    size = xp.sum(xp.astype(batch.values != 0, slots.dtype), axis=1, keepdims=True)
    own_stable = xp.where(size > unstable, size - unstable, 0)
    # A slot's place is in the support, or beyond it among the new atoms.
    place = xp.where(slots < stable, slots, slots - stable + own_stable)
    used = place < xp.where(slots < stable, own_stable, size + k)
    source = xp.where(used, xp.where(place < size, place, place - size + batch.values.shape[1]), 0)
    atoms = backend.take(xp.concat([batch.indices, batch.new_indices], axis=1), source)
    scores = backend.take(xp.concat([batch.scores, batch.new_scores], axis=1), source)
    held = used & (place < size)
    c = xp.where(held, backend.take(batch.values, xp.where(held, place, 0)), 0.0)
    return xp.where(used, atoms, batch.diagonal), c, scores


@compiled
@overwrites("gram")
def _problem(
    backend: Backend,
    batch: Supports,
    weights: Weights,
    atoms: Array,
    c: Array,
    scores: Array,
    gram: Array,
    tol: float,
    *,
    affine: bool,
) -> tuple[Subproblem, Array]:
    l1, ridge, size = weights.of(backend, batch.diagonal)
    margin = rounding_error(backend, c, size + 0.25 if affine else size) + 0.01 * tol * l1
    return signed_subproblem(
        backend, gram, c, scores, atoms != batch.diagonal, l1, ridge, margin, affine
    )


@compiled
def _store_solution(
    backend: Backend,
    batch: Supports,
    atoms: Array,
    signs: Array,
    sizes: Array,
    aims: Array,
    *,
    affine: bool,
) -> Supports:
    c = signs * sizes
    if affine:
        c = c / backend.xp.sum(c, axis=1, keepdims=True)
    return with_support(backend, batch, atoms, c, aims)


def scan(
    dictionary: Dictionary, weights: Weights, table: Supports, queue: Queue, k: int, affine: bool
) -> Supports:
    """Scan all atoms for the duality gap and the k worst violators of each queued sample."""
    backend = dictionary.backend
    length = max(dictionary.batch_size, backend.sizes.short_rows)
    table = widen(backend, table, k=k)
    for size, read, write in queue.batches(backend, lambda _: length):
        batch = _scan_batch(dictionary, select(backend, table, read), weights, size, k, affine)
        table = replace(backend, table, write, batch)
    return table


def _scan_batch(
    dictionary: Dictionary, batch: Supports, weights: Weights, size: int, k: int, affine: bool
) -> Supports:
    backend = dictionary.backend
    indices, combination = _residual(backend, batch, slots=working_width(backend, size))
    multiplier = None
    if affine:
        scores = dictionary.correlate(indices, combination)
        multiplier = _multiplier(backend, batch, weights, scores)
    floor = backend.rows(weights.l1, batch.diagonal[:, 0])  # a violator scores more
    query = Query(indices, combination, k, shift=multiplier, floor=floor)
    scores, new = _scan_in_parts(dictionary, query)
    unseen = float(dictionary.n_atoms)
    return _store_scan(backend, batch, weights, scores, new, unseen, affine=affine)


def _scan_in_parts(dictionary: Dictionary, query: Query) -> tuple[Array, Picks]:
    """Only the scan needs room for a score of each atom, so the other steps take more rows."""
    backend, count, found = dictionary.backend, query.indices.shape[0], []
    size = batch_lengths(backend, count, dictionary.batch_size)[0]
    if size >= count:
        scores, (new,) = dictionary.scan(query)
        return scores, new
    for rows in slices(count, size):
        scores, (new,) = dictionary.scan(query.among(itemgetter((rows, ...))))
        found.append((scores, *new))
    scores, atoms, violations = (backend.join(list(x)) for x in zip(*found, strict=True))
    return scores, Picks(atoms, violations)


@compiled
def _residual(backend: Backend, batch: Supports, *, slots: int) -> tuple[Array, Array]:
    return residual_of(backend, batch.diagonal, *support_of(backend, batch, slots))


@compiled
def _multiplier(backend: Backend, batch: Supports, weights: Weights, scores: Array) -> Array:
    c = to_width(backend, batch.values, scores.shape[1] - 1)
    return affine_multiplier(backend, scores, c, weights.of(backend, batch.diagonal).l1)


@compiled
def _store_scan(
    backend: Backend,
    batch: Supports,
    weights: Weights,
    scores: Array,
    new: Picks,
    unseen: float,
    *,
    affine: bool,
) -> Supports:
    if affine:  # the scan's own products give ν more exactly than the Gram matrix did
        rest = _multiplier(backend, batch, weights, scores)
        scores, new = scores - rest, Picks(new.indices, new.scores - rest)
    c = to_width(backend, batch.values, scores.shape[1] - 1)
    l1, ridge, size = weights.of(backend, batch.diagonal)
    gap, rounding = duality_gap(backend, c, scores, new.scores, l1, ridge, size, unseen)
    return update(
        backend,
        batch,
        scores=scores[:, 1:],
        new_indices=new.indices,
        new_scores=new.scores,
        gap=gap,
        rounding=rounding,
        rounds=batch.rounds + 1,
    )


def first_table(
    dictionary: Dictionary,
    weights: Weights,
    closest: Picks,
    start: SparseRows | None,
    diagonal: Array,
    real: Array,
    affine: bool,
) -> Supports:
    """Return the supports to begin from, with the closest atoms as the first new ones."""
    backend, k = dictionary.backend, min(FIRST_SET, dictionary.n_atoms - 1)
    table = _empty_table(backend, diagonal, closest, k=k)
    if start is not None:
        width = start.values.shape[1]
        start = start_of_block(dictionary, start, diagonal, width)
        table = _start_at(backend, widen(backend, table, width=width), start, affine=affine)
    if not affine:
        return table
    queue, most = queue_of(backend, table, real), backend.sizes.tableaux
    for size, read, write in queue.batches(backend, lambda size: most // (size + k) ** 2 + 1):
        batch = select(backend, table, read)
        if start is None:
            batch = _start_at_nearest(dictionary, batch, weights, k)
        else:
            batch = _or_nearest(dictionary, batch, weights, size)
        table = replace(backend, table, write, batch)
    return table


@compiled
def _empty_table(backend: Backend, diagonal: Array, closest: Picks, *, k: int) -> Supports:
    new = Picks(*(backend.rows(x[:, :k], diagonal[:, 0]) for x in closest))
    values, scores, gap, rounding = (backend.zeros(diagonal.shape, new.scores) for _ in range(4))
    table = Supports(diagonal, diagonal + 0, values, scores, *new, gap + 1, rounding, diagonal * 0)
    return widen(backend, table, k=k)


def _start_at_nearest(
    dictionary: Dictionary, batch: Supports, weights: Weights, k: int
) -> Supports:
    """Start an affine problem at the nearest sample, its best feasible point with one nonzero."""
    backend, xp = dictionary.backend, dictionary.backend.xp
    one = xp.ones_like(batch.gap)
    indices = xp.concat([batch.diagonal, batch.new_indices[:, :k]], axis=1)
    combination = to_width(backend, xp.concat([one, -one], axis=1), indices.shape[1])
    scores = dictionary.correlate(indices, combination)[:, 1:]
    scores = scores - (scores[:, :1] - weights.of(backend, batch.diagonal).l1)
    return update(
        backend,
        batch,
        indices=batch.new_indices[:, :1],
        values=one,
        scores=scores[:, :1],
        new_indices=xp.concat([batch.new_indices[:, 1:k], batch.diagonal], axis=1),
        new_scores=to_width(backend, scores[:, 1:], scores.shape[1]),
    )


def _or_nearest(dictionary: Dictionary, batch: Supports, weights: Weights, size: int) -> Supports:
    """Keep an affine start only if it beats the nearest sample.

    Then no later point has a single nonzero. A pivot could not exchange that one, as no atom would
    be left to hold the constraint.
    """
    backend, xp = dictionary.backend, dictionary.backend.xp
    first = backend.arange(batch.values.shape[1]) == 0
    atoms = xp.where(first, batch.new_indices[:, :1], batch.diagonal)
    nearest = batch._replace(
        indices=atoms, values=0 * batch.values + xp.astype(first, batch.gap.dtype)
    )

    def objective(point: Supports, size: int) -> Array:
        indices, c = _residual(backend, point, slots=working_width(backend, size))
        penalty = weights.of(backend, point.diagonal).l1 * xp.abs(c[:, 1:])
        loss = c * dictionary.correlate(indices, c) / 2
        return xp.sum(xp.concat([loss, penalty], axis=1), axis=1, keepdims=True)

    is_better = objective(batch, size) < objective(nearest, 1)
    values = xp.where(is_better, batch.values, nearest.values)
    return batch._replace(indices=xp.where(is_better, batch.indices, atoms), values=values)


@compiled
def _start_at(backend: Backend, table: Supports, start: SparseRows, *, affine: bool) -> Supports:
    """Return the table with a user's coefficients, which are given largest first."""
    xp, (atoms, c) = backend.xp, start
    if affine:  # an empty row begins at its nearest sample
        is_missing = (backend.arange(c.shape[1]) == 0) & (c[:, :1] == 0)
        atoms, c = xp.where(is_missing, table.new_indices[:, :1], atoms), summing_to_one(backend, c)
    return with_support(backend, table, atoms, c, xp.abs(c))


def summing_to_one(backend: Backend, c: Array) -> Array:
    """Return the rows in which the first coefficient has taken up what the sum lacks."""
    xp = backend.xp
    return xp.concat([c[:, :1] + (1 - xp.sum(c, axis=1, keepdims=True)), c[:, 1:]], axis=1)


def affine_multiplier(backend: Backend, scores: Array, c: Array, weight: Array) -> Array:
    """Return ν with xⱼ·r − ν = t·sign(cⱼ) on the support. The sample's own score comes first."""
    xp, correlations = backend.xp, scores[:, 1:]
    fractions = xp.abs(c) / xp.sum(xp.abs(c), axis=1, keepdims=True)
    return xp.sum((correlations - weight * backend.sign(c)) * fractions, axis=1, keepdims=True)


def rounding_error(backend: Backend, c: Array, size: Array) -> Array:
    """Return the error of a computed correlation xⱼ·r, for atoms no longer than about 1."""
    xp = backend.xp
    return backend.eps(c) * xp.sqrt(size) * (1 + xp.sum(xp.abs(c), axis=1, keepdims=True))


def duality_gap(
    backend: Backend,
    c: Array,
    scores: Array,
    violators: Array,
    weight: Array,
    ridge: Array,
    size: Array,
    n_atoms: float,
) -> tuple[Array, Array]:
    """Return the relative duality gap, and how much of it may be rounding."""
    xp, tiny = backend.xp, backend.tiny(c)

    def total(x: Array) -> Array:
        return xp.sum(x, axis=1, keepdims=True)

    correlations = xp.where(c != 0, scores[:, 1:], 0.0)
    energy = backend.at_least(scores[:, :1] - total(c * correlations), 0.0) + ridge * total(c * c)
    penalty = weight * total(xp.abs(c))
    objective = energy / 2 + penalty

    # The residual, shrunk until no atom violates its bound, is feasible for the dual.
    slopes = correlations - ridge * c
    peak = xp.max(xp.abs(xp.concat([slopes, violators[:, :1]], axis=1)), axis=1, keepdims=True)
    shrink = weight / xp.maximum(peak, weight)
    gap = (1 - shrink) ** 2 * energy / 2 + penalty - shrink * total(c * slopes)

    # With a ridge the residual itself is feasible, and violations cost only their squares. No
    # atom that the scan left out violates more than the last one it kept.
    excess = backend.at_least(xp.abs(violators) - weight, 0.0) ** 2
    active = backend.at_least(xp.abs(correlations) - weight, 0.0) ** 2
    conjugate = (total(active) + total(excess) + n_atoms * excess[:, -1:]) / (2 * ridge + tiny)
    smooth = conjugate + penalty + ridge * total(c * c) / 2 - total(c * correlations)
    gap = backend.at_least(xp.where(ridge > 0, xp.minimum(gap, smooth), gap), 0.0)

    rounding = 4 * rounding_error(backend, c, size) * total(xp.abs(c))
    return gap / (objective + tiny), rounding / (objective + tiny)
