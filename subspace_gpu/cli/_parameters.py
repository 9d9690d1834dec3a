"""The methods and their parameters, as the command line names and explains them."""

import json
import re
from typing import Any, NamedTuple


class Method(NamedTuple):
    estimator: str
    meaning: str


METHODS = {
    name: Method(f"{stem}SubspaceClustering", meaning)
    for name, stem, meaning in (
        ("auto", "Auto", "tries several of the others, and keeps the best partition (default)"),
        ("sparse", "Sparse", "each sample from a few others, by l1; --affine for tracked motion"),
        ("elastic-net", "ElasticNet", "the same with a ridge, which connects a subspace better"),
        ("l0", "L0", "each sample from at most --n-nonzero others"),
        ("least-squares", "LeastSquares", "each sample from all others; good for faces"),
        ("thresholding", "Thresholding", "nearest neighbours; the fastest, for curved clusters"),
        ("low-rank", "LowRank", "coefficients of low rank; --noise sparse for gross errors"),
        ("low-rank-sparse", "LowRankSparse", "coefficients both of low rank and sparse"),
        ("ordered", "Ordered", "segments of a sequence, such as the frames of a video"),
        ("mixture", "Mixture", "subspaces fitted directly; for planes and lines that cross"),
        ("online", "Online", "a basis learned in passes; for data larger than memory"),
    )
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def count_or_bounds(text: str) -> int | str | range:
    if bounds := re.fullmatch(r"(\d+)-(\d+)", text):
        return range(int(bounds[1]), int(bounds[2]) + 1)
    return text if text == "auto" else int(text)


def integers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.replace("x", ",").split(",")))


def _affinity(text: str) -> Any:
    return json.loads(text) if text.startswith("{") else text


def _dimensions(text: str) -> Any:
    if text in ("auto", "full"):
        return text
    return list(integers(text)) if "," in text else int(text)


# Each estimator parameter with its type, the methods that have it, and its meaning.
PARAMETERS: dict[str, tuple[Any, str]] = {
    "alpha": (float, "sparse, elastic-net: weight of the fit; higher gives more coefficients"),
    "reg": (float, "sparse, least-squares, low-rank, ordered: weight of the penalty"),
    "l1_ratio": (float, "elastic-net: share of the l1 term, from 0 to 1"),
    "affine": (bool, "sparse, l0, mixture: subspaces that miss the origin"),
    "noise": (str, "sparse, low-rank: the error, as gaussian, sparse, outliers or none"),
    "solver": (
        str,
        "sparse: working_set, prox_grad, admm or ladm; l0: prox_grad or omp; "
        "low-rank: closed_form, prox_grad, admm or ladm",
    ),
    "step": (str, "with --solver prox_grad: accelerated, plain or backtracking"),
    "rho": (float, "with --solver admm: its penalty, as a multiple of --reg"),
    "adaptive": (bool, "with --solver admm: move the penalty to balance the residuals"),
    "n_nonzero": (int, "l0, least-squares: the most coefficients of a sample"),
    "refit_after": (int, "l0: gradient steps before each support is refitted"),
    "n_neighbors": (int, "thresholding: samples that each is joined to"),
    "metric": (str, "thresholding: nearness by angle, cosine or euclidean"),
    "span": (int, "thresholding: neighbours nearest to a span of up to this dimension (NSN)"),
    "exclude_self": (bool, "least-squares: no sample takes part in its own fit"),
    "robust": (bool, "low-rank: clean the data by robust PCA first"),
    "power": (float, "low-rank: of the singular values in the penalty, such as 0.5"),
    "fidelity": (float, "low-rank: weight that ties a clean copy to the data (LRSC)"),
    "penalty": (str, "low-rank-sparse: convex, gmc or l0; ordered: l12 or l1"),
    "rank_weight": (float, "low-rank-sparse: share of the rank term, from 0 to 1"),
    "mu": (float, "low-rank-sparse: weight of both penalties"),
    "gamma": (float, "low-rank-sparse: from soft thresholds at 0 to hard ones at 1"),
    "smoothness": (float, "ordered: weight on changes between consecutive samples"),
    "dim": (_dimensions, "mixture: auto, full, the subspaces' dimension, or each one's, as 1,2"),
    "init": (str, "mixture: start from random flats, or from ward linkage"),
    "n_init": (int, "mixture: restarts, of which the best is kept"),
    "rank": (int, "online: directions in the basis"),
    "batch_size": (int, "online: samples for each update of the basis"),
    "n_epochs": (int, "online: passes over the data"),
    "assign": (str, "online: labels by kmeans, or by a spectral cut of a graph"),
    "fit_weight": (float, "online: weight of the squared residual"),
    "error_weight": (float, "online: weight of the sparse error"),
    "self_expression": (bool, "online: tie the basis to the samples; without, it is robust PCA"),
    "shuffle": (bool, "online: take the samples in random order"),
    "search_size": (int, "auto: samples to search on, before the winner gets all"),
    "view": (json.loads, "fit principal components, such as '{\"components\": 50}'"),
    "affinity": (_affinity, "how coefficients become a graph: pruned, plain, or '{\"keep\": 5}'"),
    "cut": (str, "how the graph becomes labels: spectral, merge or reseed; ordered: segments"),
    "n_eigenvectors": (int, "the size of the spectral embedding, if more than the clusters"),
    "dictionary_size": (int, "samples that each may draw on, such as 2048, for linear time"),
    "normalize": (bool, "scale samples to unit length; the default unless the model is affine"),
    "tol": (float, "the relative gap or residual to stop at"),
    "max_iter": (int, "the most iterations"),
    "dtype": (str, "compute in float32 or float64"),
    "n_jobs": (int, "threads on a CPU; default: one for each core"),
    "cache_size": (float, "MiB that the samples' cached products may take"),
    "checkpoint": (str, "a folder for finished blocks, from which a killed fit resumes"),
}
