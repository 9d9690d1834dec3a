"""One score for any partition, without labels, so that cuts, views and mixtures compete alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..models import LeastSquares, LowRank, Solution, Sparse
from ..subspaces import evidence_of, flat_dimension
from ._candidates import Candidate
from ._points import Points

_FREE = 0.03  # added to a normalised cut; if lower, cuts that are all nearly free decide the score
# The weights of even sizes, for any clusters and for true subspaces, and of flatness, against cuts.
_BALANCE, _BALANCE_OF_SUBSPACES = 1.5, 0.4
_FLATNESS, _LEAST_RANK = 4.0, 8
# Graphs of near neighbours resemble each other, and would outvote the few that part subspaces which
# lie close together. So those count twice, and their partitions get a head start in the score.
_HEAD_STARTS: dict[type, float] = {LeastSquares: 0.15, LowRank: 0.15, Sparse: 0.4}


def ranked(points: Points, candidates: Sequence[Candidate], K: int) -> list[Candidate]:
    """Score the candidates, and return them best first. Equal partitions get equal scores."""
    groups: dict[bytes, list[Candidate]] = {}
    for candidate in candidates:
        if not candidate.error:
            groups.setdefault(candidate.labels.tobytes(), []).append(candidate)
    if groups:
        partitions = [group[0].labels for group in groups.values()]
        scores = _shape_scores(points, partitions, K) - _cut_costs(candidates, partitions, K)
        for group, score in zip(groups.values(), scores, strict=True):
            head_start = max(_HEAD_STARTS.get(type(c.model), 0.0) for c in group)
            for candidate in group:
                candidate.score = float(score) + head_start
    # Rounded, so that the order of the list and not of the last bits settles a tie.
    return sorted(candidates, key=lambda c: np.inf if c.error else -round(c.score, 2))


def _cut_costs(candidates: Sequence[Candidate], partitions: Sequence[np.ndarray], K: int) -> Any:
    """Return each partition's mean log normalised cut over all the candidates' graphs."""
    graphs = {
        id(c.partition.solution): (c.partition.solution, 1 + (type(c.model) in _HEAD_STARTS))
        for c in candidates
        if c.partition and c.partition.solution
    }
    if not graphs:
        return 0.0
    solutions, votes = zip(*graphs.values(), strict=True)
    cuts = [np.log(_normalised_cuts(solution, partitions, K) + _FREE) for solution in solutions]
    return np.average(cuts, axis=0, weights=votes)


def _normalised_cuts(solution: Solution, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """Return for each partition the share of a cluster's edges that leave it, in the mean."""
    tables = solution.graph.between([labels[solution.samples.kept] for labels in partitions])
    kept = [np.diag(table) / np.maximum(table.sum(axis=1), 1e-300) for table in tables]
    return np.array([1 - shares.sum() / K for shares in kept])


def _shape_scores(points: Points, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """Return how even each partition's sizes are, and how near its clusters lie to subspaces."""
    partitions = [labels[points.samples.kept] for labels in partitions]
    products = points.products(affine=True)
    evidence = evidence_of(products, partitions, affine=True)
    flatness = (evidence - evidence.max()) / max(points.rank, _LEAST_RANK)

    # Cutting off a few samples is always cheap, unless the clusters are true subspaces.
    sizes = np.stack([np.bincount(labels, minlength=K) for labels in partitions])
    balance = np.log(np.maximum(sizes, 0.5) * K / sizes[0].sum()).mean(axis=1)
    dimension = flat_dimension(products, partitions[evidence.argmax()], affine=True)
    flat = dimension is not None and dimension <= products.Y.shape[1] / 2
    weight = _BALANCE_OF_SUBSPACES if flat else _BALANCE
    return np.asarray(weight * balance + _FLATNESS * flatness)
