"""Scores for labels, coefficients and bases. They take any backend's arrays."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, issparse
from sklearn.metrics.cluster import contingency_matrix

from .backends import backend_of, to_host
from .samples import check_matrix, check_square
from .solvers import SparseRows
from .spectral import Graph, spectrum_of

__all__ = ["clustering_accuracy", "connectivity", "expressed_variance", "subspace_preserving_error"]


def clustering_accuracy(y_true: Any, y_pred: Any) -> float:
    """Return the fraction of correct labels, under the best one-to-one matching of labels.

    Parameters
    ----------
    y_true, y_pred : arrays of shape (n,)

    Returns
    -------
    float, from 0 to 1

    Examples
    --------
    >>> clustering_accuracy([0, 0, 1, 1], [1, 1, 1, 0])
    0.75
    """
    y_true = _labels(y_true, "y_true")
    counts = contingency_matrix(y_true, _labels(y_pred, "y_pred", len(y_true)))
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / len(y_true))


def subspace_preserving_error(C: Any, y_true: Any) -> float:
    """Return the mean fraction of a row's ℓ1 norm that lies on other clusters. A zero row has 0.

    Parameters
    ----------
    C : array, SciPy sparse matrix or SparseRows, of shape (n, n)
    y_true : array of shape (n,)

    Returns
    -------
    float, from 0 to 1
    """
    C = _magnitudes(C, "C")
    y = _labels(y_true, "y_true", C.shape[0])
    members = csr_array((np.ones(len(y), C.dtype), y, np.arange(len(y) + 1)))
    sums = C @ (members if issparse(C) else members.toarray())  # of each row over each cluster
    total, own = sums.sum(axis=1, dtype=float), sums[np.arange(len(y)), y]
    return float(np.mean((total - own) / np.where(total > 0, total, 1)))


def connectivity(W: Any, y_true: Any) -> float:
    """Measure how well the worst true cluster holds together in the graph |W| + |W|ᵀ.

    Parameters
    ----------
    W : array, SciPy sparse matrix or SparseRows, of shape (n, n)
    y_true : array of shape (n,)

    Returns
    -------
    float
        The least second eigenvalue of a cluster's normalised Laplacian: 0 if one falls apart.
    """
    W = _magnitudes(W, "W")
    y = _labels(y_true, "y_true", W.shape[0])
    rng, found = np.random.default_rng(0), []
    for label in np.unique(y):
        block = W[y == label][:, y == label].astype(float)
        part = Graph.of(backend_of(W), block + block.T)
        if part.components.any():
            return 0.0
        found += list(spectrum_of(part, 2, 2, rng).eigenvalues[1:])
    return float(min(found, default=0.0))


def expressed_variance(components: Any, basis: Any) -> float:
    """Return the fraction of the energy of `basis` that lies in the span of `components`.

    Parameters
    ----------
    components : array of shape (rank, p)
        Vectors in rows, as in `components_`.
    basis : array of shape (m, p)
        The true basis, or clean samples.

    Returns
    -------
    float, from 0 to 1
    """
    D, L = (to_host(check_matrix(M, "A basis")).astype(float) for M in (components, basis))
    if D.shape[1] != L.shape[1] or not L.any():
        raise ValueError(
            "components and basis must hold nonzero vectors of one length in their rows, got "
            f"shapes {D.shape} and {L.shape}."
        )
    return float(np.sum((L @ scipy.linalg.orth(D.T)) ** 2) / np.sum(L**2))


def _labels(y: Any, name: str, length: int | None = None) -> np.ndarray:
    y = to_host(y)
    if y.ndim != 1 or not len(y) or length not in (None, len(y)):
        raise ValueError(f"{name} must hold {length or 'some'} labels, got shape {y.shape}.")
    return np.unique(y, return_inverse=True)[1]


def _magnitudes(M: Any, name: str) -> Any:
    M = M.tocsr() if isinstance(M, SparseRows) else M
    return abs(check_square(M if issparse(M) else to_host(M), name))
