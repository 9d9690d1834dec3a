"""The pipeline of every graph model: samples → view → coefficients → graph → cut → subspaces."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from .._options import Option, documented, from_dict, option
from ..backends import Array, Backend, backend_of, move
from ..execution import Execution
from ..samples import (
    USUAL_COMPONENTS,
    hand_back,
    in_all_columns,
    principal_axes,
    row_lengths,
    seen_through,
)
from ..solvers import Result, SparseRows, error_of, usual_dictionary_size
from ..spectral import (
    Affinity,
    Cut,
    CutName,
    affinity_matrix,
    build_graph,
    cut_graph,
    recipe_of,
    reseed_cut,
    spectral_clustering,
    warnings_about,
)
from ..subspaces import Landmarks, Subspaces, fit_subspaces, landmarks_if_truer, landmarks_of
from ._base import estimator
from ._clusterer import Clusterer, Warnings
from ._lines import find_lines
from ._n_clusters import Count, estimate_count
from ._stages import Partition, Solution, Stages


@documented(
    view=Option(
        """Fit principal components in place of the features, as in {"components": 50, "whiten":
        0.5}. It keeps the leading `components` of the centred data, by default 128, and divides
        each by its standard deviation to the power `whiten`, from 0 to 1. Then x and −x are
        different samples, so also put "positive": True in the dict of `affinity`.""",
        "dict",
    )
)
@dataclass(frozen=True, kw_only=True)
class View:
    """The leading principal components, each divided by its deviation to the power `whiten`."""

    components: int = option(USUAL_COMPONENTS, "How many are kept.")
    whiten: float = option(0.0, "The power, from 0 to 1.", least=0, most=1)


@estimator(affinity_matrix, spectral_clustering, View)
class GraphClusterer(Clusterer):
    """A model whose coefficients become a graph. A new one needs only `_solve`."""

    affinity: Affinity = "pruned"
    cut: CutName = "auto"
    n_eigenvectors: int | None = None

    def _solve(self, X: Array) -> Result:
        """Express each of the prepared rows by the others."""
        raise NotImplementedError

    @property
    def _where(self) -> dict[str, Any]:
        """The arguments that say where a solver runs."""
        return {"backend": self.backend, "device": self.device, "verbose": self.verbose}

    @property
    def _limits(self) -> dict[str, Any]:
        """Those of `tol` and `max_iter` that are given. The solver has the defaults."""
        return {name: x for name in ("tol", "max_iter") if (x := getattr(self, name)) is not None}

    @property
    def _view(self) -> View | None:
        """The principal components that the solver sees in place of the features, if any."""
        if not isinstance(view := getattr(self, "view", None), Mapping | None):
            raise ValueError(f"view must be None or a dict of options, got {view!r}.")
        return None if view is None else from_dict(View, view, "view")

    @property
    def _keeps_signs(self) -> bool:
        return self._keeps_lengths or bool(self._view) or recipe_of(self.affinity).positive

    @property
    def _expects_subspaces(self) -> bool:
        """Whether its clusters should be flat, so that their subspaces can label new rows."""
        return True

    @property
    def _graph_name(self) -> str:
        """Models that differ only in their cut have the same name, and share their graph."""
        return repr((type(self), self._model_parameters() | {"cut": None, "n_eigenvectors": None}))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        _ = recipe_of(self.affinity), self._view

    def _partition(self, stages: Stages, K: int, rng: np.random.Generator) -> Partition:
        solution = self._solution(stages, K)
        cut = self._cut(stages, solution, min(K, len(solution.samples.kept)), rng)
        return solution.complete(cut)

    def _count(
        self, stages: Stages, allowed: range, rng: np.random.Generator
    ) -> tuple[Partition, Count]:
        graphs, seed = [self._solution(stages)], int(rng.integers(2**31))
        count = estimate_count(graphs, self._points(stages), allowed, seed)
        return self._partition(stages, count.n_clusters, rng), count

    def _solution(self, stages: Stages, K: int = 1) -> Solution:
        """Return the stages up to the graph that will be cut into K clusters."""
        samples = self._samples(stages)
        n = len(samples.kept)
        trivial = n <= K and (n == 1 or not samples.all_distinct)
        return stages.once((self._graph_name, trivial), partial(self._build_graph, stages, trivial))

    def _build_graph(self, stages: Stages, trivial: bool) -> Solution:
        backend, samples, unit = stages.backend, self._samples(stages), self._unit_rows
        projection, viewed = None, samples.X
        if view := self._view:
            projection = stages.axes(unit, view.components).leading(view.components, view.whiten)
            viewed = seen_through(backend, projection, samples.X, unit)
        if trivial:  # each distinct row is a cluster, and none expresses another
            nothing = np.zeros((len(samples.kept),) * 2, f"f{backend.itemsize(viewed)}")
            result = Result(coefficients=backend.asarray(nothing))
        else:
            result = self._solve_stages(stages, viewed)
        graph = build_graph(backend, result.coefficients, recipe_of(self.affinity))
        surplus = samples.surplus
        if not self._keeps_signs:
            lines = stages.once(("lines", unit), lambda: find_lines(backend, stages.X, samples))
            graph = graph.without_edges_at(lines)
            surplus[lines] = np.bincount(samples.origins)[lines] - 1
        looped = graph.with_copies(surplus)
        return Solution(samples, projection, viewed, result, looped, graph, self._keeps_signs)

    def _solve_stages(self, stages: Stages, X: Array) -> Result:
        return self._solve(X)

    def _cut(self, stages: Stages, solution: Solution, K: int, rng: np.random.Generator) -> Cut:
        if self.cut == "reseed":  # it starts from the merged cut, which another model may share
            return reseed_cut(replace(self, cut="merge")._cut(stages, solution, K, rng))
        work = partial(cut_graph, solution.graph, K, rng, self.cut, self.n_eigenvectors)
        return stages.once((self._graph_name, self.cut, K, self.n_eigenvectors), work)

    def _set_results(self, source: Backend, stages: Stages, partition: Partition) -> Warnings:
        backend, (labels, solution, cut, _) = stages.backend, partition
        assert solution and cut
        samples, graph = solution.samples, solution.affinity
        subspaces = fit_subspaces(backend, samples.X, labels, self._keeps_signs)
        landmarks = self._landmarks(solution, labels, subspaces)
        self._set_clusters(
            source, samples.expand_labels(labels), subspaces, stages.used_columns, landmarks
        )
        self._set_coefficients(source, stages, solution)
        embedding = samples.expand(
            backend, cut.embedding(backend, graph.entries), samples.ratios != 0
        )
        eigenvalues = cut.spectrum.eigenvalues.astype(subspaces.directions.dtype)
        self.embedding_, self.eigenvalues_ = (
            hand_back(embedding, source),
            hand_back(eigenvalues, source),
        )
        self.affinity_matrix_ = hand_back(
            samples.square(backend, graph.matrix, symmetric=True), source
        )
        sizes = np.bincount(labels, solution.graph.sizes).astype(int)
        sizes[(np.bincount(labels) == 1) & (sizes > 1)] = sizes.max()  # a line is no clump
        is_flat = partial(self._points(stages).lie_on_subspaces, samples.expand_labels(labels))
        return warnings_about(cut, sizes, subspaces.dimensions, is_flat)

    def _set_coefficients(self, source: Backend, stages: Stages, solution: Solution) -> None:
        """The error comes before C is converted, as each takes a copy of a C that may be dense."""
        backend, samples, result = stages.backend, solution.samples, solution.result
        if noise := getattr(self, "noise", None):
            error = error_of(backend, samples.X, result)
            error = samples.expand(backend_of(error), error)
            columns = stages.used_columns, self.n_features_in_
            self.error_ = hand_back(in_all_columns(error, *columns), source)
            self.outlier_score_ = hand_back(row_lengths(error), source)
            if noise != "gaussian":
                denoised = self._without(stages.X, error)
                self.denoised_ = hand_back(in_all_columns(denoised, *columns), source)
        C = result.coefficients
        C = samples.square(backend, C.tocsr() if isinstance(C, SparseRows) else C, symmetric=False)
        self.representation_matrix_ = hand_back(C, source)
        self.n_iter_, self.converged_, self.gap_ = result.n_iter, result.converged, result.gap
        self.history_ = result.history

    def _without(self, X: Array, error: Array) -> Array:
        """Return X less the error, which is in the units of the rows that the model saw."""
        with (source := backend_of(X)).scope():
            error = source.xp.astype(move(error, source), X.dtype)
            return X - (error * row_lengths(X)[:, None] if self._unit_rows else error)

    def _landmarks(
        self, solution: Solution, labels: np.ndarray, subspaces: Subspaces
    ) -> Landmarks | None:
        """Return fitted rows to vote on the labels of new ones, unless the subspaces will do."""
        backend, X = solution.graph.backend, solution.samples.X
        if solution.projection:
            return landmarks_of(backend, solution.projection, self._unit_rows, X, labels)
        if self._expects_subspaces:
            return landmarks_if_truer(backend, subspaces, X, labels)
        return landmarks_of(backend, principal_axes(backend, X).projection, False, X, labels)


@estimator(Execution)
class BlockClusterer(GraphClusterer):
    """A model whose solver takes blocks of samples, and so threads, checkpoints and workers."""

    dictionary_size: int | None = None
    n_jobs: int | Literal[-1] | None = None
    cache_size: float = 512
    checkpoint: str | os.PathLike[str] | None = None
    client: Any = None

    @property
    def _takes_sparse(self) -> bool:
        return True

    @property
    def _where(self) -> dict[str, Any]:
        execution = Execution(
            n_jobs=self.n_jobs,
            cache_size=self.cache_size,
            checkpoint=self.checkpoint,
            client=self.client,
        )
        return super()._where | {"execution": execution}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        _ = self._where

    def _refuse_blocks(self, setting: str) -> None:
        if self.checkpoint is not None or self.client is not None:
            raise ValueError(f"checkpoint and client need blocks, and {setting} has none.")

    def _for_more_rows(self, few: int, many: int) -> Self:
        """Return the model that does for `many` rows what this one does for a `few` of them."""
        return replace(self, dictionary_size=usual_dictionary_size(many))
