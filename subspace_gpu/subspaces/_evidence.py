"""Clusters' counts, means and covariances, and Gaussian log-densities, each as one product.

Both are linear in the products zᵢzⱼ of z = (x, 1), however many clusters and restarts there are.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, backend_of, compiled, slices
from ..spectral import Hierarchy


class Shapes(NamedTuple):
    """Of clusters along the leading axes."""

    counts: Array
    means: Array  # (..., q); zero for linear subspaces
    variances: Array  # (..., q), descending
    directions: Array  # (..., q, q), in columns


class Triangle(NamedTuple):
    """How the products zᵢzⱼ, i ≤ j, stand in the symmetric matrix zzᵀ."""

    first: Array  # each product's i
    second: Array  # and its j
    entries: Array  # its place in the flattened matrix
    places: Array  # the product at each place of the matrix
    halves: Array  # its factor in −½zᵀAz, which has it twice unless i = j

    @classmethod
    def of(cls, backend: Backend, side: int, itemsize: int) -> "Triangle":
        (first, second), places = np.triu_indices(side), np.empty((side, side), int)
        places[first, second] = places[second, first] = np.arange(len(first))
        halves = np.where(first == second, -0.5, -1).astype(f"f{itemsize}")
        return cls(*map(backend.asarray, (first, second, first * side + second, places, halves)))


class Products:
    """The products zᵢzⱼ, i ≤ j, of each row of Y. They are kept if they fit one step."""

    def __init__(self, backend: Backend, Y: Array) -> None:
        self.backend, self.Y = backend, Y
        self.triangle = Triangle.of(backend, Y.shape[1] + 1, backend.itemsize(Y))
        self._rows = max(1, 2 * backend.sizes.scores // self.triangle.first.shape[0])
        self._whole = self._of(Y) if Y.shape[0] <= self._rows else None

    def _of(self, rows: Array) -> Array:
        return _products(self.backend, rows, self.triangle.first, self.triangle.second)

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Yield rows, and their products in columns."""
        for rows in slices(self.Y.shape[0], self._rows):
            yield rows, self._of(self.Y[rows, :]) if self._whole is None else self._whole

    def sums(self, labels: Array, count: int) -> Array:
        """Sum over each cluster of each row of `labels`, to the shape (rows, count, products)."""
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
def shapes_of(
    backend: Backend, sums: Array, triangle: Triangle, *, affine: bool, rotated: bool = True
) -> Shapes:
    """Return the shapes. Unless `rotated`, their directions are the features, in order."""
    xp, side = backend.xp, triangle.places.shape[0]
    square = _columns(backend, sums, xp.reshape(triangle.places, (-1,)))
    square = xp.reshape(square, (*sums.shape[:-1], side, side))
    counts = square[..., -1, -1]
    square = square / backend.at_least(counts, 1e-6)[..., None, None]
    means = square[..., -1, :-1] if affine else xp.zeros_like(square[..., -1, :-1])
    negated = means[..., None] * means[..., None, :] - square[..., :-1, :-1]
    if rotated:
        values, directions = backend.eigh(negated)
    else:
        values = xp.linalg.diagonal(negated)
        directions = xp.broadcast_to(backend.eye(side - 1, sums), negated.shape)
    return Shapes(counts, means, backend.at_least(-values, 0.0), directions)


def log_density(backend: Backend, shapes: Shapes, triangle: Triangle) -> Array:
    """Return the coefficients of the products in log(count · density), less a constant."""
    xp, (counts, means, variances, directions) = backend.xp, shapes
    deviations = xp.sqrt(variances)
    whitening = directions / deviations[..., None, :]
    factor = xp.concat([whitening, -(means[..., None, :] @ whitening)], axis=-2)
    form = xp.reshape(factor @ factor.mT, (*counts.shape, -1))
    coefficients = _columns(backend, form, triangle.entries) * triangle.halves
    constant = xp.log(backend.at_least(counts, 1e-6)) - xp.sum(xp.log(deviations), axis=-1)
    last = coefficients[..., -1:] + constant[..., None]  # the last product is 1
    return xp.concat([coefficients[..., :-1], last], axis=-1)


def _columns(backend: Backend, x: Array, indices: Array) -> Array:
    """Return x[..., indices]."""
    return backend.take(x, backend.xp.reshape(indices, (1,) * (x.ndim - 1) + (-1,)))


# How well clusters lie on subspaces, with their dimensions and one noise level chosen for them.
#
# A direction is signal if its variance passes a level, raised by how far noise reaches in a cluster
# of that size (Marchenko and Pastur). Of many levels the one with the best BIC is taken. The data
# should have a mean square length near 1.

