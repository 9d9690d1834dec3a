"""One score for any partition, without labels, so that cuts, views and mixtures compete alike.

It is −log(the relative cut) in the mean over all the candidates' graphs, plus a term for how well
the other models find the same clusters. In few dimensions the clusters' likelihood as subspaces
counts too. Even sizes are favoured only if the best candidates have them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import softmax
from scipy.stats import entropy
from sklearn.metrics.cluster import contingency_matrix

from ..metrics import clustering_accuracy
from ..spectral import relative_cuts
from ..subspaces import COORDINATES, evidence_of, misfits
from ._candidates import FEW_DIMENSIONS, Candidate
from ._stages import Points

_FREE = 0.005  # added to a relative cut; if lower, cuts that are all nearly free decide the score
_WEIGHT = 2.0  # of the likelihood and of the sizes
_EVEN = 0.09  # log K less the entropy of the sizes, as two clusters of 7 to 3 have
_DISTRUST = 50  # a graph weighs r^−_DISTRUST, for the least subspace residual r of its partitions


def rank_candidates(
    points: Points, candidates: Sequence[Candidate], K: int, by_consensus: bool = True
) -> list[Candidate]:
    """Score the candidates, and return them best first. Equal partitions get equal scores."""
    scored = [candidate for candidate in candidates if not candidate.error]
    if scored:
        partitions, places = _distinct([candidate.labels for candidate in scored])
        scores = _likelihoods(points, partitions)
        scores -= _log_cuts(scored, _log_misfits(points, partitions, K)[places], partitions)
        scores += _consensus(scored, partitions, places) / 2 if by_consensus else 0
        scores[[labels.max() + 1 < K for labels in partitions]] = scores.min()  # fewer cut less
        scores += _balance(points, partitions, scores[places], places, K)
        for candidate, score in zip(scored, scores[places], strict=True):
            candidate.score = float(score)
    # Rounded, so that the order of the list and not of the last bits settles a tie. A mixture may
    # have found fewer clusters than were asked for, and then comes last.
    order = sorted(scored, key=lambda c: (c.labels.max() + 1 < K, -round(c.score, 2)))
    return order + [candidate for candidate in candidates if candidate.error]


def _distinct(partitions: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[int]]:
    """Return the partitions that differ, and the place of each given one among them."""
    place_of: dict[bytes, int] = {}
    places = [place_of.setdefault(labels.tobytes(), len(place_of)) for labels in partitions]
    return [partitions[places.index(place)] for place in place_of.values()], places


def _log_cuts(
    candidates: Sequence[Candidate], misfit: np.ndarray, partitions: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the log of each partition's relative cut, in a weighted mean over the graphs.

    `misfit` has the log of each candidate's misfit, and a graph whose own cuts fit badly weighs
    little. Otherwise the many graphs of neighbours, which group faces by their lighting, would
    outvote the few that group them by person.
    """
    graphs = list({id(c.solution): c.solution for c in candidates if c.solution}.values())
    if not graphs:
        return np.zeros(len(partitions))
    least = np.array([misfit[[c.solution is graph for c in candidates]].min() for graph in graphs])
    cuts = [
        relative_cuts(x.graph, [labels[x.samples.kept] for labels in partitions]) for x in graphs
    ]
    return np.asarray(softmax(-_DISTRUST * least) @ np.log(np.add(cuts, _FREE)))


def _balance(
    points: Points, partitions: Sequence[np.ndarray], scores: np.ndarray, places: list[int], K: int
) -> np.ndarray:
    """Return a penalty on uneven sizes, if the best few candidates show that the sizes are even."""
    kept, weights = points.samples.kept, 1 + points.samples.surplus
    unevenness = np.log(K) - np.array([entropy(np.bincount(x[kept], weights)) for x in partitions])
    best = np.argsort(-scores.round(2), kind="stable")[:_NEAREST]
    return np.asarray(-_WEIGHT * unevenness * (unevenness[places][best].mean() < _EVEN))


def _consensus(
    candidates: Sequence[Candidate], partitions: Sequence[np.ndarray], places: list[int]
) -> np.ndarray:
    """Return how well the other models find each partition's least certain cluster, in the mean.

    A clump that one graph splits off is cheap to cut, but the others do not find it.
    """
    families, found = np.array([c.family for c in candidates]), np.zeros(len(partitions))
    others = (families[:, None] != families)[:, None, :]
    overlaps = _best_overlaps(partitions)[places][:, :, places]
    means = np.sum(overlaps, axis=2, where=others) / np.maximum(others.sum(axis=2), 1)
    np.maximum.at(found, places, means.min(axis=1))
    return found


