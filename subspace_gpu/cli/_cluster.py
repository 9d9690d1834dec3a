"""The commands `cluster` and `predict`."""

import time
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._warnings import warn
from ..backends import get_backend
from ..io import Dataset, Options, load, read_dataset, tidy
from ..storage import matching_names
from ._models import as_flags, as_python, estimator_of, with_features
from ._outputs import check_outputs, write_fit, write_results
from ._report import Report, scores


def cluster(arguments: Namespace) -> None:
    model = estimator_of(arguments)
    check_outputs(arguments)
    backend = get_backend(arguments.backend, arguments.device)
    with Report(arguments) as report:
        dataset = read_file(arguments, report, memory_map=arguments.method == "online")
        whole, start = with_features(model, arguments, dataset), time.perf_counter()
        whole.fit(dataset.X)
        seconds = time.perf_counter() - start
        model._columns_ = dataset.columns  # so that `predict` can match another table's columns

        report.say(f"Model: {as_python(model)}")
        report.say(f"As flags: {as_flags(model, arguments)}")
        how = " (estimated)" if model.n_clusters == "auto" else ""
        where = f"{backend.name} {backend.device_name}"
        report.say(f"Found {model.n_clusters_} clusters{how} in {seconds:.1f} s on {where}")
        if how and len(model.runners_up_):
            report.say(f"Next best numbers of clusters: {', '.join(map(str, model.runners_up_))}")
        with ExitStack() as files:  # nothing is replaced until everything is written
            write_fit(arguments, dataset, whole, model, files)
            _deliver(arguments, dataset, model.labels_, report, files)


def predict(arguments: Namespace) -> None:
    check_outputs(arguments)
    whole = load(arguments.model, backend=arguments.backend, device=arguments.device)
    model = whole[-1] if isinstance(whole, Pipeline) else whole
    if not hasattr(model, "predict"):
        raise ValueError(f"{arguments.model} holds {type(model).__name__}, which gives no labels.")
    with Report(arguments) as report, warnings.catch_warnings(), ExitStack() as files:
        dataset = read_file(arguments, report, n_features=whole.n_features_in_)
        names = getattr(whole, "feature_names_in_", getattr(model, "_columns_", None))
        X = _by_name(dataset, names, arguments.file, report)
        warnings.filterwarnings("ignore", "X does not have valid feature names")  # matched above
        _deliver(arguments, dataset, whole.predict(X), report, files)


def _by_name(dataset: Dataset, names: Any, path: Path, report: Report) -> Any:
    if names is None or dataset.columns is None:
        return dataset.X
    names, columns = matching_names(names, dataset.columns, tidy)
    if names == columns:
        return dataset.X
    if missing := [name for name in names if columns.count(name) != 1]:
        raise ValueError(f"{path} must have the model's column {missing[0]!r} once.")
    report.say("Columns matched to the model's by name")
    return dataset.X[:, [columns.index(name) for name in names]]


def read_file(arguments: Namespace, report: Report, **extra: Any) -> Dataset:
    given = {f.name: getattr(arguments, f.name) for f in fields(Options) if f.name in arguments}
    given |= {name: tuple(given[name]) for name in ("drop", "keep")}
    dataset = read_dataset(arguments.file, Options(**given, **extra))
    n, p = dataset.X.shape
    report.say("; ".join([f"Read {n} samples × {p} features", *dataset.notes]))
    for doubt in dataset.doubts:
        warn(doubt)
    if shape := getattr(arguments, "image_shape", None):
        if len(shape) not in (2, 3) or min(shape) < 1 or np.prod(shape) != p:
            raise ValueError(f"--image-shape {shape} does not fit samples of {p} features.")
        dataset.image_shape = shape
    if arguments.label_map and dataset.scene is None:
        raise ValueError(
            "--label-map needs the pixels of a scene: a cube with --sample-axes 0,1, or a .mat "
            "file with nRow and nCol."
        )
    return dataset


def _deliver(
    arguments: Namespace, dataset: Dataset, labels: np.ndarray, report: Report, files: ExitStack
) -> None:
    report.say("Cluster sizes: " + " ".join(map(str, np.bincount(labels))))
    if dataset.labels is not None:
        report.say(scores(dataset.labels, labels, arguments.ignore_label))
    write_results(arguments, dataset, labels, files)
