"""Scoring graphs and partitions without labels."""

import math
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend
from ..solvers.online import RANK_PER_CLUSTER
from ..spectral import Graph, analyse, cut_spectrum, relative_eigengap
from ..subspaces import fit_subspaces


class Score(NamedTuple):
    value: float = math.nan
    structure: float = 0.0  # as the value, but near 0 if the cut after K is also nearly free
    n_clusters: int | None = None
    labels: np.ndarray = np.zeros(0, int)


def score_graph(graph: Graph, K: int | None, rng: np.random.Generator) -> Score:
    """The relative eigengap, discounted for uneven clusters: cutting off a few samples is cheap."""
    spectrum = analyse(graph, K, rng)
    cut = cut_spectrum(graph.backend, spectrum, K, rng)
    K, n = cut.n_clusters, len(cut.labels)
    sizes = np.bincount(cut.labels[cut.labels >= 0], minlength=K)
    evenness = np.exp(np.log(np.maximum(sizes, 1e-9)).mean()) * K / n
    gaps = [relative_eigengap(spectrum.eigenvalues, K, floor) for floor in (1e-6, 2e-3)]
    if sizes.min() <= math.sqrt(n / K) / 2:  # a gap that a stray group makes says nothing
        gaps = [0.1 * gap / (1 + gap) for gap in gaps]
    value, structure = (float(gap * evenness) for gap in gaps)
    return Score(value, structure, K, cut.labels)


def explains_better(backend: Backend, X: Array, labels: np.ndarray, other: np.ndarray) -> bool:
    """Whether `labels` leave less of X outside their clusters' subspaces than `other` do."""
    if len(labels) != len(other):  # an affine candidate, which kept multiples apart
        return False
    fits = [fit_subspaces(backend, X, partition, affine=False) for partition in (labels, other)]
    # Both get the dimension that the low-rank model allows a cluster, or the lower one of `other`.
    dimension = min(RANK_PER_CLUSTER, max(1, int(fits[1].dimensions.max())))
    held = [
        np.bincount(partition[partition >= 0])
        @ fit.variances[:, :dimension].sum(axis=1)
        / (partition >= 0).sum()
        for partition, fit in zip((labels, other), fits, strict=True)
    ]
    return bool(held[0] > held[1])
