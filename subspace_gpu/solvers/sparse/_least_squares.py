"""Ridge regression of each sample on the others, in closed form."""

from ..._checks import check_count, check_flag, check_number
from ...backends import Array, Backend, on_device, require_finite
from ...execution import Execution, Runner
from .._data import Factors, decompose, prepare, require_squares
from .._result import Result, SparseRows
from ._dictionary import Dictionary
from ._neighbors import nearest


@on_device
def least_squares(
    X: Array,
    *,
    reg: float = 1.0,
    exclude_self: bool = True,
    n_nonzero: int | None = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ‖X − CX‖² + reg‖C‖², in closed form.

    Parameters
    ----------
    X : array of shape (n, p)
    reg : float
        The weight of the ridge, in the data's units.
    exclude_self : bool
        Constrain diag C = 0.
    n_nonzero : int, optional
        Form only each row's largest coefficients off the diagonal, in blocks, with no n × n array.
    execution : Execution, optional
        Threads, the cache, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), or with `n_nonzero` are `SparseRows`.
    """
    reg, exclude_self = check_number("reg", reg, above=0), check_flag("exclude_self", exclude_self)
    backend, X, scale = prepare(X)
    if n_nonzero is None:
        require_squares(backend, X, 4.5, "Least squares without n_nonzero")
    else:
        n_nonzero = check_count("n_nonzero", n_nonzero)
    settings = {"reg": reg, "scale": scale, "n_nonzero": n_nonzero}
    with Runner(backend, X, execution, verbose, model="least_squares", **settings) as runner:
        C = ridge(runner, decompose(backend, X), reg / scale / scale, exclude_self, n_nonzero)
    return Result(coefficients=C)


def ridge(
    runner: Runner, factors: Factors, reg: float, exclude_self: bool, n_nonzero: int | None
) -> Array:
    """The hat matrix is P = ZZᵀ, and leaving sample i out divides its row by 1 − Pᵢᵢ."""
    backend, xp = runner.backend, runner.backend.xp
    U, squares = factors.U, factors.s**2
    # Beyond these bounds only the scale of C changes, and it would leave the type's range.
    reg = min(max(reg, backend.tiny(U)), 1 / backend.tiny(U) ** 0.5)
    if exclude_self and U.shape[0] == U.shape[1] and n_nonzero is None:
        # At full rank P is near I, and I − P is better formed directly.
        rest = (U * (reg / (squares + reg))) @ U.mT
        if reg < backend.scalar(squares[-1]):
            return backend.eye(U.shape[0], U) - rest / xp.linalg.diagonal(rest)[:, None]
    Z = U * xp.sqrt(squares / (squares + reg))
    divisor = _unexplained(backend, U, reg / (squares + reg)) if exclude_self else 1.0
    if n_nonzero is not None:
        picks = nearest(runner, Dictionary(backend, Z, 0), n_nonzero)
        return SparseRows(picks.indices, picks.scores / divisor)
    C = (Z / divisor) @ Z.mT
    require_finite(backend, C, "Least squares")
    return xp.where(backend.diagonal_mask(U.shape[0]), 0.0, C) if exclude_self else C


def _unexplained(backend: Backend, U: Array, damping: Array) -> Array:
    """1 − Pᵢᵢ as a sum of two nonnegative parts, outside and inside the column space."""
    xp = backend.xp
    outside = 1 - xp.sum(U * U, axis=1, keepdims=True)
    outside = backend.at_least(outside, backend.eps(U)) if U.shape[0] > U.shape[1] else 0.0
    return outside + xp.sum(U * U * damping, axis=1, keepdims=True)
