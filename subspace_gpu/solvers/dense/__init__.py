"""Solvers that hold all of C: three loops, their terms, and the models made of them. Internal."""

from ._l1 import admm, linearized_admm, proximal_gradient
from ._low_rank import low_rank
from ._low_rank_sparse import low_rank_sparse
from ._ordered import ordered
from ._proximal_gradient import STEPS
from ._terms import NOISE

__all__ = [
    "NOISE",
    "STEPS",
    "admm",
    "linearized_admm",
    "low_rank",
    "low_rank_sparse",
    "ordered",
    "proximal_gradient",
]
