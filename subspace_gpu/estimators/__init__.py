"""The estimators. Import them from `subspace_gpu`."""

from ._auto import AutoSubspaceClustering
from ._dense import (
    LeastSquaresSubspaceClustering,
    LowRankSparseSubspaceClustering,
    LowRankSubspaceClustering,
    OrderedSubspaceClustering,
)
from ._fitted import ESTIMATORS as ESTIMATORS
from ._imputer import SubspaceImputer
from ._mixture import MixtureSubspaceClustering
from ._online import OnlineSubspaceClustering
from ._outliers import SubspaceOutliers
from ._scattering import ScatteringFeatures
from ._sparse import (
    ElasticNetSubspaceClustering,
    L0SubspaceClustering,
    SparseSubspaceClustering,
    ThresholdingSubspaceClustering,
)

__all__ = [
    "AutoSubspaceClustering",
    "ElasticNetSubspaceClustering",
    "L0SubspaceClustering",
    "LeastSquaresSubspaceClustering",
    "LowRankSparseSubspaceClustering",
    "LowRankSubspaceClustering",
    "MixtureSubspaceClustering",
    "OnlineSubspaceClustering",
    "OrderedSubspaceClustering",
    "ScatteringFeatures",
    "SparseSubspaceClustering",
    "SubspaceImputer",
    "SubspaceOutliers",
    "ThresholdingSubspaceClustering",
]
