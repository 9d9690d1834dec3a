"""A symmetric graph on a device: its components, and its normalised form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.csgraph import connected_components

from ..backends import CSR, Array, Backend, compiled, csr_on_device, move, slices


@dataclass
class Graph:
    backend: Backend
    weights: Array  # dense, or a CSR
    surplus: np.ndarray | None = None  # copies that each node stands for beyond itself, if any

    @classmethod
    def of(cls, backend: Backend, W: Any) -> "Graph":
        """Return the graph of a symmetric array or SciPy matrix."""
        if not issparse(W):
            return cls(backend, move(W, backend))
        W = csr_array(W)
        W.sum_duplicates()
        graph = cls(backend, csr_on_device(backend, W))
        graph.matrix = W
        return graph

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.weights, CSR)

    @property
    def n_nodes(self) -> int:
        W = self.weights
        return len(W.starts) - 1 if isinstance(W, CSR) else int(W.shape[0])

    @property
    def sizes(self) -> np.ndarray:
        """How many rows each node counts for."""
        return np.ones(self.n_nodes, int) + (0 if self.surplus is None else self.surplus)

    @cached_property
    def matrix(self) -> Any:
        """As users get it: a `csr_array`, which crosses to the host once, or the dense array."""
        W = self.weights
        return W.to_host(self.backend, self.n_nodes) if isinstance(W, CSR) else W

    @cached_property
    def components(self) -> np.ndarray:
        """Each node's connected component. The largest is 0, and equal sizes go by first node."""
        backend, edges = self.backend, self.matrix > 0
        if not self.is_sparse:
            fewest = backend.xp.min(backend.xp.count_nonzero(edges, axis=1))
            if backend.scalar(fewest) > self.n_nodes / 2:  # any two nodes share a neighbour
                return np.zeros(self.n_nodes, int)
            edges = csr_array(backend.read(edges)[0])
        labels = connected_components(edges, directed=False)[1]
        return np.asarray(
            np.argsort(np.argsort(-np.bincount(labels, self.sizes), kind="stable"))[labels]
        )

    def among(self, nodes: np.ndarray, looped: np.ndarray) -> "Graph":
        """Return the subgraph on `nodes`, with a loop at each of them for which `looped` holds."""
        backend = self.backend
        if len(nodes) == self.n_nodes and not looped.any():
            return self
        if self.is_sparse:
            loops = diags_array(looped.astype(self.matrix.dtype))
            return Graph.of(backend, self.matrix[nodes][:, nodes] + loops)
        kept = backend.asarray(nodes)
        W = backend.xp.take(backend.rows(self.weights, kept), kept, axis=1)
        loops = (kept[:, None] == kept) & backend.asarray(looped)
        return Graph(backend, backend.xp.where(loops, 1.0, W))

    def without_edges_at(self, nodes: np.ndarray) -> "Graph":
        """Return the graph in which these nodes stand alone."""
        if not len(nodes):
            return self
        kept = ~np.isin(np.arange(self.n_nodes), nodes)
        if self.is_sparse:
            mask = diags_array(kept.astype(self.matrix.dtype))
            return Graph.of(self.backend, mask @ self.matrix @ mask)
        kept = self.backend.asarray(kept)
        return Graph(self.backend, self.backend.xp.where(kept[:, None] & kept, self.weights, 0.0))

    def with_copies(self, surplus: np.ndarray) -> "Graph":
        """Return the graph with a loop for the edges that a node's copies have among themselves."""
        if not surplus.any():
            return self
        backend, dtype = self.backend, f"f{self.backend.itemsize(self.entries)}"
        degree = backend.scalar(backend.xp.sum(self.entries)) / self.n_nodes
        loops = (surplus * (degree or 1.0)).astype(dtype)
        if self.is_sparse:
            looped = Graph.of(backend, self.matrix + diags_array(loops)).weights
        else:
            looped = self.weights + backend.eye(self.n_nodes, self.weights) * backend.asarray(loops)
        return Graph(backend, looped, surplus)

    def dense(self) -> Array:
        backend, M, n = self.backend, self.weights, self.n_nodes
        if not isinstance(M, CSR):
            return M
        return _scatter(backend, M.weights, M.row_of_each(backend), M.columns, n=n)

    @property
    def entries(self) -> Array:
        return self.weights.weights if isinstance(self.weights, CSR) else self.weights

    @cached_property
    def operator(self) -> Any:
        """The matrix in the form that `product` multiplies by."""
        return self.backend.sparse(self.weights) if self.is_sparse else self.weights

    def between(self, partitions: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return for each partition the weight between each two groups. Label −1 is in none."""
        backend, counts = self.backend, [int(labels.max()) + 1 for labels in partitions]
        sent = backend.asarray(np.stack(partitions).astype(np.int32))
        width, zero = backend.padded_size(max(counts)), backend.zeros((1,), self.entries)
        size = backend.fitting(backend.sizes.revisited, self.n_nodes * width)
        options: dict[str, Any] = {"width": width, "sparse": self.is_sparse}
        found = [
            _between(backend, self.operator, sent[part, :], zero, **options)
            for part in slices(len(partitions), size)
        ]
        (stacked,) = backend.read(backend.join(found))
        return [B[:count, :count].astype(float) for B, count in zip(stacked, counts, strict=True)]


def product(backend: Backend, operator: Any, V: Array, sparse: bool) -> Array:
    return backend.sparse_product(operator, V) if sparse else operator @ V


def normalised(graph: Graph) -> tuple[Graph, Array]:
    """Return D^(−1/2)·W·D^(−1/2) and √degree, for a graph with no lone node."""
    backend, W, sparse = graph.backend, graph.weights, graph.is_sparse
    roots = _roots(backend, graph.operator, graph.entries, n=graph.n_nodes, sparse=sparse)
    if not isinstance(W, CSR):
        return Graph(backend, W * (1 / roots) * (1 / roots)[:, None]), roots
    weights = _scale(backend, W.weights, W.row_of_each(backend), W.columns, roots)
    return Graph(backend, W._replace(weights=weights)), roots


@compiled
def _roots(backend: Backend, operator: Any, like: Array, *, n: int, sparse: bool) -> Array:
    ones = backend.zeros((n, 1), like) + 1
    roots = backend.xp.sqrt(product(backend, operator, ones, sparse)[:, 0])
    return backend.at_least(roots, backend.tiny(roots))


@compiled
def _scale(backend: Backend, weights: Array, rows: Array, columns: Array, roots: Array) -> Array:
    return weights / backend.rows(roots, columns) / backend.rows(roots, rows)


@compiled
def _scatter(backend: Backend, weights: Array, rows: Array, columns: Array, *, n: int) -> Array:
    flat = backend.set_rows(backend.zeros((n * n + n,), weights), rows * n + columns, weights)
    return backend.xp.reshape(flat[: n * n], (n, n))


@compiled
def _between(
    backend: Backend, operator: Any, labels: Array, zero: Array, *, width: int, sparse: bool
) -> Array:
    """Return it for each row of labels. Their indicators stand side by side in one product."""
    xp = backend.xp
    members = xp.astype(labels.mT[:, :, None] == backend.arange(width), zero.dtype)
    image = product(backend, operator, xp.reshape(members, (labels.shape[1], -1)), sparse)
    image = xp.permute_dims(xp.reshape(image, members.shape), (1, 0, 2))
    return xp.permute_dims(members, (1, 2, 0)) @ image


# A random walk along the coefficients, which drains the rows that no others draw on.

_STEPS = 1000
LEAST_MASS = 1 / _STEPS  # of a row that none draws on


def mean_mass(backend: Backend, C: csr_array) -> np.ndarray:
    """Return each row's mass, averaged over a walk that starts with 1 on every row.

    The walk steps from row i to row j with a probability in proportion to |Cᵢⱼ|.
    """
    totals = abs(C).sum(axis=1)
    steps = diags_array(1 / np.where(totals > 0, totals, 1)) @ abs(C)
    arrivals = backend.sparse(csr_on_device(backend, csr_array(steps.T)))
    start = backend.asarray(np.ones((C.shape[0], 1), C.dtype))
    return np.asarray(backend.read(_walk(backend, arrivals, start))[0][:, 0] / _STEPS)


@compiled
def _walk(backend: Backend, arrivals: Any, start: Array) -> Array:
    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mass = backend.sparse_product(arrivals, state[0])
        return mass, state[1] + mass

    return backend.repeat(_STEPS - 1, step, (start, start))[1]
