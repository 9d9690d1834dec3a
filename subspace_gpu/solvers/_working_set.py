"""The batched working-set method for ℓ1 and elastic-net problems.

Each sample solves min ½‖x − cX‖² + t‖c‖₁ + (ρ/2)‖c‖², where affine with Σc = 1. A round solves
a block of them exactly on small working sets, then scans all atoms in one matrix product. The scan
gives each sample's duality gap, and the worst violators to add to its support for the next round.

All of it stays on the device. The host reads how many samples are unconverged and how large their
supports are, which decides the shapes of the batches.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from .._options import Option, warn_of_ignored
from ..backends import Array, Backend, compiled, holds_matrices
from ..execution import Execution, Runner, table_places
from . import _supports, _warm_start
from ._coding import (
    checkpoint_settings,
    dictionary_of,
    groups_of,
    joined_start,
    naming,
    prepare_each,
    rows_of_each,
    rows_of_group,
    spans_of,
)
from ._driver import GAP, Driver, Iterate
from ._gradients import differentiable_sparse
from ._least_squares import least_squares
from ._objective import L1_OPTIONS, default_alpha, l1_weight, significant, squared_errors
from ._problem import Scaled, centre, in_callers_units, solver
from ._result import Result, SparseRows
from ._supports import FIRST_SET, NEW_ATOMS, Supports, Weights, queue_of
from .dictionaries import Dictionary, Picks, nearest

# A sample that is unconverged so many rounds longer than its support took to grow is too
# ill-conditioned for float32.
_SINGLE_ROUNDS = 12
# Violators added in each round. Samples that stay unconverged long have large supports, or
# violators that are all alike. The last number repeats.
_SCHEDULE = (FIRST_SET,) + (NEW_ATOMS,) * 9 + (48, 48, 96, 96, 192)
_SCHEDULE_IN_FLOAT64 = _SCHEDULE[8:]


@solver(**L1_OPTIONS)
def working_set(
    X: Any,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    tol: float = 1e-4,
    max_iter: int = 100,
    dictionary: Any = None,
    dictionary_size: int | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    differentiable: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Any:
    """Solve min ½‖X − CX‖² + reg‖C‖₁, diag C = 0, by batched working sets.

    An iteration is a round, which solves on a working set of samples and then adds those that
    violate optimality. Each sample stops on its own relative duality gap. Those that float32 cannot
    bring to `tol` are finished in float64, and then rounded.

    Parameters
    ----------
    X : array, DataFrame or SciPy sparse matrix of shape (n, p), or a list of them
        A sample in each row. The matrices of a list are independent problems of any sizes, which
        are solved in one batch. `start` is then a list too.
    {parameters}

    Returns
    -------
    result : Result, or a list of them
        Its `coefficients` are `SparseRows`.
    """
    warn_of_ignored("a given reg", alpha=alpha and reg)
    driver = Driver(backend, "The working-set solver", tol, max_iter, callback, verbose, GAP, 1)
    inputs = X, dictionary, dictionary_size, start, differentiable, execution
    return _solve(driver, *inputs, alpha=alpha or default_alpha("gaussian"), reg=reg, affine=affine)


@solver(
    alpha=Option(
        """The weight of the fit, so a higher value gives more nonzeros. It is γᵢ as a multiple of
        the least that gives sample i any coefficient, and must be above 1. With r = 0 it is γ
        itself.""",
        above=0,
    ),
    l1_ratio=Option(
        """The fraction r of the ℓ1 term, from 0 to 1. Lower values connect each subspace better,
        with more nonzeros. At 0, C is dense and needs n × n memory.""",
        least=0,
        most=1,
    ),
)
def elastic_net(
    X: Any,
    *,
    alpha: float = 20.0,
    l1_ratio: float = 0.9,
    tol: float = 1e-4,
    max_iter: int = 100,
    dictionary: Any = None,
    dictionary_size: int | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    differentiable: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Any:
    """Solve min r‖c‖₁ + ((1 − r)/2)‖c‖² + (γᵢ/2)‖xᵢ − cX‖², cᵢ = 0, by batched ORGEN.

    Here γᵢ = alpha·r / maxⱼ≠ᵢ |xᵢ·xⱼ|. It stops as `working_set` does. The result's `objective` is
    the sum over the samples, and its `reg` has 1/γᵢ for each.

    Parameters
    ----------
    X : array, DataFrame or SciPy sparse matrix of shape (n, p), or a list of them
        As for `working_set`.
    {parameters}

    Returns
    -------
    result : Result, or a list of them
        Its `coefficients` are `SparseRows`, or at r = 0 an array of shape (n, n).

    References
    ----------
    You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net
    subspace clustering", CVPR 2016, doi:10.1109/CVPR.2016.426, arXiv:1605.02633.
    """
    check_elastic_net(alpha, l1_ratio, dictionary=dictionary, dictionary_size=dictionary_size)
    if l1_ratio:
        driver = Driver(backend, "The working-set solver", tol, max_iter, callback, verbose, GAP, 1)
        inputs = X, dictionary, dictionary_size, start, differentiable, execution
        return _solve(driver, *inputs, alpha=alpha, l1_ratio=l1_ratio)
    unused = {"tol": tol != 1e-4, "max_iter": max_iter != 100, "start": start is not None}
    warn_of_ignored("l1_ratio=0, which has a closed form", **unused, callback=callback)

    def ridge(X: Any) -> Result:
        result = least_squares(X, reg=1 / alpha, differentiable=differentiable, backend=backend)
        reg = np.full(result.coefficients.shape[0], 1 / alpha)
        return replace(result, gap=0.0, reg=reg, objective=result.objective * alpha / 2)

    return list(map(ridge, X)) if holds_matrices(X) else ridge(X)


def check_elastic_net(alpha: float, l1_ratio: float, **for_sparse_codes: Any) -> None:
    if l1_ratio and alpha <= 1:
        raise ValueError(f"alpha={alpha:g} makes every coefficient zero: it must be above 1.")
    for name, value in for_sparse_codes.items():
        if not l1_ratio and value is not None:
            raise ValueError(f"{name} needs sparse coefficients: give l1_ratio > 0.")


def _rounds(
    dictionary: Dictionary,
    weights: Weights,
    table: Supports,
    unconverged: Array,
    schedule: Sequence[int],
    affine: bool,
    tol: float,
    patience: int = 2**30,
    may_warm_start: bool = False,
) -> Generator[Supports, None, Supports]:
    """Yield the table after each round, until no sample is left that more rounds would help."""
    backend = dictionary.backend
    queue = first = queue_of(backend, table, unconverged)
    counts = (min(k, dictionary.n_atoms - 1) for k in chain(schedule, repeat(schedule[-1])))
    for k, following in pairwise(counts):
        before = _warm_start.sizes_and_gaps(backend, table) if may_warm_start else None
        # Solve on each support and its k worst violators. Then scan for the next ones.
        table = _supports.solve(dictionary, weights, table, queue, k, affine, tol)
        queue = queue_of(backend, table, unconverged)
        table = _supports.scan(dictionary, weights, table, queue, following, affine)
        unconverged = _supports.unconverged(backend, table, unconverged, tol, patience)
        queue = queue_of(backend, table, unconverged)
        yield table
        if not queue.count:
            break
        fraction = queue.count / first.count
        if may_warm_start and _warm_start.pays(dictionary, before, table, unconverged, fraction):
            table = _warm_start.by_admm(dictionary, weights, table, queue, following, affine)
            queue, may_warm_start = queue_of(backend, table, unconverged), False
    return table


def _iterates(
    dictionary: Dictionary,
    weights: Weights,
    closest: Picks,
    start: SparseRows | None,
    affine: bool,
    tol: float,
    rows: range,
) -> Iterator[Iterate]:
    """Yield a block's rounds, first in the data's type and then in float64."""
    backend, gaps = dictionary.backend, list[Array]()
    diagonal = dictionary.samples_at(table_places(backend, rows))
    real = backend.arange(diagonal.shape[0]) < len(rows)
    can_refine = backend.itemsize(weights.l1) == 4 and backend.has_float64

    def tables() -> Iterator[Supports]:
        table = _supports.first_table(dictionary, weights, closest, start, diagonal, real, affine)
        # The first round only scans a user's start, which may be optimal already.
        schedule = _SCHEDULE if start is None else (0, *_SCHEDULE[1:])
        limits = _SINGLE_ROUNDS if can_refine else 2**30, _warm_start.is_possible(dictionary)
        table = yield from _rounds(dictionary, weights, table, real, schedule, affine, tol, *limits)
        if can_refine:  # the driver has found some gap above tol
            table, left = _supports.for_float64(backend, table, real, tol, len(gaps))
            precise = dictionary.in_float64, weights.in_float64(backend)
            yield from _rounds(*precise, table, left, _SCHEDULE_IN_FLOAT64, affine, tol)

    def variables(table: Supports) -> list[Array]:
        width = _supports.support_width(backend, queue_of(backend, table, real).size_at(0))
        padded = gaps + gaps[-1:] * (backend.padded_size(len(gaps), "rounds") - len(gaps))
        return _variables(backend, table, padded, weights.l1, count=len(rows), width=width)

    for table in tables():
        gaps.append(_gaps(backend, table.gap, real, weights.l1))
        yield Iterate(partial(variables, table), partial(_worst, backend, gaps[-1]))


@compiled
def _gaps(backend: Backend, gap: Array, real: Array, like: Array) -> Array:
    """Return a copy, as the next round overwrites the table."""
    return backend.xp.astype(backend.xp.where(real[:, None], gap, 0.0), like.dtype)


@compiled
def _worst(backend: Backend, gaps: Array) -> Array:
    worst = backend.xp.max(gaps, axis=0)
    return backend.xp.stack([worst, backend.xp.ones_like(worst)])


@compiled
def _variables(
    backend: Backend, table: Supports, gaps: list[Array], like: Array, *, count: int, width: int
) -> list[Array]:
    """Return each sample's atoms, coefficients, gaps and rounds. Checkpoints store these arrays."""
    values = backend.xp.astype(table.values[:count, :width], like.dtype)
    history = backend.xp.concat(gaps, axis=1)[:count, :]
    return [table.indices[:count, :width], values, history, table.rounds[:count, 0]]


