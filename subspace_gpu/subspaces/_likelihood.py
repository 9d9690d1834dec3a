"""The labels that the clusters' subspaces give to samples.

A cluster is modelled as a Gaussian with its leading principal directions and, in all others, a
noise level that the clusters share. Unlike plain distance to a subspace, that likelihood does not
favour the cluster of highest dimension.
"""

import math

import numpy as np
from scipy.sparse import csr_array, issparse

from .._kmeans import by_first_appearance
from ..backends import Array, Backend, compiled
from ..samples import rows_of, times_power_of_two
from ..spectral import Cut
from ._fit import Subspaces, fit_subspaces


def complete_labels(
    backend: Backend, X: Array, cut: Cut, affine: bool
) -> tuple[np.ndarray, Subspaces]:
    """The cut's labels and subspaces. A component that it left out joins the one that suits it."""
    labels, placed = cut.labels.copy(), cut.labels >= 0
    labels[placed] = by_first_appearance(labels[placed])
    subspaces = fit_subspaces(backend, X, labels, affine)
    if len(strays := np.flatnonzero(~placed)):
        parts = np.unique(cut.spectrum.components[strays], return_inverse=True)[1]
        members = csr_array((np.ones(len(strays)), (parts, np.arange(len(strays)))))
        totals = members @ backend.read(costs(backend, subspaces, rows_of(backend, X, strays)))[0]
        labels[strays] = totals.argmin(axis=1)[parts]
    return labels, subspaces


def likeliest(backend: Backend, subspaces: Subspaces, X: Array) -> Array:
    """The cluster that explains each sample best."""
    return backend.xp.argmin(costs(backend, subspaces, X), axis=1)


def costs(backend: Backend, subspaces: Subspaces, X: Array) -> Array:
    """Each sample's negative log-likelihood under each cluster, up to shared terms."""
    K, width, p = subspaces.directions.shape
    dtype = f"f{backend.itemsize(X)}"
    variances = np.maximum(subspaces.variances, subspaces.noise)
    volumes = subspaces.noise * np.log(variances / subspaces.noise).sum(axis=1)
    model = subspaces.directions, 1 - subspaces.noise / variances, subspaces.offsets, volumes
    arrays = [backend.asarray(x.astype(dtype)) for x in model]
    size = max(1, backend.sizes.scores // max(K * width, p))
    found = []
    for start in range(0, X.shape[0], size):
        rows = X[start : min(start + size, X.shape[0]), :]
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
    return distances - xp.sum(along * along * explained, axis=2) + volumes
