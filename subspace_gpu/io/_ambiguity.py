"""Readings that may be wrong, where a file does not say. Each warning names the flag to give."""

import numpy as np
from scipy.sparse import issparse

from ._dataset import Dataset, Options

_ROWS, _COLUMNS = 5000, 200  # that are looked at
_MOST_CLASSES, _ROWS_PER_CLASS = 150, 4


def class_column(X: np.ndarray, numbers: list[int], options: Options) -> list[str]:
    """Warn of an end column of a few whole numbers, among fractions. `numbers` count from 1."""
    if issparse(X) or X.shape[1] < 3 or options.keep or options.labels or options.n_features:
        return []
    X = np.nan_to_num(X[:: len(X) // _ROWS + 1])
    if np.mean((X[:, :: X.shape[1] // _COLUMNS + 1] % 1).any(axis=0)) <= 0.5:
        return []
    found = []
    for j, beside in ((0, 1), (-1, -2)):
        values, number = np.unique(X[:, j]), numbers[j]
        few = 1 < len(values) <= min(len(X) / _ROWS_PER_CLASS, _MOST_CLASSES)
        background = X.shape[1] > _COLUMNS and np.mean(X[:, j] == 0) > 0.9
        if few and not (values % 1).any() and X[:, beside].any() and not background:
            found.append(
                f"column {number} holds only {len(values)} whole numbers among fractions, and may "
                f"be the classes. It was used as a feature: give --labels {number} to score "
                f"against it, or --keep {number}."
            )
    return found


def refuse_labels_as_feature(dataset: Dataset) -> None:
    """Refuse a column that has one value for each true class, as it would give the answer away."""
    X, labels = dataset.X, np.asarray(dataset.labels)
    _, firsts, classes = np.unique(labels, return_index=True, return_inverse=True)
    if not 1 < len(firsts) <= len(labels) / _ROWS_PER_CLASS:
        return
    rows = np.arange(len(labels))[:: len(labels) // _COLUMNS + 1]
    constant = np.ravel((X[rows] != X[firsts[classes[rows]]]).sum(axis=0)) == 0
    varying = np.ravel((X[firsts[:1]] != X[firsts[1:2]]).sum(axis=0)) > 0
    for j in np.flatnonzero(constant & varying):
        values = np.ravel(X[:, [j]].toarray() if issparse(X) else X[:, j])
        if len(set(values[firsts])) == len(firsts) and (values == values[firsts[classes]]).all():
            name = repr(dataset.columns[j]) if dataset.columns else str(j + 1)
            raise ValueError(
                f"feature {name} is the true labels, so the score would mean nothing. Leave it "
                f"out with --drop {name}, or use it with --keep {name}."
            )


def index_column(title: str) -> str:
    return (
        f"column {title} is headed as an index is, but does not count the rows. It was used as a "
        "feature: give --drop 1 or --keep 1."
    )


def edge_list(X: np.ndarray, options: Options) -> list[str]:
    """Warn of distinct pairs of whole numbers that use nearly every number in their range.

    With a third column of values it is enough that the rows' or the columns' numbers do so. The
    first line may give the sizes.
    """
    if issparse(X) or X.shape[1] not in (2, 3) or len(X) < 20 or options.keep:
        return []
    pairs = X[1:, :2]
    if (pairs % 1).any() or pairs.min() not in (0, 1):
        return []
    # Each number of a matrix's rows or columns comes at least twice, unlike those of an index.
    repeated = X.shape[1] == 3 and any(_fill_their_range(x, len(X) // 2) for x in pairs.T)
    if not (repeated or _fill_their_range(pairs, len(X))):
        return []
    if len(np.unique(pairs, axis=0)) < len(pairs):
        return []
    return [
        "it looks like a list of edges or of (row, column, value), and each line was used as a "
        "sample. Save the matrix with scipy.sparse.save_npz, or cut a graph with "
        "subspace_gpu.spectral.spectral_clustering. If the lines are samples, give --keep 1."
    ]


def _fill_their_range(numbers: np.ndarray, most: int) -> bool:
    return bool(0.9 * numbers.max() <= len(np.unique(numbers)) <= most)


def orientation(reason: str) -> str:
    return (
        f"{reason}, so the samples may be its columns. The rows were used: "
        "give --transpose or --no-transpose."
    )


def numeric_header(X: np.ndarray) -> list[str]:
    """Warn of a first row of distinct whole numbers, above rows of fractions."""
    first, rest = X[0], X[1:_ROWS, :_COLUMNS]
    distinct = len(np.unique(first)) == len(first) > 1
    if len(X) < 5 or not distinct or (first % 1).any() or np.mean(rest % 1 > 0) < 0.8:
        return []
    return [
        "its first row has only whole numbers, above rows of fractions, and may be a header. "
        "It was used as a sample: give --header or --no-header."
    ]
