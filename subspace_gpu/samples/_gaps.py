"""Rows with missing entries, in units that make their columns comparable."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, move, slices


class Gappy(NamedTuple):
    """Rows with missing entries, at which both arrays are 0. Elsewhere `observed` is 1."""

    values: Array
    observed: Array


class Units(NamedTuple):
    """The map x ↦ (x − centres)/scales, on the host."""

    centres: np.ndarray  # (1, p)
    scales: np.ndarray

    def on(self, backend: Backend, like: Array) -> tuple[Array, Array]:
        centres, scales = (backend.asarray(x.astype(f"f{backend.itemsize(like)}")) for x in self)
        return centres, scales


def has_data(X: Array) -> np.ndarray:
    """Return whether each row has an entry that is not NaN."""
    if issparse(X):
        return np.asarray((X != X).sum(axis=1)).ravel() < int(X.shape[1])
    backend = backend_of(X)
    return ~backend.read(backend.xp.all(backend.xp.isnan(X), axis=1))[0]


def units_of(X: Array) -> tuple[Units, np.ndarray]:
    """Return units in which the columns have mean 0 and equal ranges, and their numbers of entries.

    Equal variances would blow up the columns that are nearly constant, as an image's border is.
    """
    backend, xp = backend_of(X), backend_of(X).xp
    parts = [X[rows, :] for rows in slices(X.shape[0], backend.sizes.scores // X.shape[1])]

    def over_rows(reduction: str, entries: Array) -> np.ndarray:
        found = [backend.read(getattr(xp, reduction)(x, axis=0))[0] for x in entries]
        return np.asarray(getattr(np, reduction)(found, axis=0), float)

    counts = over_rows("sum", (xp.astype(~xp.isnan(x), xp.int64) for x in parts))
    low = over_rows("min", (xp.where(xp.isnan(x), xp.inf, x) for x in parts))
    high = over_rows("max", (xp.where(xp.isnan(x), -xp.inf, x) for x in parts))
    low, ranges = np.where(counts > 0, low, 0), np.where(high > low, high - low, 0)
    rough = Units(low[None, :], np.where(ranges > 0, ranges, 1)[None, :])
    means, squares = (
        over_rows("sum", (standardise(x, rough, backend, None).values ** k for x in parts))
        for k in (1, 2)
    )
    means /= np.maximum(counts, 1)
    variance = max((squares - counts * means**2).sum(), 0) / max(counts.sum(), 1)
    return Units((low + ranges * means)[None, :], ranges[None, :] * np.sqrt(variance)), counts


def standardise(X: Array, units: Units, target: Backend, dtype: str | None) -> Gappy:
    """Return X in these units, on the target. It is cast only then, so that no digit is lost."""
    source = backend_of(X)
    with source.scope():
        xp, (centres, scales) = source.xp, units.on(source, X)
        observed = ~xp.isnan(X)
        values = xp.where(observed & (scales > 0), X - centres, 0.0)
        values = values / xp.where(scales > 0, scales, 1.0)
        kind = getattr(xp, dtype) if dtype else X.dtype
        found = xp.astype(values, kind), xp.astype(observed, kind)
    return Gappy(*(move(x, target) for x in found))


def with_gaps_from(X: Array, filled: Array, units: Units, bounds: np.ndarray) -> Array:
    """Return X with its missing entries taken from `filled`, which is in these units.

    They are kept between the two rows of `bounds`.
    """
    source = backend_of(X)
    with source.scope():
        xp, (centres, scales) = source.xp, units.on(source, X)
        least, most = (source.asarray(row.astype(f"f{source.itemsize(X)}")) for row in bounds)
        filled = xp.astype(move(filled, source), X.dtype) * scales + centres
        return xp.where(xp.isnan(X), source.clip(filled, least, most), X)


# Wild cells, such as a mark of −9999 or a slipped decimal point, which would spoil a fit.

_FAR = 10  # times the range of a column's other values
_MOST_WILD = 0.25  # of a column's entries, on each side
_FEWEST_TAME = 10  # entries, from which a column's range means something
_FEW_VALUES = 15  # more distinct far values than this are a cluster


def fences_of(sample: np.ndarray) -> np.ndarray:
    """Return two rows, with the least and the greatest value of each column that is not wild.

    A column's tame values are those around its middle that no far gap parts from each other.
    """
    ordered = np.sort(sample.astype(float), axis=0)  # with NaN last
    counts = np.count_nonzero(ordered == ordered, axis=0)
    least, most, low, high = (
        _at(ordered, fraction * (counts - 1)) for fraction in (0, 1, _MOST_WILD, 1 - _MOST_WILD)
    )
    # A column that is mostly constant, as an image's border is, has no range of its own to go by.
    ranges = (most - least)[most > least]
    floor = np.where(high > low, 0.0, np.median(ranges) if len(ranges) else np.inf)
    distinct = np.diff(ordered, axis=0, prepend=-np.inf) > 0
    while True:
        reach = _FAR * np.maximum(high - low, floor)
        tame = (ordered >= low - reach) & (ordered <= high + reach)
        tame |= (ordered == ordered) & (np.sum(distinct & ~tame, axis=0) > _FEW_VALUES)
        if not np.any(tame & ((ordered < low) | (ordered > high))):
            fences = low - reach, high + reach
            return np.where(counts >= _FEWEST_TAME, fences, [[-np.inf], [np.inf]])
        low = np.fmin.reduce(np.where(tame, ordered, low), axis=0)
        high = np.fmax.reduce(np.where(tame, ordered, high), axis=0)


def _at(ordered: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.asarray(
        np.take_along_axis(ordered, np.maximum(places, 0).round().astype(int)[None, :], 0)[0]
    )


def clip_to_fences(X: Array, fences: np.ndarray) -> tuple[Array, str | None]:
    """Return X with NaN for its wild cells, and words that describe them if it has any."""
    backend = backend_of(X)
    xp, largest = backend.xp, float(backend.xp.finfo(X.dtype).max)
    bounds = backend.asarray(fences.clip(-largest, largest).astype(f"f{backend.itemsize(X)}"))
    wild = (bounds[:1, :] > X) | (bounds[1:, :] < X)
    # A row that is far in most of its cells, and not by one mark, belongs to a far cluster.
    highest, lowest = (xp.max(xp.where(wild, x, -xp.inf), axis=1, keepdims=True) for x in (X, -X))
    far, seen = (xp.count_nonzero(x, axis=1, keepdims=True) for x in (wild, ~xp.isnan(X)))
    wild &= (2 * far <= seen) | (highest == -lowest)
    (counts,) = backend.read(xp.count_nonzero(wild, axis=1))
    if not counts.any():
        return X, None
    row = int(np.argmax(counts > 0))
    marks, values = backend.read(wild[row, :], X[row, :])
    return xp.where(wild, xp.nan, X), (
        f"{counts.sum():,} cell(s) lie far outside the rest of their column, first "
        f"{values[marks][0]:g} in row {row}, column {marks.argmax()} (counting from 0)"
    )
