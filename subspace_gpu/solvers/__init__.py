"""One function for each algorithm, for those who want the coefficients alone.

Each takes X, of shape (samples, features), from any library, and returns a `Result` on the device
that did the work. Unlike the estimators, they do not scale rows to unit length or merge copies.

Names that are not in `__all__` serve the other packages, and are internal.
"""

from ..execution import Execution
from ..storage import publish as _publish
from ._admm import admm
from ._l0 import l0_proximal_gradient
from ._least_squares import least_squares
from ._linearized_admm import linearized_admm
from ._low_rank import LowRankSolver, low_rank, low_rank_method
from ._low_rank_sparse import Shrinkage, low_rank_sparse
from ._objective import Noise
from ._omp import distances_from_span, omp
from ._ordered import Difference, ordered
from ._problem import require_squares
from ._proximal_gradient import Step, proximal_gradient
from ._result import NoSolution, Result, SparseRows, check_rows, dense_rows, error_of, sparse_rows
from ._thresholding import thresholding
from ._working_set import check_elastic_net, elastic_net, working_set
from .dictionaries import Metric, usual_dictionary_size

__all__ = [
    "Execution",
    "Result",
    "SparseRows",
    "admm",
    "elastic_net",
    "l0_proximal_gradient",
    "least_squares",
    "linearized_admm",
    "low_rank",
    "low_rank_sparse",
    "omp",
    "ordered",
    "proximal_gradient",
    "thresholding",
    "working_set",
]

_publish(__name__)
