"""k-means++ with all restarts in one batch. The host draws the numbers, so backends agree."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .backends import Array, Backend, compiled

_RESTARTS, _TRIALS = 20, 3
TICKETS = 2**20
_MOST_WORK = 2**27  # restarts · points · K², beyond which a step's time and memory cut the restarts
_CHECK_EVERY, _MOST_CHECKS, _TOL = 3, 100, 1e-4


def kmeans(
    backend: Backend,
    points: Array,
    n_clusters: int,
    rng: np.random.Generator,
    data: Array = None,
    guess: Callable[[], Array] | None = None,
) -> tuple[np.ndarray, Array]:
    """Return labels on the host, and centres. No cluster is empty unless the points run out.

    If the points stand for the rows of `data`, the restart that leaves those least scattered wins.
    Very many clusters get fewer restarts. One more then begins at `guess()`, of shape (1, K, p).
    """
    n = points.shape[0]
    sample, size = points, max(3000, 100 * n_clusters, 30_000 // n_clusters)
    if n > size:  # restarts compete on a sample, and the winner is refined on everything
        rows = backend.asarray(np.sort(rng.choice(n, size, replace=False)))
        sample = backend.rows(points, rows)
        data = None if data is None else backend.rows(data, rows)
    restarts = min(max(_MOST_WORK // (sample.shape[0] * n_clusters**2), 1), _RESTARTS)
    draws = rng.integers(TICKETS, size=(n_clusters, restarts, _TRIALS))
    centres = _kmeans_plus_plus(backend, sample, backend.asarray(draws))
    if guess and restarts < _RESTARTS:
        centres = backend.join([guess(), centres])
    centres, inertia = _lloyd(backend, sample, centres)
    if data is not None:
        (inertia,) = backend.read(_scatter(backend, sample, centres, data))
    # The first restart that is as good as the best, so that rounding does not choose.
    best = int(np.argmax(inertia <= inertia.min() * (1 + 1e-5)))
    return refine(backend, points, backend.rows(centres, backend.asarray(np.array([best]))))


def refine(backend: Backend, points: Array, centres: Array) -> tuple[np.ndarray, Array]:
    """Return what `kmeans` does, from centres of shape (1, K, p)."""
    n_clusters = centres.shape[1]
    for _ in range(n_clusters):
        centres, _ = _lloyd(backend, points, centres)
        labels, distances = assign(backend, points, centres[0, ...])
        (labels,) = backend.read(labels)
        empty = np.bincount(labels, minlength=n_clusters) == 0
        if not empty.any():
            break
        (distances,) = backend.read(distances)
        if distances.max() <= 8 * backend.eps(points):
            break
        slot = backend.asarray(np.arange(n_clusters) == np.argmax(empty))
        centres = backend.xp.where(slot[:, None], points[int(np.argmax(distances)), :], centres)
    return labels, centres[0, ...]


@compiled
def assign(backend: Backend, points: Array, centres: Array) -> tuple[Array, Array]:
    """Return each point's nearest centre, and its squared distance from it."""
    xp = backend.xp
    labels = xp.argmin(_excess(backend, -2 * points.mT, centres), axis=0)
    return labels, xp.sum((points - backend.rows(centres, labels)) ** 2, axis=1)


def _excess(backend: Backend, doubled: Array, centres: Array) -> Array:
    """Return ‖point − centre‖² − ‖point‖², with a row for each centre, from −2·pointsᵀ."""
    excess = centres @ doubled
    excess += backend.xp.sum(centres * centres, axis=1, keepdims=True)
    return excess


@compiled
def _scatter(backend: Backend, points: Array, centres: Array, data: Array) -> Array:
    """Return each restart's sum of squares within clusters, among the rows of `data`."""
    xp, (restarts, K, p), n = backend.xp, centres.shape, points.shape[0]
    excess = _excess(backend, -2 * points.mT, xp.reshape(centres, (-1, p)))
    labels = xp.argmin(xp.reshape(excess, (restarts, K, n)), axis=1, keepdims=True)
    members = xp.reshape(xp.astype(labels == backend.arange(K)[:, None], data.dtype), (-1, n))
    data = data - xp.mean(data, axis=0)
    between = xp.sum((members @ data) ** 2, axis=1) / backend.at_least(xp.sum(members, axis=1), 1.0)
    within = xp.sum(data * data) - xp.sum(xp.reshape(between, (restarts, K)), axis=1)
    return backend.at_least(within, 0.0)