def _solve(
    driver: Driver,
    X: Any,
    atoms: Any,
    size: int | None,
    start: Any,
    differentiable: bool,
    execution: Execution | None,
    **model: Any,
) -> Any:
    """Solve one problem, or a list of them in groups. `model` has the options of `_weights`."""
    backend, affine, results = driver.backend, model.get("affine", False), {}
    if holds_matrices(X) and (driver.callback or getattr(execution, "checkpoint", None)):
        raise ValueError("A callback or a checkpoint follows one problem, and X is a list of them.")
    problems, starts = prepare_each(backend, X, atoms, size, start)
    for places in groups_of(backend, problems, size, execution):
        group, begun = [problems[i] for i in places], [starts[i] for i in places]
        settings = model | checkpoint_settings(backend, group[0], begun[0], size, execution)
        settings |= (
            {"model": "l1", "scale": group[0].scale} if "reg" in model else {"model": "elastic_net"}
        )
        with driver.runner(rows_of_group(group), execution, **settings) as runner:
            group = [centre(backend, data) for data in group] if affine else group
            dictionary = dictionary_of(runner, group, size, affine)
            closest, weights = _weights(
                runner, dictionary, dict(zip(places, group, strict=True)), **model
            )
            first = joined_start(backend, group, begun)
            iterates = partial(_iterates, dictionary, weights, closest, first, affine, driver.tol)
            split = partial(_split, dictionary, group, weights, model.get("l1_ratio"))
            so_far = driver.callback and (lambda *arrays, split=split: next(split(*arrays))[0])
            found = runner.run("coefficients", partial(driver.run, iterates, so_far))
        for place, data, (result, history, ridge) in zip(places, group, split(*found), strict=True):
            if differentiable:
                given = X if place is None else X[place], atoms
                C = differentiable_sparse(backend, given, data, result.coefficients, ridge, affine)
                result = replace(result, coefficients=C)
            results[place] = driver.report(result, history)
    driver.warn_if_unconverged(max(results.values(), key=lambda result: result.gap or 0.0))
    return [results[place] for place in problems] if holds_matrices(X) else results[None]


