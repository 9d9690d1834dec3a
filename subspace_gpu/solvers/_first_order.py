"""The ℓ1 model for the three first-order solvers: its weight, its blocks of rows, its result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import prox
from .._options import Option, warn_of_ignored
from .._warnings import warn
from ..backends import Array, Backend, backend_of, require_memory, slices, uniform
from ..execution import Execution, digest_of, join_batches, overwrite_rows, to_width
from ..prox import L1, Penalty
from ._driver import GAP, Driver, Iterate
from ._objective import (
    L1_OPTIONS,
    Noise,
    default_alpha,
    degree_of,
    dense_lambda_max,
    l1_weight,
    noise_value,
    thin_svd,
    total,
    without_far_rows,
)
from ._problem import (
    Scaled,
    centre,
    in_callers_units,
    prepare,
    require_squares,
    sparse_start,
    warn_of_cut_gradient,
)
from ._result import NoSolution, Result, SparseRows, dense_rows, sparse_rows

FIRST_ORDER_OPTIONS = L1_OPTIONS | {
    "penalty": Option(
        """It replaces ‖C‖₁ and the constraints on C, and is multiplied by `reg`; see `prox.Penalty`
        and `prox.L1`. `alpha` still gives the weight that it would give ‖C‖₁.""",
        "Penalty",
    ),
    "sparse_output": Option(
        "Return the coefficients as `SparseRows`, so that no n × n array is ever held."
    ),
}
ADMM_FLOOR = 64  # the least residual that rounding allows, in units of the precision
_HOST = backend_of(None)
_ARRAYS = {"prox_grad": 10, "admm": 18, "ladm": 13}  # of a block's size, that a method holds

# A method for min noise(T − CA) + reg·penalty(C). It takes the backend, T, A, the SVD of A, the
# noise, the penalty, reg, the numbers of the rows of C, and a start or None.
Iterates = Callable[..., Iterator[Iterate]]


def default_tol(noise: Noise) -> float:
    """Return the residual that leaves the objective within 1e-4 of the optimum.

    Its error is quadratic in the residual with Gaussian noise, and linear with the others.
    """
    return 1e-4 if noise == "gaussian" else 1e-5


def solve_l1(
    iterates: Iterates,
    driver: Driver,
    X: Any,
    *,
    alpha: float | None,
    reg: float | None,
    affine: bool,
    noise: Noise,
    penalty: Penalty | None,
    start: Any,
    sparse_output: bool,
    execution: Execution | None,
    **settings: Any,
) -> Result:
    """Run a method on each block of rows. `settings` are its name and options, for a checkpoint."""
    backend, data = driver.backend, prepare(driver.backend, X)
    if noise == "none":
        warn_of_ignored("noise='none'", alpha=alpha, reg=reg)
    elif reg:
        warn_of_ignored("a given reg", alpha=alpha)
    n, start, is_plain = data.X.shape[0], sparse_start(backend, start, data), penalty is None
    penalty = prox.plain_l1(affine) if penalty is None else _check(backend, penalty, affine, data.X)
    if execution and execution.checkpoint is not None:
        settings["start"] = digest_of(backend, *start or ())
        settings["penalty"] = None if is_plain else _fingerprint(backend, penalty, data.X)
    if settings["method"] != "prox_grad":
        driver.floor = ADMM_FLOOR * backend.eps(data.X)
    elif prox.has_dual(backend, penalty):
        driver.measure = GAP
    settings |= {"alpha": alpha, "reg": reg, "affine": affine, "noise": noise, "scale": data.scale}
    if not prox.is_separable(penalty):
        execution = replace(execution or Execution(), block_size=n)
    with driver.runner(
        data.X, execution, backend.sizes.dense_rows(n), model="l1", **settings
    ) as runner:
        at_once = min(runner.threads * runner.block_size / n, 1)
        squares = (_ARRAYS[settings["method"]] + 3 * affine) * at_once + (not sparse_output)
        require_squares(backend, data.X, squares, "The ℓ1 solver", copies=20)
        affine = type(penalty) is L1 and penalty.affine
        data = centre(backend, data) if affine else data
        start = without_far_rows(backend, data, start)
        X, svd, weight = data.X, thin_svd(backend, data.X), 1.0
        if noise == "none":
            _require_expressible(backend, svd.U, affine)
        else:
            # Only the plain ℓ1 norm is known beforehand to leave no coefficient at some weight.
            weight = _weight(backend, data, noise, alpha, reg, affine or not is_plain)
            weight = runner.pin("weight", weight)

        def iterates_of(block: range) -> Iterator[Iterate]:
            rows, C = block.start + backend.arange(len(block)), None
            if start is not None:
                C = dense_rows(backend, SparseRows(*(backend.rows(x, rows) for x in start)), n) + 0
            return iterates(backend, backend.rows(X, rows), X, svd, noise, penalty, weight, rows, C)

        result_of = partial(_result, backend, data, noise, penalty, weight)
        task = partial(driver.run, iterates_of, result_of, keep=partial(_to_block, backend))
        blocks = runner.blocks("coefficients", task)
    history = driver.history(backend.read(*(block[-1] for block in blocks)))
    if not (
        is_plain or driver.stopped or any(backend.scalar(backend.xp.any(x[1] != 0)) for x in blocks)
    ):
        raise NoSolution("The penalty makes every coefficient zero: lower reg, or raise alpha.")
    return driver.finish(result_of(*_join(backend, blocks, n, sparse_output)), history)


def _weight(
    backend: Backend,
    data: Scaled,
    noise: Noise,
    alpha: float | None,
    reg: float | None,
    may_be_zero: bool,
) -> float:
    """With sparse noise, Elhamifar and Vidal's μ is the bound maxⱼ ‖xⱼ‖₁ on every λ_max."""
    xp, lambda_max = backend.xp, dense_lambda_max(backend, data.X, noise)
    mu = backend.scalar(xp.max(xp.sum(xp.abs(data.X), axis=1))) if noise == "sparse" else None
    reg = reg and data.weight(reg, degree_of(noise))
    return l1_weight(lambda_max, alpha or default_alpha(noise), reg, may_be_zero, mu)


