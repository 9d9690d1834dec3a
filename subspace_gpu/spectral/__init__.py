"""From coefficients to labels: the affinity, its leading eigenvectors, and k-means."""

from ._affinity import affinity_matrix
from ._clustering import spectral_clustering

__all__ = ["affinity_matrix", "spectral_clustering"]
