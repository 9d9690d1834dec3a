"""One function for each algorithm, for those who want the coefficients alone.

Each takes X, of shape (samples, features), from any backend, works on its device, and returns a
`Result`. Unlike the estimators, they do not scale rows to unit length or merge copies.
"""

from ..execution import Execution
from ._dense_l1 import admm, linearized_admm, proximal_gradient
from ._l0 import l0_proximal_gradient
from ._lasso import elastic_net, working_set
from ._least_squares import least_squares
from ._low_rank import low_rank
from ._low_rank_sparse import low_rank_sparse
from ._omp import omp
from ._ordered import ordered
from ._result import Result, SparseRows
from ._thresholding import thresholding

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
