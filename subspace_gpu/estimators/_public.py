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
            The number of clusters, K. "auto" estimates it, and a range bounds the estimate; see
            `levels_`.""",
    "view": """
        view : dict, optional
            Fit principal components in place of the features, as in {"components": 50, "whiten":
            0.5}. It keeps the leading `components` of the centred data, by default 128, and divides
            each by its standard deviation to the power `whiten`, from 0 to 1. Then x and −x are
            different samples, so also put "positive": True in the dict of `affinity`.""",
    "affinity": """
        affinity : "pruned", "plain" or dict
            How coefficients become a graph; see `spectral.affinity_matrix`.
        cut : {"spectral", "merge", "reseed"}
            How the graph becomes labels; see `spectral.spectral_clustering`.
        n_eigenvectors : int, optional
            The number of eigenvectors in the spectral embedding, which is at least K. By default it
            is K, or more for the cuts "merge" and "reseed".""",
    "common": """
        normalize : bool or "auto"
            Scale rows to unit length. "auto" does so unless the model is affine.
        {where}""",
    "where": """
        backend : {"numpy", "cupy", "torch", "jax", "auto"}, optional
            The array library that does the work, by default the input's own. "auto" takes a GPU if
            one works.
        device : str, optional
            The device that does the work, such as "cpu", "cuda" or "cuda:1".
        dtype : {"float32", "float64"}, optional
            The type to compute in. The default is float64 for float64 input and for integers beyond
            2²⁴, and float32 for any other.
        random_state : int or Generator, optional
            The seed of the random numbers. Give one for a result that can be repeated.
        verbose : bool
            Show progress bars, and say which backend "auto" chose and whether it must compile.""",
    "blocks": """
        dictionary_size : int, optional
            How many other samples may express a sample, such as 2048. They are those around it, and
            some at random, so the time is linear in n, and `gap_` is that of the smaller problem.
            By default all may.
        n_jobs, cache_size, checkpoint, client
            The number of threads, the MiB for a cached XXᵀ, a folder to resume from, and a Dask
            client; see `solvers.Execution`.""",
    "clusters": """
        labels_ : array of shape (n,)
            The cluster of each row, numbered from 0.
        n_clusters_ : int
            The number of clusters that were found.
        bases_ : list of arrays of shape (dimensions_[k], p)
            For each cluster, orthonormal rows that span it.
        dimensions_ : array of shape (n_clusters_,)
            The dimension of each cluster's subspace.
        offsets_ : array of shape (n_clusters_, p)
            A point on each subspace. It is zero if the model takes x and −x for one sample.
        levels_ : dict or None
            The labels for up to five values of K, from coarse to fine, with `labels_` among them.
            It is None unless K was estimated, as are the next two.
        evidence_, runners_up_ : arrays or None
            Entry K − 1 of `evidence_` is the evidence for K clusters, in the units of the rule that
            decided, and −∞ outside a given range. `runners_up_` has the three next best K.
        n_features_in_, feature_names_in_
            As in scikit-learn.""",
    "graph": """
        representation_matrix_, affinity_matrix_ : arrays or csr_arrays of shape (n, n)
            The coefficients C, with X ≈ C @ X after normalisation, and the graph made from them.
        embedding_ : array of shape (n, n_clusters_), or (n, n_eigenvectors)
            The spectral embedding: the graph's leading eigenvectors, with rows of unit length.
        eigenvalues_ : array
            The smallest eigenvalues of the graph's normalised Laplacian, in ascending order.
        n_iter_, converged_, gap_, history_
            The solver's progress; see `solvers.Result`.""",
    "error": """
        error_ : array of shape (n, p)
            The estimate of the noise, in the units of the rows after `normalize`. So unless that
            is off, X − `error_` is not the cleaned data.
        outlier_score_ : array of shape (n,)
            The length of each row of `error_`. `SubspaceOutliers` finds outliers more surely.
        denoised_ : array of shape (n, p)
            X less its estimated noise, in X's own units. It is absent with Gaussian noise.""",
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