def _weights(
    runner: Runner,
    dictionary: Dictionary,
    problems: Mapping[int | None, Scaled],
    alpha: float,
    reg: float | None = None,
    affine: bool = False,
    l1_ratio: float | None = None,
) -> tuple[Picks, Weights]:
    """Return each sample's first working set, and its weights.

    Each sample has its own with an `l1_ratio`, or with `alpha` and a dictionary.
    """
    backend, group = runner.backend, list(problems.values())
    sizes, lambda_max = dictionary.squared_norms[: dictionary.n_samples], None
    if not (affine and reg):
        closest = nearest(runner, dictionary, 1 if affine else FIRST_SET)
        lambda_max = significant(backend, closest.scores[:, 0], sizes)
    if l1_ratio is not None:
        ridge = (1 - l1_ratio) / l1_ratio * group[0].gain  # a problem with a gain is alone
        return closest, _weights_of_each(backend, lambda_max, sizes, alpha, ridge)
    if affine:
        closest = nearest(runner, dictionary, FIRST_SET, "euclidean")
    if not reg and group[0].has_dictionary and runner.pin("weight_of_each", True):
        return closest, _weights_of_each(backend, lambda_max, sizes, alpha, 0.0)
    l1 = np.empty((dictionary.n_samples, 1), f"f{backend.itemsize(sizes)}")
    lambda_max = None if lambda_max is None else backend.read(lambda_max)[0]
    for (place, data), span in zip(problems.items(), spans_of(group), strict=True):
        weight = reg and data.weight(reg)
        if lambda_max is not None:
            with naming(place):
                weight = l1_weight(lambda_max[span], alpha, weight, affine or data.has_dictionary)
        l1[span] = runner.pin("weight", weight or 0.0)
    return closest, Weights(backend.asarray(l1), backend.asarray(0 * l1), sizes[:, None])


