"""The rows that the search runs on, as each kind of model sees them. Nothing is computed twice."""

from functools import cached_property
from typing import Any

import numpy as np

from ..backends import Array, Backend, backend_of
from ..samples import (
    Principal,
    Projection,
    Samples,
    View,
    distinct_samples,
    place,
    principal_axes,
    rows_of,
    seen_through,
)
from ..subspaces import Products, reduced


class SearchData:
    """`normalize` is the estimator's, so that "auto" keeps the rows' lengths for affine models."""

    def __init__(
        self, backend: Backend, X: Array, dtype: str | None, normalize: bool | str
    ) -> None:
        self.backend, self.shape = backend, X.shape
        self._X, self._dtype, self._normalize = X, dtype, normalize
        self.unit = normalize == "auto" or bool(normalize)  # whether linear models get unit rows
        self.raw = normalize != "auto" and bool(normalize)  # and whether affine ones do
        self._found: dict[tuple[Any, ...], Any] = {}

    def among(self, rows: np.ndarray) -> "SearchData":
        if len(rows) == self.shape[0]:
            return self
        with backend_of(self._X).scope():
            X = rows_of(backend_of(self._X), self._X, np.sort(rows))
        return SearchData(self.backend, X, self._dtype, self._normalize)

    def _once(self, work: Any, *key: Any) -> Any:
        if key not in self._found:
            self._found[key] = work()
        return self._found[key]

    def rows(self, normalize: bool) -> Array:
        return self._once(
            lambda: place(self._X, self.backend, self._dtype, normalize, sparse=True),
            "rows",
            normalize,
        )

    def samples(self, normalize: bool, signed: bool) -> Samples:
        return self._once(
            lambda: distinct_samples(self.backend, self.rows(normalize), signed),
            "samples",
            normalize,
            signed,
        )

    def principal(self, normalize: bool, count: int) -> Principal:
        X = self.samples(normalize, True).X
        return self._once(lambda: principal_axes(self.backend, X, count), "axes", normalize, count)

    def projection(self, normalize: bool, view: View) -> Projection:
        return self.principal(normalize, view.axes_needed).leading(view.components, view.whiten)

    def viewed(self, normalize: bool, view: View) -> Array:
        X, projection = self.samples(normalize, True).X, self.projection(normalize, view)
        return self._once(
            lambda: seen_through(self.backend, projection, X, normalize), "view", normalize, view
        )

    @property
    def points(self) -> Samples:
        """Only true copies are merged in these, so partitions are compared on them."""
        return self.samples(self.raw, True)

    @property
    def axes(self) -> Principal:
        return self.principal(self.raw, View().axes_needed)

    def products(self, affine: bool) -> Products:
        def formed() -> Products:
            axes = self.axes if affine else None
            return Products(
                self.backend, reduced(self.backend, self.points.X, affine, principal=axes).Y
            )

        return self._once(formed, "products", affine)

    @cached_property
    def rank(self) -> int:
        """The leading directions that hold all but 0.1% of the variance in the principal axes."""
        held = np.cumsum(backend_of(self.axes.variances).read(self.axes.variances)[0], dtype=float)
        return int(np.searchsorted(held, 0.999 * held[-1])) + 1
