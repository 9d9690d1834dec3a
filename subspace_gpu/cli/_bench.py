"""The command `bench`."""

import json
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from .. import plot
from .._files import atomic_write
from ..bench import compare, run
from ._cluster import read_file
from ._models import estimator_of, pipeline_of
from ._outputs import check_outputs, write_figure
from ._parameters import flag_of
from ._parser import build_parser
from ._preparation import usable_part
from ._report import Report

_FOR_BOTH = ("file", "output", "repeats", "backends")
_WITHOUT_FILE = ("sizes", "dtypes", "tasks")


def bench(arguments: Namespace) -> None:
    _check_flags(arguments)
    check_outputs(arguments, output=())
    with ExitStack() as files:
        report = _time_file(arguments, files) if arguments.file else _time_parts(arguments)
        files.enter_context(atomic_write(arguments.output)).write(
            json.dumps(report, indent=1).encode()
        )
    print(f"Wrote {arguments.output}")
    if count := sum(not result["agrees"] for result in report.get("results", ())):
        raise RuntimeError(f"{count} results differ from NumPy's.")


def _check_flags(arguments: Namespace) -> None:
    """Refuse a flag that would have no effect."""
    for name, default in vars(build_parser().parse_args(["bench"])).items():
        if name in _FOR_BOTH or getattr(arguments, name) == default:
            continue
        if (name in _WITHOUT_FILE) == bool(arguments.file):
            when = "without" if arguments.file else "with"
            raise ValueError(f"{flag_of(name)} applies only {when} a file.")


def _time_file(arguments: Namespace, files: ExitStack) -> dict[str, Any]:
    model = estimator_of(arguments).set_params(verbose=False)
    dataset = read_file(arguments, Report(arguments))
    part = usable_part(arguments, dataset.X, arguments.missing or "fill", print)
    whole = pipeline_of(model, arguments, dataset, part)
    comparison = compare(whole, part.X, backends=arguments.backends, repeats=arguments.repeats)
    print(comparison)
    if arguments.plot:
        write_figure(plot.backends(comparison).figure, arguments.plot, files)
    return vars(comparison) | {"rows": [row._asdict() for row in comparison.rows]}


def _time_parts(arguments: Namespace) -> dict[str, Any]:
    options = {"tasks": arguments.tasks, "backends": arguments.backends, "on_result": _print}
    return run(arguments.sizes, arguments.dtypes, arguments.repeats, **options)


def _print(result: dict[str, Any]) -> None:
    line = "{task:25} n={n:<6} {dtype} {backend:5} {device:6} {seconds:9.4f} s".format(**result)
    print(
        line + ("" if result["agrees"] else f"  DIFFERS by {result['difference']:.1e}"), flush=True
    )
