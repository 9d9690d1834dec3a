"""The models whose coefficients are an n × n array."""

from os import PathLike
from typing import Any

import numpy as np

from .. import solvers
from ..backends import Array, Backend
from ..solvers import Result
from ._base import Affinity, ErrorEstimator, GraphEstimator
from ._samples import Samples


class LeastSquaresSubspaceClustering(GraphEstimator):
    """Ridge regression of each sample on the others: min ‖X − CX‖² + reg‖C‖², in closed form.

    Parameters
    ----------
    reg : float
    exclude_self : bool
        Constrain diag C = 0.
    n_nonzero : int, optional
        Form only each row's largest coefficients, in blocks, with no n × n array.
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        reg: float = 1.0,
        exclude_self: bool = True,
        n_nonzero: int | None = None,
        affinity: Affinity = "pruned",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
        n_jobs: int | None = None,
        cache_size: float = 512,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
    ) -> None:
        self.reg = reg
        self.exclude_self = exclude_self
        self.n_nonzero = n_nonzero
        self._store(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        if self.n_nonzero is None:
            self._refuse_blocks("n_nonzero=None")
        options = self._parameters("reg", "exclude_self", "n_nonzero", "verbose")
        return solvers.least_squares(X, execution=self._execution(), **options)


class LowRankSubspaceClustering(ErrorEstimator):
    """Low-rank representation (Liu, Lin and Yu): min noise(X − CX) + reg‖C‖_*.

    After a fit, `error_` is the estimate of the noise and `outlier_score_` the length of its rows.

    Parameters
    ----------
    reg, noise, robust, solver, step, tol, max_iter
        See `solvers.low_rank`.
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        reg: float | None = None,
        noise: str = "gaussian",
        robust: bool = False,
        solver: str = "auto",
        step: str = "accelerated",
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.reg = reg
        self.noise = noise
        self.robust = robust
        self.solver = solver
        self.step = step
        self.tol = tol
        self.max_iter = max_iter
        self._store(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("reg", "noise", "robust", "solver", "step")
        return solvers.low_rank(X, **options, **self._stopping())


class LowRankSparseSubspaceClustering(GraphEstimator):
    """Coefficients both of low rank and sparse, with convex, GMC or S0/ℓ0 penalties.

    Parameters
    ----------
    penalty, rank_weight, mu, gamma, tol, max_iter
        See `solvers.low_rank_sparse`.
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        penalty: str = "gmc",
        rank_weight: float = 0.5,
        mu: float | None = None,
        gamma: float = 0.6,
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.penalty = penalty
        self.rank_weight = rank_weight
        self.mu = mu
        self.gamma = gamma
        self.tol = tol
        self.max_iter = max_iter
        self._store(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("penalty", "rank_weight", "mu", "gamma")
        return solvers.low_rank_sparse(X, **options, **self._stopping())


class OrderedSubspaceClustering(GraphEstimator):
    """Segment a sequence, in which consecutive rows mostly share a subspace (OSC and SpatSC).

    Parameters
    ----------
    reg, smoothness, penalty, tol, max_iter
        See `solvers.ordered`.
    """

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
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.reg = reg
        self.smoothness = smoothness
        self.penalty = penalty
        self.tol = tol
        self.max_iter = max_iter
        self._store(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("reg", "smoothness", "penalty")
        return solvers.ordered(X, **options, **self._stopping())

    def _spread_labels(self, samples: Samples, labels: np.ndarray) -> np.ndarray:
        """A zero row continues the segment before it."""
        present = np.where(samples.ratios != 0, np.arange(len(samples.ratios)), samples.kept[0])
        return np.asarray(labels[samples.origins[np.maximum.accumulate(present)]])
