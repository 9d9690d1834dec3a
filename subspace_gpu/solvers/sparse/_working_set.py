"""The batched working-set method for ℓ1 and elastic-net problems.

Each sample solves min ½‖x − cX‖² + t‖c‖₁ + (ρ/2)‖c‖², where affine with Σc = 1. A round solves
a block of them exactly on small working sets, then scans all atoms in one matrix product. The scan
gives each sample's duality gap, and the worst violators to add to its support for the next round.
The maths runs on the device; the host keeps track of which samples are still open.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...backends import Array
from ...execution import Runner, in_batches, pad_rows
from .._result import Result, SparseRows, warn_unconverged
from ._dictionary import Dictionary, residual_of
from ._duality import affine_multiplier, duality_gap, rounding_error
from ._pivoting import DELAY, Problem, solve_batch, with_constraint, with_ridge
from ._selection import Picks
from ._supports import Supports, to_width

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
        block, open_ = Supports.empty(rows, dtype), np.arange(len(rows))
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
        weight, ridge = self.weight.astype(float), self.ridge.astype(float)
        return replace(self, dictionary=dictionary, weight=weight, ridge=ridge)

    def _start_at_nearest(self, block: Supports, atoms: np.ndarray) -> tuple[np.ndarray, Picks]:
        """The nearest sample is the best feasible point with one nonzero."""
        dictionary, backend = self.dictionary, self.dictionary.backend
        block.store(
            np.arange(len(atoms)), atoms[:, :1], np.ones((len(atoms), 1), self.weight.dtype)
        )

        def correlate(indices: Array, weights: Array) -> tuple[Array]:
            return (dictionary.correlate(indices, weights),)

        indices = np.hstack([block.rows[:, None], atoms])
        weights = to_width(np.hstack([block.values, -block.values]), indices.shape[1])
        (scores,) = in_batches(backend, correlate, [indices, weights], dictionary.batch_size)
        scores = scores[:, 1:] - (scores[:, 1:2] - self.weight[block.rows, None])
        return scores[:, :1], Picks(atoms[:, 1:], scores[:, 1:])

    def _examine(
        self, block: Supports, open_: np.ndarray, count: int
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
            multiplier = affine_multiplier(
                backend, dictionary.correlate(indices, weights), c, weight
            )
        scores, (new,) = dictionary.scan(indices, weights, k, shift=multiplier)
        if self.affine:  # the scan's own products give ν more exactly than the Gram matrix did
            rest = affine_multiplier(backend, scores, c, weight)
            scores, new = scores - rest, Picks(new.indices, new.scores - rest)
        size = backend.rows(dictionary.squared_norms, own)
        unseen = float(dictionary.n_samples)
        gap, rounding = duality_gap(backend, c, scores, new.scores, weight, ridge, size, unseen)
        return gap, rounding, scores[:, 1:], *new

    def _improve(
        self, block: Supports, open_: np.ndarray, own_scores: np.ndarray, new: Picks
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
            scores = np.hstack([to_width(own_scores[batch], slots), new.scores[batch, :extra]])
            arrays = [rows, indices, to_width(start, width), to_width(scores, width)]
            arrays += [self.weight[rows], self.ridge[rows]]
            length = backend.padded(len(batch), min(size, backend.padded(len(block.rows), 256)))
            problem = self._problem(*(backend.asarray(pad_rows(x, length)) for x in arrays))
            c = solve_batch(backend, problem, support, len(batch), self.affine)
            c = backend.read(c)[0][: len(batch)]
            block.store(
                open_[batch], indices, c / c.sum(axis=1, keepdims=True) if self.affine else c
            )

    def _problem(
        self, own: Array, atoms: Array, start: Array, scores: Array, weight: Array, ridge: Array
    ) -> Problem:
        dictionary, backend = self.dictionary, self.dictionary.backend
        gram, size = dictionary.inner(atoms, atoms), backend.rows(dictionary.squared_norms, own)
        margin = rounding_error(backend, start, size + self.affine / 4) + 0.01 * self.tol * weight
        usable = backend.xp.astype(atoms != own, start.dtype)
        problem = Problem(gram, start, scores, weight, margin, usable)
        return (
            with_constraint(backend, problem)
            if self.affine
            else with_ridge(backend, problem, ridge)
        )
