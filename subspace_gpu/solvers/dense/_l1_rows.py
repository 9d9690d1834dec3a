"""The ℓ1 model in blocks of rows. With every noise term, each row of C is a problem of its own."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

from ..._checks import check_choice, check_flag, check_number
from ...backends import Array, Backend, require_memory, slices
from ...execution import Execution, Runner, joined
from ...samples import centred
from .._data import Factors, decompose, prepare, require_squares
from .._result import NoSolution, Result, SparseRows, sparse_rows
from .._weights import check_l1_weight, l1_weight, significant
from ._admm import admm_method
from ._linearized_admm import linearized_admm_method
from ._loop import Loop, Method
from ._proximal_gradient import STEPS, proximal_gradient_method
from ._row_loop import joint_history, run_rows
from ._terms import NOISE, AffineOffDiagonal, OffDiagonal, noise_units, tolerance

MAX_ITER = {"prox_grad": 20_000, "admm": 20_000, "ladm": 100_000}
_ARRAYS = {"prox_grad": 9, "admm": 18, "ladm": 13}  # of a block's size, that a method holds
_FEWEST_ROWS = 256  # in a block: with fewer, a product spends its time reading X


class _Data(NamedTuple):
    backend: Backend
    X: Array
    factors: Factors
    largest: float  # ‖X‖₂
    weight: float


@dataclass(frozen=True)
class L1Rows:
    """The ℓ1 model and a first-order method for it, with the options of the public functions."""

    method: str
    alpha: float | None
    reg: float | None
    affine: bool
    noise: str = "gaussian"
    step: str = "accelerated"
    rho: float | None = None
    adaptive: bool = True
    tol: float | None = None
    max_iter: int | None = None

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, NOISE)
        check_choice("step", self.step, STEPS)
        check_flag("affine", self.affine)
        check_flag("adaptive", self.adaptive)
        if self.rho is not None:
            check_number("rho", self.rho, above=0)

    def solve(self, X: Array, execution: Execution | None, verbose: bool, dense: bool) -> Result:
        """Return the result, whose coefficients are `SparseRows` unless they are to be `dense`."""
        max_iter = MAX_ITER[self.method] if self.max_iter is None else self.max_iter
        loop = Loop(tolerance(self.tol, self.noise), max_iter, verbose)
        alpha, reg = check_l1_weight(self.alpha, self.reg, self.noise)
        backend, X, scale = prepare(X)
        n = X.shape[0]
        most_rows = max(backend.sizes.revisited // n, _FEWEST_ROWS)
        settings = asdict(self) | {"model": "l1", "scale": scale, "dictionary_size": None}
        with Runner(backend, X, execution, verbose, most_rows, **settings) as runner:
            at_once = min(runner.threads * runner.block_size / n, 1)
            squares = (_ARRAYS[self.method] + 5 * self.affine) * at_once + dense
            require_squares(backend, X, squares, "The ℓ1 solver", copies=20)
            data, scale = self._data(backend, X, scale, alpha, reg)
            steps = replace(loop, verbose=verbose and runner.block_size >= n)
            blocks = runner.blocks("coefficients", partial(self._solve_block, data, steps))
        method = self._method(data, range(1))
        sums = list(backend.read(*(block[-1] for block in blocks)))
        status = loop.status(method, joint_history(sums, method.every, max_iter))
        width = max(block[0].shape[1] for block in blocks)
        size = 4 * n * width * (8 + backend.itemsize(X))
        require_memory(
            backend, size, f"Holding {width:,} nonzeros in a row", "Raise max_iter or reg."
        )
        indices, values, *error = joined(backend, [block[:-1] for block in blocks], count=n)
        C = SparseRows(indices, values)
        return Result(
            coefficients=_scattered(backend, C) if dense else C,
            error=error[0] * scale if error else None,
            **status,
        )

    def _data(
        self, backend: Backend, X: Array, scale: float, alpha: float, reg: float | None
    ) -> tuple[_Data, float]:
        """Return what all blocks share, and the scale that its X has been divided by."""
        if self.affine:
            X, spread = centred(backend, X)
            scale *= spread
        factors, weight = decompose(backend, X), 1.0
        if self.noise == "none":
            _require_expressible(backend, factors.U, self.affine)
        else:
            weight = dense_l1_weight(backend, X, scale, alpha, reg, self.affine, self.noise)
        return _Data(backend, X, factors, backend.scalar(factors.s[0]), weight), scale

    def _solve_block(self, data: _Data, loop: Loop, rows: range) -> list[Array]:
        """Return the rows' supports and coefficients, any error, and the sums of `run_rows`."""
        (C, *error), sums = run_rows(data.backend, self._method(data, rows), loop)
        return [*sparse_rows(data.backend, C), *error, data.backend.asarray(sums)]

    def _method(self, data: _Data, rows: range) -> Method:
        backend, X, factors, largest, weight = data
        own = rows.start + backend.arange(len(rows))[:, None]
        T, noise = backend.rows(X, own), NOISE[self.noise]()
        penalty = (AffineOffDiagonal if self.affine else OffDiagonal)(weight, own[:, None, :])
        if self.method == "prox_grad":
            return proximal_gradient_method(backend, T, X, largest, penalty, self.step)
        if self.method == "ladm":
            return linearized_admm_method(backend, T, X, largest, noise, penalty)
        rho = (self.rho or 10.0) * weight
        return admm_method(backend, T, factors, noise, [penalty], rho=rho, adaptive=self.adaptive)


def _scattered(backend: Backend, C: SparseRows) -> Array:
    """The dense matrix. Padding goes to the diagonal, which is zero."""
    n = C.values.shape[0]
    columns = backend.xp.where(C.values != 0, C.indices, backend.arange(n)[:, None])
    return backend.put(backend.zeros((n, n), C.values), columns, C.values)


def _require_expressible(backend: Backend, U: Array, affine: bool) -> None:
    """A sample lies outside the others' span exactly when its leverage is 1."""
    leverage = backend.scalar(backend.xp.max(backend.xp.sum(U * U, axis=1)))
    if leverage + (1 / U.shape[0] if affine else 0) > 1 - 100 * backend.eps(U):
        raise NoSolution(
            "noise='none' has no solution, because a sample is not a combination of the others. "
            "Use noise='gaussian'."
        )


def dense_l1_weight(
    backend: Backend,
    X: Array,
    scale: float,
    alpha: float,
    reg: float | None,
    affine: bool,
    noise: str,
) -> float:
    """Row i of C is zero once the weight reaches maxⱼ |yᵢ·xⱼ|, with Y the noise's slope at X."""
    xp = backend.xp
    squares = xp.sum(X * X, axis=1, keepdims=True)
    Y = backend.sign(X) if noise == "sparse" else X
    if noise == "outliers":
        Y = X / xp.sqrt(squares + backend.tiny(X))
    own, peaks = backend.arange(X.shape[0])[:, None], []
    for rows in slices(X.shape[0], backend.sizes.scores // X.shape[0]):
        peaks.append(OffDiagonal(1.0, own[rows, :]).dual(backend, Y[rows, :] @ X.mT)[0][:, 0])
    peaks = significant(backend, backend.join(peaks), xp.sum(Y * Y, axis=1))
    given = None if reg is None else noise_units(noise, scale, reg)
    return l1_weight(backend, peaks, alpha, given, affine)