def _require_expressible(backend: Backend, U: Array, affine: bool) -> None:
    """A sample lies outside the others' span exactly when its leverage is 1."""
    leverage = backend.scalar(backend.xp.max(backend.xp.sum(U * U, axis=1)))
    if leverage + (1 / U.shape[0] if affine else 0) > 1 - 100 * backend.eps(U):
        raise NoSolution(
            "noise='none' has no solution, because a sample is not a combination of the others. "
            "Use noise='gaussian'."
        )


def _to_block(backend: Backend, C: Array, *others: Array) -> list[Array]:
    """Return what a block keeps: its supports and coefficients, any error, and its residuals."""
    return [*sparse_rows(backend, C), *map(backend.asarray, others)]


def _join(backend: Backend, blocks: list[Sequence[Array]], n: int, sparse: bool) -> list[Array]:
    """Return C and any error. It empties the list, as C may be too large to hold twice."""
    errors = join_batches(backend, [block[2:-1] for block in blocks], count=n)
    width, like = max(block[0].shape[1] for block in blocks), blocks[0][:2]
    size = 2 * n * width * (8 + backend.itemsize(like[1])) * sparse
    require_memory(backend, size, f"Holding {width:,} nonzeros in a row", "Raise max_iter or reg.")
    wholes = [backend.zeros((n, width if sparse else n), x) for x in (like if sparse else like[1:])]
    end = n
    while blocks:
        C = SparseRows(*blocks.pop()[:2])
        end -= C.values.shape[0]
        rows = end + backend.arange(C.values.shape[0])
        parts = [to_width(backend, x, width) for x in C] if sparse else [dense_rows(backend, C, n)]
        wholes = [overwrite_rows(backend, x, rows, y) for x, y in zip(wholes, parts, strict=True)]
    return [SparseRows(*wholes) if sparse else wholes[0], *errors]


