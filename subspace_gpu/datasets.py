"""Generated unions of subspaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._checks import check_count, check_number

__all__ = ["make_subspaces"]


def make_subspaces(
    n_samples: int | Sequence[int] = 300,
    n_features: int = 30,
    n_clusters: int = 3,
    dim: int | Sequence[int] = 4,
    *,
    noise: float = 0.0,
    affine: bool = False,
    intersection: int = 0,
    corruption: float = 0.0,
    outliers: float = 0.0,
    ordered: bool = False,
    normalize: bool = True,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw samples from random subspaces.

    Parameters
    ----------
    n_samples, dim : int or sequence of int
        The total number of samples and the subspaces' dimension, or one of each for every cluster.
    n_features, n_clusters : int
    noise : float
        The expected length of the Gaussian noise on a sample: σ·√n_features.
    affine : bool
        Shift each subspace by a random offset of about unit length.
    intersection : int
        Dimensions that all subspaces share.
    corruption : float
        The fraction of entries that get a gross error, uniform up to twice the largest clean entry.
    outliers : float
        The fraction of samples replaced by random directions of typical length, labelled −1.
    ordered : bool
        Keep each cluster's samples together, as the segments of a sequence. Otherwise shuffle.
    normalize : bool
        Give clean samples unit length within their subspace. Otherwise their coordinates are
        standard normal.
    random_state : int or Generator, optional
        The seed of the random numbers. Give one for a result that can be repeated.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features), float64
    y : ndarray of shape (n_samples,)

    Examples
    --------
    >>> import numpy as np
    >>> X, y = make_subspaces(90, 20, n_clusters=3, dim=2, random_state=0)
    >>> int(np.linalg.matrix_rank(X[y == 0]))
    2
    """
    p, K = check_count("n_features", n_features), check_count("n_clusters", n_clusters)
    shared = check_count("intersection", intersection, least=0)
    check_number("noise", noise, least=0)
    check_number("corruption", corruption, least=0, most=1)
    check_number("outliers", outliers, least=0, most=1)
    if not np.iterable(n_samples):
        total = check_count("n_samples", n_samples, least=K)
        n_samples = [len(range(k, total, K)) for k in range(K)]
    sizes, dims = _for_each("n_samples", n_samples, K), _for_each("dim", dim, K)
    if not shared <= min(dims) <= max(dims) <= p:
        raise ValueError(f"dim must lie between intersection={shared} and n_features={p}.")

    rng = np.random.default_rng(random_state)
    common, clusters = rng.standard_normal((p, shared)), []
    for size, d in zip(sizes, dims, strict=True):
        basis = np.linalg.qr(np.hstack([common, rng.standard_normal((p, d - shared))]))[0]
        coordinates = rng.standard_normal((size, d))
        offset = rng.standard_normal(p) / np.sqrt(p) if affine else 0
        clusters.append((_unit(coordinates) if normalize else coordinates) @ basis.T + offset)
    X, y = np.vstack(clusters), np.repeat(np.arange(K), sizes)
    peak, length = np.abs(X).max(), np.linalg.norm(X, axis=1).mean()
    if noise:
        X += rng.normal(scale=noise / np.sqrt(p), size=X.shape)
    hit = rng.choice(X.size, round(corruption * X.size), replace=False)
    X.flat[hit] += rng.uniform(-2 * peak, 2 * peak, len(hit))
    hit = rng.choice(len(X), round(outliers * len(X)), replace=False)
    X[hit], y[hit] = length * _unit(rng.standard_normal((len(hit), p))), -1
    order = np.arange(len(X)) if ordered else rng.permutation(len(X))
    return X[order], y[order]


def _for_each(name: str, value: Any, n_clusters: int) -> list[int]:
    values = list(value) if np.iterable(value) else [value] * n_clusters
    if len(values) != n_clusters:
        raise ValueError(f"{name} has {len(values)} entries for n_clusters={n_clusters}.")
    return [check_count(name, value) for value in values]


def _unit(X: np.ndarray) -> np.ndarray:
    return np.asarray(X / np.linalg.norm(X, axis=1, keepdims=True))