_LEVELS, _DECADES = 41, 10
_SPLITTING = 0.6


class Tally(NamedTuple):
    """Sums over a cluster's directions, of shape (..., clusters, levels), which add up."""

    dimensions: Array
    fixed: Array  # the terms of the log-likelihood that do not hold the noise level
    penalty: Array
    residual: Array  # the sum of squares outside the subspace
    slots: Array  # the coordinates that it is over
    freedom: Array  # and those less what the fit takes up


class Fit(NamedTuple):
    """Of each partition."""

    evidence: Array  # the log-likelihood, with the labels' own cost, less the penalty
    penalty: Array
    noise: Array
    dimensions: Array  # (..., clusters)


def noise_floor(backend: Backend, x: Array) -> float:
    return max(30 * backend.eps(x), 10.0**-_DECADES)


def tally(
    backend: Backend, counts: Array, variances: Array, given: Array, affine: bool, full: bool
) -> Tally:
    """`given` is None, or the clusters' dimensions, which then make the only level.

    Only if `full` may a cluster span all the coordinates, and so be thicker than the noise.
    """
    xp, q = backend.xp, variances.shape[-1]
    n, variances = backend.at_least(counts, 1e-6)[..., None], variances[..., None, :]
    free = backend.at_least(n - 1, 0.0) if affine else n
    ranks = xp.arange(q, dtype=n.dtype, device=backend.device)
    floor = noise_floor(backend, variances)
    if given is None:
        steps = xp.arange(_LEVELS, dtype=n.dtype, device=backend.device)
        levels = backend.at_least(10.0 ** (steps * (-_DECADES / (_LEVELS - 1))), floor)
        edges = levels * (1 + xp.sqrt(q / n)) ** 2
        allowed = ranks < backend.clip(free / 2, 0.0, q - (not full))[..., None]
        signal = (variances > edges[..., None]) & allowed
    else:
        signal = xp.broadcast_to(ranks < given[:, None, None], variances.shape)
    signal = xp.astype(signal, n.dtype)
    d = xp.sum(signal, axis=-1)
    volume = (signal @ xp.log(backend.at_least(variances, floor)).mT)[..., 0]
    # A subspace has d(q − d) parameters and its covariance d(d + 1)/2, beside its mean and weight.
    rest = q - d
    parameters = d * (rest + (q + 1)) / 2 + (q * affine + 1)
    return Tally(
        d,
        n * backend.plus_product(xp.log(n), -0.5, volume),
        parameters * (xp.log1p(n) / 2),
        n * ((1 - signal) @ variances.mT)[..., 0],
        n * rest,
        backend.at_least(free - d, 0.0) * rest,
    )


def best_level(backend: Backend, total: Tally) -> tuple[Array, Array, Array]:
    """Return the evidence, noise and level, from a tally that is summed over the clusters."""
    xp = backend.xp
    noise = total.residual / backend.at_least(total.freedom, 1e-6)
    noise = backend.at_least(noise, noise_floor(backend, noise))
    evidence = total.fixed - total.slots * xp.log(noise) / 2 - total.penalty
    level = xp.argmax(evidence, axis=-1, keepdims=True)
    return backend.take(evidence, level)[..., 0], backend.take(noise, level)[..., 0], level


@compiled
def best_fit(
    backend: Backend,
    counts: Array,
    variances: Array,
    given: Array,
    *,
    affine: bool,
    full: bool = False,
) -> Fit:
    xp, each = backend.xp, tally(backend, counts, variances, given, affine, full)
    total = Tally(*xp.unstack(xp.sum(xp.stack(list(each)), axis=-2)))
    evidence, noise, level = best_level(backend, total)
    dimensions = backend.take(each.dimensions, level[..., None, :])[..., 0]
    return Fit(evidence, backend.take(total.penalty, level)[..., 0], noise, dimensions)


def discount(evidence: np.ndarray, entropies: np.ndarray | None = None) -> np.ndarray:
    """Return the evidence for 1, 2, … clusters, less what any split of a flat one gains.

    That grows with the entropy of the clusters' sizes. By default they are taken as even.
    """
    entropies = np.log(np.arange(1, len(evidence) + 1)) if entropies is None else entropies
    return np.asarray(evidence - _SPLITTING * entropies)


# The evidence that partitions, and the levels of a hierarchy, are unions of subspaces.

