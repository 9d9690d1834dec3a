"""The pipeline of every graph model: samples → view → coefficients → graph → cut → subspaces."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._checks import check_choice, check_count, check_number
from ..backends import Array, backend_of, move
from ..samples import View, principal_axes, row_lengths, seen_through
from ..solvers import Result, SparseRows, error_of
from ..spectral import (
    CUTS,
    Cut,
    build_graph,
    check_eigenvectors,
    cut_graph,
    doubts_about,
    recipe_of,
    reseeded,
)
from ..subspaces import (
    Landmarks,
    Subspaces,
    complete_labels,
    fit_subspaces,
    landmarks_if_truer,
    landmarks_of,
)
from ._model import Fit, Model, Partition, Solution
from ._stages import Stages

Affinity = str | Mapping[str, Any]
_OF_THE_PIPELINE = ("normalize", "view", "affinity", "cut", "n_eigenvectors")


@dataclass(frozen=True, kw_only=True)
class GraphModel(Model):
    """A model whose coefficients become a graph. A new one needs only `coefficients`."""

    affinity: Affinity = "pruned"
    cut: str = "spectral"
    n_eigenvectors: int | None = None

    cuts: ClassVar[tuple[str, ...]] = CUTS
    has_noise_term: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("cut", self.cut, self.cuts)
        check_eigenvectors(self.n_eigenvectors)
        recipe_of(self.affinity)

    @property
    def keeps_signs(self) -> bool:
        return self.keeps_lengths or bool(self.checked_view) or recipe_of(self.affinity).positive

    @property
    def checked_view(self) -> View | None:
        """The principal components that the solver sees in place of the features, if any."""
        return None

    @property
    def expects_subspaces(self) -> bool:
        """Whether its clusters should be flat, so that their subspaces can label new rows."""
        return True

    @property
    def has_gross_errors(self) -> bool:
        """Whether its noise term is for corrupt entries or rows, which it can then remove."""
        return False

    @property
    def graph_name(self) -> str:
        """Models that differ only in their cut have the same name, and share their graph."""
        return repr(replace(self, cut=self.cuts[0], n_eigenvectors=None))

    def options(self, stages: Stages) -> dict[str, Any]:
        """Return the solver's options: the fields that the pipeline does not use itself.

        A `tol` or `max_iter` of None is left out, so that the solver's default holds.
        """
        given = {k: v for k, v in vars(self).items() if k not in _OF_THE_PIPELINE}
        for name, check in (("tol", partial(check_number, least=0)), ("max_iter", check_count)):
            if (limit := given.pop(name, None)) is not None:
                given[name] = check(name, limit)
        return given | {"verbose": stages.verbose}

    def coefficients(self, stages: Stages, X: Array) -> Result:
        """Express each row of X by the others."""
        raise NotImplementedError

    def solve(self, stages: Stages, K: int = 1) -> Solution:
        """Return the stages up to the graph that will be cut into K clusters."""
        samples = self.samples(stages)
        n = len(samples.kept)
        trivial = n <= K and (n == 1 or not samples.all_distinct)
        return stages.once((self.graph_name, trivial), partial(self._solution, stages, trivial))

    def _solution(self, stages: Stages, trivial: bool) -> Solution:
        backend, samples, unit = stages.backend, self.samples(stages), self.unit_rows
        projection, viewed = None, samples.X
        if view := self.checked_view:
            projection = stages.axes(unit, view.axes_needed).leading(view.components, view.whiten)
            viewed = seen_through(backend, projection, samples.X, unit)
        if trivial:  # each distinct row is a cluster, and none expresses another
            nothing = np.zeros((len(samples.kept),) * 2, f"f{backend.itemsize(viewed)}")
            result = Result(coefficients=backend.asarray(nothing))
        else:
            result = self.coefficients(stages, viewed)
        graph = build_graph(backend, result.coefficients, recipe_of(self.affinity))
        looped = graph.with_copies(samples.surplus)
        return Solution(samples, projection, viewed, result, looped, graph)

    def partition(self, stages: Stages, K: int, rng: np.random.Generator) -> Partition:
        solution = self.solve(stages, K)
        cut = self._cut(stages, solution, min(K, len(solution.samples.kept)), rng)
        return self.completed(solution, cut)

    def _cut(self, stages: Stages, solution: Solution, K: int, rng: np.random.Generator) -> Cut:
        if self.cut == "reseed":  # it starts from the merged cut, which another model may share
            return reseeded(replace(self, cut="merge")._cut(stages, solution, K, rng))
        work = partial(cut_graph, solution.graph, K, self.cut, rng, self.n_eigenvectors)
        return stages.once((self.graph_name, self.cut, K, self.n_eigenvectors), work)

    def completed(self, solution: Solution, cut: Cut) -> Partition:
        """Return the cut's partition, in which the samples that it left out have a cluster too."""
        labels = complete_labels(solution.graph.backend, solution.viewed, cut, self.keeps_signs)
        return Partition(labels, solution, cut)

    def record(self, stages: Stages, partition: Partition) -> Fit:
        backend, (labels, solution, cut, _) = stages.backend, partition
        assert solution and cut
        samples, result, graph = solution.samples, solution.result, solution.affinity
        subspaces = fit_subspaces(backend, samples.X, labels, self.keeps_signs)
        C = result.coefficients
        C = C.tocsr() if isinstance(C, SparseRows) else C
        error = error_of(backend, samples.X, result) if self.has_noise_term else None
        error = None if error is None else samples.expand(backend_of(error), error)
        embedding = cut.embedding(backend, graph.entries)
        sizes = np.bincount(labels, solution.graph.sizes).astype(int)
        return Fit(
            labels=samples.expand_labels(labels),
            subspaces=subspaces,
            progress={
                name: vars(result)[name] for name in ("n_iter", "converged", "gap", "history")
            },
            warnings=doubts_about(cut, sizes, subspaces.dimensions),
            landmarks=self._landmarks(solution, labels, subspaces),
            embedding=samples.expand(backend, embedding, samples.ratios != 0),
            representation_matrix=None
            if C is None
            else samples.square(backend, C, symmetric=False),
            affinity_matrix=samples.square(backend, graph.matrix, symmetric=True),
            eigenvalues=cut.spectrum.eigenvalues.astype(subspaces.directions.dtype),
            error=error,
            denoised=self._denoised(stages.X, error) if self.has_gross_errors else None,
            outlier_score=None if error is None else row_lengths(error),
        )

    def _denoised(self, X: Array, error: Array) -> Array:
        """Return X less the error, which is in the units of the rows that the model saw."""
        with (own := backend_of(X)).scope():
            error = own.xp.astype(move(error, own), X.dtype)
            return X - (error * row_lengths(X)[:, None] if self.unit_rows else error)

    def _landmarks(
        self, solution: Solution, labels: np.ndarray, subspaces: Subspaces
    ) -> Landmarks | None:
        """Return fitted rows to vote on the labels of new ones, unless the subspaces will do."""
        backend, X = solution.graph.backend, solution.samples.X
        if solution.projection:
            return landmarks_of(backend, solution.projection, self.unit_rows, X, labels)
        if self.expects_subspaces:
            return landmarks_if_truer(backend, subspaces, X, labels)
        return landmarks_of(backend, principal_axes(backend, X).projection, False, X, labels)
