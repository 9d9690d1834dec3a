"""The command line's arguments."""

import argparse
from pathlib import Path

from .. import __version__
from ._parameters import METHODS, count_or_bounds, flag_of, float_or_auto, integers, parameter_flags

_EXAMPLES = """examples:
  subspace-gpu cluster data.csv --output labels.csv
  subspace-gpu cluster faces.mat --clusters 38 --labels gnd --plot fit.png
  subspace-gpu cluster photos/ --features scattering --save-model model.npz
  subspace-gpu cluster scene.hdr --clusters 6 --smooth 2 --label-map map.png
  subspace-gpu cluster tracks.csv --clusters 3 --method motion
  subspace-gpu cluster cells.h5ad --method elastic-net --dictionary-size 2048 --backend auto
"""
_FILES = (
    "a table (CSV, .xlsx, Parquet, ARFF, GCT), arrays (.npy, .npz, .mat, HDF5, .h5ad, "
    "safetensors), a sparse matrix (.mtx, LibSVM), images (TIFF, ENVI, a folder), "
    "or one of these compressed"
)


class _ExamplesFirst(argparse.ArgumentParser):
    opening = ""

    def format_help(self) -> str:
        return self.opening + super().format_help()


def build_parser(parameters: bool = True) -> argparse.ArgumentParser:
    """The flags for the methods' `parameters` come from the estimators, which must be imported."""
    parser = argparse.ArgumentParser(
        prog="subspace-gpu", description="Cluster samples that lie near a union of subspaces."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, parser_class=_ExamplesFirst)

    def command(name: str, module: str, summary: str) -> _ExamplesFirst:
        found = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        found.set_defaults(module=module)
        return found

    _add_cluster(cluster := command("cluster", "._cluster", "cluster the samples of a file"))
    predict = command("predict", "._cluster", "label the samples of a file with a saved model")
    predict.add_argument("model", type=Path, metavar="MODEL", help="from cluster --save-model")
    _add_data(predict)
    predict.set_defaults(seed=0)

    _add_backend(command("demo", "._bench", "cluster generated subspaces and handwritten digits"))
    command("backends", "._bench", "list the backends, and check a small fit on each device")

    _add_bench(
        bench := command(
            "bench", "._bench", "check and time a GPU, or time a file's fit on each device"
        )
    )
    if parameters:
        _add_parameters(cluster)
        _add_parameters(bench)
    return parser


def _add_bench(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [FILE] [options]"
    add = parser.add_argument
    add("file", type=Path, nargs="?", metavar="FILE", help="to fit, as the command cluster does")
    add("-o", "--output", type=Path, help="default: bench.json, or if that exists bench-2.json")
    add("--repeats", type=int, default=3, help="timed runs after the first; default: 3")
    add("--backends", nargs="+", metavar="NAME", help="to compare with numpy; default: all")
    add = parser.add_argument_group("without a file").add_argument
    add("--sizes", type=int, nargs="+", metavar="N", help="rows; default: each task's own")
    add("--dtypes", nargs="+", choices=["float32", "float64"], default=["float32", "float64"])
    add("--tasks", nargs="+", metavar="NAME", help="default: the checks, fits and peers")
    add("--minutes", type=float, default=7.5, help="after which all work stops; default: 7.5")
    add("--profile", action="store_true", help="show where each timed call spends its time")
    group = parser.add_argument_group("with a file")
    _add_model(group)
    group.add_argument("--labels", help="a column or variable of true labels, which is left out")
    _add_reading(parser)
    parser.set_defaults(backend=None, device=None, label_map=None)


def _add_cluster(parser: _ExamplesFirst) -> None:
    methods = "".join(f"  {name:17}{method.meaning}\n" for name, method in METHODS.items())
    parser.opening = f"{_EXAMPLES}\nmethods:\n{methods}\n"
    parser.usage = "%(prog)s FILE [--clusters K] [--method METHOD] [options]"
    _add_model(parser)
    parser.add_argument(
        "--save-model", type=Path, metavar="FILE", help="write the model, for predict"
    )
    parser.add_argument(
        "--levels", type=Path, metavar="FILE", help="write the labels at a few other K to a .csv"
    )
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add the automatic model's confidence in each label to the .csv of --output",
    )
    parser.add_argument(
        "--dictionary",
        type=Path,
        metavar="FILE",
        help="an atom for each sample, laid out as the data is; for low-rank and online",
    )
    parser.add_argument(
        "--outliers",
        type=float_or_auto,
        nargs="?",
        const="auto",
        metavar="FRACTION",
        help="give outliers the label -1; with a number, that share of the samples",
    )
    parser.add_argument("--min-value", type=float, help="the least value to fill a gap with")
    parser.add_argument("--max-value", type=float, help="the greatest value to fill a gap with")
    _add_data(parser)


