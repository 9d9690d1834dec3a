"""Clusters' counts, means and covariances, and Gaussian log-densities, each as one product.

Both are linear in the products zᵢzⱼ of z = (x, 1), however many clusters and restarts there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ..backends import Array, Backend, compiled, slices, triangle


class Shapes(NamedTuple):
    """Of clusters along the leading axes."""

    counts: Array
    means: Array  # (..., q); zero for linear subspaces
    variances: Array  # (..., q), descending
    directions: Array  # (..., q, q), in columns


class Products:
    """The products zᵢzⱼ, i ≤ j, of each row of Y. They are kept if they fit one step."""

    def __init__(self, backend: Backend, Y: Array) -> None:
        self.backend, self.Y = backend, Y
        self.first, self.second, self.places = map(backend.asarray, triangle(Y.shape[1] + 1))
        self._rows = max(1, 2 * backend.sizes.scores // self.first.shape[0])
        self._whole = self._of(Y) if Y.shape[0] <= self._rows else None

    def _of(self, rows: Array) -> Array:
        return _products(self.backend, rows, self.first, self.second)

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Rows, and their products in columns."""
        for rows in slices(self.Y.shape[0], self._rows):
            yield rows, self._of(self.Y[rows, :]) if self._whole is None else self._whole

    def sums(self, labels: Array, count: int) -> Array:
        """Over each cluster of each row of `labels`, of shape (rows, count, products)."""
        return sum(_sums(self.backend, part, labels[:, rows], count=count) for rows, part in self)


@compiled
def _products(backend: Backend, Y: Array, first: Array, second: Array) -> Array:
    Z = backend.xp.concat([Y.mT, backend.zeros((1, Y.shape[0]), Y) + 1])
    return backend.rows(Z, first) * backend.rows(Z, second)


@compiled
def _sums(backend: Backend, products: Array, labels: Array, *, count: int) -> Array:
    members = labels[:, None, :] == backend.arange(count)[:, None]
    return weighted_sums(backend, backend.xp.astype(members, products.dtype), products)


def weighted_sums(backend: Backend, weights: Array, products: Array) -> Array:
    flat = backend.xp.reshape(weights, (-1, weights.shape[-1])) @ products.mT
    return backend.xp.reshape(flat, (*weights.shape[:-1], -1))


@compiled
def shapes_of(backend: Backend, sums: Array, places: Array, *, affine: bool) -> Shapes:
    xp, side = backend.xp, places.shape[0]
    square = xp.take(sums, xp.reshape(places, (-1,)), axis=sums.ndim - 1)
    square = xp.reshape(square, (*sums.shape[:-1], side, side))
    counts = square[..., -1, -1]
    square = square / backend.at_least(counts, 1e-6)[..., None, None]
    means = square[..., -1, :-1] * float(affine)
    values, directions = backend.eigh(
        means[..., None] * means[..., None, :] - square[..., :-1, :-1]
    )
    return Shapes(counts, means, backend.at_least(-values, 0.0), directions)


def log_density(backend: Backend, shapes: Shapes, first: Array, second: Array) -> Array:
    """The coefficients of the products in log(count · density), less a constant."""
    xp, (counts, means, variances, directions) = backend.xp, shapes
    whitening = directions / xp.sqrt(variances)[..., None, :]
    factor = xp.concat([whitening, -(means[..., None, :] @ whitening)], axis=-2)
    side = factor.shape[-2]
    form = xp.reshape(factor @ factor.mT, (*counts.shape, side * side))
    halves = xp.astype(first == second, counts.dtype) / 2 - 1
    coefficients = xp.take(form, first * side + second, axis=counts.ndim) * halves
    constant = xp.log(backend.at_least(counts, 1e-6)) - xp.sum(xp.log(variances), axis=-1) / 2
    return coefficients + xp.where(first == side - 1, constant[..., None], 0.0)
