"""The commands `cluster` and `predict`."""

import sys
import time
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import estimators, plot
from .._checks import import_extra
from .._files import atomic_write, check_writable
from ..backends import get_backend
from ..io import SUFFIXES, Dataset, Options, load, read_dataset, write_labels, write_model
from ..metrics import clustering_accuracy
from ._parser import METHODS, PARAMETERS


def cluster(arguments: Namespace) -> None:
    model = _estimator(arguments)
    _check_outputs(arguments, arguments.plot, arguments.save_model)
    if arguments.plot:
        _check_suffix("--plot", arguments.plot, (".png", ".pdf", ".svg", ".jpg"))
        import_extra("matplotlib.pyplot", "Plotting", "plot").switch_backend("agg")
    backend = get_backend(arguments.backend, arguments.device)
    dataset = _read(arguments, memory_map=arguments.method == "online")
    start = time.perf_counter()
    model.fit(dataset.X)
    seconds = time.perf_counter() - start
    model._columns_ = dataset.columns  # so that `predict` can match another table's columns

    chosen = clone(getattr(model, "best_estimator_", model))
    chosen.set_params(backend=None, device=None, verbose=False)
    _say(arguments, f"Model: {' '.join(repr(chosen).split())}")
    how = " (estimated)" if model.n_clusters == "auto" else ""
    where = f"{backend.name} {backend.device_name}"
    _say(arguments, f"Found {model.n_clusters_} clusters{how} in {seconds:.1f} s on {where}")
    with ExitStack() as files:  # nothing is replaced until everything is written
        if arguments.save_model:
            write_model(model, files.enter_context(atomic_write(arguments.save_model)))
        if arguments.plot:
            file = files.enter_context(atomic_write(arguments.plot))
            plot.summary(model).savefig(file, format=arguments.plot.suffix[1:].lower(), dpi=130)
        _deliver(arguments, dataset, model.labels_)


def predict(arguments: Namespace) -> None:
    _check_outputs(arguments)
    model = load(arguments.model, backend=arguments.backend, device=arguments.device)
    dataset = _read(arguments, n_features=model.n_features_in_)
    names = getattr(model, "feature_names_in_", getattr(model, "_columns_", None))
    X = dataset.X
    if names is not None and dataset.columns is not None and list(names) != dataset.columns:
        if missing := [name for name in names if dataset.columns.count(name) != 1]:
            raise ValueError(f"{arguments.file} must have the model's column {missing[0]!r} once.")
        X = X[:, [dataset.columns.index(name) for name in names]]
        _say(arguments, "Columns matched to the model's by name")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")  # matched above
        _deliver(arguments, dataset, model.predict(X))


def _estimator(arguments: Namespace) -> Any:
    model = getattr(estimators, METHODS[arguments.method])()
    given = {k: v for k in PARAMETERS if (v := getattr(arguments, k)) is not None}
    if foreign := [name for name in given if name not in model.get_params()]:
        flag = "--" + foreign[0].replace("_", "-")
        raise ValueError(f"{flag} is not a parameter of --method {arguments.method}.")
    if arguments.method == "online" and arguments.clusters == "auto":
        given.setdefault("assign", "spectral")
        if given["assign"] != "spectral":
            raise ValueError(
                "--assign kmeans cannot estimate the number of clusters: give --clusters."
            )
    return model.set_params(
        n_clusters=arguments.clusters,
        backend=arguments.backend,
        device=arguments.device,
        random_state=arguments.seed,
        verbose=sys.stderr.isatty(),
        **given,
    )


def _check_suffix(flag: str, path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} must end in {' or '.join(suffixes)}, got {path}.")


def _check_outputs(arguments: Namespace, *others: Path | None) -> None:
    if arguments.output:
        _check_suffix("--output", arguments.output, SUFFIXES)
    inputs = arguments.file, arguments.labels, getattr(arguments, "model", None)
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, (arguments.output, *others)):
        if path.resolve() in taken:
            raise ValueError(f"Cannot write {path}: it is also an input or another output.")
        taken.add(path.resolve())
        check_writable(path)


def _read(arguments: Namespace, **extra: Any) -> Dataset:
    given = {f.name: getattr(arguments, f.name) for f in fields(Options) if f.name in arguments}
    given |= {name: tuple(given[name]) for name in ("drop", "keep")}
    dataset = read_dataset(arguments.file, Options(**given, **extra))
    n, p = dataset.X.shape
    _say(arguments, "; ".join([f"Read {n} samples × {p} features", *dataset.notes]))
    return dataset


def _deliver(arguments: Namespace, dataset: Dataset, labels: np.ndarray) -> None:
    _say(arguments, "Cluster sizes: " + " ".join(map(str, np.bincount(labels))))
    if (truth := dataset.labels) is not None:
        scored = np.ones(len(truth), bool)
        if arguments.ignore_label is not None:
            numeric = truth.dtype.kind in "biuf"
            scored = truth != (float(arguments.ignore_label) if numeric else arguments.ignore_label)
        accuracy = clustering_accuracy(truth[scored], labels[scored])
        _say(arguments, f"Accuracy: {accuracy:.2%} of {scored.sum()} labelled samples")
    if arguments.output:
        with atomic_write(arguments.output) as file:
            write_labels(file, arguments.output, labels, dataset.names)
    else:
        print(*labels, sep="\n")


def _say(arguments: Namespace, message: str) -> None:
    """On standard output, unless that carries the labels."""
    print(message, file=sys.stdout if arguments.output else sys.stderr, flush=True)
