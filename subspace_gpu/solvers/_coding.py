"""What the block solvers are given: one matrix or a list of them, over itself or other atoms.

The problems of a *group* are solved as one, with their samples numbered through.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.sparse import issparse, vstack

from ..backends import Array, Backend, backend_of, compiled, holds_matrices
from ..execution import Execution, Runner, digest_of, join_batches, to_width
from ..prox import leading
from ._objective import without_far_rows
from ._problem import Scaled, prepare, sparse_start
from ._result import SparseRows
from .dictionaries import (
    Dictionary,
    GivenDictionary,
    SparseGivenDictionary,
    StackedDictionary,
    make_dictionary,
)

Place = int | None  # of a problem in the user's list, if there is one

_WIDEST_START = 512  # nonzeros in a row; pivots would take longer to drop more than to find them


def prepare_one(
    backend: Backend, X: Any, atoms: Any, size: int | None, start: Any
) -> tuple[Scaled, SparseRows | None]:
    """Return a problem and its start. `size` is that of its local dictionaries."""
    if atoms is not None and size is not None:
        raise ValueError("dictionary_size chooses among the samples, so it takes no dictionary.")
    is_followed = any(backend_of(x).needs_gradient(x) for x in (X, atoms))
    data = prepare(backend, X, atoms, sparse=not is_followed)
    return data, sparse_start(backend, start, data, min(2 * data.X.shape[1], _WIDEST_START))


def prepare_each(
    backend: Backend, X: Any, atoms: Any, size: int | None, start: Any
) -> tuple[dict[Place, Scaled], dict[Place, SparseRows | None]]:
    """Return the problems and the starts of one matrix, or of a list."""
    given: dict[Place, tuple[Any, Any]] = {None: (X, start)}
    if holds_matrices(X):
        each = [None] * len(X) if start is None else start
        if type(each) not in (list, tuple) or len(each) != len(X):
            raise ValueError(
                f"start must be a list with an entry for each of X's {len(X)} matrices."
            )
        given = dict(enumerate(zip(X, each, strict=True)))
    problems, starts = {}, {}
    for place, (matrix, first) in given.items():
        with naming(place):
            if first is None and start is not None:
                raise ValueError("start has no entry. Give zeros to begin from nothing.")
            problems[place], starts[place] = prepare_one(backend, matrix, atoms, size, first)
    return problems, starts


@contextmanager
def naming(place: Place) -> Iterator[None]:
    """Say in an error which matrix of a list it is about."""
    try:
        yield
    except ValueError as error:
        if place is not None:
            error.args = (f"In matrix {place} of the list: {error}",)
        raise


def groups_of(
    backend: Backend,
    problems: Mapping[Place, Scaled],
    size: int | None,
    execution: Execution | None,
) -> Iterator[list[Place]]:
    """Yield problems of one type whose products fit the cache together. Large ones go alone."""
    group: list[Place] = []
    room = (execution or Execution()).cache_size * 2**20
    rows = {place: data.X.shape[0] for place, data in problems.items()}
    for place in sorted(problems, key=lambda i: (backend.itemsize(problems[i].X), rows[i])):
        data, n = problems[place], rows[place]
        if (
            issparse(data.X)
            or data.has_dictionary
            or n > (size or n)
            or n * n > backend.sizes.scores
        ):
            yield [place]
            continue
        needed = (n + sum(rows[i] for i in group)) * n * backend.itemsize(data.X)
        if group and (problems[group[0]].X.dtype != data.X.dtype or needed > room):
            yield group
            group = []
        group.append(place)
    if group:
        yield group


def spans_of(group: Sequence[Scaled]) -> list[slice]:
    """Return the samples of each problem."""
    ends = accumulate((data.X.shape[0] for data in group), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


def rows_of_group(group: Sequence[Scaled]) -> Array:
    """Return what a runner needs of the samples. Only a checkpoint, of one problem, reads them."""
    return group[0].X if len(group) == 1 else np.empty((spans_of(group)[-1].stop, 0))


def checkpoint_settings(
    backend: Backend,
    data: Scaled,
    start: SparseRows | None,
    size: int | None,
    execution: Execution | None,
) -> dict[str, Any]:
    """Return what a checkpoint keeps of the inputs other than X."""
    if execution is None or execution.checkpoint is None:
        return {}
    atoms = [digest_of(backend, data.atoms), data.gain] if data.has_dictionary else None
    return {"dictionary_size": size, "start": digest_of(backend, *start or ()), "dictionary": atoms}


def dictionary_of(
    runner: Runner, group: Sequence[Scaled], size: int | None, affine: bool = False
) -> Dictionary:
    backend, (first, *others) = runner.backend, group
    if others:
        return StackedDictionary(backend, [data.X for data in group])
    if first.has_dictionary:
        both, n, cache_size = [first.X, first.atoms], first.X.shape[0], runner.execution.cache_size
        if issparse(first.X):
            return SparseGivenDictionary(backend, vstack(both, "csr"), n, cache_size, affine)
        return GivenDictionary(backend, backend.join(both), n, cache_size)
    return make_dictionary(
        runner, first.X, size, "euclidean" if affine else "angle", centred=affine
    )


def _first_atom(data: Scaled, span: slice) -> int:
    return int(span.stop if data.has_dictionary else span.start)


def joined_start(
    backend: Backend, group: Sequence[Scaled], starts: Sequence[SparseRows | None]
) -> SparseRows | None:
    """Return the starts as one, with the atoms numbered as in the group's dictionary."""
    spans = spans_of(group)
    parts: list[Sequence[Array]] = []
    for data, start, span in zip(group, starts, spans, strict=True):
        if start is not None:
            start = start._replace(values=start.values / data.gain)
            indices, values = without_far_rows(backend, data, start)
            parts.append((indices + _first_atom(data, span), values))
    return SparseRows(*join_batches(backend, parts, count=spans[-1].stop)) if parts else None


def start_of_block(
    dictionary: Dictionary, start: SparseRows, diagonal: Array, k: int
) -> SparseRows:
    """Return the k largest coefficients that these samples may have. Their own index pads them."""
    backend, xp = dictionary.backend, dictionary.backend.xp
    atoms, c = (backend.rows(x, diagonal[:, 0]) for x in start)
    c = xp.where(dictionary.offers(diagonal, atoms), c, 0.0)
    largest = leading(backend, c, xp.abs(c), min(k, c.shape[1]), atoms)
    atoms, c = (to_width(backend, x, k) for x in largest)
    return SparseRows(xp.where(c != 0, atoms, diagonal), c)


def rows_of_each(
    backend: Backend, group: Sequence[Scaled], *arrays: Array
) -> Iterator[Sequence[Array]]:
    """Yield each problem's rows of these arrays. The first has atoms, which get its own numbers."""
    for data, span in zip(group, spans_of(group), strict=True):
        if len(group) == 1 and not data.has_dictionary:
            yield arrays
        else:
            numbers = span.start, _first_atom(data, span), data.atoms.shape[0]
            yield _renumber(backend, arrays, *numbers, count=data.X.shape[0])


@compiled
def _renumber(
    backend: Backend, arrays: Sequence[Array], start: int, first: int, n_atoms: int, *, count: int
) -> list[Array]:
    indices, *others = (backend.rows(x, start + backend.arange(count)) for x in arrays)
    return [backend.clip(indices - first, 0, n_atoms - 1), *others]  # clipped for the padding
