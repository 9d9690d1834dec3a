"""The few coordinates in which clusters' covariances are modelled in full."""

import math
from typing import NamedTuple

from scipy.sparse import issparse

from ..backends import Array, Backend
from ..samples import Principal, mean_of, principal_axes, rescale

COORDINATES = 32  # a projection keeps subspaces of lower dimension apart


class Reduced(NamedTuple):
    """If no coordinate was dropped, X = (Y·spread + mean)·scale. Otherwise `mean` is None."""

    Y: Array  # of mean square length 1
    mean: Array
    spread: float
    scale: float


def reduced(
    backend: Backend,
    X: Array,
    affine: bool,
    count: int = COORDINATES,
    principal: Principal | None = None,
) -> Reduced:
    """`principal` is that of X, if it is at hand."""
    mean, scale = None, 1.0
    if X.shape[1] > count:
        principal = principal or principal_axes(backend, X, count, centre=affine)
        Y = principal.leading(count)(backend, X)
    else:
        Y, scale = rescale(backend, backend.asarray(X.toarray()) if issparse(X) else X)
        mean = mean_of(backend, Y) * float(affine)
        Y = Y - mean
    spread = math.sqrt(backend.scalar(backend.xp.sum(Y * Y)) / Y.shape[0]) or 1.0
    return Reduced(Y / spread, mean, spread, scale)
