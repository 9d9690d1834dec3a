"""The coefficients of ridge regression, and the weight that suits the data's noise."""

from scipy.sparse import csr_array, issparse

from ..backends import Array, Backend, require_finite, require_memory
from ..execution import Runner
from ..samples import densify, sparse_gram, without_empty_columns
from ._objective import SVD, noise_energy, thin_svd
from ._result import SparseRows
from .dictionaries import make_dictionary, nearest

_DAMPED = 1e-6  # a ridge over the number of samples


def ridge_weight(backend: Backend, X: Array) -> float:
    """Return a weight well above the noise. Exact data has none, and needs it below its signal."""
    noise, mean = noise_energy(backend, X)
    return min(30 * noise, 10 * mean)


def damped_svd(backend: Backend, X: Array, reg: float) -> SVD:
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


def ridge_coefficients(
    runner: Runner,
    X: Array,
    reg: float,
    exclude_self: bool,
    n_nonzero: int | None,
    size: int | None,
) -> Array:
    """The hat matrix is P = ZZᵀ, and leaving sample i out divides its row by 1 − Pᵢᵢ."""
    backend, xp = runner.backend, runner.backend.xp
    svd = damped_svd(backend, X, reg)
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
