"""The labels that the clusters' subspaces give to samples.

A cluster is modelled as a Gaussian with its leading principal directions and, in all others, a
noise level that the clusters share. Unlike plain distance to a subspace, that likelihood does not
favour the cluster of highest dimension.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from .._kmeans import by_first_appearance
from ..backends import Array, Backend, compiled, slices
from ..samples import (
    USUAL_COMPONENTS,
    Projection,
    principal_axes,
    rows_of,
    seen_through,
    times_power_of_two,
)
from ..spectral import Cut
from ._fit import Subspaces, fit_subspaces

_LEADING, _HEAVY_TAILS = 5, 4.0  # the kurtosis of Gaussian noise is 3


def complete_labels(backend: Backend, X: Array, cut: Cut, affine: bool) -> np.ndarray:
    """Return the cut's labels. A component that it left out joins the subspace that suits it."""
    labels, placed = cut.labels.copy(), cut.labels >= 0
    labels[placed] = by_first_appearance(labels[placed])
    if len(strays := np.flatnonzero(~placed)):
        subspaces = fit_subspaces(backend, X, labels, affine)
        parts = np.unique(cut.spectrum.components[strays], return_inverse=True)[1]
        members = csr_array((np.ones(len(strays)), (parts, np.arange(len(strays)))))
        totals = members @ backend.read(costs(backend, subspaces, rows_of(backend, X, strays)))[0]
        labels[strays] = totals.argmin(axis=1)[parts]
    return labels


def likeliest(backend: Backend, subspaces: Subspaces, X: Array) -> Array:
    """Return the cluster that explains each sample best."""
    return backend.xp.argmin(costs(backend, subspaces, X), axis=1)


def memberships(backend: Backend, subspaces: Subspaces, X: Array) -> Array:
    """Return each sample's posterior over the clusters, which are equally likely beforehand."""
    return posterior(backend, costs(backend, subspaces, X) / (-2 * subspaces.noise))[0]


def log_densities(backend: Backend, subspaces: Subspaces, X: Array, weights: np.ndarray) -> Array:
    """Return those of each sample and cluster together, in the data's units."""
    variance = 2 * math.pi * subspaces.noise
    constant = X.shape[1] * (math.log(variance) / 2 + math.log(subspaces.scale))
    priors = np.log(np.maximum(weights, 1e-30)) - constant
    priors = backend.asarray(priors.astype(f"f{backend.itemsize(X)}"))
    return priors - costs(backend, subspaces, X) / (2 * subspaces.noise)


def posterior(backend: Backend, logs: Array) -> tuple[Array, Array]:
    """Return each sample's probabilities and its log-likelihood, from `log_densities`."""
    xp = backend.xp
    peak = xp.max(logs, axis=1, keepdims=True)
    weights = xp.exp(logs - peak)
    total = xp.sum(weights, axis=1, keepdims=True)
    return weights / total, (peak + xp.log(total))[:, 0]


