"""The automatic choice of a model, and of the number of clusters. Internal."""

from ._candidates import FAILURES, Candidate
from ._choice import Search, carry_over
from ._count import Count, estimate_count
from ._data import SearchData
from ._graphs import Solved

__all__ = [
    "FAILURES",
    "Candidate",
    "Count",
    "Search",
    "SearchData",
    "Solved",
    "carry_over",
    "estimate_count",
]
