"""The estimators that express each sample by a few others, and scale to large n."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from scipy.sparse import issparse

from .. import solvers
from .._options import option, warn_of_ignored
from ..backends import Array, backend_of
from ..samples import centred
from ..solvers import Metric, Noise, Result, Step, check_elastic_net
from ..spectral import Affinity
from ..storage import as_begun, rows_as_begun, schemas
from ._base import estimator
from ._graph import BlockClusterer


@estimator(solvers.proximal_gradient, solvers.admm)
class SparseSubspaceClustering(BlockClusterer):
    """Sparse subspace clustering (Elhamifar and Vidal): min noise(X − CX) + reg‖C‖₁, diag C = 0.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}
    {error}

    References
    ----------
    Elhamifar and Vidal, "Sparse subspace clustering: algorithm, theory, and applications", 2013,
    arXiv:1203.1005.

    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291.

    {example}
    """

    alpha: float | None = None
    reg: float | None = None
    affine: bool = False
    noise: Noise = "gaussian"
    solver: Literal["auto", "working_set", "prox_grad", "admm", "ladm"] = option(
        "auto",
        """The method. "auto" is "working_set" for Gaussian noise and otherwise "admm". All but
        "working_set" take hundreds of steps of n²p operations each, and do not accept
        `dictionary_size`.""",
    )
    step: Step = "accelerated"
    rho: float | None = None
    adaptive: bool = True
    tol: float | None = None
    max_iter: int | None = None
    affinity: Affinity = "sharp"

    _schema = schemas.GRAPH_WITH_ERROR

    def _solve(self, X: Array) -> Result:
        method = self._method
        warn_of_ignored(
            f"solver={method!r}",
            step=method != "prox_grad" and self.step != "accelerated",
            rho=method != "admm" and self.rho,
            adaptive=method != "admm" and not self.adaptive,
        )
        solvers_by_name: dict[str, Any] = {
            "working_set": partial(solvers.working_set, dictionary_size=self.dictionary_size),
            "prox_grad": partial(solvers.proximal_gradient, step=self.step),
            "admm": partial(solvers.admm, noise=self.noise, rho=self.rho, adaptive=self.adaptive),
            "ladm": partial(solvers.linearized_admm, noise=self.noise),
        }
        result: Result = solvers_by_name[method](
            X,
            alpha=self.alpha,
            reg=self.reg,
            affine=self.affine,
            **self._limits,
            **{} if method == "working_set" else {"sparse_output": True},
            **self._where,
        )
        return result

    @property
    def _method(self) -> str:
        if self.solver != "auto":
            return self.solver
        return "working_set" if self.noise == "gaussian" else "admm"

    @property
    def _keeps_lengths(self) -> bool:
        return self.affine

    @property
    def _takes_sparse(self) -> bool:
        return self._method == "working_set"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.noise != "gaussian" and self._method in ("working_set", "prox_grad"):
            raise ValueError(
                f"solver={self._method!r} needs noise='gaussian': use 'admm' or 'ladm'."
            )
        if self.dictionary_size is not None and self._method != "working_set":
            raise ValueError(f"dictionary_size needs solver='working_set', not {self._method!r}.")


@estimator(solvers.elastic_net)
class ElasticNetSubspaceClustering(BlockClusterer):
    """Elastic-net subspace clustering, solved by batched working sets.

    For each sample, min r‖c‖₁ + ((1 − r)/2)‖c‖² + (γᵢ/2)‖xᵢ − cX‖² with cᵢ = 0.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net
    subspace clustering", CVPR 2016, doi:10.1109/CVPR.2016.426, arXiv:1605.02633.

    {example}
    """

    alpha: float = 20.0
    l1_ratio: float = 0.9
    tol: float | None = None
    max_iter: int | None = None
    view: Mapping[str, Any] | None = None

    def _solve(self, X: Array) -> Result:
        result: Result = solvers.elastic_net(
            X,
            alpha=self.alpha,
            l1_ratio=self.l1_ratio,
            dictionary_size=self.dictionary_size,
            **self._limits,
            **self._where,
        )
        return result

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_elastic_net(self.alpha, self.l1_ratio, dictionary_size=self.dictionary_size)
        if self.l1_ratio == 0:
            self._refuse_blocks("l1_ratio=0")


@estimator(solvers.l0_proximal_gradient)
class L0SubspaceClustering(BlockClusterer):
    """Express each sample by at most `n_nonzero` others.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291.

    You, Robinson and Vidal, "Scalable sparse subspace clustering by orthogonal matching pursuit",
    CVPR 2016, arXiv:1507.01238.

    {example}
    """

    n_nonzero: int = 10
    affine: bool = False
    solver: Literal["prox_grad", "omp"] = option(
        "prox_grad",
        """The method. It takes projected gradient steps, or is orthogonal matching pursuit, which
        adds one sample at a time.""",
    )
    init: Literal["ridge", "zero"] = option(
        "ridge",
        """Where projected gradient steps start. From "zero", as in the paper, they stay near each
        sample's nearest others, which for faces are those in the same light. "ridge" is the largest
        coefficients of ridge regression, unless X is sparse.""",
    )
    refit_after: int | None = 30
    tol: float | None = None
    max_iter: int | None = None
    affinity: Affinity = "strongest"

    def _solve(self, X: Array) -> Result:
        shared = {
            "n_nonzero": self.n_nonzero,
            "dictionary_size": self.dictionary_size,
            **self._where,
        }
        if self.solver == "omp":
            changed = {"init": self.init != "ridge", "refit_after": self.refit_after != 30}
            warn_of_ignored("solver='omp'", **changed, **self._limits)
            return solvers.omp(X, **shared)
        if self.affine and not issparse(X):  # the model is the same, and its steps are better
            X = rows_as_begun(self.checkpoint, X, centred(backend_of(X), X)[0])
        from_ridge = self.init == "ridge" and not issparse(X)
        start = as_begun(self.checkpoint, "start", "ridge") if from_ridge else None
        return solvers.l0_proximal_gradient(
            X,
            affine=self.affine,
            start=start,
            refit_after=self.refit_after,
            **self._limits,
            **shared,
        )

    @property
    def _keeps_lengths(self) -> bool:
        return self.affine

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.affine and self.solver == "omp":
            raise ValueError("solver='omp' is for linear subspaces: with affine use 'prox_grad'.")


@estimator(solvers.thresholding)
class ThresholdingSubspaceClustering(BlockClusterer):
    """Join each sample to its nearest neighbours, as in thresholding subspace clustering (TSC).

    `representation_matrix_` holds the edges' weights, which do not reconstruct X.

    {parameters}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Heckel and Bölcskei, "Robust subspace clustering via thresholding", 2015, arXiv:1307.4891.

    Park, Caramanis and Sanghavi, "Greedy subspace clustering", 2014, arXiv:1410.8864.

    {example}
    """

    n_neighbors: int = 10
    metric: Metric = "angle"
    span: int | None = None
    view: Mapping[str, Any] | None = None
    affinity: Affinity = "plain"

    def _solve(self, X: Array) -> Result:
        return solvers.thresholding(
            X,
            n_neighbors=self.n_neighbors,
            metric=self.metric,
            span=self.span,
            dictionary_size=self.dictionary_size,
            **self._where,
        )

    @property
    def _keeps_lengths(self) -> bool:
        return self.metric == "euclidean"

    @property
    def _keeps_signs(self) -> bool:
        return super()._keeps_signs or self.metric != "angle"

    @property
    def _expects_subspaces(self) -> bool:
        return self.metric == "angle"
