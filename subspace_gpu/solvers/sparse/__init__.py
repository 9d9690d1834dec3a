"""Solvers that scan a dictionary for a block of samples at a time. Internal."""

from ._l0 import l0_proximal_gradient
from ._lasso import elastic_net, working_set
from ._least_squares import least_squares
from ._omp import omp
from ._thresholding import thresholding

__all__ = [
    "elastic_net",
    "l0_proximal_gradient",
    "least_squares",
    "omp",
    "thresholding",
    "working_set",
]
