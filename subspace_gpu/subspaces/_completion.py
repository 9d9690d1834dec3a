"""Affine subspaces, each fitted to its observed entries alone by variational probabilistic PCA.

A row is x = (1, z)·W + noise, with z ~ N(0, I). Each row of W has a Gaussian prior whose variance
is learned, so directions that the data does not need shrink to zero, and no rank is chosen
(Bishop, 1999; for missing entries, Ilin and Raiko, 2010). The data has entries of about unit size.
The first axis of every array is over the clusters of a batch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled, slices
from ..execution import in_batches, select, worth_shrinking
from ..samples import Gappy
from ._fit import alike_clusters, fit_subspaces, padded_members

_CHECK_EVERY = 3
_TOL = 0.03  # of the noise's relative change between two checks
_FADED = 0.1  # a direction's size, as a fraction of the variance of its own estimate


class _Posterior(NamedTuple):
    """The posterior of (1, z) for each row of the data, or of each column of W."""

    means: Array  # (clusters, count, width)
    moments: Array  # (clusters, count, width, width), about the origin


class _State(NamedTuple):
    """The columns' posterior, with only sums of their moments, as wide data has too many."""

    means: Array  # (clusters, p, width)
    sums: Array  # (clusters, n, width, width), over the columns that each row has
    moment: Array  # (clusters, width, width), the mean over all columns
    noise: Array  # (clusters, 1, 1)


def fit_loadings(
    backend: Backend, data: Gappy, sizes: np.ndarray, W: np.ndarray, noise: np.ndarray, checks: int
) -> list[tuple[np.ndarray, float]]:
    """Return each cluster's W and noise, improved from these. Rows beyond its size are padding."""
    state = _first_state(backend, data, backend.asarray(W), backend.asarray(noise.astype(W.dtype)))
    found: dict[int, tuple[np.ndarray, float]] = {}
    places = np.arange(len(W))
    for left in reversed(range(checks)):
        state = _iterations(backend, data, state)
        before, (means, noise) = noise, backend.read(state.means, state.noise[:, 0, 0])
        strengths = sizes[places, None] * np.mean(means[:, :, 1:] ** 2, axis=1)
        used = 1 + np.count_nonzero(strengths > _FADED * noise[:, None], axis=1)
        for i in np.flatnonzero((np.abs(noise - before) <= _TOL * noise) | (not left)):
            found.setdefault(places[i], (means[i].T[: used[i]].copy(), float(noise[i])))
        going = np.flatnonzero(~np.isin(places, list(found)))
        if not len(going):
            break
        width = backend.padded_size(max(int(used[going].max()), 2))
        state = _prune(backend, state, backend.asarray(np.maximum(used, 2)), width=width)
        if worth_shrinking(backend, len(going), len(places) - 1, 1.0):
            rows, places, noise = backend.asarray(going), places[going], noise[going]
            data, state = select(backend, data, rows), select(backend, state, rows)
    return [found[i] for i in range(len(W))]


@compiled
def _first_state(backend: Backend, data: Gappy, W: Array, noise: Array) -> _State:
    sums = _outer_sums(backend, data.observed, W.mT)
    return _State(W.mT, sums, W @ W.mT / W.shape[2], noise[:, None, None])


@compiled
def _prune(backend: Backend, state: _State, used: Array, *, width: int) -> _State:
    kept = backend.xp.astype(backend.arange(width) < used[:, None, None], state.noise.dtype)
    both, sums = kept * kept.mT, state.sums[:, :, :width, :width]
    means, moment = state.means[:, :, :width] * kept, state.moment[:, :width, :width] * both
    return _State(means, sums * both[:, None, :, :], moment, state.noise)


