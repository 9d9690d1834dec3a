"""The commands `cluster` and `predict`."""

import time
import warnings
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._checks import check_dictionary_shape, check_n_clusters
from ..backends import get_backend
from ..estimators import Clusterer, SubspaceImputer
from ..io import (
    Dataset,
    Preparation,
    Screened,
    load,
    part_of,
    recall,
    remember,
    tidy,
)
from ..samples import of_every_row
from ..storage import matching_names
from ._models import (
    as_flags,
    as_python,
    detector_of,
    estimator_of,
    filling_note,
    imputer_of,
    part_to_fit,
    pipeline_of,
    usable_part,
    without_outliers,
)
from ._outputs import check_outputs, write_fit, write_results
from ._report import Report, has_label, read_file, scores


def cluster(arguments: Namespace) -> None:
    model, detector = estimator_of(arguments), detector_of(arguments)
    check_outputs(arguments)
    can_take_atoms = has_fit_parameter(model, "dictionary") and arguments.features == "raw"
    if arguments.dictionary and not can_take_atoms:
        raise ValueError("--dictionary needs --method low-rank or online, and raw features.")
    backend = get_backend(arguments.backend, arguments.device)
    with Report(arguments) as report:
        dataset = read_file(arguments, report, memory_map=arguments.method == "online")
        scored = has_label(dataset.labels, arguments.ignore_label)
        check_n_clusters(arguments.clusters, dataset.X.shape[0])
        atoms = _dictionary(arguments, dataset, report) if arguments.dictionary else None
        start = time.perf_counter()
        part = part_to_fit(arguments, dataset.X, report.say)
        whole = pipeline_of(model, arguments, dataset, part)
        X, rows = part.X if whole is model else whole[:-1].fit_transform(part.X), part.rows
        if part.n_gaps:
            report.say(filling_note(part, whole[0]))
        if detector:
            X, rows = without_outliers(X, rows, detector.fit_predict(X), report.say)
        given = {} if atoms is None else {"dictionary": part_of(atoms, rows, part.columns)}
        labels = of_every_row(model.fit(X, **given).labels_, rows, dataset.X.shape[0])
        seconds = time.perf_counter() - start
        preparation = Preparation(
            width=dataset.X.shape[1],
            columns=part.columns,
            missing=arguments.missing or "fill",
            raw_values=arguments.raw_values,
            zero_based=dataset.zero_based,
            outliers=detector,
            smooth=arguments.smooth,
            views=dataset.views,
        )
        remember(model, preparation, dataset.columns)

        report.say(f"Model: {as_python(model)}")
        report.say(f"As flags: {as_flags(model, arguments)}")
        _report_fit(model, f"in {seconds:.1f} s on {backend.name} {backend.device_name}", report)
        with ExitStack() as files:  # nothing is replaced until everything is written
            write_fit(arguments, dataset, rows, whole, model, files)
            _report_labels(dataset, labels, scored, report)
            confidence = vars(model)["confidence_"] if arguments.confidence else None
            write_results(arguments, dataset, labels, files, confidence)


def _report_fit(model: Clusterer, when_and_where: str, report: Report) -> None:
    levels = getattr(model, "levels_", None)
    how = "" if levels is None else " (estimated)"
    report.say(f"Found {model.n_clusters_} clusters{how} {when_and_where}")
    if (agreement := getattr(model, "agreement_", None)) is not None:
        report.say(f"Agreement of the other models: {agreement:.2f}")
    if levels and model.runners_up_ is not None and len(model.runners_up_):
        report.say(f"Next best numbers of clusters: {', '.join(map(str, model.runners_up_))}")
    if levels:
        report.say(f"Levels, from coarse to fine: {', '.join(map(str, levels))}")


def _dictionary(arguments: Namespace, dataset: Dataset, report: Report) -> Any:
    """Return the matrix of --dictionary, which is read as the data is."""
    path, mapped = arguments.dictionary, isinstance(dataset.X, np.memmap)
    as_data = Namespace(**vars(arguments) | {"file": path})
    atoms = read_file(as_data, report, dataset.views, memory_map=mapped)
    X = _by_name(atoms, dataset.columns, path, report)
    check_dictionary_shape(str(path), X.shape, dataset.X.shape)
    return X


