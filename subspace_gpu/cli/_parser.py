"""The command line's arguments."""

import argparse
import json
from pathlib import Path
from typing import Any

from .. import __version__

METHODS = {
    "auto": "AutoSubspaceClustering",
    "sparse": "SparseSubspaceClustering",
    "elastic-net": "ElasticNetSubspaceClustering",
    "l0": "L0SubspaceClustering",
    "least-squares": "LeastSquaresSubspaceClustering",
    "thresholding": "ThresholdingSubspaceClustering",
    "low-rank": "LowRankSubspaceClustering",
    "low-rank-sparse": "LowRankSparseSubspaceClustering",
    "ordered": "OrderedSubspaceClustering",
    "mixture": "MixtureSubspaceClustering",
    "online": "OnlineSubspaceClustering",
}


def _affinity(text: str) -> Any:
    return json.loads(text) if text.startswith("{") else text


def _clusters(text: str) -> int | str:
    return text if text == "auto" else int(text)


def _dimensions(text: str) -> Any:
    return list(_axes(text)) if "," in text else _clusters(text)


def _axes(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


# Each estimator parameter with its type and the methods, or the meaning, that help shows.
PARAMETERS: dict[str, tuple[Any, str]] = {
    "alpha": (float, "sparse, elastic-net: weight of the fit"),
    "reg": (float, "sparse, least-squares, low-rank, ordered: weight of the penalty"),
    "l1_ratio": (float, "elastic-net: share of the l1 term"),
    "affine": (bool, "sparse, l0: subspaces that miss the origin"),
    "noise": (str, "sparse, low-rank: gaussian, sparse, outliers or none"),
    "solver": (str, "sparse, l0, low-rank"),
    "step": (str, "with --solver prox_grad: accelerated, plain or backtracking"),
    "rho": (float, "with --solver admm: the penalty"),
    "adaptive": (bool, "with --solver admm: adapt the penalty"),
    "n_nonzero": (int, "l0, least-squares: coefficients of a sample"),
    "refit_after": (int, "l0: plain steps before refitting"),
    "n_neighbors": (int, "thresholding"),
    "exclude_self": (bool, "least-squares"),
    "robust": (bool, "low-rank: robust PCA first"),
    "penalty": (str, "low-rank-sparse: convex, gmc or l0; ordered: l12 or l1"),
    "rank_weight": (float, "low-rank-sparse"),
    "mu": (float, "low-rank-sparse"),
    "gamma": (float, "low-rank-sparse"),
    "smoothness": (float, "ordered"),
    "rank": (int, "online"),
    "batch_size": (int, "online"),
    "n_epochs": (int, "online"),
    "assign": (str, "online: kmeans or spectral"),
    "fit_weight": (float, "online"),
    "error_weight": (float, "online"),
    "shuffle": (bool, "online"),
    "dim": (_dimensions, "mixture: auto, the subspaces' dimension, or that of each, as 1,1,2"),
    "n_init": (int, "mixture: restarts"),
    "metric": (str, "thresholding: angle, cosine or euclidean"),
    "view": (json.loads, "principal components to fit, such as '{\"components\": 50}'"),
    "cut": (str, "spectral, merge or reseed"),
    "dictionary_size": (int, "atoms for each sample, such as 2048, for linear time"),
    "search_size": (int, "auto: rows to search on"),
    "affinity": (_affinity, "pruned, plain, or JSON such as '{\"keep\": 5}'"),
    "normalize": (bool, "scale rows to unit length"),
    "tol": (float, "tolerance"),
    "max_iter": (int, "most iterations"),
    "dtype": (str, "float32 or float64"),
    "n_jobs": (int, "threads"),
    "cache_size": (float, "MiB for a cached Gram matrix"),
    "checkpoint": (str, "a folder to resume from"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="subspace-gpu", description="Cluster samples that lie near a union of subspaces."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        found = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        found.set_defaults(module=module)
        return found

    cluster = command("cluster", "._cluster", "cluster the samples of a file")
    _add_data(cluster)
    add = cluster.add_argument
    add("-k", "--clusters", type=_clusters, default="auto", metavar="K", help="default: estimated")
    add("--method", type=lambda name: name.replace("_", "-"), choices=METHODS, default="auto")
    add("--plot", type=Path, metavar="FILE", help="write pictures to a .png, .pdf or .svg")
    add("--save-model", type=Path, metavar="FILE", help="write the model, for predict")
    add("--seed", "--random-state", type=int, default=0, help="default: 0")
    add = cluster.add_argument_group("the method's parameters").add_argument
    for name, (kind, summary) in PARAMETERS.items():
        how: Any = {"action": argparse.BooleanOptionalAction} if kind is bool else {"type": kind}
        add(f"--{name.replace('_', '-')}", help=summary, **how)

    predict = command("predict", "._cluster", "label the samples of a file with a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL", help="from cluster --save-model")
    _add_data(predict)

    _add_backend(command("demo", "._demo", "cluster generated subspaces and handwritten digits"))
    command("backends", "._devices", "list the backends, and check a small fit on each device")

    add = command(
        "bench", "._devices", "time every operator and solver on each device"
    ).add_argument
    add("-o", "--output", type=Path, default=Path("bench.json"), help="default: bench.json")
    add("--sizes", type=int, nargs="+", default=[500, 2000], metavar="N", help="numbers of samples")
    add("--dtypes", nargs="+", choices=["float32", "float64"], default=["float32", "float64"])
    add("--repeats", type=int, default=3)
    add("--tasks", nargs="+", metavar="NAME", help="default: all")
    add("--backends", nargs="+", metavar="NAME", help="to compare with numpy; default: all")
    return parser


def _add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="numpy (default), cupy, torch, jax or auto")
    parser.add_argument("--device", help="such as cpu, cuda or cuda:1")


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help=".npy, .npz, .mat, HDF5, LibSVM text, CSV or TSV")
    add("-o", "--output", type=Path, help="write labels to a .npy or .csv; default: print them")
    add("--labels", help="a column, variable or file of true labels to score against")
    add("--ignore-label", metavar="VALUE", help="a true label that means unlabelled")
    _add_backend(parser)
    add, flag = (
        parser.add_argument_group("reading the file").add_argument,
        argparse.BooleanOptionalAction,
    )
    add("--key", help="the variable that holds the data")
    add("--transpose", action=flag, help="the samples are in columns")
    add("--sample-axes", type=_axes, metavar="AXES", help="0 for an image stack, 0,1 for a cube")
    add("--header", action=flag, help="the table's first row names its columns")
    add("--delimiter", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as cp1251")
    add("--drop", action="append", default=[], metavar="COLUMN", help="a name, or a number from 1")
    add("--keep", action="append", default=[], metavar="COLUMN", help="use it, whatever its name")
