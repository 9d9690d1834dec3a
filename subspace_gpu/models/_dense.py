"""The models whose coefficients are an n × n array."""

from dataclasses import dataclass

from .. import solvers
from ..backends import Array
from ..samples import place, rows_of
from ..solvers import Result
from ._pipeline import GraphModel
from ._sparse import ViewModel
from ._stages import Stages


@dataclass(frozen=True, kw_only=True)
class LeastSquares(ViewModel):
    """The model that minimises ‖X − CX‖² + reg‖C‖²."""

    reg: float = 1.0
    exclude_self: bool = True
    n_nonzero: int | None = None

    def coefficients(self, stages: Stages, X: Array) -> Result:
        if self.n_nonzero is None:
            self._refuse_blocks(stages, "n_nonzero=None")
        return solvers.least_squares(X, **self.options(stages))


@dataclass(frozen=True, kw_only=True)
class LowRank(GraphModel):
    """The model that minimises noise(X − CX) + reg‖C‖_*."""

    reg: float | None = None
    noise: str = "gaussian"
    robust: bool = False
    power: float = 1.0
    fidelity: float | None = None
    solver: str = "auto"
    step: str = "accelerated"
    tol: float | None = None
    max_iter: int | None = None

    has_noise_term = True

    @property
    def has_gross_errors(self) -> bool:
        return self.noise != "gaussian"

    def coefficients(self, stages: Stages, X: Array) -> Result:
        atoms = stages.dictionary
        if atoms is not None:
            atoms = place(atoms, stages.backend, stages.dtype, self.unit_rows)
            atoms = rows_of(stages.backend, atoms, self.samples(stages).kept)
        return solvers.low_rank(X, dictionary=atoms, **self.options(stages))


@dataclass(frozen=True, kw_only=True)
class LowRankSparse(GraphModel):
    """The model that minimises ½‖X − CX‖² plus penalties on the rank and on the entries of C."""

    penalty: str = "gmc"
    rank_weight: float = 0.5
    mu: float | None = None
    gamma: float = 0.6
    tol: float | None = None
    max_iter: int | None = None

    def coefficients(self, stages: Stages, X: Array) -> Result:
        return solvers.low_rank_sparse(X, **self.options(stages))
