"""The graphs that the search builds. Each proposes partitions, and judges everyone's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from scipy.sparse import issparse

from .. import solvers
from ..backends import Array
from ..execution import Runner
from ..samples import Projection, Samples, View
from ..solvers import Result
from ..solvers.sparse import ridge
from ..spectral import Graph, build_graph, recipe_of
from ._data import SearchData

RIDGE, NEIGHBOURS = "LeastSquaresSubspaceClustering", "ThresholdingSubspaceClustering"
_NET, _L1, _LOW_RANK = (f"{name}SubspaceClustering" for name in ("ElasticNet", "Sparse", "LowRank"))
GLOBAL = RIDGE, _LOW_RANK  # every sample has a part in each fit
_SOLVERS: dict[str, Any] = {
    _NET: solvers.elastic_net,
    _L1: solvers.working_set,
    _LOW_RANK: solvers.low_rank,
    NEIGHBOURS: solvers.thresholding,
}
_SHARP = {"keep": 10, "power": 2, "scale": "sum"}
_WIDE = {"keep": 30, "scale": "sum"}
_POSITIVE = {"positive": True, "keep": 10, "scale": "sum"}
_HALF_WHITENED = {"components": 120, "whiten": 0.5}
_FEWEST_FOR_ANGLES = 4  # features; in fewer, directions lie on a circle or sphere and cross
_NEARLY_EXACT = 20  # the rank up to which an almost exact fit means something, and is cheap
_MOST_FEATURES = 256  # that Euclidean neighbours are found in
_LOCAL_FROM, _DICTIONARY = 12_000, 2048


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
    cuts: tuple[str, ...] = ("spectral", "merge")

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
            projection, seen = (
                data.projection(self.normalize, view),
                data.viewed(self.normalize, view),
            )
        result = self._solve(seen)
        graph = build_graph(data.backend, result.coefficients, recipe_of(self.params["affinity"]))
        return Solved(self.samples, projection, seen, result, graph)

    def _solve(self, X: Array) -> Result:
        backend = self.data.backend
        options = {k: v for k, v in self.params.items() if k not in ("affinity", "view")}
        if self.model == RIDGE:  # one decomposition serves every weight
            factors, scale = self.data.factors(reg := options.pop("reg"))
            runner = Runner(backend, X, None, False)
            return Result(coefficients=ridge(runner, factors, reg / scale / scale, True, **options))
        if issparse(X):
            options |= backend.placement
        return _SOLVERS[self.model](X, **options)

    def on(self, data: SearchData) -> "Source":
        """The same model for more rows."""
        params = dict(self.params)
        if self.model == RIDGE:  # its weight competes with XᵀX, which grows with n
            params["reg"] *= data.shape[0] / self.data.shape[0]
        if data.shape[0] >= _LOCAL_FROM:
            params["dictionary_size"] = _DICTIONARY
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
        every_cut = "spectral", "merge", "reseed"
        yield Source(data, _NET, {"alpha": 3.0, "tol": 1e-2, "affinity": _SHARP}, every_cut)
        for reg, affinity in ((0.3, _SHARP), (30.0, _WIDE)):
            yield Source(data, RIDGE, {"reg": reg, "n_nonzero": 30, "affinity": affinity})
        yield replace(_neighbours(data, "cosine", 10, view=_HALF_WHITENED), cuts=every_cut)
        params = {"alpha": 4.0, "tol": 1e-2, "affinity": _POSITIVE, "view": _HALF_WHITENED}
        yield Source(data, _NET, params)
        if data.rank <= min(_NEARLY_EXACT, data.shape[1] / 2):
            params = {"affine": True, "alpha": 800.0, "tol": 1e-3, "affinity": "pruned"}
            yield Source(data, _L1, params)
    narrowed = {"view": {"components": View().components}} if data.shape[1] > _MOST_FEATURES else {}
    yield _neighbours(data, "euclidean", 10, **narrowed)


def sources_for(data: SearchData, K: int) -> Iterator[Source]:
    """Those that need the number of clusters: their means span little more than K directions."""
    if data.shape[1] >= _FEWEST_FOR_ANGLES:
        yield _neighbours(data, "cosine", 10, view={"components": K + 2})


def robust_source(data: SearchData) -> Source:
    params = {"noise": "sparse", "tol": 1e-2, "affinity": "pruned"}
    return Source(data, _LOW_RANK, params, ("spectral",))


def _neighbours(data: SearchData, metric: str, count: int, **params: Any) -> Source:
    options = {"n_neighbors": count, "metric": metric, "affinity": {"scale": "sum"}}
    return Source(data, NEIGHBOURS, options | params)
