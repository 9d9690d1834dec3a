"""Outliers by the representation graph (You, Robinson and Vidal, 2017)."""

import numpy as np

from ..solvers import NoSolution
from ..spectral import mean_mass
from ._sparse import ElasticNet
from ._stages import Stages

OUTLIER_THRESHOLD = -np.log10(0.03)  # the score of a row that keeps 3% of its mass


def outlier_scores(stages: Stages, model: ElasticNet) -> np.ndarray:
    """Return −log₁₀ of the mass that each row keeps. A zero row lies in every subspace, and has 0.

    An inlier draws on inliers and an outlier on anything, so the walk leaves the outliers for good.
    """
    samples = model.samples(stages)
    try:
        if len(samples.kept) < 2:
            raise NoSolution
        C = model.coefficients(stages, samples.X).coefficients.tocsr()
    except NoSolution:  # no row draws on another, so none stands out
        return np.zeros(len(samples.origins))
    scores = -np.log10(mean_mass(stages.backend, C))
    return np.where(samples.ratios != 0, scores[samples.origins], 0)
