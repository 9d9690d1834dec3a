"""From a solved graph to an estimator's labels, subspaces and matrices."""

from functools import cache

import numpy as np

from .._warnings import warn
from ..backends import Backend
from ..samples import Samples, hand_back
from ..search import Count, Solved, estimate_count
from ..solvers import SparseRows
from ..spectral import SHOWS_CLUSTERS, Cut, check_cut, cut_graph, fewer_clusters, relative_eigengap
from ..subspaces import Products, complete_labels, fit_subspaces, reduced
from ._base import Estimator

_SMALL = 0.25  # of an average cluster's size
_NEARLY_FREE = 2e-3  # an eigenvalue


class CuttingEstimator(Estimator):
    cut: str

    def _check_cut(self) -> None:
        check_cut(self.cut)

    def _cut(
        self, solved: Solved, K: int | None, rng: np.random.Generator
    ) -> tuple[Cut, Count | None]:
        samples, graph, count = solved.samples, solved.graph, None
        if K is None:
            backend = graph.backend

            @cache
            def products(affine: bool) -> Products:
                return Products(backend, reduced(backend, samples.X, affine).Y)

            count = estimate_count([(graph, samples)], samples, products, int(rng.integers(2**31)))
            K = count.n_clusters
        return self._cut_graph(solved, min(K, len(samples.kept)), rng), count

    def _cut_graph(self, solved: Solved, K: int, rng: np.random.Generator) -> Cut:
        return cut_graph(solved.graph, K, self.cut, rng)

    def _keep_cut(self, source: Backend, solved: Solved, cut: Cut) -> np.ndarray:
        """Returns the distinct samples' labels."""
        backend, samples, C = solved.graph.backend, solved.samples, solved.result.coefficients
        labels = complete_labels(backend, solved.seen, cut, self._is_signed())
        self._keep_subspaces(source, fit_subspaces(backend, samples.X, labels, self._is_signed()))
        self.labels_ = source.export(self._spread_labels(samples, labels))

        embedding = cut.embedding(backend, solved.graph.entries)
        if C is not None:
            C = C.tocsr() if isinstance(C, SparseRows) else C
            C = samples.square(backend, C, symmetric=False)
            self.representation_matrix_ = hand_back(C, source)
        W = samples.square(backend, solved.graph.matrix, symmetric=True)
        eigenvalues = cut.spectrum.eigenvalues.astype(self._subspaces_.directions.dtype)
        self.affinity_matrix_ = hand_back(W, source)
        self.embedding_ = hand_back(samples.spread(backend, embedding, samples.ratios != 0), source)
        self.eigenvalues_ = hand_back(eigenvalues, source)
        return labels

    def _spread_labels(self, samples: Samples, labels: np.ndarray) -> np.ndarray:
        return samples.spread_labels(labels)

    def _warn_if_doubtful(self, cut: Cut, labels: np.ndarray) -> None:
        if doubt := _doubt(cut, np.bincount(labels), self._subspaces_.dimensions):
            warn(f"The labels are doubtful: {doubt}, or AutoSubspaceClustering.")


def _doubt(cut: Cut, sizes: np.ndarray, dimensions: np.ndarray) -> str | None:
    K, values = len(sizes), cut.spectrum.eigenvalues
    if K == 1 or sizes.mean() < 4:
        return None
    clumps = (
        "which near copies and outliers cause. Try removing them, a denser graph such as "
        "LeastSquaresSubspaceClustering's"
    )
    if (stray := np.mean(cut.labels < 0)) > _SMALL:
        return f"{stray:.0%} of the rows are in clumps that the graph leaves apart, {clumps}"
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
