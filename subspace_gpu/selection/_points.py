"""The rows on which partitions are compared."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..backends import to_host
from ..models import Model, Stages
from ..samples import Samples
from ..subspaces import COORDINATES, Products, reduced


@dataclass(frozen=True)
class Points:
    """The samples of one `model`, with the moments that any partition's subspaces come from."""

    stages: Stages
    model: Model

    @property
    def samples(self) -> Samples:
        return self.model.samples(self.stages)

    def products(self, affine: bool) -> Products:
        """Return the products of the points' leading coordinates, centred if `affine`."""
        key = "products", self.model.unit_rows, self.model.keeps_signs, affine
        return self.stages.once(key, partial(self._products, affine))

    def _products(self, affine: bool) -> Products:
        backend, X = self.stages.backend, self.samples.X
        shared = affine and self.model.keeps_signs and X.shape[1] > COORDINATES
        axes = self.stages.axes(self.model.unit_rows) if shared else None
        return Products(backend, reduced(backend, X, affine, principal=axes).Y)

    @cached_property
    def rank(self) -> int:
        """The number of leading principal axes that hold all but 0.1% of their variance."""
        held = np.cumsum(to_host(self.stages.axes(self.model.unit_rows).variances), dtype=float)
        return int(np.searchsorted(held, 0.999 * held[-1])) + 1
