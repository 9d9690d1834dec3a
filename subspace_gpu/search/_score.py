"""One score for any partition, without labels, so that cuts, views and mixtures compete alike."""

from collections.abc import Sequence

import numpy as np

from ..subspaces import evidence_of, flat_dimension
from ._candidates import Candidate
from ._data import SearchData
from ._graphs import Source

_FREE = 0.03  # a normalised cut that hardly counts
_BALANCE, _BALANCE_OF_SUBSPACES = 1.5, 0.4
_FLATNESS, _LEAST_RANK = 4.0, 8


def ranked(
    data: SearchData, judges: Sequence[Source], candidates: Sequence[Candidate], K: int
) -> list[Candidate]:
    """Score the candidates, and put the best first. The same partition gets the same score."""
    groups: dict[bytes, list[Candidate]] = {}
    for candidate in candidates:
        if not candidate.error:
            groups.setdefault(candidate.labels.tobytes(), []).append(candidate)
    if groups:
        scores = _scores(data, judges, [group[0].labels for group in groups.values()], K)
        for group, score in zip(groups.values(), scores, strict=True):
            head_start = max(c.source.head_start if c.source else 0.0 for c in group)
            for candidate in group:
                candidate.score = float(score) + head_start
    # Rounded, so that the order of the list and not of the last bits settles a tie.
    return sorted(candidates, key=lambda c: np.inf if c.error else -round(c.score, 2))


def _scores(
    data: SearchData, judges: Sequence[Source], partitions: Sequence[np.ndarray], K: int
) -> np.ndarray:
    votes = [2 if judge.head_start else 1 for judge in judges]
    cuts = [np.log(_normalised_cuts(judge, partitions, K) + _FREE) for judge in judges]
    cost = np.average(cuts, axis=0, weights=votes) if judges else 0.0

    partitions, products = [labels[data.points.kept] for labels in partitions], data.products(True)
    evidence = evidence_of(products, partitions, affine=True)
    flatness = (evidence - evidence.max()) / max(data.rank, _LEAST_RANK)

    # Cutting off a few samples is always cheap, unless the clusters are true subspaces.
    sizes = np.stack([np.bincount(labels, minlength=K) for labels in partitions])
    balance = np.log(np.maximum(sizes, 0.5) * K / sizes[0].sum()).mean(axis=1)
    dimension = flat_dimension(products, partitions[evidence.argmax()], affine=True)
    flat = dimension is not None and dimension <= products.Y.shape[1] / 2
    weight = _BALANCE_OF_SUBSPACES if flat else _BALANCE
    return np.asarray(weight * balance + _FLATNESS * flatness - cost)


def _normalised_cuts(judge: Source, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """For each partition, the share of a cluster's edges that leave it, in the mean."""
    tables = judge.solved.graph.between([labels[judge.samples.kept] for labels in partitions])
    kept = [np.diag(table) / np.maximum(table.sum(axis=1), 1e-300) for table in tables]
    return np.array([1 - shares.sum() / K for shares in kept])
