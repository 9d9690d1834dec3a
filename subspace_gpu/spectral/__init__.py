"""From coefficients to labels: the affinity, its leading eigenvectors, and the cuts.

Names that are not in `__all__` serve the other packages, and are internal.
"""

from ..storage import publish as _publish
from ._affinity import (
    Affinity,
    Recipe,
    affinity_matrix,
    build_graph,
    kernel_graph,
    recipe_of,
)
from ._clustering import spectral_clustering
from ._cuts import (
    Cut,
    CutName,
    Hierarchy,
    cut_graph,
    hierarchy_of,
    propagate_labels,
    relative_cuts,
    reseed_cut,
    warnings_about,
)
from ._embedding import CLEAR_GAP, SHOWS_CLUSTERS, gap_strengths, relative_eigengap, spectrum_of
from ._graph import LEAST_MASS, Graph, mean_mass
from ._segments import segment

__all__ = ["affinity_matrix", "spectral_clustering"]

_publish(__name__)