def _result(
    backend: Backend,
    data: Scaled,
    noise: Noise,
    penalty: Penalty,
    weight: float,
    C: Array,
    E: Array = None,
) -> Result:
    X, n, loss, value = data.X, data.X.shape[0], 0.0, 0.0
    for block in slices(n, backend.sizes.scores // n if prox.is_separable(penalty) else n):
        if isinstance(C, SparseRows):
            part = dense_rows(backend, SparseRows(*(x[block, :] for x in C)), n)
        else:
            part = C[block, :] + 0  # a copy, for the user's penalty
        loss += noise_value(backend, noise, X[block, :] - part @ X)
        values = backend.detach(penalty.value(part, backend.arange(n)[block]))
        value += total(backend, backend.xp.reshape(values, (1, -1)))
    result = Result(coefficients=C, error=E, reg=weight, objective=loss + weight * value)
    if noise == "none":  # the objective is the penalty alone, which has no units
        return Result(coefficients=C, error=E * data.scale, reg=1.0, objective=value)
    return in_callers_units(result, data, degree_of(noise))


# A user's penalty


def _check(backend: Backend, penalty: Any, affine: bool, X: Array) -> Penalty:
    """Return the penalty for the rows of X, once it has answered a trial rightly."""
    if isinstance(penalty, type) or not isinstance(penalty, Penalty):
        raise TypeError(
            "penalty must be an object with the methods prox(V, step, rows) and value(C, rows), "
            f"such as prox.L1(), got {penalty!r}."
        )
    if affine:
        raise ValueError(
            "penalty replaces the constraints on C, so it cannot be combined with affine=True. "
            "Give it that constraint itself, as prox.L1(affine=True) has."
        )
    if type(penalty) is L1:
        if backend_of(penalty.weights).needs_gradient(penalty.weights):
            warn_of_cut_gradient("The penalty")
        return prox.on_device_of(backend, penalty, X)
    n = X.shape[0]
    C, _ = _trial(backend, penalty, X, [slice(max(n - 3, 0) * prox.is_separable(penalty), n)])
    if backend.needs_gradient(C):
        warn_of_cut_gradient("The penalty")
    (C,) = backend.read(backend.detach(C))
    if np.any(C[:, -len(C) :].diagonal()):
        warn(
            "penalty.prox leaves a sample's own coefficient nonzero, so each sample can express "
            "itself and the graph may mean nothing. Put a zero in column rows[i] of row i."
        )
    return penalty


def _fingerprint(backend: Backend, penalty: Penalty, X: Array) -> str | None:
    """Return a digest of a penalty's answers to a trial, which change with its code and data."""
    if type(penalty) is L1:
        flags = backend.asarray(np.array([penalty.positive, penalty.affine], np.float32))
        return digest_of(backend, flags, *([] if penalty.weights is None else [penalty.weights]))
    blocks, digests = slices(X.shape[0], backend.sizes.dense_rows(X.shape[0])), ""
    for parts in [[rows] for rows in blocks] if prox.is_separable(penalty) else [blocks]:
        answers = backend.read(*map(backend.detach, _trial(backend, penalty, X, parts)))
        for rows in slices(len(answers[0]), blocks[0].stop):
            digests += str(digest_of(_HOST, *(np.atleast_1d(x)[rows] for x in answers)))
    return digest_of(_HOST, np.frombuffer(digests.encode(), np.uint8))


def _trial(backend: Backend, penalty: Penalty, X: Array, parts: list[slice]) -> tuple[Array, Array]:
    """Return the prox of some random rows, and its value. Each must be finite, and of its shape."""
    rows, n = backend.arange(X.shape[0])[parts[0].start : parts[-1].stop], X.shape[0]
    draws = (((x.stop - x.start, n), np.random.default_rng(x.start)) for x in parts)
    V = backend.join([uniform(backend, shape, X, rng) for shape, rng in draws]) * 4
    step = backend.zeros((rows.shape[0], 1), X) + 1e-3

    def check(method: str, found: Any, *shapes: tuple[int, ...]) -> Array:
        shape = getattr(found, "shape", None)
        if backend_of(found).name != backend.name or shape is None or tuple(shape) not in shapes:
            raise ValueError(
                f"penalty.{method} must return an array of its input's library with shape "
                f"{shapes[0]}, got a {type(found).__name__} with shape {tuple(shape or ())}."
            )
        if not np.isfinite(backend.read(backend.detach(found))[0]).all():
            raise ValueError(f"penalty.{method} gave NaN or infinity for finite input.")
        return found

    C = check("prox", penalty.prox(V, step, rows + 0), tuple(V.shape))
    shapes = [(rows.shape[0],)] + [()] * (not prox.is_separable(penalty))
    return C, check("value", penalty.value(C + 0, rows), *shapes)
