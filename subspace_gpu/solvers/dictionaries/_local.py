"""Local dictionaries: cells of similar samples, each of which sees only some of the atoms.

The cells are those of k-means, fitted on a sample. A cell's atoms are its own samples, some drawn
at random, which keep the graph connected, and the samples that came nearest to choosing it.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import issparse

from ...backends import Array, Backend, compiled, slices
from ...execution import Runner, Shared, in_batches
from ...samples import principal_axes, rows_of, unit_rows
from ._base import Dictionary, Metric, Picks, Query, WholeDictionary, best_columns, pick_from_all

_ATOMS_PER_SAMPLE = 8  # in an average cell
_MOST_CENTRES = 4096  # beyond which cells are split at random, so that time stays linear
_CHOICES = 12  # centres that a sample offers itself to
_TRAINING, _ITERATIONS = 24, 4  # samples for each centre, and steps of k-means
_RANDOM_FRACTION = 0.1
_GRADES = 2**12  # of how near a sample came


class Cells(NamedTuple):
    order: Array  # the samples, cell by cell
    of: Array  # each sample's cell
    keys: Array  # (cells, atoms): cell·n + atom, ascending


def find_cells(runner: Runner, X: Array, size: int, metric: Metric) -> Cells:
    """Return cells with `size` atoms each, which is less than the number of samples."""
    backend, n, rng = runner.backend, X.shape[0], np.random.default_rng(0)
    xp = backend.xp
    if issparse(X):
        X = principal_axes(backend, X, centre=False).projection(backend, X)
    mirrored = metric == "angle"

    def in_metric(rows: Array) -> Array:
        return rows if metric == "euclidean" else unit_rows(backend, rows)[0]

    count = min(n * _ATOMS_PER_SAMPLE // max(size, 4 * _ATOMS_PER_SAMPLE) + 1, _MOST_CENTRES)
    shuffled = backend.asarray(rng.permutation(n))
    training = in_metric(rows_of(backend, X, rng.permutation(n)[: _TRAINING * count]))
    centres = _centres(backend, training, count, mirrored)

    def offers(diagonal: Array) -> tuple[Array]:
        rows = in_metric(backend.rows(X, diagonal[:, 0]))
        return (_offers(backend, rows, centres, diagonal, n, mirrored=mirrored),)

    block = partial(in_batches, backend, offers, size=max(backend.sizes.scores // count, 1))
    (offered,) = runner.here().run("cells", block)
    members, near, bounds, ends = _sort_by_centre(backend, offered, count=count)

    # A cell that would fill more than half of its own dictionary is split.
    (bounds,) = backend.read(bounds)
    most = max(size // 2, 1)
    splits = -(-np.diff(bounds) // most)
    centre = np.repeat(np.arange(count), splits)
    part = np.arange(len(centre)) - (np.cumsum(splits) - splits)[centre]
    starts = np.r_[bounds[centre] + np.diff(bounds)[centre] * part // splits[centre], n]
    plan = backend.asarray(
        np.c_[starts[:-1], starts[1:], centre, rng.integers(n, size=len(centre))]
    )

    def keys_of(cells: Array) -> tuple[Array]:
        return (_keys(backend, cells, plan, members, near, ends, shuffled, size=size),)

    (keys,) = in_batches(
        backend, keys_of, range(len(centre)), max(backend.sizes.scores // 8 // size, 1)
    )
    cell = xp.searchsorted(backend.asarray(starts[1:]), backend.arange(n), side="right")
    return Cells(members, backend.set_rows(xp.zeros_like(cell), members, cell), keys)


def _centres(backend: Backend, Y: Array, count: int, mirrored: bool) -> Array:
    centres, parts = Y[:count, :], slices(Y.shape[0], backend.sizes.scores // count)
    for _ in range(_ITERATIONS):
        sums = sum(_sums(backend, Y[part, :], centres, mirrored=mirrored) for part in parts)
        centres = _means(backend, sums, centres)
    return centres


def _closeness(backend: Backend, Y: Array, centres: Array, mirrored: bool) -> Array:
    """Return (‖y‖² − ‖y − centre‖²)/2. If `mirrored`, y is the nearer of y and −y."""
    products = backend.xp.abs(Y @ centres.mT) if mirrored else Y @ centres.mT
    products -= backend.xp.sum(centres * centres, axis=1) / 2
    return products


@compiled
def _sums(backend: Backend, Y: Array, centres: Array, *, mirrored: bool) -> Array:
    """Return the sum of each centre's samples, with their number in a last column."""
    xp = backend.xp
    nearest = xp.argmax(_closeness(backend, Y, centres, mirrored), axis=1)
    if mirrored:
        Y = xp.where(xp.sum(Y * backend.rows(centres, nearest), axis=1, keepdims=True) < 0, -Y, Y)
    members = xp.astype(backend.arange(centres.shape[0])[:, None] == nearest, Y.dtype)
    return members @ xp.concat([Y, xp.ones_like(Y[:, :1])], axis=1)


