"""Labels that change seldom along a sequence.

Cuts of graphs give each row a few rough labels, such as a pose in a video. A cluster is a
distribution over those, and a change of label has a price. The sequence is cut into its best
segments, those are merged until K clusters are left, and dynamic programming then moves each
boundary to its row.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

_GRID = 400  # places at which the first segments may end
_ENOUGH = 0.75  # of what any number of segments explains
_PRICE = 0.1  # of a change, as a fraction of what two segments explain
_UNORDERED = 0.6  # of what the first cut explains, below which the order misleads
_POLISHES, _PRIOR = 5, 0.1


def segment(cuts: Sequence[np.ndarray], n_clusters: int) -> np.ndarray:
    """Return labels from several partitions. The first stands if the rows show no order."""
    rough = np.hstack([np.eye(labels.max() + 1)[labels] for labels in cuts]) / len(cuts)
    segments = _best_segments(rough, min(2 * n_clusters + 2, len(rough)))
    price = _PRICE * _gain(rough, segments) * 2 / max(segments.max() - 1, 1)
    labels = _merge(rough, segments, n_clusters, price)
    for _ in range(_POLISHES):
        counts = _counts(rough, labels) + _PRIOR
        moved = _likeliest(rough @ np.log(counts / counts.sum(axis=1, keepdims=True)).T, price)
        if len(np.unique(moved)) < n_clusters or (moved == labels).all():
            break
        labels = moved
    ordered = _gain(rough, labels) > _UNORDERED * _gain(rough, cuts[0])
    return labels if ordered else cuts[0]


def _counts(rough: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.asarray(np.eye(labels.max() + 1)[labels].T @ rough)


def _likelihood(counts: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of counts under their own frequencies, along the last axis."""
    totals = counts.sum(axis=-1)
    return np.asarray(xlogy(counts, counts).sum(axis=-1) - xlogy(totals, totals))


def _gain(rough: np.ndarray, labels: np.ndarray) -> float:
    return float(_likelihood(_counts(rough, labels)).sum() - _likelihood(rough.sum(axis=0)))


def _best_segments(rough: np.ndarray, least: int) -> np.ndarray:
    """Return each row's segment. There are over `least` if so few would miss most changes."""
    n = len(rough)
    ends = np.unique(np.linspace(0, n, max(_GRID, 2 * least) + 1).astype(int))
    sums = np.r_[np.zeros_like(rough[:1]), rough.cumsum(axis=0)][ends]
    fits = np.full((len(ends), len(ends)), -np.inf)  # from each end to each later one
    for i, start in enumerate(sums):
        fits[i, i + 1 :] = _likelihood(np.maximum(sums[i + 1 :] - start, 0))
    best, gains, starts = fits[0], [0.0], []
    for count in range(2, len(ends)):
        extended = best[:, None] + fits
        if count > least and extended[:, -1].max() - best[-1] < np.log(n):
            break
        starts.append(extended.argmax(axis=0))
        best = extended.max(axis=0)
        gains.append(best[-1] - fits[0, -1])
    count = max(least, int(np.searchsorted(gains, _ENOUGH * gains[-1])) + 1)
    borders = [len(ends) - 1]
    for start in reversed(starts[: count - 1]):
        borders.append(start[borders[-1]])
    return np.searchsorted(ends[borders[::-1]], np.arange(n), side="right")


def _merge(rough: np.ndarray, segments: np.ndarray, n_clusters: int, price: float) -> np.ndarray:
    """Join the pair that loses least, counting the changes of label that it saves."""
    counts, groups = _counts(rough, segments), np.arange(segments.max() + 1)
    joined = np.stack([_likelihood(row + counts) for row in counts])
    for _ in range(len(groups) - n_clusters):
        own, touching = _likelihood(counts), np.zeros(joined.shape)
        np.add.at(touching, (groups[1:], groups[:-1]), price)
        gains = joined - own - own[:, None] + touching + touching.T
        live = np.isin(np.arange(len(own)), groups)
        gains[np.tril(np.ones(gains.shape, bool)) | ~live | ~live[:, None]] = -np.inf
        kept, gone = np.unravel_index(gains.argmax(), gains.shape)
        groups[groups == gone] = kept
        counts[kept] += counts[gone]
        joined[kept] = joined[:, kept] = _likelihood(counts[kept] + counts)
    return np.asarray(np.unique(groups, return_inverse=True)[1][segments])


def _likeliest(logs: np.ndarray, price: float) -> np.ndarray:
    """Return the labels with the largest sum of `logs`, less `price` for each change.

    Each pass allows one more change, for all rows at once.
    """
    sums = np.r_[np.zeros_like(logs[:1]), logs.cumsum(axis=0)]
    best = sums.max(axis=1)  # of the rows before each place
    while True:
        entering = np.r_[0, best[1:] - price][:, None] - sums
        ending = np.maximum.accumulate(entering, axis=0)[:-1] + sums[1:]
        if (ending.max(axis=1) <= best[1:] + 1e-9).all():
            break
        best[1:] = ending.max(axis=1)
    labels, stop = np.zeros(len(logs), int), len(logs)
    while stop:
        label = ending[stop - 1].argmax()
        start = int(entering[:stop, label].argmax())
        labels[start:stop], stop = label, start
    return labels
