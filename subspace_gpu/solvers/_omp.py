"""Orthogonal matching pursuit for a block of samples at once."""

from functools import partial
from typing import Any

import numpy as np

from ..backends import Array, Backend, compiled
from ..execution import Execution, Runner, in_batches
from ._coding import checkpoint_settings, dictionary_of, prepare_one, rows_of_each
from ._l0 import N_NONZERO
from ._objective import squared_errors
from ._problem import Scaled, in_callers_units, solver
from ._result import Result, SparseRows
from .dictionaries import Dictionary, Query, residual_of


@solver(n_nonzero=N_NONZERO)
def omp(
    X: Any,
    *,
    n_nonzero: int = 10,
    dictionary: Any = None,
    dictionary_size: int | None = None,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Add the atom most correlated with the residual and refit, `n_nonzero` times.

    A sample stops early once its residual is rounding error. The result's `objective` is
    ½‖X − CX‖². Longer atoms correlate more, so scale them to one length to choose by angle.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` are `SparseRows`.
    """
    data, _ = prepare_one(backend, X, dictionary, dictionary_size, None)
    m = data.atoms.shape[0] + data.has_dictionary
    k = min(n_nonzero, m - 1, (dictionary_size or m) - 1)
    settings = checkpoint_settings(backend, data, None, dictionary_size, execution)
    with Runner(
        backend, data.X, execution, verbose, model="omp", n_nonzero=k, **settings
    ) as runner:
        atoms = dictionary_of(runner, [data], dictionary_size)
        task = partial(in_batches, backend, partial(_pursue, atoms, k), size=atoms.batch_size)
        found = runner.run("coefficients", task)
    C = SparseRows(*next(rows_of_each(backend, [data], *atoms.by_sample(found))))
    objective = float(squared_errors(backend, data, C).sum()) / 2
    return in_callers_units(Result(coefficients=C, n_iter=k, objective=objective), data)


def distances_from_span(backend: Backend, X: Array, atoms: Array, count: int) -> np.ndarray:
    """Return each row's distance from the span of so many of the atoms, chosen greedily."""
    C = omp(X, dictionary=atoms, n_nonzero=count, backend=backend).coefficients
    return np.asarray(np.sqrt(squared_errors(backend, Scaled(X, atoms, 1.0), C)))


def _pursue(dictionary: Dictionary, k: int, places: Array) -> tuple[Array, Array]:
    backend, xp, diagonal = dictionary.backend, dictionary.backend.xp, dictionary.samples_at(places)
    size = backend.rows(dictionary.squared_norms, diagonal)
    support, c = xp.concat([diagonal] * k, axis=1), backend.zeros((diagonal.shape[0], k), size)
    inverse_factor = backend.zeros((diagonal.shape[0], k, k), size)
    for step in range(k):
        used = k if backend.keeps_shapes else step
        residual = residual_of(backend, diagonal, support[:, :used], c[:, :used])
        _, ((atom, score),) = dictionary.scan(Query(*residual, 1))
        support = xp.where(backend.arange(k) == step, atom, support)
        products = dictionary.inner(support, atom)[:, :, 0]
        c, inverse_factor = _extend(backend, c, inverse_factor, products, score, size, step)
    return support, c


@compiled
def _extend(
    backend: Backend, c: Array, factor: Array, products: Array, score: Array, size: Array, step: int
) -> tuple[Array, Array]:
    """Take a Gram–Schmidt step. The rows of `factor` give an orthonormal basis of the atoms."""
    xp, eps = backend.xp, backend.eps(c)
    new = xp.astype(backend.arange(c.shape[1]) == step, c.dtype)
    length = xp.sum(products * new, axis=1, keepdims=True)
    along = factor @ products[:, :, None]
    distance = length - xp.sum(along * along, axis=1)
    rounding = 8 * eps * xp.sqrt(size * length) * (1 + xp.sum(xp.abs(c), axis=1, keepdims=True))
    useful = (distance > 16 * eps * length) & (xp.abs(score) > rounding)
    norm = xp.sqrt(xp.where(useful, distance, xp.inf))
    direction = (new - (along.mT @ factor)[:, 0, :]) / norm
    return c + direction * (score / norm), factor + new[:, None] * direction[:, None, :]
