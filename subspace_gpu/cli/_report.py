"""What the commands say beside the labels."""

import sys
import warnings
from argparse import Namespace
from dataclasses import fields
from typing import Any, Self

import numpy as np
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from .._checks import check_number
from .._warnings import warn
from ..io import Dataset, Options, View, read_dataset, read_views, smooth
from ..metrics import clustering_accuracy
from . import message
from ._parameters import flag_of


class Report:
    """It goes to standard output, unless that carries the labels.

    Labels on a terminal would push it off the screen, so it then waits until they are out.
    """

    def __init__(self, arguments: Namespace) -> None:
        self._prints_labels = not arguments.output
        self._waits = self._prints_labels and sys.stdout.isatty()
        self._held: list[str] = []
        self._show = warnings.showwarning

    def __enter__(self) -> Self:
        if self._waits:
            warnings.showwarning = lambda text, *_, **__: self.say(message("warning", text))
        return self

    def __exit__(self, *_: Any) -> None:
        warnings.showwarning, self._waits = self._show, False
        if self._held:
            sys.stdout.flush()
            self.say("\n".join(self._held))

    def say(self, line: str) -> None:
        if self._waits:
            self._held.append(line)
        else:
            print(line, file=sys.stderr if self._prints_labels else sys.stdout, flush=True)


def has_label(truth: np.ndarray | None, ignored: str | None) -> np.ndarray | None:
    """Return which samples have a true label other than that of --ignore-label."""
    if truth is None:
        if ignored is not None:
            raise ValueError("--ignore-label needs true labels: give --labels.")
        return None
    if ignored is None:
        return np.ones(len(truth), bool)
    try:
        found = truth != (float(ignored) if truth.dtype.kind in "biuf" else ignored)
    except ValueError as error:
        raise ValueError(f"--ignore-label {ignored} is no number, as the labels are.") from error
    if not found.any():
        raise ValueError(f"--ignore-label {ignored} leaves no sample to score.")
    if found.all():
        warn(f"--ignore-label {ignored} is no sample's label, so all are scored.")
    return np.asarray(found)


def scores(truth: np.ndarray, labels: np.ndarray) -> str:
    accuracy, truth = clustering_accuracy(truth, labels), np.unique(truth, return_inverse=True)[1]
    nmi, ari = normalized_mutual_info_score(truth, labels), adjusted_rand_score(truth, labels)
    return (
        f"Accuracy: {accuracy:.2%} of {len(truth)} labelled samples; NMI {nmi:.3f}; ARI {ari:.3f}"
    )


# From the flags for reading to the file's data.


def read_file(
    arguments: Namespace, report: Report, views: list[View] | None = None, **extra: Any
) -> Dataset:
    """Read, join and blur as the flags say. `views` are those of a fit that is to be repeated."""
    if arguments.smooth is not None:
        check_number("--smooth", arguments.smooth, least=0)
    dataset = _read_joined(arguments, views, extra)
    n, p = dataset.X.shape
    report.say("; ".join([f"Read {n} samples × {p} features", *dataset.notes]))
    for warning in dataset.warnings:
        warn(warning)
    if shape := getattr(arguments, "image_shape", None):
        if len(shape) not in (2, 3) or min(shape) < 1 or np.prod(shape) != p:
            raise ValueError(f"--image-shape {shape} does not fit samples of {p} features.")
        dataset.image_shape = shape
    for name in ("label_map", "smooth"):
        if getattr(arguments, name) and dataset.scene is None:
            raise ValueError(
                f"{flag_of(name)} needs the pixels of a scene: a cube with --sample-axes 0,1, or a "
                ".mat file with nRow and nCol."
            )
    if arguments.smooth and dataset.scene is not None:
        dataset.X = smooth(dataset.X, dataset.scene, arguments.smooth)
        report.say(f"Blurred the scene over {arguments.smooth:g} pixel(s)")
    return dataset


def _read_joined(arguments: Namespace, views: list[View] | None, extra: dict[str, Any]) -> Dataset:
    given = {f.name: getattr(arguments, f.name) for f in fields(Options) if f.name in arguments}
    given |= {name: tuple(given[name]) for name in ("drop", "keep")}
    given["tracks"] = getattr(arguments, "method", None) == "motion"
    keys = given.pop("key") or [view.key for view in views or ()]
    if len(keys) < 2 and not views:
        return read_dataset(arguments.file, Options(key=next(iter(keys), None), **given, **extra))
    if getattr(arguments, "features", "raw") != "raw":
        raise ValueError("--features needs images, and joined views are none.")
    return read_views(arguments.file, keys, Options(**given, **extra), views)
