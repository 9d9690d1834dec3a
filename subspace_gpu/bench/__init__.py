"""Timing on each backend and device: of your own fit, or of the library's own.

This is the code behind `subspace-gpu bench`.
"""

from ..storage import publish as _publish
from ._compare import Comparison, Row, compare
from ._report import Survey, run
from ._tasks import import_spams

__all__ = ["compare", "run"]

_publish(__name__)
