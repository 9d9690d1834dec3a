"""The graphs that the search builds. Each proposes partitions, and judges everyone's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from scipy.sparse import issparse

from .. import solvers
from ..backends import Array
from ..samples import Projection, Samples, View
from ..solvers import Result, usual_dictionary_size
from ..spectral import CUTS, SHARP, Graph, build_graph, recipe_of
from ._data import SearchData

RIDGE, NEIGHBOURS = "LeastSquaresSubspaceClustering", "ThresholdingSubspaceClustering"
NET, _L1, _LOW_RANK = (f"{name}SubspaceClustering" for name in ("ElasticNet", "Sparse", "LowRank"))
_SOLVERS: dict[str, Any] = {
    RIDGE: solvers.least_squares,
    NET: solvers.elastic_net,
    _L1: solvers.working_set,
    _LOW_RANK: solvers.low_rank,
    NEIGHBOURS: solvers.thresholding,
}
_HALF_WHITENED = {"components": 120, "whiten": 0.5}
_COARSE = {"components": 16, "whiten": 0.5}
_FEWEST_FOR_ANGLES = 4  # features; in fewer, directions lie on a circle or sphere and cross
_NEARLY_EXACT = 20  # the rank up to which an almost exact fit means something, and is cheap
_MOST_FEATURES = 256  # that Euclidean neighbours are found in
# Graphs of near neighbours resemble each other, and would outvote the few that part subspaces which
# lie close together. So the partitions of those get a head start in the score.
_HEAD_STARTS = {RIDGE: 0.15, _LOW_RANK: 0.15, _L1: 0.4}


class Solved(NamedTuple):
    """All of a graph model's fit that comes before the cut."""

    samples: Samples
    projection: Projection | None  # of the view
    seen: Array
    result: Result
    graph: Graph


@dataclass
class Source:
    """A named model with all its parameters but the cut, and what it makes of the data."""

    data: SearchData
    model: str
    params: dict[str, Any]
    cuts: tuple[str, ...] = CUTS

    @property
    def head_start(self) -> float:
        return _HEAD_STARTS.get(self.model, 0.0)

    @property
    def fine(self) -> bool:
        """Whether it joins neighbours in many directions."""
        count = self.params.get("view", _HALF_WHITENED)["components"]
        return self.model == NEIGHBOURS and count >= _HALF_WHITENED["components"]

    @property
    def affine(self) -> bool:
        return self.params.get("affine", self.params.get("metric") == "euclidean")

    @property
    def signed(self) -> bool:
        """Whether x and −x differ."""
        return self.affine or "view" in self.params

    @property
    def normalize(self) -> bool:
        return self.data.raw if self.affine else self.data.unit

    @property
    def samples(self) -> Samples:
        return self.data.samples(self.normalize, self.signed)

    @cached_property
    def solved(self) -> Solved:
        data, projection, seen = self.data, None, self.samples.X
        if "view" in self.params:
            view = View(**self.params["view"])
            projection = data.projection(self.normalize, view)
            seen = data.viewed(self.normalize, view)
        result = self._solve(seen)
        graph = build_graph(data.backend, result.coefficients, recipe_of(self.params["affinity"]))
        return Solved(self.samples, projection, seen, result, graph)

    def _solve(self, X: Array) -> Result:
        options = {k: v for k, v in self.params.items() if k not in ("affinity", "view")}
        return _SOLVERS[self.model](
            X, **options, **(self.data.backend.placement if issparse(X) else {})
        )

    def on(self, data: SearchData) -> "Source":
        """The same model for more rows."""
        params = dict(self.params)
        if self.model == RIDGE:  # its weight competes with XᵀX, which grows with n
            params["reg"] *= data.shape[0] / self.data.shape[0]
        if size := usual_dictionary_size(data.shape[0]):
            params["dictionary_size"] = size
        return replace(self, data=data, params=params)

    @property
    def scales(self) -> bool:
        """Whether it needs no n × n array, however many rows there are."""
        X = self.samples.X
        return self.model != _LOW_RANK and not (self.model == RIDGE and issparse(X))


def sources(data: SearchData) -> Iterator[Source]:
    """Earlier ones win ties."""
    if data.shape[1] < _FEWEST_FOR_ANGLES:
        yield _neighbours(data, "euclidean", 25)
    else:
        yield Source(data, NET, {"alpha": 3.0, "tol": 1e-2, "affinity": SHARP})
        yield Source(data, RIDGE, {"reg": 0.03, "n_nonzero": 30, "affinity": SHARP})
        yield _neighbours(data, "cosine", 10, view=_HALF_WHITENED)
        if data.rank <= min(_NEARLY_EXACT, data.shape[1] / 2):
            params = {"affine": True, "alpha": 800.0, "tol": 1e-3, "affinity": "pruned"}
            yield Source(data, _L1, params, ("spectral",))
    narrowed = {"view": {"components": View().components}} if data.shape[1] > _MOST_FEATURES else {}
    yield _neighbours(data, "euclidean", 10, **narrowed)


def sources_for(data: SearchData, K: int) -> Iterator[Source]:
    """Those that need the number of clusters: their means span little more than K directions."""
    if data.shape[1] >= _FEWEST_FOR_ANGLES:
        yield _neighbours(data, "cosine", 10, view={"components": K + 2})
        yield _neighbours(data, "cosine", 30, view={"components": 2 * K + 2, "whiten": 0.5})


def coarse_sources(data: SearchData) -> Iterator[Source]:
    """What `sources_for` sees, for a count that is still unknown."""
    if data.shape[1] > _COARSE["components"]:
        yield _neighbours(data, "cosine", 30, view=_COARSE)


def robust_source(data: SearchData) -> Source:
    params = {"noise": "sparse", "tol": 1e-2, "affinity": "pruned"}
    return Source(data, _LOW_RANK, params, ("spectral",))


def _neighbours(data: SearchData, metric: str, count: int, **params: Any) -> Source:
    options = {"n_neighbors": count, "metric": metric, "affinity": {"scale": "sum"}}
    return Source(data, NEIGHBOURS, options | params)
