"""Solvers that hold dense rows of C: three methods, their terms, and the models. Internal."""

from ._l1 import admm, linearized_admm, proximal_gradient
from ._l1_rows import L1Rows
from ._low_rank import low_rank
from ._low_rank_sparse import low_rank_sparse
from ._ordered import ordered

__all__ = [
    "L1Rows",
    "admm",
    "linearized_admm",
    "low_rank",
    "low_rank_sparse",
    "ordered",
    "proximal_gradient",
]
