"""The ℓ1 and elastic-net models as working-set problems."""

import math

from ..._checks import check_count, check_flag, check_number
from ...backends import Array, on_device
from ...execution import Execution, Runner
from ...samples import centred
from .._data import prepare
from .._result import Result
from .._weights import check_l1_weight, l1_weight, significant
from ._dictionary import Dictionary
from ._least_squares import least_squares
from ._neighbors import nearest
from ._rounds import Weights
from ._working_set import FIRST_SET, WorkingSet


@on_device
def working_set(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    tol: float = 1e-4,
    max_iter: int = 100,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by batched working sets.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float, optional
        Sets `reg` to 1/alpha of the weight at which a first sample loses all its coefficients.
        By default 20.
    reg : float, optional
        The weight itself, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin.
    tol : float
        Each sample stops at this relative duality gap. Those that float32 cannot bring there are
        finished in float64, and then rounded.
    max_iter : int
        Rounds of solving and scanning.
    execution : Execution, optional
        Threads, the cache, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`.
    """
    alpha, reg = check_l1_weight(alpha, reg, "gaussian")
    affine = check_flag("affine", affine)
    tol, max_iter = check_number("tol", tol, least=0), check_count("max_iter", max_iter)
    backend, X, scale = prepare(X)
    settings = {"alpha": alpha, "reg": reg, "affine": affine, "tol": tol, "max_iter": max_iter}
    with Runner(backend, X, execution, verbose, model="l1", scale=scale, **settings) as runner:
        weight = math.nan if reg is None else reg / scale / scale
        if reg is None or not affine:
            dictionary = Dictionary(backend, X, 0 if affine else runner.execution.cache_size)
            start = nearest(runner, dictionary, 1 if affine else FIRST_SET)
            peaks = significant(backend, start.scores[:, 0], dictionary.squared_norms)
            weight = l1_weight(backend, peaks, alpha, None if reg is None else weight, affine)
        if affine:
            X, spread = centred(backend, X)
            weight /= spread**2
            dictionary = Dictionary(backend, X, runner.execution.cache_size)
            start = nearest(runner, dictionary, FIRST_SET, euclidean=True)
        zero = backend.zeros((X.shape[0], 1), X)
        weights = Weights(zero + weight, zero, dictionary.squared_norms[:, None])
        return WorkingSet(dictionary, start, weights, affine, tol, max_iter).solve(runner)


@on_device
def elastic_net(
    X: Array,
    *,
    alpha: float = 20.0,
    l1_ratio: float = 0.9,
    tol: float = 1e-4,
    max_iter: int = 100,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min r‖c‖₁ + ((1 − r)/2)‖c‖² + (γᵢ/2)‖xᵢ − cX‖², cᵢ = 0, by batched ORGEN.

    Here γᵢ = alpha·r / maxⱼ≠ᵢ |xᵢ·xⱼ|.

    Parameters
    ----------
    X : array of shape (n, p)
    alpha : float
        γᵢ as a multiple of the value at which cᵢ vanishes, so above 1. With r = 0 it is γ itself.
    l1_ratio : float
        r, from 0 to 1. Lower values connect each subspace better, with more nonzeros. At 0, C is
        dense and needs n × n memory.
    tol : float
        Each sample stops at this relative duality gap. Those that float32 cannot bring there are
        finished in float64, and then rounded.
    max_iter : int
        Rounds of solving and scanning.
    execution : Execution, optional
        Threads, the cache, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`, or at r = 0 an array of shape (n, n).

    References
    ----------
    You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net
    subspace clustering", CVPR 2016.
    """
    alpha = check_number("alpha", alpha, above=0)
    ratio = check_number("l1_ratio", l1_ratio, least=0, most=1)
    tol, max_iter = check_number("tol", tol, least=0), check_count("max_iter", max_iter)
    if ratio == 0:
        return Result(coefficients=least_squares(X, reg=1 / alpha).coefficients, gap=0.0)
    if alpha <= 1:
        raise ValueError(f"alpha={alpha:g} makes every coefficient zero: it must be above 1.")
    backend, X, _ = prepare(X)
    settings = {"alpha": alpha, "l1_ratio": ratio, "tol": tol, "max_iter": max_iter}
    with Runner(backend, X, execution, verbose, model="elastic_net", **settings) as runner:
        dictionary = Dictionary(backend, X, runner.execution.cache_size)
        start = nearest(runner, dictionary, FIRST_SET)
        peaks = significant(backend, start.scores[:, 0], dictionary.squared_norms)
        # Any weight leaves an orthogonal sample alone.
        l1 = backend.xp.where(peaks > 0, peaks / alpha, 1.0)[:, None]
        weights = Weights(l1, l1 * ((1 - ratio) / ratio), dictionary.squared_norms[:, None])
        return WorkingSet(dictionary, start, weights, False, tol, max_iter).solve(runner)
