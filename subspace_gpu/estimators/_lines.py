"""Lines through the origin. A linear model takes all the rows of one for a single sample."""

import numpy as np

from ..backends import Array, Backend, backend_of, to_host
from ..samples import Samples, row_lengths, rows_of
from ..solvers import distances_from_span

_FEWEST = 3  # rows on a line
_MOST_OTHERS = 1000  # that it is compared with


def find_lines(backend: Backend, X: Array, samples: Samples) -> np.ndarray:
    """Return the samples that stand for a line: multiples of a row that lies in no other subspace.

    Such a row is far further from the span of a few others than ordinary rows are. Multiples of an
    ordinary row, and exact copies of any, are no line.
    """
    origins, present = samples.origins, samples.ratios != 0
    is_repeated = np.bincount(origins[present], minlength=len(samples.kept)) >= _FEWEST
    if not is_repeated.any() or np.sum(~is_repeated) < 4:
        return np.zeros(0, int)
    with backend_of(X).scope():
        factors = to_host(row_lengths(X)) * np.sign(samples.ratios)
    differs = present & ~np.isclose(factors, factors[samples.kept][origins], 1e-4, 0)
    repeated = np.flatnonzero(is_repeated & np.isin(range(len(is_repeated)), origins[differs]))
    if not len(repeated):
        return repeated
    others = np.random.default_rng(0).permutation(np.flatnonzero(~is_repeated))[:_MOST_OTHERS]
    ordinary, atoms = np.split(others, [len(others) // 4])
    rows, atoms = (rows_of(backend, samples.X, x) for x in (np.r_[repeated, ordinary], atoms))
    is_line = np.zeros(len(repeated), bool)
    for count in (1, 2, 4, 8):  # the subspaces' dimensions are unknown
        own, usual = np.split(distances_from_span(backend, rows, atoms, count), [len(repeated)])
        is_line |= own > 3 * np.quantile(usual, 0.9) + backend.eps(samples.X) ** 0.5
    return repeated[is_line]
