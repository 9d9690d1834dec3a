"""Signs that the cut of a graph is not the clustering that the user wants."""

import numpy as np

from ._cuts import Cut
from ._eigengap import SHOWS_CLUSTERS, fewer_clusters, relative_eigengap

# Raising either of these catches more bad cuts, and doubts more good ones.
_SMALL = 0.25  # of an average cluster's size
_NEARLY_FREE = 2e-3  # an eigenvalue


def doubts_about(
    cut: Cut, sizes: np.ndarray, dimensions: np.ndarray
) -> tuple[tuple[str, type[Warning]], ...]:
    """Return the one warning that a cut deserves, or none."""
    doubt = _doubt(cut, sizes, dimensions)
    message = f"The labels are doubtful: {doubt}, or AutoSubspaceClustering."
    return ((message, UserWarning),) if doubt else ()


def _doubt(cut: Cut, sizes: np.ndarray, dimensions: np.ndarray) -> str | None:
    K, values = len(sizes), cut.spectrum.eigenvalues
    if K == 1 or sizes.mean() < 4:
        return None
    clumps = (
        "which near copies and outliers cause. Try removing them, a denser graph such as "
        "LeastSquaresSubspaceClustering's"
    )
    if (apart := np.mean(cut.labels < 0)) > _SMALL:
        return f"{apart:.0%} of the rows are in clumps that the graph leaves apart, {clumps}"
    if len(values) <= K:
        return None
    small = sizes < _SMALL * sizes.mean()
    tight = dimensions <= min(1, np.median(dimensions[~small]) - 1)
    no_last_cut = values[K] < 3 * values[K - 1] + _NEARLY_FREE
    if (suspect := small & (tight | no_last_cut)).any():
        return f"a clump of {sizes[suspect].min()} rows has taken a whole cluster, {clumps}"
    if (gap := relative_eigengap(values, K)) < SHOWS_CLUSTERS:
        return (
            f"the graph does not show {K} clusters (relative eigengap {gap:.2f}). Try "
            "n_clusters='auto', cut='merge', MixtureSubspaceClustering for subspaces that cross"
        )
    if fewer := fewer_clusters(values, K):
        return (
            f"the graph clearly shows {fewer} clusters, and no more, so some were split to make "
            f"{K}. Try n_clusters='auto', a sparser graph if a small cluster is missing"
        )
    return None
