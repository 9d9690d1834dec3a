"""One score for any partition, without labels, so that cuts, views and mixtures compete alike."""

from collections.abc import Sequence

import numpy as np

from ..subspaces import evidence_of
from ._candidates import Candidate
from ._data import SearchData
from ._graphs import GLOBAL, Source

_FREE = 0.02  # a share of a graph's weight whose cutting hardly counts
_BALANCE, _FLATNESS = 1.0, 2.0
_OUTVOTED = 0.2  # the local graphs resemble each other, and would overrule the few global ones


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
            outvoted = len(judges) > 2 and any(c.model in GLOBAL for c in group)
            for candidate in group:
                candidate.score = float(score) + (_OUTVOTED if outvoted else 0.0)
    # Rounded, so that the order of the list and not of the last bits settles a tie.
    return sorted(candidates, key=lambda c: np.inf if c.error else -round(c.score, 2))


def _scores(
    data: SearchData, judges: Sequence[Source], partitions: Sequence[np.ndarray], K: int
) -> np.ndarray:
    cuts = [np.log(_shares_cut(judge, partitions) + _FREE) for judge in judges]
    partitions = [labels[data.points.kept] for labels in partitions]
    sizes = np.stack([np.bincount(labels, minlength=K) for labels in partitions])
    balance = np.log(np.maximum(sizes, 0.5) * K / sizes[0].sum()).mean(axis=1)
    evidence = evidence_of(data.products(True), partitions, affine=True)
    flatness = (evidence - evidence.max()) / data.rank
    return np.asarray(_BALANCE * balance + _FLATNESS * flatness - sum(cuts) / max(len(cuts), 1))


def _shares_cut(judge: Source, partitions: Sequence[np.ndarray]) -> np.ndarray:
    tables = judge.solved.graph.between([labels[judge.samples.kept] for labels in partitions])
    return np.array([1 - np.trace(table) / max(table.sum(), 1e-300) for table in tables])