def costs(backend: Backend, subspaces: Subspaces, X: Array) -> Array:
    """Return 2·noise times each sample's negative log-likelihood in each cluster, up to a shift."""
    K, width, p = subspaces.directions.shape
    dtype = f"f{backend.itemsize(X)}"
    variances = np.maximum(subspaces.variances, subspaces.noise)
    volumes = subspaces.noise * np.log(variances / subspaces.noise).sum(axis=1)
    model = subspaces.directions, 1 - subspaces.noise / variances, subspaces.offsets, volumes
    arrays = [backend.asarray(x.astype(dtype)) for x in model]
    found = []
    for part in slices(X.shape[0], backend.sizes.scores // max(K * width, p)):
        rows = X[part, :]
        rows = backend.asarray(rows.toarray()) if issparse(rows) else rows
        rows = times_power_of_two(rows, -round(math.log2(subspaces.scale)))
        found.append(_costs(backend, rows, *arrays))
    return backend.join(found)


@compiled
def _costs(
    backend: Backend, X: Array, directions: Array, explained: Array, offsets: Array, volumes: Array
) -> Array:
    xp, (K, width, p) = backend.xp, directions.shape
    centre = xp.mean(offsets, axis=0)  # far from the origin, the squares below would cancel
    X, offsets = X - centre, offsets - centre
    along = xp.reshape(X @ xp.reshape(directions, (-1, p)).mT, (-1, K, width))
    along -= (directions @ offsets[:, :, None])[:, :, 0]
    distances = xp.sum(offsets * offsets, axis=1) - 2 * (X @ offsets.mT)
    distances += xp.sum(X * X, axis=1, keepdims=True)
    return distances - xp.sum(along * along * explained, axis=2) + volumes


def has_gross_errors(backend: Backend, X: Array, labels: np.ndarray) -> bool:
    """Whether what the clusters' leading directions leave of X has far heavier tails than noise."""
    if issparse(X) or X.shape[1] < 2 * _LEADING:
        return False
    fit = fit_subspaces(backend, X, labels, True, np.full(labels.max() + 1, _LEADING))
    X = times_power_of_two(X, -round(math.log2(fit.scale)))
    model = (backend.asarray(x) for x in (fit.directions, fit.offsets, labels))
    return backend.scalar(_kurtosis(backend, X, *model)) > _HEAVY_TAILS


@compiled
def _kurtosis(
    backend: Backend, X: Array, directions: Array, offsets: Array, labels: Array
) -> Array:
    """Return that of the residuals within a row, so that a few long rows do not count."""
    xp, own = backend.xp, backend.rows(directions, labels)
    X = (X - backend.rows(offsets, labels))[:, None, :]
    squares = (X - X @ own.mT @ own)[:, 0, :] ** 2
    return xp.mean(xp.mean(squares**2, axis=1) / (xp.mean(squares, axis=1) ** 2 + backend.tiny(X)))


# Labels for new samples from their neighbours, for clusters that need not be flat.

_FAITHFUL, _CHECKED = 0.97, 1000  # a fraction of so many rows, from which the subspaces will do
_MOST, _LEAST_OF_EACH, _VOTERS = 5000, 50, 5


class Landmarks(NamedTuple):
    """On the host: some fitted samples as the model saw them, and their labels."""

    projection: Projection
    unit: bool  # whether its coordinates are scaled to unit length
    points: np.ndarray
    labels: np.ndarray


def landmarks_if_truer(
    backend: Backend, subspaces: Subspaces, X: Array, labels: np.ndarray
) -> Landmarks | None:
    """Return landmarks if their votes give the fitted rows their labels more often than subspaces.

    In that comparison no row votes for itself, though each has shaped its subspace. So a near tie
    goes to the vote.
    """
    rows = np.arange(0, len(labels), len(labels) // _CHECKED + 1)
    checked = rows_of(backend, X, rows)
    for model in (subspaces.trim(), subspaces):  # the first is much cheaper, and mostly enough
        (by_subspaces,) = backend.read(likeliest(backend, model, checked))
        if (agreement := np.mean(by_subspaces == labels[rows])) >= _FAITHFUL:
            return None
    # Subspaces differ along weak directions too, which plain distances hardly see.
    projection = principal_axes(backend, X).leading(USUAL_COMPONENTS, whiten=0.5)
    landmarks = landmarks_of(backend, projection, False, X, labels)
    (fractions,) = backend.read(votes(backend, landmarks, checked, skipped=1))
    by_votes = np.mean(fractions.argmax(axis=1) == labels[rows])
    return landmarks if by_votes > _FAITHFUL * agreement else None


def landmarks_of(
    backend: Backend, projection: Projection, unit: bool, X: Array, labels: np.ndarray
) -> Landmarks:
    """Return a random fraction of each cluster, and all of a small one."""
    sizes = np.bincount(labels)
    chances = np.maximum(_MOST / len(labels), _LEAST_OF_EACH / sizes)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(labels)) < chances[labels])
    (points,) = backend.read(seen_through(backend, projection, rows_of(backend, X, kept), unit))
    return Landmarks(projection.on_host(), unit, points, labels[kept])


def votes(backend: Backend, landmarks: Landmarks, X: Array, skipped: int = 0) -> Array:
    """Return each cluster's fraction of the votes of a row's nearest landmarks, after `skipped`."""
    Y = seen_through(backend, landmarks.projection, X, landmarks.unit)
    points = backend.asarray(landmarks.points.astype(f"f{backend.itemsize(Y)}"))
    labels, K = backend.asarray(landmarks.labels), int(landmarks.labels.max()) + 1
    parts = (Y[rows, :] for rows in slices(Y.shape[0], backend.sizes.scores // points.shape[0]))
    return backend.join([_votes(backend, points, labels, y, K=K, skipped=skipped) for y in parts])


@compiled
def _votes(
    backend: Backend, points: Array, labels: Array, Y: Array, *, K: int, skipped: int
) -> Array:
    """Weigh each of the nearest few by one over its squared distance."""
    xp = backend.xp
    closeness = Y @ points.mT - xp.sum(points * points, axis=1) / 2
    nearest = backend.top_k(closeness, min(_VOTERS + skipped, points.shape[0]))[:, skipped:]
    distances = xp.sum((backend.rows(points, nearest) - Y[:, None, :]) ** 2, axis=2)
    weights = 1 / (distances + backend.tiny(Y))
    members = backend.rows(labels, nearest)[:, :, None] == backend.arange(K)
    totals = xp.sum(xp.where(members, weights[:, :, None], 0.0), axis=1)
    return totals / xp.sum(totals, axis=1, keepdims=True)
