"""The batched working-set method for ℓ1 and elastic-net problems.

Each sample solves min ½‖x − cX‖² + t‖c‖₁ + (ρ/2)‖c‖², where affine with Σc = 1. A round solves
a block of them exactly on small working sets, then scans all atoms in one matrix product. The scan
gives each sample's duality gap, and the worst violators to add to its support for the next round.
The maths runs on the device; the host keeps track of which samples are still open.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..backends import Array, Backend, compiled
from ..execution import Runner, in_batches, pad_rows
from ._dictionary import Dictionary, residual_of
from ._pivoting import DELAY, Problem, solve_batch
from ._result import Result, SparseRows, warn_unconverged
from ._selection import Picks

FIRST_SET = 32  # nearest atoms in the first working set
_NEW_ATOMS, _MOST_NEW_ATOMS = 24, 192  # violators added in a round
_SINGLE_ROUNDS = 12  # samples still open by then are too ill-conditioned for float32


@dataclass(frozen=True)
class WorkingSet:
    """The n problems over one dictionary. The arrays are on the host, with a row for each."""

    dictionary: Dictionary
    nearest: Picks
    weight: np.ndarray  # t
    ridge: np.ndarray  # ρ
    affine: bool
    tol: float
    max_iter: int

    def solve(self, runner: Runner) -> Result:
        indices, values, gaps, rounds = runner.run("coefficients", self._solve_block)
        n_iter, gap = gaps.shape[1], float(gaps[np.arange(len(gaps)), rounds - 1].max())
        if gap > self.tol:
            warn_unconverged("The working-set solver", n_iter, "duality gap", gap, self.tol)
        return Result(
            coefficients=SparseRows(*map(self.dictionary.backend.asarray, (indices, values))),
            n_iter=n_iter,
            mean_iter=float(rounds.mean()),
            converged=gap <= self.tol,
            gap=gap,
            history=np.column_stack([np.arange(1, n_iter + 1), gaps.max(axis=0)]),
        )

    def _solve_block(self, rows: np.ndarray) -> list[np.ndarray]:
        """Supports, coefficients, each round's gaps, and the rounds that each sample took."""
        dtype = self.weight.dtype
        block, open_ = _Supports.empty(rows, dtype), np.arange(len(rows))
        own_scores, new = block.values, Picks(*(part[rows] for part in self.nearest))
        if self.affine:
            own_scores, new = self._start_at_nearest(block, new.indices)
        problems, count = self, _NEW_ATOMS
        can_widen = dtype == np.float32 and self.dictionary.backend.has_float64
        gaps, rounds = [], np.zeros(len(rows), int)
        for done in range(1, self.max_iter + 1):
            problems._improve(block, open_, own_scores, new)
            # Large supports need more atoms in a round, and so do samples that are slow because
            # their worst violators are all alike.
            if count < _MOST_NEW_ATOMS and (block.sizes[open_].mean() > 4 * count or done % 8 == 0):
                count *= 2
            gap, rounding, own_scores, new = problems._examine(block, open_, count)
            gaps.append(np.zeros(len(rows)))
            gaps[-1][open_], rounds[open_] = gap, done
            left = (gap > self.tol) & (can_widen | (gap > rounding))
            if not left.any():
                break
            if can_widen and (done >= _SINGLE_ROUNDS or np.median((gap < rounding)[left])):
                problems, can_widen = self._in_float64, False
                block.values = block.values.astype(float)
            open_, wide = open_[left], block.values.dtype
            own_scores = own_scores[left].astype(wide)
            new = Picks(new.indices[left], new.scores[left].astype(wide))
        width = max(1, block.sizes.max())
        C = block.indices[:, :width], block.values[:, :width].astype(dtype)
        return [*C, np.column_stack(gaps), rounds]

    @cached_property
    def _in_float64(self) -> "WorkingSet":
        """The same problems, for the samples that float32 cannot finish."""
        backend, X = self.dictionary.backend, self.dictionary.X
        dictionary = Dictionary(backend, backend.xp.astype(X, backend.xp.float64), 0)
        weights = {"weight": self.weight.astype(float), "ridge": self.ridge.astype(float)}
        return replace(self, dictionary=dictionary, **weights)

    def _start_at_nearest(self, block: "_Supports", atoms: np.ndarray) -> tuple[np.ndarray, Picks]:
        """The nearest sample is the best feasible point with one nonzero."""
        dictionary, backend = self.dictionary, self.dictionary.backend
        block.store(
            np.arange(len(atoms)), atoms[:, :1], np.ones((len(atoms), 1), self.weight.dtype)
        )

        def correlate(indices: Array, weights: Array) -> tuple[Array]:
            return (dictionary.correlate(indices, weights),)

        indices = np.hstack([block.rows[:, None], atoms])
        weights = _fit(np.hstack([block.values, -block.values]), indices.shape[1])
        (scores,) = in_batches(backend, correlate, [indices, weights], dictionary.batch_size)
        scores = scores[:, 1:] - (scores[:, 1:2] - self.weight[block.rows, None])
        return scores[:, :1], Picks(atoms[:, 1:], scores[:, 1:])

    def _examine(
        self, block: "_Supports", open_: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Picks]:
        """Scan: each sample's gap, its rounding error, and the scores of old and new atoms."""
        dictionary, backend = self.dictionary, self.dictionary.backend
        widest = int(block.sizes[open_].max())
        k = min(count, dictionary.n_samples - 1)
        rows = block.rows[open_, None]
        arrays = [rows, *block.load(open_, backend.padded(max(widest, 1), 32))]
        arrays += [self.weight[rows], self.ridge[rows]]
        gap, rounding, own, *new = in_batches(
            backend, partial(self._scan, k), arrays, dictionary.batch_size
        )
        return gap, rounding, own, Picks(*new)

    def _scan(
        self, k: int, own: Array, support: Array, c: Array, weight: Array, ridge: Array
    ) -> tuple[Array, ...]:
        dictionary, backend = self.dictionary, self.dictionary.backend
        indices, weights = residual_of(backend, own, support, c)
        multiplier = None
        if self.affine:
            multiplier = _multiplier(backend, dictionary.correlate(indices, weights), c, weight)
        scores, (new,) = dictionary.scan(indices, weights, k, shift=multiplier)
        if self.affine:  # the scan's own products give ν more exactly than the Gram matrix did
            rest = _multiplier(backend, scores, c, weight)
            scores, new = scores - rest, Picks(new.indices, new.scores - rest)
        size = backend.rows(dictionary.squared_norms, own)
        unseen = float(dictionary.n_samples)
        gap, rounding = _gap(backend, c, scores, new.scores, weight, ridge, size, unseen)
        return gap, rounding, scores[:, 1:], *new

    def _improve(
        self, block: "_Supports", open_: np.ndarray, own_scores: np.ndarray, new: Picks
    ) -> None:
        """Solve on support ∪ new atoms, in batches of samples whose supports are alike in size."""
        backend = self.dictionary.backend
        order = np.argsort(-block.sizes[open_], kind="stable")
        while len(order):
            support = -(-int(block.sizes[open_[order[0]]]) // DELAY) * DELAY
            entries = (support + new.indices.shape[1]) ** 2
            size = 1 << max(1, backend.tile_size() // 3 // entries).bit_length() - 1
            batch, order = order[:size], order[size:]
            slots = backend.padded(support, 16) if support else 0
            rows = block.rows[open_[batch], None]
            indices, start = block.load(open_[batch], slots)
            # Near the end few atoms violate. Twice as many still covers those about to.
            violators = (np.abs(new.scores[batch]) > self.weight[rows]).sum(axis=1)
            extra = backend.padded(
                int(2 * np.quantile(violators, 0.75)) // DELAY * DELAY + DELAY, 32
            )
            indices = np.hstack([indices, new.indices[batch, :extra], *[rows] * self.affine])
            width = indices.shape[1]
            scores = np.hstack([_fit(own_scores[batch], slots), new.scores[batch, :extra]])
            arrays = [rows, indices, _fit(start, width), _fit(scores, width)]
            arrays += [self.weight[rows], self.ridge[rows]]
            length = backend.padded(len(batch), min(size, backend.padded(len(block.rows), 256)))
            own, atoms, *rest = (backend.asarray(pad_rows(x, length)) for x in arrays)
            gram = self.dictionary.inner(atoms, atoms)
            sizes = backend.rows(self.dictionary.squared_norms, own)
            problem = _problem(
                backend, gram, own, atoms, *rest, sizes, self.tol, affine=self.affine
            )
            c = solve_batch(backend, problem, support, len(batch), self.affine)
            c = backend.read(c)[0][: len(batch)]
            block.store(
                open_[batch], indices, c / c.sum(axis=1, keepdims=True) if self.affine else c
            )


@dataclass
class _Supports:
    """A block's coefficients on the host: nonzeros first, then zeros at the sample's own index."""

    rows: np.ndarray
    sizes: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def empty(cls, rows: np.ndarray, dtype: np.dtype) -> "_Supports":
        return cls(rows, np.zeros_like(rows), rows[:, None].copy(), np.zeros((len(rows), 1), dtype))

    def load(self, which: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        values = _fit(self.values[which], width)
        indices = np.where(values != 0, _fit(self.indices[which], width), self.rows[which, None])
        return indices, values

    def store(self, which: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
        self.sizes[which] = np.count_nonzero(values, axis=1)
        width = max(self.values.shape[1], self.sizes.max())
        self.indices, self.values = _fit(self.indices, width), _fit(self.values, width)
        order = np.argsort(values == 0, axis=1, kind="stable")[:, :width]
        self.indices[which] = _fit(np.take_along_axis(indices, order, axis=1), width)
        self.values[which] = _fit(np.take_along_axis(values, order, axis=1), width)


def _fit(x: np.ndarray, width: int) -> np.ndarray:
    """Cut x, or pad it with zeros, to `width` columns."""
    if width <= x.shape[1]:
        return x[:, :width]
    return np.hstack([x, np.zeros((len(x), width - x.shape[1]), x.dtype)])


@compiled
def _multiplier(backend: Backend, scores: Array, c: Array, weight: Array) -> Array:
    """ν such that xⱼ·r − ν = t·sign(cⱼ) on the support. The sample's own score comes first."""
    xp, correlations = backend.xp, scores[:, 1:]
    shares = xp.abs(c) / xp.sum(xp.abs(c), axis=1, keepdims=True)
    return xp.sum((correlations - weight * xp.sign(c)) * shares, axis=1, keepdims=True)


def _rounding(backend: Backend, c: Array, size: Array) -> Array:
    """The error of a computed correlation xⱼ·r, for atoms no longer than about 1."""
    xp = backend.xp
    return backend.eps(c) * xp.sqrt(size) * (1 + xp.sum(xp.abs(c), axis=1, keepdims=True))


@compiled
def _problem(
    backend: Backend,
    gram: Array,
    own: Array,
    atoms: Array,
    start: Array,
    scores: Array,
    weight: Array,
    ridge: Array,
    size: Array,
    tol: float,
    *,
    affine: bool,
) -> Problem:
    xp = backend.xp
    usable = xp.astype(atoms != own, gram.dtype)
    count, width = atoms.shape
    if affine:
        # The last slot is the constraint's border. Adding a multiple of 11ᵀ changes nothing on
        # Σc = 1, and makes G definite on affinely independent atoms.
        size = backend.at_least(size, 0.25)
        last = backend.arange(width) == width - 1
        border = xp.where(last[:, None] & last, 0.0, xp.ones_like(gram[0, ...]))
        gram = xp.where(last[:, None] | last, border, gram + 0.25)
    else:
        diagonal = xp.broadcast_to(backend.arange(width) * (width + 1), (count, width))
        flat = xp.reshape(gram, (count, -1))
        flat = backend.put(flat, diagonal, backend.take(flat, diagonal) + ridge)
        gram = xp.reshape(flat, gram.shape)
    margin = _rounding(backend, start, size) + 0.01 * tol * weight
    return Problem(gram, start, scores - ridge * start, weight, margin, usable)


@compiled
def _gap(
    backend: Backend,
    c: Array,
    scores: Array,
    violators: Array,
    weight: Array,
    ridge: Array,
    size: Array,
    n_atoms: float,
) -> tuple[Array, Array]:
    """The relative duality gap, and how much of it may be rounding."""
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

    rounding = 4 * _rounding(backend, c, size) * total(xp.abs(c))
    return (gap / (objective + tiny))[:, 0], (rounding / (objective + tiny))[:, 0]
