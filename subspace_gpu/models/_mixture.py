"""The mixture of subspaces, which needs no graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import ANY_COUNT, check_choice, check_count, check_flag, check_number
from ..subspaces import COORDINATES, MixtureEM, log_densities, posterior
from ._model import Fit, Model, Partition
from ._stages import Stages


@dataclass(frozen=True, kw_only=True)
class Mixture(Model):
    """Each cluster is a Gaussian along its subspace, and all share one noise level."""

    dim: Any = "auto"
    affine: bool = False
    init: str = "flats"
    n_init: int = 20
    tol: float = 1e-4
    max_iter: int = 300

    keeps_lengths = takes_sparse = True
    why_fewer_clusters = (
        "X has too few distinct rows, or fewer subspaces explain it. "
        "Try a lower dim, or affine=True."
    )

    @property
    def dimensions(self) -> tuple[int, ...] | None:
        """One dimension for all clusters or one for each, or None if they are not numbers."""
        if isinstance(self.dim, str):
            check_choice("dim, if it is not a number,", self.dim, ["auto", "full"])
            return None
        least = 0 if check_flag("affine", self.affine) else 1
        given = self.dim if np.iterable(self.dim) else [self.dim]
        return tuple(check_count("dim", dimension, least) for dimension in given)

    @property
    def _em(self) -> MixtureEM:
        affine, restarts = check_flag("affine", self.affine), check_count("n_init", self.n_init)
        limits = check_number("tol", self.tol, least=0), check_count("max_iter", self.max_iter)
        check_choice("init", self.init, ("flats", "ward"))
        full = isinstance(self.dim, str) and self.dim == "full"
        return MixtureEM(self.dimensions, affine, restarts, *limits, full, self.init == "ward")

    def partition(
        self, stages: Stages, K: int, rng: np.random.Generator, start: np.ndarray | None = None
    ) -> Partition:
        """`start` gives labels of all rows to improve, with −1 for those that are unknown."""
        samples, em = self.samples(stages), self._em
        usual_axes = (
            self.affine and stages.X.shape[1] > COORDINATES and not any(em.dimensions or ())
        )
        found = em.fit(
            stages.backend,
            samples.X,
            min(K, len(samples.kept)),
            rng,
            start=None if start is None else start[samples.kept],
            principal=stages.axes(self.unit_rows) if usual_axes else None,
        )
        return Partition(found.labels, mixture=found)

    def partitions(
        self, stages: Stages, rng: np.random.Generator, allowed: range = ANY_COUNT
    ) -> tuple[np.ndarray, list[Partition]]:
        """Return the evidence and the partition for 1, 2, … clusters, until more gain nothing."""
        X = self.samples(stages).X
        evidence, fits = self._em.fit_each_count(stages.backend, X, rng, allowed)
        return evidence, [Partition(found.labels, mixture=found) for found in fits]

    def record(self, stages: Stages, partition: Partition) -> Fit:
        backend, samples, found = stages.backend, self.samples(stages), partition.mixture
        assert found
        logs = log_densities(backend, found.subspaces, samples.X, found.weights)
        n_iter, converged = int(found.history[-1, 0]), bool(found.history[-1, 1] <= self.tol)
        stopped = (
            f"The mixture stopped after {n_iter} iterations, still gaining more than "
            f"tol={self.tol:g}. Raise max_iter or tol."
        )
        return Fit(
            labels=samples.expand_labels(partition.labels),
            subspaces=found.subspaces,
            progress={"n_iter": n_iter, "converged": converged, "history": found.history},
            warnings=() if converged else ((stopped, ConvergenceWarning),),
            embedding=samples.expand(backend, posterior(backend, logs)[0]),
            weights=found.weights.astype(found.subspaces.directions.dtype),
        )
