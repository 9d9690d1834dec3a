"""Input handling for every estimator: checks, types, scale, zero rows and copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, backend_of, check_matrix, move, rescale, times_power_of_two
from ..solvers._data import densify

_SAME = 8 * float(np.finfo(np.float32).eps)  # the relative distance within which rows are copies
_SKETCHES = 6


def check_dtype(dtype: Any) -> str | None:
    """ "float32", "float64" or None, from any library's name for them."""
    if dtype is None:
        return None
    name = "float64" if dtype is float else str(getattr(dtype, "__name__", dtype)).split(".")[-1]
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32, float64 or None, got {dtype!r}.")
    return name


def to_device(
    X: Any, target: Backend, dtype: str | None, normalize: bool, *, sparse: bool = False
) -> Array:
    """Checked data on the device, in its working type. A sparse X stays on the host if allowed."""
    source = backend_of(X)
    with source.scope():
        X = check_matrix(X)
        if issparse(X) and not sparse:
            X = densify(X)
        own = "float64" if X.dtype == source.xp.float64 else "float32"
        if (dtype or own) == "float64" and not target.has_float64:
            raise ValueError(f"Device {target.device_name} has no float64: pass dtype='float32'.")
        if dtype == "float64" and source.has_float64:
            X = _cast(source, X, dtype)
        # Before a cast down or a move, either of which could flush very small numbers to zero.
        if normalize:
            X = unit_rows(source, X)[0]
        elif (own, dtype) == ("float64", "float32") and not 1e-37 < rescale(source, X)[1] < 1e38:
            raise ValueError("X is out of the range of dtype='float32': rescale it.")
        if dtype == "float32":
            X = _cast(source, X, dtype)
    return X if issparse(X) else _cast(target, move(X, target), dtype or own)


def _cast(backend: Backend, X: Array, dtype: str) -> Array:
    if issparse(X):
        return X.astype(dtype, copy=False)
    return backend.xp.astype(X, getattr(backend.xp, dtype), copy=False)


def unit_rows(backend: Backend, X: Array) -> tuple[Array, np.ndarray]:
    """X with rows of unit length, and their lengths. No square leaves the range of the type."""
    xp = backend.xp
    if issparse(X):
        row = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
        exponents = np.frexp(abs(X).max(axis=1).toarray().ravel())[1]
        data = times_power_of_two(backend, X.data, -exponents[row])
        lengths = np.sqrt(np.bincount(row, data * data, X.shape[0])).astype(X.dtype)
        data = data / np.where(lengths > 0, lengths, 1)[row]
        X = csr_array((data, X.indices, X.indptr), shape=X.shape)
    else:
        exponents = np.frexp(backend.read(backend.peak(X, axis=1))[0])[1]
        X = times_power_of_two(backend, X, -exponents[:, None])
        lengths = xp.sqrt(xp.sum(X * X, axis=1))
        X = X / xp.where(lengths > 0, lengths, 1.0)[:, None]
        (lengths,) = backend.read(lengths)
    return X, np.ldexp(lengths.astype(float), exponents - max(exponents.max(), 0))


def rows_of(backend: Backend, X: Array, rows: np.ndarray) -> Array:
    return X[rows] if issparse(X) else backend.rows(X, backend.asarray(rows))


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

    def spread(self, backend: Backend, values: Array, weights: np.ndarray | None = None) -> Array:
        """Give each row of the data its origin's row of `values`, times its ratio or `weights`."""
        if self.all_distinct:
            return values
        weights = self.ratios if weights is None else weights
        if issparse(values):
            return csr_array(values[self.origins] * weights[:, None].astype(values.dtype))
        factors = backend.asarray(weights.astype(f"f{backend.itemsize(values)}"))
        return rows_of(backend, values, self.origins) * factors[:, None]

    def square(self, backend: Backend, M: Any, *, symmetric: bool) -> Any:
        """A matrix over the distinct rows, as one over all rows.

        A copy has its origin's coefficients and takes no part in others'; in a symmetric graph it
        has its origin's edges.
        """
        if self.all_distinct:
            return M
        present = (self.ratios != 0).astype(float)
        columns = present if symmetric else np.isin(np.arange(len(present)), self.kept)
        M = self.spread(
            backend, self.spread(backend, M.T, columns).T, present if symmetric else None
        )
        if issparse(M):
            M.eliminate_zeros()
        return M


def distinct_samples(backend: Backend, X: Array, affine: bool) -> Samples:
    """Merge copies, and in a linear model also multiples, whatever their sign."""
    own = backend_of(X) if issparse(X) else backend
    n = X.shape[0]
    Y, lengths = unit_rows(own, X)
    directions = np.random.default_rng(0).standard_normal((X.shape[1], _SKETCHES))
    (sketches,) = own.read(Y @ own.asarray(directions.astype(f"f{own.itemsize(X)}")))
    first = _first_of_group(np.abs(sketches), 16 * _SAME)

    # Sketches only propose copies. The rows themselves decide.
    copies = np.flatnonzero(first != np.arange(n))
    signs = np.ones(n)
    if len(copies):
        if not affine:
            signs = np.where(np.sum(sketches * sketches[first], axis=1) < 0, -1.0, 1.0)
        flips = own.asarray(signs[copies, None].astype(sketches.dtype))
        change = rows_of(own, Y, copies) - rows_of(own, Y, first[copies]) * flips
        (distances,) = own.read((change * change) @ (own.zeros((X.shape[1],), X) + 1))
        apart = copies[distances > _SAME**2]
        first[apart] = apart
    if affine:  # the same direction, and also the same length
        first = _first_of_group(np.column_stack([first, np.log(lengths + 1e-300)]), _SAME)
    ratios = signs * lengths / np.where(lengths > 0, lengths, 1)[first]
    if affine:
        ratios = np.ones(n)
    kept = np.flatnonzero((first == np.arange(n)) & (ratios != 0))
    if not len(kept):
        raise ValueError("Every row of X is zero, so there is nothing to cluster.")
    ratios[kept] = 1
    origins = np.minimum(np.searchsorted(kept, first), len(kept) - 1)
    return Samples(X if len(kept) == n else rows_of(own, X, kept), kept, origins, ratios)


def _first_of_group(keys: np.ndarray, tolerance: float) -> np.ndarray:
    """For each row, the first that no gap wider than `tolerance` parts from it in any column."""
    groups = np.zeros(len(keys), int)
    for key in keys.T:
        order = np.lexsort((key, groups))
        parted = (np.diff(groups[order]) != 0) | (np.diff(key[order]) > tolerance)
        groups[order] = np.concatenate([[0], np.cumsum(parted)])
    return np.unique(groups, return_index=True)[1][groups]