@compiled
def _iterations(backend: Backend, data: Gappy, state: _State) -> _State:
    xp, eps, (values, observed) = backend.xp, backend.eps(data.values), data
    width, p = state.means.shape[2], values.shape[2]
    first = xp.astype(backend.arange(width) == 0, values.dtype)
    real = xp.max(observed, axis=2)[:, None, :]
    fractions = real / (xp.sum(real, axis=2, keepdims=True) + eps)
    count = xp.sum(observed, axis=(1, 2), keepdims=True) + eps
    total = xp.sum(values**2, axis=(1, 2), keepdims=True)

    def step(_: int, state: _State) -> _State:
        # A prior that is certain of it holds the first coordinate at 1.
        noise, ridge = state.noise, state.noise + first / eps**2
        rows = _posterior(backend, state.sums, values @ state.means + ridge * first, noise, ridge)
        ridge = noise / (xp.linalg.diagonal(state.moment)[:, None, :] + first + eps)
        means, sums, moment, squares = [], 0.0, 0.0, total
        for part in _column_parts(backend, observed, width):
            A = _sums(backend, observed[:, :, part].mT, rows.moments)
            b = values[:, :, part].mT @ rows.means
            columns = _posterior(backend, A, b, noise, ridge)
            means.append(columns.means)
            sums += _sums(backend, observed[:, :, part], columns.moments)
            moment += xp.sum(columns.moments, axis=1) / p
            squares = (
                squares + _dot(backend, A, columns.moments) - 2 * _dot(backend, b, columns.means)
            )
        moved = _State(
            xp.concat(means, axis=1), sums, moment, backend.at_least(squares / count, 100 * eps)
        )
        return _rotate(backend, moved, _sums(backend, fractions, rows.moments)[:, 0, ...])

    return backend.repeat(_CHECK_EVERY, step, state)


def _posterior(backend: Backend, A: Array, b: Array, noise: Array, ridge: Array) -> _Posterior:
    """Return that of the regressions with these normal equations, and a `ridge` on the diagonal."""
    xp, identity = backend.xp, backend.eye(A.shape[-1], A)
    stacked = xp.reshape(A + identity * ridge[..., None], (-1, *A.shape[-2:]))
    inverse = xp.reshape(backend.solve(stacked, xp.broadcast_to(identity, stacked.shape)), A.shape)
    means = backend.xp.vecdot(inverse, b[..., None, :])
    inverse *= noise[..., None]
    inverse += means[..., None] * means[..., None, :]
    return _Posterior(means, inverse)


def _dot(backend: Backend, A: Array, B: Array) -> Array:
    A, B = (backend.xp.reshape(x, (x.shape[0], 1, -1)) for x in (A, B))
    return A @ B.mT


def _sums(backend: Backend, weights: Array, matrices: Array) -> Array:
    """Return a weighted sum of the matrices for each row of `weights`."""
    flat = weights @ backend.xp.reshape(matrices, (*matrices.shape[:-2], -1))
    return backend.xp.reshape(flat, (*flat.shape[:-1], *matrices.shape[-2:]))