def predict(arguments: Namespace) -> None:
    check_outputs(arguments)
    whole = load(arguments.model, backend=arguments.backend, device=arguments.device)
    model: Clusterer = whole[-1] if isinstance(whole, Pipeline) else whole
    if not hasattr(model, "predict"):
        raise ValueError(f"{arguments.model} holds {type(model).__name__}, which gives no labels.")
    fitted, names = recall(model, whole.n_features_in_)
    arguments.missing = arguments.missing or fitted.missing
    arguments.raw_values |= fitted.raw_values
    arguments.smooth = fitted.smooth if arguments.smooth is None else arguments.smooth
    if len(arguments.key or ()) > 1 and not fitted.views:
        raise ValueError(f"{arguments.model} was fitted to one view, so give --key once.")
    with Report(arguments) as report, warnings.catch_warnings(), ExitStack() as files:
        known = {"n_features": fitted.width, "fitted_zero_based": fitted.zero_based}
        dataset = read_file(arguments, report, fitted.views, **known)
        scored = has_label(dataset.labels, arguments.ignore_label)
        names = getattr(whole, "feature_names_in_", names)
        X = _by_name(dataset, names, arguments.file, report)
        if X.shape[1] != fitted.width:
            raise ValueError(
                f"{arguments.file} has {X.shape[1]} features, and the model expects {fitted.width}."
            )
        warnings.filterwarnings("ignore", "X does not have valid feature names")  # matched above
        part = usable_part(arguments, X, arguments.missing, report.say, fitted.columns)
        X, rows = _transform(arguments, whole, part, report), part.rows
        if fitted.outliers:
            X, rows = without_outliers(X, rows, fitted.outliers.predict(X), report.say)
        labels = of_every_row(model.predict(X) if len(rows) else rows, rows, dataset.X.shape[0])
        _report_labels(dataset, labels, scored, report)
        write_results(arguments, dataset, labels, files)


def _transform(arguments: Namespace, whole: Any, part: Screened, report: Report) -> Any:
    """Return the rows as the model's last step takes them.

    A model of complete data has no imputer, so the new file's gaps are filled from the file itself.
    """
    X, steps = part.X, [step for _, step in getattr(whole, "steps", [])[:-1]]
    if part.n_gaps and not (steps and isinstance(steps[0], SubspaceImputer)):
        if len(empty := np.flatnonzero(np.isnan(X).all(axis=0))):
            raise ValueError(
                f"{arguments.file}: feature {part.columns[empty[0]] + 1} has no data, and a model "
                "that was fitted to complete data cannot fill it."
            )
        steps.insert(0, imputer_of(arguments).fit(X))
    if part.n_gaps:
        report.say(filling_note(part, steps[0]))
    for step in steps:
        X = step.transform(X)
    return X


def _by_name(dataset: Dataset, names: Any, path: Path, report: Report) -> Any:
    if names is None or dataset.columns is None:
        return dataset.X
    names, columns = matching_names(names, dataset.columns, tidy)
    if names == columns:
        return dataset.X
    X, empty = dataset.X, [name for name in dataset.empty_columns if name in names]
    if empty:
        X, columns = np.pad(X, ((0, 0), (0, len(empty))), constant_values=np.nan), columns + empty
    if missing := [name for name in names if columns.count(name) != 1]:
        raise ValueError(f"{path} must have the model's column {missing[0]!r} once.")
    report.say("Columns matched to the model's by name")
    return X[:, [columns.index(name) for name in names]]


def _report_labels(
    dataset: Dataset, labels: np.ndarray, scored: np.ndarray | None, report: Report
) -> None:
    clustered = labels >= 0
    report.say("Cluster sizes: " + " ".join(map(str, np.bincount(labels[clustered]))))
    if scored is not None and (scored := scored & clustered).any():
        truth, found = np.asarray(dataset.labels)[scored], labels[scored]
        if 0 < np.mean(background := _background(dataset, truth, labels)) < 1:
            report.say(scores(truth[~background], found[~background]) + ", without label 0")
            report.say("With 0 as a class, and not as the background: " + scores(truth, found))
        else:
            report.say(scores(truth, found))
    if dataset.blank_rows:
        report.say(f"Label -1 for {len(dataset.blank_rows):,} empty row(s)")


def _background(dataset: Dataset, truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By custom 0 marks a scene's unlabelled pixels, and the false matches among tracks."""
    is_extra = len(np.unique(truth)) > labels.max() + 1
    may_be_marked = dataset.scene is not None or (dataset.are_tracks and is_extra)
    return np.asarray(np.isin(truth, [0]) & may_be_marked)
