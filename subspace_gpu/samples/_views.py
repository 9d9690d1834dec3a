"""Centred and reduced views of the data, all from one decomposition."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, compiled, require_finite, slices, uniform
from ._checks import rows_of
from ._scale import mean_of, rescale, times_power_of_two, unit_rows

USUAL_COMPONENTS = 128  # always found, so that smaller views share their axes
_SPARE, _ITERATIONS = 16, 4
_MOST_ROWS = 10_000  # that the axes are taken from


class Projection(NamedTuple):
    """The map x ↦ (x/scale − mean) @ axesᵀ. Stored models keep it on the host."""

    mean: Array  # (1, p)
    axes: Array  # (q, p)
    scale: float  # a power of two

    def __call__(self, backend: Backend, X: Array) -> Array:
        """Return the coordinates of X, on the device."""
        source = backend_of(X) if issparse(X) else backend
        mean, axes = (_like(source, x, X) for x in (self.mean, self.axes))
        exponent = -round(math.log2(self.scale))
        if issparse(X):
            return backend.asarray(times_power_of_two(X, exponent) @ axes.T - mean @ axes.T)
        parts = (X[part, :] for part in slices(X.shape[0], backend.sizes.scores // X.shape[1]))
        return backend.join([(times_power_of_two(x, exponent) - mean) @ axes.mT for x in parts])

    def on_host(self) -> "Projection":
        mean, axes = backend_of(self.axes).read(self.mean, self.axes)
        return Projection(mean, axes, self.scale)


def _like(backend: Backend, x: Array, X: Array) -> Array:
    if isinstance(x, np.ndarray):
        return backend.asarray(x.astype(f"f{backend.itemsize(X)}", copy=False))
    return x


class Principal(NamedTuple):
    """Orthonormal axes, zero beyond the data's rank, and the variances along them, descending."""

    projection: Projection
    variances: Array

    def leading(self, count: int, whiten: float = 0.0) -> Projection:
        """Return the first axes, each divided by its standard deviation to the power `whiten`."""
        backend, (mean, axes, scale) = backend_of(self.variances), self.projection
        count = min(count, axes.shape[0])
        fractions = self.variances[:count] / (self.variances[:1] + backend.tiny(axes))
        factors = backend.at_least(fractions, backend.eps(axes)) ** (-whiten / 2)
        return Projection(mean, axes[:count, :] * factors[:, None], scale)


def principal_axes(backend: Backend, X: Array, count: int = 0, *, centre: bool = True) -> Principal:
    """Find them by subspace iteration on the shorter side. A sparse X is never made dense."""
    backend = backend_of(X) if issparse(X) else backend
    rng, xp = np.random.default_rng(0), backend.xp
    if X.shape[0] > _MOST_ROWS:
        X = rows_of(backend, X, np.sort(rng.choice(X.shape[0], _MOST_ROWS, replace=False)))
    X, scale = rescale(backend, X)
    mean = mean_of(backend, X) if centre else backend.zeros((1, X.shape[1]), X)
    A, offset = (X, mean) if issparse(X) else (X - mean, None)

    def forward(V: Array) -> Array:
        return A @ V if offset is None else A @ V - offset @ V

    def back(U: Array) -> Array:
        return A.mT @ U if offset is None else A.T @ U - offset.T * U.sum(axis=0)

    tall, short = X.shape[0] >= X.shape[1], min(X.shape)
    outward, inward = (forward, back) if tall else (back, forward)
    count = min(max(count, USUAL_COMPONENTS), short)
    if short <= 2 * count:
        Q = backend.eye(short, mean)
    else:
        Q = uniform(backend, (short, count + _SPARE), mean, rng)
        for _ in range(_ITERATIONS):
            Q = backend.qr(inward(outward(Q)))[0]
    axes, squares = _rotate(backend, Q, outward(Q), count=count, tall=tall)
    require_finite(backend, xp.sum(axes), "The decomposition of X")
    return Principal(Projection(mean, axes, scale), squares / X.shape[0])


@compiled
def _rotate(
    backend: Backend, Q: Array, image: Array, *, count: int, tall: bool
) -> tuple[Array, Array]:
    xp = backend.xp
    values, rotation = backend.eigh(-(image.mT @ image))
    squares, rotation = backend.at_least(-values[:count], 0.0), rotation[:, :count]
    resolved = squares > 8 * backend.eps(Q) * squares[:1]
    axes = Q @ rotation if tall else image @ rotation / xp.sqrt(xp.where(resolved, squares, 1.0))
    return xp.where(resolved, axes, 0.0).mT, squares


def seen_through(backend: Backend, projection: Projection, X: Array, normalize: bool) -> Array:
    Y = projection(backend, X)
    return unit_rows(backend, Y)[0] if normalize else Y
