"""The ℓ1 model by first-order methods: min noise(X − CX) + reg‖C‖₁, diag C = 0."""

from ...backends import Array, on_device
from ...execution import Execution
from .._result import Result
from ._l1_rows import MAX_ITER, L1Rows


@on_device
def proximal_gradient(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    step: str = "accelerated",
    tol: float = 1e-4,
    max_iter: int = MAX_ITER["prox_grad"],
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by proximal gradient.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        It sets `reg` to 1/alpha of the least weight that leaves some sample with no coefficients,
        so a higher value gives more nonzeros. The default is 20.
    reg : float, optional
        The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    step : {"accelerated", "plain", "backtracking"}
        The step of proximal gradient: FISTA with restarts, a fixed step, or one that adapts.
    tol : float
        The relative duality gap to stop at.
    max_iter : int
        The most iterations. Stopping there gives a `ConvergenceWarning`.
    execution : Execution, optional
        The settings for threads, checkpoints and Dask, for the blocks of rows that it solves.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n).
    """
    solver = L1Rows("prox_grad", alpha, reg, affine, step=step, tol=tol, max_iter=max_iter)
    return solver.solve(X, execution, verbose, dense=True)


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
    max_iter: int = MAX_ITER["admm"],
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min noise(X − CX) + reg‖C‖₁, diag C = 0, by ADMM with the matrix-inversion lemma.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        It sets `reg` to 1/alpha of the least weight that leaves some sample with no coefficients,
        so a higher value gives more nonzeros. The default is 20, or 5 for sparse noise and 2 for
        outliers.
    reg : float, optional
        The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    noise : {"gaussian", "sparse", "outliers", "none"}
        How the error E is penalised: "gaussian" is ½‖E‖², "sparse" is ‖E‖₁, "outliers" is the sum
        of its rows' lengths, and "none" requires E = 0.
    rho : float, optional
        ADMM's penalty, as a multiple of `reg`, which is the papers' scale. By default 10.
    adaptive : bool
        Move that penalty to balance the residuals. Otherwise it stays fixed.
    tol : float, optional
        The relative primal and dual residuals to stop at: 1e-4 for Gaussian noise, else 1e-5.
    max_iter : int
        The most iterations. Stopping there gives a `ConvergenceWarning`.
    execution : Execution, optional
        The settings for threads, checkpoints and Dask, for the blocks of rows that it solves.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n). Unless the noise is Gaussian, it has an `error`.
    """
    solver = L1Rows(
        "admm", alpha, reg, affine, noise, rho=rho, adaptive=adaptive, tol=tol, max_iter=max_iter
    )
    return solver.solve(X, execution, verbose, dense=True)


@on_device
def linearized_admm(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    noise: str = "gaussian",
    tol: float | None = None,
    max_iter: int = MAX_ITER["ladm"],
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve the problem of `admm` by linearised ADMM: cheaper steps, and many more of them.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        It sets `reg` to 1/alpha of the least weight that leaves some sample with no coefficients,
        so a higher value gives more nonzeros. The default is 20, or 5 for sparse noise and 2 for
        outliers.
    reg : float, optional
        The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    noise : {"gaussian", "sparse", "outliers", "none"}
        How the error E is penalised: "gaussian" is ½‖E‖², "sparse" is ‖E‖₁, "outliers" is the sum
        of its rows' lengths, and "none" requires E = 0.
    tol : float, optional
        The relative primal and dual residuals to stop at: 1e-4 for Gaussian noise, else 1e-5.
    max_iter : int
        The most iterations. Stopping there gives a `ConvergenceWarning`.
    execution : Execution, optional
        The settings for threads, checkpoints and Dask, for the blocks of rows that it solves.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), and its `error` (n, p).
    """
    solver = L1Rows("ladm", alpha, reg, affine, noise, tol=tol, max_iter=max_iter)
    return solver.solve(X, execution, verbose, dense=True)
