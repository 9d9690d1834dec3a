"""The commands `bench`, `backends` and `demo`, which time fits and compare them."""

import json
import time
from argparse import Namespace
from contextlib import ExitStack
from itertools import chain, count
from pathlib import Path
from typing import Any

from sklearn.datasets import load_digits

from .. import plot
from .._files import atomic_write
from ..backends import NAMES, available_devices, get_backend
from ..bench import Survey, compare
from ..datasets import make_subspaces
from ..estimators import AutoSubspaceClustering, ElasticNetSubspaceClustering
from ..metrics import clustering_accuracy
from ._models import estimator_of, part_to_fit, pipeline_of
from ._outputs import check_outputs, write_figure
from ._parameters import flag_of
from ._parser import build_parser
from ._report import Report, read_file

_FOR_BOTH = ("file", "output", "repeats", "backends")
_WITHOUT_FILE = ("sizes", "dtypes", "tasks", "minutes", "profile")
_QUALITIES = ("accuracy", "gap", "error_over_bound")


def bench(arguments: Namespace) -> None:
    _check_flags(arguments)
    check_outputs(arguments, output=())
    # An earlier report is replaced only if it was named, and only by a finished one.
    draft = _unused(arguments.output or Path("bench.json"))
    wrong = (_time_file if arguments.file else _time_library)(arguments, draft)
    print(f"Wrote {draft.replace(arguments.output or draft)}")
    if wrong:
        named = ", ".join(dict.fromkeys(wrong))
        raise RuntimeError(f"{len(wrong)} results failed or differ from NumPy's: {named}.")


def _unused(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(x for x in chain([path], numbered) if not x.exists())


def _check_flags(arguments: Namespace) -> None:
    """Refuse a flag that would have no effect."""
    for name, default in vars(build_parser().parse_args(["bench"])).items():
        if name in _FOR_BOTH or getattr(arguments, name) == default:
            continue
        if (name in _WITHOUT_FILE) == bool(arguments.file):
            when = "without" if arguments.file else "with"
            raise ValueError(f"{flag_of(name)} applies only {when} a file.")


def _time_file(arguments: Namespace, path: Path) -> None:
    model = estimator_of(arguments).set_params(verbose=False)
    dataset = read_file(arguments, Report(arguments))
    part = part_to_fit(arguments, dataset.X, print)
    whole = pipeline_of(model, arguments, dataset, part)
    comparison = compare(whole, part.X, backends=arguments.backends, repeats=arguments.repeats)
    print(comparison)
    with ExitStack() as files:
        if arguments.plot:
            write_figure(plot.backends(comparison).figure, arguments.plot, files)
        rows = [row._asdict() for row in comparison.rows]
        _save(vars(comparison) | {"rows": rows}, path)


def _time_library(arguments: Namespace, path: Path) -> list[str]:
    """Return the results that are wrong."""
    names, wrong = (*_WITHOUT_FILE, "repeats", "backends"), []
    with Survey(**{name: getattr(arguments, name) for name in names}) as survey:
        _print_machine(report := survey.report, survey.has_gpu)
        _save(report, path)
        for result in survey:
            _print_result(result)
            _save(report, path)  # so that a crash of the machine loses nothing
            if not result["agrees"] and result not in report["peers"]:
                wrong.append("{task} on {backend} {device}".format(**result))
    if report["not_run"]:
        print(f"The time is up, and {report['not_run']} results were not run. Raise --minutes.")
    return wrong


def _save(report: dict[str, Any], path: Path) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(report, indent=1).encode())


def _print_machine(report: dict[str, Any], has_gpu: bool) -> None:
    print(", ".join(f"{name} {version}" for name, version in report["versions"].items()))
    print("{processor}, {cores} cores, {memory_gib} GiB, {system}".format(**report["hardware"]))
    for name, text in (report["hardware"]["devices"] | report["unavailable"]).items():
        print(f"{name}: {text}")
    print("" if has_gpu else "No GPU was found, so all times are on the CPU.\n", flush=True)


def _print_result(result: dict[str, Any]) -> None:
    case = "{task:24} n={n:<7} {dtype} {backend:5} {device:6}".format(**result)
    if result["error"]:
        print(f"{case} FAILED: {result['error']}", flush=True)
        return
    line = "{data:9} {seconds:9.4f} s, first {first_seconds:8.3f} s".format(**result)
    line += "".join(f", {name} {result[name]:.3g}" for name in _QUALITIES if name in result)
    verdict = "" if result["agrees"] else f"  DIFFERS by {result['difference']:.1e}"
    print(f"{case} {line}{verdict}", flush=True)
    if "profile" in result:
        print(result["profile"], flush=True)


def backends(_: Namespace) -> int:
    X = make_subspaces(120, noise=0.1, random_state=0)[0]
    comparison = compare(
        ElasticNetSubspaceClustering(3, tol=1e-5, dtype="float32"), X, memory=False
    )
    print(comparison)
    for name in (name for name in NAMES if not available_devices(name)):
        try:
            get_backend(name)
        except Exception as error:  # a broken installation can raise anything
            print(f"{name}: unavailable: {error}")
    return any(row.agreement != 1 or (row.difference or 0) > 1e-2 for row in comparison.rows)


def demo(arguments: Namespace) -> None:
    backend = get_backend(arguments.backend, arguments.device)
    options = {"backend": arguments.backend, "device": arguments.device, "dtype": "float32"}
    generated = make_subspaces(5000, 50, 10, 6, noise=0.2, random_state=0)
    for name, (X, y), estimator in (
        ("generated subspaces", generated, ElasticNetSubspaceClustering),
        ("handwritten digits", load_digits(return_X_y=True), AutoSubspaceClustering),
    ):
        start = time.perf_counter()
        labels = estimator(10, random_state=0, **options).fit_predict(X)
        print(
            f"{name}, {X.shape[0]} × {X.shape[1]}, {estimator.__name__}: "
            f"accuracy {clustering_accuracy(y, labels):.1%}, "
            f"time {time.perf_counter() - start:.1f} s, "
            f"backend {backend.name} {backend.device_name}"
        )
