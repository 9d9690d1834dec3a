"""The ℓ1 model with all of C held at once: min noise(X − CX) + reg‖C‖₁, diag C = 0."""

from typing import Any, NamedTuple

from .._checks import check_choice, check_flag, check_number
from ..backends import Array, Backend, on_device
from ._admm import admm_loop
from ._data import Factors, centred, decompose, prepare, require_squares
from ._linearized_admm import linearized_admm_loop
from ._loop import Loop
from ._proximal_gradient import STEPS, proximal_gradient_loop
from ._result import Result
from ._terms import NOISE, AffineOffDiagonal, OffDiagonal, noise_units, tolerance, without_diagonal
from ._weights import check_l1_weight, l1_weight, significant


class _Model(NamedTuple):
    backend: Backend
    X: Array
    scale: float
    factors: Factors
    noise: Any
    penalty: OffDiagonal

    @property
    def largest(self) -> float:
        return self.backend.scalar(self.factors.s[0])


def _model(X: Array, alpha: float | None, reg: float | None, affine: bool, noise: str) -> _Model:
    alpha, reg = check_l1_weight(alpha, reg, noise)
    affine = check_flag("affine", affine)
    backend, X, scale = prepare(X)
    require_squares(backend, X, 20 if affine else 14, "The dense ℓ1 solver")
    weight = (
        1.0 if noise == "none" else dense_l1_weight(backend, X, scale, alpha, reg, affine, noise)
    )
    if affine:
        X, spread = centred(backend, X)
        weight, scale = noise_units(noise, spread, weight), scale * spread
    penalty = AffineOffDiagonal(weight) if affine else OffDiagonal(weight)
    factors = decompose(backend, X)
    if noise == "none":
        _require_expressible(backend, factors.U, affine)
    return _Model(backend, X, scale, factors, NOISE[noise](), penalty)


def _require_expressible(backend: Backend, U: Array, affine: bool) -> None:
    """A sample lies outside the others' span exactly when its leverage is 1."""
    leverage = backend.read(backend.xp.sum(U * U, axis=1))[0] + affine / U.shape[0]
    if leverage.max() > 1 - 100 * backend.eps(U):
        raise ValueError(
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
    Y = xp.sign(X) if noise == "sparse" else X
    if noise == "outliers":
        Y = X / xp.sqrt(squares + backend.tiny(X))
    peaks = backend.peak(without_diagonal(backend, Y @ X.mT), axis=1)
    peaks = significant(*backend.read(peaks, xp.sum(Y * Y, axis=1)))
    return l1_weight(peaks, alpha, reg and noise_units(noise, scale, reg), affine)


@on_device
def proximal_gradient(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    step: str = "accelerated",
    tol: float = 1e-4,
    max_iter: int = 20_000,
    verbose: bool = False,
) -> Result:
    """Solve the problem of `working_set` by proximal gradient, to a relative duality gap `tol`.

    `step` is "accelerated" (with restarts), "plain" or "backtracking".
    """
    check_choice("step", step, STEPS)
    loop, model = Loop(tol, max_iter, verbose), _model(X, alpha, reg, affine, "gaussian")
    outcome = proximal_gradient_loop(
        model.backend, model.X, model.X, model.largest, model.penalty, step, loop
    )
    return Result(coefficients=outcome.state, **outcome.status("gap"))


@on_device
def admm(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    noise: str = "gaussian",
    rho: float | None = None,
    adaptive: bool = True,
    tol: float | None = None,
    max_iter: int = 20_000,
    verbose: bool = False,
) -> Result:
    """Solve min noise(X − CX) + reg‖C‖₁, diag C = 0, by ADMM with the matrix-inversion lemma.

    Parameters
    ----------
    alpha, reg : float, optional
        Unless `reg` is given, it is 1/alpha of the weight at which a first row of C vanishes.
    noise : {"gaussian", "sparse", "outliers", "none"}
        ½‖E‖², ‖E‖₁, the sum of the rows' lengths, or E = 0.
    rho : float, optional
        The penalty, as a multiple of `reg`, which is the papers' scale. By default 10.
    adaptive : bool
        Move the penalty to balance the residuals. Otherwise it stays fixed.
    tol : float, optional
        The relative primal and dual residuals to stop at: 1e-4 for Gaussian noise, else 1e-5.
    """
    rho = 10.0 if rho is None else check_number("rho", rho, above=0)
    adaptive = check_flag("adaptive", adaptive)
    loop, model = (
        Loop(tolerance(tol, noise), max_iter, verbose),
        _model(X, alpha, reg, affine, noise),
    )
    backend, X, scale, factors, term, penalty = model
    outcome = admm_loop(
        backend, X, factors, term, [penalty], loop, rho=rho * penalty.weight, adaptive=adaptive
    )
    C, *error = outcome.state
    return Result(coefficients=C, error=error[0] * scale if error else None, **outcome.status())


@on_device
def linearized_admm(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    noise: str = "gaussian",
    tol: float | None = None,
    max_iter: int = 100_000,
    verbose: bool = False,
) -> Result:
    """Solve the problem of `admm` by linearised ADMM: cheaper steps, and many more of them."""
    loop, model = (
        Loop(tolerance(tol, noise), max_iter, verbose),
        _model(X, alpha, reg, affine, noise),
    )
    outcome = linearized_admm_loop(
        model.backend, model.X, model.X, model.largest, model.noise, model.penalty, loop
    )
    C, error = outcome.state
    return Result(coefficients=C, error=error * model.scale, **outcome.status())