_SHARP = 4.0  # the drop from a subspace's last variance to the first of the noise
_THIN = 25.0  # the same for a lone line, since any few clusters side by side make a thick one
_MOST_SAMPLES = 0.9


def evidence_of(
    products: Products, partitions: Sequence[np.ndarray], affine: bool, full: bool = False
) -> np.ndarray:
    """Return each partition's evidence for each sample."""
    backend, labels = products.backend, np.stack(partitions).astype(np.int32)
    sums = products.sums(backend.asarray(labels), int(labels.max()) + 1)
    counts, _, variances, _ = shapes_of(backend, sums, products.triangle, affine=affine)
    fit = best_fit(backend, counts, variances, None, affine=affine, full=full)
    (evidence,) = backend.read(fit.evidence)
    return np.asarray(evidence.astype(float) / labels.shape[1] - np.log(labels.shape[1]))


def gain_of_means(products: Products, labels: np.ndarray) -> float:
    """Return for each sample what Gaussians with one covariance gain over a single one, by AIC."""
    backend, (n, q) = products.backend, products.Y.shape
    sums = products.sums(backend.asarray(labels[None, :]), int(labels.max()) + 1)[0, ...]
    sums, places = backend.read(sums, products.triangle.places)
    moments = sums.astype(float)[:, places] / n
    weights, firsts = np.maximum(moments[:, -1, -1], 1e-300), moments[:, -1, :-1]
    second = moments.sum(axis=0)[:-1, :-1] + noise_floor(backend, products.Y) * np.eye(q)
    total = second - np.outer(firsts.sum(axis=0), firsts.sum(axis=0))
    within = second - firsts.T / weights @ firsts
    gain = (np.linalg.slogdet(total)[1] - np.linalg.slogdet(within)[1]) / 2
    return float(gain + weights @ np.log(weights) - (len(weights) - 1) * (q + 1) / n)


def evidence_by_level(products: Products, hierarchy: Hierarchy, affine: bool) -> np.ndarray:
    """Return in entry K − 1 the evidence for each sample at the level with K clusters."""
    backend, (leaves, merges), host = products.backend, hierarchy, backend_of(None)
    count = len(merges) + 1
    # Every group that ever exists, as a set of leaves, and the groups that each level has.
    groups, current = np.eye(2 * count - 1, count), np.arange(count)
    levels = np.zeros((count, 2 * count - 1))
    levels[-1, :count] = 1
    for step, (kept, gone) in enumerate(merges):
        new, pair = count + step, current[[kept, gone]]
        groups[new], current[kept] = groups[pair].sum(axis=0), new
        levels[-2 - step] = levels[-1 - step]
        levels[-2 - step, [*pair, new]] = 0, 0, 1
    sums = products.sums(backend.asarray(leaves[None, :]), count)[0, ...]
    sums = backend.asarray(groups.astype(f"f{backend.itemsize(sums)}")) @ sums
    shapes = shapes_of(backend, sums, products.triangle, affine=affine)
    counts, variances = backend.read(shapes.counts, shapes.variances)
    each = tally(host, counts, variances, None, affine, full=False)
    totals = Tally(*((levels @ x).astype(x.dtype) for x in each))
    n = (leaves >= 0).sum()
    return np.asarray(np.asarray(best_level(host, totals)[0], float) / n - np.log(n))


def flat_dimension(products: Products, labels: np.ndarray, affine: bool) -> float | None:
    """Return the mean dimension, if nearly all samples' clusters drop sharply to even noise."""
    backend, q = products.backend, products.Y.shape[1]
    sums = products.sums(backend.asarray(labels[None, :]), int(labels.max()) + 1)
    counts, _, variances, _ = shapes_of(backend, sums, products.triangle, affine=affine)
    fit = best_fit(backend, counts, variances, None, affine=affine)
    found = backend.read(counts, variances, fit.dimensions, fit.noise)
    sizes, spectra, dimensions, noise = (x[0] for x in found)
    d, clusters = dimensions.astype(int), np.arange(len(sizes))
    first_noise = np.maximum(spectra[clusters, d], noise_floor(backend, variances))
    drop = _THIN if d.tolist() == [1] else _SHARP
    sharp = (d == 0) | (spectra[clusters, d - 1] >= drop * first_noise)
    even = first_noise <= 2 * noise * (1 + np.sqrt(q / np.maximum(sizes, 1))) ** 2
    flat = sizes[sharp & even].sum() >= _MOST_SAMPLES * sizes.sum()
    return float(d @ sizes / sizes.sum()) if flat else None
