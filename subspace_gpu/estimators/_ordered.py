"""Sequences."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import solvers
from .._checks import check_choice
from .._warnings import quiet
from ..backends import Array, Backend, backend_of, to_host
from ..samples import Samples
from ..search import Solved
from ..solvers import Result
from ..spectral import (
    CLEAR_GAP,
    CUTS,
    SHARP,
    Cut,
    build_graph,
    cut_graph,
    gap_strengths,
    recipe_of,
    segmented,
)
from ..subspaces import complete_labels
from ._base import Affinity
from ._graph import GraphEstimator
from ._public import public

_FEWEST_ROWS = 4  # in an average segment


@public
class OrderedSubspaceClustering(GraphEstimator):
    """Segment a sequence, in which consecutive rows mostly share a subspace.

    It solves min ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, diag C = 0, where D takes the
    differences of consecutive rows. The labels then pay for each change too, and a cluster that
    comes back later gets its old label.

    Parameters
    ----------
    {n_clusters}
    reg : float, optional
        By default a tenth of the rows' mean squared length.
    smoothness : float, optional
        By default 5·reg for "l12" and reg for "l1".
    penalty : {"l12", "l1"}
        The norm of DC: the sum of its rows' lengths (OSC: Tierney, Gao and Guo), or of its
        entries' magnitudes (SpatSC: Guo, Gao and Li).
    tol, max_iter : optional
        By default the solver's own.
    affinity : "pruned", "plain" or dict
        How coefficients become a graph; see `spectral.affinity_matrix`.
    cut : {"segments", "spectral", "merge", "reseed"}
        "segments" finds long runs of rows that the graph, and that of the plain ℓ1 model, place
        alike. The others ignore the order, and "spectral" is the papers' form.
    {common}

    Attributes
    ----------
    {clusters}
    {graph}
    boundaries_ : array
        The rows at which a new segment begins, without the first.

    References
    ----------
    Tierney, Guo and Gao, "SubKit: subspace clustering library".

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, ordered=True, random_state=0)
    >>> model = sg.OrderedSubspaceClustering(3, random_state=0).fit(X)
    >>> model.boundaries_.tolist()
    [30, 60]
    """

    reg: float | None
    smoothness: float | None
    penalty: str
    tol: float | None
    max_iter: int | None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        reg: float | None = None,
        smoothness: float | None = None,
        penalty: str = "l12",
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "plain",
        cut: str = "segments",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    @property
    def boundaries_(self) -> Array:
        return backend_of(self.labels_).export(np.flatnonzero(np.diff(to_host(self.labels_))) + 1)

    def _check_cut(self) -> None:
        check_choice("cut", self.cut, ("segments", *CUTS))

    def _cut_graph(self, solved: Solved, K: int, rng: np.random.Generator) -> Cut:
        if self.cut != "segments":
            return super()._cut_graph(solved, K, rng)
        backend, X, own = (
            solved.graph.backend,
            solved.seen,
            cut_graph(solved.graph, K, "spectral", rng),
        )
        clear = gap_strengths(own.spectrum.eigenvalues)[K - 1 :][:1] >= CLEAR_GAP
        if clear.any() or not 1 < K <= X.shape[0] / _FEWEST_ROWS:
            return own
        # Smoothing blurs the graph along time, so finer words come from one without it.
        with quiet():
            C = solvers.working_set(X, tol=1e-2).coefficients
        sparse = build_graph(backend, C, recipe_of(SHARP))
        cuts = [own, *(cut_graph(sparse, count, "spectral", rng) for count in (K, 2 * K))]
        words = [complete_labels(backend, X, cut, affine=False) for cut in cuts]
        return replace(own, labels=segmented(words, K))

    def _warn_if_doubtful(self, cut: Cut, labels: np.ndarray) -> None:
        """Segments do not rest on a gap in the graph's spectrum."""
        if self.cut != "segments" or np.mean(np.diff(labels, append=-1) != 0) > 1 / _FEWEST_ROWS:
            super()._warn_if_doubtful(cut, labels)

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("reg", "smoothness", "penalty")
        return solvers.ordered(X, **options, **self._stopping())

    def _spread_labels(self, samples: Samples, labels: np.ndarray) -> np.ndarray:
        """A zero row continues the segment before it."""
        present = np.where(samples.ratios != 0, np.arange(len(samples.ratios)), samples.kept[0])
        return np.asarray(labels[samples.origins[np.maximum.accumulate(present)]])
