"""The models that express each sample by a few others, in blocks of samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scipy.sparse import issparse

from .. import solvers
from .._checks import check_choice, check_flag
from ..backends import Array
from ..samples import View, centred, view_of
from ..solvers import Result
from ..solvers.dense import L1Rows
from ..solvers.dictionaries import METRICS
from ..storage import conventions_of
from ._pipeline import Affinity, GraphModel
from ._stages import Stages


@dataclass(frozen=True, kw_only=True)
class BlockModel(GraphModel):
    """A model whose solver takes blocks of samples, and so threads, checkpoints and workers."""

    dictionary_size: int | None = None

    @property
    def takes_sparse(self) -> bool:
        return True

    def options(self, stages: Stages) -> dict[str, Any]:
        """A sparse X stays on the host, so the options must say where to work."""
        where = stages.backend.placement if issparse(stages.X) else {}
        return super().options(stages) | where | {"execution": stages.execution}

    def _refuse_blocks(self, stages: Stages, setting: str) -> None:
        given = stages.execution.checkpoint, stages.execution.client, self.dictionary_size
        if any(value is not None for value in given):
            raise ValueError(
                f"checkpoint, client and dictionary_size need blocks, and {setting} has none."
            )


@dataclass(frozen=True, kw_only=True)
class ViewModel(BlockModel):
    """A block model that can be fitted to principal components."""

    view: Mapping[str, Any] | None = None

    @property
    def checked_view(self) -> View | None:
        return view_of(self.view)


@dataclass(frozen=True, kw_only=True)
class Sparse(BlockModel):
    """The model that minimises noise(X − CX) + reg‖C‖₁."""

    alpha: float | None = None
    reg: float | None = None
    affine: bool = False
    noise: str = "gaussian"
    solver: str = "auto"
    step: str = "accelerated"
    rho: float | None = None
    adaptive: bool = True
    tol: float | None = None
    max_iter: int | None = None

    has_noise_term = True

    @property
    def has_gross_errors(self) -> bool:
        return self.noise != "gaussian"

    @property
    def keeps_lengths(self) -> bool:
        return bool(self.affine)

    @property
    def takes_sparse(self) -> bool:
        return self._solver == "working_set"

    @property
    def _solver(self) -> str:
        check_choice("solver", self.solver, ("auto", "working_set", "prox_grad", "admm", "ladm"))
        usual = "working_set" if self.noise == "gaussian" else "admm"
        return usual if self.solver == "auto" else self.solver

    def coefficients(self, stages: Stages, X: Array) -> Result:
        solver, options = self._solver, self.options(stages)
        steps = {name: options.pop(name) for name in ("noise", "step", "rho", "adaptive")}
        steps |= {name: options.get(name) for name in ("alpha", "reg", "affine", "tol", "max_iter")}
        first_order = L1Rows(solver, **steps)  # it checks them for any solver
        if self.noise != "gaussian" and solver in ("working_set", "prox_grad"):
            raise ValueError(f"solver={solver!r} needs noise='gaussian': use 'admm' or 'ladm'.")
        if solver == "working_set":
            del options["solver"]
            return solvers.working_set(X, **options)
        if self.dictionary_size is not None:
            raise ValueError(f"dictionary_size needs solver='working_set', not {solver!r}.")
        return first_order.solve(X, stages.execution, stages.verbose, dense=False)


@dataclass(frozen=True, kw_only=True)
class ElasticNet(ViewModel):
    """The model that minimises r‖c‖₁ + ((1 − r)/2)‖c‖² + (γ/2)‖x − cX‖² for each sample."""

    alpha: float = 20.0
    l1_ratio: float = 0.9
    tol: float | None = None
    max_iter: int | None = None

    def coefficients(self, stages: Stages, X: Array) -> Result:
        if self.l1_ratio == 0:
            self._refuse_blocks(stages, "l1_ratio=0")
        return solvers.elastic_net(X, **self.options(stages))


@dataclass(frozen=True, kw_only=True)
class L0(BlockModel):
    """The model that minimises ‖x − cX‖² over each sample's c with at most `n_nonzero` entries."""

    n_nonzero: int = 10
    affine: bool = False
    solver: str = "prox_grad"
    refit_after: int | None = 30
    tol: float | None = None
    max_iter: int | None = None

    @property
    def keeps_lengths(self) -> bool:
        return bool(self.affine)

    def coefficients(self, stages: Stages, X: Array) -> Result:
        check_choice("solver", self.solver, ("prox_grad", "omp"))
        affine, options = check_flag("affine", self.affine), self.options(stages)
        del options["solver"]
        if self.solver == "omp":
            if affine:
                raise ValueError(
                    "solver='omp' is for linear subspaces: with affine use 'prox_grad'."
                )
            unused = "affine", "refit_after", "tol", "max_iter"
            return solvers.omp(X, **{k: v for k, v in options.items() if k not in unused})
        if affine and not issparse(X) and conventions_of(stages.execution.checkpoint).centres:
            X = centred(stages.backend, X)[0]  # the same model, but its steps depend on the origin
        return solvers.l0_proximal_gradient(X, **options)


@dataclass(frozen=True, kw_only=True)
class Thresholding(ViewModel):
    """The model that joins each sample to its nearest neighbours."""

    n_neighbors: int = 10
    metric: str = "angle"
    span: int | None = None
    affinity: Affinity = "plain"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("metric", self.metric, METRICS)

    @property
    def keeps_lengths(self) -> bool:
        return self.metric == "euclidean"

    @property
    def keeps_signs(self) -> bool:
        return super().keeps_signs or self.metric != "angle"

    @property
    def expects_subspaces(self) -> bool:
        return self.metric == "angle"

    def coefficients(self, stages: Stages, X: Array) -> Result:
        return solvers.thresholding(X, **self.options(stages))