def _best_overlaps(partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Return in [i, k, j] the best Jaccard index of cluster k of partition i with one of j."""
    labels, (m, n) = np.stack(partitions), (len(partitions), len(partitions[0]))
    K = labels.max() + 1
    columns = np.ravel(labels.T + K * np.arange(m))
    members = csr_array((np.ones(m * n), columns, m * np.arange(n + 1)), (n, m * K))
    both, sizes, best = coo_array(members.T @ members), members.sum(axis=0), np.zeros((m * K, m))
    jaccard = both.data / (sizes[both.row] + sizes[both.col] - both.data)
    np.maximum.at(best, (both.row, both.col // K), jaccard)
    return best.reshape(m, K, m)


def _likelihoods(points: Points, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Return how near each partition's clusters lie to subspaces.

    It counts if the likeliest are clean subspaces, or in few dimensions, where clusters may cross.
    """
    # Copies count. In a table of answers the usual rows are the clusters, and the others noise.
    evidence = evidence_of(points.of_all_rows, partitions, affine=True, full=True)
    likeliest = partitions[int(evidence.argmax())]
    counts = points.effective_rank <= FEW_DIMENSIONS or points.lie_on_subspaces(likeliest)
    weight = _WEIGHT * counts * min(FEW_DIMENSIONS / points.effective_rank, 1)
    # The root lets a small lead settle a tie, and keeps a large one from slicing curved clusters.
    return np.asarray(-weight * np.sqrt(evidence.max() - evidence))


def _log_misfits(points: Points, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """Return the log of what a subspace of ten dimensions for each cluster leaves of the rows.

    All are zero if the likelihood sees every dimension, or if so few rows would fit anyway.
    """
    if points.effective_rank <= COORDINATES or len(points.samples.kept) <= 2 * FEW_DIMENSIONS * K:
        return np.zeros(len(partitions))
    samples, axes = points.stages.samples(True, True), points.stages.axes(True).projection
    partitions = [labels[samples.kept] for labels in partitions]
    found = misfits(points.stages.backend, samples.X, axes, partitions, FEW_DIMENSIONS)
    return np.asarray(np.log(found))


# How far the other models agree with the chosen partition, as a whole and for each row.
#
# A rival's dissent counts in full if it scores as well as the best, and by exp(−lead) if the best
# leads it. Otherwise the models that cannot see planes that cross would cast doubt on one that can.

_NEAREST = 5  # rivals; most models are wrong about any one set, so only those nearest count


class Rival(NamedTuple):
    """Another model's partition of some rows."""

    rows: np.ndarray
    labels: np.ndarray
    lead: float  # how far its score is below the best on the same rows


def agreement(labels: np.ndarray, rivals: Sequence[Rival]) -> float:
    """Return the mean fraction of rows on which the nearest rivals agree with the labels."""
    if not rivals:
        return 1.0
    dissent = np.array([1 - clustering_accuracy(labels[r.rows], r.labels) for r in rivals])
    nearest = np.argsort(dissent, kind="stable")[:_NEAREST]
    weights = np.exp([-rival.lead for rival in rivals])
    return float(1 - np.mean((weights * dissent)[nearest]))


def confidence(labels: np.ndarray, rivals: Sequence[Rival]) -> np.ndarray:
    """Return how far each row's cluster overlaps its cluster in the rivals, in the mean."""
    dissent = np.zeros(len(labels))
    for rival in rivals:
        dissent += np.exp(-rival.lead) * (1 - _overlaps(labels, rival)) / len(rivals)
    return 1 - dissent


def _overlaps(labels: np.ndarray, rival: Rival) -> np.ndarray:
    """Return Jaccard's index. A row that the rival has not seen gets the mean of its cluster."""
    seen = labels[rival.rows]
    own, other = (np.unique(x, return_inverse=True)[1] for x in (seen, rival.labels))
    both = contingency_matrix(own, other)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    known, K = (both / either)[own, other], labels.max() + 1
    means = np.bincount(seen, known, K) / np.maximum(np.bincount(seen, minlength=K), 1)
    overlaps = means[labels]
    overlaps[rival.rows] = known
    return np.asarray(overlaps)