@compiled
def _weights_of_each(
    backend: Backend, lambda_max: Array, sizes: Array, alpha: float, ridge: float
) -> Weights:
    """Any weight leaves a sample that is orthogonal to all others alone."""
    l1 = backend.xp.where(lambda_max > 0, lambda_max / alpha, 1.0)[:, None]
    return Weights(l1, l1 * ridge, sizes[:, None])


def _split(
    dictionary: Dictionary,
    group: Sequence[Scaled],
    weights: Weights,
    l1_ratio: float | None,
    *arrays: Array,
) -> Iterator[tuple[Result, np.ndarray, Array]]:
    """Yield each problem's result in the caller's units, its history, and its ridges."""
    backend = dictionary.backend
    rows = rows_of_each(backend, group, *dictionary.by_sample(arrays), *weights[:2])
    for data, (indices, values, gaps, rounds, l1, ridge) in zip(group, rows, strict=True):
        summary = _summary(backend, values, gaps, rounds, l1, ridge)
        (penalty, over_weights, mean_iter, n_iter, *worst), l1 = backend.read(summary, l1[:, 0])
        C, l1 = SparseRows(indices, values), l1.astype(float)
        losses = squared_errors(backend, data, C) / 2
        result = Result(coefficients=C, mean_iter=float(mean_iter))
        if l1_ratio is None:
            reg = l1 if l1.min() < l1.max() else float(l1[0])
            result = replace(result, reg=reg, objective=float(losses.sum() + penalty))
            result = in_callers_units(result, data)
        else:  # its objective is divided by each sample's weight
            result = in_callers_units(replace(result, reg=l1 / l1_ratio), data)
            objective = float(np.sum(losses / l1) + over_weights) * l1_ratio * data.gain
            result = replace(result, objective=objective)
        yield result, np.array(list(enumerate(worst[: int(n_iter)], 1)), float), ridge


@compiled
def _summary(
    backend: Backend, values: Array, gaps: Array, rounds: Array, l1: Array, ridge: Array
) -> Array:
    """Return Σ penalty and Σ penalty/t, the mean and most rounds, and each round's worst gap."""
    xp, sizes = backend.xp, backend.xp.abs(values)
    last = backend.take(gaps, rounds[:, None] - 1)  # which a sample keeps once it has finished
    gaps = xp.where(backend.arange(gaps.shape[1]) < rounds[:, None], gaps, last)
    rounds = xp.astype(rounds, gaps.dtype)
    penalties = xp.vecdot(sizes, l1 + ridge / 2 * sizes)
    sums = [xp.sum(penalties), xp.sum(penalties / l1[:, 0]), xp.mean(rounds), xp.max(rounds)]
    return xp.concat([xp.stack(sums), xp.max(gaps, axis=0)])
