"""The ℓ1 model with all of C held at once: min noise(X − CX) + reg‖C‖₁, diag C = 0."""

from typing import Any, NamedTuple

from ..._checks import check_choice, check_flag, check_number
from ...backends import Array, Backend, on_device
from ...samples import centred
from .._data import Factors, decompose, prepare, require_squares
from .._result import Result
from .._weights import check_l1_weight, l1_weight, significant
from ._admm import admm_loop
from ._linearized_admm import linearized_admm_loop
from ._loop import Loop
from ._proximal_gradient import STEPS, proximal_gradient_loop
from ._terms import NOISE, AffineOffDiagonal, OffDiagonal, noise_units, tolerance, without_diagonal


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


def _model(
    X: Array, alpha: float | None, reg: float | None, affine: bool, noise: str, squares: int
) -> _Model:
    """`squares` is the number of n × n arrays that the loop holds for a linear model."""
    alpha, reg = check_l1_weight(alpha, reg, noise)
    affine = check_flag("affine", affine)
    backend, X, scale = prepare(X)
    require_squares(backend, X, squares + (8 if affine else 0), "The dense ℓ1 solver", copies=20)
    if affine:
        X, spread = centred(backend, X)
        scale *= spread
    weight = (
        1.0 if noise == "none" else dense_l1_weight(backend, X, scale, alpha, reg, affine, noise)
    )
    penalty = AffineOffDiagonal(weight) if affine else OffDiagonal(weight)
    factors = decompose(backend, X)
    if noise == "none":
        _require_expressible(backend, factors.U, affine)
    return _Model(backend, X, scale, factors, NOISE[noise](), penalty)


def _require_expressible(backend: Backend, U: Array, affine: bool) -> None:
    """A sample lies outside the others' span exactly when its leverage is 1."""
    leverage = backend.scalar(backend.xp.max(backend.xp.sum(U * U, axis=1)))
    if leverage + (1 / U.shape[0] if affine else 0) > 1 - 100 * backend.eps(U):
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
    Y = backend.sign(X) if noise == "sparse" else X
    if noise == "outliers":
        Y = X / xp.sqrt(squares + backend.tiny(X))
    peaks = backend.peak(without_diagonal(backend, Y @ X.mT), axis=1)
    peaks = significant(backend, peaks, xp.sum(Y * Y, axis=1))
    given = None if reg is None else noise_units(noise, scale, reg)
    return l1_weight(backend, peaks, alpha, given, affine)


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
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by proximal gradient.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        Sets `reg` to 1/alpha of the weight at which a first sample loses all its coefficients.
        By default 20.
    reg : float, optional
        The weight itself, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    step : {"accelerated", "plain", "backtracking"}
        Of proximal gradient: FISTA with restarts, a fixed step, or one that adapts.
    tol : float
        The relative duality gap to stop at.
    max_iter : int
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n).
    """
    check_choice("step", step, STEPS)
    loop, model = (
        Loop(tol, max_iter, verbose),
        _model(X, alpha, reg, affine, "gaussian", squares=10),
    )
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
    X : array of shape (n, p)
    alpha : float, optional
        Sets `reg` to 1/alpha of the weight at which a first sample loses all its coefficients.
        By default 20, or 5 for sparse noise and 2 for outliers.
    reg : float, optional
        The weight itself, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    noise : {"gaussian", "sparse", "outliers", "none"}
        ½‖E‖², ‖E‖₁, the sum of the rows' lengths, or E = 0.
    rho : float, optional
        ADMM's penalty, as a multiple of `reg`, which is the papers' scale. By default 10.
    adaptive : bool
        Move that penalty to balance the residuals. Otherwise it stays fixed.
    tol : float, optional
        The relative primal and dual residuals to stop at: 1e-4 for Gaussian noise, else 1e-5.
    max_iter : int
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n). Unless the noise is Gaussian, it has an `error`.
    """
    rho = 10.0 if rho is None else check_number("rho", rho, above=0)
    adaptive = check_flag("adaptive", adaptive)
    loop = Loop(tolerance(tol, noise), max_iter, verbose)
    model = _model(X, alpha, reg, affine, noise, squares=18)
    backend, X, scale, factors, term, penalty = model
    outcome = admm_loop(
        backend, X, factors, term, [penalty], loop, rho=rho * penalty.weight, adaptive=adaptive
    )
    C, E = outcome.state
    return Result(coefficients=C, error=None if E is None else E * scale, **outcome.status())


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
    """Solve the problem of `admm` by linearised ADMM: cheaper steps, and many more of them.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        Sets `reg` to 1/alpha of the weight at which a first sample loses all its coefficients.
        By default 20, or 5 for sparse noise and 2 for outliers.
    reg : float, optional
        The weight itself, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    noise : {"gaussian", "sparse", "outliers", "none"}
        ½‖E‖², ‖E‖₁, the sum of the rows' lengths, or E = 0.
    tol : float, optional
        The relative primal and dual residuals to stop at: 1e-4 for Gaussian noise, else 1e-5.
    max_iter : int
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), and its `error` (n, p).
    """
    loop = Loop(tolerance(tol, noise), max_iter, verbose)
    model = _model(X, alpha, reg, affine, noise, squares=12)
    outcome = linearized_admm_loop(
        model.backend, model.X, model.X, model.largest, model.noise, model.penalty, loop
    )
    C, error = outcome.state
    return Result(coefficients=C, error=error * model.scale, **outcome.status())
