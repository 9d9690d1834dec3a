"""Sequences, whose neighbouring samples should have similar coefficients."""

from ..._checks import check_choice, check_number
from ...backends import Array, on_device
from .._data import decompose, mean_square_length, prepare, require_squares
from .._result import Result
from ._admm import admm_method
from ._l1_rows import dense_l1_weight
from ._loop import Loop
from ._terms import Entries, Gaussian, OffDiagonal, Rows, noise_units


@on_device
def ordered(
    X: Array,
    *,
    reg: float | None = None,
    smoothness: float | None = None,
    penalty: str = "l12",
    tol: float = 1e-4,
    max_iter: int = 5000,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, diag C = 0, by ADMM.

    D takes the differences of consecutive rows.

    Parameters
    ----------
    X : array of shape (n, p)
    reg : float, optional
        The weight of the ℓ1 penalty. The default is a tenth of the rows' mean squared length.
    smoothness : float, optional
        The weight of the differences. The default is 5·reg for "l12", and reg for "l1".
    penalty : {"l12", "l1"}
        The norm of DC: the sum of its rows' lengths (OSC: Tierney, Gao and Guo), or of its
        entries' magnitudes (SpatSC: Guo, Gao and Li).
    tol : float
        The relative primal and dual residuals to stop at.
    max_iter : int
        The most iterations. Stopping there gives a `ConvergenceWarning`.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n).
    """
    check_choice("penalty", penalty, ("l12", "l1"))
    loop = Loop(tol, max_iter, verbose)
    backend, X, scale = prepare(X)
    require_squares(backend, X, 33, "Ordered subspace clustering")
    if reg is None:
        weight = 0.1 * backend.scalar(mean_square_length(backend, X)[0, 0])
    else:
        reg = check_number("reg", reg, above=0)
        weight = dense_l1_weight(backend, X, scale, 1.0, reg, False, "gaussian")
    term, tie = (Rows, 5 * weight) if penalty == "l12" else (Entries, weight)
    if smoothness is not None:
        tie = noise_units("gaussian", scale, check_number("smoothness", smoothness, least=0))
    sparsity = OffDiagonal(weight, backend.arange(X.shape[0])[:, None])
    smooth = term(tie) if tie else None
    factors = decompose(backend, X)
    method = admm_method(backend, X, factors, Gaussian(), [sparsity], smoothness=smooth)
    (C,), status = loop.run(backend, method)
    return Result(coefficients=C, **status)
