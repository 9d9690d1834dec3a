"""The estimators. Import them from `subspace_gpu`."""

from ._auto import AutoSubspaceClustering
from ._base import ESTIMATORS, Fittable, check_parameters
from ._clusterer import Clusterer
from ._dense import (
    LeastSquaresSubspaceClustering,
    LowRankSparseSubspaceClustering,
    LowRankSubspaceClustering,
    OrderedSubspaceClustering,
)
from ._imputer import SubspaceImputer
from ._mixture import MixtureSubspaceClustering
from ._motion import MotionSegmentation
from ._online import OnlineSubspaceClustering
from ._outliers import SubspaceOutliers
from ._scattering import ScatteringFeatures
from ._sparse import (
    ElasticNetSubspaceClustering,
    L0SubspaceClustering,
    SparseSubspaceClustering,
    ThresholdingSubspaceClustering,
)
