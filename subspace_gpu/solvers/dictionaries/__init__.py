"""The atoms that the block solvers scan: dense, sparse or local. Internal."""

from ._base import Dictionary, residual_of
from ._choice import check_dictionary_size, make_dictionary, usual_dictionary_size
from ._neighbors import METRICS, nearest
from ._selection import Picks
from ._spans import subspace_neighbours

__all__ = [
    "METRICS",
    "Dictionary",
    "Picks",
    "check_dictionary_size",
    "make_dictionary",
    "nearest",
    "residual_of",
    "subspace_neighbours",
    "usual_dictionary_size",
]
