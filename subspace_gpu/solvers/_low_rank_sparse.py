"""Coefficients that are both of low rank and sparse, for one problem or a stack of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any, Literal, NamedTuple

from .._options import Option, warn_of_ignored
from ..backends import Array, Backend, compiled, require_finite
from ..prox import firm, hard, nuclear, shrink_through_gram, soft
from ._admm import RHO, Split, douglas_rachford, first_split, ridge_step
from ._driver import Driver, Iterate, relative
from ._first_order import ADMM_FLOOR
from ._objective import (
    SVD,
    mean_square_length,
    noise_value,
    ones_for,
    singular_values,
    thin_svd,
    total,
    without_far_rows,
)
from ._problem import dense_start, prepare, require_squares, solver
from ._result import NoSolution, Result

Shrinkage = Literal["convex", "gmc", "l0"]

_GROWTH, _LARGEST_PENALTY, _FIRST_RANK_PENALTY = 3.0, 1e6, 0.1
_DEFAULT_MU = {"convex": 0.1, "gmc": 1.0, "l0": 5.0}


@solver(
    penalty=Option(
        """The penalty on the singular values and the entries. It is the ℓ1 norm, the generalised
        minimax-concave penalty, or the count of nonzeros, which lead to soft, firm and hard
        thresholding. With "gmc" and "l0" the rows of C have unit length."""
    ),
    rank_weight=Option(
        """The fraction w of the rank term, from 0 to 1. The weights (λ, τ) are (μw, μ(1 − w)) for
        "convex" and "gmc", and (w, 1 − w) for "l0".""",
        least=0,
        most=1,
    ),
    mu=Option(
        """The weight μ of both penalties. For "l0" it is the first penalty parameter of ADMM. The
        defaults are 0.1, 1 and 5 for the three penalties, on X scaled to rows of mean square 1.""",
        above=0,
    ),
    gamma=Option('The nonconvexity of "gmc", from 0 (soft) to 1 (hard).', least=0, most=1),
)
def low_rank_sparse(
    X: Array,
    *,
    penalty: Shrinkage = "gmc",
    rank_weight: float = 0.5,
    mu: float | None = None,
    gamma: float = 0.6,
    tol: float = 1e-4,
    max_iter: int | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    backend: Any = None,
    device: Any = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + λ·rank term + τ·sparsity term, diag C = 0.

    It stops on the residual, or by default after 5,000 iterations for "convex" and 100 otherwise.
    In the objective, "convex" has the norms ‖C‖_* and ‖C‖₁, "l0" has the rank and the number of
    nonzeros, and "gmc" has t − γt²/(2λ) for each size t up to λ/γ, and beyond that a constant. With
    the default `mu`, `objective` and `reg` are scaled back by the rows' mean square.

    Parameters
    ----------
    X : array of shape (..., n, p)
        Leading axes stack problems. They are solved together, each as it would be alone.
    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (..., n, n).

    References
    ----------
    Brbić and Kopriva, "ℓ0-motivated low-rank sparse subspace clustering", 2020,
    doi:10.1109/TCYB.2018.2883566.
    """
    warn_of_ignored(f"penalty={penalty!r}", gamma=penalty != "gmc" and gamma != 0.6)
    data, w, convex = prepare(backend, X, stacked=True), rank_weight, penalty == "convex"
    X, scale, unit = data.X, data.scale, 1.0
    C = without_far_rows(backend, data, dense_start(backend, start, data))
    require_squares(backend, X, 33 if convex else 23, "Low-rank sparse subspace clustering")
    if mu is None:
        squares = mean_square_length(backend, X)
        unit = total(backend, squares) * scale * scale
        X, scale, mu = X / backend.xp.sqrt(squares), 1.0, _DEFAULT_MU[penalty]

    def result_of(C: Array) -> Result:
        C = C if convex else _unit_rows(backend, C)
        value = noise_value(backend, "gaussian", X - C @ X) * scale * scale
        value += _penalty_value(backend, C, penalty, w, mu, gamma)
        return Result(coefficients=C, reg=mu * unit, objective=value * unit)

    if convex:
        driver = Driver(backend, "ADMM", tol, max_iter or 5000, callback, verbose)
        driver.floor = ADMM_FLOOR * backend.eps(X)
        iterates = _convex_iterates(backend, X, w, mu / scale / scale, C)
    else:
        driver = Driver(backend, penalty.upper(), tol, max_iter or 100, callback, verbose, every=1)
        driver.floor = 8 * backend.eps(X)
        step = partial(_gmc_step, gamma=gamma) if penalty == "gmc" else _l0_step
        step = partial(step, backend, _eigen(backend, X, scale), w, mu)
        iterates = _nonconvex_iterates(
            backend, X, step, 1 + (penalty == "gmc"), max(tol, driver.floor), C
        )
    result = driver.solve(iterates, result_of)
    if not backend.scalar(backend.xp.any(backend.without_diagonal(result.coefficients) != 0)):
        raise NoSolution(f"mu={mu:g} and rank_weight={w:g} make every coefficient zero.")
    return result