def _column_parts(backend: Backend, observed: Array, width: int) -> Iterator[slice]:
    """Yield so few columns at a time that their moments take half the room of the data."""
    clusters, n, p = observed.shape
    yield from slices(p, max(backend.sizes.gathered // 2 // clusters, n * p // 2) // width**2)


def _outer_sums(backend: Backend, observed: Array, V: Array) -> Array:
    """Return for each row the sum of vvᵀ, over the rows v of V that it has observed."""
    return sum(
        _sums(backend, observed[:, :, part], V[:, part, :, None] * V[:, part, None, :])
        for part in _column_parts(backend, observed, V.shape[2])
    )


def _rotate(backend: Backend, state: _State, spread: Array) -> _State:
    """Return W in the basis in which z is white, and the directions are orthogonal and descend.

    `spread` is the mean second moment of (1, z). A change of basis leaves the fit as it is, and
    plain EM would take hundreds of steps to make it (Luttinen and Ilin, 2010).
    """
    xp, mean, sums = backend.xp, spread[:, :1, 1:], state.sums
    variances, axes = backend.eigh(spread[:, 1:, 1:] - mean.mT @ mean)
    root = axes * xp.sqrt(backend.at_least(variances[:, None, :], backend.eps(mean)))
    root = root @ backend.eigh(-root.mT @ state.moment[:, 1:, 1:] @ root)[1]
    directions = xp.concat([xp.zeros_like(mean), root], axis=1)
    T = xp.concat([xp.concat([xp.ones_like(mean[:, :, :1]), mean.mT], axis=1), directions], axis=2)
    for _ in range(2):  # TᵀST, as two products for each cluster and not for each row
        stacked = xp.reshape(sums.mT, (T.shape[0], -1, T.shape[1]))
        sums = xp.reshape(stacked @ T, sums.shape)
    return _State(state.means @ T, sums, T.mT @ state.moment @ T, state.noise)


@compiled
def posterior(backend: Backend, data: Gappy, W: Array, noise: float) -> tuple[Array, Array]:
    """Return each row's expected value in one cluster, and the log-likelihood of what it has."""
    xp, mean, V = backend.xp, W[:1, :], W[1:, :].mT
    centred = data.values - mean * data.observed
    A = _outer_sums(backend, data.observed[None, ...], V[None, ...])[0, ...] / noise
    A = A + backend.eye(V.shape[1], W)
    z = backend.solve(A, (centred @ V / noise)[:, :, None])[:, :, 0]
    volume = xp.linalg.slogdet(A)[1]
    fitted = z @ V.mT
    centred -= fitted * data.observed
    volume += xp.sum(data.observed, axis=1) * xp.log(0 * mean[0, 0] + noise)
    return fitted + mean, -(xp.vecdot(centred, centred) / noise + xp.vecdot(z, z) + volume) / 2


# A mixture of affine subspaces for rows with missing entries, and the rows that it expects.

_ENTRIES_PER_UNKNOWN = 3  # that a typical column of a cluster must have
_MOST_ROWS = 1000  # of a cluster that its subspace is fitted to
_MUCH_LEFT, _FEW_LEFT = 0.5, 2 / 3  # an error, and a fraction of the limit; see `is_cramped`


class Union(NamedTuple):
    """The mixture, on the host."""

    loadings: list[np.ndarray]  # for each cluster its mean, and then its scaled directions
    noise: np.ndarray  # each cluster's variance around its subspace
    weights: np.ndarray


def fit_union(
    backend: Backend, data: Gappy, filled: Array, labels: np.ndarray, checks: int, most: int
) -> Union:
    """Fit a subspace to the observed entries of each cluster, starting from the `filled` rows.

    Each has at `most` so many dimensions, as the work grows with their cube.
    """
    labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)[1:]
    p = filled.shape[1]
    entries = np.bincount(labels, backend.read(backend.xp.sum(data.observed, axis=1))[0])
    ranks = np.minimum(entries / p / _ENTRIES_PER_UNKNOWN, entries / sizes)
    ranks = np.clip(ranks.astype(int), 1, min(most, max(p - 1, 1)))
    W, noise, dimensions = _first_loadings(backend, filled, labels, ranks)
    members = [np.flatnonzero(labels == k)[:_MOST_ROWS] for k in range(len(sizes))]
    fits: dict[int, tuple[np.ndarray, float]] = {}
    for batch in alike_clusters(backend, filled, [len(rows) for rows in members]):
        batch = np.resize(batch, backend.padded_size(len(batch), "any"))
        rows, counts = padded_members(backend, [members[k] for k in batch])
        clusters = _first_rows(backend, data, backend.asarray(rows), backend.asarray(counts))
        loadings = _padded_loadings(backend, W[batch, : 1 + dimensions[batch].max()])
        found = fit_loadings(backend, clusters, counts, loadings, noise[batch], checks)
        fits |= dict(zip(batch, found, strict=True))
    all_loadings, noises = zip(*(fits[k] for k in range(len(sizes))), strict=True)
    return Union(list(all_loadings), np.array(noises), sizes / sizes.sum())


def _first_loadings(
    backend: Backend, filled: Array, labels: np.ndarray, ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cluster's W, noise and dimension, from the principal axes of its filled rows."""
    start = fit_subspaces(backend, filled, labels, True, ranks)
    variances = start.variances * start.scale**2
    directions = start.directions * np.sqrt(variances)[:, :, None]
    W = np.concatenate([start.offsets[:, None] * start.scale, directions], axis=1)
    # The noise starts below the weakest direction, which would fade if the two were alike.
    noise = np.min(variances, axis=1, where=variances > 0, initial=1) / 2
    return W, noise + 100 * backend.eps(filled), start.dimensions


def _padded_loadings(backend: Backend, W: np.ndarray) -> np.ndarray:
    """Return W, or a stack of them, with at least one direction. Those that pad it are zero."""
    missing = backend.padded_size(max(W.shape[-2], 2)) - W.shape[-2]
    return np.pad(W, [(0, 0)] * (W.ndim - 2) + [(0, missing), (0, 0)])


def is_cramped(union: Union, error: float, most: int) -> bool:
    """Whether the limit of `most` dimensions is what leaves this held-out `error`.

    It is if a subspace has reached the limit, and either explains little, or leaves no more than a
    few more directions like its weakest would explain.
    """
    for W, noise in zip(union.loadings, union.noise, strict=True):
        weakest, left = np.sum(W[-1] ** 2), noise * W.shape[1]
        at_limit = len(W) > 0.9 * most  # one or two may have faded
        if at_limit and (error > _MUCH_LEFT or left < _FEW_LEFT * most * weakest):
            return error > 0.01
    return False


@compiled
def _first_rows(backend: Backend, data: Gappy, rows: Array, counts: Array) -> Gappy:
    """Return each cluster's rows. Those beyond its count are padding, with nothing observed."""
    real = backend.arange(rows.shape[1])[:, None] < counts[:, None, None]
    return Gappy(*(backend.xp.where(real, backend.rows(x, rows), 0.0) for x in data))


def complete(backend: Backend, union: Union, data: Gappy) -> tuple[Array, Array]:
    """Return the rows with the posterior mean in their gaps, and their likeliest clusters."""
    n, p = data.values.shape
    dtype = f"f{backend.itemsize(data.values)}"
    loadings = [backend.asarray(_padded_loadings(backend, W.astype(dtype))) for W in union.loadings]
    noises = np.maximum(union.noise, 100 * backend.eps(data.values)).tolist()
    priors = np.log(union.weights).tolist()

    def batch(places: Array) -> tuple[Array, Array]:
        rows, mean = select(backend, data, places[:, 0]), None
        for k, (W, noise) in enumerate(zip(loadings, noises, strict=True)):
            mean = _including(backend, mean, k, priors[k], *posterior(backend, rows, W, noise))
        assert mean
        return backend.xp.where(rows.observed > 0, rows.values, mean.expected), mean.labels

    widest = max(W.shape[0] for W in loadings)
    size = max(1, backend.sizes.scores // max(p, widest**2))
    filled, labels = in_batches(backend, batch, range(n), size)
    return filled, labels


class _Mean(NamedTuple):
    """The posterior mean over the clusters so far."""

    expected: Array
    total: Array  # the log of their summed densities
    best: Array  # and of the highest
    labels: Array


@compiled
def _including(
    backend: Backend, mean: _Mean | None, k: int, prior: float, expected: Array, logs: Array
) -> _Mean:
    xp, logs = backend.xp, logs + prior
    if mean is None:
        return _Mean(expected, logs, logs, xp.zeros_like(logs, dtype=xp.int64))
    total = xp.logaddexp(mean.total, logs)
    fraction = xp.exp(logs - total)[:, None]
    expected = backend.plus_product(mean.expected, fraction, expected - mean.expected)
    labels = xp.where(logs > mean.best, k, mean.labels)
    return _Mean(expected, total, xp.maximum(logs, mean.best), labels)
