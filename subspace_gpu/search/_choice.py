"""Ranking the candidates."""

from .._warnings import warn
from ..backends import Array, Backend
from ..execution import progress_bar
from ._candidates import Candidate, evaluate, families, low_rank_candidate
from ._score import explains_better

_CLEAR_STRUCTURE = 0.25  # σ_{K+1} a quarter above those before it; Gaussian noise gives under 0.1


def rank_candidates(
    backend: Backend, X: Array, raw: Array, K: int | None, growth: float, seed: int, verbose: bool
) -> list[Candidate]:
    """All candidates, best first. X is for the linear models, and `raw` for the affine."""
    if X.shape[0] <= (K or 1):  # too few distinct rows for a graph to choose by
        return [Candidate("ThresholdingSubspaceClustering", {})]
    found: list[Candidate] = []
    with progress_bar(verbose, "search", None, "candidates") as bar:
        for family in families(backend, X, raw, growth):
            found += evaluate(backend, family, K, seed)
            bar.update(len(family.affinities))
    # Rounded, so that the order of the list and not of the last bits settles a tie.
    found.sort(key=lambda c: 1.0 if c.error else -float(f"{c.score.value:.3g}"))
    best = found[0].score
    if found[0].error or K == 1 or best.structure >= _CLEAR_STRUCTURE:
        return found
    if max(candidate.score.structure for candidate in found) < _CLEAR_STRUCTURE:
        warn(
            f"The best graph shows no clear cluster structure with {best.n_clusters} clusters "
            f"(relative eigengap {best.structure:.2f}), so the labels may mean little.",
            UserWarning,
        )
    dense = low_rank_candidate(backend, X, best.n_clusters or 1, seed)
    if not dense.error and explains_better(backend, X, dense.score.labels, best.labels):
        return [dense, *found]
    return [*found, dense]
