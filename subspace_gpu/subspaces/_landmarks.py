"""Labels for new samples from their neighbours, for clusters that need not be flat."""

from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled, slices
from ..samples import Projection, rows_of, seen_through
from ._fit import Subspaces
from ._likelihood import likeliest

# A share of so many rows. If it is higher, more models keep landmarks, which take room and time.
_FAITHFUL, _CHECKED = 0.7, 1000
_MOST, _LEAST_OF_EACH, _VOTERS = 5000, 50, 5


class Landmarks(NamedTuple):
    """On the host: some fitted samples as the model saw them, and their labels."""

    projection: Projection
    unit: bool  # whether its coordinates are scaled to unit length
    points: np.ndarray
    labels: np.ndarray


def are_faithful(backend: Backend, subspaces: Subspaces, X: Array, labels: np.ndarray) -> bool:
    """Whether the subspaces give enough of the fitted rows their labels to need no landmarks."""
    rows = np.arange(0, len(labels), len(labels) // _CHECKED + 1)
    (found,) = backend.read(likeliest(backend, subspaces.trimmed(), rows_of(backend, X, rows)))
    return bool(np.mean(found == labels[rows]) >= _FAITHFUL)


def landmarks_of(
    backend: Backend, projection: Projection, unit: bool, X: Array, labels: np.ndarray
) -> Landmarks:
    """A random share of each cluster, and all of a small one."""
    sizes = np.bincount(labels)
    chances = np.maximum(_MOST / len(labels), _LEAST_OF_EACH / sizes)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(labels)) < chances[labels])
    (points,) = backend.read(seen_through(backend, projection, rows_of(backend, X, kept), unit))
    return Landmarks(projection.on_host(), unit, points, labels[kept])


def vote(backend: Backend, landmarks: Landmarks, X: Array) -> Array:
    Y = seen_through(backend, landmarks.projection, X, landmarks.unit)
    points = backend.asarray(landmarks.points.astype(f"f{backend.itemsize(Y)}"))
    labels = backend.asarray(landmarks.labels)
    parts = slices(Y.shape[0], backend.sizes.scores // len(landmarks.labels))
    return backend.join([_vote(backend, points, labels, Y[part, :]) for part in parts])


@compiled
def _vote(backend: Backend, points: Array, labels: Array, Y: Array) -> Array:
    """Among the nearest few, each weighted by one over its squared distance."""
    xp = backend.xp
    closeness = Y @ points.mT - xp.sum(points * points, axis=1) / 2
    nearest = backend.top_k(closeness, min(_VOTERS, points.shape[0]))
    distances = xp.sum((backend.rows(points, nearest) - Y[:, None, :]) ** 2, axis=2)
    theirs, weights = backend.rows(labels, nearest), 1 / (distances + backend.tiny(Y))
    agreeing = xp.where(theirs[:, :, None] == theirs[:, None, :], weights[:, None, :], 0.0)
    return backend.take(theirs, xp.argmax(xp.sum(agreeing, axis=2), axis=1, keepdims=True))[:, 0]
