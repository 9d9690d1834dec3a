"""The data of one fit, and the stages computed from it, which several estimators can share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy.sparse import issparse

from ..backends import Array, Backend, backend_of, to_host, uniform
from ..samples import (
    USUAL_COMPONENTS,
    Principal,
    Projection,
    Samples,
    densify,
    distinct_samples,
    place,
    principal_axes,
    rows_of,
)
from ..solvers import Result
from ..spectral import Cut, Graph
from ..subspaces import (
    COORDINATES,
    MixtureFit,
    Products,
    complete_labels,
    flat_dimension,
    gain_of_means,
    reduce_dimension,
)

Stage = TypeVar("Stage")

_FEWEST_FOR_ANGLES = 4  # dimensions; in fewer, directions lie on a circle or sphere and cross
_HELD = 0.999  # of the variance


@dataclass(frozen=True, eq=False)
class Stages:
    """The checked rows X, where to work on them, and each stage that is already done."""

    backend: Backend
    X: Array
    dtype: str | None = None
    used_columns: np.ndarray | None = None  # of sparse data, if X is without empty ones
    dictionary: Array = None  # an atom for each row, if the rows are not their own
    done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, key: Hashable, work: Callable[[], Stage]) -> Stage:
        """Return the stage of this name, and do its work if it is new."""
        if key not in self.done:
            self.done[key] = work()
        return cast(Stage, self.done[key])

    def among(self, rows: np.ndarray) -> "Stages":
        """Return the stages of some rows, which are given in ascending order."""
        if len(rows) == self.X.shape[0]:
            return self
        with backend_of(self.X).scope():
            return replace(self, X=rows_of(backend_of(self.X), self.X, rows))

    def samples(self, unit: bool, signed: bool) -> Samples:
        """Return the distinct rows, of `unit` length or not. If `signed`, x and −x differ."""
        backend, X = self.backend, self.X
        rows = self.once(("rows", unit), lambda: place(X, backend, self.dtype, unit, sparse=True))
        return self.once(
            ("samples", unit, signed), lambda: distinct_samples(backend, rows, signed, unit)
        )

    def axes(self, unit: bool, count: int = 0) -> Principal:
        """Return the principal axes of the centred samples."""
        X, count = self.samples(unit, True).X, max(count, USUAL_COMPONENTS)
        return self.once(("axes", unit, count), lambda: principal_axes(self.backend, X, count))


class Solution(NamedTuple):
    """All of a graph model's fit that comes before the cut."""

    samples: Samples
    projection: Projection | None  # of the view
    viewed: Array  # the samples as the solver saw them
    result: Result
    graph: Graph  # as it is cut, with loops for rows that have many copies
    affinity: Graph  # without them
    signed: bool  # whether x and −x differ

    def complete(self, cut: Cut) -> "Partition":
        """Return the cut's partition, in which the samples that it left out have a cluster too."""
        labels = complete_labels(self.graph.backend, self.viewed, cut, self.signed)
        return Partition(labels, self, cut)


class Partition(NamedTuple):
    """The labels of a model's distinct samples, and the cut or the mixture that gave them."""

    labels: np.ndarray
    solution: Solution | None = None
    cut: Cut | None = None
    mixture: MixtureFit | None = None


@dataclass(frozen=True)
class Points:
    """The samples as a model sees them, with the moments that their subspaces come from."""

    stages: Stages
    unit: bool
    signed: bool

    @cached_property
    def samples(self) -> Samples:
        return self.stages.samples(self.unit, self.signed)

    @cached_property
    def rank(self) -> int:
        """The rank of the centred points, up to 128. Constant or repeated columns add nothing."""
        axes = self.stages.axes(self.unit).projection.axes
        used = backend_of(axes).xp.any(axes != 0, axis=1)
        return max(int(to_host(used).sum()), 1)

    @property
    def has_angles(self) -> bool:
        """Whether they span dimensions enough for their directions to tell clusters apart."""
        return self.rank >= _FEWEST_FOR_ANGLES

    @cached_property
    def effective_rank(self) -> int:
        """The number of leading principal axes that hold nearly all of their variance."""
        held = np.cumsum(to_host(self.stages.axes(self.unit).variances), dtype=float)
        return int(np.searchsorted(held, _HELD * held[-1])) + 1

    def lie_on_subspaces(self, labels: np.ndarray) -> bool:
        """Whether these clusters of the rows are clean subspaces of at most half the dimensions."""
        products, labels = self.products(affine=True), labels[self.samples.kept]
        dimension = flat_dimension(products, labels, affine=True)
        if dimension == 0:  # points with noise, which any parts of pure noise are too
            return gain_of_means(products, labels) > 0
        return dimension is not None and dimension <= products.Y.shape[1] / 2

    def products(self, affine: bool) -> Products:
        """Return the products of the points' leading coordinates, centred if `affine`."""
        key = "products", self.unit, self.signed, affine
        return self.stages.once(key, lambda: self._products(self._continuous, affine))

    @cached_property
    def of_all_rows(self) -> Products:
        """The centred products, with a row for each copy too."""
        if self.samples.all_distinct:
            return self.products(affine=True)
        X = self.samples.expand(self.stages.backend, self.samples.X)
        return self._products(self._dequantise(X), affine=True)

    @cached_property
    def _continuous(self) -> Array:
        """The dequantised distinct rows, which the linear and the affine products share."""
        return self._dequantise(self.samples.X)

    def _products(self, X: Array, affine: bool) -> Products:
        count = min(self.rank + (not affine), COORDINATES)
        axes = self.stages.axes(self.unit) if affine and self.signed else None
        return Products(
            self.stages.backend, reduce_dimension(self.stages.backend, X, affine, count, axes).Y
        )

    def _dequantise(self, X: Array) -> Array:
        """Return the points, with each discrete value spread evenly over the step to the next.

        Otherwise the rows that give one answer to a question would lie exactly on a hyperplane.
        """
        if self.rank > COORDINATES:  # only their leading coordinates are used
            return X
        backend = self.stages.backend
        X = backend.asarray(densify(X)) if issparse(X) else X
        (values,) = backend.read(X)
        steps = np.diff(np.sort(values, axis=0), axis=0)
        distinct = np.sum(steps > 0, axis=0)
        discrete = (distinct > 0) & (distinct < len(steps) / 2)
        if not discrete.any():
            return X
        steps = np.where(discrete, np.min(steps, axis=0, where=steps > 0, initial=np.inf), 0)
        noise = uniform(backend, tuple(X.shape), X, np.random.default_rng(0))
        return X + noise * backend.asarray(steps)
