"""Expectation–maximisation for a mixture of subspaces, with all restarts in one batch.

A cluster is a Gaussian along its subspace, and all share one noise level outside theirs: the
mixture of probabilistic PCA of Tipping and Bishop (1999).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics.pairwise import euclidean_distances

from .._kmeans import TICKETS, draw
from ..backends import Array, Backend, backend_of, compiled, move, require_finite, to_host
from ..samples import USUAL_COMPONENTS, Principal, principal_axes, rows_of
from ._evidence import (
    Products,
    Shapes,
    Triangle,
    best_fit,
    discount,
    log_density,
    shapes_of,
    weighted_sums,
)
from ._fit import COORDINATES, Reduced, Subspaces, fit_subspaces, reduce_dimension
from ._likelihood import log_densities

_CHECK_EVERY = 3
_FEW_SUMS = 2**13  # the host takes their M-step in less time than a device takes to launch it
_THICKNESS = 0.01  # of a seed's flat, as a fraction of its neighbours' variance
_FAINTEST = -40.0  # of a log-responsibility; subnormal numbers are slow


class State(NamedTuple):
    """Of each restart. It is on the device or on the host, wherever it was computed."""

    shapes: Shapes  # with the noise level for each variance outside a subspace
    dimensions: Array
    noise: Array
    penalty: Array
    coefficients: Array  # of the products, in each cluster's log-density


class Run(NamedTuple):
    state: State
    objectives: np.ndarray  # of each restart: the penalised log-likelihood for each sample
    history: np.ndarray  # iterations, and the largest change of an objective in one
    sums: Array


@dataclass(frozen=True)
class EM:
    products: Products
    dimensions: np.ndarray | None  # None to estimate them
    affine: bool

    def run(self, sums: Array, tol: float, max_iter: int) -> Run:
        """Iterate from each cluster's sums of products, until no restart gains `tol` in a step."""
        backend, products, n = self.products.backend, self.products, self.products.Y.shape[0]
        maximise, before, history = self._maximising(sums), np.array(-np.inf), []
        for done in range(1, max_iter + 1):
            state = maximise(sums)
            coefficients = move(state.coefficients, backend)
            parts = [_expect(backend, coefficients, part) for _, part in products]
            sums, likelihood = (reduce(add, column) for column in zip(*parts, strict=True))
            if done % _CHECK_EVERY and done < max_iter:
                continue
            (objectives,) = backend.read(likelihood - move(state.penalty, backend))
            objectives = (objectives / n).astype(float)
            history.append((done, min(np.abs(objectives - before).max() / _CHECK_EVERY, 1.0)))
            if history[-1][1] <= tol:
                break
            before = objectives
        return Run(state, objectives, np.array(history), sums)

    def _maximising(self, like: Array) -> Callable[[Array], State]:
        """Return the M-step for sums of this shape. It has a hundred operations on tiny arrays."""
        device = self.products.backend
        backend = backend_of(None) if math.prod(like.shape) <= _FEW_SUMS else device
        triangle = Triangle.of(backend, self.products.Y.shape[1] + 1, device.itemsize(like))
        given = None if self.dimensions is None else backend.asarray(self.dimensions)
        rotated = self.dimensions is None or bool(self.dimensions.any())  # points have no axes
        options = {"affine": self.affine, "rotated": rotated}
        return lambda sums: _maximise(backend, move(sums, backend), given, triangle, **options)


@compiled
def _maximise(
    backend: Backend, sums: Array, given: Array, triangle: Triangle, *, affine: bool, rotated: bool
) -> State:
    xp, shapes = backend.xp, shapes_of(backend, sums, triangle, affine=affine, rotated=rotated)
    fit = best_fit(backend, shapes.counts, shapes.variances, given, affine=affine)
    ranks = xp.arange(shapes.variances.shape[-1], dtype=sums.dtype, device=backend.device)
    noise, signal = fit.noise[:, None, None], ranks < fit.dimensions[..., None]
    shapes = shapes._replace(variances=xp.where(signal, xp.maximum(shapes.variances, noise), noise))
    coefficients = log_density(backend, shapes, triangle)
    return State(shapes, fit.dimensions, fit.noise, fit.penalty, coefficients)


@compiled
def _expect(backend: Backend, coefficients: Array, products: Array) -> tuple[Array, Array]:
    xp, (restarts, K, width) = backend.xp, coefficients.shape
    logs = xp.reshape(xp.reshape(coefficients, (-1, width)) @ products, (restarts, K, -1))
    peak = xp.max(logs, axis=1, keepdims=True)
    weights = xp.exp(backend.at_least(logs - peak, _FAINTEST))
    total = xp.sum(weights, axis=1, keepdims=True)
    likelihood = xp.sum(peak + xp.log(total), axis=(1, 2))
    return weighted_sums(backend, weights / total, products), likelihood


