"""The loop for a block of rows that are problems of their own, and leave as they converge.

The block is a stack of matrices with one row each, so a `Method` serves it unchanged. It stops on
the sum of its rows' errors over the sum of their scales, which for duality gaps is the relative
gap of the whole block. If every block is within `tol`, then so is the whole.
"""

from typing import Any

import numpy as np

from ...backends import Array, Backend
from ...execution import progress_bar
from ._loop import Loop, Method

_WORTH_MOVING = 0.9  # the open share of a block below which copying those rows out saves time


def run_rows(backend: Backend, method: Method, loop: Loop) -> tuple[list[Array], np.ndarray]:
    """Return the answer, and the block's summed errors and scales at each review.

    A row's answer is that of the first review that finds it within `tol`, or else of the last.
    """
    first = method.answer(method.state)
    count, tol = first[0].shape[0], max(loop.tol, method.floor)
    # Rows that have finished, but are still in the stack, write to a spare row.
    answers = [backend.zeros((count + 1, *part.shape[1:]), part) for part in first]
    places, finished, sums = np.arange(count), 0.0, []
    with progress_bar(loop.verbose, method.name, None, "steps") as bar:
        for done in range(0, loop.max_iter, method.every):
            n_iter = min(done + method.every, loop.max_iter)
            method, distance = method.advanced(backend, done, n_iter)
            bar.update(n_iter - done)
            answers = _stored(
                backend, answers, backend.asarray(places), method.answer(method.state)
            )
            both = np.concatenate(distance, axis=1)  # for each row, its errors above its scales
            was_open = places < count
            sums.append(finished + both[was_open].sum(axis=0))
            open_ = was_open & np.any(both[:, 0] > tol * both[:, 1], axis=1)
            if not open_.any() or np.max(sums[-1][0] / sums[-1][1]) <= tol:
                break
            finished = finished + both[was_open & ~open_].sum(axis=0)
            places = np.where(open_, places, count)
            if backend.padded(int(open_.sum()), len(places)) <= _WORTH_MOVING * len(places):
                places, kept = places[open_], backend.asarray(np.flatnonzero(open_))
                problem, state = _among(backend, (method.problem, method.state), kept)
                method = method._replace(problem=problem, state=state)
    return [whole[:count, 0, :] for whole in answers], np.array(sums)


def joint_history(sums: list[np.ndarray], every: int, max_iter: int) -> np.ndarray:
    """Return rows of (iteration, distance) for all blocks. One that has ended keeps its sums."""
    reviews = np.arange(max(map(len, sums)))
    padded = [block[np.minimum(reviews, len(block) - 1)] for block in sums]
    total = np.sum(padded, axis=0, dtype=float)
    distances = np.max(total[:, 0] / total[:, 1], axis=1)
    return np.column_stack([np.minimum(every * (reviews + 1), max_iter), distances])


def _stored(backend: Backend, wholes: list[Array], places: Array, parts: Any) -> list[Array]:
    return [backend.set_rows(x, places, part) for x, part in zip(wholes, parts, strict=True)]


def _among(backend: Backend, tree: Any, rows: Array) -> Any:
    """Keep these problems in every stack of some nested tuples."""
    if isinstance(tree, tuple):
        parts = [_among(backend, part, rows) for part in tree]
        return tuple(parts) if type(tree) is tuple else type(tree)(*parts)
    return backend.rows(tree, rows) if getattr(tree, "ndim", 0) == 3 else tree
