"""Setting copies and zero rows aside for a fit, and giving them their results afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, backend_of, compiled, uniform
from ._checks import rows_of
from ._scale import lengths_of_unit_rows, unit_rows

_ROUNDING = 8  # units in the last place, within which rows are copies
_SINGLE = _ROUNDING * float(np.finfo(np.float32).eps)
_SKETCHES = 6
_FEW_COPIES = 10  # as many as a row has neighbours; more would have no edge to the other rows


@dataclass(frozen=True)
class Samples:
    """The distinct rows of the data. Row i of the data is `ratios[i] * X[origins[i]]`.

    A copy would be expressed by its twin alone, and the pair would split off. So models see each
    row once, and no zero row, unless they are affine, where zero is a point like any other.
    """

    X: Array
    kept: np.ndarray  # the distinct rows' places in the data
    origins: np.ndarray
    ratios: np.ndarray

    @property
    def all_distinct(self) -> bool:
        return len(self.kept) == len(self.origins)

    @property
    def surplus(self) -> np.ndarray:
        """Each distinct row's copies beyond a few, which may be a cluster in themselves."""
        counts = np.bincount(self.origins[self.ratios != 0], minlength=len(self.kept))
        return np.maximum(counts - _FEW_COPIES, 0)

    def expand(self, backend: Backend, values: Array, weights: np.ndarray | None = None) -> Array:
        """Give each row of the data its origin's row of `values`, times its ratio or `weights`."""
        if self.all_distinct:
            return values
        weights = self.ratios if weights is None else weights
        if issparse(values):
            return csr_array(values[self.origins] * weights[:, None].astype(values.dtype))
        factors = backend.asarray(weights.astype(f"f{backend.itemsize(values)}"))
        return rows_of(backend, values, self.origins) * factors[:, None]

    def expand_labels(self, labels: np.ndarray) -> np.ndarray:
        """Copies follow their origin. Zero rows, which lie in every subspace, join the largest."""
        return np.where(self.ratios != 0, labels[self.origins], np.bincount(labels).argmax())

    def square(self, backend: Backend, M: Any, *, symmetric: bool) -> Any:
        """Return a matrix over the distinct rows, as one over all rows.

        A copy has its origin's coefficients and takes no part in others'; in a symmetric graph it
        has its origin's edges.
        """
        if self.all_distinct:
            return M
        present = (self.ratios != 0).astype(float)
        columns = present if symmetric else np.isin(np.arange(len(present)), self.kept)
        M = self.expand(
            backend, self.expand(backend, M.T, columns).T, present if symmetric else None
        )
        if issparse(M):
            M.eliminate_zeros()
        return M


def distinct_samples(backend: Backend, X: Array, affine: bool, is_unit: bool = False) -> Samples:
    """Merge copies, and in a linear model also multiples, whatever their sign.

    If `is_unit`, each row has length 1 or 0 already.
    """
    source = backend_of(X) if issparse(X) else backend
    n = X.shape[0]
    Y, sizes = (
        (X, lengths_of_unit_rows(source, X))
        if is_unit and not issparse(X)
        else unit_rows(source, X)
    )
    directions = uniform(source, (X.shape[1], _SKETCHES), X, np.random.default_rng(0))
    sketches = Y @ (directions * 12**0.5)  # of variance 1
    first, plain, same = _proposals(source, sketches, sizes.reduced, affine=affine)
    if source.scalar(plain):
        return Samples(X, np.arange(n), np.arange(n), np.ones(n))

    # Sketches only propose copies. The rows themselves decide.
    (first, sketches, same), lengths = source.read(first, sketches, same), sizes.relative(source)
    signs = np.ones(n)

    def refuted(rows: np.ndarray) -> np.ndarray:
        """Return those of the rows that differ from their look-alikes, and unlink them."""
        if not len(rows := rows[first[rows] != rows]):
            return np.asarray(rows)
        opposite = np.sum(sketches[rows] * sketches[first[rows]], axis=1) < 0
        signs[rows] = np.where(opposite & (not affine), -1, 1)
        flips = source.asarray(signs[rows, None].astype(sketches.dtype))
        change = rows_of(source, Y, rows) - rows_of(source, Y, first[rows]) * flips
        (distances,) = source.read((change * change) @ (source.zeros((X.shape[1],), X) + 1))
        apart = rows[distances > same**2]
        first[apart] = apart
        return np.asarray(apart)

    if len(apart := refuted(np.arange(n))):  # they may still be copies of each other
        keys, rounding = np.abs(sketches[apart]).T, _ROUNDING * source.eps(X)
        first[apart] = apart[_first_of_group(backend_of(None), keys, rounding)]
        refuted(apart)
    if affine:  # the same direction, and also the same length
        keys = np.stack([first, np.log(lengths + 1e-300)])
        first = _first_of_group(backend_of(None), keys, float(same))
    ratios = signs * lengths / np.where(lengths > 0, lengths, 1)[first]
    if affine:
        ratios = np.ones(n)
    kept = np.flatnonzero((first == np.arange(n)) & (ratios != 0))
    if not len(kept):
        raise ValueError("Every row of X is zero, so there is nothing to cluster.")
    ratios[kept] = 1
    origins = np.minimum(np.searchsorted(kept, first), len(kept) - 1)
    return Samples(X if len(kept) == n else rows_of(source, X, kept), kept, origins, ratios)


def with_surplus(surplus: np.ndarray) -> np.ndarray:
    """Return the number of each distinct row, and after those one for each surplus copy."""
    rows = np.arange(len(surplus))
    return np.concatenate([rows, np.repeat(rows, surplus)])


@compiled
def _proposals(backend: Backend, sketches: Array, lengths: Array, *, affine: bool) -> list[Array]:
    """Return each row's first look-alike, whether none has one or is zero, and the tolerance.

    Multiples were often computed in float32, so its rounding is the tolerance, unless the rows
    point so nearly the same way that it would merge distinct ones. True copies need none of it.
    """
    xp, sizes = backend.xp, backend.xp.abs(sketches)
    spread = xp.min(xp.std(sizes, axis=0)) * (0.0 if affine else 1e-3)
    same = backend.at_least(
        xp.where(spread < _SINGLE, spread, _SINGLE), _ROUNDING * backend.eps(sizes)
    )
    first = _first_of_group(backend, sizes.mT, 16 * same)
    plain = xp.all((first == backend.arange(first.shape[0])) & (lengths > 0))
    return [first, plain, same]


def _first_of_group(backend: Backend, keys: Array, tolerance: float) -> Array:
    """Return for each column the first that no gap above `tolerance` parts from it in any row."""
    xp = backend.xp

    def split(i: Any, groups: Array) -> Array:
        order = xp.argsort(keys[i, :], stable=True)
        order = backend.rows(order, xp.argsort(backend.rows(groups, order), stable=True))
        group, key = backend.rows(groups, order), backend.rows(keys[i, :], order)
        parted = (group[1:] != group[:-1]) | (key[1:] - key[:-1] > tolerance)
        steps = xp.concat([group[:1] * 0, xp.astype(parted, groups.dtype)])
        return backend.set_rows(groups, order, xp.cumulative_sum(steps))

    groups = backend.repeat(keys.shape[0], split, backend.arange(keys.shape[1]) * 0)
    order = xp.argsort(groups, stable=True)
    return backend.rows(order, xp.searchsorted(backend.rows(groups, order), groups))
