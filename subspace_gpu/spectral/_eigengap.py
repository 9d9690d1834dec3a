"""Reading cluster structure from the Laplacian's eigenvalues, without labels."""

import numpy as np

MOST_CLUSTERS = 50  # that `n_clusters="auto"` looks for, unless the graph has more components


def relative_eigengap(eigenvalues: np.ndarray, n_clusters: int, floor: float = 1e-6) -> float:
    """(σ_{K+1} − m)/(m + floor), after Fan et al. (NeurIPS 2022).

    Here m is the mean of σ₂ … σ_K. σ₁ is always 0, and with it pure noise would score 1/(K − 1).
    """
    if len(eigenvalues) <= n_clusters:
        return 0.0
    mean = eigenvalues[1:n_clusters].sum() / max(n_clusters - 1, 1)
    return float((eigenvalues[n_clusters] - mean) / (mean + floor))


def gap_strengths(eigenvalues: np.ndarray) -> np.ndarray:
    """Entry K − 1 is the evidence for K clusters: the step up from σ_K, relative to σ_K.

    Within one cluster the eigenvalues also rise, quadratically at worst, and the floor keeps the
    first such steps from counting as infinite.
    """
    return np.asarray(np.diff(eigenvalues) / (eigenvalues[:-1] + 1e-3))


def estimate_n_clusters(eigenvalues: np.ndarray, n_components: int) -> int:
    """The K ≥ 2 with the strongest gap; of those that tie up to rounding, the smallest."""
    least = max(n_components, 2)
    strengths = gap_strengths(eigenvalues)[least - 1 :]
    if not len(strengths):
        return n_components
    return least + int(np.argmax(strengths >= strengths.max() * (1 - 1e-3) - 1e-5))
