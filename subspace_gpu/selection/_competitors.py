"""Which models compete. An earlier one wins a tie."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from scipy.sparse import issparse

from ..models import (
    BlockModel,
    ElasticNet,
    GraphModel,
    LeastSquares,
    LowRank,
    Mixture,
    Model,
    Sparse,
    Stages,
    Thresholding,
)
from ..samples import View
from ..solvers import usual_dictionary_size
from ..spectral import CUTS, SHARP
from ..subspaces import COORDINATES
from ._points import Points

_FINE_VIEW = {"components": 120, "whiten": 0.5}
_COARSE_VIEW = {"components": 16, "whiten": 0.5}
_FEWEST_FOR_ANGLES = 4  # features; in fewer, directions lie on a circle or sphere and cross
_NEARLY_EXACT = 20  # the rank up to which an almost exact fit means something, and is cheap
_MOST_FEATURES = 256  # that Euclidean neighbours are found in; more cost time and add noise
_MOST_RESTARTS, _CLUSTERS_IN_A_BATCH = 20, 60  # of a mixture: surer optima against time
QUICK_MIXTURE = Mixture(tol=1e-3, max_iter=60)
ROBUST_MODEL = LowRank(noise="sparse", tol=1e-2)


def usual_graphs(points: Points) -> Iterator[GraphModel]:
    """Yield the graph models that do not depend on the number of clusters."""
    p = points.stages.X.shape[1]
    if p < _FEWEST_FOR_ANGLES:
        yield _neighbours("euclidean", 25)
    else:
        yield ElasticNet(alpha=3.0, tol=1e-2, affinity=SHARP)
        yield LeastSquares(reg=0.03, n_nonzero=30, affinity=SHARP)
        yield _neighbours("cosine", 10, _FINE_VIEW)
        if points.rank <= min(_NEARLY_EXACT, p / 2):
            yield Sparse(affine=True, alpha=800.0, tol=1e-3)
    narrow = {"components": View().components} if p > _MOST_FEATURES else None
    yield _neighbours("euclidean", 10, narrow)


def coarse_graphs(n_features: int, K: int | None) -> Iterator[GraphModel]:
    """Yield graphs in few principal components, as K clusters' means span about K directions."""
    if K is None and n_features > _COARSE_VIEW["components"]:
        yield _neighbours("cosine", 30, _COARSE_VIEW)
    if K is not None and n_features >= _FEWEST_FOR_ANGLES:
        yield _neighbours("cosine", 10, {"components": K + 2})
        yield _neighbours("cosine", 30, {"components": 2 * K + 2, "whiten": 0.5})


def _neighbours(metric: str, count: int, view: dict[str, Any] | None = None) -> GraphModel:
    return Thresholding(n_neighbors=count, metric=metric, affinity={"scale": "sum"}, view=view)


def mixtures(n_features: int, K: int) -> Iterator[Mixture]:
    """Yield mixtures of affine subspaces, of points, and in few features of linear subspaces."""
    model = replace(QUICK_MIXTURE, n_init=max(2, min(_MOST_RESTARTS, _CLUSTERS_IN_A_BATCH // K)))
    yield replace(model, affine=True)
    yield replace(model, affine=True, dim=0)
    if 1 < n_features <= COORDINATES:
        yield model


def cuts_of(model: GraphModel) -> tuple[str, ...]:
    """Return the cuts to try. The graphs of nearly exact fits need only the plain one."""
    return ("spectral",) if isinstance(model, Sparse | LowRank) else CUTS


def has_fine_neighbours(model: Model) -> bool:
    """Whether the model joins neighbours in many directions, and so gains most from more rows."""
    if not isinstance(model, Thresholding):
        return False
    return bool((model.view or _FINE_VIEW)["components"] >= _FINE_VIEW["components"])


def scales(model: Model, stages: Stages) -> bool:
    """Whether the model has a graph and needs no n × n array, however many rows there are."""
    dense_ridge = isinstance(model, LeastSquares) and issparse(stages.X)
    return isinstance(model, BlockModel) and not dense_ridge


def for_more_rows(model: Any, few: int, many: int) -> GraphModel:
    """Return the model that does for `many` rows what this one did for a `few` of them."""
    if isinstance(model, LeastSquares):  # its weight competes with XᵀX, which grows with n
        model = replace(model, reg=model.reg * (many / few))
    return replace(model, dictionary_size=usual_dictionary_size(many))
