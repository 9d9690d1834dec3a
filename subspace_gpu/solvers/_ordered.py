"""Sequences, whose neighbouring samples should have similar coefficients.

ADMM has a copy of J and one of its differences DJ. Then J solves a Sylvester equation, and each
division by ρ in `ridge_step` becomes a tridiagonal solve.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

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

_BLOCK = 32  # rows of the path whose system is inverted outright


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
    splits, path = [sparse, Split.at(_differences(sparse.copy), rho)], _cosine_basis(backend, X)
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
    path: tuple[Array, Array],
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
    centre = _solve_on_path(backend, coupling, centre)
    gain = s / sparse.rho
    (basis, eigenvalues), B = path, (XV - (centre @ U) * s) * gain
    J = basis.mT @ (basis @ B / (1 + gain * s + coupling * eigenvalues)) @ U.mT
    J += centre
    sparse, smooth = sparse.move(J), smooth.move(_differences(J))
    C = backend.without_diagonal(soft(backend, sparse.point, weight / sparse.rho))
    DC = noise_prox(backend, norm, smooth.point, tie / smooth.rho)
    return [sparse._replace(copy=C), smooth._replace(copy=DC)]


def _cosine_basis(backend: Backend, X: Array) -> tuple[Array, Array]:
    """Return the DCT-II basis, and a column of the eigenvalues that DᵀD has in it."""
    n, dtype = X.shape[0], f"f{backend.itemsize(X)}"
    angles = np.pi * np.arange(n)[:, None] / n
    basis = np.cos(angles * (np.arange(n) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    eigenvalues = 2 - 2 * np.cos(angles)
    return backend.asarray(basis.astype(dtype)), backend.asarray(eigenvalues.astype(dtype))


def _solve_on_path(backend: Backend, coupling: Array, B: Array) -> Array:
    """Return (I + coupling·DᵀD)⁻¹B in O(n²), where the cosine basis would take n³.

    The path is cut into blocks, whose small inverses are one batched product. Woodbury's identity
    then puts back the edges between them. A last block of padding has none.
    """
    xp, (n, width), count = backend.xp, B.shape, B.shape[0] // _BLOCK + 2
    eye, chain = backend.eye(_BLOCK, B), backend.eye(count, B)
    real = xp.astype(xp.reshape(backend.arange(count * _BLOCK), (count, _BLOCK, 1)) < n, B.dtype)
    D = _differences(eye) * real[:, 1:, :]
    inverses = backend.solve(eye + coupling * (D.mT @ D), eye + 0 * real)
    padded = xp.concat([B, backend.zeros((count * _BLOCK - n, width), B)])
    Y = inverses @ xp.reshape(padded, (count, _BLOCK, width))
    # Edge k joins the last row of block k to the first of block k + 1, if that is no padding.
    first, last = (x * real[1:, 0, :] for x in (chain[1:, :], chain[:-1, :]))
    across = (first * inverses[:, 0, -1]) @ last.mT
    system = (first * inverses[:, 0, 0]) @ first.mT + (last * inverses[:, -1, -1]) @ last.mT
    system = system - across - across.mT + backend.eye(count - 1, B) / coupling
    jumps = first @ Y[:, 0, :] - last @ Y[:, -1, :]
    pulls = backend.solve(system, backend.eye(count - 1, B)) @ jumps
    ends = xp.stack([inverses[:, :, 0], -inverses[:, :, -1]], axis=2)
    Y -= ends @ xp.stack([first.mT @ pulls, last.mT @ pulls], axis=1)
    return xp.reshape(Y, (-1, width))[:n, :]