def _convex_iterates(
    backend: Backend, X: Array, w: float, mu: float, C: Array
) -> Iterator[Iterate]:
    """Return ADMM with a sparse and a low-rank copy of J."""
    svd, rho = thin_svd(backend, X), ones_for(backend, X) * (RHO * mu * max(w, 1 - w))
    sparse = first_split(backend, X, svd, C, rho)
    step = partial(_convex_step, backend, X @ svd.Vt.mT, svd, w, mu)
    return douglas_rachford(backend, step, [sparse, Split.at(sparse.copy, rho)])


@compiled
def _convex_step(
    backend: Backend, XV: Array, svd: SVD, w: float, mu: float, splits: Sequence[Split], _: Array
) -> list[Split]:
    sparse, low = splits
    rho, centre = sparse.rho + low.rho, sparse.reflection()
    centre += (low.reflection() - centre) * (low.rho / rho)
    J, _ = ridge_step(XV, svd, centre, rho)
    sparse, low = sparse.move(J), low.move(J)
    C1 = backend.without_diagonal(soft(backend, sparse.point, mu * (1 - w) / sparse.rho))
    C2 = nuclear(backend, low.point, mu * w / low.rho[..., 0])
    return [sparse._replace(copy=C1), low._replace(copy=C2)]


class _State(NamedTuple):
    J: Array
    copies: tuple[Array, ...]
    multipliers: tuple[Array, ...]


def _nonconvex_iterates(
    backend: Backend, X: Array, step: Callable[..., _State], n_copies: int, tol: float, C: Array
) -> Iterator[Iterate]:
    """Yield ADMM with growing penalties. Each problem keeps its C from when it is within `tol`."""
    zero, one = backend.zeros((*X.shape[:-1], X.shape[-2]), X), ones_for(backend, X)
    C, residual = zero if C is None else C, one * backend.xp.inf
    state = _State(C, (C,) * n_copies, (zero,) * n_copies)
    for k in count():
        last, state = state.J, step(state, one * _GROWTH ** min(k, 50))
        C, residual = _until_converged(backend, last, state, C, residual, tol)
        yield Iterate([C].copy, partial(relative, backend, [residual], [one]))


@compiled
def _until_converged(
    backend: Backend, last: Array, state: _State, C: Array, residual: Array, tol: float
) -> tuple[Array, Array]:
    xp, done = backend.xp, residual <= tol
    gaps = [
        xp.max(xp.abs(state.J - V), axis=(-2, -1), keepdims=True) for V in (*state.copies, last)
    ]
    return xp.where(done, C, state.copies[0]), xp.where(
        done, residual, xp.max(xp.stack(gaps), axis=0)
    )


