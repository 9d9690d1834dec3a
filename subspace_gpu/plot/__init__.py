"""Pictures of a fitted estimator, or of its speed. They need the `plot` extra.

Names that are not in `__all__` serve the other packages, and are internal.
"""

from ..storage import publish as _publish
from ._canvas import colours as colours
from ._canvas import pyplot as pyplot
from ._data import label_map, samples, timeline
from ._fit import affinity, backends, convergence, eigenvalues, embedding, evidence
from ._summary import summary

__all__ = [
    "affinity",
    "backends",
    "convergence",
    "eigenvalues",
    "embedding",
    "evidence",
    "label_map",
    "samples",
    "summary",
    "timeline",
]

_publish(__name__)
