"""Which rows and columns of a file the command line uses, and what a saved model keeps of that."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..backends import backend_of, slices
from ..estimators import SubspaceOutliers
from ..samples import densify
from ..storage import read_raw_values
from ._dataset import View, refusal_of


class Preparation(NamedTuple):
    """How the command line treated the file that a model was fitted to."""

    width: int  # the file's features
    columns: np.ndarray  # those that had data
    missing: str  # the value of --missing
    raw_values: bool
    zero_based: bool | None  # of LibSVM text
    outliers: SubspaceOutliers | None  # fitted
    smooth: float | None = None  # the value of --smooth
    views: list[View] | None = None


def remember(model: object, preparation: Preparation, names: list[str] | None) -> None:
    """Keep with a model how its file was treated, and the names of that file's columns."""
    vars(model).update(_preparation_=preparation, _columns_=names)


def recall(model: object, width: int) -> tuple[Preparation, list[str] | None]:
    """Return what `remember` kept, or else the defaults for a model of so many features."""
    state = vars(model)
    usual = Preparation(width, np.arange(width), "fill", read_raw_values(state), None, None)
    return state.get("_preparation_", usual), state.get("_columns_")


class Screened(NamedTuple):
    """The part of a matrix that can be used."""

    X: Any
    rows: np.ndarray
    columns: np.ndarray
    n_gaps: int  # the entries of X that are still NaN
    notes: list[str]


def screen(X: Any, missing: str, columns: np.ndarray | None = None) -> Screened:
    """Return X without its empty rows and columns, and if `missing` is "drop" without any gap.

    `columns` are those that a model needs, which are kept even if they are empty.
    """
    (n, p), notes = X.shape, []
    in_rows, in_columns = _gaps(X)
    if missing == "refuse" and in_rows.any():
        row = int(np.argmax(in_rows > 0))
        column = int(np.argmax(_gaps(X[[row]])[1] > 0))
        raise refusal_of(f"sample {row + 1}, feature {column + 1} is missing")
    if columns is None:
        columns = np.flatnonzero(in_columns < n)
    if not len(columns):
        raise ValueError("every value is missing.")
    if len(columns) < p:
        notes.append(f"Left out feature(s) {_list(np.delete(np.arange(p), columns))}: no data")
        X = X[:, columns]
        in_rows = _gaps(X)[0]
    rows = np.flatnonzero(in_rows == 0 if missing == "drop" else in_rows < len(columns))
    if len(rows) < n:
        why = "missing values" if missing == "drop" else "no data"
        if not len(rows):
            raise ValueError(f"every sample has {why}.")
        notes.append(f"Label -1 for sample(s) {_list(np.delete(np.arange(n), rows))}: {why}")
        X = part_of(X, rows)
    n_gaps = int(in_rows[rows].sum())
    return Screened(densify(X) if n_gaps and issparse(X) else X, rows, columns, n_gaps, notes)


def part_of(X: Any, rows: np.ndarray, columns: np.ndarray | None = None) -> Any:
    """Return these rows and columns. If they are all, a mapped file is not copied into memory."""
    X = X if len(rows) == X.shape[0] else (X.tocsr() if issparse(X) else X)[rows]
    return X if columns is None or len(columns) == X.shape[1] else X[:, columns]


def _gaps(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of NaN in each row and in each column. X may be larger than memory."""
    n, p = X.shape
    if issparse(X):
        entries = X.tocoo()
        rows, columns = (places[np.isnan(entries.data)] for places in entries.coords)
        return np.bincount(rows, minlength=n), np.bincount(columns, minlength=p)
    in_rows, in_columns = np.zeros(n, int), np.zeros(p, int)
    for part in (
        slices(n, backend_of(None).sizes.scores // max(p, 1)) if X.dtype.kind == "f" else ()
    ):
        absent = np.isnan(X[part])
        in_rows[part], in_columns = absent.sum(axis=1), in_columns + absent.sum(axis=0)
    return in_rows, in_columns


def _list(places: np.ndarray) -> str:
    more = f" and {len(places) - 6:,} more" if len(places) > 6 else ""
    return ", ".join(map(str, places[:6] + 1)) + more
