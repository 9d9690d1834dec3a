"""The model for sequences, in which consecutive rows mostly share a subspace."""

from dataclasses import dataclass, replace

import numpy as np

from .. import solvers
from .._warnings import quiet
from ..backends import Array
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
from ._model import Fit, Partition
from ._pipeline import Affinity, GraphModel, Solution
from ._stages import Stages

_FEWEST_ROWS = 4  # in an average segment; with fewer, the order says too little to be used


@dataclass(frozen=True, kw_only=True)
class Ordered(GraphModel):
    """The model that minimises ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, with D a difference."""

    reg: float | None = None
    smoothness: float | None = None
    penalty: str = "l12"
    tol: float | None = None
    max_iter: int | None = None
    affinity: Affinity = "plain"
    cut: str = "segments"

    cuts = ("segments", *CUTS)

    def coefficients(self, stages: Stages, X: Array) -> Result:
        return solvers.ordered(X, **self.options(stages))

    def _cut(self, stages: Stages, solution: Solution, K: int, rng: np.random.Generator) -> Cut:
        if self.cut != "segments":
            return super()._cut(stages, solution, K, rng)
        backend, X = stages.backend, solution.viewed
        plain = cut_graph(solution.graph, K, "spectral", rng, self.n_eigenvectors)
        clear = gap_strengths(plain.spectrum.eigenvalues)[K - 1 :][:1] >= CLEAR_GAP
        if clear.any() or not 1 < K <= X.shape[0] / _FEWEST_ROWS:
            return plain
        # Smoothing blurs the graph along time, so two more rough labels come from one without it.
        with quiet():
            C = solvers.working_set(X, tol=1e-2).coefficients
        sharp = build_graph(backend, C, recipe_of(SHARP))
        cuts = [plain, *(cut_graph(sharp, count, "spectral", rng) for count in (K, 2 * K))]
        rough = [complete_labels(backend, X, cut, affine=False) for cut in cuts]
        return replace(plain, labels=segmented(rough, K))

    def record(self, stages: Stages, partition: Partition) -> Fit:
        """A zero row continues the segment before it. Long segments need no gap in the spectrum."""
        fit, samples = super().record(stages, partition), self.samples(stages)
        present = np.where(samples.ratios != 0, np.arange(len(samples.ratios)), samples.kept[0])
        changes = np.mean(np.diff(partition.labels, append=-1) != 0)
        trusted = self.cut == "segments" and changes <= 1 / _FEWEST_ROWS
        labels = fit.labels[np.maximum.accumulate(present)]
        return replace(fit, labels=labels, warnings=() if trusted else fit.warnings)