def first_labels(
    backend: Backend,
    Y: Array,
    K: int,
    restarts: int,
    near: int,
    affine: bool,
    rng: np.random.Generator,
) -> Array:
    """Seed as k-means++ does, with flats for centres, each through `near` neighbours."""
    draws = backend.asarray(rng.integers(TICKETS, size=(K, restarts, 1)))
    return _nearest_flats(backend, Y, draws, near=min(near, Y.shape[0]), affine=affine)


@compiled
def _nearest_flats(backend: Backend, Y: Array, draws: Array, *, near: int, affine: bool) -> Array:
    xp, squares = backend.xp, backend.xp.sum(Y * Y, axis=1)
    tiny = backend.tiny(Y)

    def add_flat(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, least = state
        seeds = backend.rows(Y, draw(backend, least, draws[k, ...])[:, 0])
        inner = seeds @ Y.mT
        closeness = inner - squares / 2 if affine else inner * inner / (squares + tiny)
        patch = backend.rows(Y, backend.top_k(closeness, near))
        centre = xp.mean(patch, axis=1, keepdims=True) * float(affine)
        values, directions = backend.eigh((patch - centre).mT @ (patch - centre))
        thickness = _THICKNESS * xp.sum(values, axis=1, keepdims=True) + tiny
        shrink = xp.sqrt(thickness / (backend.at_least(values, 0.0) + thickness))
        distances = xp.sum(((Y - centre) @ (directions * shrink[:, None, :])) ** 2, axis=2)
        nearer = (distances < least) | (labels < 0)
        return xp.where(nearer, k, labels), xp.where(nearer, distances, least)

    even = backend.zeros((draws.shape[1], Y.shape[0]), Y) + 1
    return backend.repeat(draws.shape[0], add_flat, (-xp.astype(even, draws.dtype), even))[0]


# Fitting a mixture of subspaces: restarts on a sample, then the best of them on all rows.

_SAMPLE, _SAMPLE_PER_CLUSTER = 2000, 60  # rows that the restarts compete on
_ROUGH_TOL, _ROUGH_ITERATIONS = 1e-3, 24
_NEIGHBOURS, _PATIENCE = 12, 3


class MixtureFit(NamedTuple):
    """On the host. The clusters are numbered as in a given start, or by first appearance."""

    labels: np.ndarray
    subspaces: Subspaces
    weights: np.ndarray
    objective: float  # the penalised log-likelihood for each sample, in the reduced coordinates
    history: np.ndarray


@dataclass(frozen=True)
class MixtureEM:
    """`dimensions` has one for each cluster, one for all, or is None to estimate them.

    `full` clusters span all the coordinates, and `ward` starts from Ward's linkage.
    """

    dimensions: tuple[int, ...] | None = None
    affine: bool = False
    restarts: int = 10
    tol: float = 1e-4
    max_iter: int = 200
    full: bool = False
    ward: bool = False

    def fit(
        self,
        backend: Backend,
        X: Array,
        K: int,
        rng: np.random.Generator,
        *,
        start: np.ndarray | None = None,
        principal: Principal | None = None,
    ) -> MixtureFit:
        """`start` is labels to polish, with −1 for unknown; `principal` is that of X."""
        largest = max(self.dimensions or [0])
        whole = X.shape[1] <= 2 * COORDINATES and largest >= COORDINATES // 2
        count = X.shape[1] if whole else max(COORDINATES, 2 * largest)
        space = reduce_dimension(backend, X, self.affine, count, principal)
        q, dtype = space.Y.shape[1], f"f{backend.itemsize(X)}"
        given = np.full(K, q, dtype) if self.full else None
        if self.dimensions is not None:
            given = np.minimum(np.resize(self.dimensions, K), q - 1).astype(dtype)
        em, numbered = EM(Products(backend, space.Y), given, self.affine), start is not None
        if start is None and self.ward:
            start = _ward_labels(backend, X, K, principal if self.affine else None, rng)
        if start is None:
            sums = self._best_start(em, K, max(_NEIGHBOURS, 2 * largest), rng)
        else:
            sums = em.products.sums(backend.asarray(start[None, :]), K)
        run = em.run(sums, self.tol, self.max_iter)
        require_finite(backend_of(run.state.coefficients), run.state.coefficients, "The mixture")
        if space.mean is None:
            subspaces, weights = self._refit(backend, X, em, run, K)
        else:
            subspaces, weights = _in_data_units(run, space)
        logs = log_densities(backend, subspaces, X, weights)
        (labels,) = backend.read(backend.xp.argmax(logs, axis=1))
        used, firsts = np.unique(labels, return_index=True)
        order = np.arange(K) if numbered else labels[np.sort(firsts)]
        weights = weights * np.isin(np.arange(K), used)
        numbers = np.zeros(len(weights), int)
        numbers[order] = np.arange(len(order))
        weights = weights[order] / weights[order].sum()
        found = numbers[labels], subspaces.among(order), weights
        return MixtureFit(*found, float(run.objectives[0]), run.history)

    def fit_each_count(
        self, backend: Backend, X: Array, rng: np.random.Generator, allowed: range
    ) -> tuple[np.ndarray, list[MixtureFit]]:
        """Return the evidence and the fit from one cluster up, until a few more gain nothing."""
        wide = X.shape[1] > COORDINATES and max(self.dimensions or [0]) <= COORDINATES // 2
        principal = principal_axes(backend, X, centre=self.affine) if wide else None
        fits: list[MixtureFit] = []
        while True:
            fits.append(self.fit(backend, X, len(fits) + 1, rng, principal=principal))
            objectives = np.array([fit.objective for fit in fits])
            whole = [len(fit.weights) == K for K, fit in enumerate(fits, 1)]
            evidence = discount(np.where(whole, objectives, objectives.min()))
            enough = min(evidence.argmax() + 1 + _PATIENCE, X.shape[0] // 2, allowed[-1])
            if len(fits) >= max(enough, min(allowed[0], X.shape[0])):
                return evidence, fits

    def _best_start(self, em: EM, K: int, near: int, rng: np.random.Generator) -> Array:
        backend, Y, n = em.products.backend, em.products.Y, em.products.Y.shape[0]
        if n > (size := max(_SAMPLE, _SAMPLE_PER_CLUSTER * K)):
            Y = rows_of(backend, Y, np.sort(rng.choice(n, size, replace=False)))
            em = EM(Products(backend, Y), em.dimensions, em.affine)
        near = max(2, min(near, Y.shape[0] // K))
        labels = first_labels(backend, Y, K, self.restarts, near, self.affine, rng)
        run = em.run(em.products.sums(labels, K), _ROUGH_TOL, _ROUGH_ITERATIONS)
        empty = (to_host(run.state.shapes.counts) < 1).sum(axis=1)
        # The first that is as good as the best, so that rounding does not choose.
        merit = np.where(empty == empty.min(), np.nan_to_num(run.objectives, nan=-np.inf), -np.inf)
        best = int(np.argmax(merit >= merit.max() - 1e-3))
        return run.sums[best : best + 1, ...] * (n / Y.shape[0])

    def _refit(
        self, backend: Backend, X: Array, em: EM, run: Run, K: int
    ) -> tuple[Subspaces, np.ndarray]:
        """Fit again in all the features, from the labels that the reduced coordinates give."""
        xp, coefficients = backend.xp, move(run.state.coefficients, backend)[0, ...]
        found = backend.join([xp.argmax(coefficients @ part, axis=0) for _, part in em.products])
        labels, dimensions = to_host(found), to_host(run.state.dimensions)[0]
        used, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        fitted = fit_subspaces(backend, X, labels, self.affine, dimensions[used].astype(int))
        slots = np.minimum(np.searchsorted(used, np.arange(K)), len(used) - 1)
        return fitted.among(slots), np.bincount(used, sizes, K) / len(labels)


def _ward_labels(
    backend: Backend, X: Array, K: int, principal: Principal | None, rng: np.random.Generator
) -> np.ndarray:
    """Return Ward's clusters of a sample, and −1 for the other rows. It finds tiny clusters too."""
    labels, rows = np.full(X.shape[0], -1), rng.permutation(X.shape[0])[: max(_SAMPLE, 2 * K)]
    if K == 1:
        return 0 * labels
    sample = rows_of(backend, X, np.sort(rows))
    (Y,) = backend.read(reduce_dimension(backend, sample, True, USUAL_COMPONENTS, principal).Y)
    tree = linkage(squareform(euclidean_distances(Y.astype(float)), checks=False), "ward")
    tree[:, 2] = np.arange(len(tree))  # so that ties cannot leave fewer than K
    labels[np.sort(rows)] = fcluster(tree, K, "maxclust") - 1
    return labels


def _in_data_units(run: Run, space: Reduced) -> tuple[Subspaces, np.ndarray]:
    state, spread = run.state, space.spread
    found = map(to_host, (*state.shapes, state.dimensions, state.noise, space.mean))
    counts, means, variances, directions, dimensions, noise, mean = (x[0] for x in found)
    dimensions = dimensions.astype(int)
    noise = max(noise, variances.min())  # full clusters have none, and a larger one is more exact
    width = max(1, dimensions.max())
    used = np.arange(width) < dimensions[:, None]
    directions = directions.mT[:, :width] * used[:, :, None]
    variances = variances[:, :width] * used * spread**2
    parts = directions, variances, means * spread + mean, dimensions
    weights = counts.astype(float) / counts.sum()
    return Subspaces(*parts, float(noise) * spread**2, space.scale), weights
