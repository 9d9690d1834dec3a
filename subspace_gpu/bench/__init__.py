"""Timing on each backend and device: of your own fit, or of every operator and solver.

This is the code behind `subspace-gpu bench`.
"""

from ..storage import publish as _publish
from ._compare import compare
from ._parts import run

__all__ = ["compare", "run"]

_publish(__name__)
