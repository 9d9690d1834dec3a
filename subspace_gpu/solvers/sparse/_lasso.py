"""The ℓ1 and elastic-net models as working-set problems."""

from typing import Any

from scipy.sparse import issparse

from ..._checks import check_count, check_flag, check_number
from ...backends import Array, Backend, compiled, on_device
from ...execution import Execution, Runner
from ...samples import centred
from ...storage import conventions_of
from .._result import Result
from .._weights import check_l1_weight, l1_weight, significant
from ..dictionaries import Dictionary, Picks, check_dictionary_size, make_dictionary, nearest
from ._blocks import prepare_blocks
from ._least_squares import least_squares
from ._rounds import Weights
from ._working_set import FIRST_SET, WorkingSet


@on_device
def working_set(
    X: Any,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    tol: float = 1e-4,
    max_iter: int = 100,
    dictionary_size: int | None = None,
    backend: str | None = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by batched working sets.

    Parameters
    ----------
    X : array or SciPy sparse matrix of shape (n, p)
    alpha : float, optional
        It sets `reg` to 1/alpha of the least weight that leaves some sample with no coefficients,
        so a higher value gives more nonzeros. The default is 20.
    reg : float, optional
        The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    tol : float
        Each sample stops at this relative duality gap. Those that float32 cannot bring there are
        finished in float64, and then rounded.
    max_iter : int
        The most rounds. Each solves on a working set of samples, and then adds those that violate
        optimality.
    dictionary_size : int, optional
        How many other samples may express a sample. They are those around it, and some at random,
        so the time is linear in n. By default all may.
    backend, device : str, optional
        Where to work. By default, where X is.
    execution : Execution, optional
        The settings for threads, the cached XXᵀ, checkpoints and Dask.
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
    size = check_dictionary_size(dictionary_size)
    target, X, scale = prepare_blocks(X, backend, device, execution)
    settings: dict[str, Any] = {"alpha": alpha, "reg": reg, "affine": affine, "tol": tol}
    settings |= {"max_iter": max_iter, "scale": scale, "dictionary_size": size}
    with Runner(target, X, execution, verbose, model="l1", **settings) as runner:
        weight = None if reg is None else reg / scale / scale
        if affine and weight is None and not conventions_of(runner.execution.checkpoint).centres:
            weight = _weight(runner, make_dictionary(runner, X, None), alpha, None, affine)[0]
        data, spread = centred(target, X) if affine and not issparse(X) else (X, 1.0)
        metric = "euclidean" if affine else "angle"
        dictionary = make_dictionary(runner, data, size, metric, centred=affine)
        weight = None if weight is None else weight / spread**2
        if weight is None or not affine:
            weight, start = _weight(runner, dictionary, alpha, weight, affine)
        if affine:
            start = nearest(runner, dictionary, FIRST_SET, metric)
        zero = target.zeros((X.shape[0], 1), dictionary.squared_norms)
        weights = Weights(zero + weight, zero, dictionary.squared_norms[:, None])
        return WorkingSet(dictionary, start, weights, affine, tol, max_iter).solve(runner)


def _weight(
    runner: Runner, dictionary: Dictionary, alpha: float, given: float | None, affine: bool
) -> tuple[float, Picks]:
    """Return the weight of the ℓ1 term, and the nearest atoms by angle, from which it follows."""
    found = nearest(runner, dictionary, 1 if affine else FIRST_SET)
    peaks = significant(runner.backend, found.scores[:, 0], dictionary.squared_norms)
    return l1_weight(runner.backend, peaks, alpha, given, affine), found


@on_device
def elastic_net(
    X: Any,
    *,
    alpha: float = 20.0,
    l1_ratio: float = 0.9,
    tol: float = 1e-4,
    max_iter: int = 100,
    dictionary_size: int | None = None,
    backend: str | None = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min r‖c‖₁ + ((1 − r)/2)‖c‖² + (γᵢ/2)‖xᵢ − cX‖², cᵢ = 0, by batched ORGEN.

    Here γᵢ = alpha·r / maxⱼ≠ᵢ |xᵢ·xⱼ|.

    Parameters
    ----------
    X : array or SciPy sparse matrix of shape (n, p)
    alpha : float
        The weight γᵢ of the fit, as a multiple of the least that gives sample i any coefficient. It
        must be above 1, and a higher value gives more nonzeros. With r = 0 it is γ itself.
    l1_ratio : float
        The share r of the ℓ1 term, from 0 to 1. Lower values connect each subspace better, with
        more nonzeros. At 0, C is dense and needs n × n memory.
    tol : float
        Each sample stops at this relative duality gap. Those that float32 cannot bring there are
        finished in float64, and then rounded.
    max_iter : int
        The most rounds. Each solves on a working set of samples, and then adds those that violate
        optimality.
    dictionary_size : int, optional
        How many other samples may express a sample. They are those around it, and some at random,
        so the time is linear in n. By default all may.
    backend, device : str, optional
        Where to work. By default, where X is.
    execution : Execution, optional
        The settings for threads, the cached XXᵀ, checkpoints and Dask.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`, or at r = 0 an array of shape (n, n).

    References
    ----------
    You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net
    subspace clustering", CVPR 2016, doi:10.1109/CVPR.2016.426, arXiv:1605.02633.
    """
    alpha = check_number("alpha", alpha, above=0)
    ratio = check_number("l1_ratio", l1_ratio, least=0, most=1)
    tol, max_iter = check_number("tol", tol, least=0), check_count("max_iter", max_iter)
    size = check_dictionary_size(dictionary_size)
    if ratio == 0:
        dense = least_squares(
            X, reg=1 / alpha, dictionary_size=size, backend=backend, device=device
        )
        return Result(coefficients=dense.coefficients, gap=0.0)
    if alpha <= 1:
        raise ValueError(f"alpha={alpha:g} makes every coefficient zero: it must be above 1.")
    target, X, _ = prepare_blocks(X, backend, device, execution)
    settings = {
        "alpha": alpha,
        "l1_ratio": ratio,
        "tol": tol,
        "max_iter": max_iter,
        "dictionary_size": size,
    }
    with Runner(target, X, execution, verbose, model="elastic_net", **settings) as runner:
        dictionary = make_dictionary(runner, X, size)
        start = nearest(runner, dictionary, FIRST_SET)
        weights = _own_weights(target, start.scores, dictionary.squared_norms, alpha, ratio)
        return WorkingSet(dictionary, start, weights, False, tol, max_iter).solve(runner)


@compiled
def _own_weights(
    backend: Backend, products: Array, squared_norms: Array, alpha: float, ratio: float
) -> Weights:
    """From each sample's largest product. Any weight leaves an orthogonal sample alone."""
    peaks = significant(backend, products[:, 0], squared_norms)
    l1 = backend.xp.where(peaks > 0, peaks / alpha, 1.0)[:, None]
    return Weights(l1, l1 * ((1 - ratio) / ratio), squared_norms[:, None])
