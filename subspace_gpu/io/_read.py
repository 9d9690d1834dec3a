"""Reading any supported file, with one kind of error."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..samples import as_tracks, homogeneous_layouts
from ._ambiguity import orientation, refuse_labels_as_feature
from ._dataset import Dataset, Options
from ._variables import label_variable, labels_for, read_variables
from .formats import Format, open_file
from .tables import Table, dataset_of, label_column

_FAR_WIDER = 10


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error. Libraries raise all sorts of them on a damaged file."""
    if not path.is_file() and not path.is_dir():
        raise FileNotFoundError(
            f"{path}: {'it is not a file' if path.exists() else 'no such file'}."
        )
    try:
        yield
    except (ImportError, PermissionError):
        raise
    except MemoryError as error:
        raise MemoryError(f"{path}: {error}") from error
    except Exception as error:
        ours = isinstance(error, ValueError) and str(error).endswith(".")
        raise ValueError(
            f"{path}: {'' if ours else 'it is damaged or cut off: '}{error}"
        ) from error


def read_dataset(path: Path, options: Options) -> Dataset:
    with reading(path), ExitStack() as files:
        kind, content, options = open_file(path, options, files)
        if isinstance(content, Table):
            dataset = dataset_of(content, options)
        elif isinstance(content, Dataset):
            dataset = content
        else:
            dataset = read_variables(content, options)
        if options.tracks and not issparse(dataset.X) and homogeneous_layouts(dataset.X):
            dataset.X, dataset.columns, dataset.turnable = as_tracks(dataset.X), None, False
    if options.labels is not None and dataset.labels is None:
        if not Path(options.labels).exists():
            raise ValueError(
                f"--labels {options.labels} is no file, nor a column or variable of {path}."
            )
        with reading(Path(options.labels)):
            dataset.labels = labels_for(dataset, _labels_in(Path(options.labels), options, dataset))
        blank = np.add(dataset.blank_rows, range(len(dataset.blank_rows)))
        if len(blank) and len(dataset.labels) == dataset.X.shape[0] + len(blank):
            dataset.labels = np.delete(dataset.labels, blank)
    dataset.are_tracks = options.tracks
    _settle_orientation(dataset, kind)
    if dataset.labels is not None and options.n_features is None and not options.keep:
        with reading(path):
            refuse_labels_as_feature(dataset)
    dataset.warnings = [f"{path}: {warning}" for warning in dataset.warnings]
    return dataset


def _labels_in(path: Path, options: Options, dataset: Dataset) -> Any:
    with ExitStack() as files:
        own = Options(encoding=options.encoding, labels_only=True)
        content = open_file(path, own, files)[1]
        if isinstance(content, Dataset):
            raise ValueError("it must be a table or an array of labels.")
        if not isinstance(content, Table):
            return label_variable(content)
        if len(content.lines) == dataset.X.shape[0] + 1 and not content.headers:
            content = open_file(path, replace(own, header=True), files)[1]
        return label_column(content)


def _settle_orientation(dataset: Dataset, kind: Format) -> None:
    (n, p), labels = dataset.X.shape, dataset.labels
    if labels is not None and len(labels) != n:
        if not dataset.turnable or len(labels) != p:
            raise ValueError(f"--labels gives {len(labels):,} labels for {n:,} samples.")
        dataset.X, dataset.notes = dataset.X.T, [*dataset.notes, "samples in columns"]
        dataset.warnings = [
            f"--labels has one for each of its {p:,} columns, so those were taken as the samples. "
            "Without --labels its rows would be: give --transpose."
        ]
    wide = p > n * (1 if kind.often_in_columns else _FAR_WIDER) and not issparse(dataset.X)
    if wide and dataset.turnable and labels is None and dataset.image_shape is None:
        dataset.warnings.append(orientation(f"it has {n:,} rows and {p:,} columns"))