@compiled
def _means(backend: Backend, sums: Array, centres: Array) -> Array:
    counts = sums[:, -1:]
    return backend.xp.where(counts > 0, sums[:, :-1] / backend.at_least(counts, 1.0), centres)


@compiled
def _offers(
    backend: Backend, rows: Array, centres: Array, diagonal: Array, n: int, *, mirrored: bool
) -> Array:
    """Return keys that sort by centre, then by its excess over the nearest, then by sample."""
    xp = backend.xp
    closeness = _closeness(backend, rows, centres, mirrored)
    best = best_columns(backend, closeness, _CHOICES, 1)
    distances = xp.sum(rows * rows, axis=1, keepdims=True) - 2 * backend.take(closeness, best)
    distances = backend.at_least(distances, backend.eps(rows))
    grades = xp.astype((1 - distances[:, :1] / distances) * (_GRADES - 1), best.dtype)
    return (best * _GRADES + grades) * n + diagonal


@compiled
def _sort_by_centre(
    backend: Backend, offered: Array, *, count: int
) -> tuple[Array, Array, Array, Array]:
    """Return the samples by first choice and by all choices, and where each centre's start."""
    xp, n = backend.xp, offered.shape[0]
    first, every = (xp.sort(x, stable=False) for x in (offered[:, 0], xp.reshape(offered, (-1,))))
    limits = backend.arange(count + 1) * (_GRADES * n)
    return first % n, every % n, xp.searchsorted(first, limits), xp.searchsorted(every, limits)


