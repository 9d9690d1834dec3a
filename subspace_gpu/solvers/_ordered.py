"""Sequences, whose neighbouring samples should have similar coefficients.

ADMM has a copy of J and one of its differences DJ. Then J solves a Sylvester equation, and each
division by ρ in `ridge_step` becomes a tridiagonal solve.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

from .._options import Option, warn_of_ignored
from ..backends import Array, Backend, compiled
from ..prox import soft
from ._admm import RHO, Split, douglas_rachford, first_split
from ._driver import Driver
from ._first_order import ADMM_FLOOR
from ._objective import (
    SVD,
    Noise,
    dense_lambda_max,
    l1_weight,
    mean_square_length,
    noise_prox,
    noise_value,
    ones_for,
    thin_svd,
    without_far_rows,
)
from ._problem import dense_start, in_callers_units, prepare, require_squares, solver
from ._result import Result

Difference = Literal["l12", "l1"]


@solver(
    reg=Option(
        "The weight of the ℓ1 penalty. The default is a tenth of the rows' mean squared length.",
        above=0,
    ),
    smoothness=Option(
        """The weight of the differences between consecutive rows. The default is 5·reg for "l12",
        and reg for "l1".""",
        least=0,
    ),
    penalty=Option(
        """The norm of the differences between rows. It is the sum of their lengths (OSC: Tierney,
        Gao and Guo), or of their entries' magnitudes (SpatSC: Guo, Gao and Li)."""
    ),
)
def ordered(
    X: Array,
    *,
    reg: float | None = None,
    smoothness: float | None = None,
    penalty: Difference = "l12",
    tol: float = 1e-4,
    max_iter: int = 5000,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    backend: Any = None,
    device: Any = None,
    verbose: bool = False,
) -> Result:
    """Solve min ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, diag C = 0, by ADMM.

    D takes the differences of consecutive rows. It stops on the relative primal and dual residuals.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n).
    """
    warn_of_ignored("smoothness=0", penalty=smoothness == 0 and penalty != "l12")
    data = prepare(backend, X)
    X, C = data.X, without_far_rows(backend, data, dense_start(backend, start, data))
    require_squares(backend, X, 33, "Ordered subspace clustering")
    if reg is None:
        weight = 0.1 * backend.scalar(mean_square_length(backend, X)[0, 0])
    else:
        weight = l1_weight(dense_lambda_max(backend, X, "gaussian"), 1.0, data.weight(reg))
    norm: Noise = "outliers" if penalty == "l12" else "sparse"  # the same norms as of the error
    tie = weight * (5 if penalty == "l12" else 1) if smoothness is None else data.weight(smoothness)

    def result_of(C: Array) -> Result:
        value = noise_value(backend, "gaussian", X - C @ X) + weight * noise_value(
            backend, "sparse", C
        )
        value += tie * noise_value(backend, norm, _differences(C))
        return in_callers_units(Result(coefficients=C, reg=weight, objective=value), data)

    svd, rho = thin_svd(backend, X), ones_for(backend, X) * (RHO * max(weight, tie))
    sparse = first_split(backend, X, svd, C, rho)
    splits, path = [sparse, Split.at(_differences(sparse.copy), rho)], backend.path(X.shape[0], X)
    step = partial(_step, backend, X @ svd.Vt.mT, svd, path, weight, tie, norm=norm)
    driver = Driver(backend, "ADMM", tol, max_iter, callback, verbose)
    driver.floor = ADMM_FLOOR * backend.eps(X)
    return driver.solve(douglas_rachford(backend, step, splits), result_of)


def _differences(C: Array) -> Array:
    return C[1:, :] - C[:-1, :]


@compiled
def _step(
    backend: Backend,
    XV: Array,
    svd: SVD,
    path: Any,
    weight: float,
    tie: float,
    splits: Sequence[Split],
    _: Array,
    *,
    norm: Noise,
) -> list[Split]:
    xp, (sparse, smooth), (U, s, _) = backend.xp, splits, svd
    coupling, centre = smooth.rho / sparse.rho, sparse.reflection()
    zero = xp.zeros_like(centre[:1, :])
    centre -= _differences(xp.concat([zero, smooth.reflection() * coupling, zero]))  # adds Dᵀ·that
    centre = backend.solve_path(path, 1.0, coupling, centre)
    gain = s / sparse.rho
    J = backend.solve_path(path, 1 + gain * s, coupling, (XV - (centre @ U) * s) * gain) @ U.mT
    J += centre
    sparse, smooth = sparse.move(J), smooth.move(_differences(J))
    C = backend.without_diagonal(soft(backend, sparse.point, weight / sparse.rho))
    DC = noise_prox(backend, norm, smooth.point, tie / smooth.rho)
    return [sparse._replace(copy=C), smooth._replace(copy=DC)]
