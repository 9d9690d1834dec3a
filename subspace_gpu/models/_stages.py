"""The data of one fit, and the stages computed from it, which several models can share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._checks import check_dictionary_shape
from ..backends import Array, Backend, backend_of
from ..execution import Execution
from ..samples import (
    Principal,
    Samples,
    View,
    check_matrix,
    distinct_samples,
    place,
    principal_axes,
    rows_of,
)

Stage = TypeVar("Stage")


@dataclass(frozen=True, eq=False)
class Stages:
    """The checked rows X, where and how to work on them, and each stage that is already done."""

    backend: Backend
    X: Array
    dtype: str | None = None
    execution: Execution = field(default_factory=Execution)
    verbose: bool = False
    dictionary: Array = None  # an atom for each row, if the rows are not their own
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, key: Hashable, work: Callable[[], Stage]) -> Stage:
        """Return the stage of this name, and do its work if it is new."""
        if key not in self._done:
            self._done[key] = work()
        return self._done[key]

    def among(self, rows: np.ndarray) -> "Stages":
        """Return the stages of some rows, which are given in ascending order."""
        if len(rows) == self.X.shape[0]:
            return self
        with backend_of(self.X).scope():
            return replace(self, X=rows_of(backend_of(self.X), self.X, rows))

    def with_dictionary(self, dictionary: Any) -> "Stages":
        """Return the stages of the same rows, with this atom for each of them."""
        atoms = check_matrix(dictionary, "dictionary")
        check_dictionary_shape("dictionary", atoms.shape, self.X.shape)
        return replace(self, dictionary=atoms)

    def samples(self, unit: bool, signed: bool) -> Samples:
        """Return the distinct rows, of `unit` length or not. If `signed`, x and −x differ."""
        backend, X = self.backend, self.X
        rows = self.once(("rows", unit), lambda: place(X, backend, self.dtype, unit, sparse=True))
        return self.once(("samples", unit, signed), lambda: distinct_samples(backend, rows, signed))

    def axes(self, unit: bool, count: int = View().axes_needed) -> Principal:
        """Return the principal axes of the centred samples."""
        X = self.samples(unit, True).X
        return self.once(("axes", unit, count), lambda: principal_axes(self.backend, X, count))