@compiled
def _gmc_step(
    backend: Backend,
    eigen: tuple[Array, Array],
    w: float,
    mu: float,
    state: _State,
    growth: Array,
    *,
    gamma: float,
) -> _State:
    """Take a step of the paper's Algorithm 1."""
    mu1, mu2 = (backend.clip(x * growth, 0.0, _LARGEST_PENALTY) for x in (_FIRST_RANK_PENALTY, mu))
    (C1, C2), (L1, L2) = state.copies, state.multipliers
    J = _fit(backend, eigen, (mu1 * C1 + mu2 * C2 - L1 - L2) / (mu1 + mu2), mu1 + mu2)
    shrink = partial(firm, backend, t=mu * w / mu1[..., 0], gamma=gamma)
    C1 = shrink_through_gram(backend, J + L1 / mu1, shrink)
    C2 = backend.without_diagonal(firm(backend, J + L2 / mu2, mu * (1 - w) / mu2, gamma))
    return _State(J, (C1, C2), (L1 + mu1 * (J - C1), L2 + mu2 * (J - C2)))


@compiled
def _l0_step(
    backend: Backend,
    eigen: tuple[Array, Array],
    w: float,
    first: float,
    state: _State,
    growth: Array,
) -> _State:
    """Take a step of Algorithm 2, in which two hard thresholds are averaged for a joint prox."""
    xp, mu = backend.xp, backend.clip(first * growth, 0.0, _LARGEST_PENALTY)
    (C,), (L,) = state.copies, state.multipliers
    J = _fit(backend, eigen, C - L / mu, mu)
    V = J + L / mu
    low = shrink_through_gram(backend, V, partial(hard, backend, t=xp.sqrt(2 * w / mu[..., 0])))
    sparse = backend.without_diagonal(hard(backend, V, xp.sqrt(2 * (1 - w) / mu)))
    C = w * low + (1 - w) * sparse
    return _State(J, (C,), (L + mu * (J - C),))


def _eigen(backend: Backend, X: Array, scale: float) -> tuple[Array, Array]:
    """Return the eigenvectors of the caller's XXᵀ, and a row of its eigenvalues."""
    if X.shape[-2] <= 2 * X.shape[-1]:
        values, U = backend.eigh(X @ X.mT)
        require_finite(backend, values, "The decomposition of XXᵀ")
    else:
        U, s, _ = thin_svd(backend, X)
        values = s * s
    return U, (backend.at_least(values, 0.0) * scale * scale)[..., None, :]


def _fit(backend: Backend, eigen: tuple[Array, Array], centre: Array, rho: Array) -> Array:
    """Return argmin ½‖X − JX‖² + (ρ/2)‖J − centre‖², with rows scaled to unit length."""
    U, values = eigen
    return _unit_rows(backend, centre + ((U - centre @ U) * (values / (values + rho))) @ U.mT)


def _unit_rows(backend: Backend, C: Array) -> Array:
    lengths = backend.xp.linalg.vector_norm(C, axis=-1, keepdims=True)
    # A row that is zero but for rounding has no direction to keep.
    return C / backend.xp.where(lengths > 8 * backend.eps(C), lengths, backend.xp.inf)


def _penalty_value(
    backend: Backend, C: Array, penalty: Shrinkage, w: float, mu: float, gamma: float
) -> Any:
    """Return the rank term plus the sparsity term."""
    xp, gamma, value = backend.xp, gamma if penalty == "gmc" else 0.0, 0.0
    for weight, sizes in ((w, singular_values(backend, C)), (1 - w, xp.abs(C))):
        if penalty == "l0":
            value += weight * total(backend, xp.astype(sizes > 0, C.dtype))
        else:
            sizes = backend.clip(sizes, 0.0, mu * weight / gamma) if gamma else sizes
            value += total(backend, sizes * (mu * weight - gamma / 2 * sizes))
    return value
