"""What makes a class one of the package's estimators: its public name and the shared docs."""

import re
import textwrap
from typing import TypeVar

from ._fitted import ESTIMATORS, Fittable

Kind = TypeVar("Kind", bound=type[Fittable])

# An estimator's docstring includes one of these by a line with its name in braces.
_SHARED = {
    "n_clusters": """
        n_clusters : int, "auto" or range
            "auto" estimates it, and a range bounds the estimate; see `levels_`.""",
    "view": """
        view : dict, optional
            Fit the centred data's leading principal `components`, by default 128, each divided by
            its deviation to the power `whiten`, from 0 to 1. Signs then count, so that x and −x
            differ: give the affinity `positive` too.""",
    "affinity": """
        affinity : "pruned", "plain" or dict
            How coefficients become a graph; see `spectral.affinity_matrix`.
        cut : {"spectral", "merge", "reseed"}
            How the graph becomes labels; see `spectral.spectral_clustering`.
        n_eigenvectors : int, optional
            The size of the spectral embedding, which is at least K. By default the cut's own.""",
    "common": """
        normalize : bool or "auto"
            Scale rows to unit length. "auto" does so unless the model is affine.
        {where}""",
    "where": """
        backend : {"numpy", "cupy", "torch", "jax", "auto"}, optional
            By default the input's own library. "auto" takes a GPU if one works.
        device : str, optional
            Such as "cpu", "cuda" or "cuda:1".
        dtype : {"float32", "float64"}, optional
            By default float64 for float64 input, and float32 for any other.
        random_state : int or Generator, optional
        verbose : bool
            Show progress bars, and say which backend "auto" chose and whether it must compile.""",
    "blocks": """
        dictionary_size : int, optional
            The atoms that a sample may draw on, such as 2048: those around it, and some at random.
            The time is then linear in n, and `gap_` is that of the smaller problem. By default all.
        n_jobs, cache_size, checkpoint, client
            Threads, the cached XXᵀ, resuming and Dask; see `solvers.Execution`.""",
    "clusters": """
        labels_ : array of shape (n,)
        n_clusters_ : int
        bases_ : list of arrays of shape (dimensions_[k], p)
            For each cluster, orthonormal rows that span it.
        dimensions_ : array of shape (n_clusters_,)
        offsets_ : array of shape (n_clusters_, p)
            A point on each subspace; zero unless the model is affine or keeps signs.
        levels_ : dict or None
            If the number of clusters is estimated: the labels for up to five K, from coarse to
            fine, with `labels_` among them.
        evidence_, runners_up_ : arrays or None
            Likewise: entry K − 1 is the evidence for K, in the units of the rule that decided, and
            −∞ outside a range; and the three next best K.
        n_features_in_, feature_names_in_
            As in scikit-learn.""",
    "graph": """
        representation_matrix_, affinity_matrix_ : arrays or csr_arrays of shape (n, n)
            C, with X ≈ C @ X after normalisation, and the graph.
        embedding_ : array of shape (n, n_clusters_), or (n, n_eigenvectors)
        eigenvalues_ : array
            The smallest of the normalised Laplacian, ascending.
        n_iter_, converged_, gap_, history_
            See `solvers.Result`.""",
    "error": """
        error_ : array of shape (n, p)
            The estimate of the noise, in the units of the rows after `normalize`. So unless that
            is off, X − `error_` is not the cleaned data.
        outlier_score_ : array of shape (n,)
            The lengths of its rows. `SubspaceOutliers` finds outliers more surely.
        denoised_ : array of shape (n, p)
            Unless the noise is Gaussian: X less its estimated noise, in X's own units.""",
}


def public(kind: Kind) -> Kind:
    """Register an estimator, and fill in the shared parts of its docstring."""

    def shared(line: re.Match[str]) -> str:
        return textwrap.indent(filled(textwrap.dedent(_SHARED[line[2]]).strip()), line[1])

    def filled(text: str) -> str:
        return re.sub(r"^( *)\{(\w+)\}$", shared, text, flags=re.M)

    kind.__doc__ = filled(kind.__doc__ or "")
    ESTIMATORS[kind.__name__] = kind
    return kind
