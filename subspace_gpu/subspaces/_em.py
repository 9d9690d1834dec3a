"""Expectation–maximisation for a mixture of subspaces, with all restarts in one batch.

A cluster is a Gaussian along its subspace, and all share one noise level outside theirs: the
mixture of probabilistic PCA of Tipping and Bishop (1999).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kmeans import TICKETS, draw
from ..backends import Array, Backend, compiled
from ._evidence import best_fit
from ._moments import Products, Shapes, log_density, shapes_of, weighted_sums

_CHECK_EVERY = 3
_THICKNESS = 0.01  # of a seed's flat, as a share of its neighbours' variance
_FAINTEST = -40.0  # of a log-responsibility; subnormal numbers are slow


class State(NamedTuple):
    """Of each restart."""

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
    dimensions: Array  # None to estimate them
    affine: bool

    def run(self, sums: Array, tol: float, max_iter: int) -> Run:
        """From each cluster's sums of products, until no restart gains `tol` in an iteration."""
        backend, products, n = self.products.backend, self.products, self.products.Y.shape[0]
        places = products.places, products.first, products.second
        before, history = np.array(-np.inf), []
        for done in range(1, max_iter + 1):
            state = _maximise(backend, sums, self.dimensions, *places, affine=self.affine)
            parts = [_expect(backend, state.coefficients, part) for _, part in products]
            sums, likelihood = (sum(column) for column in zip(*parts, strict=True))
            if done % _CHECK_EVERY and done < max_iter:
                continue
            objectives = backend.read((likelihood - state.penalty) / n)[0].astype(float)
            history.append((done, min(np.abs(objectives - before).max() / _CHECK_EVERY, 1.0)))
            if history[-1][1] <= tol:
                break
            before = objectives
        return Run(state, objectives, np.array(history), sums)


@compiled
def _maximise(
    backend: Backend,
    sums: Array,
    given: Array,
    places: Array,
    first: Array,
    second: Array,
    *,
    affine: bool,
) -> State:
    xp, shapes = backend.xp, shapes_of(backend, sums, places, affine=affine)
    fit = best_fit(backend, shapes.counts, shapes.variances, given, affine=affine)
    ranks, noise = (
        xp.astype(backend.arange(places.shape[0] - 1), sums.dtype),
        fit.noise[:, None, None],
    )
    variances = xp.where(
        ranks < fit.dimensions[..., None], xp.maximum(shapes.variances, noise), noise
    )
    shapes = shapes._replace(variances=variances)
    coefficients = log_density(backend, shapes, first, second)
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
    """As k-means++, with flats for centres: each is fitted to a seed's `near` neighbours."""
    draws = backend.asarray(rng.integers(TICKETS, size=(K, restarts, 1)))
    return _nearest_flats(backend, Y, draws, near=min(near, Y.shape[0]), affine=affine)


@compiled
def _nearest_flats(backend: Backend, Y: Array, draws: Array, *, near: int, affine: bool) -> Array:
    xp, squares = backend.xp, backend.xp.sum(Y * Y, axis=1)
    tiny = backend.tiny(Y)

    def add(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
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
    return backend.repeat(draws.shape[0], add, (-xp.astype(even, draws.dtype), even))[0]
