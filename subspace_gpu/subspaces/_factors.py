"""One affine subspace, fitted to the observed entries alone by variational probabilistic PCA.

A row is x = (1, z)·W + noise, with z ~ N(0, I). Each row of W has a Gaussian prior whose variance
is learned, so directions that the data does not need shrink to zero, and no rank is chosen
(Bishop, 1999; for missing entries, Ilin and Raiko, 2010). The data has entries of about unit size.
"""

from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled
from ..samples import Gappy

_CHECK_EVERY = 3
_TOL = 0.03  # of the noise's relative change between two checks
_FADED = 0.1  # a direction's size, as a share of the variance of its own estimate


class _Posterior(NamedTuple):
    """The posterior of (1, z) for each row of the data, or of each column of W."""

    means: Array  # (count, width)
    moments: Array  # (count, width, width), about the origin


def fit_loadings(
    backend: Backend, data: Gappy, n: int, start: np.ndarray, noise: float, checks: int
) -> tuple[np.ndarray, float]:
    """Return W and the noise's variance, improved from a `start`. Rows beyond n are padding."""
    W = padded_loadings(backend, start).mT
    columns = _Posterior(W, W[:, :, None] * W[:, None, :])
    for _ in range(checks):
        before, (columns, summary) = noise, _iterations(backend, data, columns, noise)
        noise, *sizes = backend.read(summary)[0].tolist()
        used = 1 + np.count_nonzero(n * np.array(sizes[1:]) > _FADED * noise)
        width = backend.padded(max(int(used), 2))
        columns = _Posterior(columns.means[:, :width], columns.moments[:, :width, :width])
        if abs(noise - before) <= _TOL * noise:
            break
    return backend.read(columns.means)[0].T[:used], noise


def padded_loadings(backend: Backend, W: np.ndarray) -> Array:
    """Return W on the device, with at least one direction. Those that pad it are zero."""
    return backend.asarray(np.pad(W, ((0, backend.padded(max(len(W), 2)) - len(W)), (0, 0))))


@compiled
def _iterations(
    backend: Backend, data: Gappy, columns: _Posterior, noise: float
) -> tuple[_Posterior, Array]:
    """Return the columns, and the noise followed by the mean square of each row of W."""
    xp, eps = backend.xp, backend.eps(data.values)
    transposed = Gappy(data.values.mT, data.observed.mT)
    first = xp.astype(backend.arange(columns.means.shape[1]) == 0, data.values.dtype)
    real = xp.max(data.observed, axis=1)[None, :]
    count, total = xp.sum(data.observed) + eps, xp.sum(data.values**2)

    def step(_: int, state: tuple[_Posterior, Array]) -> tuple[_Posterior, Array]:
        columns, noise = state
        # A prior that is certain of it holds the first coordinate at 1.
        rows = _posterior(backend, data, columns, noise, noise + first / eps**2, first)[0]
        sizes = xp.mean(xp.linalg.diagonal(columns.moments), axis=0) + first + eps
        columns, gain = _posterior(backend, transposed, rows, noise, noise / sizes, 0 * first)
        spread = _sums(backend, real / (xp.sum(real) + eps), rows.moments)[0, ...]
        return _rotated(backend, columns, spread), backend.at_least(
            (total - gain) / count, 100 * eps
        )

    columns, found = backend.repeat(_CHECK_EVERY, step, (columns, first[0] * noise))
    return columns, xp.concat([found[None], xp.mean(columns.means**2, axis=0)])


def _posterior(
    backend: Backend, data: Gappy, others: _Posterior, noise: Array, ridge: Array, prior: Array
) -> tuple[_Posterior, Array]:
    """Regress each row's observed entries on `others`, with a `ridge` towards the `prior`.

    The second result is by how much that lowers the expected sum of squares.
    """
    xp, identity = backend.xp, backend.eye(ridge.shape[0], ridge)
    A, b = _sums(backend, data.observed, others.moments), data.values @ others.means
    inverse = backend.solve(A + identity * ridge, xp.broadcast_to(identity, A.shape))
    means = inverse @ (b + ridge * prior)[:, :, None]
    moments = backend.plus_product(means * means.mT, noise, inverse)
    means = means[:, :, 0]
    return _Posterior(means, moments), 2 * xp.sum(means * b) - xp.sum(A * moments)


def _sums(backend: Backend, weights: Array, matrices: Array) -> Array:
    """Return a weighted sum of the matrices for each row of `weights`."""
    flat = weights @ backend.xp.reshape(matrices, (matrices.shape[0], -1))
    return backend.xp.reshape(flat, (-1, *matrices.shape[1:]))


def _rotated(backend: Backend, columns: _Posterior, spread: Array) -> _Posterior:
    """Return W in the basis in which z is white, and the directions are orthogonal and descend.

    `spread` is the mean second moment of (1, z). A change of basis leaves the fit as it is, and
    plain EM would take hundreds of steps to make it (Luttinen and Ilin, 2010).
    """
    xp, mean = backend.xp, spread[:1, 1:]
    variances, axes = backend.eigh(spread[1:, 1:] - mean.mT @ mean)
    root = axes * xp.sqrt(backend.at_least(variances, backend.eps(mean)))
    root = root @ backend.eigh(-root.mT @ xp.mean(columns.moments, axis=0)[1:, 1:] @ root)[1]
    directions = xp.concat([xp.zeros_like(mean), root])
    T = xp.concat([xp.concat([xp.ones_like(mean[:, :1]), mean.mT]), directions], axis=1)
    return _Posterior(columns.means @ T, T.mT @ columns.moments @ T)


@compiled
def explained(backend: Backend, data: Gappy, W: Array, noise: float) -> tuple[Array, Array]:
    """Return each row's expected value, and the log-likelihood of its observed entries."""
    xp, mean, V = backend.xp, W[:1, :], W[1:, :].mT
    centred = data.values - mean * data.observed
    A = _sums(backend, data.observed, V[:, :, None] * V[:, None, :]) / noise
    A = A + backend.eye(V.shape[1], W)
    z = backend.solve(A, (centred @ V / noise)[:, :, None])[:, :, 0]
    fitted = z @ V.mT
    misfit = xp.sum((centred - fitted * data.observed) ** 2, axis=1) / noise
    volume = xp.linalg.slogdet(A)[1] + xp.sum(data.observed * xp.log(0 * mean + noise), axis=1)
    return fitted + mean, -(misfit + xp.sum(z * z, axis=1) + volume) / 2
