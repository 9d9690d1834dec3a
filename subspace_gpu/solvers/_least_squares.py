"""Ridge regression of each sample on the others, in closed form."""

from typing import Any

from scipy.sparse import csr_array, issparse

from .._options import Option
from ..backends import Array, Backend, require_finite, require_memory
from ..execution import Execution, Runner
from ..samples import densify, sparse_gram, without_empty_columns
from ._gradients import differentiable_ridge
from ._objective import SVD, squared_errors, thin_svd, total
from ._problem import prepare, require_squares, solver
from ._result import Result, SparseRows
from .dictionaries import make_dictionary, nearest

_DAMPED = 1e-6  # a ridge over the number of samples


@solver(
    reg=Option("The weight of the ridge, in the data's units.", above=0),
    exclude_self=Option("Constrain diag C = 0."),
    n_nonzero=Option(
        """Form only so many of each row's largest coefficients off the diagonal. That is done in
        blocks, with no n × n array."""
    ),
)
def least_squares(
    X: Any,
    *,
    reg: float = 1.0,
    exclude_self: bool = True,
    n_nonzero: int | None = None,
    dictionary_size: int | None = None,
    differentiable: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ‖X − CX‖² + reg‖C‖², in closed form.

    With `n_nonzero`, the result's `objective` is that of the coefficients which are kept.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), or with `n_nonzero` are `SparseRows`.
    """
    if n_nonzero is None and dictionary_size is not None:
        raise ValueError("dictionary_size needs sparse coefficients: give n_nonzero.")
    data = prepare(backend, X, sparse=True)
    if n_nonzero is None:
        copies = 0 if issparse(data.X) else 8
        require_squares(backend, data.X, 4.5, "Least squares without n_nonzero", copies)
    settings: dict[str, Any] = {
        "reg": reg,
        "n_nonzero": n_nonzero,
        "dictionary_size": dictionary_size,
    }
    settings |= {"model": "least_squares", "scale": data.scale}
    with Runner(backend, data.X, execution, verbose, **settings) as runner:
        svd = _ridge_factors(backend, data.X, weight := data.weight(reg))
        C = _ridge(runner, svd, weight, exclude_self, n_nonzero, dictionary_size)
    values = C.values if isinstance(C, SparseRows) else C
    objective = float(squared_errors(backend, data, C).sum()) * data.scale * data.scale
    objective += reg * total(backend, backend.xp.vecdot(values, values)[None, :])
    if differentiable:
        C = differentiable_ridge(backend, X, data, C, weight, exclude_self)
    return Result(coefficients=C, reg=reg, objective=objective)


def _ridge_factors(backend: Backend, X: Array, reg: float) -> SVD:
    """Return U and s, for weights of at least `reg`.

    A Gram matrix is several times faster than the SVD, and loses only what such a ridge damps.
    """
    xp, n = backend.xp, X.shape[0]
    if issparse(X):
        X = without_empty_columns(X)[0]
        entries = 4 * min(X.shape) ** 2 + 2 * n * min(X.shape)
        advice = "ElasticNetSubspaceClustering needs no decomposition."
        require_memory(backend, 8 * entries, f"Least squares on {n:,} samples", advice)
    if not backend.has_float64 or (reg < _DAMPED * n and not issparse(X)):
        return thin_svd(backend, backend.asarray(densify(X)) if issparse(X) else X)
    tall, dtype = n > X.shape[1], getattr(xp, f"float{8 * backend.itemsize(X)}")
    if issparse(X):
        gram = backend.asarray(sparse_gram(csr_array(X.T if tall else X, dtype=float)))
    else:
        wide = xp.astype(X, xp.float64, copy=False)
        gram = wide.mT @ wide if tall else wide @ wide.mT
    values, vectors = backend.eigh(-gram)
    require_finite(backend, values, "The decomposition of X")
    squares = -backend.read(values)[0]
    rank = max(int((squares > 1e-13 * squares[0]).sum()), 1)
    s = xp.sqrt(backend.at_least(-values[:rank], backend.tiny(X)))
    U = vectors[:, :rank]
    if tall and issparse(X):
        U = backend.asarray(X @ backend.read(U / s)[0])
    elif tall:
        U = wide @ (U / s)
    return SVD(backend.asarray(U, dtype), xp.astype(s, dtype), None)


def _ridge(
    runner: Runner,
    svd: SVD,
    reg: float,
    exclude_self: bool,
    n_nonzero: int | None,
    size: int | None,
) -> Array:
    """The hat matrix is P = ZZᵀ, and leaving sample i out divides its row by 1 − Pᵢᵢ."""
    backend, xp = runner.backend, runner.backend.xp
    U, squares = svd.U, svd.s**2
    # Beyond these bounds only the scale of C changes, and it would leave the type's range.
    reg = min(max(reg, backend.tiny(U)), 1 / backend.tiny(U) ** 0.5)
    if exclude_self and U.shape[0] == U.shape[1] and n_nonzero is None:
        # At full rank P is near I, and I − P is better formed directly.
        rest = (U * (reg / (squares + reg))) @ U.mT
        if reg < backend.scalar(squares[-1]):
            return backend.eye(U.shape[0], U) - rest / xp.linalg.diagonal(rest)[:, None]
    Z = U * xp.sqrt(squares / (squares + reg))
    divisor = _leverage_complement(backend, U, reg / (squares + reg)) if exclude_self else 1.0
    if n_nonzero is not None:
        dictionary = make_dictionary(runner, Z, size, cached=False)
        picks = nearest(runner, dictionary, n_nonzero)
        return SparseRows(picks.indices, picks.scores / divisor)
    C = (Z / divisor) @ Z.mT
    require_finite(backend, C, "Least squares")
    return backend.without_diagonal(C) if exclude_self else C


def _leverage_complement(backend: Backend, U: Array, damping: Array) -> Array:
    """Return 1 − Pᵢᵢ as a sum of two nonnegative parts, outside and inside the column space."""
    xp = backend.xp
    outside = 1 - xp.sum(U * U, axis=1, keepdims=True)
    outside = backend.at_least(outside, backend.eps(U)) if U.shape[0] > U.shape[1] else 0.0
    return outside + xp.sum(U * U * damping, axis=1, keepdims=True)
