"""Reading any supported file, with one kind of error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ._containers import kind_of, variables_in
from ._dataset import Dataset, Options
from ._libsvm import is_libsvm, read_libsvm
from ._tables import read_label_table, read_table
from ._text import decode
from ._variables import read_label_variables, read_variables


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error. Libraries raise all sorts of them on a damaged file."""
    if not path.is_file():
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
    with reading(path):
        if (kind := kind_of(path)) != "text":
            _refuse(options, "a table", "header", "delimiter", "decimal", "drop", "keep")
            with variables_in(path, kind, options.memory_map) as variables:
                dataset = read_variables(variables, options)
        else:
            _refuse(options, "a binary file", "key", "sample_axes")
            text, notes = decode(path, options.encoding)
            dataset = (read_libsvm if is_libsvm(text) else read_table)(text, options)
            dataset.notes += notes
    n = dataset.X.shape[0]
    if options.labels is not None and dataset.labels is None:
        if not Path(options.labels).exists():
            raise ValueError(
                f"--labels {options.labels} is no file, nor a column or variable of {path}."
            )
        dataset.labels = _read_labels(Path(options.labels), options, n)
    if dataset.labels is not None and len(dataset.labels) != n:
        if (
            options.transpose is None
            and kind != "text"
            and len(dataset.labels) == dataset.X.shape[1]
        ):
            dataset.X, dataset.notes = dataset.X.T, [*dataset.notes, "samples in columns"]
        else:
            raise ValueError(f"--labels gives {len(dataset.labels):,} labels for {n:,} samples.")
    return dataset


def _read_labels(path: Path, options: Options, n_samples: int) -> np.ndarray:
    with reading(path):
        if (kind := kind_of(path)) == "text":
            return read_label_table(decode(path, options.encoding)[0], options, n_samples)
        with variables_in(path, kind) as variables:
            return read_label_variables(variables)


def _refuse(options: Options, meant_for: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, ()):
            raise ValueError(f"--{name.replace('_', '-')} applies only to {meant_for}.")
