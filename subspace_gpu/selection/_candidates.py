"""A model's entry in the search."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..models import GraphModel, Model, Partition, Stages
from ..solvers import NoSolution


@dataclass(eq=False)
class Candidate:
    """A model on some rows, with its partition and score, or the error that it met."""

    model: Model
    stages: Stages
    partition: Partition | None = None
    score: float = math.nan
    error: str | None = None
    faulty: bool = False  # whether the error is more than a model that does not apply to the data

    @property
    def labels(self) -> np.ndarray:
        """The label of each row."""
        assert self.partition
        return self.model.samples(self.stages).expand_labels(self.partition.labels)

    @property
    def has_graph(self) -> bool:
        """Whether it is a graph model that has not failed."""
        return isinstance(self.model, GraphModel) and bool(self.partition) and not self.error

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record a failure, so that the search can go on and then report it."""
        try:
            yield
        except Exception as error:  # a fault on a device can raise anything
            self.error = f"{type(error).__name__}: {error}"
            self.faulty = not isinstance(error, NoSolution)
