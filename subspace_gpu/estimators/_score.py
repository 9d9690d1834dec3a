"""One score for any partition, without labels, so that cuts, views and mixtures compete alike.

Its terms are −log(normalised cut) in the mean over all the candidates' graphs, the entropy of the
clusters' sizes, their likelihood as subspaces, and in many dimensions −log of their misfit, which
is what a subspace of ten dimensions for each leaves of the rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import entropy
from sklearn.metrics.cluster import contingency_matrix

from ..metrics import clustering_accuracy
from ..subspaces import COORDINATES, evidence_of, flat_dimension, misfits
from ._candidates import FEW_DIMENSIONS, Candidate
from ._stages import Points, Solution

_FREE = 0.005  # added to a normalised cut; if lower, cuts that are all nearly free decide the score
_BALANCE, _LIKELIHOOD = 1.5, 1.5  # the weights of those terms
_DISTRUST = 50  # a graph's weight in the mean is (the least misfit of its own cuts)^−_DISTRUST


def rank_candidates(points: Points, candidates: Sequence[Candidate], K: int) -> list[Candidate]:
    """Score the candidates, and return them best first. Equal partitions get equal scores."""
    scored = [candidate for candidate in candidates if not candidate.error]
    if scored:
        partitions, places = _distinct([candidate.labels for candidate in scored])
        misfit = _log_misfits(points, partitions, K)
        scores = _shape_scores(points, partitions) - misfit
        scores -= _log_cuts(scored, misfit[places], partitions, K)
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
    candidates: Sequence[Candidate], misfit: np.ndarray, partitions: Sequence[np.ndarray], K: int
) -> np.ndarray:
    """Return the log of each partition's normalised cut, in a weighted mean over the graphs.

    `misfit` has the log of each candidate's misfit, and a graph whose own cuts fit badly weighs
    little. Otherwise the many graphs of neighbours, which group faces by their lighting, would
    outvote the few that group them by person.
    """
    graphs = list({id(c.solution): c.solution for c in candidates if c.solution}.values())
    if not graphs:
        return np.zeros(len(partitions))
    least = np.array([misfit[[c.solution is graph for c in candidates]].min() for graph in graphs])
    cuts = np.log([_normalised_cuts(graph, partitions, K) + _FREE for graph in graphs])
    return np.asarray(softmax(-_DISTRUST * least) @ cuts)


def _normalised_cuts(solution: Solution, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """Return for each partition the fraction of a cluster's edges that leave it, in the mean."""
    tables = solution.graph.between([labels[solution.samples.kept] for labels in partitions])
    kept = [np.diag(table) / np.maximum(table.sum(axis=1), 1e-300) for table in tables]
    return np.array([1 - fractions.sum() / K for fractions in kept])


def _shape_scores(points: Points, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Return how near each partition's clusters lie to subspaces, and how even their sizes are."""
    # Copies count. In a table of answers the usual rows are the clusters, and the others noise.
    evidence = evidence_of(points.of_all_rows, partitions, affine=True, full=True)
    fraction = min(FEW_DIMENSIONS / points.effective_rank, 1)
    # The root lets a small lead settle a tie, and keeps a large one from slicing curved clusters.
    scores = -_LIKELIHOOD * fraction * np.sqrt(evidence.max() - evidence)
    if lies_on_subspaces(points, partitions[int(evidence.argmax())]):
        return np.asarray(scores)  # true subspaces may be of any size
    kept, weights = points.samples.kept, 1 + points.samples.surplus
    balance = [entropy(np.bincount(labels[kept], weights)) for labels in partitions]
    return np.asarray(scores + _BALANCE * np.array(balance))


def _log_misfits(points: Points, partitions: Sequence[np.ndarray], K: int) -> np.ndarray:
    """Return the log of each partition's misfit.

    All are zero if the likelihood sees every dimension, or if so few rows would fit anyway.
    """
    if points.effective_rank <= COORDINATES or len(points.samples.kept) <= 2 * FEW_DIMENSIONS * K:
        return np.zeros(len(partitions))
    samples, axes = points.stages.samples(True, True), points.stages.axes(True).projection
    partitions = [labels[samples.kept] for labels in partitions]
    found = misfits(points.stages.backend, samples.X, axes, partitions, FEW_DIMENSIONS)
    return np.asarray(np.log(found))


def lies_on_subspaces(points: Points, labels: np.ndarray) -> bool:
    """Whether these clusters of the rows are clean subspaces of at most half of the dimensions."""
    products = points.products(affine=True)
    dimension = flat_dimension(products, labels[points.samples.kept], affine=True)
    return dimension is not None and dimension <= products.Y.shape[1] / 2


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
