"""What the objectives share: noise terms, the ℓ1 weight that `alpha` means, norms and the SVD."""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .. import prox
from .._options import Option
from ..backends import Array, Backend, compiled, require_finite, slices
from ..samples import rows_of, sparse_gram
from ._problem import Scaled
from ._result import NoSolution, SparseRows, over_atoms

_ROWS_FOR_NOISE = 800
Noise = Literal["gaussian", "sparse", "outliers", "none"]

NOISE = Option(
    """How the error E is penalised. "gaussian" is ½‖E‖², "sparse" is ‖E‖₁, "outliers" is the sum of
    its rows' lengths, and "none" requires E = 0."""
)
L1_OPTIONS = {
    "alpha": Option(
        """The weight of the fit, so a higher value gives more nonzeros. It sets `reg` to 1/alpha of
        the least weight that leaves some sample with no coefficients, or with sparse noise of the
        largest ℓ1 norm of a sample, as SSC's authors do. The default is 20, or 5 for sparse noise
        and 2 for outliers.""",
        above=0,
    ),
    "reg": Option(
        "The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.", above=0
    ),
    "affine": Option(
        """Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data."""
    ),
    "noise": NOISE,
}


# Noise terms


def degree_of(noise: Noise) -> int:
    return 2 if noise == "gaussian" else 1


def noise_prox(backend: Backend, noise: Noise, V: Array, step: Array) -> Array:
    if noise == "gaussian":
        return V / (1 + step)
    if noise == "outliers":
        return prox.of_groups(backend, V, step)
    return prox.soft(backend, V, step) if noise == "sparse" else backend.xp.zeros_like(V)


def noise_value(backend: Backend, noise: Noise, E: Array) -> Any:
    """Return the noise term on the host. The constraint E = 0 counts as met."""
    xp = backend.xp
    if noise == "gaussian":
        return total(backend, E * E) / 2
    if noise == "outliers":
        return total(backend, xp.linalg.vector_norm(E, axis=-1, keepdims=True))
    return total(backend, xp.abs(E)) if noise == "sparse" else 0.0


