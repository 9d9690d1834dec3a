"""From coefficients to labels: the affinity, its leading eigenvectors, and k-means.

Names that are not in `__all__` serve the other packages, and are internal.
"""

from .._moved import publish as _publish
from ._affinity import affinity_matrix
from ._affinity import build_graph as build_graph
from ._affinity import recipe_of as recipe_of
from ._clustering import Cut as Cut
from ._clustering import analyse as analyse
from ._clustering import cut_graph as cut_graph
from ._clustering import cut_spectrum as cut_spectrum
from ._clustering import spectral_clustering
from ._eigengap import relative_eigengap as relative_eigengap
from ._embedding import spectrum_of as spectrum_of
from ._graph import Graph as Graph

__all__ = ["affinity_matrix", "spectral_clustering"]

_publish(__name__)