@compiled
def _keys(
    backend: Backend,
    cells: Array,
    plan: Array,
    members: Array,
    near: Array,
    ends: Array,
    shuffled: Array,
    *,
    size: int,
) -> Array:
    """Return the first `size` distinct atoms that each cell wishes for."""
    xp, n, steps = backend.xp, members.shape[0], backend.arange(size)
    start, stop, centre, offset = (backend.rows(plan[:, i], cells) for i in range(4))
    own = backend.rows(members, xp.minimum(start + steps[: max(size // 2, 1)], stop - 1))
    last = backend.rows(ends, centre + 1) - 1
    nearby = backend.rows(near, xp.minimum(backend.rows(ends, centre) + steps, last))
    random = backend.rows(shuffled, (offset + steps) % n)
    wishes = xp.concat([own, random[:, : int(_RANDOM_FRACTION * size)], nearby, random], axis=1)
    width = wishes.shape[1]
    by_atom = xp.sort(wishes * width + backend.arange(width), axis=1, stable=False)
    atoms, turn = by_atom // width, by_atom % width
    repeated = xp.concat([atoms[:, :1] < 0, atoms[:, 1:] == atoms[:, :-1]], axis=1)
    by_turn = xp.sort(xp.where(repeated, width, turn) * n + atoms, axis=1, stable=False)
    return cells * n + xp.sort(by_turn[:, :size] % n, axis=1, stable=False)


_TILE = 128  # samples of one cell that are multiplied by its atoms at once


class LocalDictionary(Dictionary, Shared):
    """Blocks take the samples cell by cell, so that a scan is one batch of small products."""

    def __init__(self, whole: WholeDictionary, cells: Cells) -> None:
        self.backend, self.whole, self.cells = whole.backend, whole, cells
        self.n_samples, self.n_atoms = whole.n_samples, cells.keys.shape[1]
        self.squared_norms = whole.squared_norms
        self.batch_size = max(self.backend.sizes.scores // self.n_atoms, _TILE)

    def inner(self, left: Array, right: Array | None = None) -> Array:
        return self.whole.inner(left, right)

    def correlate(self, indices: Array, weights: Array) -> Array:
        return self.whole.correlate(indices, weights)

    def to_float64(self) -> Self:
        return type(self)(self.whole.in_float64, self.cells)

    def scan(self, query: Query) -> tuple[Array, list[Picks]]:
        backend, cells = self.backend, self.cells
        indices, weights, k, signs, shift, bias, _ = query
        tile, slot = _tiling(backend, cells.of, indices)
        filled = np.bincount(*backend.read(tile))
        count, height = (backend.padded_size(int(x), "tiles") for x in (len(filled), filled.max()))
        tiles, atoms = _tiles(backend, cells, indices, tile, slot, count=count, height=height)
        scores = self.whole.scores_by_tile(indices, weights, tiles, atoms, np.resize(filled, count))
        if bias is not None:
            scores -= backend.rows(bias, atoms)[:, None, :]
        return _pick(backend, cells, scores, tile * height + slot, indices, shift, k=k, signs=signs)

    def offers(self, diagonal: Array, atoms: Array) -> Array:
        backend, keys = self.backend, self.backend.xp.reshape(self.cells.keys, (-1,))
        wanted = backend.rows(self.cells.of, diagonal) * self.n_samples + atoms
        places = backend.xp.searchsorted(keys, wanted) % keys.shape[0]
        return (backend.rows(keys, places) == wanted) & (atoms != diagonal)

    def samples_at(self, places: Array) -> Array:
        return self.backend.rows(self.cells.order, places)

    def by_sample(self, arrays: Sequence[Array]) -> list[Array]:
        places = self.backend.xp.argsort(self.cells.order, stable=True)
        return [self.backend.rows(x, places) for x in arrays]


@compiled
def _tiling(backend: Backend, cell_of: Array, indices: Array) -> tuple[Array, Array]:
    """Return each sample's tile, and its slot in that."""
    xp, cell = backend.xp, backend.rows(cell_of, indices[:, 0])
    order = xp.argsort(cell, stable=True)
    cell = backend.rows(cell, order)
    slot = (backend.arange(cell.shape[0]) - xp.searchsorted(cell, cell)) % _TILE
    tile = xp.cumulative_sum(xp.astype(slot == 0, slot.dtype)) - 1
    back = xp.argsort(order, stable=True)
    return backend.rows(tile, back), backend.rows(slot, back)


@compiled
def _tiles(
    backend: Backend,
    cells: Cells,
    indices: Array,
    tile: Array,
    slot: Array,
    *,
    count: int,
    height: int,
) -> tuple[Array, Array]:
    """Return the samples in each tile, padded by the first, and its atoms."""
    empty, members = backend.zeros((count * height,), tile), backend.arange(tile.shape[0])
    tiles = backend.xp.reshape(backend.set_rows(empty, tile * height + slot, members), (count, -1))
    cell = backend.rows(cells.of, backend.rows(indices[:, 0], tiles[:, 0]))
    return tiles, backend.rows(cells.keys, cell) - cell[:, None] * cells.of.shape[0]


@compiled
def _pick(
    backend: Backend,
    cells: Cells,
    scores: Array,
    places: Array,
    indices: Array,
    shift: Array,
    *,
    k: int,
    signs: tuple[int, ...],
) -> tuple[Array, list[Picks]]:
    xp, n, width = backend.xp, cells.of.shape[0], cells.keys.shape[1]
    keys, cell = xp.reshape(cells.keys, (-1,)), backend.rows(cells.of, indices[:, :1])
    columns = xp.searchsorted(keys, cell * n + indices) - cell * width
    scores = backend.rows(xp.reshape(scores, (-1, width)), places)
    own_scores, picks = pick_from_all(backend, scores, columns, shift, k=k, signs=signs)
    return own_scores, [
        Picks(backend.rows(keys, cell * width + i) % n, found) for i, found in picks
    ]
