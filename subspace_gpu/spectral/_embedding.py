"""The bottom of the spectrum of a graph's normalised Laplacian."""

import math
from dataclasses import dataclass

import numpy as np

from .._warnings import warn
from ..backends import Array, Backend, compiled
from ._eigensolver import leading_eigenvectors
from ._graph import Graph, normalised


@dataclass(frozen=True)
class Spectrum:
    """The spectrum of a graph without its strays: components too small to deserve a cluster."""

    components: np.ndarray  # of every sample, numbered from the largest
    n_main: int  # components that are not strays
    eigenvalues: np.ndarray  # ascending
    vectors: Array  # one row for each sample of the main components; None if they are indicators
    normalised: Graph | None = None  # on those samples

    @property
    def main(self) -> np.ndarray:
        return np.flatnonzero(self.components < self.n_main)


def spectrum_of(
    graph: Graph, n_clusters: int | None, count: int, rng: np.random.Generator, accurate: int = 0
) -> Spectrum:
    """Return the `count` smallest eigenvalues, for a graph that will be cut into `n_clusters`.

    That many of the vectors are accurate, or `accurate` if it is more.
    """
    backend, components = graph.backend, graph.components
    n_main = _count_main(np.bincount(components, graph.sizes), n_clusters)
    main = np.flatnonzero(components < n_main)
    count = min(count, len(main))
    if n_main >= count:
        return Spectrum(components, n_main, np.zeros(count), None)
    S, roots = normalised(graph.among(main, looped=np.bincount(components)[components[main]] == 1))
    known = _indicators(backend, roots, backend.asarray(components[main]), count=n_main)
    values, vectors = leading_eigenvectors(
        S, count, min(max(n_clusters or 0, accurate), count), known, rng
    )
    eigenvalues = np.maximum(1 - values.astype(float), 0)
    eigenvalues[:n_main] = 0
    return Spectrum(components, n_main, eigenvalues, vectors, S)


@compiled
def _indicators(backend: Backend, roots: Array, components: Array, *, count: int) -> Array:
    """Return the components' own eigenvectors."""
    vectors = backend.xp.where(components[:, None] == backend.arange(count), roots[:, None], 0.0)
    return vectors / backend.xp.linalg.vector_norm(vectors, axis=0)


def _count_main(sizes: np.ndarray, n_clusters: int | None) -> int:
    """A stray has at most the square root of an average cluster's size."""
    if len(sizes) == n_clusters:
        return len(sizes)
    if n_clusters is None:  # the average is then that of the component a sample finds itself in
        average = min(float(sizes @ sizes.astype(float)) / sizes.sum(), sizes.sum() / 2)
    else:
        average = sizes.sum() / n_clusters
    large = int((sizes > math.sqrt(average)).sum())
    enough = int(np.searchsorted(np.cumsum(sizes), n_clusters or 1)) + 1
    return max(large, enough)


@compiled
def on_sphere(backend: Backend, vectors: Array, *, count: int) -> Array:
    """Return Ng, Jordan and Weiss's embedding: the leading vectors, with rows of unit length."""
    lengths = backend.xp.linalg.vector_norm(vectors[:, :count], axis=1, keepdims=True)
    return vectors[:, :count] / backend.at_least(lengths, backend.tiny(vectors))


# Reading cluster structure from the Laplacian's eigenvalues, without labels.

NO_BOTTLENECK = 0.5  # an eigenvalue that no cut worth making has
SHOWS_CLUSTERS = 0.25  # of `relative_eigengap`; Gaussian noise gives under 0.1
CLEAR_GAP = 10.0  # of `gap_strengths`
_FIRST_COUNT, _LAST_COUNT, _NEARLY_FREE = 50, 400, 0.05


def relative_eigengap(eigenvalues: np.ndarray, n_clusters: int) -> float:
    """Return (σ_{K+1} − m)/(m + 0.002), after Fan et al. (NeurIPS 2022).

    Here m is the mean of σ₂ … σ_K. σ₁ is always 0, and with it pure noise would score 1/(K − 1).
    """
    if len(eigenvalues) <= n_clusters:
        return 0.0
    mean = eigenvalues[1:n_clusters].sum() / max(n_clusters - 1, 1)
    return float((eigenvalues[n_clusters] - mean) / (mean + 2e-3))


def gap_strengths(eigenvalues: np.ndarray) -> np.ndarray:
    """Return in entry K − 1 the evidence for K clusters: the relative step up from σ_K.

    Within one cluster the eigenvalues also rise, quadratically at worst, and the floor keeps the
    first such steps from counting as infinite.
    """
    return np.asarray(np.diff(eigenvalues) / (eigenvalues[:-1] + 1e-3))


def estimate_n_clusters(eigenvalues: np.ndarray, n_components: int) -> int:
    """Return the K ≥ 2 with the strongest gap; of those that tie up to rounding, the smallest."""
    least = max(n_components, 2)
    strengths = gap_strengths(eigenvalues)[least - 1 :]
    if not len(strengths):
        return n_components
    return least + int(np.argmax(strengths >= strengths.max() * (1 - 1e-3) - 1e-5))


def count_by_gap(graph: Graph, allowed: range, rng: np.random.Generator) -> int:
    """Return the count at the strongest gap, or if that is not allowed the strongest that is."""
    if (K := _count_by_gap(graph, rng)) in allowed:
        return K
    counts = range(allowed.start, min(allowed.stop, graph.n_nodes + 1), allowed.step)
    values = spectrum_of(graph, counts[0], counts[-1] + 1, rng).eigenvalues
    strengths = np.pad(gap_strengths(values), (0, counts[-1]))[np.array(counts) - 1]
    return counts[int(strengths.argmax())] if strengths.any() else counts[-1]


def _count_by_gap(graph: Graph, rng: np.random.Generator) -> int:
    """Look further along the spectrum for as long as all its cuts are nearly free."""
    most, count = max(2, graph.n_nodes // 4), _FIRST_COUNT
    while True:
        spectrum = spectrum_of(graph, None, min(count, most) + 1, rng)
        values = spectrum.eigenvalues
        if spectrum.n_main == 1 and values[1:].min(initial=1) > NO_BOTTLENECK:
            return 1
        clear = spectrum.n_main > 1 or gap_strengths(values).max() >= CLEAR_GAP
        if clear or count >= most or values[-1] > _NEARLY_FREE:
            break
        if count >= _LAST_COUNT:
            warn(f"The graph shows no clear gap up to {count} clusters: give n_clusters.")
            break
        count *= 2
    return estimate_n_clusters(values, spectrum.n_main)
