"""Coefficients that are both of low rank and sparse, for one problem or a stack of them."""

from functools import partial
from typing import Any, NamedTuple

from ..._checks import check_choice, check_number
from ...backends import Array, Backend, compiled, on_device, require_finite
from ...prox import firm_threshold, hard_threshold
from .._data import decompose, mean_square_length, prepare, require_squares
from .._result import NoSolution, Result
from ._admm import admm_method
from ._loop import Distance, Loop, Method
from ._terms import Gaussian, Nuclear, OffDiagonal, shrink_through_gram, without_diagonal

_GROWTH, _LARGEST_PENALTY, _FIRST_RANK_PENALTY = 3.0, 1e6, 0.1
_DEFAULT_MU = {"convex": 0.1, "gmc": 1.0, "l0": 5.0}


@on_device
def low_rank_sparse(
    X: Array,
    *,
    penalty: str = "gmc",
    rank_weight: float = 0.5,
    mu: float | None = None,
    gamma: float = 0.6,
    tol: float = 1e-4,
    max_iter: int | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + λ·rank term + τ·sparsity term, diag C = 0.

    Parameters
    ----------
    X : array of shape (..., n, p)
        Leading axes stack problems. They are solved together, each as it would be alone.
    penalty : {"convex", "gmc", "l0"}
        The ℓ1 norm, the generalised minimax-concave penalty, or the count of nonzeros. They lead to
        soft, firm and hard thresholding. With "gmc" and "l0" the rows of C have unit length.
    rank_weight : float
        The share w of the rank term, from 0 to 1. The weights (λ, τ) are (μw, μ(1 − w)) for
        "convex" and "gmc", and (w, 1 − w) for "l0".
    mu : float, optional
        The weight μ of both penalties, or for "l0" the first penalty parameter of ADMM. The
        defaults are 0.1, 1 and 5 for the three penalties, on X scaled to rows of mean square 1.
    gamma : float
        The nonconvexity of "gmc", from 0 (soft) to 1 (hard).
    tol : float
        The residual to stop at.
    max_iter : int, optional
        By default 5,000 for "convex" and 100 otherwise.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` have shape (..., n, n).

    References
    ----------
    Brbić and Kopriva, "ℓ0-motivated low-rank sparse subspace clustering", 2020,
    doi:10.1109/TCYB.2018.2883566.
    """
    check_choice("penalty", penalty, _DEFAULT_MU)
    w = check_number("rank_weight", rank_weight, least=0, most=1)
    gamma = check_number("gamma", gamma, least=0, most=1)
    usual = 5000 if penalty == "convex" else 100
    loop = Loop(tol, usual if max_iter is None else max_iter, verbose)
    backend, X, scale = prepare(X, stacked=True)
    require_squares(
        backend, X, 33 if penalty == "convex" else 23, "Low-rank sparse subspace clustering"
    )
    if mu is None:
        X, scale = X / backend.xp.sqrt(mean_square_length(backend, X)), 1.0
    mu = _DEFAULT_MU[penalty] if mu is None else check_number("mu", mu, above=0)
    if penalty == "convex":
        total = mu / scale / scale
        own = backend.arange(X.shape[-2])[:, None]
        terms = [OffDiagonal(total * (1 - w), own), Nuclear(total * w)]
        method = admm_method(backend, X, decompose(backend, X), Gaussian(), terms)
        (C,), status = loop.run(backend, method)
    else:
        floor = 8 * backend.eps(X)
        problem = _Problem(*_spectrum(backend, X, scale), w, mu, max(tol, floor))
        zero = backend.zeros((*X.shape[:-1], X.shape[-2]), X)
        copies = (zero, zero) if penalty == "gmc" else (zero,)
        step = partial(_gmc_step, gamma=gamma) if penalty == "gmc" else _l0_step
        one = backend.zeros((*X.shape[:-2], 1, 1), X) + 1
        state = _State(zero, copies, copies, one, zero, one * backend.xp.inf)
        method = Method(
            penalty.upper(), problem, state, step, _review, _answer, every=1, floor=floor
        )
        (C,), status = loop.run(backend, method)
        C = _unit_rows(backend, C)
    if not backend.scalar(backend.xp.any(without_diagonal(backend, C) != 0)):
        raise NoSolution(f"mu={mu:g} and rank_weight={w:g} make every coefficient zero.")
    return Result(coefficients=C, **status)


class _Problem(NamedTuple):
    U: Array  # XXᵀ = U·diag(energies)·Uᵀ
    energies: Array
    rank_weight: float
    mu: float
    tol: float


class _State(NamedTuple):
    J: Array
    copies: tuple[Array, ...]
    multipliers: tuple[Array, ...]
    growth: Array  # of the penalties since the start
    result: Array  # frozen for each problem once its residual is small
    residual: Array


def _answer(state: _State) -> tuple[Array]:
    return (state.result,)


def _spectrum(backend: Backend, X: Array, scale: float) -> tuple[Array, Array]:
    if X.shape[-2] <= 2 * X.shape[-1]:
        energies, U = backend.eigh(X @ X.mT)
        require_finite(backend, energies, "The decomposition of XXᵀ")
    else:
        U, s, _ = decompose(backend, X)
        energies = s * s
    return U, (backend.at_least(energies, 0.0) * scale * scale)[..., None, :]


def _unit_rows(backend: Backend, C: Array) -> Array:
    lengths = backend.xp.linalg.vector_norm(C, axis=-1, keepdims=True)
    # A row that is zero but for rounding has no direction to keep.
    return C / backend.xp.where(lengths > 8 * backend.eps(C), lengths, backend.xp.inf)


def _fit(backend: Backend, problem: _Problem, centre: Array, stiffness: Any) -> Array:
    """argmin ½‖X − JX‖² + (stiffness/2)‖J − centre‖², with its rows scaled to unit length."""
    U, energies = problem.U, problem.energies
    share = energies / (energies + stiffness)
    return _unit_rows(backend, centre + ((U - centre @ U) * share) @ U.mT)


def _penalty(backend: Backend, first: Any, state: _State) -> Array:
    return backend.clip(first * state.growth, 0.0, _LARGEST_PENALTY)


@compiled
def _gmc_step(backend: Backend, problem: _Problem, state: _State, *, gamma: float) -> _State:
    """Algorithm 1."""
    w, mu = problem.rank_weight, problem.mu
    mu1, mu2 = _penalty(backend, _FIRST_RANK_PENALTY, state), _penalty(backend, mu, state)
    (C1, C2), (L1, L2) = state.copies, state.multipliers
    J = _fit(backend, problem, (mu1 * C1 + mu2 * C2 - L1 - L2) / (mu1 + mu2), mu1 + mu2)
    shrink = partial(firm_threshold, t=mu * w / mu1[..., 0], gamma=gamma)
    C1 = shrink_through_gram(backend, J + L1 / mu1, shrink)
    C2 = without_diagonal(backend, firm_threshold(J + L2 / mu2, mu * (1 - w) / mu2, gamma))
    multipliers = L1 + mu1 * (J - C1), L2 + mu2 * (J - C2)
    return state._replace(J=J, copies=(C1, C2), multipliers=multipliers)


@compiled
def _l0_step(backend: Backend, problem: _Problem, state: _State) -> _State:
    """Algorithm 2: the average of the two hard thresholds stands in for their joint prox."""
    xp, w, mu = backend.xp, problem.rank_weight, _penalty(backend, problem.mu, state)
    (C,), (L,) = state.copies, state.multipliers
    J = _fit(backend, problem, C - L / mu, mu)
    V = J + L / mu
    low = shrink_through_gram(backend, V, partial(hard_threshold, t=xp.sqrt(2 * w / mu[..., 0])))
    sparse = without_diagonal(backend, hard_threshold(V, xp.sqrt(2 * (1 - w) / mu)))
    C = w * low + (1 - w) * sparse
    return state._replace(J=J, copies=(C,), multipliers=(L + mu * (J - C),))


@compiled
def _review(
    backend: Backend, problem: _Problem, old: _State, new: _State, n_iter: int
) -> tuple[_State, Distance]:
    xp = backend.xp
    gaps = [xp.max(xp.abs(new.J - V), axis=(-2, -1), keepdims=True) for V in (*new.copies, old.J)]
    done = old.residual <= problem.tol
    residual = xp.where(done, old.residual, xp.max(xp.stack(gaps), axis=0))
    result = xp.where(done, old.result, new.copies[0])
    growth = backend.clip(old.growth * _GROWTH, 1.0, _LARGEST_PENALTY**4)
    distance = Distance(residual, xp.ones_like(residual))
    return new._replace(growth=growth, result=result, residual=residual), distance
