"""Low-rank representation: min noise(X − CX) + reg‖C‖_*, worked in the rank of X.

With X = U·diag(s)·Vt, a solution is C = ZUᵀ. Then CX = Z·diag(s)·Vt and ‖C‖_* = ‖Z‖_*.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

from .._checks import check_choice
from .._options import Option, warn_of_ignored
from ..backends import Array, Backend, compiled
from ..prox import NUCLEAR_NORM, of_power, shrink_through_svd
from ..samples import rescale
from ._admm import admm_iterates
from ._driver import GAP, Driver, Iterate, relative
from ._first_order import ADMM_FLOOR, default_tol
from ._linearized_admm import linearized_admm_iterates
from ._objective import (
    NOISE,
    SVD,
    Noise,
    degree_of,
    mean_square_length,
    noise_energy,
    noise_prox,
    noise_value,
    norm,
    ones_for,
    singular_values,
    thin_svd,
    total,
    without_far_rows,
)
from ._problem import Scaled, dense_start, in_callers_units, prepare, require_squares, solver
from ._proximal_gradient import STEP, Step, proximal_gradient_iterates
from ._result import NoSolution, Result
from ._ridge import damped_svd

LowRankSolver = Literal["auto", "closed_form", "admm", "prox_grad", "ladm"]

_NAMES = {"admm": "ADMM", "prox_grad": "Proximal gradient", "ladm": "Linearised ADMM"}
_GROWTH = 1.1  # of the Schatten solver's penalty in each step, which lowers the thresholds
_HEAVY = 10.0  # its first threshold's weight, which leaves no singular value of Z
_NEWTON_STEPS = 30
_GROSS = 100.0  # times the median entry or row


@solver(
    reg=Option(
        "The weight of the nuclear norm. The default follows the data's size, scale and noise.",
        above=0,
    ),
    noise=NOISE,
    robust=Option(
        """First split X = A + N by robust PCA. That is min noise(N) + reg‖A‖_*. Then C is the
        projector on the column space of A, and the error is N."""
    ),
    power=Option(
        """The power of C's singular values in the penalty. Below 1, such as 1/2 or 2/3, that is a
        Schatten quasi-norm. It is solved exactly with Gaussian noise, and else to a local
        minimum.""",
        above=0,
        most=1,
    ),
    fidelity=Option(
        """Express a clean A by itself, and tie it to X with this weight. The term is
        (fidelity/2)‖X − A‖², and the error is X − A. This is Vidal and Favaro's LRSC with
        polynomial thresholding, and needs Gaussian noise.""",
        above=0,
    ),
    solver=Option(
        """The method. "auto" is the closed form for "gaussian" and "none", and ADMM otherwise.
        "prox_grad" needs Gaussian noise."""
    ),
    step=STEP,
)
def low_rank(
    X: Array,
    *,
    reg: float | None = None,
    noise: Noise = "gaussian",
    robust: bool = False,
    power: float = 1.0,
    fidelity: float | None = None,
    dictionary: Array = None,
    solver: LowRankSolver = "auto",
    step: Step = "accelerated",
    tol: float | None = None,
    max_iter: int = 20_000,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    backend: Any = None,
    device: Any = None,
    verbose: bool = False,
) -> Result:
    """Solve min noise(X − CX) + reg‖C‖_*.

    Proximal gradient stops on the relative duality gap, and the other iterations as `admm` does.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), and its `error` (n, p).
    """
    method = low_rank_method(solver, noise, robust, power, fidelity, dictionary is not None)
    unused = {"step": method != "prox_grad" and step != "accelerated"}
    if method == "closed_form":
        unused |= {"tol": tol not in (None, default_tol(noise)), "max_iter": max_iter != 20_000}
        unused |= {"start": start is not None, "callback": callback is not None}
    warn_of_ignored(f"solver={method!r}", **unused)
    if noise == "none":
        warn_of_ignored("noise='none'", reg=reg, power=power != 1)

    data = prepare(backend, X, dictionary)
    if power != 1:  # the local minimum that its steps reach depends on the scale of X
        typical = math.sqrt(backend.scalar(mean_square_length(backend, data.X)[0, 0]))
        data = Scaled(X := data.X / typical, X, data.scale * typical)
    copies = 8 if method == "closed_form" else 36
    require_squares(backend, data.X, 3.5, "Low-rank representation", copies)
    if reg is None:
        weight = _default_weight(backend, data.X, noise, robust) * data.gain
    else:  # robust PCA's ‖A‖_* has the units of X
        weight = data.weight(reg, degree_of(noise)) * (data.scale if robust else 1)
    # Gaussian noise leaves only the directions above the weight, which a Gram matrix resolves.
    is_damped = method == "closed_form" and noise == "gaussian" and not (robust or fidelity)
    svd = damped_svd(backend, data.X, weight) if is_damped else thin_svd(backend, data.X)

    name = "The Schatten solver" if power != 1 else _NAMES.get("ladm" if robust else method, "")
    driver = Driver(
        backend, name, default_tol(noise) if tol is None else tol, max_iter, callback, verbose
    )
    if method == "prox_grad":
        driver.measure = GAP
    elif power == 1:
        driver.floor = ADMM_FLOOR * backend.eps(data.X)
    if fidelity is not None:
        result = _with_clean_data(backend, data, svd, weight, fidelity)
    elif robust:
        result = _after_robust_pca(driver, data, svd, noise, weight, method, start)
    else:
        result = _in_rank(driver, data, svd, noise, weight, power, method, step, start)
    if (
        backend.scalar(backend.xp.max(backend.xp.abs(result.coefficients)))
        < backend.eps(data.X) * data.gain
    ):
        given = "The default reg" if reg is None else f"reg={reg}"
        raise NoSolution(f"{given} makes every coefficient zero: give a lower one.")
    return result


def low_rank_method(
    solver: LowRankSolver,
    noise: Noise,
    robust: bool,
    power: float,
    fidelity: float | None,
    has_dictionary: bool,
) -> LowRankSolver:
    """Return the method that runs. Each variant is another model, with only one."""
    variants = {"power": power != 1, "fidelity": fidelity, "dictionary": has_dictionary}
    given = [name for name, is_given in variants.items() if is_given]
    others = given[1:] + ["robust"] * robust + ["solver"] * (solver != "auto")
    if given and others:
        raise ValueError(f"{given[0]} cannot be combined with {others[0]}.")
    if fidelity:
        check_choice("With fidelity, noise", noise, ["gaussian"])
    if has_dictionary:
        check_choice("With a dictionary, noise", noise, ["gaussian", "sparse", "outliers"])
    has_closed_form = noise in ("gaussian", "none") and not has_dictionary
    if (solver == "closed_form" and not has_closed_form) or (
        solver == "prox_grad" and (noise != "gaussian" or robust)
    ):
        raise ValueError(
            f"solver={solver!r} does not handle noise={noise!r} with robust={robust}: use 'admm'."
        )
    if solver != "auto":
        return solver
    return "closed_form" if has_closed_form else "admm"


def _default_weight(backend: Backend, X: Array, noise: Noise, robust: bool) -> float:
    n, p = X.shape
    typical = math.sqrt(backend.scalar(mean_square_length(backend, X)[0, 0]))  # a row's length
    # A direction is kept where it explains more than noise of the same kind would.
    if noise == "gaussian":  # a quarter of a direction's mean energy, or less if X is nearly exact
        level = typical * math.sqrt(n / min(n, p)) / 2
        return level if robust else min(level**2, 10 * noise_energy(backend, X)[0])
    slope = {"sparse": math.sqrt(max(n, p)), "outliers": 1 + math.sqrt(n / p), "none": 1.0}[noise]
    return slope if robust else slope * typical * math.sqrt(n / min(n, p))


def _in_rank(
    driver: Driver,
    data: Scaled,
    svd: SVD,
    noise: Noise,
    weight: float,
    power: float,
    method: LowRankSolver,
    step: Step,
    start: Any,
) -> Result:
    """Solve for Z, where C = ZUᵀ with the U of the atoms."""
    backend, X = driver.backend, data.X
    U, s, Vt = thin_svd(backend, data.atoms) if data.has_dictionary else svd
    identity = backend.eye(s.shape[0], s)
    # Noise that no rotation changes is solved in the basis Vt; if also of U, Z is r × r.
    in_features = noise == "sparse" or data.has_dictionary
    is_square = not in_features and noise != "outliers"

    def result_of(Z: Array, E: Array = None) -> Result:
        norm = total(backend, singular_values(backend, Z) ** power)
        Z = U @ Z if is_square else Z
        residual = X - (Z * s) @ Vt
        E = residual if E is None or is_square else E if in_features else E @ Vt
        return _result(
            data, noise, weight, Z @ U.mT, E, noise_value(backend, noise, residual), norm
        )

    if method == "closed_form":
        t = (0.0 if noise == "none" else weight) / (s * s + backend.tiny(s))
        kept = of_power(backend, 0 * s + 1, t, power)
        rank = max(int(backend.scalar(backend.xp.count_nonzero(kept))), 1)
        U, kept = U[:, :rank], kept[:rank]
        shrunk, norm = U * kept, total(backend, kept[None, :] ** power)
        E = X - shrunk @ (U.mT @ X)
        return _result(data, noise, weight, shrunk @ U.mT, E, noise_value(backend, noise, E), norm)
    T = X if in_features else identity * s if is_square else U * s
    rotated = SVD(identity, s, Vt if in_features else identity)
    A, Z = s[:, None] * rotated.Vt, dense_start(backend, start, data)
    if Z is not None:
        Z = without_far_rows(backend, data, Z)
        Z = U.mT @ Z @ U if is_square else Z @ U
    if power != 1:
        return driver.solve(_schatten_iterates(backend, T, A, noise, weight, power, Z), result_of)
    iterates: dict[str, Callable[..., Iterator[Iterate]]] = {
        "admm": admm_iterates,
        "ladm": linearized_admm_iterates,
        "prox_grad": partial(proximal_gradient_iterates, step=step),
    }
    found = iterates[method](backend, T, A, rotated, noise, NUCLEAR_NORM, weight, None, Z)
    return driver.solve(found, result_of)


def _result(
    data: Scaled, noise: Noise, weight: float, C: Array, E: Array, loss: float, norm: float
) -> Result:
    if noise == "none":  # the objective is the penalty alone
        return Result(coefficients=C, error=E * data.scale, reg=1.0, objective=norm)
    result = Result(coefficients=C, error=E, reg=weight, objective=loss + weight * norm)
    return in_callers_units(result, data, degree_of(noise))


def _after_robust_pca(
    driver: Driver,
    data: Scaled,
    svd: SVD,
    noise: Noise,
    weight: float,
    method: LowRankSolver,
    start: Any,
) -> Result:
    """C is the projector on the columns of the low-rank part A of X."""
    backend, X, (U, s, Vt) = driver.backend, data.X, svd
    precision = max(0.0 if method == "closed_form" else driver.tol, 8 * backend.eps(X))

    def result_of(T: Array, A: Array) -> Result:
        basis, values, _ = thin_svd(backend, A)
        floor = precision * (s if T is X else singular_values(backend, T))[..., 0]
        basis = basis * backend.xp.astype(values > floor, X.dtype)
        loss, norm = noise_value(backend, noise, X - A), total(backend, values[None, :])
        result = _result(data, noise, weight, basis @ basis.mT, X - A, loss, norm)
        if noise == "none":  # ‖A‖_* has the units of X
            return replace(result, objective=norm * data.scale)
        return replace(result, reg=result.reg / data.scale)

    if method == "closed_form":
        return result_of(
            X, (U * backend.at_least(s - (0.0 if noise == "none" else weight), 0.0)) @ Vt
        )
    C = without_far_rows(backend, data, dense_start(backend, start, data))

    def low_rank_part(T: Array) -> Array:
        scaled, unit = (T, 1.0) if T is X else rescale(backend, T)
        terms, first = (noise, NUCLEAR_NORM, weight, None), None if C is None else C @ scaled
        iterates = linearized_admm_iterates(backend, scaled, None, None, *terms, first)
        driver.runs.clear()
        return driver.run(lambda _: iterates, lambda A, _: result_of(T, A * unit), None)[0] * unit

    T, is_clipped = _clip_gross_errors(backend, X, noise)
    A = low_rank_part(T)
    if T is not X and backend.scalar(backend.xp.any(is_clipped & (2 * abs(A) > abs(T)))):
        A = low_rank_part(T := X)  # those large values were no errors
    return driver.finish(result_of(T, A), driver.history())


def _clip_gross_errors(backend: Backend, X: Array, noise: Noise) -> tuple[Array, Array]:
    """Return X with its far entries or rows drawn in, and where they are.

    A gross error pulls on A equally hard however large it is. But a huge one, such as −9999999 for
    no data, would set the scale of the tolerance and swamp the precision.
    """
    xp = backend.xp
    sizes = xp.abs(X) if noise == "sparse" else xp.linalg.vector_norm(X, axis=1, keepdims=True)
    ordered = xp.sort(xp.reshape(sizes, (-1,)))
    limit = _GROSS * backend.scalar(ordered[ordered.shape[0] // 2])
    if noise not in ("sparse", "outliers") or not 0 < limit < backend.scalar(ordered[-1]):
        return X, None
    return X * (limit / backend.at_least(sizes, limit)), sizes > limit


def _with_clean_data(
    backend: Backend, data: Scaled, svd: SVD, reg: float, fidelity: float
) -> Result:
    """The clean data has the singular vectors of X, and C is its closed form.

    Its singular values λ minimise φ(λ) + (fidelity/2)(s − λ)², where φ(λ) is the least of
    ½λ²(1 − c)² + reg·c. That is λ²/2 up to λ² = reg, and then reg − reg²/(2λ²).
    """
    xp, knee, (U, s, Vt) = backend.xp, reg**0.5, svd
    low, high = backend.clip(s * (fidelity / (1 + fidelity)), 0.0, knee), backend.at_least(s, knee)
    for _ in range(_NEWTON_STEPS):  # the slope is convex, so they descend to its largest root
        pull = (reg / (high * high)) ** 2
        slope, curvature = fidelity * (high - s) + pull * high, fidelity - 3 * pull
        high = backend.at_least(high - slope / backend.at_least(curvature, backend.eps(s)), knee)
    low_cost = low**2 + fidelity * (s - low) ** 2
    high_cost = reg * (2 - reg / high**2) + fidelity * (s - high) ** 2
    clean = xp.where(low_cost <= high_cost, low, high)
    kept = backend.at_least(1 - reg / (clean * clean + backend.tiny(s)), 0.0)
    loss = total(backend, ((clean * (1 - kept)) ** 2 + fidelity * (s - clean) ** 2)[None, :]) / 2
    C, E = (U * kept) @ U.mT, data.X - (U * clean) @ Vt
    return _result(data, "gaussian", reg, C, E, loss, total(backend, kept[None, :]))


class _State(NamedTuple):
    Z: Array
    J: Array  # its copy, which takes the penalty
    E: Array
    of_fit: Array  # the multiplier of T = ZA + E
    of_copy: Array  # and of Z = J
    mu: Array


def _schatten_iterates(
    backend: Backend, T: Array, A: Array, noise: Noise, weight: float, power: float, Z: Array
) -> Iterator[Iterate]:
    """Yield the inexact augmented Lagrangian method for min noise(T − ZA) + weight·Σσ(Z)^power.

    A has orthogonal rows. The problem is not convex. The growing μ is a continuation from a heavy
    weight, and it ends at a feasible point that need not be the optimum.
    """
    zero, E = backend.zeros((T.shape[0], A.shape[0]), T), backend.xp.zeros_like(T)
    state = _State(zero, zero, E, E, zero, ones_for(backend, T) * (weight / _HEAVY))
    if Z is not None:  # the heavy thresholds would forget it
        state = _State(Z, Z, T - Z @ A, E, zero, ones_for(backend, T) * (weight * _HEAVY))
    while True:
        state = _schatten_step(backend, T, A, weight, state, noise=noise, power=power)
        yield Iterate([state.J, state.E].copy, partial(_schatten_residuals, backend, T, A, state))


@compiled
def _schatten_step(
    backend: Backend,
    T: Array,
    A: Array,
    weight: float,
    state: _State,
    *,
    noise: Noise,
    power: float,
) -> _State:
    Z, _, E, of_fit, of_copy, mu = state
    shrink = partial(of_power, backend, t=weight / mu[0, :], q=power)
    J = shrink_through_svd(backend, Z + of_copy / mu, shrink)
    Z = ((T - E + of_fit / mu) @ A.mT + J - of_copy / mu) / (backend.xp.sum(A * A, axis=1) + 1)
    rest = T - Z @ A
    E = noise_prox(backend, noise, rest + of_fit / mu, 1 / mu)
    following = backend.clip(mu * _GROWTH, 0.0, 1 / backend.eps(T))
    return _State(Z, J, E, of_fit + mu * (rest - E), of_copy + mu * (Z - J), following)


def _schatten_residuals(backend: Backend, T: Array, A: Array, state: _State) -> Array:
    Z, J, E, _, _, mu = state
    errors = norm(backend, T - Z @ A - E, mu), norm(backend, Z - J, mu)
    return relative(backend, errors, (norm(backend, T, mu), norm(backend, Z, mu) + 1))
