"""Scans in half precision, whose picks are as sure as those in float32.

The rough scores only propose atoms, which are scored again in float32. With r̃ and x̃ the rounded
residual and atom, |r·x − r̃·x̃| ≤ ‖r − r̃‖‖x‖ + ‖r̃‖‖x − x̃‖. So no atom that was not proposed
scores more than the last that was, plus that bound. A row which this leaves uncertain is scanned
in float32. The errors are bounded by the type's precision, and not measured: a compiler may drop a
conversion to float16 and back (XLA's issue 41605), and the measured error would be zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends import Array, Backend, compiled, slices
from ...execution import replace, to_width
from ._base import Picks, Query, pick_from_all, picks_of, signed_scores, worst

_SPARE = 56  # atoms that are proposed beyond those that are wanted
_ALIGNED = 8  # tensor cores take rows whose length is a multiple of this
_SUMS = 2**-22  # the error of a float32 sum of products of unit vectors, for each term


@dataclass
class HalfScans:
    """The atoms in a 16-bit type, as a fraction of the longest, and the record of their scans."""

    backend: Backend
    atoms: Array
    longest: float
    rows: int = 0
    uncertain: int = 0
    is_broken: bool = False  # whether a proposed atom has shown the bound to be wrong

    @classmethod
    def of(cls, backend: Backend, X: Array, squared_norms: Array) -> "HalfScans":
        longest = backend.scalar(backend.xp.max(squared_norms)) ** 0.5 or 1.0
        rows = slices(X.shape[0], backend.sizes.scores // X.shape[1])
        atoms = backend.join([_to_half(backend, X[part, :], longest) for part in rows])
        return cls(backend, atoms, longest)

    @property
    def is_useful(self) -> bool:
        """Whether the bound has held, and has settled most rows, as it does not among near ties."""
        return not self.is_broken and 2 * self.uncertain <= self.rows

    def scan(
        self,
        query: Query,
        vectors: Array,
        scores_of: Callable[[Array], Array],
        exact: Callable[[Query], tuple[Array, list[Picks]]],
    ) -> list[Picks]:
        """Return the picks for these combinations. The two functions work in float32."""
        backend, k = self.backend, query.k
        terms = query.shift, query.bias
        options: dict[str, Any] = {"k": k + _SPARE, "signs": query.signs}
        proposed, slack = _propose(
            backend, self.atoms, vectors, query.indices, *terms, self.longest, **options
        )
        found = [
            _confirm(
                backend,
                query.indices,
                rough,
                scores_of(rough.indices),
                slack,
                query.floor,
                k=k,
                sign=sign,
            )
            for rough, sign in zip(proposed, query.signs, strict=True)
        ]
        picks = [best for best, _ in found]
        uncertain, broken = np.any(backend.read(*(verdicts for _, verdicts in found)), axis=0)
        if broken.any():
            self.is_broken = True
            return exact(query)[1]
        self.rows, self.uncertain = (
            self.rows + len(uncertain),
            self.uncertain + int(uncertain.sum()),
        )
        if not uncertain.any():
            return picks
        rows = backend.places(np.flatnonzero(uncertain), "sample")
        _, again = exact(query.among(lambda x: backend.rows(x, rows)))
        return [replace(backend, old, rows, new) for old, new in zip(picks, again, strict=True)]


def _slack(backend: Backend, atoms: Array) -> float:
    """Return the bound on the error of a product of unit vectors, before that is itself rounded."""
    p: int = atoms.shape[1]
    # Each entry moves by up to half a step, which stops shrinking among the subnormal numbers.
    error = backend.eps(atoms) / 2 * (1 + backend.tiny(atoms) ** 2 * math.sqrt(p))
    return error + (1 + error) * (error + _SUMS * p)


def half_precision_error(backend: Backend, A: np.ndarray, B: np.ndarray) -> float:
    """Return the device's worst error in ABᵀ, for unit rows, as a fraction of the scans' bound."""
    with backend.scope():
        left, right = (_to_half(backend, backend.asarray(x), 1.0) for x in (A, B))
        product = backend.half_product(left, right)
        (rough,) = backend.read(backend.xp.astype(product, backend.xp.float32))
    bounds = _slack(backend, right) + backend.eps(right) * np.abs(rough)
    return float(np.max(np.abs(rough - A.astype(float) @ B.T) / bounds))


@compiled
def _to_half(backend: Backend, V: Array, length: Any) -> Array:
    """Return V/length in the 16-bit type."""
    rounded = backend.xp.astype(V / length, backend.half_type)
    return to_width(backend, rounded, -(-V.shape[1] // _ALIGNED) * _ALIGNED)


@compiled
def _propose(
    backend: Backend,
    atoms: Array,
    vectors: Array,
    excluded: Array,
    shift: Array,
    bias: Array,
    longest: float,
    *,
    k: int,
    signs: tuple[int, ...],
) -> tuple[list[Picks], Array]:
    """Return the best atoms by their rough scores, and each row's bound on those scores' error."""
    xp, rounding = backend.xp, backend.eps(atoms)
    lengths = xp.linalg.vector_norm(vectors, axis=1, keepdims=True) + backend.tiny(vectors)
    rough = backend.half_product(_to_half(backend, vectors, lengths), atoms)
    unit = lengths * longest
    slack = unit * _slack(backend, atoms)
    terms = [term for term in (shift, bias) if term is not None]
    if terms:
        rough, unit = xp.astype(rough, vectors.dtype) * unit, 1.0
        slack += rounding * sum(xp.max(xp.abs(term), axis=-1, keepdims=True) for term in terms)
    picks = pick_from_all(backend, rough, excluded, *terms, k=k, signs=signs)[1]
    return [Picks(best, xp.astype(x, vectors.dtype) * unit) for best, x in picks], slack


@compiled
def _confirm(
    backend: Backend,
    excluded: Array,
    rough: Picks,
    scores: Array,
    slack: Array,
    floor: Array,
    *,
    k: int,
    sign: int,
) -> tuple[Picks, Array]:
    """Return the best proposed atoms, which rows are uncertain, and which break the bound."""
    xp, is_atom = backend.xp, rough.indices != excluded[:, :1]
    estimates = xp.where(is_atom, rough.scores, 0.0)
    # The product itself is rounded too, in proportion to its size.
    bounds = slack + float(xp.finfo(backend.half_type).eps) * xp.abs(estimates)
    broken = xp.any(is_atom & ~(xp.abs(estimates - scores) <= bounds), axis=1)
    scores = xp.where(is_atom, scores, worst(sign))
    best = backend.top_k(signed_scores(backend, scores, sign), k)
    picks = picks_of(
        backend, backend.take(rough.indices, best), backend.take(scores, best), excluded, sign
    )
    last = signed_scores(backend, picks.scores[:, -1:], sign)
    last = last if floor is None else xp.maximum(last, floor)
    rest = signed_scores(backend, estimates[:, -1:], sign) + bounds[:, -1:]
    return picks, xp.stack([~(rest <= last)[:, 0], broken])