@compiled
def _kmeans_plus_plus(backend: Backend, points: Array, draws: Array) -> Array:
    """Draw candidates in proportion to squared distance, and keep the one that lowers it most."""
    xp, (n, p) = backend.xp, points.shape
    squares = xp.sum(points * points, axis=1, keepdims=True)
    # ‖x − y‖² is the product of (x, ‖x‖², 1) with (−2y, 1, ‖y‖²).
    left = xp.concat([points, squares, xp.ones_like(squares)], axis=1)
    right = xp.concat([-2 * points, xp.ones_like(squares), squares], axis=1).mT

    def reach_of(drawn: Array) -> Array:
        distances = backend.rows(left, xp.reshape(drawn, (-1,))) @ right
        return xp.reshape(backend.at_least(distances, 0.0), (*drawn.shape, n))

    def add(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centres, distances = state
        drawn = draw(backend, distances, draws[k + 1, ...])
        reach = xp.minimum(reach_of(drawn), distances[:, None, :])
        best = xp.argmin(xp.sum(reach, axis=2), axis=1, keepdims=True)
        chosen = backend.rows(points, backend.take(drawn, best)[:, 0])
        distances = backend.row_of_each(reach, best)[:, 0, :]
        return backend.set_slice(centres, k + 1, chosen), distances

    first = draws[0, :, :1] * n // TICKETS
    centres = backend.zeros((draws.shape[1], draws.shape[0], p), points) + backend.rows(
        points, first
    )
    if draws.shape[0] == 1:
        return centres
    return backend.repeat(draws.shape[0] - 1, add, (centres, reach_of(first)[:, 0, :]))[0]


def draw(backend: Backend, weights: Array, draws: Array) -> Array:
    """Draw by lottery. The tickets are whole, as on a GPU only such sums are deterministic."""
    xp = backend.xp
    fractions = weights / (xp.max(weights, axis=1, keepdims=True) + backend.tiny(weights))
    tickets = xp.cumulative_sum(xp.astype(fractions * TICKETS, xp.int64), axis=1)
    winning = draws * tickets[:, -1:] // TICKETS
    return xp.argmax(xp.astype(tickets[:, None, :] > winning[:, :, None], xp.int8), axis=2)


def _lloyd(backend: Backend, points: Array, centres: Array) -> tuple[Array, np.ndarray]:
    previous = np.array(np.inf)
    for _ in range(_MOST_CHECKS):
        centres, inertia = _lloyd_steps(backend, points, centres)
        (inertia,) = backend.read(inertia)
        if np.all(previous - inertia <= _TOL * inertia + 8 * backend.eps(points)):
            break
        previous = inertia
    return centres, inertia


@compiled
def _lloyd_steps(backend: Backend, points: Array, centres: Array) -> tuple[Array, Array]:
    """Centres come from a one-hot product, which unlike scatter-add is deterministic on a GPU."""
    xp, (n, p), tiny = backend.xp, points.shape, backend.tiny(points)
    # With a column of ones, one product gives the clusters' sums and their counts.
    extended, doubled = xp.concat([points, xp.ones_like(points[:, :1])], axis=1), -2 * points.mT

    def step(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flat = state[0]
        excess = xp.reshape(_excess(backend, doubled, flat), (*centres.shape[:-1], n))
        least = xp.min(excess, axis=1, keepdims=True)
        totals = xp.reshape(xp.astype(excess == least, points.dtype), (-1, n)) @ extended
        # A trace of the old centre keeps an empty cluster where it is.
        sums, counts = backend.plus_product(totals[:, :p], tiny, flat), totals[:, p:] + tiny
        return sums / counts, least[:, 0, :]

    start = xp.reshape(centres, (-1, p)), backend.zeros((centres.shape[0], n), points)
    flat, least = backend.repeat(_CHECK_EVERY, step, start)
    distances = backend.at_least(least + xp.sum(points * points, axis=1), 0.0)
    return xp.reshape(flat, centres.shape), xp.mean(distances, axis=1)


def by_first_appearance(labels: np.ndarray) -> np.ndarray:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
