"""What a model is, and the record that fitting it gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._checks import check_choice
from ..backends import Array
from ..samples import Projection, Samples
from ..solvers import Result
from ..spectral import Cut, Graph
from ..subspaces import Landmarks, MixtureFit, Subspaces
from ._stages import Stages


class Solution(NamedTuple):
    """All of a graph model's fit that comes before the cut."""

    samples: Samples
    projection: Projection | None  # of the view
    viewed: Array  # the samples as the solver saw them
    result: Result
    graph: Graph  # as it is cut, with loops for rows that have many copies
    affinity: Graph  # without them


class Partition(NamedTuple):
    """The labels of a model's distinct samples, and the cut or the mixture that gave them."""

    labels: np.ndarray
    solution: Solution | None = None
    cut: Cut | None = None
    mixture: MixtureFit | None = None


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The record of a fit, for every row of the data. What a model does not give is None."""

    labels: np.ndarray
    subspaces: Subspaces
    progress: Mapping[str, Any]  # of the iteration, such as n_iter and gap
    warnings: tuple[tuple[str, type[Warning]], ...] = ()
    landmarks: Landmarks | None = None  # they label new rows where the subspaces cannot
    embedding: Array = None
    representation_matrix: Array = None
    affinity_matrix: Array = None
    eigenvalues: Array = None
    weights: Array = None
    error: Array = None
    denoised: Array = None
    outlier_score: Array = None


@dataclass(frozen=True, kw_only=True)
class Model:
    """The parameters that decide a result. They have the names and defaults of the estimator's.

    A fit has two halves, so that the automatic choice can compare many partitions and pay for the
    record of only one.
    """

    normalize: bool | str = "auto"

    why_fewer_clusters: ClassVar[str] = (
        "X has too few distinct rows once zero rows, copies and multiples are set aside."
    )

    def __post_init__(self) -> None:
        check_choice("normalize", self.normalize, ("auto", True, False))

    @property
    def keeps_lengths(self) -> bool:
        """Whether the rows' lengths mean something, as they do for affine subspaces."""
        return False

    @property
    def keeps_signs(self) -> bool:
        """Whether x and −x differ."""
        return self.keeps_lengths

    @property
    def unit_rows(self) -> bool:
        """Whether the model sees rows of unit length."""
        return not self.keeps_lengths if self.normalize == "auto" else bool(self.normalize)

    @property
    def takes_sparse(self) -> bool:
        """Whether it can work on a sparse matrix without making it dense."""
        return False

    def samples(self, stages: Stages) -> Samples:
        """Return the rows that the model tells apart."""
        return stages.samples(self.unit_rows, self.keeps_signs)

    def partition(self, stages: Stages, K: int, rng: np.random.Generator) -> Partition:
        """Split the samples into K clusters, or into fewer if there are too few samples."""
        raise NotImplementedError

    def record(self, stages: Stages, partition: Partition) -> Fit:
        """Complete a partition with its subspaces, and give every row its share of the results."""
        raise NotImplementedError