def _add_model(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add(
        "-k",
        "--clusters",
        type=count_or_bounds,
        default="auto",
        metavar="K",
        help="the number of clusters, or bounds such as 2-8; default: estimated",
    )
    add(
        "--method",
        choices=METHODS,
        default="auto",
        metavar="METHOD",
        help="one of those that cluster --help lists first",
    )
    add(
        "--features",
        choices=["raw", "scattering"],
        default="raw",
        help="cluster the values as they are, or the images' scattering transform",
    )
    add("--image-shape", type=integers, metavar="H,W[,C]", help="of each sample, if it is an image")
    add("--plot", type=Path, metavar="FILE", help="write pictures to a .png, .pdf or .svg")
    add("--seed", type=int, default=0, help="of the random numbers; default: 0")


def _add_parameters(parser: argparse.ArgumentParser) -> None:
    advice = """Give a dict as JSON, such as --affinity '{"keep": 5}', and a list as --dim 1,2."""
    group = parser.add_argument_group("the method's parameters", advice)
    for name, how in parameter_flags().items():
        group.add_argument(flag_of(name), **how)


def _add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="numpy (default), cupy, torch, jax or auto")
    parser.add_argument("--device", help="such as cpu, cuda or cuda:1")


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help=_FILES)
    add("-o", "--output", type=Path, help="write labels to a .npy or .csv; default: print them")
    add(
        "--label-map",
        type=Path,
        metavar="FILE",
        help="write a scene's labels in its shape, to a .npy, .csv or .png",
    )
    add("--labels", help="true labels to score against: a column, a variable, a file, or axis:N")
    add("--ignore-label", metavar="VALUE", help="a true label that means unlabelled")
    _add_backend(parser)
    _add_reading(parser)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    flag = argparse.BooleanOptionalAction
    add(
        "--key",
        action="append",
        help="the variable, sheet or zipped file with the data, as 'X{1}' or data.X; "
        "repeat it to join several views of the samples",
    )
    add(
        "--smooth",
        type=float,
        metavar="WIDTH",
        help="blur a scene by a Gaussian with this deviation in pixels, such as 2",
    )
    add("--transpose", action=flag, help="the samples are in columns")
    add(
        "--sample-axes",
        type=integers,
        metavar="AXES",
        help="those that count the samples: 0 for a stack of images, 0,1 for a cube",
    )
    add("--header", action=flag, help="the table's first row names its columns")
    add("--delimiter", help="between a table's cells: one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal point or comma")
    add("--encoding", help="of a text file, such as cp1251")
    add(
        "--missing",
        choices=["fill", "drop", "refuse"],
        help="fill missing values (default), give their samples the label -1, or stop",
    )
    add("--raw-values", action="store_true", help="ignore the metadata's no-data marks and scales")
    add("--zero-based", action=flag, help="the indices of LibSVM text count from 0")
    add(
        "--drop",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave it out; a name, or a number from 1",
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="use it as a feature, whatever it looks like",
    )
