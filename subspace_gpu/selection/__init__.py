"""The automatic choices: of the number of clusters, and of the model. Internal."""

from ._candidates import Candidate
from ._count import Count
from ._search import Automatic, Outcome, Search, fit_model

__all__ = ["Automatic", "Candidate", "Count", "Outcome", "Search", "fit_model"]
