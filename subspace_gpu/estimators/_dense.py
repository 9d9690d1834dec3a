"""The estimators whose coefficients are an n × n array."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from scipy.sparse import issparse

from .. import solvers
from .._options import option
from .._warnings import quiet
from ..backends import Array, Backend, backend_of, to_host
from ..samples import place, rows_of
from ..solvers import Difference, LowRankSolver, Noise, Result, Shrinkage, Step, low_rank_method
from ..spectral import (
    CLEAR_GAP,
    Affinity,
    Cut,
    build_graph,
    cut_graph,
    gap_strengths,
    recipe_of,
    segment,
)
from ..storage import schemas
from ..subspaces import complete_labels
from ._base import estimator
from ._clusterer import Warnings
from ._graph import BlockClusterer, GraphClusterer
from ._stages import Partition, Solution, Stages

_FEWEST_ROWS = 4  # in an average segment; with fewer, the order says too little to be used


@estimator(solvers.least_squares)
class LeastSquaresSubspaceClustering(BlockClusterer):
    """Ridge regression of each sample on the others: min ‖X − CX‖² + reg‖C‖², in closed form.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Lu, Min, Zhao, Zhu, Huang and Yan, "Robust and efficient subspace segmentation via least squares
    regression", 2012, arXiv:1404.6736.

    {example}
    """

    reg: float | None = None
    exclude_self: bool = True
    n_nonzero: int | None = None
    view: Mapping[str, Any] | None = None

    def _solve(self, X: Array) -> Result:
        if self.n_nonzero is None:
            self._refuse_blocks("n_nonzero=None")
        return solvers.least_squares(
            X,
            reg=self.reg,
            exclude_self=self.exclude_self,
            n_nonzero=self.n_nonzero,
            dictionary_size=self.dictionary_size,
            **self._where,
        )

    def _for_more_rows(self, few: int, many: int) -> Self:
        """Its weight competes with XᵀX, which grows with the rows."""
        return replace(super()._for_more_rows(few, many), reg=self.reg and self.reg * (many / few))


@estimator(solvers.low_rank)
class LowRankSubspaceClustering(GraphClusterer):
    """Low-rank representation (Liu, Lin and Yu): min noise(X − CX) + reg‖C‖_*.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}
    {error}

    References
    ----------
    Liu, Lin, Yan, Sun, Yu and Ma, "Robust recovery of subspace structures by low-rank
    representation", 2013, arXiv:1010.2955.

    Vidal and Favaro, "Low rank subspace clustering", 2014, doi:10.1016/j.patrec.2013.08.006.

    Tierney, Guo and Gao, "SubKit: subspace clustering library", 2014. Its authors ask you to cite
    arXiv:1504.04090.

    {example}
    """

    reg: float | None = None
    noise: Noise = "gaussian"
    robust: bool = False
    power: float = 1.0
    fidelity: float | None = None
    solver: LowRankSolver = "auto"
    step: Step = "accelerated"
    tol: float | None = None
    max_iter: int | None = None

    _schema = schemas.GRAPH_WITH_ERROR

    def fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        {parameters}
        dictionary : array of shape (n, p), optional
            Rows that express X in place of X's own, one for each, such as cleaned copies. X must be
            dense.
        """
        if dictionary is not None and issparse(X):
            raise ValueError("dictionary needs a dense X.")
        with self._fitting(X) as backend:
            self._fit_stages(backend_of(X), *self._stages(X, backend, dictionary))
        return self

    def _solve_stages(self, stages: Stages, X: Array) -> Result:
        atoms = stages.dictionary
        if atoms is not None:
            atoms = place(atoms, stages.backend, stages.dtype, self._unit_rows)
            atoms = rows_of(stages.backend, atoms, self._samples(stages).kept)
        return solvers.low_rank(
            X,
            reg=self.reg,
            noise=self.noise,
            robust=self.robust,
            power=self.power,
            fidelity=self.fidelity,
            dictionary=atoms,
            solver=self.solver,
            step=self.step,
            **self._limits,
            **self._where,
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        low_rank_method(self.solver, self.noise, self.robust, self.power, self.fidelity, False)


@estimator(solvers.low_rank_sparse)
class LowRankSparseSubspaceClustering(GraphClusterer):
    """Coefficients both of low rank and sparse, with convex, GMC or S0/ℓ0 penalties.

    It solves min ½‖X − CX‖² + λ·rank term + τ·sparsity term, diag C = 0.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Brbić and Kopriva, "ℓ0-motivated low-rank sparse subspace clustering", 2020,
    doi:10.1109/TCYB.2018.2883566.

    {example}
    """

    penalty: Shrinkage = "gmc"
    rank_weight: float = 0.5
    mu: float | None = None
    gamma: float = 0.6
    tol: float | None = None
    max_iter: int | None = None

    def _solve(self, X: Array) -> Result:
        return solvers.low_rank_sparse(
            X,
            penalty=self.penalty,
            rank_weight=self.rank_weight,
            mu=self.mu,
            gamma=self.gamma,
            **self._limits,
            **self._where,
        )


@estimator(solvers.ordered)
class OrderedSubspaceClustering(GraphClusterer):
    """Segment a sequence, in which consecutive rows mostly share a subspace.

    It solves min ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, diag C = 0, where D takes the
    differences of consecutive rows. The labels then pay for each change too, and a cluster that
    comes back later gets its old label.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}
    boundaries_ : array
        The rows at which a new segment begins, without the first.

    References
    ----------
    Tierney, Gao and Guo, "Subspace clustering for sequential data", CVPR 2014,
    doi:10.1109/CVPR.2014.134.

    Tierney, Guo and Gao, "SubKit: subspace clustering library", 2014. Its authors ask you to cite
    arXiv:1504.04090.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, ordered=True, random_state=0)
    >>> model = sg.OrderedSubspaceClustering(3, random_state=0).fit(X)
    >>> model.boundaries_.tolist()
    [30, 60]
    """

    reg: float | None = None
    smoothness: float | None = None
    penalty: Difference = "l12"
    tol: float | None = None
    max_iter: int | None = None
    affinity: Affinity = "plain"
    cut: Literal["segments", "auto", "spectral", "merge", "reseed"] = option(  # type: ignore[assignment]
        "segments",
        """How the graph becomes labels. "segments" finds long runs of rows that the graph, and that
        of the plain ℓ1 model, place alike. The others ignore the order, and "spectral" is the
        papers' form; see `spectral.spectral_clustering`.""",
    )

    @property
    def boundaries_(self) -> Array:
        return backend_of(self.labels_).export(np.flatnonzero(np.diff(to_host(self.labels_))) + 1)

    def _solve(self, X: Array) -> Result:
        return solvers.ordered(
            X,
            reg=self.reg,
            smoothness=self.smoothness,
            penalty=self.penalty,
            **self._limits,
            **self._where,
        )

    def _cut(self, stages: Stages, solution: Solution, K: int, rng: np.random.Generator) -> Cut:
        if self.cut != "segments":
            return super()._cut(stages, solution, K, rng)
        backend, X = stages.backend, solution.viewed
        plain = cut_graph(solution.graph, K, rng, n_eigenvectors=self.n_eigenvectors)
        clear = gap_strengths(plain.spectrum.eigenvalues)[K - 1 :][:1] >= CLEAR_GAP
        if clear.any() or not 1 < K <= X.shape[0] / _FEWEST_ROWS:
            return plain
        # Smoothing blurs the graph along time, so two more rough labels come from one without it.
        with quiet():
            C = solvers.working_set(X, tol=1e-2).coefficients
        sharp = build_graph(backend, C, recipe_of("sharp"))
        cuts = [plain, *(cut_graph(sharp, count, rng) for count in (K, 2 * K))]
        rough = [complete_labels(backend, X, cut, affine=False) for cut in cuts]
        return replace(plain, labels=segment(rough, K))

    def _set_results(self, source: Backend, stages: Stages, partition: Partition) -> Warnings:
        """A zero row continues the segment before it. Long segments need no gap in the spectrum."""
        warnings, samples = super()._set_results(source, stages, partition), self._samples(stages)
        present = np.where(samples.ratios != 0, np.arange(len(samples.ratios)), samples.kept[0])
        labels = samples.expand_labels(partition.labels)
        self.labels_ = source.export(labels[np.maximum.accumulate(present)])
        changes = np.mean(np.diff(partition.labels, append=-1) != 0)
        return () if self.cut == "segments" and changes <= 1 / _FEWEST_ROWS else warnings