def squared_errors(backend: Backend, data: Scaled, C: Array) -> np.ndarray:
    """Return each row's ‖x − c·atoms‖², on the host and with no copy of X."""
    X, atoms, parts = data.X, data.atoms, []
    blocks = slices(X.shape[0], backend.sizes.scores // X.shape[1])
    if issparse(X):
        C = (
            over_atoms(*C, atoms.shape[0]).tocsr()
            if isinstance(C, SparseRows)
            else backend.read(C)[0]
        )
        errors = (X[rows] - C[rows] @ atoms for rows in blocks)
        return np.concatenate([(E * E).sum(axis=1, dtype=float) for E in errors])
    for rows in blocks:
        part = SparseRows(*(x[rows, :] for x in C)) if isinstance(C, SparseRows) else C[rows, :]
        parts.append(_squared_errors(backend, X[rows, :], part, atoms))
    return backend.read(backend.join(parts))[0].astype(float)


@compiled
def _squared_errors(backend: Backend, X: Array, C: Array, atoms: Array) -> Array:
    E = X - (backend.combine(*C, atoms) if isinstance(C, SparseRows) else C @ atoms)
    return backend.xp.vecdot(E, E)


def without_far_rows(backend: Backend, data: Scaled, start: Any) -> Any:
    """Return a start, if any, with zeros for rows that miss by more than the data's diameter.

    From such a row, as from one in other units, a solver would take longer and lose precision.
    So it would from one so large that its fit is mostly rounding.
    """
    if start is None:
        return None
    xp, values = backend.xp, start.values if isinstance(start, SparseRows) else start

    def with_values(values: Array) -> Any:
        return start._replace(values=values) if isinstance(start, SparseRows) else values

    sizes = xp.max(xp.abs(values), axis=1, keepdims=True)
    values = xp.where(sizes * backend.eps(values) ** 0.5 < 1, values, 0.0)
    errors, of_zeros = (squared_errors(backend, data, with_values(x)) for x in (values, 0 * values))
    return with_values(
        xp.where(backend.asarray(errors <= 4 * of_zeros.max())[:, None], values, 0.0)
    )


def noise_energy(backend: Backend, X: Array) -> tuple[float, float]:
    """Return the median squared singular value that is not zero, and the mean of them all.

    Subspaces take few directions, so the median is one of noise. Both are measured on some rows,
    and scaled up to all.
    """
    n = X.shape[0]
    Y = rows_of(backend, X, np.linspace(0, n - 1, min(n, _ROWS_FOR_NOISE)).astype(int))
    if issparse(Y):
        gram = backend.asarray(sparse_gram(Y.astype(float if backend.has_float64 else "f")))
    else:
        Y = backend.xp.astype(Y, backend.xp.float64) if backend.has_float64 else Y
        gram = Y @ Y.mT if Y.shape[0] < Y.shape[1] else Y.mT @ Y
    squares = backend.read(backend.eigvalsh(gram))[0].astype(float) * (n / Y.shape[0])
    nonzero = squares[squares >= max(1e-9, 10 * backend.eps(gram)) * squares.max()]
    return float(np.median(nonzero)) or 1.0, float(squares.sum()) / min(Y.shape) or 1.0


# The ℓ1 weight. Row i of C is zero exactly when the weight reaches its λ_max.


def default_alpha(noise: Noise) -> float:
    """A robust noise term only takes up errors if expressing them costs more."""
    return {"sparse": 5.0, "outliers": 2.0}.get(noise, 20.0)


@compiled
def significant(backend: Backend, correlations: Array, squared_norms: Array) -> Array:
    """Return the magnitudes of the correlations, or 0 for those that are only rounding."""
    xp = backend.xp
    rounding = 8 * backend.eps(correlations) * xp.sqrt(squared_norms * xp.max(squared_norms))
    return xp.where(xp.abs(correlations) > rounding, xp.abs(correlations), 0.0)


def dense_lambda_max(backend: Backend, X: Array, noise: Noise) -> np.ndarray:
    """Return each row's maxⱼ≠ᵢ |yᵢ·xⱼ|, where Y is the noise term's slope at X."""
    xp, Y = backend.xp, backend.sign(X) if noise == "sparse" else X
    if noise == "outliers":
        Y = X / xp.sqrt(xp.vecdot(X, X)[:, None] + backend.tiny(X))
    diagonal, parts = backend.arange(X.shape[0])[:, None], []
    for rows in slices(X.shape[0], backend.sizes.scores // X.shape[0]):
        products = prox.clear(backend, Y[rows, :] @ X.mT, diagonal[rows, :])
        parts.append(backend.max_abs(products, axis=1))
    return backend.read(significant(backend, backend.join(parts), xp.vecdot(Y, Y)))[0]


def l1_weight(
    lambda_max: np.ndarray,
    alpha: float,
    reg: float | None,
    may_be_zero: bool = False,
    mu: float | None = None,
) -> float:
    """Return `reg`, or μ/alpha, where μ is by default the least λ_max.

    A weight that reaches every λ_max is refused, unless the coefficients `may_be_zero`.
    """
    least, most = float(lambda_max.min(where=lambda_max > 0, initial=np.inf)), lambda_max.max()
    if not most:
        return reg or 1 / alpha
    mu = mu or least
    weight = mu / alpha if reg is None else reg
    if weight >= most and not may_be_zero:
        if reg is None:
            raise NoSolution(
                f"alpha={alpha:g} makes every coefficient zero: raise it above {mu / most:.3g}."
            )
        raise NoSolution(
            f"reg makes every coefficient zero: it is {reg / float(most):.3g} times the largest "
            "correlation between samples, and must be below it."
        )
    return weight


# Norms. Rows that are problems of their own each have a step length or a penalty parameter, in a
# column. Otherwise there is one, of shape (..., 1, 1). The norms then have that shape too.


def inner(backend: Backend, V: Array, W: Array, like: Array) -> Array:
    products = backend.xp.vecdot(V, W)[..., None]
    return products if like.shape[-2] > 1 else backend.xp.sum(products, axis=-2, keepdims=True)


def norm(backend: Backend, V: Array, like: Array) -> Array:
    return backend.xp.sqrt(inner(backend, V, V, like))


def ones_for(backend: Backend, T: Array, separable: bool = False) -> Array:
    """Return a 1 for each row of T if its problem is `separable`, and else for each matrix."""
    return backend.zeros((*T.shape[:-2], T.shape[-2] if separable else 1, 1), T) + 1


def total(backend: Backend, V: Array) -> Any:
    """Return the sum of each matrix on the host, as a float or an array of them."""
    sums = backend.read(backend.xp.sum(V, axis=-1))[0].sum(axis=-1, dtype=float)
    return sums if sums.ndim else float(sums)


def mean_square_length(backend: Backend, X: Array) -> Array:
    """Return that of each matrix's rows, shaped to broadcast against it."""
    return backend.xp.sum(X * X, axis=(-2, -1), keepdims=True) / X.shape[-2] + backend.tiny(X)


def singular_values(backend: Backend, C: Array) -> Array:
    """Return them in a row. Rounding counts as zero, since a low power would magnify it."""
    values = backend.svdvals(C)[..., None, :]
    return backend.xp.where(values > 16 * backend.eps(C) * values[..., :1], values, 0.0)


class SVD(NamedTuple):
    """X = U·diag(s)·Vt."""

    U: Array
    s: Array
    Vt: Array


def thin_svd(backend: Backend, X: Array) -> SVD:
    """Return the SVD of X, cut to its numerical rank."""
    U, s, Vt = backend.svd(X)
    require_finite(backend, s, "The SVD of X")
    values = backend.read(s)[0]
    floor = values.max() * backend.eps(X) * max(X.shape[-2:]) ** 0.5 * 2
    rank = max(1, int((values > floor).sum(axis=-1).max()))
    return SVD(*map(backend.asarray, (U[..., :rank], s[..., :rank], Vt[..., :rank, :])))
