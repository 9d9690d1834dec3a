"""The automatic choice of a model: arrays in, ranked candidates out. Internal."""

from ._candidates import FAILURES, Candidate
from ._choice import rank_candidates

__all__ = ["FAILURES", "Candidate", "rank_candidates"]
